"""The regions that Kratos' damping and mesh solver hold, and that the filter must know of."""

import logging
import re
from collections.abc import Iterator, Mapping
from typing import Any

from ..filtering.mapper_settings import NamedRegion

_log = logging.getLogger(__name__)
_FIXES = re.compile(r"(fix|assign)_(vector|scalar)_variable_process")


def sliding_walls(model_settings: Mapping[str, Any]) -> tuple[NamedRegion, ...]:
    """The parts that the mesh solver's conditions hold in only some components. The bulk filter stands in for it."""
    motion, held = model_settings.get("mesh_motion", {}), dict[str, tuple[bool, ...]]()
    for entry in _entries(motion) if motion.get("apply_mesh_solver") else ():
        module = str(entry.get("python_module") or re.sub(r"\B([A-Z])", r"_\1", entry.get("name", "")).lower())
        settings = entry.get("Parameters", {})
        variable = str(settings.get("variable_name"))
        if not (_FIXES.search(module) and variable.startswith("MESH_DISPLACEMENT")):
            _log.warning(
                'The bulk filter cannot follow "%s" of "mesh_motion". For a wall, use "sliding_regions".', module
            )
            continue
        constrained, values = settings.get("constrained", True), settings.get("value", [0.0] * 3)
        flags = constrained if isinstance(constrained, list) else [constrained] * 3
        if variable == "MESH_DISPLACEMENT":
            own = [bool(flag) and value is not None for flag, value in zip(flags, values, strict=False)]
        else:
            own = [bool(flags[0]) and variable.endswith(axis) for axis in "XYZ"]
        name = settings.get("model_part_name", "")
        held[name] = tuple(each or earlier for each, earlier in zip(own, held.get(name, (False,) * 3), strict=False))
    return tuple(NamedRegion(name, each, "mesh_motion") for name, each in held.items() if not all(each))


def _entries(motion: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    yield from motion.get("boundary_conditions_process_list", [])
    yield from motion.get("processes", {}).get("boundary_conditions_process_list", [])


def damping_regions(model_settings: Mapping[str, Any]) -> tuple[NamedRegion, ...]:
    """The nodes that damping brings to a stop, in some components or in all."""
    damping = model_settings.get("damping", {})
    regions = [
        NamedRegion(
            region.get("sub_model_part_name", ""),
            tuple(bool(region.get(f"damp_{axis}", True)) for axis in "XYZ"),
            f"damping_regions[{index}]",
        )
        for index, region in enumerate(damping.get("damping_regions", []) if damping.get("apply_damping") else [])
    ]
    return tuple(region for region in regions if any(region.components))
