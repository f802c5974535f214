"""The base of the processes: they compute a value for each element, and store it in a variable."""

from collections.abc import Mapping
from typing import Any

import KratosMultiphysics as KM

from ..._arrays import Floats
from ...errors import SettingsError
from ...fem.mesh import Cells
from ...settings import section, text
from ..arrays import model as kratos_model


class ElementProcess(KM.Process):
    """Runs at initialization, before each solution step, and on `Execute()`."""

    default_variable: str
    own_keys: tuple[str, ...] = ()

    def __init__(self, model: Any, parameters: Any) -> None:
        super().__init__()
        self._given: Mapping[str, Any] = kratos_model.to_json(parameters)
        section(type(self).__name__, self._given, ("model_part_name", "variable_name", "help", *self.own_keys))
        self._model = model
        self._part_name = text("model_part_name", self._given.get("model_part_name"))
        name = text("variable_name", self._given.get("variable_name", self.default_variable))
        if not KM.KratosGlobals.HasVariable(name) or KM.KratosGlobals.GetVariableType(name) != "Double":
            raise SettingsError(
                f'"variable_name" is "{name}", but must be a scalar variable, such as "{self.default_variable}".'
            )
        self._variable = KM.KratosGlobals.GetVariable(name)

    def _compute(self, part: Any) -> tuple[Any, Cells, Floats]:
        """The model part whose elements get the values, the cells, and a value for each."""
        raise NotImplementedError

    def Execute(self) -> None:
        part, cells, values = self._compute(kratos_model.model_part(self._model, self._part_name, "model_part_name"))
        kratos_model.write_element_values(part, self._variable, cells, values)

    def ExecuteInitialize(self) -> None:
        self.Execute()

    def ExecuteInitializeSolutionStep(self) -> None:
        self.Execute()


def parameters_of(settings: Any) -> Any:
    """The block "Parameters" of an entry in a process list."""
    if not isinstance(settings, KM.Parameters) or not settings.Has("Parameters"):
        raise SettingsError('A process needs Kratos Parameters with a block "Parameters". Add that block.')
    return settings["Parameters"]
