"""Runs that are judged by scikit-fem on meshes that MMG makes with none of our code between.

benchmarks/optimizations takes the same parts to their ends, on finer meshes.
"""

from pathlib import Path

import cases
import mmgpy
import numpy as np
import pytest
import skfem
from cases import editing, results
from kratos_bsfilter.examples import bracket, case_files, connector
from skfem.models.elasticity import lame_parameters, linear_elasticity

pytestmark = pytest.mark.slow
CONNECTOR = "bore_0", {f"bore_{bore}": 10 * connector.AXES[bore] for bore in (1, 2, 3)}
BRACKET = "held", {"pulled": np.array([-2.0, 0, 0])}


def arrays_of(path, names):
    """Points, tetrahedra, triangles, and for each triangle the place of its part in `names` plus 2, or else 1."""
    _model, part = cases.read_mdpa(path)
    ids = np.array([node.Id for node in part.Nodes])
    cells, faces = (
        np.searchsorted(ids, [[node.Id for node in each.GetNodes()] for each in entities]).astype(np.int32)
        for entities in (part.Elements, part.Conditions)
    )
    labels, face_ids = np.ones(len(faces), np.int64), [each.Id for each in part.Conditions]
    for label, name in enumerate(names, 2):
        labels[np.isin(face_ids, [each.Id for each in part.GetSubModelPart(name).Conditions])] = label
    return cases.coordinates(part), cells, faces, labels


def energy_on_a_fresh_mesh(path, held, tractions):
    points, cells, faces, labels = arrays_of(results(path) / "final_design.mdpa", [held, *tractions])
    size = np.median(np.linalg.norm(points[cells[:, 0]] - points[cells[:, 1]], axis=1))
    mesh = mmgpy.MmgMesh3D()
    mesh.set_mesh_size(vertices=len(points), tetrahedra=len(cells), triangles=len(faces))
    mesh.set_vertices(points)
    mesh.set_tetrahedra(cells)
    mesh.set_triangles(faces, labels)
    mesh.set_required_triangles(np.flatnonzero(labels > 1).astype(np.int32))
    mesh.remesh(hsiz=float(size), hausd=float(size) / 15, verbose=-1)
    points, (faces, labels) = mesh.get_vertices(), mesh.get_triangles_with_refs()

    element = skfem.ElementVector(skfem.ElementTetP1())
    basis = skfem.Basis(skfem.MeshTet(points.T.copy(), mesh.get_tetrahedra().T.copy()), element, intorder=1)
    forces = np.zeros(points.shape)
    for label, traction in enumerate(tractions.values(), 3):
        first, second, third = points[faces[labels == label]].swapaxes(0, 1)
        areas = np.linalg.norm(np.cross(second - first, third - first), axis=1) / 2
        np.add.at(forces, faces[labels == label], np.outer(areas / 3, traction)[:, None])
    stiffness = linear_elasticity(*lame_parameters(7e4, 0.33)).assemble(basis)
    fixed = basis.nodal_dofs[:, np.unique(faces[labels == 2])].ravel()
    return forces.ravel() @ skfem.solve(*skfem.condense(stiffness, forces.ravel(), D=fixed)) / 2


def worst_hundredth(points, cells):
    """The mean-ratio quality to the power 3/2, from the edges and the volume."""
    corners = points[cells]
    squares = np.sum((corners[:, :, None] - corners[:, None]) ** 2, axis=(1, 2, 3)) / 12
    return np.quantile(np.linalg.det(corners[:, 1:] - corners[:, :1]) * 2**0.5 / squares**1.5, 0.01)


def prepared(path, projects, remeshing):
    with editing(path) as settings:
        settings["design_variables"]["filter"]["remeshing"] = remeshing
        settings["output"]["design_output_mode"] = "none"
        for response in settings["objectives"] + settings["constraints"]:
            response["project_gradient_on_surface_normals"] = projects
    return path


def with_step(path, size):
    with editing(path) as settings:
        settings["optimization_algorithm"]["line_search"]["step_size"] = size
    return path


def assert_remeshed_soundly(path, history):
    points, cells, *_ = arrays_of(results(path) / "final_design.mdpa", [])
    assert worst_hundredth(points, cells) >= 0.1 and len(cells) <= 2 * history.remeshings[0].cells[0]
    assert all(each.after[0] == pytest.approx(each.before[0], rel=5e-3) for each in history.remeshings if each.after)


def assert_the_connector_holds(path, history):
    """Two meshes as coarse as these differ by 3%, and an exploited one by over 30%."""
    assert history.final.objective < 0.4 * history.iterations[0].objective
    assert energy_on_a_fresh_mesh(path, *CONNECTOR) == pytest.approx(history.final.constraints[0], rel=0.1)
    assert_remeshed_soundly(path, history)


@pytest.mark.parametrize("projects", [True, False])
def test_a_remeshed_design_holds(projects):
    path = with_step(prepared(cases.solid(size=12.0), projects, True), 4.0)
    assert_the_connector_holds(path, cases.run(path, 28))  # The bound acts from about the 20th on.


def test_without_remeshing_the_exploited_mesh_is_found_out():
    history = cases.verified(path := with_step(prepared(cases.solid(size=16.0), False, False), 6.0), 30)
    true = energy_on_a_fresh_mesh(path, *CONNECTOR)
    assert true > 1.2 * history.iterations[-1].constraints[0] and "distorted mesh" in history.mesh_warning
    assert history.verification.values[1] > true  # Linear cells are too stiff, also on a fresh mesh.


def test_quasi_newton_soon_has_a_connector_that_holds():
    path = case_files.use_quasi_newton(cases.solid(size=12.0))
    assert_the_connector_holds(path, cases.run(path, 10))


@pytest.mark.parametrize("is_quasi_newton", [False, True])
def test_a_bracket_with_sharp_edges_keeps_a_sound_mesh(is_quasi_newton):
    path = bracket.write(Path("bracket").absolute(), 10.0)
    path = case_files.use_quasi_newton(path) if is_quasi_newton else with_step(prepared(path, False, True), 4.0)
    history = cases.run(path, 15)
    assert history.final.objective < 0.5 * history.iterations[0].objective
    # Linear cells as coarse as these are a tenth too stiff, and exploited ones a third.
    assert energy_on_a_fresh_mesh(path, *BRACKET) == pytest.approx(history.final.constraints[0], rel=0.22)
    assert_remeshed_soundly(path, history)
