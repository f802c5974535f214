"""A run on hexahedra names the way to remeshing, and that way works."""

from pathlib import Path

import cases
import pytest
from test_new import BEND, block, new

from kratos_bsfilter.fem.elements import ELEMENTS
from kratos_bsfilter.formats.meshes import writer_for
from kratos_bsfilter.formats.meshes.simplices import as_simplices
from kratos_bsfilter.host.arrays.mesh_needs import read_grouped
from kratos_bsfilter.meshing.remesh.meaning import splitting_remedy

REMEDY = '"kratos-bsfilter new ... --split" makes'
LIGHTEST = *BEND, "--bound", 50, "--radius", 1, "--min-thickness", 0


def test_an_early_end_on_hexahedra_names_the_remedy():
    history = cases.verified(new(block("hexahedron8", (4, 2, 2)), *LIGHTEST, "--keep-edges"), 40)
    assert "too poor to trust" in history.status and history.status.endswith(f"{REMEDY} tetrahedra of them.")
    assert REMEDY in history.mesh_warning and '"remeshing"' not in history.mesh_warning


def test_split_hexahedra_are_remeshed():
    mesh = as_simplices(read_grouped(Path(block("hexahedron8", (6, 2, 2)))))
    Path("a.msh").write_bytes(b"".join(writer_for(Path("a.msh"))(mesh)))
    history = cases.run(new("a.msh", *LIGHTEST), 5)
    assert history.remeshings and not history.remeshings[0].failure
    assert REMEDY not in f"{history.status}{history.mesh_warning}"


@pytest.mark.parametrize(
    ("kinds", "words"),
    [
        ("tetrahedron10 quadrilateral4", ""),
        ("triangle6 line2", ""),
        ("triangle3 quadrilateral4", f" Cells of quadrilateral4 cannot be remeshed: {REMEDY} triangles of them."),
    ],
)
def test_the_remedy_is_named_only_where_it_helps(kinds, words):
    assert splitting_remedy([ELEMENTS[each] for each in kinds.split()]) == words
