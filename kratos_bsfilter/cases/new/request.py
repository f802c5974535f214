"""What the user asks of `new`."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ...errors import SettingsError
from ...settings import number, positive

MASS, COMPLIANCE, STRESS = "mass", "compliance", "stress"
POISSON, DENSITY, THICKNESS = 0.3, 1.0, 1.0
CASE, SUPPORT = "--case", "--support"
MATERIAL = ("young", "poisson", "density", "thickness")
_POSITIVE = ("young", "density", "thickness", "radius", "bound", "max_stress", "max_displacement", "min_frequency")


class Entry(NamedTuple):
    """An option whose place matters: a load, a support, or the start of a load case."""

    option: str
    name: str  # of the group or the case; empty for a load on the whole part
    values: tuple[float, ...] = ()


class GroupValue(NamedTuple):
    key: str  # one of MATERIAL
    group: str
    value: float


@dataclass
class CaseRequest:
    name: str | None  # None without --case
    supports: list[str] = field(default_factory=list)
    loads: list[Entry] = field(default_factory=list)

    @property
    def suffix(self) -> str:
        """The words that name it at the end of a message."""
        return f' in the case "{self.name}"' if self.name else ""


@dataclass(frozen=True)
class Request:
    """The options of `new`. None stands for one that was not given."""

    entries: Sequence[Entry] = ()
    symmetry: Sequence[str] = ()
    design: Sequence[str] = ()
    keep: Sequence[str] = ()
    young: float | None = None
    poisson: float | None = None
    density: float | None = None
    thickness: float | None = None
    plane_strain: bool | None = None
    order: int | None = None
    radius: float | None = None
    minimize: str | None = None
    bound: float | None = None
    max_stress: float | None = None
    stress_region: str | None = None
    max_displacement: float | None = None
    min_frequency: float | None = None
    min_thickness: float | None = None
    min_gap: float | None = None
    inside: str | None = None
    outside: Sequence[str] = ()
    max_growth: float | None = None
    max_shrinkage: float | None = None
    draw: Sequence[float] | None = None
    draft_angle: float | None = None
    keep_edges: bool | None = None
    group_values: Sequence[GroupValue] = ()
    group: Sequence[Sequence[str]] = ()  # each a name, and the words that select it
    split: bool | None = None
    ignore: Sequence[str] = ()

    def __post_init__(self) -> None:
        given = [(key, getattr(self, key)) for key in (*_POSITIVE, "poisson")]
        for key, value in [*given, *((each.key, each.value) for each in self.group_values)]:
            if value is not None and key == "poisson":
                number("--poisson", value, above=-1, below=0.5)
            elif value is not None:
                positive(f"--{key.replace('_', '-')}", value)
        for option, name, values in self.entries:
            if not all(map(math.isfinite, values)):
                raise SettingsError(f"{load_title(option, name)} is not finite. Give it numbers such as -2.5 or 7e4.")
        if self.minimize == STRESS and self.max_stress:
            raise SettingsError("--minimize stress makes the stress the objective. Remove --max-stress.")
        if self.stress_region is not None and not (self.max_stress or self.minimize == STRESS):
            raise SettingsError("--stress-region is for --max-stress or --minimize stress. Add one, or remove it.")
        _split(self.entries)

    @property
    def cases(self) -> list[CaseRequest]:
        """The load cases, each with the loads and supports that stand before the first --case too."""
        common, *named = _split(self.entries)
        return [CaseRequest(e.name, common.supports + e.supports, common.loads + e.loads) for e in named] or [common]

    @property
    def is_empty(self) -> bool:
        """Whether no option asks for a case. Groups may be selected just to see them."""
        return all(value in (None, (), []) for key, value in vars(self).items() if key not in ("group", "split"))

    @property
    def is_held(self) -> bool:
        return any(each.supports for each in self.cases)

    @property
    def is_loaded(self) -> bool:
        return any(each.loads for each in self.cases)

    @property
    def is_complete(self) -> bool:
        """Whether it needs no more of a file than the mesh."""
        return not self.missing(has_supports=False, has_loads=False) and self.young is not None

    @property
    def needs_mass(self) -> bool:
        return bool(self.min_frequency) or any(each.option == "--gravity" for each in self.entries)

    def missing(self, has_supports: bool, has_loads: bool) -> list[str]:
        """The options for the supports and loads that neither it nor the deck has."""
        is_static = self.is_loaded or self.minimize not in (None, MASS) or self.factor or self._has_static_limit
        unheld = [each for each in self.cases if not (each.supports or self.symmetry or has_supports)]
        unloaded = [each for each in self.cases if is_static and not (each.loads or (has_loads and not each.name))]
        return [f"--support GROUP{e.suffix}" for e in unheld] + [f"--load GROUP FX FY FZ{e.suffix}" for e in unloaded]

    @property
    def _has_static_limit(self) -> bool:
        return bool(self.max_stress or self.max_displacement)

    @property
    def factor(self) -> float | None:
        """The bound, in times the initial value. By default 1; or None if another limit bounds the least mass."""
        has_limit = self.minimize in (None, MASS) and (self._has_static_limit or self.min_frequency)
        return self.bound or (None if has_limit else 1.0)

    @property
    def limits_loads(self) -> bool:
        return bool(self.factor or self._has_static_limit)


def load_title(option: str, group: str) -> str:
    return f"The {option}" + f' on "{group}"' * bool(group)


def _split(entries: Iterable[Entry]) -> list[CaseRequest]:
    """What stands before the first --case, and then each case's own."""
    cases = [CaseRequest(None)]
    for entry in entries:
        if entry.option == SUPPORT:
            cases[-1].supports.append(entry.name)
        elif entry.option != CASE:
            cases[-1].loads.append(entry)
        elif not entry.name:
            raise SettingsError("A --case has no name. Give it one, as in --case braking.")
        elif any(each.name and each.name.casefold() == entry.name.casefold() for each in cases):
            raise SettingsError(f'--case "{entry.name}" is given twice. List all its loads after one, or rename it.')
        else:
            cases.append(CaseRequest(entry.name))
    if empty := next((each for each in cases[1:] if not (each.loads or each.supports)), None):
        raise SettingsError(f'--case "{empty.name}" is empty. Put its loads after it, and before the next --case.')
    return cases
