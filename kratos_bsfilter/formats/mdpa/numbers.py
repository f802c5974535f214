"""Numbers and vectors in an .mdpa.

Kratos takes from a word what looks like a number and drops the rest in silence. A word passes here only if
nothing is lost that way. Plain spellings are converted in bulk; the others, and all mistakes, word by word.
"""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from ..._arrays import Floats, Ints
from .text import BLANKS, WORD, Span, Text, quoted

Converter = Callable[[bytes], float]

LARGEST_ID = 10**15  # Ids up to this are exact in a table of floats.
SWITCHES = {b"0": 0, b"false": 0, b"False": 0, b"1": 1, b"true": 1, b"True": 1}
DECIMAL_COMMA = re.compile(rb"[+-]?\d*,\d+(?:[eE][+-]?\d+)?")
_REAL = re.compile(rb"([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?)(?:[dD][+-]?0+)?[,;]?")
_WHOLE = re.compile(rb"([+-]?\d+)(?:\.0*)?(?:[eE][+-]?0+)?[,;]?")
_VECTOR = re.compile(rb"\s*\[\s*(\d{1,9})\s*\]\s*\(([^()]*)\)")
_MATRIX = re.compile(rb"\s*\[\s*(\d{1,9})\s*,\s*(\d{1,9})\s*\]\s*\(((?:\s*\([^()]*\)\s*(?:,|(?=\))))*)\s*\)")
_DIGITS = b"0123456789"


def real(word: bytes) -> float:
    if not (match := _REAL.fullmatch(word)):
        raise ValueError(_why_no_number(word))
    if not math.isfinite(value := float(match[1])):
        raise ValueError(f"{quoted(word)} is too large a number. Correct it.")
    return value


def whole(word: bytes) -> int:
    value = real(word)
    if not _WHOLE.fullmatch(word):
        raise ValueError(f"{quoted(word)} stands where an id or a whole number belongs. Write it with digits only.")
    return int(value)


def identifier(word: bytes) -> int:
    if not 0 <= (value := whole(word)) <= LARGEST_ID:
        raise ValueError(f"The id {quoted(word)} is negative or too large. Renumber the mesh from 1.")
    return value


def switch(word: bytes) -> int:
    if word not in SWITCHES:
        raise ValueError(f"{quoted(word)} stands where 0 (free) or 1 (fixed) belongs. Write: node, 0 or 1, value.")
    return SWITCHES[word]


def _why_no_number(word: bytes) -> str:
    if DECIMAL_COMMA.fullmatch(word):
        return f"{quoted(word)} has a decimal comma, and Kratos would drop what follows it. Write decimal points."
    if re.search(rb"\d[,;][\d+.-]", word):
        return f"{quoted(word)} joins numbers by commas or semicolons. Put blanks between them, and use decimal points."
    if _REAL.fullmatch(word.lower().replace(b"d", b"e")):
        return f'Kratos would drop the exponent of {quoted(word)}. Write it with "e".'
    return f"{quoted(word)} stands where a number belongs. Correct or remove it."


def convert(text: Text, word: re.Match[bytes], converter: Converter) -> float:
    try:
        return converter(word[0])
    except ValueError as error:
        raise text.error(word.start(), str(error)) from None


def _word_by_word(text: Text, span: Span, columns: Sequence[Converter]) -> Floats:
    words = enumerate(WORD.finditer(text.words, *span))
    return np.array([convert(text, word, columns[index % len(columns)]) for index, word in words], float)


def ids(text: Text, span: Span) -> Ints:
    pieces: list[Ints] = [np.zeros(0, np.int32)]
    for start, stop in text.chunks(span):
        if chunk := text.words[start:stop].strip(BLANKS):
            is_plain = not chunk.translate(None, _DIGITS + BLANKS)
            values: np.ndarray = np.fromstring(chunk, np.uint64, sep=" ") if is_plain else np.zeros(0)
            if not is_plain or values.max() > LARGEST_ID:
                values = _word_by_word(text, (start, stop), [identifier])
            pieces.append(values.astype(np.int32 if values.max() < 2**31 else np.int64))
    return np.concatenate(pieces)


def _in_bulk(chunk: bytes, columns: Sequence[Converter]) -> Floats | None:
    if chunk.translate(None, _DIGITS + BLANKS + b"+-.eE"):
        return None
    words = chunk.split()
    with suppress(ValueError):
        values = np.fromiter(map(float, words), float, len(words))
        for index, converter in enumerate(columns[: len(words)]):
            column = slice(index, None, len(columns))
            if converter is switch and not SWITCHES.keys() >= set(words[column]):
                return None
            if converter in (whole, identifier) and not (
                b"".join(words[column]).isdigit() and values[column].max() <= LARGEST_ID
            ):
                return None
        return values if np.isfinite(values).all() else None
    return None


def numbers(text: Text, span: Span, columns: Sequence[Converter]) -> Floats:
    """All words of a span, whose kinds repeat as in `columns`."""
    pieces: list[Floats] = [np.zeros(0)]
    for start, stop in text.chunks(span):
        values = _in_bulk(text.words[start:stop], columns)
        pieces.append(_word_by_word(text, (start, stop), columns) if values is None else values)
        shift = len(pieces[-1]) % len(columns)
        columns = [*columns[shift:], *columns[:shift]]
    return np.concatenate(pieces)


def listed(text: Text, position: int, content: bytes, size: int | None = None) -> list[float]:
    """The numbers between commas."""
    entries = [each.strip() for each in content.strip().removesuffix(b",").split(b",")] if content.strip() else []
    if size is not None and len(entries) != size:
        fix = "Use decimal points, not decimal commas" if len(entries) > size else "Put commas between the numbers"
        raise text.error(position, f"This vector's size is {size}, but its commas make it {len(entries)}. {fix}.")
    try:
        return [real(each) for each in entries]
    except ValueError as error:
        raise text.error(position, str(error)) from None


def vector(text: Text, start: int, stop: int) -> tuple[Floats, int]:
    """A vector or a matrix, and where it ends."""
    if match := _VECTOR.match(text.words, start, stop):
        return np.array(listed(text, start, match[2], int(match[1]))), match.end()
    if match := _MATRIX.match(text.words, start, stop):
        shape = int(match[1]), int(match[2])
        rows = [listed(text, start, row, shape[1]) for row in re.findall(rb"\(([^()]*)\)", match[3])]
        if len(rows) == shape[0]:
            return np.reshape(rows, shape), match.end()
    raise text.error(start, "This is no complete vector or matrix. Write it as [3](1,2,3) or [2,2]((1,2),(3,4)).")
