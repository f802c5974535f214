"""What the command needs of a case, whichever of Kratos' two applications it is for."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..meshing.remesh.remesher import Stage
from .arrays.mesh_watch import MeshWatch
from .events import Listener
from .filtering.model_filter import ModelFilter
from .geometry.body_limits import BodyLimits
from .responses.structural.fields import Analysed

START_AFRESH = 'Run without "--resume" to start again; the results so far are kept.'


class Response(NamedTuple):
    """What the command must know of an objective or a constraint."""

    name: str
    relation: str  # "minimization" or "maximization"; for a constraint "=", "<", "<=", ">" or ">="
    is_strain_energy: bool = False  # and so must be positive
    is_of_the_shape: bool = True  # and not a sum over the nodes, which no other mesh can confirm
    is_stress: bool = False


class Body(NamedTuple):
    """A root model part that the optimization changes."""

    root: Any
    watch: MeshWatch  # of the whole root; the guard and the results share it
    fingerprint: str  # of the mesh as it was imported, before any analysis could change it
    limits: BodyLimits | None = None  # on its geometry, if the algorithm steers by them


class State(NamedTuple):
    """All that a run carries from one iteration to the next, but for the bodies' coordinates."""

    values: dict[str, Any]  # as JSON can hold them
    arrays: dict[str, np.ndarray]


class Adapter(ABC):
    """Drives one case, with any filter. The constructor validates what it can without touching a file."""

    algorithm_name: str
    objective: Response
    constraints: list[Response]
    terms: Sequence[Response] = ()  # of a combined objective
    root_names: list[str]  # the bodies'
    changes_only_shapes = True
    steers_by_limits: bool  # whether the algorithm keeps the limits on the geometry, as only ours does
    is_verified_by_default = False  # even on a sound mesh
    cure_for_distortion = "Stop earlier, or mesh final_design.stl anew with your mesher and start a new run from that."
    obstacle: str | None = None  # why only the user's own script can run the case

    # Known once the case is set up:
    model: Any
    bodies: list[Body]
    filters: list[ModelFilter]  # those that are ours
    last_iteration: int | None
    step_bound: tuple[str, float] | None  # the name and the value of the setting that bounds a step
    settings: dict[str, Any]  # as resolved, with all defaults

    @abstractmethod
    def set_up(self) -> None:
        """All that a script does before its first analysis."""

    def filters_of(self, body: Body) -> list[ModelFilter]:
        return [each for each in self.filters if each.root.Name == body.root.Name]

    def stage_of(self, body: Body) -> Stage | None:
        """The mesh that our remeshing has given the body; None while it has its initial one."""
        return None

    def analysed(self, body: Body) -> Analysed | None:
        """The mesh and the fields of the last analysis by our own responses, if the case has any."""
        return None

    def model_of(self, analysis_file: str) -> tuple[Any, bool]:
        """The Kratos model in which an analysis is set up, and whether that analysis needs a load.

        Kratos' analyses share the case's model. Each of ours has its own.
        """
        return self.model, True

    @abstractmethod
    def state(self) -> State:
        """The state for a checkpoint. It is complete only when the listeners hear `state_settles`."""

    @abstractmethod
    def restore(self, number: int, points: Sequence[np.ndarray], state: State, has_changed: bool = False) -> str:
        """Goes back to after that iteration, with these coordinates for the bodies.

        `has_changed` tells of other loads, supports or materials.
        Returns a sentence on what starts afresh, or "". Raises StorageError where the case cannot resume.
        """

    @abstractmethod
    def run(self, listeners: Sequence[Listener]) -> str:
        """Iterates to the end, finalizes the host, and returns why the run ended."""

    @abstractmethod
    def close(self) -> None:
        """Closes Kratos' files and lets go of its objects, however far the case has come."""
