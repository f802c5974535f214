"""A quarter of a steel duct: a square passage in a round casing, which presses on it. Millimetres and newtons."""

from pathlib import Path

import numpy as np

from . import case_files as files
from .mdpa import CaseMesh
from .meshing import skin_faces, tetrahedra_of_cube

CASING_RADIUS, HALF_WIDTH, LENGTH, PRESSURE = 50.0, 24.0, 20.0, 10.0
YOUNG_MODULUS, POISSON_RATIO = 2.1e5, 0.3
QUICK_SIZE, PAPER_SIZE, LARGEST_SIZE = 3.0, 1.0, 8.0
_SQUARENESS = 6  # the power of the superellipse that bounds the passage


def mesh(size: float) -> CaseMesh:
    counts = np.ceil(np.array([CASING_RADIUS - HALF_WIDTH, 1.2 * CASING_RADIUS, LENGTH]) / size).astype(int)
    cubes = np.indices(counts.tolist()).reshape(3, -1).T
    grid, cells = np.unique((cubes[:, None, None] + tetrahedra_of_cube()).reshape(-1, 3), axis=0, return_inverse=True)
    outwards, around, along = (grid / counts).T
    directions = np.column_stack([np.sin((1 - around) * np.pi / 2), np.sin(around * np.pi / 2)])
    inner = HALF_WIDTH / np.linalg.norm(directions, _SQUARENESS, axis=1)
    points = np.column_stack([directions * (inner + outwards * (CASING_RADIUS - inner))[:, None], LENGTH * along])
    solid = CaseMesh(points, "SmallDisplacementElement3D4N", cells.reshape(-1, 4))
    faces = skin_faces(solid.cells)
    solid.add_conditions("design_surface", "SurfaceCondition3D3N", faces[(outwards == 0)[faces].all(axis=1)])
    solid.add_conditions("casing", "SurfaceLoadCondition3D3N", faces[(outwards == 1)[faces].all(axis=1)])
    for name, nodes in (("ends", along % 1 == 0), ("first", around == 0), ("second", around == 1)):
        solid.add_nodes(name, nodes)
    return solid


def settings(size: float) -> files.Json:
    """Least strain energy at the same mass, which a round passage has."""
    shape_filter = {
        "filter_function_type": "helmholtz_bulk_surface",
        "filter_radius": 20.0,
        "periodic_regions": [
            {"sub_model_part_names": ["first", "second"], "point": [0, 0, 0], "axis": [0, 0, 1], "angle": 90}
        ],
        "sliding_regions": [{"sub_model_part_name": "casing"}, {"sub_model_part_name": "ends"}],
    }
    constraint = files.mass(type="=", reference="initial_value")
    method = files.algorithm("gradient_projection", 30, 0.5)
    return files.optimization(files.strain_energy(), [constraint], shape_filter, method)


def primal() -> files.Json:
    """The filter knows only the period. The analysis also uses that the sides are planes of symmetry."""
    held = [
        files.process("assign_scalar_variable_process", part, variable_name=f"DISPLACEMENT_{axis}", value=0.0)
        for part, axis in (("second", "X"), ("first", "Y"), ("ends", "Z"))
    ]
    module = "assign_scalar_variable_to_conditions_process"
    pressure = files.process(module, "casing", variable_name="POSITIVE_FACE_PRESSURE", value=PRESSURE)
    return files.static_analysis(held, [pressure], False)


def write(folder: Path, size: float = QUICK_SIZE) -> Path:
    steel = files.material(
        "LinearElastic3DLaw", DENSITY=7.85e-6, YOUNG_MODULUS=YOUNG_MODULUS, POISSON_RATIO=POISSON_RATIO
    )
    return files.write_case(folder, mesh(size), settings(size), primal(), steel)
