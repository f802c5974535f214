import json
import os
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import cases
import KratosMultiphysics as KM
import numpy as np
import pytest
from cases import command, editing, results, snapshot
from kratos_bsfilter.examples import connector, half_cylinder
from KratosMultiphysics.StructuralMechanicsApplication.structural_mechanics_analysis import StructuralMechanicsAnalysis
from scenes import coordinates

from kratos_bsfilter.formats import mdpa
from kratos_bsfilter.host.adapter import Body
from kratos_bsfilter.host.arrays.mesh_watch import MeshWatch
from kratos_bsfilter.host.arrays.model import to_parameters
from kratos_bsfilter.results.design import Designs, write


@pytest.mark.parametrize(
    ("name", "size"), [("half_cylinder", 0.8), pytest.param("connector", 12, marks=pytest.mark.slow)]
)
def test_an_example_runs_with_a_quiet_terminal_and_a_full_log(name, size):
    """scripts/check_install.sh runs them at their default sizes."""
    assert command("example", name, "case", "--element-size", size) == 0
    arguments = [sys.executable, "-m", "kratos_bsfilter", "run", f"case/{cases.FILE}", "--max-iterations", "2"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert all(word in done.stdout for word in ("time left", "2/2", "strain_energy", "mass", "report.html"))
    assert "ShapeOpt" not in done.stdout and "Deregistering" not in done.stdout and not done.stderr
    assert "Starting optimization iteration" in Path("case/Optimization_Results/kratos.log").read_text()
    first, second = cases.history(Path("case", cases.FILE)).iterations
    assert second.objective < 0.97 * first.objective


def test_an_example_has_the_same_values_with_kratos_responses():
    found = []
    for kind in ("bsfilter", "kratos"):
        assert command("example", "half_cylinder", kind, "--element-size", 2.5, "--responses", kind) == 0
        assert ("bsfilter_mass" in (path := Path(kind, cases.FILE).absolute()).read_text()) == (kind == "bsfilter")
        found.append(cases.run(path, 2).iterations[-1].values)
    assert found[0] == pytest.approx(found[1], rel=1e-3)


def test_the_generators_give_the_stated_geometry():
    assert len(half_cylinder.mesh(half_cylinder.PAPER_SIZE).cells) == pytest.approx(73_000, rel=0.01)
    solid = connector.mesh(5.0)
    volumes = np.linalg.det(solid.points[solid.cells[:, 1:]] - solid.points[solid.cells[:, :1]]) / 6
    assert volumes.min() > 0 and volumes.sum() == pytest.approx(
        4 / 3 * np.pi * 50**3 - 4 * np.pi * 49 * 31.75, rel=0.01
    )
    assert np.linalg.norm(solid.points[solid.rows_of("design_surface")], axis=2) == pytest.approx(50)


def test_an_example_overwrites_nothing(capfd):
    Path("taken").mkdir()
    Path("taken/mesh.mdpa").write_text("mine")
    assert command("example", "connector", "taken") == 1
    assert snapshot(Path("taken")) == {Path("mesh.mdpa"): b"mine"} and "overwrites nothing" in capfd.readouterr().err


def test_check_shows_what_the_filter_will_use_and_writes_nothing(capfd):
    path = cases.solid(size=12.0)
    before = snapshot(path.parent)
    assert command("check", path) == 0
    output = capfd.readouterr().out
    rows = {line[:20].strip(): line[20:].partition(", ")[0] for line in output.splitlines()}
    assert rows.keys() >= {"design faces", "element size a", "p/a", "beta β", "J₀", "worst element", "expected memory"}
    assert (rows["support radius R"], rows["Helmholtz length r"]) == ("20", f"{20 / 12**0.5:.4g}")
    assert int(rows["fixed nodes"]) == len(cases.connector_mesh(12.0).parts["bores"].nodes)
    assert "warning" not in output and snapshot(path.parent) == before and not results(path).exists()


@pytest.mark.parametrize(
    ("radius", "step", "words"),
    [(1, 0.1, "below the element size"), (50, 0.1, "beyond the part's size"), (8, 4, "is large for")],
)
def test_check_warns(radius, step, words, capfd):
    with editing(path := cases.shell()) as settings:
        settings["design_variables"]["filter"]["filter_radius"] = radius
        settings["optimization_algorithm"]["line_search"]["step_size"] = step
    assert command("check", path) == 0
    (warning,) = [line for line in capfd.readouterr().out.splitlines() if line.startswith("warning")]
    assert words in warning


FILTER = "design_variables/filter"


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        (f"{FILTER}/filter_function_type", "helmholtz_surfce", 'mean "helmholtz_surface"'),
        (f"{FILTER}/filter_function_type", "helmholtz_bulk_surface", 'use "helmholtz_surface"'),
        (f"{FILTER}/filter_radus", 1, 'mean "filter_radius"'),
        (f"{FILTER}/filter_radius", None, '"filter_radius" is missing'),
        (f"{FILTER}/fixed_regions/0/sub_model_part_name", "edge", 'mean "edges"'),
        (f"{FILTER}/fixed_regions/0/sub_model_part_name", "design_surface", "All nodes are fixed"),
        ("model_settings/design_surface_sub_model_part_name", "design", 'mean "design_surface"'),
        ("model_settings/model_import_settings/input_filename", "mseh", 'mean "mesh.mdpa"'),
        (
            "model_settings/damping",
            {"apply_damping": True, "damping_regions": [{"sub_model_part_name": "edgs"}]},
            'mean "edges"',
        ),
        ("model_settings/domain_size", "3", '"domain_size" has the wrong type'),
        ("optimization_algorithm/name", "gradient_projecton", 'mean "gradient_projection"'),
        ("optimization_algorithm/max_iteratons", 3, 'mean "max_iterations"'),
        ("optimization_algorithm/line_search/step_size", -1, "step_size"),
        ("optimization_algorithm/line_search/line_search_type", "manual_steping", 'mean "manual_stepping"'),
        ("objectives/0/analyzer", "external", "your own script"),
        ("objectives/0/response_settings/primal_settings", "primal.json", '"primal_settings", does not exist'),
        ("constraints", [], "at least one constraint"),
        ("constraints", {}, '"constraints" is {}, but must be a list'),
        ("output/nodal_results", ["SHAPE_CHANG"], 'mean "SHAPE_CHANGE"'),
        ("output/output_directory", ".", "holds the input"),
        ("output/output_directory", "../shell/", "holds the input"),
        ("output/output_directory", "..", "holds the input"),
        ("output/output_directory", "mesh.mdpa", "is a file"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(key, value, words, capfd):
    with editing(path := cases.shell()) as block:
        *parents, last = key.split("/")
        for parent in parents:
            block = block[int(parent) if parent.isdigit() else parent]
        block[last] = value
    before = snapshot(path.parent)
    assert command("run", path) == 1
    error = capfd.readouterr().err
    assert cases.FILE in error or "results folder" in error or "mesh.mdpa" in error
    assert words in error and error.startswith("error: ") and error.count("\n") == 1 and len(error) < 400
    assert snapshot(path.parent) == before


@pytest.mark.parametrize(
    ("file", "change", "words"),
    [
        (cases.FILE, lambda data: data.replace(b'"type"', b'"type" 1', 1), "not valid JSON at line 14"),
        (cases.FILE, lambda data: b"", "not valid JSON at line 1"),
        (cases.FILE, lambda data: data.replace(b"minimization", b"caf\xe9"), "not UTF-8"),
        (cases.FILE, lambda data: b'{"@include_json": "optimization_parameters.json"}', "includes itself"),
        (cases.FILE, lambda data: b'{"problem_data": {}, "processes": {}}', "Name the optimization file"),
        (
            "primal_parameters.json",
            lambda data: data.replace(b"structure.load", b"structure.laod"),
            'mean "structure.load"',
        ),
        ("mesh.mdpa", lambda data: data[:1000], "truncated"),
        ("mesh.mdpa", lambda data: data.replace(b".", b","), "comma"),
        (cases.FILE, lambda data: b'{"a":' + b"[" * 10**5 + b"]" * 10**5 + b"}", "100"),
    ],
)
def test_a_file_that_cannot_be_read_is_named(file, change, words, capfd):
    path = cases.shell()
    path.with_name(file).write_bytes(change(path.with_name(file).read_bytes()))
    assert command("check", path) == 1
    error = capfd.readouterr().err
    assert words in error and file in error


def test_files_as_people_save_them_give_the_same_result():
    clean = cases.shell()
    source = clean.read_text().replace('"filter_radius": 12.5', '"filter_radius": 12.0')
    clean.write_text(source)
    included = json.loads(source)
    clean.with_name("part.json").write_text(json.dumps(included["optimization_settings"]["design_variables"]), "utf-16")
    included["optimization_settings"]["design_variables"] = {"@include_json": "part.json"}
    variants = {
        "mark": source.encode("utf-8-sig"),
        "wide": source.replace("\n", "\r\n").encode("utf-16"),
        "comments": ('// a "quote\n/* and\nmore */' + source.replace(",\n", ", // größer, http://x\n")).encode(),
        "integers": source.replace("12.0", "12").encode(),
        "mein Entwurf é (2)": json.dumps(included).encode(),
    }
    paths = [cases.copy(clean, folder) for folder in variants]
    cases.run(clean, 2)
    for path, data in zip(paths, variants.values(), strict=True):
        path.write_bytes(data)
        for other in ("mesh.mdpa", "materials.json", "primal_parameters.json"):
            encoding = {"mark": "utf-8-sig", "wide": "utf-16"}.get(path.parent.name, "utf-8")
            path.with_name(other).write_bytes(path.with_name(other).read_text().replace("\n", "\r\n").encode(encoding))
        cases.run(Path(os.path.relpath(path)), 2)
        assert cases.final_points(path) == pytest.approx(cases.final_points(clean), abs=1e-7)


@pytest.mark.slow
def test_a_tenfold_step_still_gives_a_design_that_kratos_can_solve():
    with editing(path := cases.solid(size=12.0)) as settings:
        settings["optimization_algorithm"]["line_search"]["step_size"] *= 10
    rows = cases.run(path, 12).iterations
    assert min(row.step_share for row in rows) < 1 and min(row.quality for row in rows) > 0

    (_, start), (_, final) = _models = [
        cases.read_mdpa(each) for each in (path.with_name("mesh.mdpa"), results(path) / "final_design.mdpa")
    ]
    sizes = [
        {part.Name: (len(part.Nodes), len(part.Elements), len(part.Conditions)) for part in each.SubModelParts}
        for each in (start, final)
    ]
    assert sizes[0] == sizes[1]
    assert 2.7e-6 * sum(element.GetGeometry().Volume() for element in final.Elements) == pytest.approx(
        rows[-1].objective, rel=1e-12
    )
    assert np.abs(coordinates(final) - coordinates(start)).max() > 10
    piece = ElementTree.parse(results(path) / "final_design.vtu").find(".//Piece")
    assert (
        int(piece.get("NumberOfCells")) == len(final.Elements) and piece.find(".//*[@Name='SHAPE_CHANGE']") is not None
    )

    os.chdir(path.parent)
    primal, model = connector.primal(), KM.Model()
    primal["solver_settings"]["model_import_settings"] = {
        "input_type": "mdpa",
        "input_filename": "Optimization_Results/final_design",
    }
    StructuralMechanicsAnalysis(model, to_parameters(primal)).Run()
    energies = [
        element.CalculateOnIntegrationPoints(KM.STRAIN_ENERGY, model["structure"].ProcessInfo)[0]
        for element in model["structure"].Elements
    ]
    volumes = [element.GetGeometry().Volume() for element in final.Elements]
    assert np.dot(energies, volumes) == pytest.approx(rows[-1].constraints[0], rel=1e-4)


def test_the_command_also_runs_vertex_morphing():
    with editing(path := cases.shell()) as settings:
        settings["design_variables"]["filter"] = {"filter_function_type": "linear", "filter_radius": 8}
    first, second = cases.run(path, 2).iterations
    assert second.objective < first.objective and (results(path) / "report.html").is_file()


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.words = [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.words.append((self.lasttag, data))


def test_the_report_is_one_offline_file_in_which_names_stay_text(capfd):
    name = '</script><img src=x onerror="alert(1)"> & $plots'
    with editing(path := cases.shell("<b>case")) as settings:
        settings["constraints"][0]["identifier"] = name
    cases.run(path, 2)
    report = results(path) / "report.html"
    written = report.read_bytes()
    report.unlink()
    assert command("report", results(path)) == 0 and report.read_bytes() == written

    page = Page(report)
    assert ("h2", f"Constraint: {name}") in page.words and not {"img", "b"} & {tag for tag, _ in page.tags}
    assert not any("src" in attributes or attributes.get("href", "data:")[:5] != "data:" for _, attributes in page.tags)
    assert {attributes.get("id") for _, attributes in page.tags} >= {
        "shapes",
        "objective",
        "constraint-0",
        "quality",
        "time",
    }
    resolved = json.loads(next(data for tag, data in page.words if tag == "pre"))
    assert resolved["design_variables"]["filter"]["mass_scaling"] is True
    assert resolved["optimization_algorithm"]["max_iterations"] == 2
    assert command("report", path.parent) == 1 and "holds no record.npz" in capfd.readouterr().err


def no_roles(root):
    return np.zeros((3, root.NumberOfNodes()), bool)


def test_a_remeshed_design_is_written_from_the_model():
    path = cases.shell()
    _model, part = cases.read_mdpa(path.with_name("mesh.mdpa"))
    designs, element = (
        Designs(Body(part, MeshWatch(part), ""), mdpa.read(path.with_name("mesh.mdpa")), no_roles),
        part.GetElement(1),
    )
    corners, centre = [node.Id for node in element.GetNodes()], element.GetGeometry().Center()
    part.CreateNewNode(999, *centre)
    part.RemoveElementFromAllLevels(1)
    for side in range(3):
        part.CreateNewElement(
            "ShellThinElement3D3N", 1000 + side, [corners[side - 1], corners[side], 999], part.GetProperties(0)
        )
    designs.accept(None)
    write(path.with_name("final_design"), designs.last.files)
    _other, written = cases.read_mdpa(path.with_name("final_design.mdpa"))
    assert np.array_equal(coordinates(written), coordinates(part))
    assert len(written.Elements) == len(part.Elements) and written.HasSubModelPart("edges")


@pytest.mark.parametrize(("algorithm", "order"), [("gradient_projection", 1), ("quasi_newton", 2)])
def test_the_connector_is_analysed_with_quadratic_cells_for_quasi_newton(algorithm, order):
    assert command("example", "connector", "case", "--element-size", 12, "--algorithm", algorithm) == 0
    assert Path("case", cases.FILE).read_text().count(f'"element_order": {order}') == 2
