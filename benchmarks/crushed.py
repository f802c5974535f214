"""The bulk filter late in a run: the connector's mass is minimized without a constraint, and without remeshing."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np
from cases import BULK, case_for
from kratos_bsfilter.examples.mdpa import CaseMesh

import kratos_bsfilter

SHARES = (1.0, 0.5, 0.2, 0.1, 0.05)


def volume_and_gradient(points: np.ndarray, cells: np.ndarray, faces: np.ndarray) -> tuple[float, np.ndarray]:
    corners, gradient = points[faces], np.zeros(points.shape)
    np.add.at(gradient, faces, np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])[:, None] / 6)
    return np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]).sum() / 6, gradient


def iteration(smoothing: kratos_bsfilter.Filter, points: np.ndarray, gradient: np.ndarray) -> tuple[np.ndarray, float]:
    """The step, and the seconds that it took with a second, rough gradient."""
    constraint = gradient * np.random.default_rng(0).normal(size=(len(points), 1))
    start = time.perf_counter()
    smoothing.update(points)
    smoothing.inverse_map(constraint)
    return -smoothing.map(smoothing.inverse_map(gradient)), time.perf_counter() - start


def shrinking(mesh: CaseMesh, smoothing: kratos_bsfilter.Filter) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    """For each step of a twentieth of the mass: the share that is left, the nodes, and the gradient."""
    points, faces = mesh.points, mesh.rows_of("design_surface")
    whole = volume = volume_and_gradient(points, mesh.cells, faces)[0]
    for _ in range(200):
        if volume < 0.85 * SHARES[-1] * whole:
            return
        volume, gradient = volume_and_gradient(points, mesh.cells, faces)
        yield volume / whole, points, gradient
        step = iteration(smoothing, points, gradient)[0]
        step *= 0.05 * volume / -np.sum(gradient * step)
        points = points + smoothing.safe_share(step) * step


def against_mass(quick: bool) -> Iterator[list[str]]:
    """Each iteration is timed beside one on the fresh mesh, so that a machine's changing load cancels."""
    yield ["mass left", "in small steps [s]", "over the fresh mesh", "during the run [s]", "over the fresh mesh"]
    case = case_for(BULK, quick)
    mesh, radius = case.module.mesh(case.size), case.settings(BULK)["filter_radius"]
    new_filter = partial(
        kratos_bsfilter.Filter, BULK, mesh.points, mesh.cells, radius, design_faces=mesh.rows_of("design_surface")
    )
    designs, fresh = list(shrinking(mesh, new_filter())), new_filter()

    def beside_fresh(smoothing: kratos_bsfilter.Filter, turn: int, *design: np.ndarray) -> tuple[float, float]:
        return iteration(smoothing, *design)[1], iteration(fresh, *designs[turn % 2][1:])[1]

    running = new_filter()
    during = np.array([beside_fresh(running, turn, *design[1:]) for turn, design in enumerate(designs)])[1:]
    shares = np.array([each[0] for each in designs[1:]])
    for share in (each for each in SHARES if each >= shares.min()):
        nearest, resting = np.argsort(np.abs(np.log(shares / share)))[:7], new_filter()
        (_, before, _), (_, points, gradient) = designs[nearest[0] : nearest[0] + 2]
        small = [beside_fresh(resting, k, points + k / 100 * (before - points), gradient) for k in range(8)][1:]
        means = np.mean(small, axis=0), during[nearest].mean(axis=0)  # so that rebuilding the multigrid counts
        yield [f"{share:.0%}", *(text for own, other in means for text in (f"{own:.3f}", f"{own / other:.2f}×"))]
