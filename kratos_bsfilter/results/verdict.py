"""Whether a design meets its constraints."""

from .record import History, Iteration

# No projection lands exactly on a bound, and an equality is always missed on one side.
_TOLERANCES = {"=": 1e-3}
_INEQUALITY_TOLERANCE = 1e-4


def violations(history: History, row: Iteration) -> list[str]:
    """A sentence for each constraint that the row breaks. The bounds are those at the end of the history."""
    sentences = []
    for index, (name, relation) in enumerate(history.constraints):
        value, bound = row.constraints[index], history.iterations[-1].references[index]
        excess = abs(value - bound) if relation == "=" else (value - bound) * (-1 if ">" in relation else 1)
        scale = abs(bound) or max(abs(each.constraints[index]) for each in history.iterations if each.is_accepted)
        if excess > _TOLERANCES.get(relation, _INEQUALITY_TOLERANCE) * scale:
            amount = f"{100 * excess / scale:.3g}%" if bound else f"{excess:.4g}"
            sentences.append(f'"{name}" by {amount}: it is {value:.6g}, and must be {relation} {bound:.6g}')
    return sentences


def is_better(history: History, row: Iteration, other: Iteration | None, maximizes: bool) -> bool:
    """Whether the row is feasible, and the other is not or is worse."""
    if violations(history, row):
        return False
    if other is None or violations(history, other):
        return True
    return row.objective > other.objective if maximizes else row.objective < other.objective
