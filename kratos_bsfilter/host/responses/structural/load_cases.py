"""The load cases of one mesh. Each shape is analysed once, however many responses ask."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ...._arrays import Floats
from ....errors import MeshError, SettingsError
from ....fem.rigid import are_held
from ....formats import json_files
from ....formats.mdpa import Mdpa
from ....meshing.refine import raised
from ...arrays.mesh_needs import shape_of
from .analysis import Analysis
from .assembly import Assembly, Frame
from .loading import Loading
from .solution import Solution, solve

Analyses = Mapping[str, Mapping[str, Any]]  # the contents of their files, by name


def read_analysis(file: str) -> dict[str, Any]:
    content = json_files.load(Path(file), [], "primal_settings")
    if not isinstance(content.get("solver_settings"), dict):
        raise SettingsError(f'"{file}" has no "solver_settings". Name the file of an analysis in "primal_settings".')
    return content


def without_outputs(analysis: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in analysis.items() if key != "output_processes"}


def is_planar(analyses: Analyses) -> bool:
    return any(each["solver_settings"].get("domain_size") == 2 for each in analyses.values())


class LoadCases:
    """By the names of their analyses' files. Those in `static` are solved; the others only give supports.

    `checked` collects the names of the files without inner loads. That check is costly, so a run's meshes share it.
    """

    def __init__(self, source: Mdpa, order: int, analyses: Analyses, static: Iterable[str], checked: set[str]) -> None:
        self.mesh, self.interpolation = source, sparse.eye_array(len(source.points), format="csr")
        if order == 2:
            if any(each.get("modelers") for each in analyses.values()):
                raise MeshError(
                    'The modelers make linear elements. Set "element_order" to 1, or mesh the part as quadratic.'
                )
            self.mesh, self.interpolation = raised(source, shape_of, is_planar(analyses))
        self.static, self._checked = list(static), checked
        self._unchecked = {each for each in analyses if Path(each).name not in checked}  # Each mesh has its own copies.
        self.analyses = {file: Analysis(content, self.mesh) for file, content in analyses.items()}
        self.frames: dict[str, Frame] = {}
        for file, analysis in self.analyses.items():
            self.frames[file] = next((each for each in self.frames.values() if each.fits(analysis)), None) or Frame(
                analysis
            )
        if order == 2 and any(each.shells for each in self.frames.values()):
            raise SettingsError('Kratos has no quadratic shell. Remove "element_order".')
        self._design: Floats = np.zeros(0)
        self.move_to(source.points, 1)

    def name_of(self, file: str) -> str:
        names = {key: each.settings["problem_data"].get("problem_name") for key, each in self.analyses.items()}
        is_telling = names[file] and sum(names[each] == names[file] for each in {*self.static, file}) == 1
        return str(names[file] if is_telling else Path(file).stem)

    def move_to(self, design: Floats, step: int) -> None:
        """Takes the coordinates of the source's nodes, and the number under which outputs are written."""
        self._step = step
        if not np.array_equal(design, self._design):
            self._design, self.points = design, self.interpolation @ design
            self._assemblies: dict[Frame, Assembly] = {}
            self._solutions: dict[str, Solution] = {}
            self.is_solved = False

    def is_at(self, design: Floats) -> bool:
        """Whether this shape is the one that was analysed last."""
        return (self.is_solved or not self.static) and np.array_equal(design, self._design)

    def assembly(self, file: str) -> Assembly:
        if (frame := self.frames[file]) not in self._assemblies:
            self._assemblies[frame] = Assembly(frame, self.points)
        return self._assemblies[frame]

    def is_held(self, file: str) -> bool:
        """Whether no body can move rigidly. The soundness checks cannot tell that where nodes are tied."""
        loading, frame = self._loading(file), self.frames[file]
        dofs = self.analyses[file].structure.dofs[:, : frame.width]
        relation = loading.ties.relation if loading.ties else None
        return are_held(self.points, [block.nodes for block in frame.cells], dofs, loading.is_held, relation)

    def _loading(self, file: str) -> Loading:
        loading = Loading(self.analyses[file], self.points)
        if file in self._unchecked:
            loading.require_no_inner_loads()
            self._unchecked.remove(file)
            self._checked.add(Path(file).name)
        return loading

    def supported(self, file: str) -> Solution:
        """Perhaps without its state."""
        if file not in self._solutions:
            self._solutions[file] = Solution(self.assembly(file), self._loading(file))
        return self._solutions[file]

    def solved(self, file: str) -> Solution:
        if not self.is_solved:
            solve([self.supported(each) for each in self.static])
            for each in self.static:
                self.analyses[each].finish(self._solutions[each].state, self._step)
            self.is_solved = True
        return self._solutions[file]

    def close(self) -> None:
        self._assemblies, self._solutions, self.frames = {}, {}, {}
        while self.analyses:
            self.analyses.popitem()[1].close()
