"""Refines an .mdpa in place, and keeps all that the case means by it."""

from .carrying import Refined
from .raising import raised
from .smoothing import smoothed
from .splitting import split

__all__ = ["Refined", "raised", "smoothed", "split"]
