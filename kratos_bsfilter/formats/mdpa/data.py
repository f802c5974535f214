"""The blocks that give a value to each of some nodes, elements or conditions."""

import re
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints
from .blocks import Block

DATA_KINDS = {"NodalData": "Nodes", "ElementalData": "Elements", "ConditionalData": "Conditions"}
_VECTOR_ROW = re.compile(rb"(\d+)\s+((?:\d+\s+)?\[[^\]]*\]\s*\((?:[^()]|\([^()]*\))*\))")


class Data(NamedTuple):
    block: Block
    ids: Ints
    choices: Ints  # each row's place in `values`
    values: list[bytes]  # what follows the id, as it is written

    @property
    def kind(self) -> str:
        return DATA_KINDS[self.block.name]


def data_of(block: Block, words: bytes, tables: list[Floats]) -> Data:
    body = words[slice(*block.body)]
    if b"[" in body:
        rows = [b" ".join(value.split()) for _, value in _VECTOR_ROW.findall(body)]
    else:
        every, width = body.split(), tables[0].shape[1] if tables else 1
        rows = [b" ".join(every[start + 1 : start + width]) for start in range(0, len(every), width)]
    places = {value: place for place, value in enumerate(dict.fromkeys(rows))}
    ids = np.concatenate([np.zeros(0), *(table[:, 0] for table in tables)]).astype(np.int64)
    return Data(block, ids, np.array([places[each] for each in rows], int), list(places))
