"""The responses of a design on a finer mesh of quadratic cells, which is refined where their errors are."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._arrays import Bools, Floats, Ints
from ....formats.mdpa import Mdpa, read
from ....meshing.refine import Refined, raised, smoothed, split
from ...arrays.mesh_needs import shape_of
from .load_cases import Analyses, LoadCases, is_planar
from .measures import Measure, Stress
from .settings import ResponseSettings
from .study import Study

SMALL_MESH = 800  # nodes. It is split as a whole; of a larger one, so many nodes' worth of cells.
_LEAST_SHARE = 0.08  # of the cells, that may be split in any mesh
_BULK = 0.9  # of a response's error, that the split cells should hold
_HOT = 0.6  # of the peak
_SETTLED = 0.005  # a change after which a small mesh is not split again

Counting = list[dict[str, Bools]]  # for each stress and load case, the nodes that count


class Converged(NamedTuple):
    values: list[float]
    cell_count: int
    coarse_cells: list[Ints]  # for each response, the elements of the given mesh that its error comes from


class _Level(NamedTuple):
    mesh: Mdpa  # smooth where the stress is high
    values: Floats
    errors: list[Floats]
    element_ids: Ints
    counting: Counting

    def worst(self, errors: Sequence[Floats]) -> Ints:
        share = np.clip(SMALL_MESH / len(self.mesh.points), _LEAST_SHARE, 1)
        return worst_cells(self.element_ids, errors, round(share * len(self.element_ids)))


def worst_cells(ids: Ints, errors: Sequence[Floats], most: int) -> Ints:
    """The ids of the cells that hold the bulk of each error, or of the `most` worst among them."""
    ranks = np.ones(len(ids))
    for own in (each for each in errors if each.sum() > 0):
        order = np.argsort(-own, kind="stable")
        ranks[order] = np.minimum(ranks[order], (np.cumsum(own[order]) - own[order]) / own.sum())
    chosen = np.argsort(ranks, kind="stable")[:most]
    return ids[chosen[ranks[chosen] < _BULK]]


def converged(source: Mdpa, responses: Sequence[ResponseSettings], analyses: Analyses) -> Converged:
    """The nodes that count for a stress cover the same region on each mesh, or a clamp's stress would creep in."""
    planar, as_meshed = is_planar(analyses), [replace(each, element_order=1) for each in responses]
    checked: set[str] = set()

    def analyse(refined: Refined, counting: Counting) -> _Level:
        reaches = abs(refined.interpolation) > 1e-9
        carried = [{file: reaches @ ~own == 0 for file, own in each.items()} for each in counting]
        return _analysed(refined.source, as_meshed, analyses, carried, checked)

    level = first = _analysed(source, responses, analyses, [], checked)
    if (quadratic := raised(level.mesh, shape_of, planar)).source is not level.mesh:
        level = analyse(quadratic, level.counting)
    while True:
        is_small, coarse = len(level.mesh.points) <= SMALL_MESH, level
        marked = None if is_small else level.worst(level.errors)
        if marked is not None and not len(marked):  # Its responses are exact.
            break
        level = analyse(split(level.mesh, shape_of, planar, marked), level.counting)
        if not is_small or np.allclose(level.values, coarse.values, _SETTLED, 0):
            break
    return Converged(level.values.tolist(), len(level.element_ids), [first.worst([each]) for each in first.errors])


def _analysed(
    mesh: Mdpa, responses: Sequence[ResponseSettings], analyses: Analyses, counting: Counting, checked: set[str]
) -> _Level:
    with closing(Study(mesh, responses, analyses, checked)) as study:
        stresses = [each for each in study.measures if isinstance(each, Stress)]
        for stress, carried in zip(stresses, counting, strict=False):
            stress.counting = {file: own for file, own in carried.items() if own.any()}
        values = np.array([each.value() for each in study.measures])
        ids, errors = zip(*map(cell_errors, study.measures), strict=True)
        mesh = _smooth_where_hot(study.cases, stresses) if stresses else study.cases.mesh
        return _Level(mesh, values, list(errors), ids[0], [each.counting for each in stresses])


def _smooth_where_hot(cases: LoadCases, stresses: Sequence[Stress]) -> Mdpa:
    mesh, solutions = cases.mesh, [cases.solved(each) for each in cases.static]
    is_hot = np.any([each.heat(file) > _HOT for each in stresses for file in each.settings.files], axis=0)
    is_mirrored = np.all([each.loading.is_held[:, :3] & ~each.is_singular[:, None] for each in solutions], axis=0)
    points = smoothed(mesh.points, solutions[0].assembly.frame.continuum, is_hot, is_mirrored)
    return mesh if points is mesh.points else read(mesh.path, data=mesh.with_points(mesh.node_ids, points))


def cell_errors(measure: Measure) -> tuple[Ints, Floats]:
    """The elements' ids, ascending, and what each adds to a response's error."""
    parts = []
    for file in measure.settings.files:
        ids = np.concatenate([block.ids for block in measure.cases.frames[file].cells])
        parts.append(measure.errors(file)[np.argsort(ids)])
    return np.sort(ids), np.sum(parts, axis=0)
