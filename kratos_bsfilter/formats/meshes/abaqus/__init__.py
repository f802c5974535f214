"""Decks of Abaqus and CalculiX."""

from .reader import flattened, read
from .rewriting import rewrite
from .writer import write

__all__ = ["flattened", "read", "rewrite", "write"]
