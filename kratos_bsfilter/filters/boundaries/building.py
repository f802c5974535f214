"""From the regions that a user names to a filter's fixed nodes and its `Boundaries`. The API and the hosts share it."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arrays import Bools
from ...errors import listing
from ...fem.matching import coincident
from ...fem.mesh import Mesh
from ...fem.topology import skin_at
from ...settings import FilterSettings
from ..design_faces import warn_of_frozen_nodes
from ..regions import Region, held_components
from . import Boundaries
from .blending import Blend
from .links import Links, Pairs, Periodic, following, periodic_links
from .walls import Sliding

_log = logging.getLogger(__name__)


class Named(NamedTuple):
    """The regions that a user has named, as nodes of the filter's mesh."""

    fixed: Sequence[Region] = ()
    blends: Sequence[Blend] = ()
    periodic: Sequence[Periodic] = ()
    sliding: Sequence[Sliding] = ()
    walls: Sequence[Bools] = ()  # each sliding region's nodes


class Built(NamedTuple):
    mesh: Mesh
    held: Bools
    boundaries: Boundaries


def build(mesh: Mesh, in_design: Bools, named: Named, settings: FilterSettings, is_first: bool = True) -> Built:
    """The filter's mesh, its held components and its boundaries. Only a run's first mesh is checked."""
    count, sides = len(mesh.points), [side for each in named.periodic for side in each[:2]]
    for side in sides if mesh.volume else ():  # A periodic side is a cut through the volume.
        mesh = replace(mesh, faces=mesh.faces.select(~mesh.faces.within(side)))
    ties = _ties(mesh) if settings.tie_seams and not settings.is_explicit else Links()
    tied = np.isin(np.arange(count), [pair[:2] for pair in ties.pairs])
    unheld = [Region(nodes, (False,) * 3) for nodes in (*sides, *named.walls, *[tied] * bool(ties))]
    held = held_components(mesh, [*named.fixed, *unheld])
    if mesh.volume:
        warn_of_frozen_nodes(mesh, [*named.fixed, *unheld], held)
    is_named = held_components(Mesh(mesh.points, mesh.node_ids, mesh.faces), named.fixed)
    stray = in_design & ~mesh.faces.touched_nodes(count) & ~is_named.all(axis=1) & bool(mesh.faces)
    for side in sides:
        stray &= ~(side & bool(mesh.volume))
    follows = stray & ~mesh.volume.touched_nodes(count)
    held[follows] = is_named[follows]
    held[:, mesh.volume.dim or 3 :] = True
    if is_first:
        _warn_of_stray_nodes(mesh, follows, stray & ~follows)
    on_faces = [each._replace(first=each.first & ~follows, second=each.second & ~follows) for each in named.periodic]
    links = sum((periodic_links(mesh, each, is_first) for each in on_faces), ties)
    periods = [each.transform for each in named.periodic]
    followers = following(mesh, follows)
    boundaries = Boundaries(links, list(named.sliding), followers, list(named.blends), periods, int(tied.sum()))
    return Built(mesh, held, boundaries)


def _ties(mesh: Mesh) -> Links:
    """Pairs the nodes that lie in one place, on seams."""
    pairs = coincident(mesh.points, mesh.domain)
    if mesh.volume and pairs.size:  # Inside, near nodes are those of very thin layers.
        on_skin = skin_at(mesh.volume, np.isin(np.arange(len(mesh.points)), pairs)).touched_nodes(len(mesh.points))
        pairs = pairs[:, on_skin[pairs].all(axis=0)]
    return Links([Pairs(pairs[0], pairs[1], np.eye(3))] * bool(pairs.size))


def _warn_of_stray_nodes(mesh: Mesh, following: Bools, in_volume: Bools) -> None:
    for nodes, effect in (
        (following, "They follow the nearest face"),
        (in_volume, "They move with the volume, and stay where they lie on its held boundary"),
    ):
        if nodes.any():
            _log.warning(
                "The design surface has nodes that lie on no face: %s. %s. "
                'Add their faces, or list them in "fixed_regions".',
                listing("node", mesh.node_ids[nodes].tolist()),
                effect,
            )
