"""What a finer mesh, or else the old one's distortion, says about a run's figures."""

from ..meshing.remesh.distortion import Distortion
from . import feasibility
from .record import History


def tolerance(is_stress: bool) -> float:
    """The relative difference within which a finer mesh must confirm a response."""
    return 0.05 if is_stress else 0.02


def differences(history: History) -> dict[str, float]:
    """For each verified response, the relative difference of its value on the finer mesh from the logged one."""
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


def _beyond_tolerance(history: History) -> list[str]:
    assert history.verification is not None
    allowed = dict(zip(history.names, history.verification.tolerances or (), strict=False))
    return [name for name, each in differences(history).items() if not abs(each) <= allowed.get(name, tolerance(False))]


def is_verified(history: History) -> bool:
    is_finer = history.verification and history.verification.tolerances
    return bool(is_finer and differences(history) and not _beyond_tolerance(history))


def broken_limits(history: History) -> list[int]:
    """The indices of the responses that the finer mesh contradicts, and finds beyond their bounds by its tolerance."""
    assert history.verification is not None
    entries = zip(history.verification.values, history.verification.tolerances or (), strict=False)
    return [
        index
        for index, (value, allowed) in enumerate(entries)
        if index and value is not None and history.names[index] in _beyond_tolerance(history)
        if feasibility.excess(history, index - 1, value, allowed)
    ]


def is_distorted(history: History) -> bool:
    return history.distortion is not None and Distortion(history.distortion, history.growth).is_notable


def table(history: History) -> list[tuple[str, str, str, str]]:
    assert history.verification is not None
    last, found = history.final, differences(history)
    rows = [("response", "logged", "finer mesh", "difference")]
    for name, logged, value in zip(history.names, last.values, history.verification.values, strict=True):
        fresh = ("", "counts nodes") if value is None else (f"{value:.6g}", f"{found[name]:+.2%}")
        rows.append((name, f"{logged:.6g}", *fresh))
    return rows


def warning(history: History, cure: str) -> str | None:
    """The warning of responses that the finer mesh does not confirm; None if it confirms all."""
    large = [
        f'"{name}" is {finer} on a finer mesh, not {logged} ({difference})'
        for name, logged, finer, difference in table(history)[1:]
        if name in _beyond_tolerance(history)
    ]
    if not large:
        return None
    broken = "".join(f' So "{history.names[each]}" breaks its limit.' for each in broken_limits(history))
    orders = 'If it analyses linear solid cells, "--order 2" of "new", or "element_order": 2, makes them quadratic.'
    if history.distortion is not None and not is_distorted(history):
        return (
            f"The logged figures depend on the mesh: {'; '.join(large)}.{broken} It is hardly distorted, so it is too "
            f"coarse. Use a finer mesh. {orders} A stress in a sharp inner corner grows on any mesh: round that, or "
            'leave it out of the "region".'
        )
    return f"The logged figures belong to a distorted mesh: {'; '.join(large)}.{broken} {cure} {orders}"
