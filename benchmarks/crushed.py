"""The bulk filter late in a run: the connector's mass is minimized without a constraint, and without remeshing."""

import time
from collections.abc import Iterator

import numpy as np
from cases import BULK, case_for
from kratos_bsfilter.examples.mdpa import CaseMesh

import kratos_bsfilter

SHARES = (1.0, 0.5, 0.2, 0.1, 0.05)


def volume_and_gradient(points: np.ndarray, cells: np.ndarray, faces: np.ndarray) -> tuple[float, np.ndarray]:
    corners, gradient = points[faces], np.zeros(points.shape)
    np.add.at(gradient, faces, np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])[:, None] / 6)
    return np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]).sum() / 6, gradient


def shrinking(mesh: CaseMesh, radius: float) -> Iterator[tuple[float, np.ndarray, float]]:
    """For each iteration: the share of the mass that is left, the nodes, and the filter's seconds."""
    points, faces, random = mesh.points, mesh.rows_of("design_surface"), np.random.default_rng(0)
    smoothing = kratos_bsfilter.Filter(BULK, points, mesh.cells, radius, design_faces=faces)
    whole = volume_and_gradient(points, mesh.cells, faces)[0]
    for _ in range(200):
        volume, gradient = volume_and_gradient(points, mesh.cells, faces)
        constraint = gradient * random.normal(size=(len(points), 1))
        start = time.perf_counter()
        smoothing.update(points)
        smoothing.inverse_map(constraint)
        step = -smoothing.map(smoothing.inverse_map(gradient))
        yield volume / whole, points, time.perf_counter() - start
        step *= 0.05 * volume / -np.sum(gradient * step)
        points = points + smoothing.safe_share(step) * step


def against_mass(quick: bool) -> Iterator[list[str]]:
    yield ["mass left", "iteration [s]", "over the fresh mesh"]
    case, history = case_for(BULK, quick), []
    for share, _, seconds in shrinking(case.module.mesh(case.size), case.settings(BULK)["filter_radius"]):
        history.append((share, seconds))
        if share < 0.85 * SHARES[-1]:
            break
    shares, seconds = np.array(history[1:]).T  # The first one sets up.
    # A mean, so that rebuilding the multigrid counts.
    means = [seconds[np.argsort(np.abs(np.log(shares / each)))[:7]].mean() for each in SHARES]
    for share, mean in zip(SHARES, means, strict=True):
        if share >= shares.min():
            yield [f"{share:.0%}", f"{mean:.3f}", f"{mean / means[0]:.2f}×"]
