"""What a fresh mesh, or else the old one's distortion, says about a run's figures."""

from ..meshing.remesh.distortion import Distortion
from .record import History

MOST_DIFFERENCE = 0.02


def differences(history: History) -> dict[str, float]:
    """Of the verified responses from the logged ones, relative to those."""
    assert history.verification is not None
    logged = [row.values for row in history.iterations if row.is_accepted]
    bounds = [1.0, *history.final.references]
    found = {}
    for index, (name, value) in enumerate(zip(history.names, history.verification.values, strict=True)):
        last = logged[-1][index]
        # A response that is to vanish has no size of its own.
        scale = abs(last) if last and bounds[index] else max(abs(row[index]) for row in logged)
        if value is not None:
            found[name] = (value - last) / (scale or 1.0)
    return found


def is_verified(history: History) -> bool:
    found = differences(history) if history.verification else {}
    return bool(found) and all(abs(each) <= MOST_DIFFERENCE for each in found.values())


def is_distorted(history: History) -> bool:
    return history.distortion is not None and Distortion(history.distortion, history.growth).is_notable


def table(history: History) -> list[tuple[str, str, str, str]]:
    assert history.verification is not None
    last, found = history.final, differences(history)
    rows = [("response", "logged", "fresh mesh", "difference")]
    for name, logged, value in zip(history.names, last.values, history.verification.values, strict=True):
        fresh = ("", "counts nodes") if value is None else (f"{value:.6g}", f"{found[name]:+.2%}")
        rows.append((name, f"{logged:.6g}", *fresh))
    return rows


def warning(history: History, cure: str) -> str | None:
    large = [
        f'"{name}" is {fresh} on a fresh mesh, not {logged} ({difference})'
        for name, logged, fresh, difference in table(history)[1:]
        if abs(differences(history).get(name, 0)) > MOST_DIFFERENCE
    ]
    if not large:
        return None
    if history.distortion is not None and not is_distorted(history):
        return (
            f"The logged figures depend on the mesh: {'; '.join(large)}. It is hardly distorted, so it is too coarse. "
            "Use a finer mesh, or quadratic elements."
        )
    return f"The logged figures belong to a distorted mesh: {'; '.join(large)}. {cure}"
