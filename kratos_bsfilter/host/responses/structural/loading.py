"""A load case's loads and supports on one shape, and how they follow that shape."""

import re
from dataclasses import dataclass, replace
from typing import Any

import KratosMultiphysics as KM
import numpy as np

from ...._arrays import Bools, Floats, Ints
from ....errors import SettingsError
from ....fem.simplices import find
from ....formats.meshes.problem import RIGID
from ....mechanics.loads import DrillingMoments, SpreadLoad
from ....mechanics.sampling import Sampled, scattered, stiffness_rule
from ...arrays import model
from ...deck.settings import PART
from ...soundness.loads import variables_read_by
from ...soundness.structure import variable
from .analysis import Analysis
from .elements import OTHERWISE, blocks_by_type

_PRESSURES = {"PRESSURE": 1.0, "NEGATIVE_FACE_PRESSURE": 1.0, "POSITIVE_FACE_PRESSURE": -1.0}
_COORDINATE = re.compile(r"\b[xyzXYZ]\b")
_SHIFT = 1e-7  # of the part's size
_ROUGHLY = 1.5  # Kratos lumps some weights


@dataclass(frozen=True)
class _Values:
    """What the processes have set."""

    spread: list[SpreadLoad]
    concentrated: Floats
    prescribed: Floats


class Loading:
    """Arrays are states: (nodes, width)."""

    def __init__(self, analysis: Analysis, points: Floats) -> None:
        self.analysis = analysis
        step = _SHIFT * np.ptp(points, axis=0).max()
        formulas = (each.get(key) for _, each in analysis.processes for key in ("value", "modulus", "direction"))
        depends_on_place = any(_COORDINATE.search(str(each)) for each in formulas)
        # A formula gives each node or face a value by its own place, so one shift of all shows each derivative.
        shifted = [self._read(points + step * axis) for axis in np.eye(3) if depends_on_place]
        values = self._read(points)
        self.spread, self.concentrated = values.spread, values.concentrated
        self._changes = [_difference(each, values, step) for each in shifted]
        self.prescribed, self.loads = values.prescribed, values.concentrated.copy()
        for each in values.spread:
            self.loads[:, :3] += each.nodal()
        self._drilling = _drilling(analysis, values.spread, points)
        for moments in self._drilling:
            self.loads[:, 3:] += moments.nodal()
        self.ties = self.equations.ties(self.is_held, analysis.ties_of_the_mesh)

    def _read(self, points: Floats) -> _Values:
        self.equations, prescribed = self.analysis.load(points)
        self.is_held = self.equations.held()
        spread = _on_conditions(self.analysis, points) + _weights(self.analysis, points)
        return _Values(spread, _at_points(self.analysis), prescribed * self.is_held)

    def require_no_inner_loads(self) -> None:
        """Kratos' elements know of them, and the stresses here do not."""
        weight = sum(np.abs(each.nodal()).max() for each in self.spread if each.sampled.block.noun == "element")
        if np.abs(self.equations.loads(self.analysis.only_elements)[:, :3]).max() > _ROUGHLY * weight:
            raise SettingsError(
                f"Our responses take no initial strain or stress, and the analysis has one. {OTHERWISE}"
            )

    def is_held_like(self, other: "Loading") -> bool:
        if not np.array_equal(self.is_held, other.is_held):
            return False
        if self.ties is None or other.ties is None:
            return self.ties is other.ties
        return not (self.ties.relation != other.ties.relation).nnz

    def concentrated_nodes(self, is_on_solid: Bools) -> Bools:
        """Under point loads, under line loads on a solid, and in rigid bodies."""
        marked = np.asarray(self.concentrated.any(axis=1))
        couplings = (
            each
            for name, settings in self.analysis.processes
            if name == "deckprocess"
            for each in settings.get("couplings", ())
        )
        for name in (each[PART] for each in couplings if each["type"] == RIGID and PART in each):
            marked |= self.analysis.structure.nodes_in(model.sub_model_part(self.analysis.part, name, PART))
        for load in self.spread:
            if load.sampled.block.element.dim == 1:
                marked |= load.nodal().any(axis=1) & is_on_solid
        return marked

    def work_slope(self, motion: Floats, reactions: Floats) -> Floats:
        """The derivative of loads · motion + reactions · prescribed by the nodes' positions."""
        slope, moved = np.zeros((len(motion), 3)), motion[:, :3]
        for index, load in enumerate(self.spread):
            slope += load.work_slope(moved)
            if self._changes:
                slope += _through_values(load, [each.spread[index] for each in self._changes], moved)
        for moments in self._drilling:
            slope += moments.work_slope(motion[:, 3:])
        for name, settings in self.analysis.processes:
            if "distributeloadonsurface" in name:
                slope += _through_area(self.spread, self.analysis.model[settings["model_part_name"]], moved)
        for axis, change in enumerate(self._changes):
            slope[:, axis] += np.sum(change.concentrated * motion + change.prescribed * reactions, axis=1)
        return slope


def _difference(shifted: _Values, values: _Values, step: float) -> _Values:
    spread = [
        replace(new, on_cells=(new.on_cells - old.on_cells) / step, on_nodes=(new.on_nodes - old.on_nodes) / step)
        for new, old in zip(shifted.spread, values.spread, strict=True)
    ]
    return _Values(
        spread, (shifted.concentrated - values.concentrated) / step, (shifted.prescribed - values.prescribed) / step
    )


def _through_values(load: SpreadLoad, changes: list[SpreadLoad], motion: Floats) -> Floats:
    """A formula takes a face's place from the mean of its nodes."""
    nodes, (by_cells, by_nodes) = load.sampled.block.nodes, load.work_by_values(motion)
    of_cells = np.column_stack([np.sum(by_cells * each.on_cells, axis=1) for each in changes]) / nodes.shape[1]
    of_nodes = np.column_stack([np.sum(by_nodes * each.on_nodes, axis=1) for each in changes])
    return of_nodes + scattered(nodes, np.repeat(of_cells, nodes.shape[1], axis=0), len(motion))


def _through_area(spread: list[SpreadLoad], part: Any, motion: Floats) -> Floats:
    """A total force stays the same, so its force per area falls as its faces grow."""
    work, area, growth = 0.0, 0.0, np.zeros_like(motion)
    for load in (each for each in spread if each.sampled.block.noun == "condition"):
        is_own = np.isin(load.sampled.block.ids, part.Conditions.IdsList())
        work += np.sum((load.work_by_values(motion)[0] * load.on_cells)[is_own, :3])
        area += load.sampled.weights[is_own].sum()
        growth += load.sampled.integral_slope(1.0 * is_own[:, None], len(motion))
    return -work / (area or 1.0) * growth


def _on_conditions(analysis: Analysis, points: Floats) -> list[SpreadLoad]:
    structure, loads = analysis.structure, []
    read_by = {each.name: variables_read_by(each) for each in structure.conditions}
    if unknown := [name for name, variables in read_by.items() if variables is None or "Axisym" in name]:
        raise SettingsError(f"Our responses take the conditions of loads, and no {unknown[0]}. {OTHERWISE}")
    for name, block in blocks_by_type(structure.conditions, "condition").items():
        on_cells, on_nodes = np.zeros((len(block), 4)), np.zeros((len(points), 4))
        for each in read_by[name] or ():
            columns, sign = (slice(3, 4), _PRESSURES[each]) if each in _PRESSURES else (slice(3), 1.0)
            on_cells[:, columns] += sign * _stored(analysis.part.Conditions, each, block.ids)
            on_nodes[:, columns] += sign * structure.field(each) * (each != "PRESSURE")
        factor = np.tile([1, 1, 1, -1 if block.element.dim == 1 else 1], (len(block), 1))  # It pushes a line leftwards.
        loads.append(SpreadLoad(Sampled(points, block, block.element.quadrature), on_cells, on_nodes, factor))
    return loads


def _at_points(analysis: Analysis) -> Floats:
    structure, loads = analysis.structure, np.zeros((len(analysis.structure.points), 6))
    for group in (each for each in structure.conditions if not each.dim):
        for name in variables_read_by(group) or ():
            values = _stored(analysis.part.Conditions, name, group.ids) + structure.field(name)[group.nodes[:, 0]]
            np.add.at(loads[:, :3] if name == "POINT_LOAD" else loads[:, 3:], group.nodes[:, 0], values)
    return loads[:, : analysis.width]


def _drilling(analysis: Analysis, spread: list[SpreadLoad], points: Floats) -> list[DrillingMoments]:
    """Of the line loads on Kratos' thin triangles, whose own conditions leave them out."""
    thin = [each.block.nodes for each in analysis.elements if re.fullmatch(r"ShellThin\w*3N", each.type_name)]
    lines = [each for each in spread if each.sampled.block.element.name == "line2"]
    if not (thin and lines):
        return []
    sides, found = np.vstack([np.roll(nodes, turn, axis=1) for nodes in thin for turn in range(3)]), []
    for load in lines:
        ends = load.sampled.block.nodes
        places, forces = find(sides[:, :2], ends), (load.on_cells + load.on_nodes[ends].mean(axis=1))[:, :3]
        found.append(DrillingMoments(points, sides[places[places >= 0]], forces[places >= 0]))
    return found


def _weights(analysis: Analysis, points: Floats) -> list[SpreadLoad]:
    on_nodes, loads = np.pad(analysis.structure.field("VOLUME_ACCELERATION"), ((0, 0), (0, 1))), []
    for each in analysis.elements:
        block, on_cells = each.block, np.zeros((len(each.block), 4))
        if each.properties.Has(KM.VOLUME_ACCELERATION):
            on_cells[:, :3] = np.array(each.properties[KM.VOLUME_ACCELERATION])
        else:
            on_cells[:, :3] = _stored(analysis.part.Elements, "VOLUME_ACCELERATION", block.ids)
        if on_cells.any() or on_nodes.any():
            factor = np.tile([each.material.density * each.material.thickness] * 3 + [0], (len(block), 1))
            sampled = Sampled(points, block, stiffness_rule(block.element))
            loads.append(SpreadLoad(sampled, on_cells, on_nodes, factor))
    return loads


def _stored(container: Any, name: str, ids: Ints) -> Floats:
    """The values that some elements or conditions hold, as rows."""
    values = model.collected(KM.TensorAdaptors.VariableTensorAdaptor(container, variable(name)))
    return values.reshape(len(container), -1)[model.positions(container.IdsList(), ids)]
