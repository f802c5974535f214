"""summary.json: a run's result for programs. docs/results.md describes the format."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

from .._archive import replacing
from . import feasibility, finer_mesh
from .record import History

SUMMARY, SUMMARY_VERSION = "summary.json", 1
# Records of all versions hold only the sentence. The first match counts.
_ENDINGS = {
    "The run failed": "failed",
    "The run was interrupted": "interrupted",
    "The run has not ended": "unfinished",
    "The run reached its limit": "iteration_limit",
    "The design has converged": "converged",
    "The algorithm met its own criterion": "own_criterion",
    "SciPy ended the run": "own_criterion",
    "More gain would need folds": "filter_limit",
    "More gain": "mesh_limit",
    "The mesh guard ended": "mesh_limit",
    "The mesh has become too distorted": "mesh_limit",
    "No step brings": "infeasible",
    "No step gains": "stalled",
}


def write_summary(folder: Path, history: History) -> Path:
    with replacing(folder / SUMMARY) as file:
        file.write(json.dumps(_finite(_content(history)), indent=2, allow_nan=False).encode() + b"\n")
    return folder / SUMMARY


def _content(history: History) -> dict[str, Any]:
    first, final, verification = history.iterations[0], history.final, history.verification
    fresh = verification.values if verification else [None] * len(history.names)
    responses = [
        {
            "name": name,
            "role": "constraint" if index else "objective",
            "relation": history.constraints[index - 1][1] if index else None,
            "bound": history.iterations[-1].references[index - 1] if index else None,
            "initial": first.values[index],
            "final": final.values[index],
            "met": not feasibility.excess(history, index - 1, final.values[index]) if index else None,
            "verified_value": fresh[index],
        }
        for index, name in enumerate(history.names)
    ]
    median, hundredth, worst = history.grade or (None, None, final.quality)
    return {
        "format": "kratos-bsfilter summary",
        "format_version": SUMMARY_VERSION,
        "ending": next((code for start, code in _ENDINGS.items() if history.status.startswith(start)), "other"),
        "message": history.status,
        "analyses": len(history.iterations),
        "final_iteration": final.number,
        "constraints_met": history.meets_limits and not feasibility.violations(history, final),
        "verified": finer_mesh.is_verified(history),
        "responses": responses,
        "limits": [
            {("met" if key == "is_met" else key): value for key, value in asdict(each).items()}
            for each in history.limits
        ],
        "load_cases": [asdict(each) for each in history.load_cases],
        "mesh": {
            "cells": history.cell_count,
            "worst_quality": worst,
            "worst_hundredth_quality": hundredth,
            "median_quality": median,
            "remeshings": sum(not each.failure for each in history.remeshings),
        },
        "warnings": list(filter(None, [history.mesh_warning, *history.warnings])),
        "seconds": sum(history.seconds.values()),
    }


def _finite(value: Any) -> Any:
    """The content with None for NaN and infinities, which JSON lacks."""
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
