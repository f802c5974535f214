"""Against Kratos' structural solver, and against OptimizationApplication's own filter."""

from pathlib import Path

import KratosMultiphysics as KM
import KratosMultiphysics.ShapeOptimizationApplication as KSO
import numpy as np
import pytest
from kratos_bsfilter.examples import bracket, case_files, connector, half_cylinder
from kratos_bsfilter.examples.studies.traces import trace
from kratos_bsfilter.examples.timing import Contender, ImplicitFilter
from KratosMultiphysics.StructuralMechanicsApplication import structural_response_function_factory
from meshes import relative_error
from scenes import BULK, MAPPERS, SURFACE, coordinates, method, problem, values

from kratos_bsfilter import Filter
from kratos_bsfilter.host.arrays import model


def strain_energy_and_gradient(case, mesh):
    case_files.write_case(Path(), mesh, {}, case.primal(), case.materials())
    kratos_model = KM.Model()
    settings = model.to_parameters(case_files.strain_energy()["response_settings"])
    response = structural_response_function_factory.CreateResponseFunction("energy", settings, kratos_model)
    KM.ModelPartIO("mesh").ReadModelPart(kratos_model["structure"])
    for step in ("Initialize", "InitializeSolutionStep", "CalculateValue"):
        getattr(response, step)()
    response.CalculateGradient()
    return response.GetValue(), values(kratos_model["structure"], KM.SHAPE_SENSITIVITY)


@pytest.mark.parametrize("name", MAPPERS)
def test_control_gradients_match_finite_differences_of_the_strain_energy(name, random):
    """The connector's loads depend on the shape only at its bores, which stay."""
    case, radius, step = (connector, 30.0, 0.02) if name == BULK else (half_cylinder, 5.0, 2e-4)
    mesh = case.mesh(case.LARGEST_SIZE if name == BULK else 1.6)
    faces = {"design_faces": mesh.rows_of("design_surface")} if name == BULK else {}
    points, smoothing = mesh.points, Filter(name, mesh.points, mesh.cells, radius, **faces)
    mapped = smoothing.inverse_map(strain_energy_and_gradient(case, mesh)[1])
    control = mapped / np.abs(mapped).max() + 0.1 * random.normal(size=points.shape)
    energies = []
    for sign in (1, -1):
        mesh.points = points + sign * step * smoothing.map(control)
        energies.append(strain_energy_and_gradient(case, mesh)[0])
    # Both sides hold finite differences: ours of the energy, and Kratos' of the elements' matrices.
    assert smoothing.inner(mapped, control) == pytest.approx((energies[0] - energies[1]) / (2 * step), rel=1e-4)


def test_the_surface_mapper_agrees_with_implicit_filter():
    """That filter integrates its mass matrix with one point, so the two meet only as the mesh gets fine."""
    mesh = half_cylinder.mesh(0.25)
    mesh.write(Path("mesh.mdpa"))
    settings = {"filter_function_type": SURFACE, "filter_radius": 3.0}
    ours, peer = Contender(Path("mesh.mdpa"), settings), ImplicitFilter(Path("mesh.mdpa"), settings)
    field = np.sin(mesh.points / 2)
    ours.set_up()
    peer.set_up()
    model.write_field(ours.root, KSO.DF1DX, field)
    for call, oracle in (
        (ours.mapper.Map, peer.filter.ForwardFilterField),
        (ours.mapper.InverseMap, peer.filter.BackwardFilterIntegratedField),
    ):
        call(KSO.DF1DX, KSO.SHAPE_UPDATE)
        assert (
            relative_error(values(ours.root, KSO.SHAPE_UPDATE), oracle(model.tensor(peer.root.Nodes, field)).data)
            < 1e-3
        )
    assert np.array_equal(coordinates(ours.root), mesh.points)


def test_the_guard_keeps_the_corners_of_hexahedra_open():
    solid, runs = bracket.mesh(10.0, hexahedral=True), {}
    for guard in (False, True):
        settings = problem(BULK, 20.0, method("steepest_descent", 60, 1.5), mesh_guard=guard)
        settings["objectives"] = [case_files.mass()]
        runs[guard] = trace(solid, settings, {}, connector.materials())
    assert runs[False].inverted and not runs[True].inverted
    # About 0.3, but a whole step more or less before the inversion changes it.
    assert runs[True].values["mass"][-1] < 0.4 * runs[False].values["mass"][-1]
