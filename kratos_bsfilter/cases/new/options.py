"""The command line of `new`."""

import argparse
import re
from dataclasses import fields
from typing import Any

from .request import CASE, COMPLIANCE, DENSITY, MASS, POISSON, STRESS, SUPPORT, THICKNESS, Entry, GroupValue, Request

_NEGATIVE = re.compile(r"-[\d.,]+([eE][+-]?\d+)?")
_ENTRIES = {
    CASE: ("NAME", "starts a load case; loads and supports before the first one belong to all"),
    SUPPORT: ("GROUP", "is clamped; GROUP:xz holds only those components, and rx, ry and rz a shell's rotations"),
    "--load": ("GROUP FX FY FZ", "a total force, spread evenly"),
    "--pressure": ("GROUP P", "a positive one pushes onto the part"),
    "--moment": ("GROUP MX MY MZ", "a total moment about the group's centroid"),
    "--gravity": ("GX GY GZ", "the acceleration that gives the part its weight"),
}
_GROUPS = {
    "--symmetry": "is a plane of symmetry in all load cases, and for the shape",
    "--design": "may change; by default all of the skin that is not held or loaded",
    "--keep": "keeps its shape",
}
_VALUES = {
    "--bound": ("B", "the limit on the mass, or for the least mass on the strain energy, in times its initial value"),
    "--max-stress": ("S", "the limit on the von Mises stress"),
    "--max-displacement": ("U", "the limit on the largest displacement"),
    "--min-frequency": ("F", "the limit on the lowest frequency, in cycles per unit of time"),
    "--radius": ("R", "of the filter: about the size of the smallest new feature; default: from the design's size"),
}
_MATERIAL = {
    "--young": ("E", "Young's modulus"),
    "--poisson": ("NU", f"default: {POISSON:g}"),
    "--density": ("RHO", f"default: {DENSITY:g}"),
    "--thickness": ("T", f"of a shell, or of a plane model, where the default is {THICKNESS:g}"),
}
_LIMITS = {
    "--min-thickness": ("T", "of walls; default: from the radius and the part's own walls; 0 switches it off"),
    "--min-gap": ("G", "between faces"),
    "--max-growth": ("D", "from the first surface; 0 only removes material"),
    "--max-shrinkage": ("D", "from the first surface; 0 only adds material"),
    "--draft-angle": ("A", "in degrees, for --draw; default: 0"),
}
# argparse takes any unique start of an option. These stay valid although they are the start of two.
_SHORT = {
    "--s": SUPPORT,
    "--p": "--poisson",
    "--max-s": "--max-stress",
    **dict.fromkeys(("--mi", "--min"), "--minimize"),
    **dict.fromkeys(("--k", "--ke", "--kee"), "--keep"),
}


def prepared(word: str) -> str:
    """A word as argparse needs it: a short option in full, and a blank before -1e3, which would pass for an option."""
    option, equals, value = word.partition("=")
    return f" {word}" if _NEGATIVE.fullmatch(word) else _SHORT.get(option, option) + equals + value


def _real(value: str) -> float:
    try:
        return float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f'"{value.strip()}" is not a number such as -2.5 or 7e4') from None


class _AddEntry(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        name, *numbers = values if self.metavar and self.metavar[0] in ("GROUP", "NAME") else ["", *values]
        try:
            entry = Entry(self.option_strings[0], name.strip(), tuple(map(_real, numbers)))
        except argparse.ArgumentTypeError as error:
            raise argparse.ArgumentError(self, str(error)) from None
        namespace.entries = [*namespace.entries, entry]


class _SetMaterial(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        group, equals, word = values.rpartition("=")
        try:
            value = _real(word)
        except argparse.ArgumentTypeError as error:
            raise argparse.ArgumentError(self, f"{error}. For one group, write GROUP={self.metavar}") from None
        if equals:
            namespace.group_values = [*namespace.group_values, GroupValue(self.dest, group, value)]
        else:
            setattr(namespace, self.dest, value)


def add_options(new: argparse.ArgumentParser) -> None:
    files = new.add_argument_group("the deck and its mesh")
    files.add_argument(
        "--ignore", action="append", default=[], metavar="CARD", help="go on without a card that is refused, or all"
    )
    files.add_argument(
        "--group",
        action="append",
        default=[],
        nargs="+",
        metavar=("NAME", "SHAPE"),
        help="selects faces: box X0 Y0 Z0 X1 Y1 Z1, plane X Y Z NX NY NZ, plane x 0, or cylinder X0 Y0 Z0 X1 Y1 Z1 R; "
        "cells after a box or a cylinder selects those",
    )
    files.add_argument(
        "--split", action="store_true", default=None, help="into tetrahedra or triangles, which can be remeshed"
    )
    entries = new.add_argument_group("supports and loads, in place of a deck's; each option may repeat")
    for option, (symbols, meaning) in _ENTRIES.items():
        words = tuple(symbols.split())
        entries.add_argument(
            option, action=_AddEntry, dest="entries", default=[], nargs=len(words), metavar=words, help=meaning
        )
    groups = new.add_argument_group("other groups of the mesh; each option may repeat")
    for option, meaning in _GROUPS.items():
        groups.add_argument(option, action="append", default=[], metavar="GROUP", help=meaning)
    values = new.add_argument_group("values, in the units of the mesh and the loads")
    values.add_argument("--minimize", choices=(MASS, COMPLIANCE, STRESS), help=f"default: {MASS}")
    for option, (symbol, meaning) in _VALUES.items():
        values.add_argument(option, type=_real, metavar=symbol, help=meaning)
    material = new.add_argument_group("the material, in place of a deck's; GROUP=VALUE is for a group's cells")
    for option, (symbol, meaning) in _MATERIAL.items():
        material.add_argument(option, action=_SetMaterial, metavar=symbol, help=meaning)
    new.set_defaults(group_values=[])
    limits = new.add_argument_group("limits on the geometry")
    limits.add_argument("--inside", metavar="box|FILE.stl", help="the design space; box is the part's bounding box")
    limits.add_argument("--outside", action="append", default=[], metavar="FILE.stl", help="stays clear; may repeat")
    limits.add_argument(
        "--draw", type=_real, nargs=3, metavar=("X", "Y", "Z"), help="the line along which a mould opens"
    )
    for option, (symbol, meaning) in _LIMITS.items():
        limits.add_argument(option, type=_real, metavar=symbol, help=meaning)
    limits.add_argument("--keep-edges", action="store_true", default=None, help="free edges are not rounded")
    analysis = new.add_argument_group("the analysis")
    analysis.add_argument("--stress-region", metavar="GROUP", help="where the stress counts; default: the whole part")
    analysis.add_argument("--plane-strain", action="store_true", default=None, help="in place of plane stress")
    analysis.add_argument(
        "--order", type=int, choices=(1, 2), help="of the elements; default: 2 for tetrahedra and plane triangles"
    )


def request_of(options: argparse.Namespace) -> Request:
    return Request(**{each.name: getattr(options, each.name) for each in fields(Request)})
