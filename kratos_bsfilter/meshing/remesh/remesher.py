"""Makes a fresh mesh for a design, and accepts it only if it is better and the same part."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Ints
from ...errors import MeshError
from ...fem.geometry import lengths, measures
from ...fem.interpolation import nearest_point_weights
from ...fem.mesh import element_size
from ...fem.quality import quality
from ...formats import mdpa
from ..contact import touches_itself
from ..refine import split
from . import mmg
from .carrying import Carrier
from .distortion import Grade
from .geometry import completed
from .meaning import Meaning, Needs, cells_of
from .simplices import Labelled
from .sizes import Sizing

MOST_VOLUME_CHANGE = 0.005
_RECIPES = (mmg.Recipe(0.05, True), mmg.Recipe(0.05, False), mmg.Recipe(0.015, False))
_OF_A_DISTANCE = 0.03  # the share of a gap or a thickness by which the surface may move
_FOR_STRESS = 0.015  # of an element: neighbouring facets then turn by about 7°
_FINEST = 4.0  # times the first mesh
_GOOD_ENOUGH = 0.2  # the worst hundredth's quality, above which no further recipe is tried
_COUNT_SLACK, _COUNT_TRIES = 1.1, 3
_FLAT_QUALITY, _MOST_FLAT = 0.05, 0.1


@dataclass(frozen=True)
class Stage:
    """A mesh of a run. Nodal arrays are in the order of its ids."""

    source: mdpa.Mdpa
    reference: Floats  # where each node's piece of material was in the initial design
    fineness: Floats | None = None  # at each node, how many times finer than at first the mesh is to be


@dataclass(frozen=True)
class Fresh:
    stage: Stage
    transfer: sparse.csr_array  # interpolates nodal fields from the old mesh
    grade: Grade
    cell_count: int


class Remesher:
    """Making it raises MeshError, with the reason, for an initial mesh that cannot be remeshed."""

    def __init__(self, initial: mdpa.Mdpa, shape_of: mdpa.ShapeOf, needs: Needs, size: float | None = None) -> None:
        self._shape_of, self._needs = shape_of, needs
        cells = cells_of(initial, shape_of)
        if np.mean(np.abs(quality(initial.points, cells)) < _FLAT_QUALITY) > _MOST_FLAT:
            raise MeshError("The mesh has layers of very flat cells, which MMG would replace by regular ones.")
        self._sizing = Sizing(initial.points, cells.blocks[0].corners, size)
        self._is_sized, self._rounding = size is not None, 1e-9 * element_size(initial.points, cells)

    def refined(self, stage: Stage, points: Floats, element_ids: Ints) -> Fresh:
        """A mesh that is twice as fine at these elements, from now on. Raises MeshError."""
        if not len(element_ids):
            return self(stage, points)
        source, cells = stage.source, cells_of(stage.source, self._shape_of)
        listed = [
            (each.ids, np.searchsorted(source.node_ids, each.nodes))
            for each in source.entities
            if each.kind == "Elements"
        ]
        chosen = [(ids[own], nodes[own]) for ids, nodes in listed if (own := np.isin(ids, element_ids)).any()]
        fineness = np.ones(len(points)) if stage.fineness is None else stage.fineness.copy()
        marked = np.concatenate([nodes for _, nodes in chosen], axis=None)
        fineness[marked] = np.minimum(2 * fineness[marked], _FINEST)
        # MMG leaves the faces alone that have not moved, so those are split first.
        stays = lengths(points - stage.reference) <= self._rounding
        held = np.concatenate([ids[stays[nodes[:, : cells.dim + 1]].sum(axis=1) >= cells.dim] for ids, nodes in chosen])
        if not len(held):
            return self(replace(stage, fineness=fineness), points)
        source = mdpa.read(source.path, data=source.with_points(source.node_ids, points))
        finer, carry = split(source, self._shape_of, self._needs.is_planar, held)
        reference = finer.points - carry @ (points - stage.reference)
        fresh = self(Stage(finer, reference, (carry @ fineness).clip(min=1)), finer.points)
        return replace(fresh, transfer=fresh.transfer @ carry)

    def __call__(self, stage: Stage, points: Floats) -> Fresh:
        """A mesh that is no worse, for the stage's nodes at these points. Raises MeshError with what went wrong."""
        moved = lengths(points - stage.reference) > self._rounding
        old = Meaning(stage.source, points, moved, self._shape_of, self._needs)
        before = Grade.of(points, old.cells, self._needs.is_planar)
        if before.worst <= 0:
            raise MeshError("The mesh has an inverted element.")
        corners = old.mesh.cells.rows
        sizes, wanted = self._sizing(points, corners, stage.reference, stage.fineness)
        found: list[Fresh] = []
        failure = MeshError()
        for recipe in _RECIPES:
            try:
                finest = _OF_A_DISTANCE * self._needs.least_distance / float(np.median(sizes[corners]))
                finest = min(finest, _FOR_STRESS) if self._needs.has_stress else finest
                tolerance = np.clip(finest, 0.01, recipe.tolerance) * _design_share(old, sizes)
                new = _meshed(old, sizes, wanted, recipe._replace(tolerance=tolerance))
                found.append(self._accepted(stage, old, new, before, wanted))
            except MeshError as error:
                failure = error
            if found and (found[-1].grade.hundredth > _GOOD_ENOUGH or not recipe.splits_thin_walls):
                break
        if not found:
            raise failure
        return max(found, key=lambda each: each.grade.hundredth)

    def _accepted(self, stage: Stage, old: Meaning, new: Labelled, before: Grade, wanted: int) -> Fresh:
        points = old.mesh.points
        geometry = completed(old, new)
        grade = Grade.of(geometry.points, geometry.cells, new.is_planar)
        change = measures(geometry.points, geometry.cells).sum() / measures(points, old.cells).sum() - 1
        if abs(change) > MOST_VOLUME_CHANGE:
            raise MeshError(
                f"The new mesh would change the {'area' if old.cells.dim == 2 else 'volume'} by {change:.1%}."
            )
        if grade.worst <= 0 or grade.is_worse_than(before):
            raise MeshError(f"The new mesh would be worse: {grade}, worst {grade.worst:.2g}.")
        usual = self._sizing.cell_count if stage.fineness is None else wanted
        if not self._is_sized and len(geometry.cells) > 2 * usual:
            raise MeshError(f"The new mesh would have {len(geometry.cells):,} cells, over twice as many as it should.")
        shapes = (geometry.points, geometry.cells), (points, old.cells)
        if touches_itself(*shapes[0], new.is_planar) and not touches_itself(*shapes[1], new.is_planar):
            raise MeshError("Faces that are close would cross in the new mesh.")

        carrier = Carrier(old, new, geometry)
        source = mdpa.read(stage.source.path, data=carrier.text())
        origins = geometry.origins[np.argsort(carrier.node_ids)]
        (stayed,) = np.nonzero(origins >= 0)
        transfer = sparse.diags_array(1.0 * (origins < 0)) @ nearest_point_weights(points, old.cells, source.points)[0]
        transfer += sparse.csr_array((np.ones(len(stayed)), (stayed, origins[stayed])), shape=transfer.shape)
        reference = source.points - transfer @ (points - stage.reference)
        fineness = None if stage.fineness is None else transfer @ stage.fineness
        return Fresh(Stage(source, reference, fineness), sparse.csr_array(transfer), grade, len(geometry.cells))


def _design_share(old: Meaning, sizes: Floats) -> float:
    """How much finer than the mesh its design faces are, as around a notch; as a power of 2."""
    if old.mesh.is_shell or not old.is_design.any():
        return 1.0
    share = np.median(sizes[old.mesh.facets.rows[old.is_design]]) / np.median(sizes[np.unique(old.mesh.cells.rows)])
    return min(1.0, float(2 ** np.round(np.log2(share))))


def _meshed(old: Meaning, sizes: Floats, wanted: int, recipe: mmg.Recipe) -> Labelled:
    """MMG's edges are only roughly as long as asked for, so the sizes are scaled until the count fits."""
    mesh, has_inner_facets = old.for_mesher(), not old.is_outer[old.named_facets].all()
    tries = []
    for _ in range(_COUNT_TRIES):
        new = mmg.remesh(mesh, sizes, recipe, has_inner_facets)
        excess = len(new.cells.rows) / wanted
        tries.append((abs(np.log(excess)), new))
        if 1 / _COUNT_SLACK < excess < _COUNT_SLACK:
            break
        sizes = sizes * np.clip(excess, 0.4, 2.5) ** (1 / old.cells.dim)
    return min(tries, key=lambda each: each[0])[1]
