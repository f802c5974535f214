"""Mistakes between a case's files, which Kratos names badly, late or not at all."""

import logging
from typing import Any

import numpy as np

from ..errors import SettingsError, suggestion
from ..formats.mdpa import Mdpa
from ..host.seams.inputs import Inputs

_log = logging.getLogger(__name__)


def require_consistent(inputs: Inputs) -> None:
    settings = inputs.content.get("optimization_settings")
    if settings is not None:
        root = settings["model_settings"]["model_part_name"]
        _require_shared_root(inputs, root)
        _require_same_cells(inputs.meshes_of(root))


def _require_shared_root(inputs: Inputs, root: str) -> None:
    for analysis in inputs.analyses:
        solver: Any = analysis.content["solver_settings"]
        name = solver.get("model_part_name") if isinstance(solver, dict) else None
        if not isinstance(name, str) or name.partition(".")[0] == root or "adjoint" in str(solver.get("solver_type")):
            continue
        if not inputs.meshes_of(name) and not analysis.content.get("modelers"):
            raise SettingsError(
                f'"model_part_name" is "{name}", which no mesh is read into. {suggestion(name, [root])}'
            )
        if str(solver.get("solver_type")).lower() in ("static", "eigen_value"):
            _log.warning(
                '"%s" analyses "%s", whose shape never changes. Set its "model_part_name" to "%s", and its '
                '"input_type" to "use_input_model_part".',
                *(analysis.file, name, root),
            )


def _require_same_cells(meshes: list[Mdpa]) -> None:
    """Refuses meshes with other nodes: an adjoint analysis takes the primal one's results node by node."""
    for other in meshes[1:]:
        start, end = f'"{other.path}", which an analysis reads, has', f'than the optimization\'s "{meshes[0].path}"'
        fix = 'Give both the same "input_filename".'
        if not np.array_equal(np.unique(other.node_ids), np.unique(meshes[0].node_ids)):
            raise SettingsError(f"{start} other nodes {end}. {fix}")
        if not np.array_equal(_cells(other), _cells(meshes[0])):
            _log.warning("%s other elements %s, so its gradients belong to another mesh. %s", start, end, fix)


def _cells(mesh: Mdpa) -> np.ndarray:
    """A number for each element that depends on its nodes alone."""
    sums = [np.sum(each.nodes.astype(np.uint64) ** 3, axis=1) for each in mesh.entities if each.kind == "Elements"]
    return np.sort(np.concatenate([np.zeros(0, np.uint64), *sums]))
