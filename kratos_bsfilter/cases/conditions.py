"""Digests of the loads, supports, materials, responses and STL files, by which a resumed run notices a change."""

import hashlib
import json
from typing import Any

from ..formats.json_files import read_bytes
from ..host.seams.inputs import Inputs

_WITHOUT_BEARING = ("echo_level", "linear_solver_settings", "help", "model_import_settings", "material_import_settings")


def _essence(value: Any) -> Any:
    """The settings without the keys that change no result, and with 1 and 1.0 alike."""
    if isinstance(value, dict):
        return {key: _essence(each) for key, each in value.items() if key not in _WITHOUT_BEARING}
    if isinstance(value, list):
        return [_essence(each) for each in value]
    return float(value) if type(value) is int else value


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(_essence(value), sort_keys=True).encode()).hexdigest()[:16]


def digests(inputs: Inputs) -> dict[str, str]:
    """The digests, by names that a message can use. Take them before the inputs are staged."""
    found: dict[str, list[Any]] = {}
    for analysis in inputs.analyses:
        processes = analysis.content.get("processes")
        parts = {**(processes if isinstance(processes, dict) else {}), "modelers": analysis.content.get("modelers")}
        for key, value in {**parts, "solver_settings": analysis.content["solver_settings"]}.items():
            if value:
                found.setdefault(f'"{key}" in "{analysis.file}"', []).append(value)
    for block in inputs.blocks:
        content = block.content
        if block.key == "properties":
            found.setdefault(f'the materials in "{block.file}"', []).append(content)
        elif block.key in ("objectives", "constraints", "responses") and not block.parent.get("objective"):
            keys = ("response_settings", "combined_responses", "combination_type", "settings")
            name = content.get("identifier", content.get("name"))
            found.setdefault(f'the response "{name}"', []).append([content.get(key) for key in keys])
    in_meshes = {
        f'{name} in "{path}"': digest for path, mesh in inputs.meshes.items() for name, digest in mesh.digests().items()
    }
    surfaces = {f'the surface "{e}"': hashlib.sha256(read_bytes(e)).hexdigest()[:16] for e in inputs.surfaces}
    return {name: _digest(values) for name, values in found.items()} | in_meshes | surfaces
