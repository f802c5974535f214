"""A partitioned optimization without Kratos: a cube gets the least surface at its volume, and so becomes a ball.

Run it with scripts/distributed.sh, or with: mpirun -n 4 python -m kratos_bsfilter.examples.partitioned
"""

from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from kratos_bsfilter.distributed import Filter

from .meshing import skin_faces, tetrahedra_of_cube

BALL_AREA = (36 * np.pi) ** (1 / 3)  # at a volume of 1


class Piece(NamedTuple):
    points: np.ndarray
    global_ids: np.ndarray
    cells: np.ndarray
    faces: np.ndarray  # of the cube's skin, facing outwards


def piece_of_cube(count: int, rank: int, ranks: int) -> Piece:
    """The unit cube has `count` cells along an edge. Each rank meshes only its own box of it."""
    low, high = np.zeros(3, int), np.full(3, count)
    while ranks > 1:
        axis, lower_ranks = int(np.argmax(high - low)), ranks // 2
        cut = low[axis] + (high - low)[axis] * lower_ranks // ranks
        if rank < lower_ranks:
            high[axis], ranks = cut, lower_ranks
        else:
            low[axis], rank, ranks = cut, rank - lower_ranks, ranks - lower_ranks
    numbers = np.arange(np.prod(high - low + 1), dtype=np.int32).reshape(high - low + 1)
    offsets = numbers[tuple(np.moveaxis(tetrahedra_of_cube(), 2, 0))] if (high > low).all() else np.zeros((6, 4), int)
    cells = (numbers[:-1, :-1, :-1].reshape(-1, 1, 1) + offsets).reshape(-1, 4)
    grid = low + np.indices(numbers.shape).reshape(3, -1).T
    faces = skin_faces(cells[(grid % count == 0).any(axis=1)[cells].any(axis=1)])
    is_outer = ((grid[faces] == 0).all(axis=1) | (grid[faces] == count).all(axis=1)).any(axis=1)
    return Piece(grid / count, grid @ (count + 1) ** np.arange(3), cells, faces[is_outer])


def area_and_volume(points: np.ndarray, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """This rank's shares of both, and of their gradients: what an assembly delivers."""
    corners = points[faces]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2
    areas, gradients = np.linalg.norm(normals, axis=1, keepdims=True), np.zeros((2, *points.shape))
    for corner in range(3):
        opposite = corners[:, corner - 1] - corners[:, corner - 2]
        np.add.at(gradients[0], faces[:, corner], np.cross(normals / areas, opposite) / 2)
        np.add.at(gradients[1], faces[:, corner], normals / 3)
    return np.array([areas.sum(), np.sum(normals * corners[:, 0]) / 3]), gradients


def optimize(comm: Any, count: int = 16, iterations: int = 30) -> tuple[float, float]:
    points, global_ids, cells, faces = piece_of_cube(count, comm.rank, comm.size)
    smoothing = Filter("helmholtz_bulk_surface", points, cells, 0.5, global_ids=global_ids, comm=comm)
    for iteration in range(iterations + 1):
        shares, gradients = area_and_volume(points, faces)
        area, volume = comm.allreduce(shares)
        if comm.rank == 0 and iteration % 5 == 0:
            print(
                f"iteration {iteration:3}: area {area:.4f}, volume {volume:.4f}; a ball has {BALL_AREA:.4f}", flush=True
            )
        if iteration < iterations:
            descent, growth = -smoothing.inverse_map(gradients[0]), smoothing.inverse_map(gradients[1])
            square = smoothing.inner(growth, growth)
            projected = descent - smoothing.inner(descent, growth) / square * growth  # keeps the volume
            step = smoothing.map(0.02 * projected + (1 - volume) / square * growth)
            smoothing.update(points := points + smoothing.safe_share(step) * step)
    return area, volume


if __name__ == "__main__":
    optimize(MPI.COMM_WORLD)
