"""The files that Kratos writes for a case. A file is known as a run's output by its folder and its name."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from ..errors import SettingsError
from ..host.seams.inputs import Block, Inputs
from ..host.shape.adapter import COMBINATION_LOG
from ..host.shape.remeshing.log import REMESHING_LOG
from ..host.shape.run import QUALITY_LOG

DEFAULT_RESULTS = "Optimization_Results"
_LABEL = r"[0-9.e+-]+"  # a step or a time
_GID = rf"(_cuts)?(_{_LABEL})?\.post\.(bin|msh|res|h5)"
_NEWER_VTU = "optimization_problem_vtu_output_process"
# For each process that writes a series into a folder: the folder's key and its default.
_SERIES = {
    "vtk_output_process": ("output_path", "VTK_Output"),
    "vtu_output_process": ("output_path", "VTU_Output"),
    "ensight_output_process": ("output_path", "EnSight_Output"),
    "tikz_output_process": ("folder_name", "tikZ_Output"),
    "postprocess_eigenvalues_process": ("folder_name", "EigenResults"),
    "unv_output_process": ("output_path", "UNV_Output"),
    _NEWER_VTU: ("output_path", DEFAULT_RESULTS),
}
_EXTENSIONS = r"vtk|vtu|pvtu|vtm|vtm\.series|pvd|unv|tex|case|geo|scl|vec|ten"

# What a resumed run does to an output: adds further files, starts it again, or writes it from the checkpoint.
OnResume = Literal["adds", "restarts", "restores"]


@dataclass(frozen=True)
class Output:
    folder: Path
    pattern: str  # of the path from the folder, with at most one subfolder
    on_resume: OnResume = "restarts"

    def matches(self, relative_path: str) -> bool:
        return re.fullmatch(self.pattern, relative_path) is not None

    def files(self) -> list[Path]:
        found = [*self.folder.glob("*"), *(self.folder.glob("*/*") if "/" in self.pattern else ())]
        return [path for path in found if self.matches(path.relative_to(self.folder).as_posix()) and path.is_file()]


def _file(path: Path, ending: str = "", on_resume: OnResume = "restarts") -> Output:
    name = re.escape(path.stem) + r"(_mesh_\d+)?" * bool(ending) + re.escape(path.suffix)
    return Output(path.parent, name.replace("<step>", r"\d+") + ending, on_resume)


class Outputs:
    """Finds `all` outputs in a case's settings. `folder` is the one that gets our results."""

    def __init__(self, inputs: Inputs) -> None:
        self.emptied: list[Path] = []  # the folders that Kratos deletes as it starts
        self.places: list[tuple[dict[str, Any], str]] = []  # the settings that name an output's path
        self._is_newer = "optimization_settings" not in inputs.content
        self._part = _part_pattern(inputs)
        self.results: Path | None = None
        self.all = [] if self._is_newer else list(self._of_optimizer(inputs.content["optimization_settings"]))
        for block in inputs.blocks:
            self.all += self._of_process(block)
        self.folder = self.results or Path(DEFAULT_RESULTS)
        lists = re.escape(Path.cwd().stem) + r"(_cuts)?(_list_\d+)?\.post\.lst"
        self.all.append(Output(Path(), lists))

    def _path(self, block: dict[str, Any], key: str, default: str = "") -> Path:
        if not isinstance(name := block.get(key, default), str):
            raise SettingsError(f'"{key}" must be a path in quotes.')
        self.places.append((block, key))
        return Path(name)

    def _of_optimizer(self, settings: dict[str, Any]) -> Iterator[Output]:
        """The outputs of ShapeOptimizationApplication in all formats, since an earlier run may have had another."""
        output = settings["output"]
        self.results = folder = self._path(output, "output_directory", DEFAULT_RESULTS)
        self.emptied.append(folder)
        own_log = f"{output.get('optimization_log_filename')}.csv"
        for name in (QUALITY_LOG, REMESHING_LOG, "optimization_log.csv", own_log):
            yield _file(folder / name, on_resume="restores")
        if settings["objectives"][0].get("is_combined"):
            yield _file(Path(COMBINATION_LOG), on_resume="restores")
        yield Output(folder, rf"{self._part}_\d+_\d+\.vtk", "adds")
        yield Output(folder, rf"(mesh_\d+/)?{self._part}({_GID}|\.unv)")

    def _of_process(self, block: Block) -> Iterator[Output]:
        entry = block.content
        module = str(entry.get("python_module", entry.get("name", "") if "Parameters" in entry else entry.get("type")))
        module = re.sub(r"(?<!^)(?=[A-Z])", "_", module.rpartition(".")[2]).lower()
        settings = entry.get("Parameters", entry.get("settings", {}))
        if block.key == "output_file_settings" and "file_name" in entry:
            path = self._path(entry, "output_path") / self._path(entry, "file_name")
            extension = re.escape(str(entry.get("file_extension", "dat")))
            yield _file(path.with_name(path.name.removesuffix(f".{extension}") or "_"), rf"(_\d+)?(\.{extension})?")
        if not isinstance(settings, dict):
            return
        if module in _SERIES:
            yield from self._series(module, settings)
        elif "output_name" in settings:
            yield _file(self._path(settings, "output_name"), _GID)
        elif "output_file_name" in settings:
            yield _file(self._path(settings, "output_file_name"), r"(\.csv|\.png)?")

    def _series(self, module: str, settings: dict[str, Any]) -> Iterator[Output]:
        key, default = _SERIES[module]
        folder = Path()
        if settings.get("save_output_files_in_folder", True):
            folder = self._path(settings, "folder_name" if "folder_name" in settings else key, default)
            self.emptied.append(folder)
            if module == _NEWER_VTU and (self.results is None and "output_path" in settings):
                self.results = folder
        before, after = (re.escape(str(settings.get(f"custom_name_{each}", ""))) for each in ("prefix", "postfix"))
        name = f"{before}{self._part}{after}"
        if own := settings.get("file_name") or settings.get("result_file_name"):
            name = re.sub(r"<\w+>", lambda _: f"({self._part}|\\d+)", re.escape(str(own)))
        if module == "postprocess_eigenvalues_process":
            yield Output(folder, rf"[^/]+_EigenResults(_{_LABEL})*\.(vtk|post\.\w+)")
            return
        numbers_go_on = module == "vtk_output_process" and settings.get("output_control_type", "step") == "step"
        inner = rf"({name}|{self._part})(_elements|_conditions|_nodes|_gauss)*(_{_LABEL})*"
        pattern = rf"({name}/)?{inner}\.({_EXTENSIONS})"
        yield Output(folder, pattern, "adds" if numbers_go_on and not self._is_newer else "restarts")


def _part_pattern(inputs: Inputs) -> str:
    """A pattern for a model part in file names: the names on its path, joined by dots or underscores."""
    full = [name for mesh in inputs.meshes.values() for name in mesh.parts]
    full += [name for block in inputs.blocks if isinstance(name := block.content.get("model_part_name"), str)]
    names = "|".join(sorted({re.escape(each) for name in full for each in name.split(".") if each}))
    return f"({names})([._]({names})){{0,5}}"
