"""Decks of Abaqus and CalculiX."""

from .reader import flattened, read
from .rewriter import rewrite
from .writer import write

__all__ = ["flattened", "read", "rewrite", "write"]
