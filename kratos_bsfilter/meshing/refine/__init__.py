"""Refines an .mdpa in place, and keeps all that the case means by it."""

from .carrying import Refined
from .raising import raised

__all__ = ["Refined", "raised"]
