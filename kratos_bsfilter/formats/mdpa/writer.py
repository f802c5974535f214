"""Writes another mesh for the same model: all that is not mesh comes from the first file as it stands."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints
from ..tables import formatted, id_rows
from . import Mdpa
from .blocks import ENTITY_KINDS, Block
from .contents import Entities
from .data import Data

Parts = Mapping[str, Mapping[str, Ints]]
_MESH_KINDS = ("Nodes", *ENTITY_KINDS)


def with_mesh(
    source: Mdpa, node_ids: Ints, points: Floats, entities: Sequence[Entities], parts: Parts, data: Sequence[Data]
) -> bytes:
    """`parts` holds the new nodes and entities of each of the source's sub model parts."""

    def kept(*names: str) -> list[bytes]:
        return [source.data[slice(*block.span)] + b"\n" for block in source.blocks if block.name in names]

    pieces = [*kept("ModelPartData", "Table", "Properties"), *_mesh(node_ids, points, entities)]
    pieces += kept("Constraints", "ConstraintalData")
    for values in data:
        pairs = zip(values.ids.tolist(), values.choices.tolist(), strict=True)
        body = b"".join(b"%d %s\n" % (number, values.values[choice]) for number, choice in pairs)
        pieces.append(_block(values.block.name, values.block.arguments[0], body))
    return b"\n".join([*pieces, *_parts(source, source.blocks, parts, "")])


def plain(node_ids: Ints, points: Floats, entities: Sequence[Entities], parts: Parts) -> bytes:
    """A file of its own, whose entities have the Properties 0."""
    pieces = [_block("Properties", "0", b""), *_mesh(node_ids, points, entities)]
    return b"\n".join([*pieces, *(_block("SubModelPart", name, _lists(part)) for name, part in parts.items())])


class Constraints(NamedTuple):
    """A block of linear master-slave constraints. The slave is the first of `variables` and of each row's `nodes`."""

    variables: Sequence[str]
    ids: Ints
    constants: Floats
    weights: Floats
    nodes: Ints


def constraints_of(source: Mdpa) -> Iterator[Constraints]:
    for block in source.blocks:
        for rows in source._contents.rows[block] if block.name == "Constraints" else ():
            weights, nodes = np.hsplit(rows[:, 2:], [(rows.shape[1] - 3) // 2])
            variables = block.arguments[1:] * (nodes.shape[1] if len(block.arguments) == 2 else 1)
            yield Constraints(variables, rows[:, 0].astype(int), rows[:, 1], weights, nodes.astype(int))


def constraint_block(constraints: Constraints) -> bytes:
    variables, ids, constants, weights, nodes = constraints
    row = f"%d %r [{','.join(['%r'] * weights.shape[1])}]{' %d' * nodes.shape[1]}\n"
    title = " ".join(["LinearMasterSlaveConstraint", *variables])
    return _block("Constraints", title, formatted(row, ids, constants, weights, nodes))


def _mesh(node_ids: Ints, points: Floats, entities: Sequence[Entities]) -> Iterator[bytes]:
    yield _block("Nodes", "", formatted("%d %r %r %r\n", node_ids, points))
    for each in entities:
        columns = [each.ids, each.nodes] if each.properties is None else [each.ids, each.properties, each.nodes]
        yield _block(each.kind, each.type_name, id_rows(*columns))


def _lists(part: Mapping[str, Ints]) -> bytes:
    kinds = (kind for kind in _MESH_KINDS if len(part.get(kind, ())))
    return b"".join(_block(f"SubModelPart{kind}", "", id_rows(part[kind])) for kind in kinds)


def _parts(source: Mdpa, blocks: list[Block], parts: Parts, parent: str) -> Iterator[bytes]:
    lists = [f"SubModelPart{kind}" for kind in _MESH_KINDS]
    for block in blocks:
        if block.name == "SubModelPart":
            name = parent + block.arguments[0]
            others = [each for each in block.children if each.name not in ("SubModelPart", *lists)]
            pieces = [source.data[slice(*each.span)] + b"\n" for each in others]
            pieces.append(_lists(parts[name]))
            inner = _parts(source, block.children, parts, f"{name}.")
            yield _block("SubModelPart", block.arguments[0], b"".join([*pieces, *inner]))


def _block(name: str, argument: str, body: bytes) -> bytes:
    return f"Begin {name} {argument}".rstrip().encode() + b"\n" + body + f"End {name}\n".encode()
