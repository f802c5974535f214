"""Limits on the geometry, from the options of `new` to a run's results."""

import json
from pathlib import Path

import cases
import KratosMultiphysics as KM
import numpy as np
import pytest
from cases import command, results
from KratosMultiphysics.ShapeOptimizationApplication import CONTROL_POINT_UPDATE, SHAPE_UPDATE, mapper_factory
from test_new import BEND, BRACKETS, PIN, block, new, settings_of, summary_of
from test_stl_files import binary, box, text

from kratos_bsfilter import cli
from kratos_bsfilter.cases.new.options import prepared, request_of
from kratos_bsfilter.cases.new.regions import Regions
from kratos_bsfilter.cases.new.thickness import default_thickness
from kratos_bsfilter.errors import SettingsError
from kratos_bsfilter.formats import stl
from kratos_bsfilter.formats.meshes import writer_for
from kratos_bsfilter.host.arrays.mesh_needs import read_grouped

FIRST_OPTIONS = {
    "--load": "a 1 2 3",
    "--minimize": "mass",
    **dict.fromkeys(("--support", "--design", "--keep"), "a"),
    **dict.fromkeys(("--bound", "--max-stress", "--max-displacement", "--young", "--poisson"), "0.25"),
    **dict.fromkeys(("--density", "--thickness", "--radius"), "0.25"),
}


def parsed(*words):
    return request_of(cli._parser().parse_args(["new", "a.msh", *(prepared(str(each)) for each in words)]))


def bar():
    """It measures 3 by 1 by 1."""
    return block("hexahedron8", (4, 2, 2))


def saved(name, low, high):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text(box(low, high)))
    return name


def filter_of(path):
    return settings_of(path)["design_variables"]["filter"]


def test_each_abbreviation_of_the_first_options_stays_valid():
    for option, values in FIRST_OPTIONS.items():
        for start in (option[:end] for end in range(3, len(option))):
            if sum(each.startswith(start) for each in FIRST_OPTIONS) == 1:
                assert parsed(start, *values.split()) == parsed(option, *values.split())


def test_the_options_become_keys_and_the_case_is_complete(capfd):
    files = saved("box.stl", -1, 4), saved("a/bolt.stl", 5, 6), saved("b/BOLT.STL", 7, 8)
    spaces = "--inside", files[0], "--outside", files[1], "--outside", files[2]
    lengths = "--min-thickness", 0.2, "--min-gap", 0.1, "--max-growth", 0, "--max-shrinkage", 0.3
    path = new(bar(), *BEND, *spaces, *lengths, "--draw", 0, 0, "-2e0", "--draft-angle", 0, "--keep-edges")
    expected = {"minimum_thickness": 0.2, "minimum_gap": 0.1, "maximum_growth": 0, "maximum_shrinkage": 0.3}
    expected |= {"inside": "box.stl", "outside": ["bolt.stl", "BOLT_2.stl"], "draw_direction": [0, 0, -2]}
    expected |= {"draft_angle": 0, "keep_edges": True}
    assert {key: filter_of(path)[key] for key in expected} == expected
    assert path.with_name("BOLT_2.stl").read_bytes() == Path(files[2]).read_bytes()
    said = capfd.readouterr().out
    assert "--min-thickness 0.2; in the first design the thinnest wall is 1\n" in said and "breaks" not in said
    path.with_name("bolt.stl").write_bytes(binary(box()[1:]))
    assert command("check", path) == 1 and '"outside": "bolt.stl" is not closed' in capfd.readouterr().err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--min-gap", -1), "--min-gap is -1"),
        (("--draft-angle", 2), "--draft-angle is measured from --draw"),
        (("--draw", 0, 0, 0), "such as 0 0 1"),
        (("--inside", "a.step"), '--inside is "a.step"'),
        (("--outside", "a.stl"), "named by --outside, does not exist"),
        (("--min-thickness", 1), "error: --min-thickness"),
    ],
)
def test_an_error_names_the_option(options, words, capfd):
    assert command("new", block("triangle3", 3, arch=0.3), "case", *BEND, "--thickness", 0.1, *options) == 1
    assert words in capfd.readouterr().err and not Path("case").exists()


def test_the_default_thickness_follows_the_radius_and_leaves_room_in_thin_walls(capfd):
    mesh = read_grouped(BRACKETS[0])
    assert default_thickness(mesh, Regions(mesh, parsed(*PIN)), 19) == 3.8
    assert filter_of(new(bar(), *BEND, "--radius", 3))["minimum_thickness"] == 0.5
    assert "--min-thickness 0.5 (default)" in capfd.readouterr().out
    assert filter_of(new(bar(), *BEND, "--min-thickness", 0, folder="off"))["minimum_thickness"] == 0


def test_a_file_moves_with_a_plane_model():
    mesh = read_grouped(Path(name := block("quadrilateral4", (4, 2))))
    mesh.points[:, 2] = 5
    Path(name).write_bytes(b"".join(writer_for(Path(name))(mesh)))
    path = new(name, *BEND[:4], 0, 1, 0, *BEND[-2:], "--inside", saved("a.stl", (-1, -1, 4), (4, 2, 7)))
    assert np.unique(stl.read_closed(path.with_name("a.stl"), "inside")[0][..., 2]).tolist() == [-1, 2]


@pytest.mark.parametrize(
    ("low", "high", "words"),
    [
        ((-1, -1, -1), (2.9, 2, 2), "Kept faces break it, at (3,"),
        (5e3, 9e3, "units"),
    ],
)
def test_a_first_design_that_cannot_be_mended_gets_a_warning(low, high, words, capfd):
    new(bar(), *BEND, "--inside", saved("a.stl", low, high))
    assert words in capfd.readouterr().out


def test_the_results_give_each_limit_also_after_a_resume(capfd):
    path = new(bar(), *BEND, "--bound", 2, "--max-shrinkage", 0.4, "--radius", 1)
    name = saved("a&b.stl", (1.4, 0.4, 0.9), (1.6, 0.6, 2))
    with cases.editing(path) as settings:
        settings["design_variables"]["filter"]["outside"] = f"../{name}"
    assert command("check", path) == 0 and "will work to mend" in capfd.readouterr().out
    history = cases.run(path, 1)
    assert "The final design breaks" in history.warnings[0] and "0.1 into it, at (1.5, 0.5, 1)" in history.warnings[0]
    (results(path) / "summary.json").unlink()
    assert command("report", results(path)) == 0
    summary, page = summary_of(path), (results(path) / "report.html").read_text("utf-8")
    thickness, outside, _ = summary["limits"]
    assert (thickness["worst"], outside["worst"]) == pytest.approx((1, 0.1)) and outside["given"] == f"../{name}"
    assert thickness["met"] and not outside["met"] and not summary["constraints_met"]
    assert "a&amp;b.stl" in page and name not in page and "Constraints not met" in page

    saved(name, 5, 6)
    moved = cases.run(path, 3, "--resume")
    assert "The problem changed" in moved.warnings[0] and name in moved.warnings[0]
    depth = np.minimum(points := cases.final_points(path), (3, 1, 1) - points)
    first = read_grouped(path.with_name("mesh.mdpa")).points
    assert moved.limits[2].worst == pytest.approx(depth[(first[:, 1:] % 1 == 0).any(axis=1)].min(axis=1).max())
    assert cases.run(path, 3, "--resume").limits == moved.limits and moved.limits[2].worst > 0


@pytest.mark.parametrize("is_newer", [False, True])
def test_kratos_algorithms_refuse_what_the_guard_cannot_keep(is_newer, capfd):
    path = cases.shell()
    if is_newer:
        cases.for_optimization_application(path, "helmholtz_surface")

    def checked(**keys):
        with cases.editing(path) as given:
            own = (
                given["controls"][0]["settings"]["filter_settings"] if is_newer else given["design_variables"]["filter"]
            )
            own.update(keys)
        return command("check", path), "".join(capfd.readouterr())

    status, said = checked(keep_edges=True, minimum_gap=0.1)
    assert status == 0 and '"keep_edges" has no effect' in said and '"minimum_gap" 0.1' in said
    status, said = checked(inside="box")
    assert status == 1 and '"inside" cannot be kept' in said and "quasi_newton" in said
    if is_newer:
        with cases.editing(path) as given:
            given["algorithm_settings"]["type"] = "algorithm_quasi_newton"
        assert checked()[0] == 0


def test_a_mapper_on_its_own_refuses_a_limit():
    model = KM.Model()
    part = model.CreateModelPart("structure")
    for variable in (CONTROL_POINT_UPDATE, SHAPE_UPDATE):
        part.AddNodalSolutionStepVariable(variable)
    KM.ModelPartIO(str(cases.shell().with_name("mesh"))).ReadModelPart(part)
    settings = {"filter_function_type": "helmholtz_surface", "filter_radius": 8, "maximum_growth": 1}
    mapper = mapper_factory.CreateMapper(part, part, KM.Parameters(json.dumps(settings)))
    with pytest.raises(SettingsError, match='"maximum_growth" cannot be kept'):
        mapper.Map(CONTROL_POINT_UPDATE, SHAPE_UPDATE)
