"""The local systems, rigid bodies, couplings and equations of an .inp. An entry's label is its keyword's start."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...._arrays import Bools, Ints, also_in, ascending, concatenated
from ....fem.frames import CYLINDRICAL, RECTANGULAR, Frame
from ....fem.mesh import Block, Cells
from ..problem import DISTRIBUTING, MEAN, RIGID, Coupling, Equations, System
from .context import Context, RigidBody
from .keywords import Fault, Keyword
from .model import ELSET, NSET, SURFACE, Scope

_ALL, _MOVING = np.ones(6, bool), np.arange(6) < 3


def add_system(context: Context, keyword: Keyword, scope: Scope) -> None:
    """Reads a *TRANSFORM. Its nodes leave any earlier one."""
    context.omit_options(keyword, NSET, "TYPE")
    words = keyword.words()
    a, b = np.reshape([keyword.real(words, index, 0.0) for index in range(6)], (2, 3))
    try:
        kind = {"R": RECTANGULAR, "C": CYLINDRICAL}[keyword.choice("TYPE", "R")[:1]]
        frame = Frame.of(kind, 0 * a, np.cross(a, b), a) if kind == RECTANGULAR else Frame.of(kind, a, b - a)
    except (KeyError, ValueError):
        raise Fault(keyword, "defines no rectangular or cylindrical system") from None
    frame = Frame(kind, scope.frame.placed(frame.origin[None])[0], frame.axes @ scope.frame.axes)
    ids, systems = context.nodes(keyword, word := keyword.option(NSET), scope), context.problem.systems
    systems[:] = [replace(each, node_ids=also_in(each.node_ids, ids, invert=True)) for each in systems]
    name = context.key(NSET, word, scope) or "system"
    systems.append(System(name=name, origin=keyword.origin, node_ids=ids, frame=frame))


def add_rigid_body(context: Context, keyword: Keyword, scope: Scope) -> None:
    context.omit_options(keyword, NSET, ELSET, "PINNSET", "TIENSET", "REFNODE", "ROTNODE", "POSITION")
    if keyword.choice("POSITION", "INPUT") != "INPUT":
        context.omit(keyword, "the reference node stays where it is given", "POSITION")
    members: list[tuple[str | None, Ints, Bools]] = []
    for option, word in keyword.options.items():
        if option.endswith(NSET):
            key = context.key(NSET, word, scope)
            members.append((key, context.nodes(keyword, word, scope), _MOVING if option == "PINNSET" else _ALL))
        elif option == ELSET:
            cells = context.model.cells(keyword, context.model.named(keyword, ELSET, word, scope))
            ids = ascending(concatenated(rows.nodes for _, rows, _ in cells))
            members.append((context.key(ELSET, word, scope), ids, _ALL))
    if not any(len(ids) for _, ids, _ in members):
        raise Fault(keyword, "has no nodes")
    word = keyword.options.get("REFNODE", "")
    reference = context.node(keyword, word, scope) if word else int(np.concatenate([ids for _, ids, _ in members])[0])
    word = keyword.options.get("ROTNODE", "")
    context.bodies.append(RigidBody(keyword, reference, context.node(keyword, word, scope) if word else 0))
    for key, ids, components in members:
        _add(context, keyword, key, ids, components, kind=RIGID, reference=reference)


def add_coupling(context: Context, keyword: Keyword, scope: Scope, kind: Keyword | None) -> None:
    """Reads a *COUPLING. `kind` is the keyword that follows it."""
    context.omit_options(keyword, "REFNODE", SURFACE, "CONSTRAINTNAME", "ORIENTATION")
    if kind is None or kind.key not in ("KINEMATIC", "DISTRIBUTING"):
        raise Fault(keyword, "is followed by neither *KINEMATIC nor *DISTRIBUTING")
    model, word = context.model, keyword.option(SURFACE)
    if (full := model.find(SURFACE, word, scope)) is None:
        raise Fault(keyword, f'names "{word}", which is no *SURFACE of elements or nodes')
    surface, reference = model.surfaces[full], context.node(keyword, keyword.option("REFNODE"), scope)
    faces, named = list(model.faces(surface)), np.zeros(6, bool)
    for words in kind.lines() or [["1", "6"]]:
        named[context.components(kind, words, 0)] = True
    ids = ascending(np.concatenate([surface.nodes, *(each.nodes.ravel() for each in faces)]))
    is_whole = named.all() or (kind.key == "KINEMATIC" and np.array_equal(named, _MOVING))
    if "ORIENTATION" in keyword.options and not (is_whole and model.is_abaqus):
        context.omit(keyword, "a coupling's components would be the global ones", "ORIENTATION")
    name = context.key(SURFACE, word, scope)
    if kind.key == "KINEMATIC":
        context.omit_options(kind)
        # CalculiX gives a shell its thickness, so that its nodes cannot turn either.
        named = _ALL if is_whole and not model.is_abaqus else named
        _add(context, keyword, name, ids, named, kind=RIGID, reference=reference)
        return
    uniform = ["WEIGHTINGMETHOD"] if kind.choice("WEIGHTINGMETHOD") == "UNIFORM" else []
    context.omit_options(kind, "ROTATIONALCOUPLING", *uniform)
    if not faces and any(len(words) > 1 and kind.real(words, 1) != 1 for words in surface.keyword.lines()):
        context.omit(keyword, "the nodes of its surface would have equal weights")
    more = {"kind": DISTRIBUTING, "reference": reference, "reference_components": named | _MOVING}
    sides = Cells(*(Block(each.element, each.nodes, each.ids) for each in faces))
    _add(context, keyword, name, ids, _MOVING, weights=np.ones(len(ids)), is_by_area=bool(faces), sides=sides, **more)


def add_kinematic_coupling(context: Context, keyword: Keyword, scope: Scope) -> None:
    context.omit_options(keyword, "REFNODE")
    reference, alike = context.node(keyword, keyword.option("REFNODE"), scope), dict[range, list[Ints]]()
    for words in keyword.lines():
        components = context.components(keyword, words, 1) if len(words) > 1 else range(6)
        alike.setdefault(components, []).append(context.nodes(keyword, words[0], scope))
    for components, ids in alike.items():
        named = np.isin(np.arange(6), components)
        _add(context, keyword, None, ascending(np.concatenate(ids)), named, kind=RIGID, reference=reference)


def add_distributing_coupling(context: Context, keyword: Keyword, scope: Scope) -> None:
    context.omit_options(keyword, ELSET)
    wanted = context.model.named(keyword, ELSET, keyword.option(ELSET), scope)
    own = [each for each in context.model.elements if not each.element and len(each.ids) == len(each.nodes)]
    references = [int(node) for each in own for node in each.nodes[np.isin(each.ids, wanted)]]
    lines = [(context.nodes(keyword, words[0], scope), keyword.real(words, 1, 1.0)) for words in keyword.lines()]
    if len(references) != 1 or not sum(len(ids) * weight for ids, weight in lines) > 0:
        raise Fault(keyword, "needs one DCOUP3D element, and nodes with weights")
    ids, places = np.unique(np.concatenate([ids for ids, _ in lines]), return_inverse=True)
    weights = np.bincount(places, np.concatenate([np.full(len(ids), weight) for ids, weight in lines]))
    name = context.key(NSET, keyword.lines()[0][0], scope)
    kind = DISTRIBUTING if context.model.is_abaqus else MEAN
    _add(context, keyword, name, ids, _MOVING, kind=kind, reference=references[0], weights=weights)


def _add(context: Context, keyword: Keyword, name: str | None, ids: Ints, components: Bools, **more: Any) -> None:
    if not len(ids):
        raise Fault(keyword, "has no nodes")
    is_local = any(np.isin(ids, each.node_ids).any() for each in context.problem.systems)
    if is_local and not components[:3].all():
        context.omit(keyword, "some of its nodes have a *TRANSFORM, and its components would be the local ones")
    rows = np.tile(components, (len(ids), 1))
    coupling = Coupling(
        name=name or "coupling", origin=keyword.origin, label=keyword.start, node_ids=ids, components=rows, **more
    )
    context.problem.couplings.append(coupling)


def terms_of(context: Context, keyword: Keyword, scope: Scope) -> list[list[tuple[int, int, float]]]:
    """For each equation its nodes, components and coefficients. Sets give one equation for each of their nodes."""
    context.omit_options(keyword)
    words, start, found = keyword.words(), 0, []
    while start < len(words):
        count, terms = int(keyword.real(words, start)), []
        if not 0 < 3 * count < len(words) - start:
            raise Fault(keyword, "has fewer terms than it announces")
        for first in range(start + 1, start + 1 + 3 * count, 3):
            if not 1 <= (number := int(keyword.real(words, first + 1))) <= 6:
                raise Fault(keyword, f"names the degree of freedom {number}")
            ids = context.nodes(keyword, words[first], scope)
            is_sorted = len(ids) > 1 and not context.is_unsorted(words[first], scope)
            terms.append((np.sort(ids) if is_sorted else ids, number - 1, keyword.real(words, first + 2)))
        start, size = start + 1 + 3 * count, len(terms[0][0])
        if any(len(ids) not in (1, size) for ids, _, _ in terms):
            raise Fault(keyword, "has sets of different sizes")
        found += [[(int(ids[row % len(ids)]), dof, value) for ids, dof, value in terms] for row in range(size)]
    return found


def equations_of(context: Context, keyword: Keyword, listed: list[list[tuple[int, int, float]]]) -> Equations:
    ids, components, coefficients = map(np.array, zip(*(term for terms in listed for term in terms), strict=True))
    for body in (each for each in context.bodies if each.rot_node):
        components[(ids == body.rot_node) & (components < 3)] += 3
        ids[ids == body.rot_node] = body.reference
    return Equations(
        name="equations",
        origin=keyword.origin,
        node_ids=ascending(ids),
        rows=np.repeat(np.arange(len(listed)), list(map(len, listed))),
        term_ids=ids,
        term_components=components,
        coefficients=coefficients,
    )
