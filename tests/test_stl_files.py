"""Closed surfaces from STL files, as people save them."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from kratos_bsfilter.errors import SettingsError
from kratos_bsfilter.formats import stl
from kratos_bsfilter.limits.barriers import Enclosure


def box(low=0.0, high=1.0):
    """The corners of its triangles, which face outwards."""
    points = np.indices((2, 2, 2)).reshape(3, -1).T.astype(float)
    corners = points[ConvexHull(points).simplices]
    corners = np.where(np.linalg.det(corners - 0.5)[:, None, None] > 0, corners, corners[:, ::-1])
    return low + corners * np.subtract(high, low)


def binary(corners):
    return stl.as_bytes(corners.reshape(-1, 3), np.arange(3 * len(corners)).reshape(-1, 3))


def text(corners):
    loops = ("".join("  vertex {:e} {:e} {:e}\n".format(*each) for each in facet) for facet in corners)
    return (
        "solid a\n"
        + "".join(f"facet normal 0 0 0\n outer loop\n{e} endloop\nendfacet\n" for e in loops)
        + "endsolid a\n"
    )


def read(data):
    Path("a.stl").write_bytes(data if isinstance(data, bytes) else data.encode())
    return stl.read_closed(Path("a.stl"), "inside")


def with_t_junctions(corners):
    (a, b, c), shares = corners[0], [0, 0.2, 0.7, 0.8, 1]
    fan = [[a + start * (b - a), a + end * (b - a), c] for start, end in zip(shares, shares[1:], strict=False)]
    return np.vstack([fan, corners[1:]])


BOX = box(high=(2, 3, 4))
SAVED = {
    "binary": binary(BOX),
    "binary that starts with solid": b"solid a".ljust(80) + binary(BOX)[80:],
    "and ends with a new line": b"solid a".ljust(80) + binary(BOX)[80:] + b"\r\n",
    "binary without a count": bytes(84) + binary(BOX)[84:],
    "Windows": text(BOX).replace("\n", "\r\n").upper().encode("utf-8-sig"),
    "UTF-16": text(BOX).encode("utf-16"),
    "decimal commas": text(BOX).replace(".", ","),
    "a solid for each face": text(BOX[:5]) + text(BOX[5:]),
    "inside out": binary(BOX[:, ::-1]),
    "mixed": binary(np.vstack([BOX[:7, ::-1], BOX[7:]])),
    "repeated and collapsed": binary(np.vstack([BOX, BOX[:2], BOX[3:4, ::-1], BOX[:3, [0, 0, 1]]])),
    "saved twice": text(BOX) * 2,
    "rounded": binary(BOX + 1e-6 * np.sin(np.arange(BOX.size)).reshape(BOX.shape)),
    "T-junctions": text(with_t_junctions(BOX)),
    "touching halves": binary(np.vstack([box(high=(1, 3, 4)), box(high=(1, 3, 4)) * (-1, 1, 1) + (2, 0, 0)])),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_box_has_its_volume_and_area_however_it_is_saved(name):
    corners, is_oriented = read(SAVED[name])
    area = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1).sum() / 2
    assert is_oriented and (np.linalg.det(corners).sum() / 6, area) == pytest.approx((24, 52), rel=1e-4)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(("other", "is_cavity"), [((1, 4), False), ((1, 2), True)])
def test_an_inverted_piece_is_a_cavity_only_within_another(other, is_cavity, way, random):
    points = random.uniform(-0.5, 4.5, (2000, 3))
    first, second = (((low < points) & (points < high)).all(axis=1) for low, high in ((0, 3), other))
    enclosure = Enclosure(*read(binary(np.vstack([box(0, 3), box(*other)[:, ::-1]])[:, ::way])))
    assert (enclosure.contains(points) == (first & ~second if is_cavity else first | second)).all()


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (binary(BOX[1:]), r"not closed.*number 3; one runs from \(\d, \d, \d\)"),
        (b"", "no triangles"),
        (text([]), "no triangles"),
        (binary(0 * BOX), "only collapsed"),
        (binary(BOX)[:-9], "cut short.*12 triangles"),
        (text(BOX)[:110], "cut short, in line 3"),
        (text(BOX).replace("e+00", "e+OO", 1), "vertex X Y Z.*line 3"),
        (text(np.vstack([BOX, np.nan * BOX])), "not finite, in triangle 13"),
        ("ISO-10303-21;\n" * 20, "no STL file"),
    ],
    ids=range(9),
)
def test_a_bad_file_is_named_with_its_key_and_its_fault(data, words):
    with pytest.raises(SettingsError, match=f'"inside": "a.stl" .*{words}.*Export'):
        read(data)
