"""What supports and planes of symmetry hold, as Kratos' processes."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import Bools
from ...errors import SettingsError
from ...formats.meshes import GroupedMesh
from .. import templates
from ..templates import Json
from .planes import Symmetry

_COMPONENTS = np.array(["x", "y", "z", "rx", "ry", "rz"])


class Support(NamedTuple):
    group: str
    held: Bools  # the three displacements, and the three rotations


def component_names(held: Bools) -> str:
    return ", ".join(_COMPONENTS[held])


def supports_of(mesh: GroupedMesh, wanted: Iterable[str]) -> list[Support]:
    """One support for each group, from words such as GROUP and GROUP:xz."""
    held: dict[str, Bools] = {}
    for word in wanted:
        name, suffix = mesh.name_and_suffix(word, "--support")
        held[name] = held.get(name, False) | (mesh.dofs if suffix is None else _components(mesh, word, suffix))
    return [Support(*each) for each in held.items()]


def _components(mesh: GroupedMesh, word: str, suffix: str) -> Bools:
    if not re.fullmatch("(r?[xyz],?)+", suffix):
        raise SettingsError(
            f'--support "{word}" names no components. After the colon, list some of x, y and z, as in :xz, '
            "and for a shell's rotations rx, ry and rz."
        )
    named, dofs = np.isin(_COMPONENTS, re.findall("r?[xyz]", suffix)), mesh.dofs
    if (named & ~dofs)[3:].any() or not (named & dofs).any():  # A plane model's z is at rest anyway.
        raise SettingsError(
            f'--support "{word}" holds {component_names(named & ~dofs)}, but the nodes of a {mesh.form} '
            f"have only {component_names(dofs)}. Name some of these."
        )
    return named & dofs


def processes(mesh: GroupedMesh, supports: Sequence[Support], planes: Sequence[Symmetry]) -> list[Json]:
    """The processes that hold them all. That of oblique planes comes last, since it must know what the others hold."""
    upright = [Support(each.group, each.held & mesh.dofs) for each in planes if not each.is_oblique]
    found = [
        templates.hold(group, variable, own.tolist())
        for group, held in (*supports, *upright)
        for variable, own in (("DISPLACEMENT", held[:3]), ("ROTATION", held[3:]))
        if own.any()
    ]
    if oblique := [plane_settings(each) for each in planes if each.is_oblique]:
        found.append(templates.process("symmetry_planes_process", "", templates.OWN_PROCESSES, planes=oblique))
    return found


def plane_settings(plane: Symmetry) -> Json:
    return {"sub_model_part_name": plane.group, "normal": plane.normal.tolist()}
