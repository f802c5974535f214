"""Kratos' own responses: solves that have not converged, load cases on one model part, and wrong gradients."""

import json
import re
from contextlib import contextmanager
from pathlib import Path

import cases
import KratosMultiphysics as KM
import newer_cases
import numpy as np
import pytest
from kratos_bsfilter.examples import duct
from KratosMultiphysics.ShapeOptimizationApplication import optimizer_factory
from KratosMultiphysics.StructuralMechanicsApplication.structural_response_function_factory import (
    CreateResponseFunction,
)
from structures import Bar, gravity, on_conditions, on_nodes

from kratos_bsfilter.cases import templates
from kratos_bsfilter.cases.case import opened
from kratos_bsfilter.errors import SettingsError, SolverError
from kratos_bsfilter.host.arrays import model
from kratos_bsfilter.host.events import EndOfRun, Listener
from kratos_bsfilter.host.seams.inputs import Inputs
from kratos_bsfilter.host.shape.remeshing.reload import reload
from kratos_bsfilter.meshing.remesh.remesher import Stage

DIRECT = {"solver_type": "skyline_lu_factorization"}
AMGCL = {
    "solver_type": "amgcl",
    "krylov_type": "cg",
    "preconditioner_type": "relaxation",
    "max_iteration": 2000,
    "verbosity": 0,
}
CG = {"solver_type": "cg", "preconditioner_type": "diagonal", "max_iteration": 2000}
STARVED = {**AMGCL, "max_iteration": 2}
PUSH = on_conditions("corner", "POINT_LOAD", [0.0, 0.3, 1.0])
TIE = "Begin Constraints LinearMasterSlaveConstraint DISPLACEMENT_Z DISPLACEMENT_Z\n1 {} [1.0] 20 33\nEnd Constraints\n"
DAMPING = {"damping_type": "nearest_entity", "damping_function_type": "cosine"}
ENERGY, MOTION, NEWER = "strain_energy", "adjoint_nodal_displacement", "linear_strain_energy_response_function"


def block(**more):
    return Bar("hexahedron8", (3, 2, 2), bent=lambda points: points + 0.08 * np.sin(2 * points[:, [1, 2, 0]]), **more)


def swap_in_mesh(old, new):
    Path("mesh.mdpa").write_text(Path("mesh.mdpa").read_text().replace(old, new))


def analysis(bar, loads=(PUSH,), supports=None, name="primal.json", solver=DIRECT, **settings):
    with cases.editing(Path(bar.case(supports or bar.clamp(), list(loads), name))) as content:
        content["solver_settings"] |= {"linear_solver_settings": solver, **settings}
    return name


def eigen_analysis(bar, **solver):
    solver = {"solver_type": "eigen_eigensystem", "number_of_eigenvalues": 1, "echo_level": 0, **solver}
    return analysis(bar, [], solver_type="eigen_value", eigensolver_settings=solver)


def response(kind, file="primal.json", **more):
    own = {"traced_eigenfrequencies": [1]} if kind == "eigenfrequency" else {}
    if kind.startswith("adjoint"):
        own = cases.adjoint_displacement("corner")
        del own["sensitivity_settings"]["sensitivity_model_part_name"]
    common = {"gradient_mode": "semi_analytic", "step_size": 1e-7}
    return {**own, **common, "response_type": kind, "primal_settings": file, **more}


def shape_case(*responses, design="z1", held=(), kind="linear", algorithm="steepest_descent"):
    entries = [
        {"identifier": f"r{index}", "analyzer": "kratos", "response_settings": each}
        for index, each in enumerate(responses)
    ]
    constraints = [{**each, "type": "<", "reference": "initial_value"} for each in entries[1:]]
    method = {"name": "gradient_projection" if constraints else algorithm, "max_iterations": 2}
    method |= {} if algorithm == "quasi_newton" else {"line_search": {"step_size": 1e-9}, "relative_tolerance": 0.0}
    shape_filter = {"filter_function_type": kind, "filter_radius": 1.5}
    settings = templates.optimization(entries[0], constraints, shape_filter, method)
    settings["model_settings"]["design_surface_sub_model_part_name"] = design
    damping = [{"sub_model_part_name": each, "damping_radius": 0.1} for each in held]
    damping = [each | {f"damp_{axis}": True for axis in "XYZ"} for each in damping]
    settings["model_settings"]["damping"] = {"apply_damping": bool(held), "damping_regions": damping}
    settings["output"] = {"design_output_mode": "none"}
    return written({"optimization_settings": settings})


def newer_case(*files, policy="kratos", design="z1", held=(), kind="helmholtz_surface"):
    """The least sum of the energies."""
    stage = {"analysis_module": "KratosMultiphysics.StructuralMechanicsApplication"}
    stage |= {"analysis_type": "StructuralMechanicsAnalysis", "model_part_names": ["structure"]}
    content = {
        "problem_data": {"parallel_type": "OpenMP", "echo_level": 0},
        "model_parts": [{"settings": {"model_part_name": "structure", "domain_size": 3, "input_filename": "mesh"}}],
        "analyses": [],
        "responses": [],
        "algorithm_settings": {"controls": ["shape"]},
    }
    for index, file in enumerate(files):
        settings = {**stage, "analysis_settings": {"@include_json": file}}
        content["analyses"] += [
            {"name": f"a{index}", "type": f"{policy}_analysis_execution_policy", "settings": settings}
        ]
        settings = {"evaluated_model_part_names": ["structure"], "primal_analysis_name": f"a{index}"}
        content["responses"] += [{"name": f"r{index}", "type": NEWER, "settings": settings}]
    regions = {f"structure.{each}": [True] * 3 for each in held}
    regions = {**DAMPING, "damped_model_part_settings": regions} if kind == "explicit_filter" else regions
    content["controls"] = [newer_cases.shape(kind, part=f"structure.{design}", filtering_boundary_conditions=regions)]
    objective = " + ".join(each["name"] for each in content["responses"])
    return written(newer_cases.steered(content, objective=objective, last=1, step=1e-9))


def written(content):
    Path("optimization.json").write_text(json.dumps(content))
    return Path("optimization.json").absolute()


@contextmanager
def set_up(path):
    with opened(path) as case, case.closing():
        case.set_up()
        yield case


class Values(Listener):
    def __init__(self):
        self.rows = []

    def analysis_ends(self, values):
        self.rows.append([values[name] for name in sorted(values) if re.fullmatch(r"r\d", name)] or [*values.values()])


def values(path):
    """Of each response, in two iterations with next to no step between them."""
    with set_up(path) as case:
        case.adapter.run([listener := Values()])
    return np.array(listener.rows)


def doubts(path):
    with set_up(path) as case:
        return " ".join(case.summary.doubts)


# Convergence


@pytest.mark.parametrize(
    ("solver", "ties", "more"),
    [
        (AMGCL, "", {}),
        (AMGCL, TIE.format(0.1), {}),
        (AMGCL, "", {"builder_and_solver_settings": {"type": "elimination"}}),
        ({**AMGCL, "scaling": True}, "", {}),
        (CG, "", {}),
    ],
)
def test_a_linear_solve_fails_only_if_it_stops_early(solver, ties, more):
    bar = block(ties=ties)
    supports = [*bar.clamp(), on_nodes("y0", "DISPLACEMENT_Y", 0.01, constrained=True)]
    path = shape_case(response(ENERGY, analysis(bar, supports=supports)))
    true = values(path)
    analysis(bar, supports=supports, solver=solver, **more)
    assert values(path) == pytest.approx(true, rel=1e-4)
    analysis(bar, supports=supports, solver={**solver, "max_iteration": 2}, **more)
    with pytest.raises(SolverError, match=r'analysis "primal.json" has not converged.*residual of \d.*max_iteration'):
        values(path)


def test_a_loose_tolerance_is_the_users_choice():
    bar = block()
    path = shape_case(response(ENERGY, analysis(bar)))
    true = values(path)
    analysis(bar, solver={**AMGCL, "tolerance": 0.3})
    assert abs(values(path) / true - 1).min() > 1e-4


@pytest.mark.parametrize("solver", [DIRECT, {**CG, "max_iteration": 20_000, "tolerance": 1e-12}])
def test_rounding_on_a_very_thin_shell_is_no_failure(solver):
    """The true residual is about 2e-4."""
    bar = Bar("triangle3", (6, 2), "shell", bent=lambda points: points + 0.3 * points[:, [2, 2, 0]])
    bar.set_materials(thickness=4e-5)
    assert values(shape_case(response(ENERGY, analysis(bar, solver=solver)), design="face")).min() > 0


def test_an_adjoint_solve_is_checked_too():
    bar = block()
    path = shape_case(response(MOTION, analysis(bar, solver=AMGCL)))
    assert values(path).all()
    # Without a load the primal solve has nothing to do.
    analysis(bar, [], solver=STARVED)
    with pytest.raises(SolverError, match=r'The adjoint analysis "primal\.json"'):
        values(path)


def test_newtons_method_fails_only_if_it_leaves_no_balance():
    bar = block()
    hasty = {"analysis_type": "non_linear", "max_iteration": 1, "convergence_criterion": "displacement_criterion"}
    hasty["move_mesh_flag"] = True
    path = shape_case(response(ENERGY, analysis(bar, **hasty)))
    assert values(path).all()
    swap_in_mesh("SmallDisplacementElement", "TotalLagrangianElement")
    with pytest.raises(SolverError, match="Newton's method left a relative residual of"):
        values(path)


@pytest.mark.parametrize("form", ["solid", "stress", "shell"])
def test_an_eigen_solve_fails_only_if_it_stops_early(form):
    bar = Bar("hexahedron8", (6, 1, 1), size=(9, 1, 0.7)) if form == "solid" else Bar("quadrilateral4", (6, 2), form)
    settings = response("eigenfrequency", eigen_analysis(bar), traced_eigenfrequencies=[3])
    path = shape_case(settings, design="face" if form == "shell" else "y1")
    with cases.editing(path) as content:
        content["model_settings"]["domain_size"] = bar.dim
    assert values(path).all()
    eigen_analysis(bar, max_iteration=1)
    with pytest.raises(SolverError, match="eigensolver_settings"):
        values(path)


@pytest.mark.parametrize("policy", ["kratos", "stepping"])
def test_the_newer_host_checks_its_solves_and_may_solve_one_design_twice(policy):
    bar = block()
    path = newer_case(analysis(bar, solver=AMGCL), "primal.json", policy=policy)
    assert np.ptp(found := values(path)) < 1e-5 * found.max()
    analysis(bar, solver=STARVED)
    with pytest.raises(SolverError, match=r'analysis "a0" in "primal\.json" has not converged'):
        values(path)


def test_the_command_ends_with_the_cause(capfd):
    assert cases.command("run", shape_case(response(ENERGY, analysis(block(), solver=STARVED)))) == 1
    assert re.search(r'^error: The analysis "primal.json" has not converged', "".join(capfd.readouterr()), re.M)


def test_quasi_newton_takes_back_a_step_whose_solve_has_not_converged():
    bar = block()
    name = analysis(
        bar, name="primal_parameters.json", analysis_type="non_linear", max_iteration=4, move_mesh_flag=True
    )
    swap_in_mesh("SmallDisplacementElement", "TotalLagrangianElement")
    with cases.editing(Path(name)) as primal:  # The second analysis has a load that four iterations cannot balance.
        spike = on_conditions("corner", "POINT_LOAD", [0.0, 0.0, "0.01+100*exp(-100*(t-2)^2)"])
        primal["processes"]["loads_process_list"] = [spike]
    path = shape_case(response(ENERGY, name), kind="helmholtz_surface", algorithm="quasi_newton")
    first, failed, last = cases.run(path, 3).iterations
    assert np.isnan(failed.values[0])
    assert last.values[0] < first.values[0]


def test_a_new_mesh_is_watched_too():
    bar = Bar("tetrahedron4", (3, 2, 2))
    files = analysis(bar), analysis(bar, [bar.traction("x1", [1.0, 0, 0])], name="pull.json", solver=AMGCL)
    with set_up(shape_case(*(response(ENERGY, each) for each in files))) as case:
        analysis(bar, name="pull.json", solver=STARVED)
        inputs = Inputs.of(json.loads(Path("optimization.json").read_text()))
        mesh = inputs.meshes_of("structure")[0]
        reload(case.adapter._run.algorithm, inputs, Stage(mesh, mesh.points), 2)
        with pytest.raises(SolverError, match=r"pull\.json"):
            case.adapter.run([])


# Load cases


def load_cases(bar):
    """Each with its own kind of load, and some with their own supports."""
    stretch = on_nodes("x1", "DISPLACEMENT_X", 0.01, constrained=True)
    listed = [
        ([PUSH], None),
        (gravity([0, 0, -0.1]), bar.clamp("y0")),
        ([on_nodes("corner", "POINT_LOAD", [1.0, 0, 0]), on_conditions("z0", "PRESSURE", 0.2)], None),
        ([], [*bar.clamp(), stretch]),
    ]
    return [analysis(bar, *each, name=f"case_{index}.json") for index, each in enumerate(listed)]


def test_each_load_case_has_the_value_that_it_has_alone():
    bar = block()
    stored = bar._parts["z0"]["Conditions"][0]  # A load in the mesh file belongs to all that do not set their own.
    Path("mesh.mdpa").write_text(
        f"{Path('mesh.mdpa').read_text()}Begin ConditionalData PRESSURE\n{stored} 0.5\nEnd ConditionalData\n"
    )
    responses = [response(ENERGY, each) for each in load_cases(bar)]
    alone = np.hstack([values(shape_case(each)) for each in responses])
    assert values(shape_case(*responses)) == pytest.approx(alone, rel=1e-6)


def test_each_load_case_has_its_own_gradient_in_the_newer_host():
    class Gradient(Listener):
        def analysis_ends(self, values):
            self.value = max(values.values())
            self.gradient = np.array(case.adapter._run.routines[0].GetMappedGradients().data)
            raise EndOfRun

    files, found = load_cases(block())[:3], []
    for some in [*([each] for each in files), files]:
        with set_up(newer_case(*some)) as case:
            case.adapter.run([listener := Gradient()])
            found.append(np.append(listener.gradient, listener.value))
    assert found[-1] == pytest.approx(sum(found[:-1]), abs=1e-5 * np.abs(found[-1]).max())


def test_what_load_cases_cannot_have_for_themselves_is_a_doubt():
    bar = block()
    on_elements = templates.process(
        "assign_scalar_variable_to_elements_process", "far", variable_name="DENSITY", value=3.0
    )
    Path("soft.json").write_text(Path("materials.json").read_text().replace("1000.0", "500.0"))
    other = analysis(
        bar, [PUSH, on_elements], name="b.json", material_import_settings={"materials_filename": "soft.json"}
    )
    found = doubts(shape_case(response(ENERGY, analysis(bar)), response(ENERGY, other)))
    assert re.search(r'DENSITY on "structure.far" .* stays on in the analysis "primal.json"', found)
    assert "different materials" in found


# Gradients


def gradient_error(settings, moving):
    """Of Kratos' own response, against central differences for a motion of the marked nodes."""
    with cases.editing(Path("primal.json")) as content:
        content["solver_settings"]["model_import_settings"]["input_type"] = "mdpa"

    def evaluate(motion, differentiates=False):
        whole = KM.Model()
        own = CreateResponseFunction("r", model.to_parameters(settings), whole)
        root = whole["structure"]
        own.primal_analysis.ModifyInitialGeometry = lambda: model.write_points(root, model.read_points(root) + motion)
        own.Initialize()
        own.InitializeSolutionStep()
        own.CalculateValue()
        if not differentiates:
            return own.GetValue()
        own.CalculateGradient()
        return np.array([[each[i] for i in range(3)] for each in own.GetNodalGradient(KM.SHAPE_SENSITIVITY).values()])

    motion = 1e-5 * np.random.default_rng(1).normal(size=(len(moving), 3)) * moving[:, None]
    return abs(2 * np.sum(evaluate(0.0, True) * motion) / (evaluate(motion) - evaluate(-motion)) - 1)


SPREAD = templates.process(
    "distribute_load_on_surface_process", "z1", "KratosMultiphysics.StructuralMechanicsApplication", load=[0, 0, 1.0]
)
LOADS = {
    "point": [PUSH],
    "weight": gravity([0, 0, -1.0]),
    "traction": [on_conditions("z1", "SURFACE_LOAD", [0, 0, 1.0])],
    "nodal pressure": [on_nodes("z1", "POSITIVE_FACE_PRESSURE", 1.0)],
    "small displacement traction": [on_conditions("z1", "SURFACE_LOAD", [0, 0, 1.0])],
    "traction on a kept face": [on_conditions("z0", "SURFACE_LOAD", [0, 0, 1.0])],
    "spread": [SPREAD],
    "formula": [on_conditions("corner", "POINT_LOAD", [0, 0, "x*x*y"])],
    "prescribed": [PUSH],
    "tie": [PUSH],
    "tie with a gap": [PUSH],
}


@pytest.mark.parametrize("kind", [ENERGY, MOTION])
@pytest.mark.parametrize("load", LOADS)
def test_a_gradient_is_doubted_if_and_only_if_it_is_wrong(kind, load):
    if (kind, load) == (MOTION, "nodal pressure"):  # It follows the deformation, which costs a share of that size.
        loads = [on_nodes("z1", "POSITIVE_FACE_PRESSURE", 1e-3)]
    else:
        loads = LOADS[load]
    bar = block(ties={"tie": TIE.format(0.0), "tie with a gap": TIE.format(0.1)}.get(load, ""))
    if load.startswith("small"):
        swap_in_mesh(" SurfaceLoad", " SmallDisplacementSurfaceLoad")
    analysis(bar, loads, bar.clamp() + [on_nodes("x1", "DISPLACEMENT_X", 0.1, True)] * (load == "prescribed"))
    found = doubts(shape_case(response(kind)))
    error = gradient_error(response(kind), bar.unit[:, 2] == 1)
    if found:
        assert re.match(r'The gradient of "r0" is wrong: .*Use the response "bsfilter_', found)
    assert error > 0.02 if found else error < 1e-3


@pytest.mark.parametrize("kind", [ENERGY, "eigenfrequency"])
@pytest.mark.parametrize("element", ["ShellThinElement", "ShellThinElementCorotational"])
def test_corotational_shells_have_wrong_gradients(kind, element):
    bar = Bar("triangle3", (4, 3), "shell", bent=lambda points: points + 0.08 * np.sin(2 * points[:, [1, 2, 0]] + 1))
    swap_in_mesh("ShellThinElement", element)
    analysis(bar, [on_conditions("corner", "POINT_LOAD", [0, 0, 1e-3])]) if kind == ENERGY else eigen_analysis(bar)
    is_doubted = element in doubts(shape_case(response(kind), design="face"))
    is_wrong = gradient_error(response(kind), bar.unit[:, 0] >= 0) > 0.05
    assert is_doubted == is_wrong == ("Corotational" in element)


@pytest.mark.parametrize("kind", ["helmholtz_surface", "linear", "explicit_filter", "regularized_green"])
def test_a_loaded_face_that_is_held_raises_no_doubt(kind):
    bar = block()
    analysis(bar, [bar.traction("x1", [0, 0, 1.0])])  # It shares an edge with the design surface.
    is_newer = kind in ("explicit_filter", "regularized_green")
    make, what = (newer_case, "primal.json") if is_newer else (shape_case, response(ENERGY))
    assert 'SURFACE_LOAD on "structure.x1" changes with the shape' in doubts(make(what, kind=kind))
    assert not doubts(make(what, kind=kind, held=["x1"]))


def test_a_loaded_wall_that_only_slides_raises_no_doubt():
    assert not doubts(duct.write(Path("duct").absolute(), 12.0))


@pytest.mark.parametrize("kind", ["prism15", "pyramid13"])
def test_quadratic_prisms_are_doubted_since_they_lose_volume(kind):
    Bar(kind, (2, 1, 1), bent=lambda p: p * np.column_stack([1 + p[:, 1] * (1 - p[:, 1]), np.ones((len(p), 2))]))
    mass = {
        "response_type": "mass",
        "model_part_name": "structure",
        "model_import_settings": {"input_type": "use_input_model_part"},
        "material_import_settings": {"materials_filename": "materials.json"},
        "gradient_mode": "finite_differencing",
        "step_size": 1e-6,
    }
    is_wrong = abs(values(path := shape_case(mass))[0, 0] / 7 - 1) > 0.01
    assert is_wrong == ("15-node prism" in doubts(path)) == (kind == "prism15")


def test_responses_that_cannot_run_are_refused_before_the_run():
    stress = response("adjoint_max_stress", critical_part_name="near", stress_type="VON_MISES_STRESS")
    analysis(block(), gravity([0, 0, -1.0]))
    assert not doubts(shape_case({**stress, "stress_treatment": "mean"}))
    with pytest.raises(SettingsError, match=r"takes no VOLUME_ACCELERATION.*bsfilter_strain_energy"):
        doubts(shape_case(response("adjoint_linear_strain_energy")))
    analysis(Bar("triangle3", (4, 2), "shell"))
    with pytest.raises(SettingsError, match=r"no VON_MISES_STRESS on shells.*bsfilter_stress"):
        doubts(shape_case({**stress, "stress_treatment": "mean"}, design="face"))


def test_a_doubt_stands_in_check_run_and_report_and_reaches_a_script(capfd, caplog):
    path = shape_case(response(ENERGY, analysis(block(), gravity([0, 0, -1.0]))), kind="helmholtz_surface")
    for arguments in (["check", path], ["run", path]):
        assert cases.command(*arguments) == 0
        assert re.search(r"^warning: .*half of the change in the weight", capfd.readouterr().out, re.M)
    assert "weight" in cases.history(path).warnings[0]
    caplog.clear()
    optimizer_factory.Create(KM.Model(), KM.Parameters(path.read_text())["optimization_settings"]).Optimize()
    assert "half of the change in the weight" in caplog.text
