"""Decks of Nastran."""

from .lines import flattened
from .reader import read
from .rewriter import rewrite
from .writer import write

__all__ = ["flattened", "read", "rewrite", "write"]
