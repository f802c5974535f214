"""An angle bracket with sharp edges and a square bolt hole through each leg. Millimetres."""

from pathlib import Path

import numpy as np

from . import case_files as files
from .mdpa import CaseMesh
from .meshing import skin_faces, tetrahedra_of_cube

LEG, THICKNESS, WIDTH = 100.0, 40.0, 60.0
_HOLE_ALONG_LEG, _HOLE_ACROSS = (60.0, 80.0), (20.0, 40.0)
_CORNERS = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)])


def _in_hole(points: np.ndarray) -> np.ndarray:
    along, across = points[:, :2].max(axis=1), points[:, 2]
    inside = [
        (values > low - 1e-9) & (values < high + 1e-9)
        for values, (low, high) in ((along, _HOLE_ALONG_LEG), (across, _HOLE_ACROSS))
    ]
    return inside[0] & inside[1]


def mesh(size: float, hexahedral: bool) -> CaseMesh:
    """The size is rounded so that it divides the hole's width."""
    size = 20 / max(1, round(20 / size))
    counts = np.rint(np.array([LEG, LEG, WIDTH]) / size).astype(int)
    cubes = np.indices(counts.tolist()).reshape(3, -1).T
    centres = (cubes + 0.5) * size
    cubes = cubes[(centres[:, :2].min(axis=1) < THICKNESS) & ~_in_hole(centres)]
    offsets = _CORNERS[None] if hexahedral else tetrahedra_of_cube()
    grid, cells = np.unique((cubes[:, None, None] + offsets).reshape(-1, 3), axis=0, return_inverse=True)
    points, cells = grid * size, cells.reshape(-1, offsets.shape[1])

    solid = CaseMesh(points, f"SmallDisplacementElement3D{cells.shape[1]}N", cells)
    faces = skin_faces(cells)
    in_hole = _in_hole(points)
    solid.add_conditions("design_surface", f"SurfaceCondition3D{faces.shape[1]}N", faces[~in_hole[faces].all(axis=1)])
    solid.add_nodes("bores", in_hole)
    return solid


def write(folder: Path, size: float, hexahedral: bool = False) -> Path:
    """One hole is held and the other pulled sideways. Least mass at no more than 600 N mm of strain energy."""
    solid = mesh(size, hexahedral)
    faces = skin_faces(solid.cells)
    faces = faces[_in_hole(solid.points)[faces].all(axis=1)]
    is_held = solid.points[faces[:, 0], 0] > THICKNESS
    for name, rows in (("held", faces[is_held]), ("pulled", faces[~is_held])):
        solid.add_conditions(name, f"SurfaceLoadCondition3D{faces.shape[1]}N", rows)
    bound = files.strain_energy(type="<=", reference="specified_value", reference_value=600.0)
    shape_filter = {"filter_function_type": "helmholtz_bulk_surface", "filter_radius": 20.0}
    settings = files.optimization(files.mass(), [bound], shape_filter, files.algorithm("gradient_projection", 60, 2.0))
    primal = files.static_analysis([files.hold("held")], [files.load("pulled", "SURFACE_LOAD", 2.0, [-1, 0, 0])], False)
    aluminium = files.material("LinearElastic3DLaw", DENSITY=2.7e-6, YOUNG_MODULUS=7e4, POISSON_RATIO=0.33)
    return files.write_case(folder, solid, settings, primal, aluminium)
