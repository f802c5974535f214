"""The .vtu writer, against the node orders that VTK documents and the file that Kratos writes."""

import base64
import io
from pathlib import Path
from xml.etree import ElementTree

import KratosMultiphysics as KM
import numpy as np
import pytest

from kratos_bsfilter.errors import FieldError
from kratos_bsfilter.fem.elements import ELEMENTS
from kratos_bsfilter.fem.mesh import Block, Cells
from kratos_bsfilter.formats import vtu

# VTK's parametric coordinates, doubled: a word for each node, a digit for each axis. A pyramid's apex is centred.
LINE, TRIANGLE, QUAD = "000 200", "000 200 020", "000 200 220 020"
TETRA, WEDGE, PYRAMID = f"{TRIANGLE} 002", f"{TRIANGLE} 002 202 022", "000 400 440 040 224"
HEXAHEDRON = f"{QUAD} 002 202 222 022"
HEXAHEDRON20 = f"{HEXAHEDRON} 100 210 120 010 102 212 122 012 001 201 221 021"
VTK_CELLS = {
    "line2": (3, LINE),
    "line3": (21, f"{LINE} 100"),
    "triangle3": (5, TRIANGLE),
    "triangle6": (22, f"{TRIANGLE} 100 110 010"),
    "quadrilateral4": (9, QUAD),
    "quadrilateral8": (23, f"{QUAD} 100 210 120 010"),
    "quadrilateral9": (28, f"{QUAD} 100 210 120 010 110"),
    "tetrahedron4": (10, TETRA),
    "tetrahedron10": (24, f"{TETRA} 100 110 010 001 101 011"),
    "hexahedron8": (12, HEXAHEDRON),
    "hexahedron20": (25, HEXAHEDRON20),
    "hexahedron27": (29, f"{HEXAHEDRON20} 011 211 101 121 110 112 111"),
    "prism6": (13, WEDGE),
    "prism15": (26, f"{WEDGE} 100 110 010 102 112 012 001 201 021"),
    "pyramid5": (14, PYRAMID),
    "pyramid13": (27, f"{PYRAMID} 200 420 240 020 112 312 332 132"),
}


def arrays(data):
    found = {}
    for section in ElementTree.fromstring(data).find(".//Piece"):
        for entry in section:
            raw = base64.b64decode(entry.text.strip())
            assert int.from_bytes(raw[:8], "little") == len(raw) - 8
            values = np.frombuffer(raw[8:], entry.get("type").lower())
            found[section.tag, entry.get("Name")] = values.reshape(-1, int(entry.get("NumberOfComponents"))).squeeze()
    return found


def written(*arguments):
    file = io.BytesIO()
    vtu.write(file, *arguments)
    return file.getvalue()


@pytest.mark.parametrize("name", ELEMENTS)
def test_a_regular_cell_is_an_upright_image_of_vtks(name, random):
    element, (cell_type, table) = ELEMENTS[name], VTK_CELLS[name]
    nodes = random.permutation(element.node_count)
    points = np.zeros((element.node_count, 3))
    points[nodes, : element.dim] = element.regular_nodes
    found = arrays(written(points, Cells(Block(element, nodes[None], np.array([1]))), nodes + 1, {}))
    placed = found["Points", "Position"][found["Cells", "connectivity"]]
    reference = np.array([[1, *map(int, word[: element.dim])] for word in table.split()], float)
    mapping = np.linalg.lstsq(reference, placed, rcond=None)[0]
    assert found["Cells", "types"] == cell_type
    assert reference @ mapping == pytest.approx(placed, abs=1e-12)
    assert np.linalg.det(mapping[1:, : element.dim]) > 0


def test_mixed_cells_and_their_ids_are_as_kratos_writes_them(random):
    points, node_ids = random.random((5, 3)), np.array([2, 3, 5, 8, 13])
    part = KM.Model().CreateModelPart("part")
    for node_id, point in zip(node_ids.tolist(), points, strict=True):
        part.CreateNewNode(node_id, *point)
    properties = part.CreateNewProperties(1)
    blocks = [
        Block(ELEMENTS["tetrahedron4"], np.array([[0, 1, 2, 3], [4, 2, 1, 3]]), np.array([4, 7])),
        Block(ELEMENTS["triangle3"], np.array([[4, 0, 2]]), np.array([9])),
    ]
    for block in blocks:
        for cell_id, nodes in zip(block.ids.tolist(), node_ids[block.nodes].tolist(), strict=True):
            part.CreateNewElement(f"Element3D{len(nodes)}N", cell_id, nodes, properties)
    KM.VtuOutput(part, output_format=KM.VtuOutput.BINARY, write_ids=True).PrintOutput("stock")
    stock = arrays(next(Path().rglob("*elements*.vtu")).read_bytes())
    ours = arrays(written(points, Cells(*blocks), node_ids, {}))
    assert ours.keys() == stock.keys()
    assert all(np.array_equal(ours[key], stock[key]) for key in stock)


def test_points_alone_become_vertices_and_fields_keep_their_values(random):
    points, node_ids = random.random((4, 3)), np.array([1, 2, 3, 2**40])
    change, marks = np.asfortranarray(random.random((4, 3))), np.array([True, False, False, True])
    data = written(points.astype(np.float32), Cells(), node_ids, {'größe <"x">': change}, {"marks": marks})
    found = arrays(data)
    assert ElementTree.fromstring(data).find(".//Piece").attrib == {"NumberOfPoints": "4", "NumberOfCells": "4"}
    assert found["Points", "Position"].dtype == np.float64
    assert [found["Cells", name].tolist() for name in ("types", "connectivity", "offsets")] == [
        [1, 1, 1, 1],
        [0, 1, 2, 3],
        [1, 2, 3, 4],
    ]
    assert np.array_equal(found["PointData", "KRATOS_ID"], node_ids)
    assert np.array_equal(found["PointData", 'größe <"x">'], change)
    assert np.array_equal(found["CellData", "marks"], marks)


def test_a_field_of_the_wrong_length_is_refused():
    with pytest.raises(FieldError, match='"change" has 2 rows'):
        written(np.eye(3), Cells(), np.arange(3), {"change": np.zeros(2)})
