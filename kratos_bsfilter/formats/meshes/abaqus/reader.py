"""Reads an .inp: its mesh, its groups, and its linear static problem."""

import re
from pathlib import Path

import numpy as np

from ...._arrays import also_in, concatenated
from ....errors import listing
from ....mechanics.elasticity import REDUCIBLE
from ..grouped import PLANE_STRAIN, PLANE_STRESS, Draft
from ..problem import ALWAYS, INERTIA, OnNodes, Problem
from . import constraints, sections
from .context import Context
from .grouping import Grouping
from .keywords import Keyword, Text
from .model import ELSET, NSET, SURFACE, Elements, Model
from .steps import LOADING, MODES, load_cases

_MESH = ("NODE", "ELEMENT", "NSET", "ELSET", "SURFACE", "SYSTEM", "ASSEMBLY", "ENDASSEMBLY")
_READ_ELSEWHERE = ("MATERIAL", "ELASTIC", "DENSITY", "KINEMATIC", "DISTRIBUTING", "AMPLITUDE", "TRANSFORM", "STEP")
_HARMLESS = re.compile(
    r"HEADING|PREPRINT|RESTART|(END)?(STEP|LOADCASE)|STATIC|.*(OUTPUT|PRINT|FILE|CONTROLS)|FILEFORMAT|MONITOR|TIMEPOINTS"
    r"|ORIENTATION|DISTRIBUTION(TABLE)?|EXPANSION|CONDUCTIVITY|SPECIFICHEAT|(MODAL)?DAMPING|DASHPOT|PHYSICALCONSTANTS"
    r"|SURFACEINTERACTION|SURFACEBEHAVIOR|FRICTION|HOURGLASSSTIFFNESS|BULKVISCOSITY|DESIGN(VARIABLES|RESPONSE)|OBJECTIVE"
)
_MASSES = ("MASS", "ROTARYINERTIA", "NONSTRUCTURALMASS")
_REASONS = {
    "CONTACT|^GAP": "contact is not analysed",
    "^TIE$": "tied surfaces are not analysed; mesh the bodies as one",
    "PLASTIC|HYPER|CREEP|VISCO|USERMATERIAL": "materials are linear and elastic",
    "BEAM": "beams are not analysed",
    "SPRING|CONNECTOR|FOUNDATION": "springs and connectors are not analysed",
    "TEMPERATURE|HEAT": "temperature is not analysed",
    "MASS|INERTIA$": "only the part itself has mass",
    "DYNAMIC": "the analysis is static",
}
_UNLIKE = re.compile(r"C3D8[RIS]\w*|CP[SE]4[RI]\w*|S4\w*")
_CONSTRAINTS = {
    "RIGIDBODY": constraints.add_rigid_body,
    "KINEMATICCOUPLING": constraints.add_kinematic_coupling,
    "DISTRIBUTINGCOUPLING": constraints.add_distributing_coupling,
}


def flattened(path: Path, data: bytes) -> bytes:
    """The deck with its included files in their places."""
    return Text(path, data).data


def read(path: Path, data: bytes) -> Draft:
    model, draft = Model(Text(path, data)), Draft(path)
    for ids, points in (each for copies in model.nodes.values() for each in copies):
        draft.add_nodes(ids, points)
    draft.cells = [rows for _, rows in model.blocks]
    grouping = Grouping(model)
    draft.groups |= grouping.groups
    draft.notes += grouping.notes
    if names := list(dict.fromkeys(model.incomplete_sets)):
        draft.notes.append(f"Left out: members of the {listing('set', names)} that the file does not define.")
    draft.problem = _problem(Context(model, grouping))
    if any(name.startswith("CPE") for name, _ in model.blocks):
        draft.plane = PLANE_STRAIN
    elif draft.problem.sections and all(name.startswith("CPS") for name, _ in model.blocks):
        draft.plane = PLANE_STRESS  # Without a section CPS tells nothing: gmsh writes it for all faces.
    return draft


def _problem(context: Context) -> Problem:
    model, problem = context.model, context.problem
    materials = sections.materials_of(model.keywords)
    for keyword, scope in (each for each in model.placed if each[0].key == "TRANSFORM"):
        with context.omitting_faults(keyword):
            constraints.add_system(context, keyword, scope)
    terms, equation = [], None
    for (keyword, scope), (following, _) in zip(model.placed, [*model.placed[1:], (None, None)], strict=False):
        with context.omitting_faults(keyword):
            if keyword.key in sections.SECTIONS:
                sections.add_section(context, keyword, scope, materials)
            elif keyword.key in _CONSTRAINTS:
                _CONSTRAINTS[keyword.key](context, keyword, scope)
            elif keyword.key == "COUPLING":
                constraints.add_coupling(context, keyword, scope, following)
            elif keyword.key == "EQUATION":
                terms += constraints.terms_of(context, keyword, scope)
                equation = equation or keyword
            else:
                _omit_unless_harmless(context, keyword)
    problem.cases = load_cases(context)
    if equation and terms:
        equations = constraints.equations_of(context, equation, terms)
        for case in problem.cases:
            case.equations = [equations]
    held = concatenated(each.node_ids for case in problem.cases for each in case.supports)
    if not model.is_abaqus and any(each.is_by_area and each.reference in held for each in problem.couplings):
        context.problem.doubt(
            "The reference node of a *DISTRIBUTING is held, as in Abaqus. CalculiX 2.20 ignores such a support."
        )
    _add_other_elements(context)
    _describe_types(context)
    problem.layers = _layers(context) if model.dim == 3 else []
    return problem


def _omit_unless_harmless(context: Context, keyword: Keyword) -> None:
    key = keyword.key
    if key in (*_MESH, *_READ_ELSEWHERE, *LOADING, *MODES) or _HARMLESS.fullmatch(key):
        if key == "RESTART" and "READ" in keyword.options:
            context.omit(keyword, "an earlier job is not read")
    elif key != "INITIALCONDITIONS" or keyword.choice("TYPE") not in ("TEMPERATURE", "VELOCITY"):
        reason = next((text for pattern, text in _REASONS.items() if re.search(pattern, key)), "it is not taken")
        context.omit(keyword, reason, matters=INERTIA if key in _MASSES else ALWAYS)


def other_elements(model: Model) -> list[Elements]:
    """The elements that are no cells of the part, and do more than mark its faces or edges: beams, springs, masses."""
    named = (
        model.find(ELSET, each.options.get(ELSET, ""), scope)
        for each, scope in model.placed
        if each.key.endswith(("SECTION", "RIGIDBODY"))
    )
    used = concatenated(model.members(ELSET, name) for name in named if name)
    lower = [each for each in model.elements if not each.element or each.element.dim < model.dim]
    used = used[np.isin(used, concatenated(each.ids for each in lower))]
    return [each for each in lower if not each.element or np.isin(each.ids, used).any()]


def _add_other_elements(context: Context) -> None:
    others = other_elements(context.model)
    context.problem.other_element_ids = concatenated(each.ids for each in others)
    if len(nodes := also_in(concatenated(each.nodes for each in others), context.model.ids(NSET))):
        context.problem.attached.append(OnNodes(name="attached", node_ids=nodes))


def _describe_types(context: Context) -> None:
    """Records how the part's types of elements differ from Kratos' own."""
    model, problem = context.model, context.problem
    types = [name for name, rows in model.blocks if rows.element.dim == model.dim]
    problem.unlike_type = next(filter(_UNLIKE.fullmatch, types), "")
    reducible = [name for name, rows in model.blocks if rows.element.name in REDUCIBLE and name in types]
    problem.is_reduced = bool(reducible) and all(re.match(r"(C3D20|CP[SE]8|S8)R", each) for each in reducible)
    if len({name.startswith("CPE") for name in types}) > 1:
        first = next(each.keyword for each in model.elements if each.keyword.choice("TYPE").startswith("CPE"))
        context.omit(first, "all elements would be in plane strain")


def _layers(context: Context) -> list[str]:
    """The groups of the sets of elements that a *SURFACE or a *DLOAD names with the number of a face."""
    names = {
        context.key(ELSET, words[0], scope)
        for keyword, scope in context.model.placed
        if keyword.key in ("DLOAD", SURFACE) and keyword.choice("TYPE") != "NODE"
        for words in keyword.lines()
        if len(words) > 1 and not words[0].isdecimal() and re.fullmatch("(?i)[SP][1-6]", words[1])
    }
    return sorted(filter(None, names))
