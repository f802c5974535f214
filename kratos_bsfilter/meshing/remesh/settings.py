"""When a run remeshes, and to which size."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

from ...errors import SettingsError
from ...settings import number, positive, section


@dataclass(frozen=True)
class RemeshingSettings:
    element_size: float | None = None  # None is "auto"
    quality_ratio: float = 0.5
    minimum_quality: float = 0.15

    def resolved(self) -> dict[str, Any]:
        return {**asdict(self), "element_size": self.element_size or "auto"}


def parse_remeshing(given: Any) -> RemeshingSettings | None:
    if isinstance(given, bool):
        return RemeshingSettings() if given else None
    if not isinstance(given, Mapping):
        raise SettingsError('"remeshing" must be true, false, or an object such as {"element_size": 5.0}.')
    keys = [each.name for each in fields(RemeshingSettings)]
    values = RemeshingSettings().resolved() | dict(section("remeshing", given, keys))
    size = values["element_size"]
    return RemeshingSettings(
        None if size == "auto" else positive("remeshing.element_size", size, ' or "auto"'),
        number("remeshing.quality_ratio", values["quality_ratio"], at_least=0, below=1),
        number("remeshing.minimum_quality", values["minimum_quality"], at_least=0, below=1),
    )
