"""Cases of KratosMultiphysics/Examples, with only the filter's name changed.

They are not part of this project. KRATOS_EXAMPLES names the folder that holds them.
"""

import os
import shutil
import stat
from pathlib import Path

import cases
import pytest
from scenes import BULK, GREEN, SURFACE

FOLDER = Path(os.environ.get("KRATOS_EXAMPLES", "")).absolute()
pytestmark = pytest.mark.skipif("KRATOS_EXAMPLES" not in os.environ, reason="KRATOS_EXAMPLES is not set")


def copy_of(prefix, name):
    copy = shutil.copytree(next(FOLDER.glob(f"{prefix}*")), Path(name).absolute(), copy_function=shutil.copyfile)
    for folder in (copy, *filter(Path.is_dir, copy.iterdir())):
        folder.chmod(stat.S_IRWXU)
    return next(copy.rglob(cases.FILE))


def gain(prefix, name, iterations):
    with cases.editing(path := copy_of(prefix, name)) as settings:
        if prefix != "archara":
            settings["design_variables"]["filter"]["filter_function_type"] = name
        elif name != "implicit_filter":
            settings["controls"][0]["settings"]["filter_settings"].update(
                filter_type=name, radius_convention="helmholtz"
            )
    rows = cases.run(path, iterations).iterations
    return (rows[-1].objective - rows[0].objective) * (1 if prefix in ("04", "11") else -1)


@pytest.mark.parametrize(
    ("prefix", "stock", "names", "iterations", "share"),
    [
        ("02", "linear", [SURFACE, GREEN], 3, 0.55),
        pytest.param("02", "linear", [SURFACE], 60, 0.98, marks=pytest.mark.slow),
        pytest.param("04", "linear", [BULK, SURFACE, GREEN], 3, 0.85, marks=pytest.mark.slow),
        pytest.param("06", "linear", [SURFACE, GREEN], 3, 0.25, marks=pytest.mark.slow),
        pytest.param("11", "linear", [SURFACE, GREEN], 2, 0.9, marks=pytest.mark.slow),
        pytest.param("archara", "implicit_filter", [SURFACE, GREEN], 2, 0.5, marks=pytest.mark.slow),
    ],
)
def test_each_suitable_mapper_gains_its_share_of_what_the_stock_filter_does(prefix, stock, names, iterations, share):
    """For the same control step, a sharper kernel takes a shorter shape step at first, most of all for beads.

    So the shares of short runs are low, and only the long run comes near 1.
    """
    expected = gain(prefix, stock, iterations)
    assert expected > 0
    for name in names:
        assert gain(prefix, name, iterations) > share * expected


@pytest.mark.slow
@pytest.mark.parametrize(("prefix", "name", "most", "target"), [("02", SURFACE, 14, 0.136), ("04", BULK, 20, 167.6)])
def test_quasi_newton_passes_the_published_design_in_few_analyses(prefix, name, most, target):
    with cases.editing(path := copy_of(prefix, name)) as settings:
        settings["design_variables"]["filter"]["filter_function_type"] = name
        settings["optimization_algorithm"] = {"name": "quasi_newton"}
    rows = cases.run(path, most).iterations
    beyond = [each for each in rows if (rows[0].objective - target) * (each.objective - target) < 0]
    assert any(
        each.is_accepted and each.quality >= 0.1 and each.constraints == pytest.approx(each.references, rel=1e-3)
        for each in beyond
    )
