"""Numbers as text."""

from collections.abc import Iterator

import numpy as np

_CHUNK = 1 << 14


def formatted(row_format: str, *columns: np.ndarray) -> bytes:
    """One `row_format` for each row. Each of `columns` has one or several values a row; "%r" keeps all digits."""
    return b"".join(_chunks(row_format, columns))


def _chunks(row_format: str, columns: tuple[np.ndarray, ...]) -> Iterator[bytes]:
    is_mixed = len({each.dtype.kind for each in columns}) > 1
    for start in range(0, len(columns[0]), _CHUNK):
        pieces = [each[start : start + _CHUNK] for each in columns]
        rows = np.column_stack([each.astype(object) for each in pieces] if is_mixed else pieces)
        yield (row_format * len(rows) % tuple(rows.ravel().tolist())).encode()


def shown(vector: np.ndarray) -> str:
    """A vector for a message, as (1, 0, 2.5)."""
    return f"({', '.join(f'{each + 0.0:g}' for each in vector)})"


def id_rows(*columns: np.ndarray) -> bytes:
    """Rows of whole numbers, separated by blanks."""
    width = sum(each[:1].size for each in columns)
    return formatted(" ".join(["%d"] * width) + "\n", *columns)


def wrapped(ids: np.ndarray, per_line: int, field: str, start: str = "", separator: str = "") -> bytes:
    """The ids in lines of `per_line`, each line after `start`, each id in the format `field`."""
    whole = len(ids) // per_line * per_line
    tables = ids[:whole].reshape(-1, per_line), ids[whole:][None]
    return b"".join(
        formatted(start + separator.join([field] * each.shape[1]) + "\n", each) for each in tables if each.size
    )
