"""What periodic sides, sliding walls, seams and blends add to a filter's time, on the same mesh."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from cases import BULK, GREEN, OUR_ITERATIONS, SURFACE, case_for
from kratos_bsfilter.examples import duct, half_cylinder
from kratos_bsfilter.examples.mdpa import CaseMesh
from kratos_bsfilter.examples.timing import Contender, MeshFile


def _shell(size: float, has_seam: bool = False) -> CaseMesh:
    """The half cylinder along x. Its seam runs around the middle."""
    whole = half_cylinder.mesh(size)
    points, cells = whole.points, whole.cells
    if has_seam:
        used, cells = np.unique(cells + len(points) * (points[cells, 0].mean(axis=1) > 0)[:, None], return_inverse=True)
        points, cells = points[used % len(points)], cells.reshape(-1, 3)
    shell = CaseMesh(points, whole.element_name, cells)
    shell.add_conditions("design_surface", "SurfaceCondition3D3N", cells)
    for name, nodes in (
        ("first", points[:, 0] < points[:, 0].min() + 1e-9),
        ("second", points[:, 0] > points[:, 0].max() - 1e-9),
    ):
        shell.add_nodes(name, nodes)
    shell.add_nodes("floor", points[:, 2] < points[:, 2].min() + 1e-9)
    return shell


def _regions(key: str, *names: str, **more: Any) -> dict[str, Any]:
    return {key: [{"sub_model_part_name": name, **more} for name in names]}


def _rows(name: str, mesh: CaseMesh, size: float, variants: dict[str, tuple[dict, dict]]) -> Iterator[list[str]]:
    with MeshFile(mesh) as path:
        for label, both in variants.items():
            base = {"filter_function_type": name, "filter_radius": 10 * size}
            without, having = (Contender(path, base | each).measure(OUR_ITERATIONS, size).median for each in both)
            yield [
                name,
                f"{len(mesh.cells):,}",
                label,
                f"{without:.3f}",
                f"{having:.3f}",
                f"{having / without - 1:+.0%}",
            ]


def cost(quick: bool) -> Iterator[list[str]]:
    yield ["filter", "cells", "boundary", "without [s]", "with [s]", "more"]
    size = case_for(SURFACE, quick).size
    shifted = {
        "periodic_regions": [{"sub_model_part_names": ["first", "second"], "translation": [half_cylinder.LENGTH, 0, 0]}]
    }
    on_shell = {
        "periodic": ({}, shifted),
        "sliding": ({}, _regions("sliding_regions", "floor")),
        "blend": (_regions("fixed_regions", "floor"), _regions("fixed_regions", "floor", blend_radius=10 * size)),
    }
    for name in (SURFACE, GREEN):
        yield from _rows(name, _shell(size), size, on_shell)
    yield from _rows(SURFACE, _shell(size, has_seam=True), size, {"seam": ({"tie_seams": False}, {})})
    size = duct.LARGEST_SIZE if quick else duct.PAPER_SIZE
    given = duct.settings(size)["design_variables"]["filter"]
    periodic, sliding = ({key: given[key]} for key in ("periodic_regions", "sliding_regions"))
    on_solid: dict[str, tuple[dict, dict]] = {
        "periodic": ({}, periodic),
        "sliding": ({}, sliding),
        "both": ({}, periodic | sliding),
        "both, against free walls": (
            _regions("fixed_regions", "casing", "ends", "first", "second", components=[False] * 3),
            periodic | sliding,
        ),
    }
    yield from _rows(BULK, duct.mesh(size), size, on_solid)
