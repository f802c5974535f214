"""The lifetime of Kratos' mesh solvers."""

import weakref
from contextlib import suppress
from typing import Any


def let_model_outlive(analysis: Any) -> None:
    """Keeps the model alive as long as a mesh-moving analysis' strategy, whose destructor deletes a part of it.

    It would crash if the model had gone first. Only Finalize orders the two, and a run that does not get so far leaves
    both to the garbage collector.
    """
    with suppress(AttributeError):  # There is no mesh solver, or it has not started.
        weakref.finalize(analysis._GetSolver()._mesh_motion_solving_strategy, id, analysis.model).atexit = False
