"""The executive and the case control section."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ..problem import INERTIA, Origin
from . import known
from .cards import Card
from .deck import Deck

_COMMAND = re.compile(r"\s*([A-Z][A-Z0-9_]*)\s*(?:\(([^)]*)\))?\s*[=,]?\s*(.*)", re.IGNORECASE | re.DOTALL)
_TEXTS = ("TITLE", "SUBTITLE", "LABEL")
_TAKEN = ("SUBCASE", "SUBCOM", "SUBSEQ", "REPCASE", "SPC", "MPC", "LOAD", "ANALYSIS", "TEMPERATURE", "PARAM", *_TEXTS)
_STATIC = ("101", "1", "24", "SESTATIC", "STATIC", "STATICS", "LINEAR STATIC", "LINEARSTATIC")


class Command(NamedTuple):
    name: str  # in full, if it is one that is taken
    options: str
    value: str
    rows: list[int]


@dataclass
class Subcase:
    """A subcase, with the commands that it inherits from above the first one."""

    start: Command | None
    commands: dict[str, Command] = field(default_factory=dict)
    name: str = ""


class Control:
    """The `commands`, the `subcases` and the PARAM commands. It reports to the deck what it cannot take."""

    def __init__(self, deck: Deck) -> None:
        self._deck = deck
        self.commands = list(_commands(deck.lines.text[: deck.lines.begin]))
        self.parameters: list[Card] = []
        above = current = Subcase(None)
        subcases: list[Subcase] = []
        end = next((index for index, each in enumerate(self.commands) if each.name == "CEND"), -1)
        is_plotting = False
        for index, command in enumerate(self.commands):
            name = command.name
            is_plotting |= name[:4] == "OUTP" and command.options.startswith(("PLOT", "POST", "XY"))
            if name == "SOL":
                self._solution(command)
            elif index <= end:
                if name in known.ALTERS:
                    deck.omit(self.origin(command), "it changes the solution sequence")
            elif name in ("SUBCASE", "SUBCOM", "REPCASE", "SYM", "SYMCOM"):
                current = Subcase(command)
                if name in ("SUBCASE", "SUBCOM", "SYM"):
                    subcases.append(current)
                elif name == "SYMCOM":
                    deck.omit(self.origin(command), "combinations of symmetric subcases are not analysed")
            elif name == "PARAM":
                self.parameters.append(Card(name, re.split(r"[\s,=]+", command.value), command.rows[0]))
            elif name in _TAKEN:
                current.commands[name] = command
                self._check(command)
            elif name == "NSM":
                deck.omit(self.origin(command), known.MASS, INERTIA)
            elif not is_plotting and name[:4] not in known.HARMLESS_COMMANDS:
                deck.omit(self.origin(command), known.reason(name))
        self.subcases = subcases or [Subcase(None)]
        for each in self.subcases:
            number = each.start.value.strip() if each.start else "1"
            own = each.commands if subcases else above.commands
            texts = [own[name].value.strip() for name in ("LABEL", "SUBTITLE") if name in own]
            each.name, each.commands = next(filter(None, texts), f"subcase_{number}"), above.commands | each.commands

    def origin(self, command: Command) -> Origin:
        return self._deck.lines.origin(command.name, command.rows[0])

    def _solution(self, command: Command) -> None:
        if (value := command.value.strip().upper()).partition(",")[0].strip() not in _STATIC:
            self._deck.omit(self.origin(command), f"SOL {value} is no linear static analysis")

    def _check(self, command: Command) -> None:
        value = command.value.strip().upper()
        if command.name == "ANALYSIS" and not value.startswith("STAT"):
            self._deck.omit(self.origin(command), f"{value} is no linear static analysis")
        is_load = not command.options.startswith(("INIT", "MAT"))
        if command.name == "TEMPERATURE" and (is_load or self._deck.named("MATT1")):
            self._deck.omit(self.origin(command), "temperatures are not analysed")


def _commands(lines: list[str]) -> Iterator[Command]:
    """The commands, each with its continuations. A line that ends in a comma goes on, unless it is a title."""
    listed = ((row, data) for row, line in enumerate(lines) if (data := line.partition("$")[0].strip()))
    last: Command | None = None
    parts: list[str] = []
    for row, line in listed:
        if line.startswith(("#", "//")):
            continue
        match = _COMMAND.match(line)
        word = match[1].upper() if match else ""
        name = next((each for each in _TAKEN if each.startswith(word) and len(word) >= min(len(each), 4)), word)
        goes_on = bool(parts) and parts[-1].endswith(",") and name not in (*_TAKEN, "CEND", "SET")
        if last and (not match or (goes_on and last.name not in _TEXTS)):
            last.rows.append(row)
            parts.append(line)
        elif match:
            if last:
                yield last._replace(value=" ".join(parts))
            last, parts = Command(name, (match[2] or "").strip().upper(), "", [row]), [match[3]]
    if last:
        yield last._replace(value=" ".join(parts))
