"""The shapes through which the report steps. Each is only as exact as a picture needs."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats

FREE, KEPT, HELD, LOADED = range(4)  # a node's role
NEVER, EARLIER, NOW = range(3)  # when the guard held a node
_MOST_BYTES, _MOST_FRAMES = 6_000_000, 60  # Base64 and Plotly make a page of 13 MB of that.
_OF_THE_MESH = ("triangles", "outlines", "roles")


@dataclass(frozen=True)
class Frame:
    """The surface of one iteration. An array that is not known is empty."""

    number: int
    triangles: np.ndarray
    outlines: np.ndarray  # for each triangle, a bit for each edge that is one of the mesh's
    roles: np.ndarray
    box: Floats  # the lowest and the highest coordinates, each followed by a shape change
    nodes: np.ndarray  # x, y, z and the shape change, from 0 to 65535 within the box
    quality: np.ndarray  # of the worst cell at each triangle, from 0 to 255
    guard: np.ndarray

    @classmethod
    def of(cls, number: int, points: Floats, change: Floats, triangles: np.ndarray, **known: np.ndarray) -> "Frame":
        values = np.nan_to_num(np.column_stack([points, change]))
        box = np.array([values.min(axis=0), values.max(axis=0)])
        nodes = np.round((values - box[0]) * (65535 / np.where(box[1] > box[0], box[1] - box[0], 1))).astype("<u2")
        marks = {name: np.asarray(known.get(name, ()), np.uint8) for name in ("outlines", "roles", "quality", "guard")}
        return cls(number, triangles.astype("<u2" if len(points) <= 65536 else "<u4"), box=box, nodes=nodes, **marks)

    def arrays(self, earlier: "Frame | None") -> dict[str, np.ndarray]:
        """Its arrays by name, without those of the mesh if the earlier frame has the same."""
        own = {name: each for name, each in vars(self).items() if name != "number"}
        is_same = earlier is not None and all(np.array_equal(own[e], getattr(earlier, e)) for e in _OF_THE_MESH)
        return {name: each for name, each in own.items() if not (is_same and name in _OF_THE_MESH)}


def listed(frames: Sequence[Frame]) -> list[dict[str, np.ndarray]]:
    return [frame.arrays(earlier) for frame, earlier in zip(frames, [None, *frames], strict=False)]


def thinned(frames: Sequence[Frame]) -> list[Frame]:
    """Drops frames where they are densest, but never the first or the last."""
    kept = list(frames)
    while len(kept) > 2 and (
        len(kept) > _MOST_FRAMES or sum(each.nbytes for frame in listed(kept) for each in frame.values()) > _MOST_BYTES
    ):
        numbers = np.array([each.number for each in kept])
        del kept[1 + int(np.argmin(numbers[2:] - numbers[:-2]))]
    return kept


def stored(frames: Sequence[Frame]) -> dict[str, np.ndarray]:
    named = zip(frames, listed(frames), strict=True)
    arrays = {f"frame {frame.number} {name}": each for frame, own in named for name, each in own.items()}
    return arrays | {"frames": np.array([each.number for each in frames], int)}


def restored(arrays: Mapping[str, np.ndarray]) -> list[Frame]:
    frames: list[Frame] = []
    names = [each.name for each in dataclasses.fields(Frame)[1:]]
    for number in np.ravel(arrays.get("frames", ())).tolist():
        keys = {name: f"frame {number} {name}" for name in names}
        frames.append(
            Frame(number, **{n: arrays[k] if k in arrays else getattr(frames[-1], n) for n, k in keys.items()})
        )
    return frames
