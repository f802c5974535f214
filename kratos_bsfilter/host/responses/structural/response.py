"""Our responses as Kratos' optimizer sees them, and what stands in for its factories."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

import KratosMultiphysics as KM
import numpy as np
from KratosMultiphysics.model_parameters_factory import KratosModelParametersFactory
from KratosMultiphysics.response_functions.response_function_interface import ResponseFunctionInterface

from ...._arrays import Floats
from ....errors import FieldError, MeshError, SettingsError
from ....formats import mdpa
from ...arrays import model
from ...seams.inputs import mdpa_path
from .load_cases import Analyses, read_analysis
from .measures import Measure
from .settings import RESPONSE_TYPES, ResponseSettings, parse
from .study import Study

_log = logging.getLogger(__name__)


class Shared:
    """The study of the responses that follow one root model part. It starts with the first of them."""

    def __init__(
        self,
        root: Any,
        read_mesh: Callable[[], mdpa.Mdpa],
        analyses: Analyses | None = None,
        checked: set[str] | None = None,
    ) -> None:
        self.root, self._read_mesh, self._analyses, self._checked = root, read_mesh, analyses, checked
        self.listed: list[ResponseSettings] = []
        self.study: Study | None = None

    def start(self) -> Study:
        if self.study is None:
            self.source = self._read_mesh()
            self.study = Study(self.source, self.listed, self._analyses, self._checked)
            if not self.root.NumberOfElements():
                self._run_modelers(self.study.cases.analyses[self.listed[0].files[0]].settings.get("modelers", []))
        return self.study

    def _run_modelers(self, listed: list[Any]) -> None:
        """The filter needs the elements too."""
        modelers = KratosModelParametersFactory(self.root.GetModel()).ConstructListOfItems(model.to_parameters(listed))
        for stage in ("SetupGeometryModel", "PrepareGeometryModel", "SetupModelPart"):
            for each in modelers:
                getattr(each, stage)()

    def follow(self) -> Study:
        """Takes the root's present shape."""
        study = self.start()
        if not np.array_equal(self.root.Nodes.IdsList(), self.source.node_ids):
            raise MeshError(
                f'"{self.root.Name}" has other nodes than "{self.source.path.name}", which our responses analyse. '
                'To remesh, use "remeshing" in the filter.'
            )
        study.cases.move_to(model.read_points(self.root, model.INITIAL), self.root.ProcessInfo[KM.STEP] + 1)
        return study

    def close(self) -> None:
        if self.study:
            study, self.study = self.study, None
            study.close()


class StructuralResponse(ResponseFunctionInterface):
    def __init__(self, identifier: str, settings: ResponseSettings, shared: Shared) -> None:
        self.identifier, self.shared, self._index = identifier, shared, len(shared.listed)
        shared.listed.append(settings)
        if settings.keys_without_effect:
            keys = " and ".join(f'"{key}"' for key in settings.keys_without_effect)
            _log.info('"%s" finds its gradient by itself, so it does not use %s.', identifier, keys)

    @property
    def measure(self) -> Measure:
        return self.shared.start().measures[self._index]

    def Initialize(self) -> None:
        self.shared.start()

    def CalculateValue(self) -> None:
        self.shared.follow()
        self._value = self.measure.value()

    def CalculateGradient(self) -> None:
        self.shared.follow()
        self._gradient: Floats = self.measure.gradient()

    def GetValue(self) -> float:
        return self._value

    def GetNodalGradient(self, variable: Any) -> dict[int, list[float]]:
        if variable != KM.SHAPE_SENSITIVITY:
            raise FieldError(f'"{self.identifier}" has no gradient for {variable.Name()}. Ask for SHAPE_SENSITIVITY.')
        return dict(zip(self.shared.source.node_ids.tolist(), self._gradient.tolist(), strict=True))

    def Finalize(self) -> None:
        self.shared.close()


def is_ours(parameters: Any) -> bool:
    return bool(parameters.Has("response_type") and model.to_json(parameters)["response_type"] in RESPONSE_TYPES)


def create_response(original: Callable[..., Any], response_id: str, response_settings: Any, model: Any) -> Any:
    """Outside an optimizer, the mesh is the one that the first analysis names, and is read into `model` if need be."""
    if not is_ours(response_settings):
        return original(response_id, response_settings, model)
    return _on_its_own(response_id, response_settings, model)


def _on_its_own(identifier: str, parameters: Any, whole: Any) -> StructuralResponse:
    settings = parse(model.to_json(parameters))
    solver = read_analysis(settings.files[0])["solver_settings"]
    name, stem = solver.get("model_part_name"), solver.get("model_import_settings", {}).get("input_filename")
    if not (name and stem):
        raise SettingsError(
            f'"{settings.files[0]}" must name its "model_part_name", and its mesh as "input_filename" in '
            '"model_import_settings".'
        )
    root, path = whole[name] if whole.HasModelPart(name) else whole.CreateModelPart(name), mdpa_path(stem).absolute()

    def read_mesh() -> mdpa.Mdpa:
        if not root.NumberOfNodes():
            KM.ModelPartIO(str(path.with_suffix("")), KM.IO.READ | KM.IO.MESH_ONLY | KM.IO.SKIP_TIMER).ReadModelPart(
                root
            )
        return mdpa.read(path)

    return StructuralResponse(identifier, settings, Shared(root, read_mesh))


def construct_analyzer(original: Callable[..., None], analyzer: Any, specified: Sequence[Any], controller: Any) -> None:
    """Kratos' analyzer hands only the names that it knows to the factory."""
    original(analyzer, [each for each in specified if not is_ours(each[1])], controller)
    if not (ours := {name: parse(model.to_json(each)) for name, each in specified if is_ours(each)}):
        return
    if len(dict(specified)) < len(specified):
        raise SettingsError('Two responses have the same "identifier". Give each its own.')
    if not controller.GetOptimizationModelPart().HasNodalSolutionStepVariable(KM.SHAPE_SENSITIVITY):
        controller.GetOptimizationModelPart().AddNodalSolutionStepVariable(KM.SHAPE_SENSITIVITY)
    shared = shared_by(controller)
    for name, settings in ours.items():
        analyzer.response_functions[name] = StructuralResponse(name, settings, shared)


def shared_by(controller: Any, analyses: Analyses | None = None) -> Shared:
    """On the mesh that a remeshing has left with the controller, or else the one that it reads."""
    stem = controller.model_settings["model_import_settings"]["input_filename"].GetString()
    path, remeshed = mdpa_path(stem).absolute(), getattr(controller, "bsfilter_mesh", None)
    checked = vars(controller).setdefault("bsfilter_checked", set())
    return Shared(controller.GetOptimizationModelPart(), lambda: remeshed or mdpa.read(path), analyses, checked)
