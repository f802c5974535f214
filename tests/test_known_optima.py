"""The least stress at a hole and at a cavity, whose best shapes have an even stress that is known in closed form."""

import numpy as np
import pytest
from cases import command, results
from test_mesh_files import SAMPLES
from test_new import new, summary_of

from kratos_bsfilter.formats import mdpa

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "pulls", "best", "flatness"), [("hole", (2, 1), 3, 0.5), ("cavity", (2, 2, 1), 2.5, 0.3825)]
)
def test_new_and_run_find_it_in_thirty_analyses(name, pulls, best, flatness):
    options = ["--design", "hole", "--young", 1e5, "--minimize", "stress"]
    for axis, pull in zip("xyz", pulls, strict=False):
        options += ["--symmetry", f"{axis}0", "--pressure", f"{axis}1", -pull]
    assert command("run", path := new(SAMPLES / f"{name}.msh", *options), "--max-iterations", 30, "--no-verify") == 0
    assert summary_of(path)["responses"][0]["final"] == pytest.approx(best, rel=0.05)
    final = mdpa.read(results(path) / "final_design.mdpa")
    half_axes = final.points[np.isin(final.node_ids, final.parts["hole"]["Nodes"])].max(axis=0)
    assert half_axes[len(pulls) - 1] / half_axes[0] == pytest.approx(flatness, rel=0.2)
