"""Runs MMG on the arrays of one .npz, and writes another. It is a program, and imports nothing of ours.

Each line of its input names the two files and the options. It answers with the line "remeshed".
"""

import json
import os
import sys
from contextlib import suppress
from typing import Any

import mmgpy
import numpy as np


def _indices(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.int32)


def _references(values: np.ndarray) -> np.ndarray:
    """MMG gives 0 to what it makes itself."""
    return np.ascontiguousarray(values + 1, np.int64)


def _limit_memory(mesh: Any, megabytes: int) -> None:
    """Without a limit MMG makes room for millions of cells, which takes longer than to remesh a small part.

    It must know the limit before it gets the mesh, and mmgpy takes options only in `remesh`.
    """
    with suppress(RuntimeError):  # The mesh is still empty.
        mesh.remesh(verbose=-1, mem=megabytes)


def remesh(source: str, target: str, options: dict[str, float]) -> None:
    job = dict(np.load(source))
    points, is_solid = job["points"], "tetrahedra" in job
    kinds = [name for name in ("tetrahedra", "triangles", "edges") if name in job]
    mesh: Any = (mmgpy.MmgMesh3D if is_solid else mmgpy.MmgMeshS if points.shape[1] == 3 else mmgpy.MmgMesh2D)()
    _limit_memory(mesh, int(options.pop("mem")))
    mesh.set_mesh_size(vertices=len(points), **{name: len(job[name]) for name in kinds})
    mesh.set_vertices(np.ascontiguousarray(points), _references(job["point_labels"]))
    for name in kinds:
        if len(job[name]):
            getattr(mesh, f"set_{name}")(_indices(job[name]), _references(job[f"{name}_labels"]))
            getattr(mesh, f"set_required_{name}")(_indices(np.flatnonzero(job[f"{name}_kept"])))
    mesh.set_required_vertices(_indices(np.flatnonzero(job["point_labels"] >= 0)))
    mesh.set_corners(_indices(job["corners"]))
    if points.shape[1] == 3:
        mesh.set_ridge_edges(_indices(np.flatnonzero(job["ridges"])))
    mesh["metric"] = np.ascontiguousarray(job["sizes"][:, None])
    mesh.remesh(verbose=-1, **options)

    result = dict(zip(("points", "point_labels"), mesh.get_vertices_with_refs(), strict=True))
    for name in kinds:
        result[name], result[f"{name}_labels"] = getattr(mesh, f"get_{name}_with_refs")()
    np.savez(target, **{name: values - name.endswith("labels") for name, values in result.items()})


if __name__ == "__main__":
    answers = os.dup(1)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # MMG prints there.
    for line in sys.stdin:
        remesh(*json.loads(line))
        os.write(answers, b"\nremeshed\n")
