"""Our stiffness matrices are those of Kratos' elements."""

import meshes
import numpy as np
import pytest
from structures import Bar, study

from kratos_bsfilter.errors import MeshError

SOLIDS = "tetrahedron4", "tetrahedron10", "hexahedron8", "hexahedron20", "hexahedron27", "prism6"


def bar_of(kind, form):
    bar = Bar(kind, (3, 2, 1) if form == "solid" else (4, 3), form, bent=lambda points: meshes.warped(points, 0.03))
    bar.set_materials(far=1.7)
    return bar, bar.case(bar.clamp(), [bar.traction("x1", [0.3, 0.1, 0.2])])


@pytest.mark.parametrize(("kind", "form"), [*((each, "solid") for each in SOLIDS), ("triangle3", "shell")])
def test_the_matrix_is_kratos_own(kind, form):
    with study(bar_of(kind, form)[1], "strain_energy") as own:
        solution = own.cases.supported(own.cases.static[0])
        loading = solution.loading
        assert loading.analysis.is_standard
        expected = loading.equations.stiffness(loading.analysis.only_elements).toarray()
        scale = np.sqrt(np.outer(*2 * [expected.diagonal()]))
        # Kratos has the tetrahedron's quadrature points to eight digits.
        np.testing.assert_allclose(solution.stiffness.toarray() / scale, expected / scale, atol=1e-6)


def test_an_inverted_element_is_a_failed_analysis():
    bar, files = bar_of("tetrahedron4", "solid")
    with study(files, "strain_energy") as own:
        assert own.measures[0].value() > 0
        own.cases.move_to(bar.points * (1, 1, -1), 1)
        with pytest.raises(MeshError, match="is inverted"):
            own.measures[0].value()
