"""What each response measures. Gradients are on the design's nodes."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...._arrays import Bools, Floats, Ints
from ....errors import MeshError, SettingsError
from ....fem.geometry import lengths, measures, unit
from ....fem.mesh import Cells
from ....mechanics import inertia
from ....mechanics.norms import norm
from ....mechanics.stress import Averaging, von_mises
from ...arrays import model
from .load_cases import LoadCases
from .settings import DISPLACEMENT, ENERGY, FREQUENCY, MASS, MOTION, STRESS, ResponseSettings


class Measure(ABC):
    needs_states = True

    def __init__(self, cases: LoadCases, settings: ResponseSettings) -> None:
        self.cases, self.settings = cases, settings

    @abstractmethod
    def value(self) -> float: ...

    @abstractmethod
    def gradient(self) -> Floats: ...

    def errors(self, file: str) -> Floats:
        """How much each cell's coarseness adds to the error, in any unit."""
        solution = self.cases.solved(file)
        return solution.errors(solution.state)


class Mass(Measure):
    needs_states = False

    def value(self) -> float:
        if not (mass := inertia.mass(self.cases.assembly(self.settings.files[0]).pieces)):
            raise SettingsError("The part has no mass. Give its material a DENSITY.")
        return mass

    def gradient(self) -> Floats:
        assembly = self.cases.assembly(self.settings.files[0])
        return self.cases.interpolation.T @ inertia.mass_slope(assembly.pieces, len(assembly.points))

    def errors(self, file: str) -> Floats:
        return np.zeros(len(self.cases.frames[file].cells))


class StrainEnergy(Measure):
    """The sum over the load cases."""

    def value(self) -> float:
        return sum(self.cases.solved(each).energy() for each in self.settings.files)

    def gradient(self) -> Floats:
        return self.cases.interpolation.T @ sum(
            self.cases.solved(each).energy_gradient() for each in self.settings.files
        )


class Sites(NamedTuple):
    values: Floats
    nodes: Ints  # where they are


class Peak(Measure):
    """The largest among the values at some sites, in all load cases."""

    power = 30.0  # of the norms that steer it
    region_counts = 1, 1  # of these in each load case: for an objective, and for a constraint
    sense = 1  # −1 where the response falls as the peak rises

    @abstractmethod
    def sites(self, file: str) -> Sites: ...

    @abstractmethod
    def _gradients(self, file: str, weights: Floats) -> Floats:
        """Of the sites' sum under each row of weights, on the analysed nodes."""

    def of_peak(self, peak: Floats) -> tuple[Floats, Floats]:
        """The response for a peak, and its derivative."""
        return peak, np.ones_like(peak)

    def values(self) -> Floats:
        return np.concatenate([self.sites(each).values for each in self.settings.files])

    def gradients(self, weights: Floats) -> Floats:
        """Of the sum of `values` under each row of weights."""
        result = np.zeros((len(weights), self.cases.interpolation.shape[1], 3))
        ends = np.cumsum([len(self.sites(each).values) for each in self.settings.files])
        for file, own in zip(self.settings.files, np.hsplit(weights, ends[:-1]), strict=True):
            if (rows := own.any(axis=1)).any():
                result[rows] += [self.cases.interpolation.T @ each for each in self._gradients(file, own[rows])]
        return result

    def value(self) -> float:
        return float(self.of_peak(np.array(norm(self.values(), self.settings.norm_exponent)[0]))[0])

    def gradient(self) -> Floats:
        peak, weights = norm(self.values(), self.settings.norm_exponent)
        return self.of_peak(np.array(peak))[1] * self.gradients(weights[None])[0]

    def _region(self, file: str) -> Any:
        root = self.cases.analyses[file].part
        return model.sub_model_part(root, self.settings.region, "region") if self.settings.region else root

    def in_region(self, file: str) -> Bools:
        """Of the analysed nodes: those that the part lists, and those of its elements."""
        part, cells, count = self._region(file), self.cases.frames[file].cells, len(self.cases.points)
        marked = model.marked(self.cases.mesh.node_ids, part) & cells.touched_nodes(count)
        marked |= Cells(*(e.select(np.isin(e.ids, part.Elements.IdsList())) for e in cells)).touched_nodes(count)
        if not marked.any():
            raise SettingsError(f'The "region" "{part.Name}" has no node of an element. List its nodes in that part.')
        return marked


class Stress(Peak):
    region_counts = 64, 24  # Within a region, a step can trade one node's rise for another's fall.

    def __init__(self, cases: LoadCases, settings: ResponseSettings) -> None:
        super().__init__(cases, settings)
        self.counting: dict[str, Bools] = {}  # each load case's nodes that count

    def counts(self, file: str) -> Bools:
        if file not in self.counting:
            marked = self.in_region(file)
            regular = marked & ~self.cases.solved(file).is_singular
            # A mesh of a few cells may have no other node.
            self.counting[file] = regular if regular.any() and not self.settings.include_singular_nodes else marked
        return self.counting[file]

    def _averaged(self, file: str) -> tuple[Averaging, Floats, Bools]:
        """Also the tensors at its sites, and which of them count."""
        averaging = self.cases.frames[file].averaging
        return averaging, self.cases.solved(file).tensors, self.counts(file)[averaging.places]

    def sites(self, file: str) -> Sites:
        averaging, tensors, counts = self._averaged(file)
        return Sites(von_mises(tensors[counts]), averaging.places[counts])

    def _gradients(self, file: str, weights: Floats) -> Floats:
        solution, (averaging, tensors, counts) = self.cases.solved(file), self._averaged(file)
        everywhere = np.zeros((len(weights), len(counts)))
        everywhere[:, counts] = weights
        slopes = (averaging.slopes(solution.assembly.pieces, solution.state, tensors, each) for each in everywhere)
        by_state, by_shape = map(np.array, zip(*slopes, strict=True))
        return by_shape + solution.gradients(by_state)

    def heat(self, file: str) -> Floats:
        """Each node's stress over the peak; 0 where it does not count."""
        (values, nodes), heat = self.sites(file), np.zeros(len(self.cases.points))
        np.maximum.at(heat, nodes, values / (self.values().max() or 1.0))
        return heat

    def errors(self, file: str) -> Floats:
        """Only the cells near the peak matter."""
        cells, heat = self.cases.frames[file].cells, self.heat(file)
        hottest = np.concatenate([heat[block.nodes].max(axis=1) for block in cells])
        return hottest**12 * np.sqrt(super().errors(file) / measures(self.cases.points, cells))


class CellStress(Stress):
    """In the cells instead of at the nodes, as Kratos' adjoint_max_stress takes it."""

    @cached_property
    def _averaging(self) -> Averaging:
        return Averaging((frame := self.cases.frames[self.settings.files[0]]).blocks, frame.first_points, in_cells=True)

    def _averaged(self, file: str) -> tuple[Averaging, Floats, Bools]:
        solution, counts = self.cases.solved(file), np.zeros(len(self._averaging.places), bool)
        for (block, _), sites in zip(solution.assembly.frame.blocks, self._averaging.sites, strict=True):
            counts[sites[np.isin(block.ids, self._region(file).Elements.IdsList())]] = True
        return self._averaging, self._averaging.tensors(solution.assembly.pieces, solution.state), counts


class Displacement(Peak):
    def sites(self, file: str) -> Sites:
        (nodes,) = np.nonzero(self.in_region(file))
        return Sites(lengths(self.cases.solved(file).state[nodes, :3]), nodes)

    def _gradients(self, file: str, weights: Floats) -> Floats:
        solution, nodes = self.cases.solved(file), self.sites(file).nodes
        by_state = np.zeros((len(weights), *solution.state.shape))
        by_state[:, nodes, :3] = weights[..., None] * unit(solution.state[nodes, :3])
        return solution.gradients(by_state)


class Motion(Displacement):
    """Along a direction, at a single node."""

    def value(self) -> float:
        (file,), direction = self.settings.files, unit(np.array([self.settings.direction], float))[0]
        if np.count_nonzero(nodes := self.in_region(file)) > 1:
            raise MeshError(f'The displacements of "{self.settings.region}" are added up, and a finer mesh has more.')
        return float(self.cases.solved(file).state[nodes, :3][0] @ direction)


class Frequency(Peak):
    """The sites are the lowest modes, and their values the periods."""

    needs_states, sense = False, -1

    def sites(self, file: str) -> Sites:
        periods = 2 * np.pi / np.sqrt(self.cases.supported(file).modes[0])
        return Sites(periods, np.zeros(len(periods), int))

    def of_peak(self, peak: Floats) -> tuple[Floats, Floats]:
        return 1 / peak, -1 / peak**2

    def _gradients(self, file: str, weights: Floats) -> Floats:
        solution, (modes,) = self.cases.supported(file), np.nonzero(weights.any(axis=0))
        rates = -self.sites(file).values / (2 * solution.modes[0])
        slopes = np.array([solution.eigenvalue_gradient(each) for each in modes.tolist()])
        return np.einsum("rm,mnk->rnk", (weights * rates)[:, modes], slopes)

    def errors(self, file: str) -> Floats:
        solution = self.cases.supported(file)
        return solution.errors(solution.modes[1][0])


MEASURES: dict[str, type[Measure]] = {
    MASS: Mass,
    ENERGY: StrainEnergy,
    STRESS: Stress,
    DISPLACEMENT: Displacement,
    FREQUENCY: Frequency,
    MOTION: Motion,
}
