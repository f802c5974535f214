"""The frames in which an .inp places its instances and its nodes."""

from contextlib import suppress

import numpy as np
from scipy.spatial.transform import Rotation

from ....fem.frames import RECTANGULAR, Frame
from .keywords import Fault, Keyword

GLOBAL = Frame(RECTANGULAR, np.zeros(3), np.eye(3))


def instance_frame(keyword: Keyword) -> Frame:
    """Reads an *INSTANCE: a translation, and then a rotation in degrees about the axis through two points."""
    values = keyword.numbers(float)
    lacks_axis = len(values) == 10 and (values[3:6] == values[6:9]).all()
    if len(values) not in (0, 3, 10) or not np.isfinite(values).all() or lacks_axis:
        raise Fault(keyword, "has a placement that is neither a translation nor one with a rotation")
    if len(values) < 10:
        return GLOBAL._replace(origin=values) if len(values) else GLOBAL
    shift, start, end = values[:9].reshape(3, 3)
    rotation = Rotation.from_rotvec(np.radians(values[9]) * (end - start) / np.linalg.norm(end - start))
    return Frame(RECTANGULAR, start + rotation.apply(shift - start), rotation.as_matrix().T)


def system_frame(keyword: Keyword) -> Frame:
    """Reads a *SYSTEM: its origin, a point on its x axis, and one in its xy plane."""
    values = keyword.numbers(float)
    if len(values) in (0, 3):
        return GLOBAL._replace(origin=values) if len(values) else GLOBAL
    with suppress(ValueError):
        origin, *others = values.reshape(-1, 3)
        x, *y = others - origin
        return Frame.of(RECTANGULAR, origin, np.cross(x, y[0]) if y else np.eye(3)[2], x)
    raise Fault(keyword, "has points that do not span a plane")
