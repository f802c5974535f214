"""All that an .mdpa means carries over to a fresh mesh. Kratos reads the results, and closed forms judge them."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import KratosMultiphysics as KM
import meshes
import numpy as np
import pytest
from kratos_bsfilter.examples.mdpa import CaseMesh, Part
from scenes import coordinates

from kratos_bsfilter import MeshError
from kratos_bsfilter.host.arrays.mesh_needs import remesher_for
from kratos_bsfilter.host.seams.inputs import Inputs
from kratos_bsfilter.meshing.remesh import mmg, worker
from kratos_bsfilter.meshing.remesh.remesher import Stage


def remeshed(mesh, move, edit=lambda text: text, size=None, dim=3, rounds_edges=False, **settings):
    """Kratos' models of the moved mesh and of the fresh one."""
    mesh.write(path := Path("mesh.mdpa"))
    path.write_text(edit(path.read_text()))
    block = {"model_part_name": "structure", "domain_size": dim, "design_surface_sub_model_part_name": "design"}
    inputs = Inputs.of({**block, "model_import_settings": {"input_filename": "mesh"}, **settings})
    (source,) = inputs.meshes_of("structure")
    points = move(source.points)
    remesher = remesher_for(inputs, "structure", size)
    remesher.needs = replace(remesher.needs, rounds_edges=rounds_edges)
    fresh = remesher(Stage(source, source.points), points)
    found = SimpleNamespace(remesher=remesher, fresh=fresh, points=points, models=[])
    for name, data in (("old", source.with_points(source.node_ids, points)), ("new", fresh.stage.source.data)):
        Path(f"{name}.mdpa").write_bytes(data)
        found.models.append(KM.Model())
        part = found.models[-1].CreateModelPart("structure")
        for variable in (KM.DISPLACEMENT, KM.TEMPERATURE):
            part.AddNodalSolutionStepVariable(variable)
        KM.ModelPartIO(name).ReadModelPart(part)
        setattr(found, name, part)
    return found


def size_of(entities):
    return sum(each.GetGeometry().DomainSize() for each in entities)


def corners_of(entities):
    return {each.Id: [(node.Id, node.X, node.Y, node.Z) for node in each.GetNodes()] for each in entities}


def squeezed(points):
    """Leaves the plane x = 0 alone, and keeps planes of constant x and the plane y = 0 flat."""
    return points * np.column_stack([2.5 + 0 * points[:, 0], 1 - 0.3 * points[:, 0], 1 - 0.4 * points[:, 0]])


def block(kind="tetrahedron4", counts=6):
    points, cells = meshes.grid(kind, counts)
    (faces,) = meshes.boundary({kind: cells}).values()
    mesh = CaseMesh(points, f"SmallDisplacementElement3D{cells.shape[1]}N", cells)
    wall, end, side = ((points[faces, axis] == at).all(axis=1) for axis, at in ((0, 0), (0, 1), (1, 0)))
    condition = f"SurfaceLoadCondition3D{faces.shape[1]}N"
    mesh.add_conditions("design", condition, faces[~wall & ~end & ~side])
    mesh.add_conditions("wall", condition, faces[wall])
    mesh.add_conditions("end", condition, faces[end])
    mesh.add_nodes("side", points[:, 1] == 0)
    return mesh


@pytest.mark.parametrize(("kind", "counts"), [("tetrahedron4", 8), ("tetrahedron10", 4)])
def test_a_solid_keeps_its_parts_faces_and_named_entities(kind, counts):
    mesh = block(kind, counts)
    is_far = mesh.points[mesh.cells, 0].min(axis=1) >= 0.5
    mesh.parts["far"] = Part(np.unique(mesh.cells[is_far]), elements=np.flatnonzero(is_far))
    inner, last = np.linalg.norm(mesh.points - 0.25, axis=1).argmin(), len(mesh.points) - 2
    mesh.add_conditions("pull", "PointLoadCondition3D1N", np.array([[inner], [last]]))
    traced = int(np.flatnonzero(~is_far)[-20]) + 1
    made = remeshed(mesh, squeezed, response={"traced_element_id": traced})
    old, new = made.old, made.new

    # The integrals of 2.5 (1 − 0.3 x)(1 − 0.4 x) over x, but for the old mesh's own error.
    assert size_of(new.Elements) == pytest.approx(2.5 * 0.69, rel=2e-3)
    assert size_of(new.GetSubModelPart("far").Elements) == pytest.approx(2.5 * 0.2725, rel=4e-3)
    assert np.allclose(coordinates(new.GetSubModelPart("far"))[:, 0].min(), 1.25) and np.allclose(
        coordinates(new.GetSubModelPart("end"))[:, 0], 2.5
    )
    assert size_of(new.GetSubModelPart("end").Conditions) == pytest.approx(0.7 * 0.6, rel=5e-3)
    assert corners_of(new.GetSubModelPart("wall").Conditions) == corners_of(old.GetSubModelPart("wall").Conditions)
    assert corners_of(new.GetSubModelPart("pull").Conditions) == corners_of(old.GetSubModelPart("pull").Conditions)
    assert corners_of([new.GetElement(traced)]) == corners_of([old.GetElement(traced)])
    on_side = {node.Id for node in new.Nodes if abs(node.Y) < 1e-9}
    assert {node.Id for node in new.GetSubModelPart("side").Nodes} == on_side and len(
        new.GetSubModelPart("structure").Nodes
    ) == len(new.Nodes)
    assert all(
        np.abs(coordinates(new) - each).sum(axis=1).min() < 0.01 for each in made.points[(mesh.points % 1 == 0).all(1)]
    )
    for condition in new.Conditions:  # The loads' faces still look outwards.
        if len(geometry := condition.GetGeometry()) > 1:
            assert np.dot(geometry.UnitNormal(), np.array(geometry.Center()) - (1.25, 0.4, 0.35)) > 0
    assert 0.7 < len(new.Elements) / len(old.Elements) < 2 and made.fresh.grade.median > 0.6
    # Where the new nodes were at first.
    assert squeezed(made.fresh.stage.reference) == pytest.approx(made.fresh.stage.source.points, abs=0.02)


def test_properties_data_blocks_and_constraints_carry_over():
    mesh = block()
    is_far = mesh.points[mesh.cells, 0].min(axis=1) >= 0.5
    end = np.flatnonzero(mesh.points[:, 0] == 1) + 1

    def edit(text):
        head, rest = text.split("SmallDisplacementElement3D4N\n")
        rows = rest.split("\n")
        for index in np.flatnonzero(is_far):
            rows[index] = rows[index].replace(" 0 ", " 7 ", 1)
        blocks = {
            "NodalData DISPLACEMENT_X": [f"{node} 1 0.25" for node in end],
            "NodalData TEMPERATURE": [
                f"{node} 0 {x + y / 7 + z / 50}" for node, (x, y, z) in enumerate(mesh.points, 1)
            ],
            "ConditionalData SURFACE_LOAD": [f"{i + 1} [3] (0.0, 0.0, -2.0)" for i in mesh.parts["end"].conditions],
            "Constraints LinearMasterSlaveConstraint DISPLACEMENT_Y DISPLACEMENT_Y": ["1 0.0 [1.0] 200 201"],
        }
        data = "".join(
            f"Begin {name}\n" + "\n".join(body) + f"\nEnd {name.split()[0]}\n" for name, body in blocks.items()
        )
        steel = "Begin Properties 7\nDENSITY 7850.0 // steel\nEnd Properties\n"
        return steel + head + "SmallDisplacementElement3D4N\n" + "\n".join(rows) + data

    made = remeshed(mesh, squeezed, edit)
    new, load = made.new, KM.KratosGlobals.GetVariable("SURFACE_LOAD")
    assert all((each.Properties.Id == 7) == (each.GetGeometry().Center().X > 1.25) for each in new.Elements)
    assert new.GetProperties(7)[KM.DENSITY] == 7850 and len(new.MasterSlaveConstraints) == 1
    assert [new.Nodes[i].X for i in (200, 201)] == list(made.points[[199, 200], 0])
    assert all(node.IsFixed(KM.DISPLACEMENT_X) == np.isclose(node.X, 2.5) for node in new.Nodes)
    assert {node.GetSolutionStepValue(KM.DISPLACEMENT_X) for node in new.GetSubModelPart("end").Nodes} == {0.25}
    assert [node.GetSolutionStepValue(KM.TEMPERATURE) for node in new.Nodes] == pytest.approx(
        made.fresh.stage.reference @ (1, 1 / 7, 1 / 50),
        abs=0.12,  # half an element
    )
    force = sum(each.GetValue(load)[2] * each.GetGeometry().DomainSize() for each in new.Conditions)
    assert force == pytest.approx(-2 * 0.7 * 0.6, rel=5e-3)


def test_a_part_over_whose_nodes_a_response_sums_keeps_exactly_those():
    made = remeshed(block(), squeezed, response={"response_part_name": "end"})
    assert np.array_equal(coordinates(made.new.GetSubModelPart("end")), coordinates(made.old.GetSubModelPart("end")))


def sheet(element, counts=16):
    points, cells = meshes.grid("triangle3", counts)
    return CaseMesh(points, element, cells), meshes.boundary({"triangle3": cells})["line2"]


@pytest.mark.parametrize("is_clockwise", [False, True])
def test_a_plane_keeps_its_area_its_loaded_line_and_its_turn(is_clockwise):
    mesh, lines = sheet("SmallDisplacementElement2D3N")
    mesh.cells = mesh.cells[:, ::-1] if is_clockwise else mesh.cells
    x, y, _ = mesh.points.T
    is_loaded = ((y == 0) & (x >= 0.5))[lines].all(axis=1)
    mesh.add_conditions("load", "LineLoadCondition2D2N", lines[is_loaded])
    mesh.add_nodes("design", y == 1)
    mesh.add_nodes("wall", x == 0)
    made = remeshed(mesh, lambda p: p * np.column_stack([3 + 0 * x, 1 + 0.3 * np.sin(3 * x), x]), dim=2)
    new = made.new
    assert size_of(new.Elements) == pytest.approx(size_of(made.old.Elements), rel=1e-5)
    assert {each.GetGeometry().Area() < 0 for each in new.Elements} == {is_clockwise}
    assert (
        size_of(new.GetSubModelPart("load").Conditions) == pytest.approx(1.5, rel=1e-9)
        and len(new.GetSubModelPart("load").Conditions) > 8
    )
    assert np.array_equal(coordinates(new.GetSubModelPart("wall")), coordinates(made.old.GetSubModelPart("wall")))
    top = coordinates(new.GetSubModelPart("design"))
    assert len(top) > 17 and top[:, 1] == pytest.approx(1 + 0.3 * np.sin(top[:, 0]), abs=2e-3)


def test_a_shell_keeps_a_blunt_fold_its_front_and_its_supports():
    mesh, _ = sheet("ShellThinElement3D3N")
    x, y, _ = mesh.points.T
    mesh.points[:, 2] = 0.2 * np.abs(y - 0.5)  # folded by 23°
    mesh.add_conditions("design", "SurfaceCondition3D3N", mesh.cells[:, ::-1])
    mesh.add_nodes("corner", (x == 0) | (y == 0))
    new = remeshed(mesh, lambda p: p * (3, 1, 1)).new
    points = coordinates(new)
    assert points[:, 2] == pytest.approx(0.2 * np.abs(points[:, 1] - 0.5), abs=1e-9)
    assert size_of(new.Elements) == pytest.approx(3 * 1.04**0.5, rel=1e-9) and len(new.Conditions) == len(new.Elements)
    assert all(each.GetGeometry().UnitNormal()[2] > 0.9 for each in new.Elements)
    assert all(each.GetGeometry().UnitNormal()[2] < -0.9 for each in new.Conditions)
    assert {node.Id for node in new.GetSubModelPart("corner").Nodes} == {
        node.Id for node in new.Nodes if min(node.X, node.Y) < 1e-9
    }


def edge_lengths(part, where):
    sides = [np.array([[node.X, node.Y, node.Z] for node in each.GetNodes()][:2]) for each in part.Elements]
    return np.median([np.linalg.norm(ends[0] - ends[1]) for ends in sides if where(ends.mean(axis=0))])


@pytest.mark.parametrize("scale", [1.0, 1e-4])
def test_the_users_grading_stays_and_a_size_can_be_asked_for(scale):
    mesh, _ = sheet("SmallDisplacementElement2D3N", 24)
    radius, angle = np.exp(1.5 * mesh.points[:, 0]), 1.5 * mesh.points[:, 1]  # regular cells that grow outwards
    mesh.points = scale * np.column_stack([radius * np.cos(angle), radius * np.sin(angle), 0 * radius])

    def sizes(size):
        new = remeshed(mesh, lambda p: p * (2, 0.5, 1), size=size, dim=2).new
        rings = (lambda p, r=r: abs(np.hypot(p[0] / 2, 2 * p[1]) / scale / r - 1) < 0.1 for r in (1.4, 3.5))
        return np.array([edge_lengths(new, ring) for ring in rings]), edge_lengths(new, any)

    (inner, outer), usual = sizes(None)
    assert outer / inner == pytest.approx(3.5 / 1.4, rel=0.15)
    assert sizes(usual / 2)[1] == pytest.approx(usual / 2, rel=0.2)


def test_a_later_remeshing_calls_the_mesher_once(monkeypatch):
    made, calls, remesh = remeshed(block(counts=8), squeezed), [], mmg.run_mmg
    monkeypatch.setattr(mmg, "run_mmg", lambda *arguments: calls.append(1) or remesh(*arguments))
    stage = made.fresh.stage
    fresh = made.remesher(stage, stage.source.points * (0.8, 1, 1))
    assert len(calls) == 1 and 0.7 < fresh.cell_count / len(made.old.Elements) < 2


@pytest.mark.parametrize("is_the_same_shape", [True, False])
def test_a_mesher_that_was_started_early_gives_the_mesh_that_is_asked_for(is_the_same_shape, monkeypatch):
    made, sent, send = remeshed(block(counts=4), squeezed), [], worker._Worker.send
    stage, points = made.fresh.stage, made.fresh.stage.source.points * (0.8, 1, 1)
    monkeypatch.setattr(worker._Worker, "send", lambda *arguments: sent.append(1) or send(*arguments))
    expected, usual = made.remesher(stage, points).stage.source.data, len(sent)
    made.remesher.start(stage, points if is_the_same_shape else 1.1 * points)
    assert len(sent) == usual + 1
    assert made.remesher(stage, points).stage.source.data == expected
    assert len(sent) == 2 * usual + (not is_the_same_shape)


def test_a_cancelled_start_leaves_no_folder(monkeypatch):
    made, scratch = remeshed(block(counts=4), squeezed), Path("scratch").absolute()
    scratch.mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    assert made.remesher.start(made.fresh.stage, made.fresh.stage.source.points) and any(scratch.iterdir())
    worker.cancel_mmg()
    assert not any(scratch.iterdir())


@pytest.mark.slow
def test_the_mesher_has_room_for_a_thousand_times_the_cells():
    made = remeshed(block(counts=2), lambda points: 1.01 * points, size=0.045)
    assert made.fresh.cell_count > 1000 * len(made.old.Elements)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("rounds_edges", [False, True])
def test_a_free_edge_can_count_as_smooth_while_the_others_stay_sharp(dim, rounds_edges):
    """The design faces x = 1 and y = 1 meet at a right angle. A smooth surface through their nodes leaves them."""
    kind = "triangle3" if dim == 2 else "tetrahedron4"
    points, cells = meshes.grid(kind, 6)
    mesh = CaseMesh(points, f"SmallDisplacementElement{dim}D{dim + 1}N", cells)
    mesh.add_nodes("design", points[:, :2].max(axis=1) == 1)
    new = (
        remeshed(
            mesh, lambda p: 2 * p, size=0.1 if dim == 2 else 0.25, dim=dim, rounds_edges=rounds_edges
        ).fresh.stage.source.points
        / 2
    )
    assert (new[:, :2].max() > 1.003) == rounds_edges
    assert new.min() > -1e-9 and new[:, 2].max() < 1 + 1e-9
    for corner in points[(points % 1 == 0).all(axis=1) & (points[:, :2].min(axis=1) == 0)]:
        assert np.abs(new - corner).max(axis=1).min() < 1e-9


@pytest.mark.parametrize("kind", ["hexahedron8", "prism6", "quadrilateral4", "triangle6"])
def test_other_cells_are_refused_with_the_reason(kind):
    points, cells = meshes.grid(kind, 2)
    name = f"{'Element' if 'hedron' in kind or 'prism' in kind else 'SurfaceElement'}3D{cells.shape[1]}N"
    with pytest.raises(MeshError, match=f"has {kind} cells"):
        remeshed(CaseMesh(points, name, cells), squeezed)


def test_boundary_layers_and_values_from_a_file_are_refused():
    flat = block()
    flat.points[:, 2] *= 1e-3
    with pytest.raises(MeshError, match="very flat cells"):
        remeshed(flat, squeezed)
    with pytest.raises(MeshError, match="fits only the first mesh"):
        remeshed(block(), squeezed, load={"python_module": "assign_scalar_input_process"})


def test_a_mesher_that_hangs_is_ended_and_the_next_one_works(monkeypatch):
    (program := Path("worker.py").absolute()).write_text("import time; time.sleep(600)")
    with monkeypatch.context() as patch, pytest.raises(MeshError, match="did not end"):
        patch.setattr(worker, "PROGRAM", program)
        patch.setattr(mmg, "_SECONDS", 0)
        patch.setattr(mmg, "_SECONDS_PER_CELL", 1e-3)
        remeshed(block(counts=2), squeezed)
    remeshed(block(counts=2), squeezed)


@pytest.mark.parametrize(
    ("program", "words"), [("import os; os.abort()", "it crashed"), ("print(1); 1 / 0", "division")]
)
def test_a_crash_of_the_mesher_is_an_error_of_ours(program, words, monkeypatch):
    (file := Path("worker.py").absolute()).write_text(program)
    monkeypatch.setattr(worker, "PROGRAM", file)
    with pytest.raises(MeshError, match=words):
        remeshed(block(counts=2), squeezed)
