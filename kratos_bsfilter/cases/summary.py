"""What `check` prints: what the filter will use, and what looks unwise."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..fem.mesh import element_size
from ..filters.boundaries.images import ExplicitWithImages
from ..filters.boundaries.walls import Plane
from ..filters.core import FilterCore
from ..filters.explicit import Explicit
from ..filters.helmholtz import BulkSurfaceHelmholtz
from ..host.adapter import Adapter
from ..host.filtering.model_filter import ModelFilter
from ..host.geometry.findings import Finding
from ..settings import SUPPORT_PER_HELMHOLTZ


@dataclass
class Summary:
    rows: list[tuple[str, str]] = field(default_factory=list)
    limits: Sequence[Finding] = ()  # on the first design
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # warnings that put the results in question

    def lines(self) -> list[str]:
        return [
            *(f"{name:<20}{value}" for name, value in self.rows),
            *(f"note: {each}" for each in dict.fromkeys(self.notes)),
            *(f"warning: {each}" for each in dict.fromkeys(self.warnings + self.doubts)),
        ]


def summarize(adapter: Adapter, limits: Sequence[Finding]) -> Summary:
    summary = Summary(limits=limits)
    for root, *_ in adapter.bodies:
        counts = f"{root.NumberOfNodes():,} nodes, {root.NumberOfElements():,} elements"
        summary.rows.append(("model part", f"{root.Name}: {counts}"))
    for shape_filter in adapter.filters:
        size = element_size(shape_filter.core.mesh.points, shape_filter.core.mesh.faces)
        summary.rows += _filter_rows(shape_filter, size)
        summary.warnings += _size_warnings(shape_filter.core, size, adapter.step_bound)
    if not adapter.filters:
        summary.rows.append(("filter", "one of Kratos' own"))
    if worst := min(filter(None, (body.watch.worst() for body in adapter.bodies)), default=None):
        summary.rows.append(("worst element", f"quality {worst.quality:.3g}, {worst.name}"))
    cure = "The run will work to mend it." if adapter.steers_by_limits else "The mesh guard does not mend it."
    for each in limits:
        summary.rows.append(("geometry", f"{each.limit}; in the first design {each.value}"))
        if not each.can_be_mended:
            summary.doubts.append(each.breach("first"))
        elif not each.is_met:
            summary.warnings.append(f"{each.breach('first')} {cure}")
    return summary


def _span(values: Any) -> str:
    low, high = np.min(values), np.max(values)
    return f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"


def _filter_rows(shape_filter: ModelFilter, size: float) -> list[tuple[str, str]]:
    core = shape_filter.core
    mesh, support, operator = core.mesh, core.support, core.operator
    held = core.fixed[:, : mesh.volume.dim or 3]
    fully, partly = held.all(axis=1).sum(), (held.any(axis=1) & ~held.all(axis=1)).sum()
    rows = [
        ("filter", f"{core.settings.filter_function_type} on {shape_filter.surface.FullName()}"),
        ("design faces", f"{len(mesh.faces):,}, on {shape_filter.surface.NumberOfNodes():,} nodes"),
        ("fixed nodes", f"{fully:,}" + (f", and {partly:,} in some components" if partly else "")),
        ("element size a", f"{size:.4g}, the median edge of the design faces"),
        ("support radius R", f"{_span(support)}, how far the filter spreads one node's gradient"),
        ("Helmholtz length r", f"{_span(support / SUPPORT_PER_HELMHOLTZ)}, the same in the Helmholtz equation's terms"),
        ("p/a", f"{_span(2 * support / size)} elements across the filter's width p = 2R; more is smoother"),
    ]
    boundaries = core.admissible.boundaries
    planes = sum(isinstance(each.wall, Plane) for each in boundaries.sliding)
    periodic = [len(each.second) for each in boundaries.links.pairs[bool(boundaries.tied_count) :]]
    between = sum(len(each.nodes) for each in boundaries.links.interpolated)
    if periodic:
        rows.append(("periodic sides", f"{sum(periodic):,} nodes match, {between:,} are interpolated"))
    if boundaries.sliding:
        rows.append(("sliding walls", f"{planes} plane, {len(boundaries.sliding) - planes} curved"))
    if operator.reference_length is not None:
        meaning = "weighs the surface's smoothing against the volume's" if mesh.volume else "sets the kernel's peak"
        rows.append(("reference length ℓ", f"{operator.reference_length:.4g}, a thickness that {meaning}"))
    if isinstance(operator, BulkSurfaceHelmholtz):
        rows += [
            ("beta β", f"{core.settings.beta:g}, the interior's stiffness over the surface's"),
            ("J₀", f"{operator.scaling.j0:.4g}, the factor on the interior's stiffness that gives this β"),
        ]
    rows.append(("mesh guard", "on" if shape_filter.settings.mesh_guard else "off"))
    rows.append(("expected memory", f"about {max(1, round(expected_bytes(core) / 1e6)):,} MB for the filter"))
    return rows


def _size_warnings(core: FilterCore, size: float, step: tuple[str, float] | None) -> Iterator[str]:
    """Where the radius or the step does not suit the part, or its elements of this `size`."""
    support, extent = core.support, float(np.linalg.norm(np.ptp(core.mesh.points, axis=0)))
    if np.max(support) < size:
        yield (
            f"The radius R = {_span(support)} is below the element size, {size:.4g}, so it will hardly smooth. "
            'Raise "filter_radius" to two elements or more, and check its unit.'
        )
    if np.min(support) > extent:
        yield (
            f"The radius R = {_span(support)} is beyond the part's size, {extent:.4g}, so the part will move "
            'almost rigidly. Lower "filter_radius", and check its unit.'
        )
    if step is not None and step[1] > size:
        yield (
            f"The step, {step[1]:.4g}, is large for elements of size {size:.4g}, and may distort them. "
            f'Lower "{step[0]}".'
        )


def expected_bytes(core: FilterCore) -> int:
    """The filter's peak memory, with factors from the scaling benchmark."""
    mesh = core.mesh
    per_pair = 140 if mesh.volume else 15 if core.settings.is_explicit else 90
    cells = sum(4 * block.nodes.size * (block.element.node_count + 4) for block in mesh.faces + mesh.volume)
    kernel = core.operator.explicit if isinstance(core.operator, ExplicitWithImages) else core.operator
    stored = kernel.store.nbytes if isinstance(kernel, Explicit) else 0
    return stored + 600 * len(mesh.points) + per_pair * len(core.operator.mass.indices) + cells
