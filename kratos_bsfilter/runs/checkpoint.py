"""The state from which a run goes on."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .. import _archive
from ..errors import StorageError
from ..host.adapter import START_AFRESH, Adapter
from ..results.record import History

CHECKPOINT = "checkpoint.npz"
_SENSE, _CONSTRAINTS, _OTHERS = "objective's sense", "list of constraints", "list of further meshes"


def problem_of(adapter: Adapter) -> dict[str, Any]:
    """What may not change between a run and its continuation."""
    return {
        "algorithm": adapter.algorithm_name,
        "objective": adapter.objective.name,
        _SENSE: adapter.objective.relation,
        _CONSTRAINTS: [f"{each.name} {each.relation}" for each in adapter.constraints],
        _OTHERS: [f"{body.root.Name} {body.fingerprint[:16]}" for body in adapter.bodies[1:]],
    }


def _names(constraints: list[str]) -> list[str]:
    return [each.rpartition(" ")[0] for each in constraints]


def points_key(body: int) -> str:
    return f"points {body or ''}".strip()


@dataclass
class Checkpoint:
    iteration: int  # the last one that is complete
    mesh: str  # the fingerprint of the first body's initial mesh
    problem: dict[str, Any]
    history: History
    state: dict[str, Any]  # the adapter's
    arrays: dict[str, np.ndarray]  # the adapter's, the designs' fields, and coordinates under `points_key`
    conditions: dict[str, str] | None = None  # digests of loads, supports and materials; format 1 has none
    best: int | None = None  # the iteration of the best feasible design
    changes: list[str] = field(default_factory=list)  # what earlier resumptions found changed

    def save(self, folder: Path) -> None:
        content = {name: value for name, value in vars(self).items() if name != "arrays"}
        _archive.save(folder / CHECKPOINT, "checkpoint", {**content, "history": asdict(self.history)}, self.arrays)

    @classmethod
    def load(cls, folder: Path) -> "Checkpoint":
        content, arrays = _archive.load(folder / CHECKPOINT, "checkpoint", START_AFRESH)
        try:
            checkpoint = cls(**{**content, "history": History.from_json(content["history"]), "arrays": arrays})
            if checkpoint.conditions is None:
                checkpoint._migrate_format_1()
        except (KeyError, TypeError) as error:
            raise StorageError(f'The checkpoint in "{folder}" is damaged: it is incomplete. {START_AFRESH}') from error
        return checkpoint

    def _migrate_format_1(self) -> None:
        """Completes `problem`. Format 1 holds one body, and has the objective's sense only in the report's settings."""
        settings = self.history.settings
        objective = (
            settings["objectives"][0] if "objectives" in settings else settings["algorithm_settings"]["objective"]
        )
        is_turned = objective.get("scaling_factor", 1) < 0
        maximizes = (objective.get("type") == "maximization") != is_turned
        self.problem |= {_SENSE: "maximization" if maximizes else "minimization", _OTHERS: []}

    def require_fit(self, adapter: Adapter) -> None:
        """Raises StorageError if the checkpoint belongs to another mesh or another problem."""
        if self.mesh != adapter.bodies[0].fingerprint:
            raise StorageError(
                "The checkpoint belongs to another mesh: the .mdpa has changed, or Kratos has remeshed it. "
                f"{START_AFRESH}"
            )
        for key, value in problem_of(adapter).items():
            stored = self.problem.get(key)
            if key == _CONSTRAINTS and any(each.endswith(" ") for each in self.problem[key]):
                fits = _names(self.problem[key]) == _names(value)  # Format 1 has no relations for SciPy's constraints.
            else:
                fits = stored == value
            if not fits:
                raise StorageError(
                    f"The checkpoint belongs to another problem: its {key} is {stored}, not {value}. {START_AFRESH}"
                )

    def changed(self, conditions: dict[str, str]) -> list[str]:
        """The names of the loads, supports, materials and responses that differ from the checkpoint's."""
        stored = conditions if self.conditions is None else self.conditions
        return [name for name in {**stored, **conditions} if stored.get(name) != conditions.get(name)]

    def change_since(self, conditions: dict[str, str]) -> str | None:
        """The warning of what has `changed`; None if nothing has."""
        if not (changed := self.changed(conditions)):
            return None
        more = f", and {len(changed) - 4} more" if len(changed) > 4 else ""
        return (
            f"The problem changed after iteration {self.iteration}: {', '.join(changed[:4])}{more}. "
            "Earlier values, and bounds that refer to the initial design, belong to the old problem."
        )
