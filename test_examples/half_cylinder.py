"""A steel half cylinder, clamped at its edges, with a point load on its crown. Metres and newtons."""

from pathlib import Path

import numpy as np

from . import case_files as files
from .mdpa import CaseMesh
from .meshing import delaunay, staggered_rectangle

RADIUS, LENGTH = 5.0, 20.0
QUICK_SIZE, PAPER_SIZE, LARGEST_SIZE = 0.4, 0.1, 2.5


def mesh(size: float) -> CaseMesh:
    flat = staggered_rectangle(LENGTH, np.pi * RADIUS, size)
    return rolled(flat, delaunay(flat))


def rolled(flat: np.ndarray, triangles: np.ndarray) -> CaseMesh:
    """The shell whose development is this mesh of the centred rectangle. Its axis is x, its crown up in z."""
    angle = flat[:, 1] / RADIUS
    points = np.column_stack([flat[:, 0], RADIUS * np.sin(angle), RADIUS * np.cos(angle)])
    shell = CaseMesh(points, "ShellThinElement3D3N", triangles)
    shell.add_conditions("design_surface", "SurfaceCondition3D3N", triangles)
    shell.add_conditions("load", "PointLoadCondition3D1N", np.array([[np.hypot(*flat.T).argmin()]]))
    shell.add_nodes("edges", np.isclose(np.abs(flat), (LENGTH / 2, np.pi * RADIUS / 2)).any(axis=1))
    return shell


def settings(size: float) -> files.Json:
    """Least strain energy at constant mass. The support span is 2 at the paper's size, as in the paper."""
    shape_filter = {
        "filter_function_type": "helmholtz_surface",
        "filter_radius": max(1.0, 5 * size),
        "fixed_regions": [{"sub_model_part_name": "edges"}],
    }
    constraint = files.mass(type="=", reference="initial_value")
    method = files.algorithm("gradient_projection", 40, 0.05)
    return files.optimization(files.strain_energy(), [constraint], shape_filter, method)


def primal() -> files.Json:
    supports = [files.hold("edges"), files.hold("edges", "ROTATION")]
    return files.static_analysis(supports, [files.load("load", "POINT_LOAD", 1e5, [0.0, 0.0, -1.0])], True)


def materials() -> files.Json:
    steel = {"DENSITY": 7850.0, "YOUNG_MODULUS": 2.1e11, "POISSON_RATIO": 0.3}
    return files.material("LinearElasticPlaneStress2DLaw", THICKNESS=0.1, **steel)


def write(folder: Path, size: float = QUICK_SIZE) -> Path:
    return files.write_case(folder, mesh(size), settings(size), primal(), materials())
