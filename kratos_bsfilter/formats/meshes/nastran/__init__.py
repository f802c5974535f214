"""Decks of Nastran."""

from .lines import flattened
from .reader import read
from .writer import write

__all__ = ["flattened", "read", "write"]
