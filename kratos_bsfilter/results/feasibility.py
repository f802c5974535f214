"""Whether a design meets its constraints."""

from .record import History, Iteration

# No projection ends exactly on a bound, and an equality is always missed on one side.
_TOLERANCES = {"=": 1e-3}
_INEQUALITY_TOLERANCE = 1e-4


def excess(history: History, index: int, value: float, tolerance: float | None = None) -> str | None:
    """The words for how far a value breaks a constraint; None if it does not. The bound is the history's last."""
    relation, bound = history.constraints[index][1], history.iterations[-1].references[index]
    amount = abs(value - bound) if relation == "=" else (value - bound) * (-1 if ">" in relation else 1)
    scale = size_of(history, index)
    if amount > (tolerance or _TOLERANCES.get(relation, _INEQUALITY_TOLERANCE)) * scale:
        return f"{100 * amount / scale:.3g}%" if bound else f"{amount:.4g}"
    return None


def size_of(history: History, index: int) -> float:
    """The scale of a constraint: its bound, or its largest value if the bound is 0."""
    values = (abs(each.constraints[index]) for each in history.iterations if each.is_accepted)
    return abs(history.iterations[-1].references[index]) or max(values)


def violations(history: History, row: Iteration) -> list[str]:
    """A sentence for each constraint that the row breaks."""
    entries = zip(history.constraints, row.constraints, history.iterations[-1].references, strict=True)
    return [
        f'"{name}" by {amount}: it is {value:.6g}, and must be {relation} {bound:.6g}'
        for index, ((name, relation), value, bound) in enumerate(entries)
        if (amount := excess(history, index, value))
    ]


def is_better(history: History, row: Iteration, other: Iteration | None, maximizes: bool) -> bool:
    """Whether the row is feasible, and the other is not or is worse."""
    if violations(history, row):
        return False
    if other is None or violations(history, other):
        return True
    return row.objective > other.objective if maximizes else row.objective < other.objective
