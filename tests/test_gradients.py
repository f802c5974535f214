"""The gradients of our responses are those of finite differences, for each kind of element and of load."""

import meshes
import numpy as np
import pytest
from structures import Bar, gravity, on_conditions, on_nodes, study

from kratos_bsfilter.cases import templates

NAMES = "mass", "strain_energy", "stress", "displacement", "frequency"
SOLIDS = (
    "tetrahedron4",
    "tetrahedron10",
    "hexahedron8",
    "hexahedron20",
    "hexahedron27",
    "prism6",
    "prism15",
    "pyramid5",
    "pyramid13",
)
MODELS = [
    *((kind, "solid") for kind in SOLIDS),
    *((kind, "stress") for kind in ("triangle3", "quadrilateral4", "quadrilateral8")),
    *((kind, "strain") for kind in ("triangle6", "quadrilateral9")),
    *((kind, "shell") for kind in ("triangle3", "quadrilateral4")),
]


def warped_bar(kind, form, **more):
    def bent(points):
        return meshes.warped(points, 0.02) * (1, 1, form in ("solid", "shell"))

    bar = Bar(kind, (4, 2, 1) if form == "solid" else (4, 3), form, bent=bent, **more)
    bar.set_materials(far=1.7)
    return bar


def check(bar, files, random, names=NAMES, **more):
    direction = random.normal(size=bar.points.shape) * (1, 1, bar.dim == 3)
    with study(files, *names, **more) as own:
        gradients = [each.gradient() for each in own.measures]
        sides = []
        for step in (1e-6, -1e-6):
            own.cases.move_to(bar.points + step * direction, 1)
            sides.append(np.array([each.value() for each in own.measures]))
    for name, gradient, slope in zip(names, gradients, (sides[0] - sides[1]) / 2e-6, strict=True):
        # Along a random direction the slope has the size of the gradient's norm, and may by chance be far less.
        assert np.sum(gradient * direction) == pytest.approx(slope, abs=1e-3 * np.linalg.norm(gradient)), name


def side_of(bar):
    return "face" if bar.form == "shell" else "y1"


@pytest.mark.parametrize(("kind", "form"), MODELS)
def test_each_element_under_forces_pressure_and_weight(kind, form, random):
    bar, up = warped_bar(kind, form), 0.2 * (form in ("solid", "shell"))
    loads = [
        bar.traction("x1", [0.3, 0.1, up]),
        on_conditions(side_of(bar), "PRESSURE", 0.2),
        *gravity([0.1, -0.2, up]),
    ]
    check(bar, bar.case(bar.clamp(), loads), random)


LOADS = {
    "a total force": lambda bar: [
        templates.process(
            "distribute_load_on_surface_process",
            side_of(bar),
            "KratosMultiphysics.StructuralMechanicsApplication",
            load=[1.0, 2.0, 3.0],
        )
    ],
    "a point load": lambda bar: [on_conditions("corner", "POINT_LOAD", ["0.2*x", 0.5, 0.0])],
    "nodal pressures": lambda bar: [
        on_nodes(side_of(bar), "POSITIVE_FACE_PRESSURE", "1+x*x+y"),
        on_nodes(side_of(bar), "NEGATIVE_FACE_PRESSURE", 0.3),
    ],
    "a pressure by a formula": lambda bar: [on_conditions(side_of(bar), "POSITIVE_FACE_PRESSURE", "1+X*X+y")],
    "a spinning part": lambda bar: gravity(["x", "y", 0.0]),
    "a prescribed displacement": lambda bar: [
        on_nodes("x1", "DISPLACEMENT", [0.01, "0.02*Y", None], True),
        *gravity([0.0, 1.0, 0.0]),
    ],
}


@pytest.mark.parametrize("load", LOADS)
@pytest.mark.parametrize(
    ("kind", "form"), [("tetrahedron10", "solid"), ("quadrilateral4", "stress"), ("triangle3", "shell")]
)
def test_each_load(kind, form, load, random):
    bar = warped_bar(kind, form)
    loads = [bar.traction("y1", [1.0, 2.0, 0.0])] if (form, load) == ("stress", "a total force") else LOADS[load](bar)
    check(bar, bar.case(bar.clamp(), loads), random, NAMES[1:4])


def test_tied_nodes_in_a_chain_with_an_offset(random):
    head = "Begin Constraints LinearMasterSlaveConstraint DISPLACEMENT_Y DISPLACEMENT_Y"
    ties = f"{head}\n1 0.01 0.5 30 20\n2 0.0 2.0 20 25\nEnd Constraints\n"
    bar = warped_bar("hexahedron8", "solid", ties=ties)
    file = bar.case(bar.clamp(), [bar.traction("x1", [0.3, 0.1, 0.2])])
    check(bar, file, random)
    with study(file, "strain_energy") as own:
        state = own.cases.solved(file).state
    assert state[29, 1] == pytest.approx(0.01 + 0.5 * state[19, 1]) and state[19, 1] == pytest.approx(2 * state[24, 1])


@pytest.mark.parametrize(
    ("kind", "form"), [("tetrahedron4", "solid"), ("triangle3", "strain"), ("hexahedron8", "solid")]
)
def test_two_load_cases_on_a_raised_mesh_with_smooth_norms(kind, form, random):
    bar = warped_bar(kind, form)
    first = bar.case(bar.clamp(), [bar.traction("x1", [0.3, 0.1, 0.0])], "first.json")
    second = bar.case(bar.clamp("x1"), [on_conditions("y0", "PRESSURE", 0.1)], "second.json")
    smooth = {name: {"norm_exponent": 6} for name in NAMES[2:]}
    check(bar, [first, second], random, own=smooth, element_order=2)
