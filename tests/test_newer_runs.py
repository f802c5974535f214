"""Runs of OptimizationApplication: what the listeners hear, the guard, the gradients and the settings."""

import gc
import json
import weakref
from pathlib import Path

import cases
import KratosMultiphysics as KM
import meshes
import newer_cases as newer
import numpy as np
import pytest
from KratosMultiphysics.OptimizationApplication.filtering import explicit_filter, implicit_filter
from KratosMultiphysics.OptimizationApplication.optimization_analysis import OptimizationAnalysis
from newer_cases import HELD, PLAIN, SURFACE, bound, bulk, drive, script, shape, shell, solid, steered, with_output

from kratos_bsfilter import SettingsError
from kratos_bsfilter.host.arrays import model
from kratos_bsfilter.host.optimization import settings
from kratos_bsfilter.host.optimization.adapter import OptimizationAdapter

DAMPED = {"damping_type": "nearest_entity", "damped_model_part_settings": HELD}


def test_the_listeners_hear_each_iteration_in_order():
    limits = [bound("mass", "<=", 3, scaling=10.0), bound("1 * (mass)", ">=")]
    diary = drive(steered(shell(shape()), "gradient_projection", constraints=limits, last=9), 1)
    assert diary.heard == [(event, n) for n in (0, 1) for event in ("starts", "analysed", "ends", "settles")]
    assert diary.activities == {"analysis", "filter", "mesh update", "output", "algorithm"}
    assert diary.reason == "The run reached its limit of 1 iterations."
    points, cells = meshes.dome(counts=3)
    area = np.linalg.norm(np.cross(*(points[cells[:, 1:]] - points[cells[:, :1]]).swapaxes(0, 1)), axis=1).sum() / 2
    assert diary.outcomes[1].references == pytest.approx([0.3, 0.2 * area])


@pytest.mark.parametrize(
    "make",
    [
        lambda: shell(shape(), newer.thickness()),
        lambda: shell(newer.thickness(), shape("implicit_filter", filtering_boundary_conditions=HELD)),
        lambda: shell(newer.thickness()),
        lambda: solid(bulk(), newer.simp()),
        lambda: steered(solid(newer.density()), objective="mass"),
    ],
)
def test_any_controls_run_as_in_a_script(make):
    content = make()
    first, *_, last = drive(content).values[:, 0]
    assert last == pytest.approx(newer.routines(script(content))[0].GetValue(), rel=1e-9) and last < 0.99 * first


def test_the_command_checks_runs_and_resumes_a_thickness_control():
    content = with_output(shell(shape(), newer.thickness()))
    Path("case.json").write_text(json.dumps(content))
    assert cases.command("check", "case.json") == 0
    cases.run(Path("case.json").absolute(), 2)
    rows = cases.run(Path("case.json").absolute(), 3, "--resume").iterations
    assert rows[-1].objective == pytest.approx(newer.routines(script(content))[0].GetValue(), rel=1e-6)


def test_a_script_with_a_stock_filter_is_left_alone():
    script(shell(shape()))
    analysis = script(shell(shape("explicit_filter")))
    owners = [analysis.GetAlgorithm(), *newer.routines(analysis), *analysis.optimization_problem.GetListOfControls()]
    assert not [name for each in owners for name in vars(each) if callable(getattr(type(each), name, None))]


def last_table_row():
    lines = Path("table.csv").read_text().splitlines()
    assert lines[-1] == "# End of file"
    header = next(line for line in lines if "STEP" in line)
    return dict(zip(header.strip("# ").replace(" ", "").split(","), lines[-2].split(","), strict=True))


@pytest.mark.parametrize("event", ["starts", "analysed", "ends", "settles"])
def test_a_listener_ends_the_run_cleanly_at_any_event(event):
    diary = drive(with_output(shell(shape()), output_interval=5), 9, end_at=(event, 2))
    last = 1 if event == "starts" else 2
    assert diary.reason == "Enough." and max(diary.checkpoints) == last == int(last_table_row()["STEP"])
    assert np.array_equal(diary.final_shape, diary.shapes[last])
    assert list(Path("Optimization_Results").rglob(f"*_{last}.vtu"))


def test_the_guard_ends_a_script_cleanly():
    content = steered(solid(bulk(mesh_guard_quality_ratio=0.9)), objective="mass", last=99, step=3.0)
    analysis = script(with_output(content, output_interval=50))
    row, last = last_table_row(), analysis.optimization_problem.GetStep()
    assert 0 < last == int(row["STEP"]) < 99 and analysis.GetAlgorithm().converged
    assert float(row["algorithm:worst_element_quality"]) > 0
    assert list(Path("Optimization_Results").rglob(f"*_{last}.vtu"))


def volume_ratios(diary):
    cells = meshes.grid("tetrahedron4", 2)[1]
    before, after = (np.linalg.det(each[0][cells[:, 1:]] - each[0][cells[:, :1]]) for each in diary.shapes[:2])
    return after / before


@pytest.mark.parametrize(
    "controls",
    [
        lambda **guard: [bulk(name, **guard) for name in "abcd"],
        lambda **guard: [bulk(**guard), *(shape("explicit_filter", name, "part.skin") for name in "abcdef")],
        lambda **guard: [newer.with_mesh_solver(**guard), *(shape(name=n, part="part.skin", **guard) for n in "ab")],
    ],
)
def test_the_guard_judges_the_sum_of_the_controls_steps(controls):
    def first_step(chosen):
        return drive(steered(solid(*chosen), objective="mass", last=1, step=0.3))

    assert first_step(controls(mesh_guard=True)[:1]).outcomes[0].step_share == 1
    guarded = first_step(controls(mesh_guard=True))
    assert guarded.outcomes[0].step_share < 1 and volume_ratios(guarded).min() >= 0.1


def test_the_guards_trial_leaves_no_trace_in_a_run_with_a_mesh_solver():
    guarded, free = (drive(solid(newer.with_mesh_solver(mesh_guard=on))) for on in (True, False))
    assert np.array(guarded.shapes) == pytest.approx(np.array(free.shapes), abs=1e-9)


@pytest.mark.parametrize("expression", ["mass", "energy", "centre", "log(energy) + 0.1 * mass ^ 2"])
def test_the_mapped_gradient_is_the_derivative_on_a_later_design(expression, random):
    """The responses live on the upper half, so their sensitivities are large inside the solid."""
    content = solid(bulk(**PLAIN, linear_solver_settings={"tolerance": 1e-12}))
    upper = {"evaluated_model_part_names": ["part.upper"]}
    content["responses"][0]["settings"].update(upper)
    kind = "geometric_centroid_deviation_response_function"
    content["responses"].append({"name": "centre", "type": kind, "settings": upper})
    analysis = OptimizationAnalysis(KM.Model(), model.to_parameters(steered(content, objective=expression)))
    analysis.Initialize()
    routine, field = newer.routines(analysis)[0], analysis.GetAlgorithm().GetCurrentControlField()

    def value_after(change):
        field.data[:] += change
        KM.TensorAdaptors.DoubleCombinedTensorAdaptor(
            field, perform_store_data_recursively=False, copy=False
        ).StoreData()
        return routine.CalculateValue(field)

    for change in (0.0, 0.1 * random.normal(size=field.data.shape)):
        value, gradient = value_after(change), np.array(routine.CalculateGradient().data)
    step = 1e-7 * gradient / np.abs(gradient).max()
    assert value_after(step) - value == pytest.approx(np.sum(gradient * step), rel=1e-4)


@pytest.mark.parametrize(("scaling", "size"), [("none", 1.0), ("none", 100.0), ("l2_norm", 1.0)])
@pytest.mark.parametrize(
    ("stock", "ours", "more"),
    [
        ("implicit_filter", SURFACE, {"radius_convention": "helmholtz"}),
        ("explicit_filter", "explicit_linear", {}),
        ("explicit_filter", "explicit_linear", {"node_cloud_mesh": True}),
    ],
)
def test_an_unnormalized_step_is_near_the_stock_filters(stock, ours, more, scaling, size):
    def gain():
        content = steered(shell(control, counts=8, size=size), objective="mass", last=1, gradient_scaling=scaling)
        content["algorithm_settings"]["settings"]["line_search"]["init_step"] = 1e-4
        return np.diff(drive(content).values[:, 0])[0]

    control = shape(stock, filtering_boundary_conditions=HELD if stock == "implicit_filter" else DAMPED)
    block = control["settings"]["filter_settings"]
    block.get("filter_radius_settings", block)["filter_radius"] *= size / 2
    block.update({key: value for key, value in more.items() if key != "radius_convention"})
    expected = gain()
    block.update(more, filter_type=ours)
    # The filters weigh the rim differently. A missing area would give a factor of 64 or 150.
    assert 0.6 < gain() / expected < 1.6


def test_an_omitted_radius_is_the_stock_filters(capfd):
    def support(**block):
        parsed = settings.parse(block)
        return parsed.radius * parsed.filter.support_per_radius

    length = implicit_filter.ImplicitFilter.GetDefaultParameters()["filter_radius"].GetDouble()
    explicit = model.to_json(explicit_filter.ExplicitFilter.GetDefaultParameters())
    radius = explicit["filter_radius_settings"].pop("filter_radius")
    assert support(filter_type=SURFACE) == pytest.approx(12**0.5 * length)
    assert support(filter_type=SURFACE, radius_convention="helmholtz") == pytest.approx(12**0.5 * length)
    assert support(**explicit | {"filter_type": SURFACE}) == support(filter_type="explicit_linear") == radius
    assert '"filter_radius" is not given' in capfd.readouterr().out


def test_any_solver_of_the_implicit_filter_is_accepted():
    direct = {"solver_type": "LinearSolversApplication.sparse_lu"}
    assert np.array_equal(drive(shell(shape(linear_solver_settings=direct))).values, drive(shell(shape())).values)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("algorithm_settings/type", "algorithm_steepest", 'Did you mean "algorithm_steepest_descent"'),
        ("algorithm_settings/controls", ["shap"], r'"algorithm_settings.controls" is "shap".*"shape"'),
        ("algorithm_settings/objective/response_expression", "2 * enrgy", r'response_expression" is "enrgy".*"energy"'),
        ("algorithm_settings/objective/response_expression", "0.5 * energy", 'Give "list_of_output_components"'),
        ("algorithm_settings/settings/line_search", {"type": "const_step"}, 'gradient_scaling" is missing'),
        ("controls/0/settings/controlled_model_part_names", ["part.al"], r'controls\[0\].*"part.all"'),
        ("controls/0/settings/controlled_model_part_names", ["prat.all"], r"controls\[0\].*no model part"),
        ("controls/0/settings/filter_settings/filter_type", "helmholtz_surfac", r'filter_type".*"helmholtz_surface"'),
        ("controls/0/settings/filter_settings/linear_solver_settings", {"solver_type": "lu?"}, "leave it out"),
        ("responses/1/settings/evaluated_model_part_names", ["part.toe"], r"responses\[1\].*no sub model part"),
        ("responses/1/settings/primal_analysis_name", "static", r'primal_analysis_name".*"part_static"'),
        ("processes/optimization_data_processes/output_processes/0/settings/file_format", "text", '"file_format"'),
        (
            "processes/optimization_data_processes/output_processes/1/settings/list_of_output_components",
            ["response_function.enrgy"],
            'Did you mean "response_function.energy"',
        ),
    ],
)
def test_a_mistake_is_named_before_the_first_analysis(path, value, message):
    block = content = with_output(shell(shape()))
    *parents, key = path.split("/")
    for each in parents:
        block = block[int(each) if each.isdigit() else each]
    block[key] = value
    with pytest.raises(SettingsError, match=message), newer.opened(content) as adapter:
        adapter.set_up()


def test_a_response_that_is_bounded_twice_is_refused_with_the_way_out():
    content = steered(shell(shape()), "gradient_projection", constraints=[bound("mass", "<="), bound("mass", ">=")])
    with pytest.raises(RuntimeError, match="std_constr_mass_value"):
        script(content)
    with pytest.raises(SettingsError, match=r"constraints\[1\].*under another name"):
        OptimizationAdapter(content, None)


def test_an_unused_response_may_name_a_missing_part_as_in_a_script():
    content = shell(shape())
    content["responses"][0]["settings"]["evaluated_model_part_names"] = ["part.gone"]
    assert len(drive(content, 1).outcomes) == 2


def test_strain_energies_are_known_also_as_terms():
    content = steered(shell(shape()), "gradient_projection", "energy * mass", [bound("twin", "<=")], last=1)
    content["responses"].append({**content["responses"][1], "name": "twin"})
    adapter = OptimizationAdapter(content, None)
    assert not adapter.objective.is_strain_energy and adapter.constraints[0].is_strain_energy
    assert {each.name: each.is_strain_energy for each in adapter.terms} == {"mass": False, "energy": True}
    told = drive(content).named_values
    assert [told["energy"] * told["mass"], told["energy"]] == pytest.approx([told["energy * mass"], told["twin"]])


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="needs a list of the open files")
@pytest.mark.parametrize("runs", [False, True])
def test_closing_leaves_no_file_open(runs):
    def open_here():
        return [each for each in Path("/proc/self/fd").iterdir() if Path.cwd() in each.resolve().parents]

    content = with_output(shell(shape()))
    analysis = content["analyses"][0]
    analysis["type"] = "stepping_analysis_execution_policy"  # which never finalizes its analysis
    gid = {"python_module": "gid_output_process", "kratos_module": "KratosMultiphysics"}
    gid["Parameters"] = {"model_part_name": "part", "output_name": "primal", "postprocess_parameters": {}}
    analysis["settings"]["analysis_settings"]["output_processes"] = {"gid_output": [gid]}
    with newer.opened(content, 1) as adapter:
        adapter.set_up()
        assert open_here()
        if runs:
            adapter.run([])
    assert not open_here() and Path("Optimization_Results").exists() == runs


@pytest.mark.parametrize("is_script", [True, False])
def test_the_model_outlives_the_mesh_solver_of_an_unfinished_run(is_script):
    """The solver's destructor deletes a part of the model, and would crash the process if that had gone."""

    def held_by(analysis):
        control = analysis.optimization_problem.GetControl("shape")
        mover = control._VertexMorphingShapeControl__mesh_moving_analysis
        return weakref.ref(analysis.model), mover._GetSolver()._GetSolutionStrategy()

    content = solid(newer.with_mesh_solver())
    if is_script:
        analysis = OptimizationAnalysis(KM.Model(), model.to_parameters(content))
        analysis.Initialize()
        owner, solver = held_by(analysis)
        del analysis
    else:
        content["controls"][0]["settings"]["filter_settings"] = {"filter_type": "explicit_filter"}
        with newer.opened(content) as adapter:
            adapter.set_up()
            owner, solver = held_by(adapter._analysis)
    gc.collect()
    assert owner() is not None
    del solver
    assert owner() is None
