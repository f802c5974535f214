"""An aluminium ball with four blind bores: one held, three pulled. Millimetres, newtons and kilograms."""

from pathlib import Path

import numpy as np

from . import case_files as files
from .mdpa import CaseMesh
from .meshing import body_centred_lattice, delaunay, remove_slivers, skin_faces

BALL_RADIUS, BORE_RADIUS, BORE_START = 50.0, 7.0, 18.0
QUICK_SIZE, PAPER_SIZE, LARGEST_SIZE = 7.0, 2.75, 12.0
_RIM_HEIGHT = (BALL_RADIUS**2 - BORE_RADIUS**2) ** 0.5
# One bore points down. The others point up and out, 120° apart seen from above, as in a tetrahedron.
AXES = np.array(
    [(0, 0, -1), *((8**0.5 / 3 * np.cos(a), 8**0.5 / 3 * np.sin(a), 1 / 3) for a in np.radians([0, 120, 240]))]
)
STRAIN_ENERGY_BOUND = 200.0


def _bore_points(axis: np.ndarray, size: float) -> np.ndarray:
    """Staggered rings on the wall, from the floor to the rim, and rings on the floor."""
    count = max(8, round(2 * np.pi * BORE_RADIUS / size))
    pitch = 2 * np.pi * BORE_RADIUS / count
    heights = np.linspace(BORE_START, _RIM_HEIGHT, 1 + round((_RIM_HEIGHT - BORE_START) / (0.9 * pitch)))
    rings = [(BORE_RADIUS, height, count) for height in heights]
    for radius in np.linspace(0, BORE_RADIUS, 1 + max(1, round(BORE_RADIUS / pitch)))[:-1]:
        rings.append((radius, BORE_START, max(1, round(2 * np.pi * radius / pitch))))
    local = [
        (radius * np.cos(angle), radius * np.sin(angle), height)
        for turn, (radius, height, count) in enumerate(rings)
        for angle in 2 * np.pi * (np.arange(count) + turn / 2) / count
    ]
    across = np.cross(axis, (0.0, 1.0, 0.0))
    across /= np.linalg.norm(across)
    return np.array(local) @ np.array([across, np.cross(axis, across), axis])


def _bore_distances(points: np.ndarray) -> np.ndarray:
    """The distance from each point to each bore, [point, bore]; 0 inside it."""
    height = points @ AXES.T
    radius = np.sqrt(np.maximum(np.square(points).sum(axis=1)[:, None] - height**2, 0))
    return np.hypot(np.maximum(radius - BORE_RADIUS, 0), np.maximum(BORE_START - height, 0))


def _sphere_points(size: float) -> np.ndarray:
    count = round(4 * np.pi * BALL_RADIUS**2 / (0.75**0.5 * size**2))
    z = 1 - (2 * np.arange(count) + 1) / count
    angle = np.pi * (3 - 5**0.5) * np.arange(count)
    return BALL_RADIUS * np.column_stack([np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z])


def mesh(size: float) -> CaseMesh:
    clearance = 0.55 * size
    ball = _sphere_points(size)
    ball = ball[_bore_distances(ball).min(axis=1) > clearance]
    inner = body_centred_lattice(np.full(3, -BALL_RADIUS), np.full(3, BALL_RADIUS), size)
    inner += np.random.default_rng(0).normal(scale=0.01 * size, size=inner.shape)
    inner = inner[np.linalg.norm(inner, axis=1) < BALL_RADIUS - clearance]
    inner = inner[_bore_distances(inner).min(axis=1) > clearance]
    points = np.vstack([inner, ball, *(_bore_points(axis, size) for axis in AXES)])
    on_bore = _bore_distances(points) < 1e-4
    movable = np.arange(len(points)) < len(inner)

    # A bore is convex, so the tetrahedra that have all nodes on it are those inside it.
    cells = delaunay(points, lambda cells: ~on_bore[cells].all(axis=1).any(axis=1))
    remove_slivers(points, cells, movable, size)
    solid = CaseMesh(points, "SmallDisplacementElement3D4N", cells)
    faces = skin_faces(cells)
    in_bore = on_bore[faces].all(axis=1)
    solid.add_conditions("design_surface", "SurfaceCondition3D3N", faces[~in_bore.any(axis=1)])
    for bore in range(len(AXES)):
        solid.add_conditions(f"bore_{bore}", "SurfaceLoadCondition3D3N", faces[in_bore[:, bore]])
    solid.add_nodes("bores", on_bore.any(axis=1))
    return solid


def settings(size: float) -> files.Json:
    """Least mass under a bound on the strain energy."""
    shape_filter = {"filter_function_type": "helmholtz_bulk_surface", "filter_radius": 20.0}
    bound = files.strain_energy(type="<=", reference="specified_value", reference_value=STRAIN_ENERGY_BOUND)
    return files.optimization(files.mass(), [bound], shape_filter, files.algorithm("gradient_projection", 40, 2.0))


def primal() -> files.Json:
    pulls = [files.load(f"bore_{bore}", "SURFACE_LOAD", 10.0, AXES[bore].tolist()) for bore in (1, 2, 3)]
    return files.static_analysis([files.hold("bore_0")], pulls, False)


def materials() -> files.Json:
    return files.material("LinearElastic3DLaw", DENSITY=2.7e-6, YOUNG_MODULUS=7e4, POISSON_RATIO=0.33)


def write(folder: Path, size: float = QUICK_SIZE) -> Path:
    return files.write_case(folder, mesh(size), settings(size), primal(), materials())
