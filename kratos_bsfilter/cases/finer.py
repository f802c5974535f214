"""Analyses a case's design on a finer mesh of quadratic cells."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .._arrays import Ints, concatenated
from ..errors import MeshError, SettingsError
from ..formats.mdpa import Mdpa
from ..host.arrays.mesh_needs import needs_of, shape_of
from ..host.events import EndOfRun, Listener
from ..host.responses.structural.convergence import SMALL_MESH, converged
from ..host.responses.structural.equivalents import Equivalents
from ..host.responses.structural.load_cases import read_analysis, without_outputs
from ..meshing.refine import raised, split
from ..meshing.remesh.meaning import Needs
from .case import Case, release_frames
from .kratos_errors import explained
from .rehearsal import rehearsing, standing_in


class Finer(NamedTuple):
    values: list[float | None]  # of the objective and the constraints; None for one that counts nodes
    cell_count: int
    coarse_cells: Sequence[Ints] = ()  # for each response, the elements that its error comes from, if that is known


def analyse_finer(case: Case, designs: Sequence[Mdpa], unused: Case) -> Finer:
    """The responses of each body's design on a finer mesh. Raises MeshError where there is none.

    `case` and `unused` are two copies that are not set up. The first tries our responses, and the second the case's
    own.
    """
    adapter = case.adapter
    if not adapter.changes_only_shapes:
        raise MeshError("A control changes more than the shape, and its field fits only this mesh.")
    needs = [needs_of(case.inputs, design, name) for name, design in zip(adapter.root_names, designs, strict=True)]
    try:
        return _by_our_responses(case, designs[0]) or _by_its_own(unused, designs, needs)
    except MeshError:
        raise
    except Exception as error:
        release_frames(error)
        raise MeshError(f"The analysis failed on it: {explained(error)}") from error


def _by_our_responses(case: Case, design: Mdpa) -> Finer | None:
    """Refines where our responses' errors are. None where they cannot stand in for the case's own."""
    if "optimization_settings" not in case.inputs.content:
        return None
    with standing_in(case):
        case.stage_inputs()
        equivalents = Equivalents(case.inputs.content["optimization_settings"])
        if not equivalents.are_complete:
            return None
        listed = list(equivalents.settings.values())
        analyses = {file: without_outputs(read_analysis(file)) for each in listed for file in each.files}
        try:
            values, count, cells = converged(design, listed, analyses)
        except SettingsError as error:
            release_frames(error)
            return None
    coarse = dict(zip(equivalents.settings, cells, strict=True))
    return Finer(
        equivalents.combined(dict(zip(equivalents.settings, values, strict=True))),
        count,
        [concatenated(map(coarse.__getitem__, names)) for names in equivalents.terms],
    )


class _FirstAnalysis(Listener):
    values: Mapping[str, float]

    def analysis_ends(self, values: Mapping[str, float]) -> None:
        self.values = values
        raise EndOfRun


def _by_its_own(case: Case, designs: Sequence[Mdpa], needs: Sequence[Needs]) -> Finer:
    """Runs the case's first analysis on a mesh that is refined all over, since there is no estimate of the error.

    A large linear solid only has its order raised. All else is split too.
    """
    adapter, count, listener = case.adapter, 0, _FirstAnalysis()
    for name, design, own in zip(adapter.root_names, designs, needs, strict=True):
        if own.frozen_parts or own.ids.get("Elements") or own.ids.get("Conditions"):
            raise MeshError("A response or a periodic side depends on the very nodes or elements of this mesh.")
        has_modelers = any(each.content.get("modelers") for each in case.inputs.analyses)
        mesh = design if has_modelers else raised(design, shape_of, own.is_planar).source
        if mesh is design or len(mesh.points) <= SMALL_MESH:
            mesh = split(mesh, shape_of, own.is_planar).source
        case.replace_mesh(name, mesh)
        count += sum(len(each.ids) for each in mesh.entities if each.kind != "Conditions")
    with rehearsing(case):
        case.adapter.run([listener])
    responses = (adapter.objective, *adapter.constraints)
    return Finer([float(listener.values[each.name]) if each.is_of_the_shape else None for each in responses], count)
