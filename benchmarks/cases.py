"""The two benchmark meshes."""

from types import ModuleType
from typing import Any, NamedTuple

from kratos_bsfilter.examples import connector, half_cylinder

SURFACE, GREEN, BULK = "helmholtz_surface", "regularized_green", "helmholtz_bulk_surface"
OUR_ITERATIONS = 12


class Case(NamedTuple):
    module: ModuleType
    size: float

    def settings(self, name: str, ratio: float = 20) -> dict[str, Any]:
        """`ratio` is p/a: the support span over the element size."""
        return {"filter_function_type": name, "filter_radius": ratio * self.size / 2}


def case_for(name: str, quick: bool) -> Case:
    module = connector if name == BULK else half_cylinder
    return Case(module, module.LARGEST_SIZE / 1.5 if quick else module.PAPER_SIZE)
