"""Solves with the stiffness matrix of a structure, for many loads at once. Vectors are columns over all dofs."""

from .modes import lowest_modes
from .supported import Layouts, Supported, Ties

__all__ = ["Layouts", "Supported", "Ties", "lowest_modes"]
