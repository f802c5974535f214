"""Makes one sound mesh of what a file lists, and says what that has changed."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..._arrays import Bools, Floats, Ints, concatenated
from ...errors import listing
from ...fem.elements import Element
from ...fem.geometry import integrate
from ...fem.mesh import Block, Cells
from ...fem.quality import quality_and_jacobian, up_directions
from ...fem.topology import among, distinct, edges_at, equal_pairs, facets, keys_of, orientation_signs, touching
from .collapsed import in_true_shapes
from .grouped import Draft, Group, GroupedMesh, Members, Rows, counted, plain_name, unused_name
from .problem import Omission, Origin, Problem
from .problem.entry_groups import assign_groups

_LARGEST_ID = 2**31 - 1  # Kratos wraps larger ones around.
_SAMPLE_SIZE = 500
_STRAIGHTENING, _MOST_STRAIGHTENINGS = 0.25, 20


def cleaned(draft: Draft) -> GroupedMesh:
    """The draft's cells of the highest dimension, with its groups and its problem. Raises MeshError for a bad mesh."""
    nodes, notes = _Nodes(draft), draft.notes
    listed = nodes.cells(draft.cells)
    sound = _sound_cells(draft, nodes, listed)
    cells = _with_usable_ids(sound, notes)
    keeps_ids = cells is sound
    used = cells.touched_nodes(len(nodes.ids))
    _note_left_out(draft, nodes, listed, cells, used)
    groups, names = _groups(draft, nodes, cells, used)
    node_ids = nodes.ids[used]
    if node_ids[0] < 1 or node_ids[-1] > _LARGEST_ID:
        node_ids, keeps_ids = np.arange(1, len(node_ids) + 1), False
        notes.append("The nodes are numbered from 1, since Kratos cannot hold their ids.")
    plane = draft.plane if cells.dim == 2 else None
    mesh = GroupedMesh(nodes.points[used], node_ids, cells.renumbered(np.cumsum(used) - 1), groups, notes, plane, names)
    if draft.problem and keeps_ids:
        assign_groups(mesh, draft.problem, nodes.ids, nodes.points)
    elif draft.problem:
        reason = "its materials, supports and loads cannot be placed, since its ids repeat or are out of range"
        mesh.problem = Problem(draft.problem.dialect, omissions=[Omission(Origin("ids", f'"{draft.path}"'), reason)])
    return mesh


class _Nodes:
    """All nodes of a draft, each once, by ascending id."""

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        ids = concatenated(draft.node_ids)
        if not len(ids):
            raise draft.error(f"It lists no nodes. Check that it is a mesh in the format {draft.path.suffix}.")
        points = np.vstack(draft.points)
        self.ids, first, places = np.unique(ids, return_index=True, return_inverse=True)
        self.points = points[first]
        if (differs := ((self.points[places] != points) & np.isfinite(points)).any(axis=1)).any():
            raise draft.error(f"It gives two places for {listing('node', ids[differs].tolist())}. Renumber the mesh.")
        self._by_id: Ints | None = None
        if self.ids[0] >= 0 and self.ids[-1] < 16 * len(self.ids):  # A table is far faster than a search.
            self._by_id = np.zeros(self.ids[-1] + 1, np.int32)
            self._by_id[self.ids] = np.arange(len(self.ids))

    def places(self, ids: Ints, user: str) -> Ints:
        """The index of each id. `user` starts the message about one that the file lacks."""
        if self._by_id is None:
            places = np.searchsorted(self.ids, ids).clip(max=len(self.ids) - 1)
        else:
            places = self._by_id.take(ids, mode="clip")
        if (unknown := self.ids[places] != ids).any():
            nodes = listing("node", np.unique(ids[unknown]).tolist())
            raise self._draft.error(f"{user} {nodes}, which the file lacks. Write the whole mesh again.")
        return places

    def cells(self, lists: Iterable[Rows]) -> Cells:
        """The listed cells in their true shapes, by node indices, with one block for each type."""
        by_type: dict[Element, list[Rows]] = {}
        for rows, _ in chain.from_iterable(map(in_true_shapes, lists)):
            by_type.setdefault(rows.element, []).append(rows)
        blocks = []
        for element, alike in sorted(by_type.items(), key=lambda each: each[0].name):
            places = self.places(np.vstack([each.nodes for each in alike]), "Elements use")
            blocks.append(Block(element, places, np.concatenate([each.ids for each in alike]), "element"))
        return Cells(*blocks)


def _sound_cells(draft: Draft, nodes: _Nodes, listed: Cells) -> Cells:
    """The listed cells of the highest dimension, each once, with their nodes in order."""
    if listed.dim < 2:
        raise draft.error(
            "It has neither solid nor shell cells. Mesh the part. gmsh saves only what is in a physical group, "
            "so the part itself needs one too."
        )
    cells = distinct(listed.of_dim(listed.dim))
    if not (is_finite := np.isfinite(nodes.points).all(axis=1) | ~cells.touched_nodes(len(nodes.ids))).all():
        raise draft.error(f"The coordinates of {listing('node', nodes.ids[~is_finite].tolist())} are not finite.")
    cells = Cells(*(_with_middles_in_order(nodes.points, block, draft.notes) for block in cells))
    _straighten(nodes.points, cells, draft.notes)
    return _oriented(draft, nodes.points, cells)


def _with_middles_in_order(points: Floats, block: Block, notes: list[str]) -> Block:
    """The block with its middle nodes in the order that their positions tell. Converters often keep another."""
    element = block.element
    if not element.extra_nodes:
        return block
    sample = points[block.nodes[:: 1 + len(block) // _SAMPLE_SIZE]]
    expected = np.stack([sample[:, list(corners)].mean(axis=1) for corners in element.extra_nodes], axis=1)
    distances = np.linalg.norm(expected[:, :, None] - sample[:, None, element.corner_count :], axis=3)
    order = linear_sum_assignment(distances.sum(axis=0))[1]
    if (np.diff(order) == 1).all():
        return block
    notes.append(f"The middle nodes of each {element.name} are in another program's order, and were sorted.")
    return replace(block, nodes=np.hstack([block.corners, block.nodes[:, element.corner_count + order]]))


def _straighten(points: Floats, cells: Cells, notes: list[str]) -> None:
    """Moves the middle nodes of folded cells towards their straight edges, in place.

    A mesher puts middle nodes on the surface, even where that folds a flat cell beside it.
    """
    if cells.dim < 3 or not any(block.element.extra_nodes for block in cells):
        return
    straight, up, count = points.copy(), up_directions(points, cells), 0
    for block in cells:
        for index, parents in enumerate(block.element.extra_nodes, block.element.corner_count):
            straight[block.nodes[:, index]] = points[block.nodes[:, parents]].mean(axis=1)
    is_sound = quality_and_jacobian(straight, cells, up)[0] > 0
    for _ in range(_MOST_STRAIGHTENINGS):
        is_folded = is_sound & (quality_and_jacobian(points, cells, up)[0] < -1e-9)
        if not is_folded.any():
            break
        count, nodes = max(count, int(is_folded.sum())), cells.select(is_folded).touched_nodes(len(points))
        points[nodes] += _STRAIGHTENING * (straight - points)[nodes]
    if count:
        notes.append(f"Straightened a little: {counted(count, 'element')} that the middle nodes had folded.")


def _oriented(draft: Draft, points: Floats, cells: Cells) -> Cells:
    """The cells turned so that solids have a positive volume, and a shell's face as most of their patch do."""
    is_turned = (integrate(points, cells)[1][:, 0] if cells.dim == 3 else orientation_signs(cells)) < 0
    if is_turned.any():
        cells = cells.mirrored(is_turned)
        draft.notes.append(f"Turned over: {counted(int(is_turned.sum()), 'element')} of the other orientation.")
    is_bad = ~(quality_and_jacobian(points, cells, up_directions(points, cells), at_nodes=False)[0] > 1e-13)
    problem = "collapsed or twisted, or with nodes in an unknown order"
    if cells.dim == 3 and not is_bad.any() and 0 < is_turned.sum() < len(cells):
        is_bad, problem = _overlapping(points, cells) & is_turned, "inverted, and overlapping their neighbours"
    if is_bad.any():
        ids = np.concatenate([block.ids for block in cells])[is_bad]
        raise draft.error(f"It has cells that are {problem}: {listing('element', ids.tolist())}. Mesh the part again.")
    return cells


def _overlapping(points: Floats, cells: Cells) -> Bools:
    """The cells that lie on the same side of a face as its other cell."""
    sides = facets(cells.numbered())
    pairs, normals = equal_pairs(keys_of(sides)), integrate(points, sides)[1]
    agree = np.einsum("ij,ij->i", normals[pairs[0]], normals[pairs[1]]) > 0
    owners = np.concatenate([block.ids for block in sides])
    return np.bincount(owners[pairs[:, agree]].ravel(), minlength=len(cells)) > 0


def _with_usable_ids(cells: Cells, notes: list[str]) -> Cells:
    ids = np.sort(np.concatenate([block.ids for block in cells]))
    if ids[0] >= 1 and ids[-1] <= _LARGEST_ID and np.diff(ids).all():
        return cells
    notes.append("The elements are numbered from 1, since their ids repeat or Kratos cannot hold them.")
    return cells.numbered(1)


def _sides(cells: Cells, listed: Cells, node_count: int) -> Cells:
    """The cells' own faces or edges that are among the listed ones. Unlike these, they face out and have all nodes."""
    if not listed:
        return listed
    nodes = listed.touched_nodes(node_count)
    near = touching(cells, nodes)
    own = facets(near) if listed.dim == 2 else edges_at(near, nodes)
    return distinct(own.select(among(own, listed))).joined()


def _note_left_out(draft: Draft, nodes: _Nodes, listed: Cells, cells: Cells, used: Bools) -> None:
    for dim, noun in ((1, "line"), (2, "shell"))[: cells.dim - 1]:
        if loose := int(np.sum(~among(listed.of_dim(dim), _sides(cells, listed.of_dim(dim), len(used))))):
            draft.notes.append(f"Left out: {counted(loose, f'{noun} element')} on no cell of the part.")
    references = draft.problem.reference_ids if draft.problem else ()
    if unused := int(np.sum(~used & ~np.isin(nodes.ids, references))):
        draft.notes.append(f"Left out: {counted(unused, 'node')} that no cell uses.")


def _groups(draft: Draft, nodes: _Nodes, cells: Cells, used: Bools) -> tuple[dict[str, Group], dict[str, str]]:
    """The groups that touch the part, by indices among the `used` nodes; and their names by the file's spellings."""
    new_index = np.cumsum(used) - 1
    groups: dict[str, Group] = {}
    names: dict[str, str] = {}
    for name, members in draft.groups.items():
        group = _group(name, members, nodes, cells, used)
        if len(group.nodes):
            faces, edges = (each.renumbered(new_index) for each in (group.faces, group.edges))
            names[name] = unused_name(plain_name(name), groups)
            groups[names[name]] = Group(new_index[group.nodes], group.cells, faces, edges)
        elif not draft.problem and (any(map(len, members.nodes)) or any(len(each.ids) for each in members.cells)):
            draft.notes.append(f'Left out: the group "{plain_name(name)}", which has no node of the part.')
    return groups, names


def _group(name: str, members: Members, nodes: _Nodes, cells: Cells, used: Bools) -> Group:
    marked, listed = np.zeros(len(used), bool), nodes.cells(members.cells)
    marked[nodes.places(concatenated(members.nodes), f'The group "{name}" lists')] = True
    own = listed.of_dim(cells.dim)
    # With the nodes of a face, Abaqus/CAE lists the cells beside it.
    if len(touching(own, marked)) == len(own) and not own.within(marked).all():
        own = Cells()
    faces = _sides(cells, listed.of_dim(2), len(used)) if cells.dim == 3 else Cells()
    edges = _sides(cells, listed.of_dim(1), len(used))
    marked |= (own + faces + edges).touched_nodes(len(used))
    return Group(np.flatnonzero(marked & used), np.flatnonzero(among(cells, own) if own else []), faces, edges)
