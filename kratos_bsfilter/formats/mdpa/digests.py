"""Hashes of what an .mdpa says, whatever its layout, the order of its rows and the spelling of its numbers."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..._arrays import Floats
from .blocks import DATA_BLOCKS, LISTS, Block, walk
from .contents import Contents, Entities

ENTITY_TYPES = "Element and condition types"


def digests(blocks: list[Block], contents: Contents) -> dict[str, str]:
    items: dict[str, list[Any]] = defaultdict(list)
    tables: dict[str, dict[str, list[Floats]]] = defaultdict(lambda: defaultdict(list))
    for block in blocks:
        if block.name in DATA_BLOCKS or block.name == "Constraints":
            title = block.name if block.name == "Constraints" else block.title
            for table in contents.rows[block]:
                tables[title][" ".join(block.arguments)].append(table)
        elif block.name in ("Properties", "Table", "Mesh") or block.settings:
            items[block.title] += _described([block], contents)
    for each in contents.entities:
        if len(each.ids):
            title = "Geometries" if each.properties is None else ENTITY_TYPES
            tables[title][f"{each.kind} {each.type_name}"].append(_rows(each))
    for title, groups in tables.items():
        for name in sorted(groups):
            items[title] += [name, *_in_order(groups[name])]
    for name, members in contents.parts.items():
        children = contents.part_blocks[name].children if name in contents.part_blocks else []
        data = [child for child in children if child.settings]
        items[f"SubModelPart {name}"] = [*members.values(), *_described(data, contents)]
    return {title: _hash(values) for title, values in items.items()}


def _rows(entities: Entities) -> Floats:
    return np.column_stack([entities.ids, entities.nodes if entities.properties is None else entities.properties]) * 1.0


def _in_order(tables: list[Floats]) -> Iterator[Floats]:
    """One table for each width, by the first column."""
    for width in sorted({table.shape[1] for table in tables}):
        rows = np.vstack([table for table in tables if table.shape[1] == width])
        yield rows[np.argsort(rows[:, 0], kind="stable")]


def _described(blocks: list[Block], contents: Contents) -> Iterator[Any]:
    for block in walk(blocks):
        yield " ".join((block.name, *block.arguments))
        for variable in sorted(block.settings):
            yield from (variable, block.settings[variable])
        yield from _in_order(contents.rows.get(block, []))
        if block.name in LISTS:
            yield np.unique(contents.lists[block])


def _hash(values: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for value in values:
        if isinstance(value, str):
            digest.update(repr(value).encode())
        else:
            numbers = np.asarray(value, float) + 0.0  # −0 is 0
            digest.update(repr(numbers.shape).encode() + numbers.astype("<f8").tobytes())
    return digest.hexdigest()[:16]
