"""The values that an .mdpa gives to variables, and the rows of its tables and constraints."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from ...errors import SettingsError
from . import numbers as mdpa_numbers
from .numbers import Converter, convert, identifier, real, switch, whole
from .text import WORD, Span, Text, as_name, quoted

Value = str | float | Floats

_SCALARS: dict[str, Converter] = {"Double": real, "Bool": real, "Integer": whole, "Unsigned Integer": identifier}
_ARRAY_SIZES = {"Array": 3, "Array4": 4, "Array6": 6, "Array9": 9}
_PLAIN_REAL = rb"\s*[+-]?(?:\d{1,99}(?:\.\d*)?|\.\d+)(?:[eE][+-]?0?\d\d?)?\s*"
_PUNCTUATION = bytes.maketrans(b"[](),", b"     ")
_CONSTRAINT = re.compile(rb"(\S+)\s+(\[[^][\n]*\]|[^][\s]+)\s+(\[[^][\n]*\]|[^][\s]+)([ \t][^][\n]*)")


@dataclass(frozen=True)
class Names:
    """What only Kratos knows. Without it, the form of a value is taken on trust."""

    variable_type: Callable[[str], str] | None = None
    is_law: Callable[[str], bool] | None = None

    def type_of(self, variable: str) -> str:
        return self.variable_type(variable) if self.variable_type else "NONE"


def _require_shape(text: Text, position: int, variable: str, kind: str, shape: tuple[int, ...]) -> None:
    if kind in _ARRAY_SIZES and shape != (size := _ARRAY_SIZES[kind],):
        form = f"a vector, as [{size}]({','.join('0' * size)})"
    elif kind == "Vector" and len(shape) != 1:
        form = "a vector, as [2](0,0)"
    elif kind == "Matrix" and len(shape) != 2:
        form = "a matrix, as [2,2]((0,0),(0,0))"
    elif kind in _SCALARS and shape:
        form = "one number"
    else:
        return
    raise text.error(position, f"This value does not fit {quoted(variable)}. Write {form}.")


def setting(text: Text, variable: str, word: re.Match[bytes], names: Names) -> tuple[Value, int]:
    """The value that starts with `word`, as in Properties, and where it ends."""
    kind = names.type_of(variable)
    if kind == "String":
        return as_name(word[0]), word.end()
    if word[0].startswith((b"[", b"(")):
        values, end = mdpa_numbers.vector(text, word.start(), len(text.words))
        _require_shape(text, word.start(), variable, kind, values.shape)
        return values, end
    _require_shape(text, word.start(), variable, kind, ())
    if variable == "CONSTITUTIVE_LAW" and names.is_law and not names.is_law(as_name(word[0])):
        raise text.error(word.start(), f"Kratos knows no constitutive law {quoted(word[0])}. Check its spelling.")
    if kind in ("Bool", "NONE") and word[0] in mdpa_numbers.SWITCHES:
        return float(switch(word[0])), word.end()
    if kind in _SCALARS or re.fullmatch(rb"[+-]?[\d.,]+([eEdD][+-]?\d+)?", word[0]):
        return float(convert(text, word, _SCALARS.get(kind, real))), word.end()
    return as_name(word[0]), word.end()


def require_even_lines(text: Text, span: Span, width: int, row: str) -> None:
    """Rows may run over lines in any way, so ask this only for the cause of another error."""
    lengths = text.line_lengths(span)
    odd = lengths % width != 0
    if odd.all() and len(set(lengths.tolist())) == 1 and lengths[0] > 2:
        suspects = odd
    else:  # Two odd lines in a row are rather one row that was split.
        suspects = odd & ~np.append(odd[1:], False) & ~np.append(False, odd[:-1]) & (2 * odd.sum() <= len(odd))
    if suspects.any():
        line = suspects.argmax()
        position = text.word_position(span, int(lengths[:line].sum()))
        try:
            count = len([real(word) for word in WORD.findall(text.words[position : span[1]].partition(b"\n")[0])])
        except ValueError as error:
            raise text.error(position, str(error)) from None
        message = f"This row has {count} numbers, but needs {width}: {row}. Correct the row or the block's heading."
        raise text.error(position, message) from None


def table(text: Text, span: Span, columns: list[Converter], row: str) -> Floats:
    """Rows of single numbers. `row` says what they hold, for messages."""
    try:
        values = mdpa_numbers.numbers(text, span, columns)
    except SettingsError:
        require_even_lines(text, span, len(columns), row)
        raise
    require_whole_rows(text, span, len(values), len(columns), row)
    return values.reshape(-1, len(columns))


def require_whole_rows(text: Text, span: Span, count: int, width: int, row: str) -> None:
    if count % width:
        require_even_lines(text, span, width, row)
        raise text.error(span[1], f"The block that ends here has an incomplete row. Give {row} in each.")


def data_rows(text: Text, span: Span, variable: str, is_nodal: bool, names: Names) -> list[Floats]:
    """Tables of an id, for nodes whether it is fixed, and the value. There are several if the vectors' sizes vary."""
    kind = names.type_of(variable)
    if not (first := WORD.search(text.words, *span)):
        return []
    leading: list[Converter] = [identifier, switch] if is_nodal else [identifier]
    if is_nodal and (kind == "Flag" or (kind == "NONE" and _lists_only_ids(text.words[slice(*span)]))):
        return [mdpa_numbers.ids(text, span).astype(float)[:, None]]
    if text.words.find(b"(", *span) >= 0 or text.words.find(b"[", *span) >= 0:
        return list(_vector_rows(text, span, leading, variable, kind))
    _require_shape(text, first.start(), variable, kind, ())
    row = "a node, 0 (free) or 1 (fixed), and a value" if is_nodal else "an id and a value"
    return [table(text, span, [*leading, _SCALARS.get(kind, real)], row)]


def _lists_only_ids(content: bytes) -> bool:
    """As for a flag, such as BOUNDARY."""
    if re.search(rb"[^\d\s+.]|\.0*[1-9]", content):
        return False
    words = content.split()
    return b"0" not in words and (len(words) % 3 != 0 or set(words[1::3]) != {b"1"})


def _vector_rows(text: Text, span: Span, leading: list[Converter], variable: str, kind: str) -> Iterator[Floats]:
    """Reads one row with care, and then in bulk all that follow in the same form."""
    position, stop = span
    while WORD.search(text.words, position, stop):
        head = []
        for converter in (*leading, None):
            if not (word := WORD.search(text.words, position, stop)):
                raise text.error(stop, "The last row of the block that ends here has no value. Complete it.")
            if converter:
                head.append(convert(text, word, converter))
            position = word.end() if converter else word.start()
        if any(head[1:]):
            raise text.error(position, "Kratos cannot fix a whole vector. Write 0, or give each component a block.")
        values, end = mdpa_numbers.vector(text, position, stop)
        _require_shape(text, position, variable, kind, values.shape)
        first = np.concatenate([head, values.shape, values.ravel()])
        more = values.size and _rows_like(len(leading), values.shape).match(text.words, end, stop)
        words = more[0].translate(_PUNCTUATION).split() if more else []
        yield np.append(first, np.fromiter(map(float, words), float)).reshape(-1, len(first))
        position = more.end() if more else end


def _rows_like(leading_count: int, shape: tuple[int, ...]) -> re.Pattern[bytes]:
    value = _PLAIN_REAL
    for size in reversed(shape):
        value = rb"\s*\((?:%s,){%d}%s\)\s*" % (value, size - 1, value)
    sizes = rb"\s*,\s*".join(b"%d" % size for size in shape)
    head = rb"\d{1,15}[ \t\r\n]+" + rb"0[ \t\r\n]+" * (leading_count - 1)
    # The bound keeps the matcher's memory small.
    return re.compile(rb"[ \t\r\n]*(?:%s\[\s*%s\s*\]%s){1,2000}" % (head, sizes, value))


def constraint_rows(text: Text, span: Span, variable_count: int) -> Iterator[tuple[int, list[float], list[int]]]:
    """Each row's position, its id, constant and weights, and its nodes. Kratos reads the nodes as a line."""
    node_count = variable_count if variable_count > 1 else None
    end, stop = span
    while word := WORD.search(text.words, end, stop):
        position = word.start()
        if not (row := _CONSTRAINT.match(text.words, position, stop)):
            raise text.error(position, "This is no constraint. Write in one line: id, constant, [weights], nodes.")
        end = row.end()
        if text.words[end] != ord("\n") or row[4] != text.data[row.start(4) : end]:
            raise text.error(position, "Kratos reads a constraint up to the end of its line. Put nothing else there.")
        constants, weights = (mdpa_numbers.listed(text, position, row[group].strip(b"[]")) for group in (2, 3))
        try:
            number, *nodes = map(identifier, [row[1], *row[4].split()])
        except ValueError as error:
            raise text.error(position, str(error)) from None
        node_count = node_count or max(len(nodes), 1)
        if len(nodes) != node_count or len(weights) != node_count - 1 or len(constants) != 1:
            counts = f"one constant, one slave node, and {node_count - 1} each of weights and master nodes"
            raise text.error(position, f"This constraint needs {counts}. Mind decimal commas.")
        yield position, [number, *constants, *weights], nodes
