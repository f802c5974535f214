"""What the top of the report says to "can I trust this?"."""

from typing import NamedTuple

from . import feasibility, finer_mesh
from .record import History

GOOD, BAD, OPEN = "good", "bad", "open"
_POOR_QUALITY = 0.1  # of the worst hundredth


class Answer(NamedTuple):
    mood: str
    headline: str
    details: list[str]


def answers(history: History) -> list[Answer]:
    return [_objective(history), _constraints(history), _verification(history), *_mesh(history)]


def _objective(history: History) -> Answer:
    first, last = history.iterations[0].objective, history.final.objective
    change = f" {(last - first) / abs(first):+.1%}" if first else ""
    count = "1 analysis" if len(history.iterations) == 1 else f"{len(history.iterations)} analyses"
    return Answer(OPEN, f"{history.objective}{change}", [f"From {first:.6g} to {last:.6g}, in {count}."])


def _constraints(history: History) -> Answer:
    if not (history.constraints or history.limits):
        return Answer(OPEN, "No constraints", ["Nothing but the mesh and the filter has bounded this design."])
    details, is_broken = [], not history.meets_limits
    for index, (name, relation) in enumerate(history.constraints):
        value, bound = history.final.constraints[index], history.iterations[-1].references[index]
        excess = feasibility.excess(history, index, value)
        details.append(
            f"{name}: {value:.6g}, must be {relation} {bound:.6g}" + (f"; off by {excess}." if excess else ".")
        )
        is_broken |= bool(excess)
    details += [f"{each.limit}: {'met' if each.is_met else 'not met'}." for each in history.limits]
    if not is_broken and history.verification and finer_mesh.broken_limits(history):
        return Answer(BAD, "Constraints not met on a finer mesh", details)
    return Answer(BAD, "Constraints not met", details) if is_broken else Answer(GOOD, "Constraints met", details)


def _verification(history: History) -> Answer:
    if history.verification is None or not (found := finer_mesh.differences(history)):
        return Answer(
            OPEN, "Not verified", [history.not_verified or '"kratos-bsfilter verify" analyses it on a finer mesh.']
        )
    if not history.verification.tolerances:
        return Answer(OPEN, "Not verified", ['Its check was on a mesh that is no finer. Run "kratos-bsfilter verify".'])
    name = max(found, key=lambda each: abs(found[each]))
    details = [f"The largest difference is {found[name]:+.2%}, in {name}."]
    for index, value in enumerate(history.verification.values[1:]):
        if value is not None and (excess := feasibility.excess(history, index, value)):
            details.append(f"There, {history.constraints[index][0]} misses its bound by {excess}.")
    if finer_mesh.is_verified(history):
        return Answer(GOOD, "Verified on a finer mesh", details)
    return Answer(BAD, "Not verified: a finer mesh differs", details)


def _mesh(history: History) -> list[Answer]:
    if history.grade is None:
        return []
    median, hundredth, worst = history.grade
    details = [f"Median {median:.2f}, worst hundredth {hundredth:.2g}, worst {worst:.2g}. A regular element has 1."]
    if worst <= 0:
        return [Answer(BAD, "Mesh has inverted elements", details)]
    if hundredth < _POOR_QUALITY:
        return [Answer(OPEN, "Mesh has flat elements", details)]
    if finer_mesh.is_distorted(history):
        return [Answer(OPEN, "Mesh is distorted", details)]
    return [Answer(GOOD, "Mesh is sound", details)]
