"""The one family of exceptions that the package raises."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches


class BSFilterError(RuntimeError):
    """Base of all our errors. A RuntimeError, like those of Kratos."""


class SettingsError(BSFilterError, ValueError):
    """A setting, an argument or an input file is wrong."""


class MeshError(BSFilterError, ValueError):
    """The mesh cannot be filtered as it is."""


class FieldError(BSFilterError, ValueError):
    """A field is missing, has the wrong shape or is not finite."""


class SolverError(BSFilterError):
    """A linear solve did not converge."""


class DistortionError(SolverError):
    """The filter could solve an earlier shape of this mesh, but not this one. A run then ends with its design."""


class StorageError(BSFilterError):
    """A checkpoint or a results folder cannot be used."""


class VersionError(BSFilterError):
    """The installed Kratos is not one that we support, or lacks an application."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The sentence that follows an unknown name: the nearest known one, or all of them."""
    names = sorted(known)
    by_lower_case = {name.lower(): name for name in names}
    nearest = get_close_matches(word.lower(), by_lower_case, n=1)
    if nearest:
        return f'Did you mean "{by_lower_case[nearest[0]]}"?'
    return f"Choose from: {', '.join(names)}." if names else "There is none to choose from."


def listing(noun: str, ids: Sequence[object], most: int = 5) -> str:
    """For example "node 3" or "nodes 3, 4, 7, 8, 9 and 12 more"."""
    shown = ", ".join(str(each) for each in ids[:most])
    rest = f" and {len(ids) - most} more" if len(ids) > most else ""
    return f"{noun}{'s' if len(ids) > 1 else ''} {shown}{rest}"
