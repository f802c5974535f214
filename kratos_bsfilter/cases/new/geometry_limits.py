"""The options of `new` that limit the geometry, as keys of the filter."""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ...errors import SettingsError
from ...formats import stl
from ...formats.meshes.grouped import plain_name, unused_name
from ...limits.settings import BOX, parse_limits
from ..templates import MAIN_FILE, Json
from .request import Request

_OPTIONS = {
    "minimum_thickness": "--min-thickness",
    "minimum_gap": "--min-gap",
    "inside": "--inside",
    "outside": "--outside",
    "maximum_growth": "--max-growth",
    "maximum_shrinkage": "--max-shrinkage",
    "draw_direction": "--draw",
    "draft_angle": "--draft-angle",
    "keep_edges": "--keep-edges",
}
_LONGEST_STEM = 48


def with_options(text: str) -> str:
    """A message about the filter's keys, with the options in their place."""
    text = re.sub(r"\[(\d), (\d), (\d)\]", r"\1 \2 \3", text) if '"draw_direction"' in text else text
    return re.sub(r'"(\w+)"', lambda found: _OPTIONS.get(found[1], found[0]), text)


@contextmanager
def naming_options() -> Iterator[None]:
    """Makes an error about a limit name its option, and not the line of a file that the user never sees."""
    try:
        yield
    except SettingsError as error:
        if (message := with_options(str(error))) == str(error):
            raise
        raise SettingsError(re.sub(rf'^"{MAIN_FILE}"[^:]*: ', "", message)) from error


def limit_keys(request: Request, folder: Path, lift: float) -> Json:
    """The filter's keys for the limits. Copies their STL files into the folder, moved along z by `lift`."""
    given = {key: getattr(request, option[2:].replace("-", "_")) for key, option in _OPTIONS.items()}
    keys = {key: value for key, value in given.items() if value not in (None, (), [])}
    copies: dict[Path, str] = {}

    def copied(key: str, name: str) -> str:
        path = Path(name).expanduser()
        corners = stl.read_closed(path, key)[0]
        if (path := path.resolve()) not in copies:
            stem = unused_name(plain_name(Path(name).stem)[:_LONGEST_STEM], [Path(e).stem for e in copies.values()])
            copies[path] = f"{stem}.stl"
            if lift:
                points = corners.reshape(-1, 3) + (0, 0, lift)
                (folder / copies[path]).write_bytes(stl.as_bytes(points, np.arange(len(points)).reshape(-1, 3)))
            else:
                shutil.copyfile(path, folder / copies[path])
        return copies[path]

    with naming_options():
        settings = parse_limits(keys)
        if settings.inside and settings.inside != BOX:
            keys["inside"] = copied("inside", settings.inside)
        if settings.outside:
            keys["outside"] = list(dict.fromkeys(copied("outside", each) for each in settings.outside))
    if keys.get("inside") in keys.get("outside", ()):
        raise SettingsError(f'"{settings.inside}" is given to both --inside and --outside. Choose one.')
    return keys
