"""The values of our responses, against closed forms."""

import json
from pathlib import Path

import KratosMultiphysics as KM
import numpy as np
import pytest
from KratosMultiphysics.ShapeOptimizationApplication.response_functions import response_function_factory
from structures import DENSITY, POISSON, THICKNESS, YOUNG, Bar, gravity, on_conditions, on_nodes, roller, study, values
from test_gradients import MODELS

from kratos_bsfilter.errors import SettingsError, SolverError
from kratos_bsfilter.host.arrays import model


def rollers(bar):
    return [roller(side) for side in ("x0", "y0", "z0")[: bar.cells.dim]]


@pytest.mark.parametrize(("kind", "form"), [each for each in MODELS if each[1] != "shell"])
def test_a_pulled_bar_on_rollers_has_an_even_stress_and_no_singular_node(kind, form):
    bar = Bar(kind, (2, 2, 2) if form == "solid" else 2, form)
    area = 1 if form == "solid" else THICKNESS
    file = bar.case(rollers(bar), [bar.traction("x1", [5.0 * area, 0.0, 0.0])])
    across = POISSON * 5 * (form == "strain")
    strains = (np.array([5, 0, across]) * (1 + POISSON) - POISSON * (5 + across)) / YOUNG
    furthest = np.linalg.norm((strains * (3, 1, 1))[: bar.dim])
    expected = [DENSITY * 3 * area, 5 * strains[0] * 3 * area / 2, np.sqrt(25 - 5 * across + across**2), furthest]
    assert values(file, "mass", "strain_energy", "stress", "displacement") == pytest.approx(expected, rel=1e-6)
    with study(file, "stress") as own:
        (fields,) = own.analysed().load_cases
    assert fields.counts.all() and not fields.is_singular.any() and np.ptp(fields.stress) < 1e-6


def test_stress_is_not_averaged_between_materials():
    """Side by side under one strain, each half keeps its own stress up to the interface."""
    bar = Bar("hexahedron8", (2, 1, 1))
    bar.set_materials(poisson=0.0, far=3.0)
    file = bar.case([*rollers(bar), on_nodes("y1", "DISPLACEMENT_Y", 0.01, True)], [])
    assert values(file, "stress", "strain_energy") == pytest.approx([30, (10 + 30) * 0.01 * 1.5 / 2])
    with study(file, "stress") as own:
        np.testing.assert_allclose(own.analysed().load_cases[0].stress, np.where(bar.unit[:, 0] < 0.5, 10, 30))


@pytest.mark.parametrize("kind", ["tetrahedron10", "hexahedron20", "prism15"])
def test_a_hanging_bar_has_the_closed_form_of_its_own_weight(kind):
    bar = Bar(kind, (4, 1, 1))
    bar.set_materials(poisson=0.0)
    file, weight = bar.case(rollers(bar), gravity([7.0, 0.0, 0.0])), 7 * DENSITY
    expected = [weight**2 * 27 / (6 * YOUNG), 3 * weight, weight * 9 / (2 * YOUNG)]
    assert values(file, "strain_energy", "stress", "displacement") == pytest.approx(expected, rel=1e-6)


def test_a_round_bar_of_quadratic_prisms_has_its_curved_volume():
    def ring(points):
        x, y, z = points.T
        return np.column_stack([(1 + y) * np.sin(x / 2), (1 + y) * np.cos(x / 2), z])

    bar = Bar("prism15", (2, 1, 1), bent=ring)
    assert values(bar.case(bar.clamp(), []), "mass") == pytest.approx([DENSITY * 1.5 * (4 - 1) / 2], rel=2e-3)


@pytest.mark.parametrize("kind", ["triangle3", "quadrilateral4"])
@pytest.mark.parametrize("pull", [1.0, -1.0])
def test_a_shell_has_the_stress_of_its_worse_side(kind, pull):
    bar = Bar(kind, (24, 4), "shell")
    bar.set_materials(poisson=0.0)
    file = bar.case(bar.clamp(), [bar.traction("x1", [pull, 0.0, 0.01])])
    with study(file, "stress") as own:
        stress = own.analysed().load_cases[0].stress[(bar.unit[:, 0] == 0.5) & (bar.unit[:, 1] == 0.5)]
    assert stress == pytest.approx(1 / THICKNESS + 6 * 0.01 * 1.5 / THICKNESS**2, rel=0.01)


def test_the_nodes_at_a_clamp_and_a_point_load_are_left_out_unless_they_are_asked_for():
    bar = Bar("hexahedron20", (6, 2, 2))
    file, (x, y, z) = bar.case(bar.clamp(), [on_conditions("corner", "POINT_LOAD", [0.0, 0.0, 1.0])]), bar.unit.T
    with study(file, "stress") as own:
        (fields,), value = own.analysed().load_cases, own.measures[0].value()
    np.testing.assert_array_equal(fields.is_singular, (x < 0.2) | ((x > 0.8) & (y >= 0.5) & (z >= 0.5)))
    assert value == fields.stress[~fields.is_singular].max()
    assert values(file, "stress", include_singular_nodes=True)[0] == pytest.approx(fields.stress.max())
    assert fields.stress.max() > 2 * value
    assert values(file, "stress", region="y0")[0] == pytest.approx(fields.stress[(y == 0) & (x > 0.2)].max())
    assert values(file, "displacement", region="near")[0] < 0.5 * values(file, "displacement")[0]


def test_load_cases_keep_their_own_loads_and_supports_and_share_what_they_can():
    bar = Bar("tetrahedron4", (2, 1, 1))
    bar.set_materials(poisson=0.0)
    files = [
        bar.case(rollers(bar), [bar.traction("x1", [2.0, 0.0, 0.0])], "pull.json"),
        bar.case(rollers(bar), [on_conditions("y1", "POSITIVE_FACE_PRESSURE", 3.0)], "press.json"),
        bar.case(bar.clamp("z1"), [bar.traction("z0", [0.0, 0.0, 1.0])], "lift.json"),
    ]
    with study(files, "strain_energy", "stress", element_order=2) as own:
        assert [each.value() for each in own.measures] == pytest.approx([(4 + 9 + 1) * 3 / (2 * YOUNG), 3])
        fields, (pull, press, lift) = own.analysed().load_cases, map(own.cases.solved, files)
        assert pull.solver is press.solver is not lift.solver and pull.stiffness is lift.stiffness
    assert [(each.name, round(each.stress.max(), 6)) for each in fields] == [("pull", 2), ("press", 3), ("lift", 1)]


def cantilever_frequency(depth, length):
    return 1.875104**2 / (2 * np.pi * length**2) * depth * np.sqrt(YOUNG / (12 * DENSITY))


@pytest.mark.parametrize(
    ("kind", "form", "counts"),
    [
        ("hexahedron20", "solid", (20, 1, 1)),
        ("triangle6", "stress", (20, 1)),
        ("triangle3", "shell", (20, 2)),
        ("quadrilateral4", "shell", (20, 1)),
    ],
)
def test_a_slender_cantilever_has_the_beams_frequency(kind, form, counts):
    bar = Bar(kind, counts, form, size=(30, 1, 1))
    bar.set_materials(poisson=0.0)
    expected = cantilever_frequency(THICKNESS if form == "shell" else 1, 30)
    assert values(bar.case(bar.clamp(), []), "frequency") == pytest.approx([expected], rel=0.005)


@pytest.mark.parametrize(("width", "slopes"), [(0.99, (1, 0)), (1.0, (0.5, 0.5)), (1.01, (0, 1))])
def test_the_lowest_frequency_follows_its_modes_as_they_cross(width, slopes):
    """It grows with the beam's lesser depth. Where the two modes coincide, they share the gradient."""
    bar = Bar("hexahedron20", (10, 1, 1), size=(20, width, 1))
    bar.set_materials(poisson=0.0)
    with study(bar.case(bar.clamp(), []), "frequency") as own:
        value, gradient = own.measures[0].value(), own.measures[0].gradient()
    assert value == pytest.approx(cantilever_frequency(min(width, 1), 20), rel=0.005)
    assert np.sum(gradient * bar.points, axis=0)[1:] / value == pytest.approx(slopes, abs=0.01)


def test_a_script_gets_a_response_from_kratos_factory():
    bar, whole = Bar("tetrahedron4", (2, 1, 1)), KM.Model()
    settings = {"response_type": "bsfilter_strain_energy", "primal_settings": "case.json", "element_order": 2}
    bar.case(rollers(bar), [bar.traction("x1", [2.0, 0.0, 0.0])])
    response = response_function_factory.CreateResponseFunction("energy", model.to_parameters(settings), whole)
    response.Initialize()
    model.write_points(whole["structure"], 2 * bar.points)
    response.RunCalculation(True)
    gradient = np.array(list(response.GetNodalGradient(KM.SHAPE_SENSITIVITY).values()))
    assert response.GetValue() == pytest.approx(4 * 24 / (2 * YOUNG))
    assert np.sum(gradient * 2 * bar.points) == pytest.approx(3 * response.GetValue())  # It goes with the volume.


def test_a_part_that_is_not_held_is_a_failed_analysis():
    bar = Bar("hexahedron8", (2, 1, 1))
    with pytest.raises(SolverError, match="supports hold all"):
        values(bar.case([roller("x0")], [bar.traction("x1", [0.0, 1.0, 0.0])]), "strain_energy")


INITIAL_STRAIN = {
    "python_module": "set_initial_state_process",
    "kratos_module": "KratosMultiphysics",
    "Parameters": {
        "model_part_name": "structure.far",
        "dimension": 3,
        "imposed_strain": [0.01, 0, 0, 0, 0, 0],
        "imposed_stress": [0] * 6,
        "imposed_deformation_gradient": np.eye(3).tolist(),
    },
}


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("mesh.mdpa", "SmallDisplacementElement", "TotalLagrangianElement", "no TotalLagrangianElement3D8N"),
        ("case.json", '"linear"', '"non_linear"', 'Set "solver_type" to "static"'),
        (
            "case.json",
            '"loads_process_list": []',
            f'"loads_process_list": [{json.dumps(INITIAL_STRAIN)}]',
            "initial strain",
        ),
        ("materials.json", '"DENSITY": 2.0', '"DENSITY": 0.0', "Give its material a DENSITY"),
    ],
)
def test_what_they_cannot_analyse_is_refused_by_name(name, old, new, words):
    bar = Bar("hexahedron8", (2, 1, 1))
    file = bar.case(bar.clamp(), [])
    Path(name).write_text(Path(name).read_text().replace(old, new))
    with pytest.raises(SettingsError, match=words):
        values(file, "strain_energy", "frequency")


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"regoin": "x1"}, 'Did you mean "region"'),
        ({"region": "farr"}, 'Did you mean "far"'),
        ({"element_order": 3}, "1 or 2"),
    ],
)
def test_a_wrong_setting_is_named(more, words):
    bar = Bar("hexahedron8", (2, 1, 1))
    with pytest.raises(SettingsError, match=words):
        values(bar.case(bar.clamp(), []), "stress", **more)


@pytest.mark.parametrize("kind", ["triangle3", "quadrilateral4"])
def test_a_pulled_shell_has_an_even_stress_up_to_its_loaded_edge(kind):
    bar = Bar(kind, (6, 3), "shell")
    bar.set_materials(poisson=0.0)
    file = bar.case(bar.clamp(), [bar.traction("x1", [1.0, 0.0, 0.0])])
    assert values(file, "stress", "strain_energy") == pytest.approx([1 / THICKNESS, 1.5 / (YOUNG * THICKNESS)])


def test_stress_is_not_averaged_across_a_fold():
    """The root's leg bears an even moment, which the fold hands over to it."""

    def folded(points):
        x, y, _ = points.T
        return np.column_stack([np.minimum(x, 1.5), y, np.maximum(x - 1.5, 0)])

    bar = Bar("quadrilateral4", (24, 1), "shell", bent=folded)
    bar.set_materials(poisson=0.0)
    with study(bar.case(bar.clamp(), [bar.traction("x1", [0.01, 0.0, 0.0])]), "stress") as own:
        stress = own.analysed().load_cases[0].stress[bar.unit[:, 0] == 0.5]
    assert stress == pytest.approx(0.01 / THICKNESS + 6 * 0.015 / THICKNESS**2, rel=0.01)
