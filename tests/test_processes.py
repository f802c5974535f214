from pathlib import Path

import dense
import KratosMultiphysics as KM
import meshes
import numpy as np
import pytest
from kratos_bsfilter.examples import connector
from KratosMultiphysics.process_factory import KratosProcessFactory
from KratosMultiphysics.StructuralMechanicsApplication.structural_mechanics_analysis import StructuralMechanicsAnalysis
from scenes import shell_scene, solid_scene

from kratos_bsfilter import MeshError, SettingsError
from kratos_bsfilter.host.arrays.model import to_parameters

FLAT, CELLS = meshes.grid("tetrahedron4", 3)
POINTS = meshes.warped(FLAT)
VOLUMES = np.linalg.det(POINTS[CELLS[:, 1:]] - POINTS[CELLS[:, :1]]) / 6


def entry(module, **parameters):
    return {
        "python_module": module,
        "kratos_module": "KratosMultiphysics.BSFilterApplication.processes",
        "Parameters": parameters,
    }


def executed(scene, module, **parameters):
    (process,) = KratosProcessFactory(scene.model).ConstructListOfProcesses(
        to_parameters([entry(module, **parameters)])
    )
    process.ExecuteInitialize()
    return process


def element_values(scene, variable):
    return np.array([element.GetValue(variable) for element in scene.root.Elements])


def test_stiffening_is_a_power_of_the_present_volume():
    scene = solid_scene(FLAT, {"tetrahedron4": CELLS})
    process = executed(scene, "jacobian_stiffening_process", model_part_name="root", stiffening_exponent=2)
    scene.move(POINTS)
    process.ExecuteInitializeSolutionStep()
    assert element_values(scene, KM.SCALE_FACTOR) == pytest.approx(VOLUMES**-2)


def test_beta_scaling_matches_the_assembled_energies():
    scene = solid_scene(POINTS, {"tetrahedron4": CELLS}, FLAT[:, 0] > 0.5)
    process = executed(scene, "beta_scaling_process", model_part_name="root.design", filter_radius=0.7, beta=0.25)
    faces = meshes.boundary({"tetrahedron4": CELLS}, FLAT[:, 0] > 0.5)["triangle3"]
    system, mass, j0 = dense.bulk(POINTS, CELLS, faces, 0.7, beta=0.25)
    assert process.j0 == pytest.approx(j0)
    assert process.surface_energy * 1.25 == pytest.approx(POINTS.ravel() @ (system - mass) @ POINTS.ravel())
    assert process.j0 * process.bulk_energy == pytest.approx(0.25 * process.surface_energy)
    assert element_values(scene, KM.RADIUS) == pytest.approx(np.sqrt(j0 / VOLUMES))


def test_quality_is_the_volume_over_the_cubed_rms_edge():
    scene = solid_scene(POINTS, {"tetrahedron4": CELLS})
    process = executed(scene, "mesh_quality_process", model_part_name="root", variable_name="PRESSURE")
    squares = np.square(POINTS[CELLS][:, :, None] - POINTS[CELLS][:, None]).sum(axis=(1, 2, 3)) / 12
    expected = 6 * np.sqrt(2) * VOLUMES / squares**1.5
    assert element_values(scene, KM.PRESSURE) == pytest.approx(expected)
    assert (process.worst_quality, process.worst_element_id) == (
        pytest.approx(expected.min()),
        2 + 2 * expected.argmin(),
    )


def test_the_processes_run_in_an_analysis_and_show_in_its_vtk():
    connector.write(Path(), 12.0)
    parameters = connector.primal()
    parameters["solver_settings"]["model_import_settings"] = {"input_type": "mdpa", "input_filename": "mesh"}
    parameters["processes"]["list_other_processes"] = [
        entry("jacobian_stiffening_process", model_part_name="structure"),
        entry("beta_scaling_process", model_part_name="structure.design_surface", filter_radius=20),
        entry("mesh_quality_process", model_part_name="structure"),
    ]
    names = ["SCALE_FACTOR", "RADIUS", "AUX_MESH_VAR"]
    vtk = {"model_part_name": "structure", "file_format": "ascii", "element_data_value_variables": names}
    parameters["output_processes"] = {
        "vtk": [{**entry("vtk_output_process", **vtk), "kratos_module": "KratosMultiphysics"}]
    }
    StructuralMechanicsAnalysis(KM.Model(), to_parameters(parameters)).Run()
    words = next(Path("VTK_Output").glob("structure_0_*.vtk")).read_text().split()
    assert all(float(words[words.index(name) + 4]) > 0 for name in names)


def test_mistakes_are_named():
    scene = shell_scene(*meshes.dome())
    with pytest.raises(SettingsError, match='mean "stiffening_exponent"'):
        executed(scene, "jacobian_stiffening_process", model_part_name="root", stiffening_exponant=1)
    with pytest.raises(SettingsError, match="scalar variable"):
        executed(scene, "mesh_quality_process", model_part_name="root", variable_name="VELOCITY")
    with pytest.raises(SettingsError, match='mean "root.design"'):
        executed(scene, "beta_scaling_process", model_part_name="root.desing", filter_radius=1)
    with pytest.raises(MeshError, match="no volume elements"):
        executed(scene, "jacobian_stiffening_process", model_part_name="root")
