"""A run never destroys what it did not write, and earlier results only once it has some of its own."""

import resource
import shutil
import signal
from pathlib import Path

import cases
import pytest
from cases import command, editing, results, snapshot

MINE = ("notes.txt", "cad/part.step", "view_0_1.vtk", "final_design_old.mdpa", "costs.csv", "until_iteration_1/a.png")
PRIMAL_OUTPUTS = {
    "vtk": ("vtk_output_process", {"output_path": "out", "nodal_solution_step_data_variables": ["DISPLACEMENT"]}),
    "vtk by time": ("vtk_output_process", {"output_path": "out", "output_control_type": "time"}),
    "vtu": ("vtu_output_process", {"output_path": "out", "nodal_solution_step_data_variables": ["DISPLACEMENT"]}),
    "gid": ("gid_output_process", {"output_name": "out/stresses", "postprocess_parameters": {}}),
    "point": (
        "point_output_process",
        {
            "position": [0.0, 0.0, 5.0],
            "entity_type": "node",
            "output_variables": ["DISPLACEMENT_Z"],
            "output_file_settings": {"file_name": "crown", "output_path": "out"},
        },
    ),
}
ON_CUE = """
def ExecuteInitializeSolutionStep(self):
    if os.path.exists("fail"):
        raise RuntimeError("the licence server is down")
    if os.path.exists("signal"):
        os.kill(os.getpid(), int(pathlib.Path("signal").read_text()))
"""


def with_primal_output(kind="vtk"):
    path, (module, settings) = cases.shell(), PRIMAL_OUTPUTS[kind]
    path.with_name("out").mkdir()
    parameters = {"model_part_name": "structure", **settings}
    with editing(path.with_name("primal_parameters.json")) as primal:
        process = {"python_module": module, "kratos_module": "KratosMultiphysics", "Parameters": parameters}
        primal["output_processes"] = {"output": [process]}
    return path


def put_mine(folder):
    for name in MINE:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(name)
    return {Path(name): name.encode() for name in MINE}


@pytest.mark.parametrize("flags", [(), ("--overwrite",), ("--resume",)])
def test_a_users_files_stay_in_place(flags):
    path = with_primal_output()
    folders = results(path), path.with_name("out")
    mine = [put_mine(folder) for folder in folders][0]
    cases.run(path, 2, *flags)
    first = {name: data for name, data in snapshot(results(path)).items() if name not in mine}
    cases.run(path, 3 if "--resume" in flags else 1, *flags)
    assert all(mine.items() <= snapshot(folder).items() for folder in folders)
    assert len(list(results(path).glob("design_surface_*.vtk"))) == (3 if "--resume" in flags else 1)
    kept = snapshot(path.with_name("Optimization_Results.1"))
    assert (first.items() <= kept.items() and Path("out/structure_0_2.vtk") in kept) if not flags else not kept


def test_a_users_file_with_the_name_of_a_result_is_refused(capfd):
    results(path := cases.shell()).mkdir()
    (results(path) / "report.html").write_text("mine")
    assert command("check", path) == command("run", path, "--overwrite") == 1
    assert "No run wrote" in capfd.readouterr().err and snapshot(results(path)) == {Path("report.html"): b"mine"}


def test_what_a_script_wrote_is_moved_and_never_deleted():
    results(path := cases.shell()).mkdir()
    (results(path) / "optimization_log.csv").write_text("a script's")
    cases.run(path, 1, "--overwrite")
    assert snapshot(path.with_name("Optimization_Results.1")) == {Path("optimization_log.csv"): b"a script's"}


def test_a_folder_of_the_last_release_counts_as_ours():
    stored = Path(shutil.copytree(Path(__file__).with_name("format_1"), Path("stored").absolute()), cases.FILE)
    assert len(cases.run(stored, 1, "--overwrite").iterations) == 1
    assert not stored.with_name("Optimization_Results.1").exists()


@pytest.mark.parametrize("kind", PRIMAL_OUTPUTS)
def test_check_and_resume_keep_the_primal_output(kind):
    path = with_primal_output(kind)
    cases.run(path, 2)
    before, written = snapshot(path.parent), snapshot(path.with_name("out"))
    assert written and command("check", path) == 0 and snapshot(path.parent) == before
    cases.run(path, 3, "--resume")
    assert set(written.values()) <= set(snapshot(path.parent).values())
    cases.run(path, 1, "--overwrite")
    assert not list(results(path).glob("until_iteration_*"))


def test_check_writes_nothing_through_an_absolute_path_or_a_users_process(tmp_path):
    path = with_primal_output("gid")
    with editing(path.with_name("primal_parameters.json")) as primal:
        primal["output_processes"]["output"][0]["Parameters"]["output_name"] = str(tmp_path / "stresses")
    path.with_name("table.txt").write_text("read me")
    cases.add_process(path, "def ExecuteInitialize(self): pathlib.Path('own.log').write_text(open('table.txt').read())")
    path.with_name("own.log").write_text("the last run's")
    before = snapshot(tmp_path)
    assert command("check", path) == 0 and snapshot(tmp_path) == before


@pytest.mark.parametrize("flags", [(), ("--overwrite",), ("--resume",)])
def test_a_first_analysis_that_fails_changes_no_earlier_result(flags, capfd):
    cases.add_process(path := with_primal_output("gid"), ON_CUE)
    cases.run(path, 2)
    path.with_name("fail").touch()
    before = snapshot(path.parent)
    assert command("run", path, *flags) == 1 and "failed_start.log" in capfd.readouterr().err
    after = snapshot(path.parent)
    assert b"licence server" in after.pop(Path("Optimization_Results/failed_start.log")) and after == before


@pytest.mark.parametrize("number", [pytest.param(signal.SIGTERM, marks=pytest.mark.slow), signal.SIGKILL])
def test_a_run_that_is_ended_in_its_first_analysis_costs_nothing_and_blocks_nothing(number):
    cases.add_process(path := with_primal_output(), ON_CUE)
    rows = cases.run(path, 2).iterations
    before = snapshot(path.with_name("out"))
    path.with_name("signal").write_text(str(int(number)))
    with cases.start(path, "--overwrite") as process:
        process.communicate()
    assert process.returncode == (130 if number == signal.SIGTERM else -number)
    path.with_name("signal").unlink()
    assert cases.run(path, 3, "--resume").iterations[:2] == rows
    assert before.items() < snapshot(path.with_name("out")).items()


def test_a_second_run_in_a_live_folder_is_refused(capfd):
    with cases.start(path := cases.shell(), "--max-iterations", 30) as first:
        assert any("1/30" in line for line in first.stdout)
        first.send_signal(signal.SIGSTOP)
        try:
            statuses = [command("run", path, flag) for flag in ("--resume", "--overwrite")] + [command("check", path)]
        finally:
            first.send_signal(signal.SIGCONT)
        first.communicate()
    assert statuses == [1, 1, 0] and capfd.readouterr().err.count("Another run is using") == 2
    assert first.returncode == 0 and len(cases.history(path).iterations) == 30


def test_a_full_disk_truncates_no_result():
    with editing(path := cases.solid()) as settings:
        settings["output"]["design_output_mode"] = "none"
    cases.run(path, 1)
    names = ("final_design.mdpa", "final_design.vtu", "report.html", "checkpoint.npz")
    before = [(results(path) / name).read_bytes() for name in names]
    limit = min(map(len, before)) - 1000
    limited = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))}
    with cases.start(path, "--resume", "--max-iterations", 2, **limited) as process:
        said = process.communicate()[0]
    assert process.returncode == 1 and "free space" in said and "2/2" in said
    assert [(results(path) / name).read_bytes() for name in names] == before
    assert not list(results(path).glob("*.partial"))
