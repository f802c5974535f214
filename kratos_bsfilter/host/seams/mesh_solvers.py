"""The lifetime of Kratos' mesh solvers."""

import weakref
from contextlib import suppress
from typing import Any


def let_model_outlive(analysis: Any) -> None:
    """A mesh solver's destructor deletes a part of the model, and crashes if the model has gone first.

    Only Finalize orders the two. A run that does not get so far leaves both to the garbage collector.
    """
    with suppress(AttributeError):  # There is no mesh solver, or it has not started.
        weakref.finalize(analysis._GetSolver()._mesh_motion_solving_strategy, id, analysis.model).atexit = False
