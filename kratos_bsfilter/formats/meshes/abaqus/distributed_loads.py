"""What *DLOAD and *DSLOAD have defined so far: pressures, tractions and gravity."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...._arrays import Floats, Ints, ascending, concatenated
from ....fem.mesh import Block, Cells
from ..collapsed import in_true_shapes
from ..problem import BENDING, FaceLoad, Weight
from .context import Context
from .element_types import WHOLE, is_plane_type, side, side_number
from .keywords import Fault, Keyword
from .model import ELSET, SURFACE, Scope

TAKEN = re.compile(r"GRAV|(P|TRVEC)([1-6]?)")
_SIDES = WHOLE + 1  # A face's code is this times its element's id, plus its side's number.
_Key = tuple[str, str, str]  # the keyword, the kind of load, and the group


@dataclass
class _Faces:
    keyword: Keyword
    codes: Ints
    values: Floats


class Distributed:
    """A step's loads add up. They replace those of earlier steps: on the same face, or in Abaqus the same surface."""

    def __init__(self, context: Context) -> None:
        self._context, self._model = context, context.model
        self.faces: dict[_Key, _Faces] = {}
        self.weights: dict[tuple[str, str, bytes], Weight] = {}
        self._new_faces: dict[_Key, list[_Faces]] = defaultdict(list)
        self._new_weights: dict[tuple[str, str, bytes], Weight] = {}

    def family(self, keyword: Keyword) -> str:
        """The name under which OP=NEW removes a keyword's loads. To CalculiX, *DLOAD and *DSLOAD are one."""
        return keyword.key if self._model.is_abaqus else "DLOAD"

    def clear(self, *families: str) -> None:
        self.faces = {key: each for key, each in self.faces.items() if key[0] not in families}
        self.weights = {key: each for key, each in self.weights.items() if key[0] not in families}

    def read(self, keyword: Keyword, scope: Scope, factor: float) -> None:
        for words in keyword.lines():
            label = "".join(words[1:2]).upper().replace(" ", "")
            if not (match := TAKEN.fullmatch(label)):
                self._context.omit(keyword, f"this kind of *{keyword.name} is not analysed", label.rstrip("123456"))
            elif label == "GRAV":
                self._gravity(keyword, words, scope, factor * keyword.real(words, 2, 0.0))
            else:
                self._on_faces(keyword, words, scope, match[1], match[2], factor * keyword.real(words, 2, 0.0))

    def _gravity(self, keyword: Keyword, words: list[str], scope: Scope, size: float) -> None:
        direction, name = _direction(keyword, words), self._context.key(ELSET, words[0], scope)
        ids = self._model.named(keyword, ELSET, words[0], scope) if words[0] else None
        # In CalculiX, a gravity replaces only one of the same direction.
        direction_key = b"" if self._model.is_abaqus else (direction.round(9) + 0.0).tobytes()
        key = self.family(keyword), name or words[0], direction_key
        values = size * direction + (self._new_weights[key].values if key in self._new_weights else 0)
        self._new_weights[key] = Weight(name=name or "weight", origin=keyword.origin, element_ids=ids, values=values)

    def _on_faces(self, keyword: Keyword, words: list[str], scope: Scope, kind: str, number: str, size: float) -> None:
        model, surface = self._model, self._model.find(SURFACE, words[0], scope)
        is_surface = keyword.key == "DSLOAD" or not (model.is_abaqus or (number and model.find(ELSET, words[0], scope)))
        sides: Mapping[str | None, Ints]
        if surface and is_surface:
            name, sides = self._context.key(SURFACE, words[0], scope), dict(model.surfaces[surface].sides.items())
            if not sides:
                raise Fault(keyword, f'names "{words[0]}", a surface of nodes')
        else:
            name = self._context.key(ELSET, words[0], scope)
            sides = {None: model.named(keyword, ELSET, words[0], scope)}
        for label, ids in sides.items():
            if len(ids) > 1 and len(ascending(ids)) < len(ids):
                ids = ascending(ids)
                if not model.is_abaqus:
                    self._context.omit(keyword, "it lists faces twice, which CalculiX loads twice and Abaqus once")
            for type_name, rows, _ in model.cells(keyword, ids):
                is_shell = rows.element.dim == 2 and not is_plane_type(type_name)
                own = ("SNEG" if is_shell else f"S{number}") if label is None else label
                place = side_number(keyword, type_name, rows.element, own)
                if place == WHOLE and not is_shell:
                    raise Fault(keyword, f"names no side of its {type_name} elements")
                if is_shell and place != WHOLE:
                    reason = "a load on the edge of a shell that bends is not taken"
                    self._context.omit(keyword, reason, matters=BENDING)
                sign = -1 if is_shell and own in ("SNEG", "S1") else 1
                values = np.append(size * _direction(keyword, words), 0) if kind == "TRVEC" else [0, 0, 0, sign * size]
                faces = _Faces(keyword, _SIDES * rows.ids + place, np.tile(values, (len(rows.ids), 1)))
                # Some programs list one face as a set of elements for each number of a side.
                is_side = label is None and number
                self._new_faces[self.family(keyword), kind, "" if is_side else name or ""].append(faces)

    def end_step(self) -> None:
        """Puts the step's loads in place of the earlier ones that they replace."""
        new = {key: _joined(own) for key, own in self._new_faces.items()}
        kept = {}
        for key, old in self.faces.items():
            replacing = [own for own in new if own == key or (key[0] == "DLOAD" and own[:2] == key[:2])]
            stays = ~np.isin(old.codes, concatenated(new[own].codes for own in replacing))
            kept[key] = _joined([replace(old, codes=old.codes[stays], values=old.values[stays]), *self._new_faces[key]])
        self.faces, self.weights = new | kept, self.weights | self._new_weights
        self._new_faces, self._new_weights = defaultdict(list), {}

    def loads(self) -> Iterator[FaceLoad | Weight]:
        for (_, kind, name), faces in self.faces.items():
            (ids, numbers), blocks, values = np.divmod(faces.codes, _SIDES), [], []
            for number in ascending(numbers).tolist():
                own = np.flatnonzero((numbers == number) & faces.values.any(axis=1))
                for _, rows, places in self._model.cells(faces.keyword, ids[own]):
                    for found, part in in_true_shapes(side(rows, number)):
                        blocks.append(Block(found.element, found.nodes, found.ids))
                        values.append(faces.values[own[places[part]]])
            if blocks:
                name, origin = name or {"P": "pressure", "TRVEC": "traction"}[kind], faces.keyword.origin
                yield from FaceLoad(name=name, origin=origin, sides=Cells(*blocks), values=np.vstack(values)).by_value()
        yield from (each for each in self.weights.values() if each.values.any())


def _joined(parts: list[_Faces]) -> _Faces:
    return _Faces(parts[-1].keyword, np.concatenate([e.codes for e in parts]), np.vstack([e.values for e in parts]))


def _direction(keyword: Keyword, words: list[str]) -> Floats:
    direction = np.array([keyword.real(words, index, 0.0) for index in (3, 4, 5)])
    if not direction.any():
        raise Fault(keyword, "has a load without a direction")
    return direction / np.linalg.norm(direction)
