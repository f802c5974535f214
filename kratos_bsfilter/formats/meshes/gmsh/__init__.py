"""Meshes of gmsh."""

from .reader import read
from .writer import write

__all__ = ["read", "write"]
