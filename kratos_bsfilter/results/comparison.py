"""Sets each load case of the final design beside the first design's, for the record."""

import numpy as np

from ..fem.geometry import lengths
from .design import Design
from .peaks import LoadCase
from .record import field_key


def load_cases(first: Design, final: Design) -> list[LoadCase]:
    return [LoadCase(name, first.peaks.get(name), peaks) for name, peaks in final.peaks.items()]


def surface_fields(first: Design, final: Design) -> dict[str, np.ndarray]:
    fields: dict[str, np.ndarray] = {}
    order = {each.name: index for index, each in enumerate(final.load_cases)}
    for when, design in (("initial", first), ("final", final)):
        nodes = design.mesh.surface_nodes  # A design's own nodes are the first of the analysed ones.
        for case in (each for each in design.load_cases if each.name in order):
            own = {"stress": case.stress[nodes], "displacement": lengths(case.displacement[nodes])}
            fields |= {field_key(order[case.name], when, name): each.astype("<f4") for name, each in own.items()}
    return fields
