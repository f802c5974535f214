"""Finds the tree of `Begin` ... `End` blocks in an .mdpa. Blocks of rows are skipped, not read."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from ...errors import SettingsError, suggestion
from .numbers import convert, identifier
from .text import BLANKS, WORD, Span, Text, as_name, quoted
from .values import Names, Value, setting

MAX_DEPTH = 100
ENTITY_KINDS = ("Elements", "Conditions", "Geometries")
PART_KINDS = ("Nodes", *ENTITY_KINDS, "Properties", "Tables", "Constraints")
DATA_BLOCKS = ("NodalData", "ElementalData", "ConditionalData", "ConstraintalData")
# The blocks that list ids, and what the ids name.
LISTS = {
    **{f"SubModelPart{kind}": kind for kind in PART_KINDS},
    **{f"Mesh{kind}": kind for kind in ("Nodes", "Elements", "Conditions", "Constraints")},
    **dict.fromkeys(("LocalNodes", "GhostNodes"), "Nodes"),
}

_TOP = ""
_CHILDREN = {
    _TOP: (
        *("ModelPartData", "Table", "Properties", "Nodes", *ENTITY_KINDS, "Constraints", *DATA_BLOCKS),
        *("CommunicatorData", "Mesh", "SubModelPart"),
    ),
    "SubModelPart": ("SubModelPart", "SubModelPartData", *(name for name in LISTS if name.startswith("Sub"))),
    "Mesh": ("MeshData", *(name for name in LISTS if name.startswith("Mesh"))),
    "CommunicatorData": ("LocalNodes", "GhostNodes"),
    "Properties": ("Table",),
}
_WITH_SETTINGS = ("ModelPartData", "SubModelPartData", "MeshData", "Properties", "CommunicatorData")
_SKIPPED = "a skipped block"
_SKIPPING_THE_UNKNOWN = ("Mesh", "CommunicatorData", _SKIPPED)
_ARGUMENTS = {
    **dict.fromkeys(("Properties", "Mesh", "LocalNodes", "GhostNodes"), ("id",)),
    **dict.fromkeys((*ENTITY_KINDS, "Constraints"), ("type",)),
    **dict.fromkeys(DATA_BLOCKS, ("variable",)),
    "SubModelPart": ("name",),
    "Table": ("id", "variable", "variable"),
}


@dataclass(eq=False)
class Block:
    """`span` runs from `Begin` to the name after `End`; `body` lies between the arguments and `End`."""

    name: str
    line: int
    span: Span
    body: Span = (0, 0)
    arguments: tuple[str, ...] = ()
    children: list["Block"] = field(default_factory=list)
    settings: dict[str, Value] = field(default_factory=dict)  # of Properties and the like
    is_skipped: bool = False  # by Kratos

    @property
    def title(self) -> str:
        return " ".join((self.name, *self.arguments[:1]))


def walk(blocks: Iterable[Block]) -> Iterator[Block]:
    """All blocks that Kratos reads, each before its children."""
    for block in blocks:
        if not block.is_skipped:
            yield block
            yield from walk(block.children)


def find_blocks(text: Text, names: Names) -> list[Block]:
    return _Finder(text, names).top_blocks()


class _Finder:
    def __init__(self, text: Text, names: Names) -> None:
        self._text, self._names = text, names
        self._position = self._counted = 0
        self._line = 1
        self._end = len(text.words.rstrip(BLANKS + b"\0"))
        self._last_end = text.words.rfind(b"End")
        self._open: list[Block] = []

    def top_blocks(self) -> list[Block]:
        blocks = []
        while word := WORD.search(self._text.words, self._position):
            self._position = word.end()
            if word[0] == b"Begin":
                blocks.append(self._block(word.start(), _TOP))
            elif word.end() >= self._end and b"Begin".startswith(word[0]):
                raise self._truncated()
            elif word.end() < len(self._text.words) or not blocks:  # Kratos ignores a last word, such as a Ctrl-Z.
                raise self._stray(word, '"Begin"')
        return blocks

    def _next(self) -> re.Match[bytes]:
        if not (word := WORD.search(self._text.words, self._position, self._end)):
            raise self._truncated()
        self._position = word.end()
        return word

    def _block(self, start: int, parent: str) -> Block:
        word = self._next()
        name = as_name(word[0])
        self._line += self._text.data.count(b"\n", self._counted, start)
        self._counted = start
        is_known = name in _CHILDREN.get(parent, ())
        block = Block(name, self._line, (start, start), is_skipped=not is_known)
        if not is_known and parent not in _SKIPPING_THE_UNKNOWN:
            raise self._misplaced(word, parent)
        self._open.append(block)
        if len(self._open) > MAX_DEPTH:
            raise self._text.error(start, f"Blocks are nested more than {MAX_DEPTH} deep. Flatten them.")
        block.arguments = self._arguments(name, parent) if is_known else ()
        body_start = self._position
        if not is_known:
            body_stop = self._skip_unknown()
        elif name in _CHILDREN or name in _WITH_SETTINGS:
            body_stop = self._read_contents(block)
        else:
            body_stop = self._skip_rows()
        self._close(block)
        block.body, block.span = (body_start, body_stop), (start, self._position)
        return block

    def _arguments(self, name: str, parent: str) -> tuple[str, ...]:
        arguments = []
        for role in _ARGUMENTS.get(name, ())[parent == "Properties" :]:  # There a table has no id.
            word = self._next()
            if word.end() == self._end:
                raise self._truncated()
            if self._lacks(role, word):
                raise self._text.error(self._open[-1].span[0], f'"Begin {name}" lacks its {role}. Add it.')
            arguments.append(str(convert(self._text, word, identifier)) if role == "id" else as_name(word[0]))
        return (*arguments, *self._constrained_variables()) if name == "Constraints" else tuple(arguments)

    def _lacks(self, role: str, word: re.Match[bytes]) -> bool:
        if word[0] in (b"Begin", b"End"):
            following = WORD.search(self._text.words, word.end())
            return role != "name" or not following or following[0] not in (b"Begin", b"End")
        return role in ("type", "variable") and word[0][0] in b"+-.0123456789"

    def _constrained_variables(self) -> list[str]:
        """Kratos takes the whole line as it is written."""
        start = self._next().start()
        self._position = self._text.words.find(b"\n", start)
        if not 0 <= self._position < self._end:
            raise self._truncated()
        line = self._text.data[start : self._position]
        variables = [as_name(word) for word in line.split()]
        for variable in variables:
            is_scalar = self._names.type_of(variable) == "Double" or not self._names.variable_type
            if not variable.isidentifier() or variable == "End" or not is_scalar:
                message = "is no scalar variable. After a constraint's type, the line holds only such variables."
                raise self._text.error(start, f"{quoted(variable)} {message}")
        return variables

    def _read_contents(self, block: Block) -> int:
        while (word := self._next())[0] != b"End":
            if word[0] == b"Begin":
                block.children.append(self._block(word.start(), block.name))
            elif word.start() > self._last_end:
                raise self._truncated()
            elif block.name in _WITH_SETTINGS:
                self._read_setting(block, word)
            else:
                raise self._stray(word, f'"Begin" or "End {block.name}"')
        return word.start()

    def _read_setting(self, block: Block, word: re.Match[bytes]) -> None:
        variable, value = as_name(word[0]), self._next()
        if not re.match(rb"[A-Za-z_]", word[0]):
            raise self._stray(word, "a variable's name")
        if value[0] == b"End" and as_name(self._next()[0]) == block.name:
            raise self._text.error(word.start(), f"{quoted(variable)} has no value. Add one.")
        block.settings[variable], self._position = setting(self._text, variable, value, self._names)

    def _skip_rows(self) -> int:
        words = self._text.words
        stop = words.find(b"End", self._position)
        if stop < 0:
            raise self._truncated()
        if (begin := words.find(b"Begin", self._position, stop)) >= 0:
            raise self._unclosed(begin)
        self._position = stop
        word = self._next()
        if word[0] != b"End" or words[stop - 1] not in BLANKS + b")":
            raise self._text.error(stop, '"End" must be a word of its own. Put a blank before and after it.')
        return stop

    def _skip_unknown(self) -> int:
        while (word := self._next())[0] != b"End":
            if word[0] == b"Begin":
                self._open[-1].children.append(self._block(word.start(), _SKIPPED))
        return word.start()

    def _close(self, block: Block) -> None:
        word = self._next()
        if as_name(word[0]) != block.name:
            if word.end() == self._end and block.name.startswith(as_name(word[0])):
                raise self._truncated()
            found = quoted(b"End " + word[0])
            message = f'{found} does not close the block of line {block.line}. Write "End {block.name[:40]}".'
            raise self._text.error(word.start(), message)
        self._open.pop()

    def _truncated(self) -> SettingsError:
        where = "at the start of a block"
        if self._open:
            where = f"inside the block {quoted(self._open[-1].title)} of line {self._open[-1].line}"
        fix = 'Export or copy it again, or add the missing "End".'
        return self._text.error(self._end, f"The file is truncated: it ends {where}. {fix}")

    def _unclosed(self, position: int) -> SettingsError:
        block = self._open[-1]
        message = f'A block begins inside that of line {block.line}. Add "End {block.name}" before it.'
        return self._text.error(position, message)

    def _misplaced(self, word: re.Match[bytes], parent: str) -> SettingsError:
        name = as_name(word[0])
        if word.end() == self._end:
            return self._truncated()
        if parent and name in _CHILDREN[_TOP] + _CHILDREN["SubModelPart"] and not parent.startswith("SubModelPart"):
            return self._unclosed(word.start())
        where = f"inside {parent}" if parent else "at the top level"
        hint = suggestion(name[:40], _CHILDREN.get(parent, ()))
        hint = hint if hint.startswith("Did") else "Move it, or put it in /* */."
        return self._text.error(word.start(), f"Kratos reads no block {quoted(name)} {where}. {hint}")

    def _stray(self, word: re.Match[bytes], wanted: str) -> SettingsError:
        message = f'{quoted(word[0])} stands where {wanted} belongs. Correct it, or start a comment with "//".'
        return self._text.error(word.start(), message)
