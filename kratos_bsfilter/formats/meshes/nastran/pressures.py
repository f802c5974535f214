"""PLOAD, PLOAD2 and PLOAD4. On a shell they push along the normal, and on a solid inwards."""

from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._arrays import Bools, Floats, Ints, concatenated, places_in
from ....fem.elements import Element, element_with
from ....fem.mesh import Block, Cells
from ....fem.topology import set_keys
from .. import orders
from ..collapsed import ring
from ..grouped import Rows
from ..problem import Omission
from .cards import Card, Unsupported
from .deck import Deck, Set
from .fields import places_within, spans

_LARGEST_ID = 2**31 - 1


class _Face(NamedTuple):
    card: Card
    corners: list[int]
    element_id: int
    is_of_solid: bool
    values: list[float]  # a force per area, and the card's pressure


class Pressures:
    def __init__(self, deck: Deck) -> None:
        self._deck = deck

    def read(self, own: Set, cards: list[Card]) -> tuple[Cells, Floats, list[Rows]]:
        """The sides and the values of a `FaceLoad`, and the members of the set's group."""
        faces: dict[int, list[_Face]] = defaultdict(list)
        for card in cards:
            with self._deck.omitting(card, own):
                for face in self._faces(own, card):
                    faces[len(face.corners)].append(face)
                self._deck.taken[card.row] = card
        members, values = [], [np.zeros((0, 4))]
        for count, alike in sorted(faces.items()):
            ids, corners = np.array([each.element_id for each in alike]), np.array([each.corners for each in alike])
            members.append(Rows(element_with(2, count), ids, corners))
            values.append(np.array([each.values for each in alike]))
            values[-1][:, 3] *= self._signs(own, alike, corners) if self._deck.dim == 3 else -1
        sides = Cells(*(Block(each.element, each.nodes, each.ids) for each in members))
        return sides, np.vstack(values) + 0.0, members

    @cached_property
    def _elements(self) -> tuple[Ints, Ints, Ints]:
        """The ascending ids of the elements as the cards list them, each one's batch, and its place there."""
        listed = [each.cells.ids for each in self._deck.listed]
        ids = concatenated(listed)
        batches = np.repeat(np.arange(len(listed)), [len(each) for each in listed]).astype(int)
        places = concatenated(np.arange(len(each)) for each in listed)
        order = np.argsort(ids, kind="stable")
        return ids[order], batches[order], places[order]

    @cached_property
    def _is_of_part(self) -> Bools:
        """For each grid point, whether a cell of the part has it."""
        return np.any([np.isin(self._deck.grids.ids, each.cells.nodes) for each in self._deck.part], axis=0)

    def _faces(self, own: Set, card: Card) -> list[_Face]:
        """The faces on which a card acts."""
        if self._deck.draft.plane or self._deck.dim < 2:
            raise Unsupported("only solids and shells take loads on their faces")
        if card.name == "PLOAD":
            corners = ring([card.id(index) for index in (2, 3, 4, 5) if index < 5 or card.integer(5)])
            return [self._face(own, card, corners, 0, False)]
        if card.word(12) == "LINE":
            raise Unsupported("loads on the edges of shells are not analysed")
        is_range = card.word(6) == "THRU"
        ranges = spans(card.fields[2:] if card.name == "PLOAD2" else [card.word(1), *card.fields[6:8] * is_range])
        ids, batches, places = self._elements
        found, owners = places_within(ids, ranges)
        if not len(found) or {at for at, (first, last) in enumerate(ranges) if first == last} - set(owners.tolist()):
            raise Unsupported("it names an element that is no shell or solid of the file")
        faces = []
        for index in found.tolist():
            element, _, nodes = self._deck.listed[batches[index]].cells
            corners = nodes[places[index], : element.corner_count].tolist()
            if element.dim == 3 and card.name == "PLOAD4" and not is_range:
                named = card.integer(6), card.integer(7)
                choices = (
                    ring([corners[each] for each in face])
                    for face in element.shape.facets
                    for one, other in _namings(element, face)
                    if named == (corners[one], 0 if other is None else corners[other])
                )
                corners = next((each for each in choices if len(each) > 2), [])
            elif element.dim != 2:
                raise Unsupported("it names an element that is no shell")
            faces.append(self._face(own, card, ring(corners), int(ids[index]), element.dim == 3))
        return faces

    def _face(self, own: Set, card: Card, corners: list[int], element_id: int, is_of_solid: bool) -> _Face:
        if len(set(corners)) < 3 or not all(0 < each <= _LARGEST_ID for each in corners):
            raise Unsupported("its nodes name no face of an element")
        if not self._is_of_part[places := self._deck.grids.places(corners)].all():
            raise Unsupported("it acts on a face that the part lacks")
        if card.name != "PLOAD4":
            return _Face(card, corners, element_id, is_of_solid, [0, 0, 0, card.real(1)])
        given = [card.real(2 + index, card.real(2)) for index in range(len(corners))]
        pressure = given[0] if len(set(given)) == 1 else sum(given) / len(given)
        if len(set(given)) > 1 and not own.notes:
            own.notes.append(f"Where a PLOAD4 of set {card.id()} differs between a face's corners, the mean is taken.")
        if not any(direction := card.reals(9)):
            return _Face(card, corners, element_id, is_of_solid, [0, 0, 0, pressure])
        centre = self._deck.grids.points[places].mean(axis=0)
        axes = self._deck.grids.frame(card.integer(8)).directions(centre[None])[0]
        traction = pressure * (direction @ axes) / np.hypot.reduce(direction)
        return _Face(card, corners, element_id, is_of_solid, [*traction, 0])

    def _signs(self, own: Set, faces: list[_Face], corners: Ints) -> Floats:
        """For each face of a solid: 1 if its card's pressure pushes in, −1 if it pulls out, and 0 for an inner face."""
        grids = self._deck.grids
        nodes, local = np.unique(corners, return_inverse=True)
        keys, insides = [], []
        for element, _, listed in (each.cells for each in self._deck.part):
            near = listed[np.isin(listed[:, : element.corner_count], nodes).sum(axis=1) > 2, : element.corner_count]
            centres = grids.points[np.searchsorted(grids.ids, near).clip(max=len(grids.ids) - 1)].mean(axis=1)
            places = np.where(np.isin(near, nodes), np.searchsorted(nodes, near), len(nodes))
            for face in element.shape.facets:
                keys.append(set_keys(places[:, face]))
                insides.append(centres)
        all_keys, wanted = np.concatenate(keys), set_keys(local.reshape(corners.shape))
        if not len(all_keys):
            return np.ones(len(faces))
        ordered = np.sort(all_keys)
        is_inner = np.searchsorted(ordered, wanted, "right") - np.searchsorted(ordered, wanted) > 1
        if is_inner.any():
            origin = self._deck.origin(faces[is_inner.argmax()].card)
            own.omissions.append(Omission(origin, "it acts on a face inside the part"))
        points = grids.at(corners)
        normals = np.cross(points[:, 2] - points[:, 0], points[:, -1] - points[:, 1])
        inwards = np.vstack(insides)[places_in(all_keys, wanted)] - points.mean(axis=1)
        is_pushing = np.array([each.is_of_solid for each in faces]) | (np.sum(normals * inwards, axis=1) > 0)
        return np.where(is_inner, 0.0, np.where(is_pushing, 1.0, -1.0))


def _namings(element: Element, face: tuple[int, ...]) -> list[tuple[int, int | None]]:
    """The corners by which a PLOAD4 may name a face. Some programs name a pyramid's base by one alone."""
    is_base = element.shape.apex is not None and len(face) == 4
    return [*orders.pressure_corners(element, face), *((corner, None) for corner in face if is_base)]
