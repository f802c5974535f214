"""Where Kratos' structural responses are wrong. Each cause was found by finite differences or a closed form."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import KratosMultiphysics as KM
import numpy as np

from ...._arrays import Bools, Ints
from ....errors import SettingsError
from ...arrays import model
from ...filtering.model_filter import ModelFilter
from ...soundness.loads import GRAVITY, READ_FROM_CONDITIONS, has_mass, ids_of, stored_loads, variables_read_by
from ...soundness.processes import Assignment, Processes
from ...soundness.structure import Structure
from ..structural.settings import DISPLACEMENT, ENERGY, FREQUENCY, MASS, STRESS
from .analyses import StockAnalyses, doubt

NEWER_ENERGY, NEWER_MASS = "linear_strain_energy_response_function", "mass_response_function"
_ADJOINT_ENERGY = "adjoint_linear_strain_energy"
# Kratos' structural responses, and ours of the same meaning.
OURS = {
    "mass": MASS,
    NEWER_MASS: MASS,
    "strain_energy": ENERGY,
    NEWER_ENERGY: ENERGY,
    _ADJOINT_ENERGY: ENERGY,
    "eigenfrequency": FREQUENCY,
    "adjoint_max_stress": STRESS,
    "adjoint_local_stress": STRESS,
    "adjoint_nodal_displacement": DISPLACEMENT,
    "adjoint_nodal_reaction": None,
}
_HOLD = "keep those nodes out of the design"
_OWN_ADJOINT = 'name a file as "adjoint_settings", in which {}'


class StockResponse(NamedTuple):
    name: str
    kind: str
    analysis: str | None  # its key
    settings: Mapping[str, Any]


def held_by(shape_filter: ModelFilter) -> tuple[Ints, Bools]:
    """The ids of the design surface's nodes, and their held components. Faces that only slide keep their shape."""
    ids, fixed = shape_filter.core.mesh.node_ids, shape_filter.core.fixed
    in_design = model.marked(ids, shape_filter.surface)
    return ids[in_design], fixed[in_design]


def warn_of_faults(responses: Sequence[StockResponse], analyses: StockAnalyses, root: Any, moving: Ints) -> None:
    """Warns of each wrong value or gradient, and raises SettingsError for a response that cannot run.

    `moving` are the ids of the design surface's free nodes.
    """
    found, structures = list(analyses.doubts()), {}
    has_prisms = any(block.element.name == "prism15" for block in model.CellReader(root).elements(root))
    for response in responses:
        if has_prisms:
            cause = "Kratos' 15-node prism has wrong shape functions, and misses most of a curved side's bulge"
            found.append(_sentence("value", response, cause, "mesh with other cells"))
        if (key := response.analysis) is not None and (part := analyses.parts.get(key)) is not None:
            if part.FullName() not in structures:
                structures[part.FullName()] = Structure(part)
            if (structure := structures[part.FullName()]).is_readable:
                others = [each for other in analyses.others(key) for each in Processes(part, other).assignments]
                faults = _Faults(response, structure, Processes(part, analyses.settings[key]), others, moving)
                faults.require_runnable()
                found += [_sentence("gradient", response, *each) for each in faults.of_the_gradient()]
    for each in dict.fromkeys(found):
        doubt(each)


def _sentence(what: str, response: StockResponse, cause: str, otherwise: str) -> str:
    return f'The {what} of "{response.name}" is wrong: {cause}. {_fix(response, otherwise)}'


def _fix(response: StockResponse, otherwise: str) -> str:
    host = " in a ShapeOptimizationApplication case" * (response.kind in (NEWER_ENERGY, NEWER_MASS))
    ours = OURS[response.kind] and f'use the response "{OURS[response.kind]}"{host}'
    text = ", or ".join(filter(None, (ours, otherwise)))
    return f"{text[0].upper()}{text[1:]}."


class _Faults:
    def __init__(
        self,
        response: StockResponse,
        structure: Structure,
        processes: Processes,
        others: list[Assignment],
        moving: Ints,
    ) -> None:
        self._response, self._structure, self._kind = response, structure, response.kind
        self._own = [each for each in processes.assignments if each.nonzero.any() and each.active.any()]
        self._others, self._moves = others, np.isin(structure.node_ids, moving)
        self._is_adjoint = self._kind.startswith("adjoint")
        loads = [(each.variable, each.place, ids_of(each)) for each in self._own]
        stored = stored_loads(structure, processes.assignments + others)
        self._loads = loads + [(each.variable, each.place, each.ids) for each in stored]

    def require_runnable(self) -> None:
        response, given = self._response, self._response.settings
        if given.get("stress_type") == "VON_MISES_STRESS" and self._traces_shells():
            fix = _fix(response, 'set "stress_type" to a section force or moment, such as "FXX" or "MXX"')
            raise SettingsError(
                f'"{response.name}" cannot run: "{self._kind}" has no VON_MISES_STRESS on shells. {fix}'
            )
        if self._kind == _ADJOINT_ENERGY and self._weighed().any():
            raise SettingsError(
                f'"{response.name}" cannot run: "{self._kind}" takes no {GRAVITY}. {_fix(response, "")}'
            )

    def _traces_shells(self) -> bool:
        given, root = self._response.settings, self._structure.root
        name = given.get("critical_part_name", "")
        traced = root.GetSubModelPart(name).Elements.IdsList() if name and root.HasSubModelPart(name) else []
        traced = [given["traced_element_id"]] if "traced_element_id" in given else traced
        return any("Shell" in each.name and np.isin(each.ids, traced).any() for each in self._structure.elements)

    def of_the_gradient(self) -> Iterator[tuple[str, str]]:
        """Each cause, and the fix that needs no response of ours."""
        for group in self._structure.elements:
            if "Shell" in group.name and "Corotational" in group.name and self._moves[group.nodes].any():
                cause = f"{group.name} takes a change of the shape for a deformation, and spoils later values too"
                yield cause, "use ShellThinElement3D3N or ShellThickElement3D4N"
        if self._kind == "eigenfrequency":
            return
        yield from self._of_loads()
        is_energy, is_automatic = OURS[self._kind] == ENERGY, self._response.settings.get("adjoint_settings") == "auto"
        if prescribed := self._prescribed():
            if is_energy:
                yield f'"{self._kind}" assumes that only forces do work, and {prescribed} is not zero', ""
            elif is_automatic:
                yield f"{prescribed} is also prescribed in the adjoint analysis", _OWN_ADJOINT.format("it is zero")
        if is_energy and self._has_tie_with_gap():
            yield f'"{self._kind}" assumes that only forces do work, and a master-slave constraint has a constant', ""
        if is_automatic and not is_energy and self._structure.tied.any():
            yield (
                "the adjoint analysis lacks the master-slave constraints",
                _OWN_ADJOINT.format("the mesh ties ADJOINT_DISPLACEMENT"),
            )

    def _of_loads(self) -> Iterator[tuple[str, str]]:
        structure = self._structure
        if not self._is_adjoint and (self._weighed() & self._moves).any():
            yield f'"{self._kind}" counts only half of the change in the weight ({GRAVITY})', ""
        explained = []
        for each in self._own:
            is_spread = each.module == "distribute_load_on_surface_process"
            if (is_spread or each.depends_on_place) and (structure.nodes_in(each.part) & self._moves).any():
                follows = "is spread over faces" if is_spread else "is a formula of the coordinates, at nodes"
                yield f"the {each} {follows} that the design moves, and Kratos leaves that change out", _HOLD
                explained.append(each.variable)
        for name, place, ids in self._loads if not self._is_adjoint else ():
            if name not in READ_FROM_CONDITIONS or name.startswith("POINT") or name in explained:
                continue
            for group in structure.conditions:
                # Only these are integrated on the initial coordinates, which are those that Kratos varies.
                is_exact = self._kind == "strain_energy" and group.name.startswith("SmallDisplacement")
                if is_exact or name not in (variables_read_by(group) or ()):
                    continue
                on_nodes = np.isin(structure.node_ids, ids)[group.nodes].any(axis=1)
                loaded = on_nodes if place == "nodes" else np.isin(group.ids, ids) & (place == "conditions")
                if self._moves[group.nodes[loaded]].any():
                    part = structure.smallest_part_with("Conditions", group.ids[loaded])
                    cause = f'the load {name} on "{part}" changes with the shape'
                    yield f'{cause}, and "{self._kind}" does not count that in full', _HOLD

    def _weighed(self) -> Bools:
        """The nodes of the elements that carry their own weight."""
        structure = self._structure
        ids = [ids for name, place, ids in self._loads if (name, place) == (GRAVITY, "nodes")]
        pulled, weighed = np.isin(structure.node_ids, np.concatenate([[], *ids])), np.zeros_like(self._moves)
        for group in filter(has_mass, structure.elements):
            weighed[group.nodes[pulled[group.nodes].any(axis=1) | group.has_nonzero(GRAVITY)]] = True
        return weighed

    def _prescribed(self) -> str | None:
        """The words for the first support that prescribes a motion other than zero, if there is one."""
        for each in self._own:
            if each.is_support and (each.nonzero & each.fixes).any():
                return f"the {each}"
        structure = self._structure
        held = structure.fixity()
        for each in self._others:
            held &= ~each.held(structure)
        for name, columns in (("DISPLACEMENT", held[:, :3]), ("ROTATION", held[:, 3:])):
            if (structure.field(name).astype(bool) & columns).any():
                return f"the {name} that the mesh file prescribes"
        return None

    def _has_tie_with_gap(self) -> bool:
        part, relation, constants = self._structure.part, KM.Matrix(), KM.Vector()
        for each in part.MasterSlaveConstraints:
            each.CalculateLocalSystem(relation, constants, part.ProcessInfo)
            if np.any(constants):
                return True
        return False
