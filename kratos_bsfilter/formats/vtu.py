"""Writes a mesh and its fields as a .vtu file, for ParaView."""

import base64
import re
from collections.abc import Mapping
from types import MappingProxyType
from typing import BinaryIO
from xml.sax.saxutils import quoteattr

import numpy as np

from .._arrays import Floats, Ints
from ..errors import FieldError
from ..fem.mesh import Cells

IDS = "KRATOS_ID"

_NOT_IN_XML = re.compile(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_VERTEX = 1
_TYPES = {
    "line2": 3,
    "line3": 21,
    "triangle3": 5,
    "triangle6": 22,
    "quadrilateral4": 9,
    "quadrilateral8": 23,
    "quadrilateral9": 28,
    "tetrahedron4": 10,
    "tetrahedron10": 24,
    "hexahedron8": 12,
    "hexahedron20": 25,
    "hexahedron27": 29,
    "prism6": 13,
    "prism15": 26,
    "pyramid5": 14,
    "pyramid13": 27,
}
# Kratos' node for each of VTK's, where they differ. VTK takes the top edges before the upright ones.
# Prisms keep their corners: that fits VTK's shape functions, though older releases give it a negative volume.
_HEXAHEDRON20 = (*range(12), 16, 17, 18, 19, 12, 13, 14, 15)
_ORDERS = {
    "hexahedron20": _HEXAHEDRON20,
    "hexahedron27": (*_HEXAHEDRON20, 24, 22, 21, 23, 20, 25, 26),
    "prism15": (*range(9), 12, 13, 14, 9, 10, 11),
}


def write(
    file: BinaryIO,
    points: Floats,
    cells: Cells,
    node_ids: Ints,
    point_data: Mapping[str, np.ndarray],
    cell_data: Mapping[str, np.ndarray] = MappingProxyType({}),
) -> None:
    """Writes the cells; or, where there are none, a vertex cell for each point, with its node's id."""
    if cells:
        nodes = [block.nodes[:, _ORDERS.get(block.element.name, slice(None))] for block in cells]
        types, cell_ids = [_TYPES[block.element.name] for block in cells], np.concatenate([each.ids for each in cells])
    else:
        nodes, types, cell_ids = [np.arange(len(points))[:, None]], [_VERTEX], node_ids
    counts = [len(each) for each in nodes]
    _require_rows(point_data, len(points), "point")
    _require_rows(cell_data, len(cell_ids), "cell")
    sections: dict[str, dict[str, np.ndarray]] = {
        "Points": {"Position": np.asarray(points, np.float64)},
        "Cells": {
            "connectivity": _narrowed(np.concatenate([each.ravel() for each in nodes])),
            "offsets": _narrowed(np.cumsum(np.repeat([each.shape[1] for each in nodes], counts))),
            "types": np.repeat(np.array(types, np.uint8), counts),
        },
        "PointData": {IDS: _narrowed(node_ids), **point_data},
        "CellData": {IDS: _narrowed(cell_ids), **cell_data},
    }
    file.write(
        b'<?xml version="1.0"?>\n'
        b'<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
        b'<UnstructuredGrid>\n<Piece NumberOfPoints="%d" NumberOfCells="%d">\n' % (len(points), len(cell_ids))
    )
    for section, arrays in sections.items():
        file.write(f"<{section}>\n".encode())
        for name, values in arrays.items():
            _write_array(file, name, np.asarray(values))
        file.write(f"</{section}>\n".encode())
    file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def _require_rows(fields: Mapping[str, np.ndarray], count: int, noun: str) -> None:
    for name, values in fields.items():
        if len(values) != count:
            raise FieldError(f'"{name}" has {len(values)} rows. Pass one for each {noun}: {count}.')


def _narrowed(ids: Ints) -> Ints:
    return np.asarray(ids, np.int32 if np.max(ids, initial=0) < 2**31 else np.int64)


def _write_array(file: BinaryIO, name: str, values: np.ndarray) -> None:
    values = values.astype(np.uint8 if values.dtype == bool else values.dtype.newbyteorder("<"), copy=False)
    kind = {"f": "Float", "i": "Int", "u": "UInt"}[values.dtype.kind] + str(8 * values.itemsize)
    components = int(np.prod(values.shape[1:]))
    name = _NOT_IN_XML.sub(lambda match: ascii(match[0])[1:-1], name)
    tag = f'<DataArray type="{kind}" Name={quoteattr(name)} NumberOfComponents="{components}" format="binary">\n'
    file.write(tag.encode())
    file.write(base64.b64encode(values.nbytes.to_bytes(8, "little") + values.tobytes()))
    file.write(b"\n</DataArray>\n")
