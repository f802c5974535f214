"""Makes a fresh mesh for a design, and accepts it only if it is better and the same part."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Ints, ascending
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
from .labelled import Labelled, find_interfaces
from .meaning import Meaning, Needs, cells_of, meaning_of
from .sizes import Sizing

MOST_VOLUME_CHANGE = 0.005
_RECIPES = (mmg.Recipe(0.05, True), mmg.Recipe(0.05, False), mmg.Recipe(0.015, False))
_OF_A_DISTANCE = 0.03  # the share of a gap or a thickness by which the surface may move
_FOR_STRESS = 0.015  # of an element: neighbouring facets then turn by about 7°
_FINEST = 4.0  # times the first mesh
_GOOD_ENOUGH = 0.2  # the worst hundredth's quality, above which no further recipe is tried
_COUNT_SLACK, _COUNT_TRIES = 1.3, 3
_FEW_CELLS = 15_000  # A coarse first mesh may grow to so many, where its curved faces need them.
_FINER = 0.85  # the sizes of a second attempt
_MOST_SCALE = 2.0  # Where kept cells or curvature set the count, no scale fits it.
_FLAT_QUALITY, _MOST_FLAT = 0.05, 0.1


class Tuning(NamedTuple):
    """What a remeshing has learnt of MMG on this part, so that the next needs only one call."""

    scale: float = 1.0  # of the sizes, since MMG's edges are only roughly as long as asked for
    recipe: int = 0  # the one to try first


@dataclass(frozen=True)
class Stage:
    """A mesh of a run. Nodal arrays are in the order of its ids."""

    source: mdpa.Mdpa
    reference: Floats  # where each node's piece of material was in the initial design
    fineness: Floats | None = None  # at each node, how many times finer than at first the mesh is to be
    tuning: Tuning = Tuning()


@dataclass(frozen=True)
class Fresh:
    """A new mesh."""

    stage: Stage
    transfer: sparse.csr_array  # interpolates nodal fields from the old mesh
    grade: Grade
    cell_count: int


class _Examined(NamedTuple):
    stage: Stage
    old: Meaning
    grade: Grade
    sizes: Floats  # that the new mesh should have, at the old nodes
    cell_count: int  # that it should have


class Remesher:
    """Makes the new meshes of a run. Raises MeshError, with the reason, for a mesh that it cannot remesh."""

    def __init__(self, initial: mdpa.Mdpa, shape_of: mdpa.ShapeOf, needs: Needs, size: float | None = None) -> None:
        self._shape_of, self.needs = shape_of, needs
        cells = cells_of(initial, shape_of)
        if np.mean(np.abs(quality(initial.points, cells)) < _FLAT_QUALITY) > _MOST_FLAT:
            raise MeshError("The mesh has layers of very flat cells, which MMG would replace by regular ones.")
        self._sizing = Sizing(initial.points, cells.blocks[0].corners, size)
        self._is_sized, self._rounding = size is not None, 1e-9 * element_size(initial.points, cells)
        self._started: _Examined | None = None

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
        finer, carry = split(source, self._shape_of, self.needs.is_planar, held)
        reference = finer.points - carry @ (points - stage.reference)
        fresh = self(Stage(finer, reference, (carry @ fineness).clip(min=1), stage.tuning), finer.points)
        return replace(fresh, transfer=fresh.transfer @ carry)

    def start(self, stage: Stage, points: Floats) -> bool:
        """Lets the mesher begin, so that a call with the same arguments waits less. Returns whether it has."""
        try:
            _, old, _, sizes, _ = self._started = self._examined(stage, points)
        except MeshError:  # That call will tell.
            return False
        _task(old, stage.tuning.scale * sizes, next(iter(_recipes(old, sizes, stage.tuning.recipe)))).start()
        return True

    def _examined(self, stage: Stage, points: Floats) -> _Examined:
        started, self._started = self._started, None
        if started and started.stage is stage and np.array_equal(started.old.points, points):
            return started
        moved = lengths(points - stage.reference) > self._rounding
        old = meaning_of(stage.source, points, moved, self._shape_of, self.needs)
        before = Grade.of(points, old.cells, self.needs.is_planar)
        if before.worst <= 0:
            raise MeshError("The mesh has an inverted element.")
        return _Examined(
            stage, old, before, *self._sizing(points, old.mesh.cells.rows, stage.reference, stage.fineness)
        )

    def __call__(self, stage: Stage, points: Floats) -> Fresh:
        """A mesh that is no worse, for the stage's nodes at these points. Raises MeshError with what went wrong."""
        _, old, before, sizes, wanted = self._examined(stage, points)
        try:
            return self._best(stage, old, before, sizes, wanted)
        except MeshError as error:  # At a knife edge, MMG may find good cells only if they are smaller.
            with suppress(MeshError):
                return self._best(stage, old, before, _FINER * sizes, round(wanted / _FINER**2))
            raise error

    def _best(self, stage: Stage, old: Meaning, before: Grade, sizes: Floats, wanted: int) -> Fresh:
        """The mesh of the first recipe that is good enough, or else the best one."""
        found: list[Fresh] = []
        large: list[Fresh] = []
        failure, scale = MeshError(), stage.tuning.scale
        most = np.inf if self._is_sized else 2 * (self._sizing.cell_count if stage.fineness is None else wanted)
        for recipe, index in _recipes(old, sizes, stage.tuning.recipe).items():
            try:
                new, scale = _meshed(old, sizes, scale, wanted, recipe)
                if (count := len(new.cells.rows)) > max(most, _FEW_CELLS):
                    raise MeshError(f"The new mesh would have {count:,} cells, over twice as many as it should.")
                fresh = self._accepted(replace(stage, tuning=Tuning(scale, index)), old, new, before)
                (large if count > most else found).append(fresh)
            except MeshError as error:
                failure = error
            if found and (found[-1].grade.hundredth > _GOOD_ENOUGH or not recipe.splits_thin_walls):
                break
        found = found or large
        if not found:
            raise failure
        return max(found, key=lambda each: each.grade.hundredth)

    def _accepted(self, stage: Stage, old: Meaning, new: Labelled, before: Grade) -> Fresh:
        """The mesher's result with all the old mesh's data. Raises MeshError if it is worse or another part."""
        points = old.points
        geometry = completed(old, new)
        grade = Grade.of(geometry.points, geometry.cells, new.is_planar)
        change = measures(geometry.points, geometry.cells).sum() / measures(points, old.cells).sum() - 1
        if abs(change) > MOST_VOLUME_CHANGE:
            measure = "area" if old.cells.dim == 2 else "volume"
            raise MeshError(f"The new mesh would change the {measure} by {change:.1%}.")
        if grade.worst <= 0 or grade.is_worse_than(before):
            raise MeshError(f"The new mesh would be worse: {grade}, worst {grade.worst:.2g}.")
        is_touching = touches_itself(geometry.points, geometry.cells, new.is_planar)
        if is_touching and not touches_itself(points, old.cells, new.is_planar):
            raise MeshError("Faces that are close would cross in the new mesh.")

        carrier = Carrier(old, new, geometry)
        source = mdpa.read(stage.source.path, data=carrier.text())
        origins = geometry.origins[np.argsort(carrier.node_ids)]
        (stayed,) = np.nonzero(origins >= 0)
        transfer = sparse.diags_array(1.0 * (origins < 0)) @ nearest_point_weights(points, old.cells, source.points)[0]
        transfer += sparse.csr_array((np.ones(len(stayed)), (stayed, origins[stayed])), shape=transfer.shape)
        reference = source.points - transfer @ (points - stage.reference)
        fineness = None if stage.fineness is None else transfer @ stage.fineness
        return Fresh(
            Stage(source, reference, fineness, stage.tuning), sparse.csr_array(transfer), grade, len(geometry.cells)
        )


def _design_share(old: Meaning, sizes: Floats) -> float:
    """How much finer than the mesh its design faces are, as around a notch; as a power of 2."""
    if old.mesh.is_shell or not old.is_design.any():
        return 1.0
    share = np.median(sizes[old.mesh.facets.rows[old.is_design]]) / np.median(sizes[ascending(old.mesh.cells.rows)])
    return min(1.0, float(2 ** np.round(np.log2(share))))


def _recipes(old: Meaning, sizes: Floats, first: int) -> dict[mmg.Recipe, int]:
    """The recipes that differ on this mesh, in the order to try, each with its index."""
    # A run that rounds edges also restores the distances that a new mesh has broken.
    distance = np.inf if old.needs.rounds_edges else old.needs.least_distance
    finest = _OF_A_DISTANCE * distance / float(np.median(sizes[old.mesh.cells.rows]))
    finest = min(finest, _FOR_STRESS) if old.needs.has_stress else finest
    share, recipes = _design_share(old, sizes), dict[mmg.Recipe, int]()
    for index in np.roll(range(len(_RECIPES)), -first).tolist():
        tolerance, splits_thin_walls = _RECIPES[index]
        tolerance = share * float(np.clip(finest, 0.01, tolerance))
        recipes.setdefault(mmg.Recipe(tolerance, splits_thin_walls and old.cells.dim == 3), index)
    return recipes


def _task(old: Meaning, sizes: Floats, recipe: mmg.Recipe) -> mmg.Task:
    mesh, inner = old.for_mesher(), old.facets[old.is_named & ~old.is_outer]
    # MMG knows the facets between two labels anyway, and loses some of them if it is told to look for others.
    has_inner_facets = bool(len(inner)) and not find_interfaces(old.corners, mesh.cells.labels, inner).all()
    return mmg.Task(mesh, sizes, recipe, has_inner_facets)


def _meshed(old: Meaning, sizes: Floats, scale: float, wanted: int, recipe: mmg.Recipe) -> tuple[Labelled, float]:
    """A mesh with roughly the wanted number of cells, and the scale of the sizes that should come closer."""
    tries = []
    for _ in range(_COUNT_TRIES):
        new = _task(old, scale * sizes, recipe).result()
        excess, tried = len(new.cells.rows) / wanted, scale
        # Also a solid's count goes with about the square of the size, since its surface's curvature sets a part of it.
        scale = float(np.clip(scale * np.sqrt(excess), 1 / _MOST_SCALE, _MOST_SCALE))
        tries.append((abs(np.log(excess)), new, scale))
        if 1 / _COUNT_SLACK < excess < _COUNT_SLACK or scale == tried:
            break
    return min(tries, key=lambda each: each[0])[1:]
