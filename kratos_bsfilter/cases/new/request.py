"""What the user asks of `new`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ...errors import SettingsError
from ...settings import number, positive

MASS, COMPLIANCE = "mass", "compliance"
POISSON, DENSITY = 0.3, 1.0
Force = tuple[float, ...]


@dataclass(frozen=True)
class Request:
    """None stands for an option that was not given."""

    supports: Sequence[str] = ()
    loads: Sequence[tuple[str, Force]] = ()
    design: Sequence[str] = ()
    keep: Sequence[str] = ()
    young: float | None = None
    poisson: float | None = None
    density: float | None = None
    thickness: float | None = None
    radius: float | None = None
    minimize: str | None = None
    bound: float | None = None
    max_stress: float | None = None
    max_displacement: float | None = None

    def __post_init__(self) -> None:
        for name in ("young", "density", "thickness", "radius", "bound", "max_stress", "max_displacement"):
            if getattr(self, name) is not None:
                positive(f"--{name.replace('_', '-')}", getattr(self, name))
        if self.poisson is not None:
            number("--poisson", self.poisson, above=-1, below=0.5)
        for name, force in self.loads:
            if not all(map(math.isfinite, force)):
                raise SettingsError(f'The --load on "{name}" is not finite. Give its total force in x, y and z.')

    @property
    def is_empty(self) -> bool:
        return all(value in (None, (), []) for value in vars(self).values())

    @property
    def missing(self) -> list[str]:
        needed = {"--support GROUP": self.supports, "--load GROUP FX FY FZ": self.loads, "--young E": self.young}
        return [option for option, value in needed.items() if not value]

    @property
    def factor(self) -> float | None:
        """Of the bounded response's initial value. A limit on stress or displacement can bound the least mass alone."""
        has_limit = self.minimize != COMPLIANCE and (self.max_stress or self.max_displacement)
        return self.bound or (None if has_limit else 1.0)
