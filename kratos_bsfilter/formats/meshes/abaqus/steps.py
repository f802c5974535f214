"""The steps of an .inp as load cases."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..problem import LoadCase
from .context import Context
from .distributed_loads import Distributed
from .keywords import Fault, Keyword
from .model import Model, Scope
from .nodal import Boundaries, Forces

LOADING = ("BOUNDARY", "CLOAD", "DLOAD", "DSLOAD")
MODES = ("FREQUENCY", "BUCKLE", "MODALDYNAMIC", "STEADYSTATEDYNAMICS", "COMPLEXFREQUENCY", "SENSITIVITY", "NOANALYSIS")
_OPTIONS = ("OP", "AMPLITUDE", "FIXED", "FOLLOWER", "CONSTANTRESULTANT")
_DEFAULTS = {"TYPE": "DISPLACEMENT", "LOADCASE": "1"}  # These options are taken only with these values.
Placed = list[tuple[Keyword, Scope]]


class Step(NamedTuple):
    """A step; or one *LOAD CASE of a step, with the cards that all of them share."""

    name: str
    head: Keyword  # the *STEP
    procedure: Keyword | None
    opening: Keyword | None  # the procedure, or the *LOAD CASE
    cards: Placed

    @property
    def is_static(self) -> bool:
        return self.procedure is not None and self.procedure.key == "STATIC"

    @property
    def is_carried(self) -> bool:
        """Whether an export writes its supports and loads again."""
        return self.procedure is not None and self.procedure.key in ("STATIC", "FREQUENCY", "BUCKLE")

    @property
    def is_perturbation(self) -> bool:
        return "PERTURBATION" in self.head.options or (self.procedure is not None and self.procedure.key in MODES)


def steps_of(model: Model) -> tuple[Placed, list[Step]]:
    """The *BOUNDARY cards that stand before the first step, and the steps."""
    parts: list[Placed] = [[]]
    for keyword, scope in model.placed:
        if keyword.key == "STEP":
            parts.append([])
        parts[-1].append((keyword, scope))
    steps = [each for number, placed in enumerate(parts[1:], 1) for each in _cases(placed, number)]
    return [each for each in parts[0] if each[0].key == "BOUNDARY"], steps


def _cases(placed: Placed, number: int) -> Iterator[Step]:
    head, keywords = placed[0][0], [keyword for keyword, _ in placed]
    procedure = next((each for each in keywords if each.key in ("STATIC", *MODES)), None)
    common = Step(head.options.get("NAME") or f"step_{number}", head, procedure, procedure, [])
    cases, current = [], common
    for keyword, scope in placed:
        if keyword.key == "LOADCASE":
            cases.append(current := Step(keyword.options.get("NAME") or common.name, head, procedure, keyword, []))
        elif keyword.key == "ENDLOADCASE":
            current = common
        elif keyword.key in LOADING:
            current.cards.append((keyword, scope))
    yield from [each._replace(cards=common.cards + each.cards) for each in cases] or [common]


class _State:
    """The supports and loads that act after the steps so far."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.boundaries, self.forces, self.distributed = Boundaries(context), Forces(context), Distributed(context)

    def at_rest(self) -> "_State":
        """A state that holds the same components, at 0, and has no loads."""
        state = _State(self._context)
        state.boundaries.take_at_rest(self.boundaries)
        return state

    def unload(self) -> None:
        self.forces.clear()
        self.distributed.clear("DLOAD", "DSLOAD")

    def read(self, cards: Placed, duration: float, is_first: bool) -> None:
        """Reads a step's cards. OP=NEW removes what earlier steps left; in CalculiX only on a kind's first card."""
        context, seen = self._context, set()
        self.boundaries.start_step()
        self.forces.start_step()
        for keyword, _ in cards:
            family = keyword.key if keyword.key in LOADING[:2] else self.distributed.family(keyword)
            if keyword.choice("OP") == "NEW" and (context.model.is_abaqus or family not in seen):
                if family == "BOUNDARY":
                    self.boundaries.clear()
                elif family == "CLOAD":
                    self.forces.clear()
                else:
                    self.distributed.clear(family)
            seen.add(family)
        for keyword, scope in cards:
            with context.omitting_faults(keyword):
                at_default = [key for key, value in _DEFAULTS.items() if keyword.choice(key) == value]
                context.omit_options(keyword, *_OPTIONS, *at_default)
                factor = _amplitude(context, keyword, duration, is_first)
                if keyword.key == "BOUNDARY":
                    self.boundaries.read(keyword, scope, factor, is_first)
                else:
                    (self.forces if keyword.key == "CLOAD" else self.distributed).read(keyword, scope, factor)
        self.distributed.end_step()

    def case(self, name: str) -> LoadCase:
        loads = [*self.forces.loads(), *self.distributed.loads()]
        return LoadCase(name, list(self.boundaries.supports()), [(1.0, each) for each in loads])


def load_cases(context: Context) -> list[LoadCase]:
    """The static steps. Those of frequencies and buckling are added to the problem's `other_cases`."""
    (before, steps), state, is_abaqus = steps_of(context.model), _State(context), context.model.is_abaqus
    state.read(before, 1.0, is_first=True)
    cases: list[LoadCase] = []
    own = state
    for number, step in enumerate(steps):
        own = state.at_rest() if is_abaqus and step.is_perturbation else state  # Abaqus comes back from it.
        if step.is_perturbation and not (step.procedure and step.procedure.key == "FREQUENCY"):
            own.unload()
        duration = 1.0
        if step.procedure and step.is_static:
            with context.omitting_faults(step.procedure):
                duration = step.procedure.real(step.procedure.first_line(), 1, 1.0) or 1.0
            _omit_nonlinear(context, step, step.procedure, is_preloaded=any(each.is_loaded for each in cases))
        elif step.procedure:
            context.problem.note(f'The step "{step.name}" is a *{step.procedure.name}, and so is no load case.')
        own.read(step.cards, duration, is_first=not number)
        if step.is_carried:
            (cases if step.is_static else context.problem.other_cases).append(own.case(step.name))
    return cases or [LoadCase("supports", list(own.at_rest().boundaries.supports()), [])]


def _omit_nonlinear(context: Context, step: Step, static: Keyword, is_preloaded: bool) -> None:
    if step.head.choice("NLGEOM", "NO") != "NO":
        context.omit(step.head, "the analysis is linear", "NLGEOM")
    for option in static.options.keys() & {"RIKS", "STABILIZE"}:
        context.omit(static, "the analysis is linear and static", option)
    if step.is_perturbation and is_preloaded and not context.model.is_abaqus:
        context.omit(step.head, "the stress of the step before would not stiffen the part", "PERTURBATION")


def _amplitude(context: Context, keyword: Keyword, duration: float, is_first: bool) -> float:
    """The factor that the keyword's amplitude has at the end of the step."""
    if not (name := keyword.options.get("AMPLITUDE", "").casefold()):
        return 1.0
    tables = (each for each in context.model.keywords if each.key == "AMPLITUDE")
    if (table := next((each for each in tables if each.options.get("NAME", "").casefold() == name), None)) is None:
        raise Fault(keyword, f'names the amplitude "{keyword.options["AMPLITUDE"]}", which is not defined')
    words = table.words()
    is_plain = table.choice("DEFINITION", "TABULAR") in ("TABULAR", "SMOOTHSTEP") and words and not len(words) % 2
    has_one_step = is_first and sum(each.key == "STEP" for each in context.model.keywords) == 1
    is_in_step_time = "TOTAL" not in table.choice("TIME") or has_one_step
    if not (is_plain and is_in_step_time) or table.options.keys() - {"NAME", "DEFINITION", "TIME"}:
        context.omit(table, "only a table over a step's own time is taken; its loads would act in full")
        return 1.0
    times, factors = np.reshape([table.real(words, index) for index in range(len(words))], (-1, 2)).T
    return float(np.interp(duration, times, factors))
