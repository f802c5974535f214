"""The problem on the mesh: where the part is held and loaded in each load case, and what may change."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import SettingsError
from ...fem.mesh import Cells
from ...fem.topology import among
from ...formats.meshes import GroupedMesh
from ...formats.meshes.grouped import plain_name, unused_name
from ...formats.meshes.groups import Groups
from ...formats.meshes.problem import Problem
from .deck_regions import DeckRegions
from .loads import Load, loads_of
from .planes import symmetry_of
from .request import CaseRequest, Request
from .supports import Support, supports_of

_LONGEST_KEY = 48  # characters, so that a file's name can hold it in any script


class LoadCase(NamedTuple):
    name: str
    key: str  # the name in files and identifiers; empty for the only case
    supports: list[Support]
    loads: list[Load]
    deck: Problem | None = None  # with this case alone

    @property
    def is_loaded(self) -> bool:
        return bool(self.loads or (self.deck and self.deck.cases[0].is_loaded))

    @property
    def file(self) -> str:
        return f"primal_{self.key or 'parameters'}.json"


class Regions:
    """The load `cases`, the `planes` of symmetry, the `fixed` groups, the `loaded` ones, and the `design` faces.

    `deck` is what is taken of one. It has a case for each of the request's, or else its own.
    """

    def __init__(self, mesh: GroupedMesh, request: Request, deck: Problem | None = None) -> None:
        self.groups = Groups(mesh)
        self.keep, self._designed = (
            list(dict.fromkeys(mesh.name_of(name, option) for name in names))
            for option, names in (("--keep", request.keep), ("--design", request.design))
        )
        region = request.stress_region
        self.stress_region = None if region is None else mesh.name_of(region, "--stress-region")
        planes = (symmetry_of(self.groups, each) for each in request.symmetry)
        self.named_planes = list({each.group: each for each in planes}.values())
        self.cases: list[LoadCase] = []
        count = len(deck.cases if deck else request.cases)
        for index, case in enumerate(request.cases * (count // len(request.cases))):
            self.cases.append(self._load_case(case, deck and replace(deck, cases=[deck.cases[index]]), count > 1))
        self.of_deck = of_deck = DeckRegions(self.groups, deck or Problem(), self.keep)
        self.planes = list({each.group: each for each in (*of_deck.planes, *self.named_planes)}.values())
        held = [each.group for case in self.cases for each in case.supports]
        self._refuse_designed(held, "--support keeps its shape. Choose one.")
        self._refuse_designed(self.keep, "--keep keeps its shape. Choose one.")
        self._refuse_designed([each.group for each in self.planes], "--symmetry keeps its shape. Choose one.")
        self._refuse_designed(of_deck.rigid, "the deck needs its nodes in place. Remove it.")
        self.loaded = {each.group: each.carriers for case in self.cases for each in case.loads if each.group}
        kept = [*held, *of_deck.rigid, *(e for e in (*self.loaded, *of_deck.pressed) if e not in self._designed)]
        self.fixed = list(dict.fromkeys([*kept, *self.keep]))
        self.loaded |= of_deck.carriers
        self.design = self._design_faces()

    def _refuse_designed(self, names: list[str], objection: str) -> None:
        if both := set(names).intersection(self._designed):
            raise SettingsError(f'"{min(both)}" is given to --design, but {objection}')

    def _load_case(self, case: CaseRequest, deck: Problem | None, has_others: bool) -> LoadCase:
        mesh, name = self.groups.mesh, case.name or (deck and deck.cases[0].name) or "loads"
        supports, loads = supports_of(mesh, case.supports), loads_of(case, self.groups, self._designed)
        clamped = self.groups.nodes_of(*(each.group for each in supports if (each.held == mesh.dofs).all()))
        for load in loads:
            if load.group and clamped[mesh.groups[load.group].nodes].all():
                raise SettingsError(
                    f'--support holds all nodes of "{load.group}"{case.suffix}, so its {load.option} does nothing. '
                    "Move one of them."
                )
        key = unused_name(plain_name(name)[:_LONGEST_KEY], [each.key for each in self.cases]) if has_others else ""
        return LoadCase(name, key, supports, loads, deck)

    def _design_faces(self) -> Cells:
        groups, skin = self.groups, self.groups.skin
        is_named = np.full(len(skin), not self._designed)
        for name in self._designed:
            if not (own := groups.skin_of(name)):
                side = "edge on the outline" if groups.mesh.plane else "face on the skin"
                raise SettingsError(f'--design names "{name}", which has no {side}. Name a group that has some.')
            is_named |= among(skin, own)
        is_free = ~skin.within(groups.nodes_of(*self.fixed))
        for plane in self.planes:
            is_free &= ~skin.within(groups.nodes_of(plane.group))
        if not (is_named & is_free).any():
            raise SettingsError(
                "Nothing is left to design: supports, loads, planes of symmetry and --keep cover all of the design "
                "surface. Name smaller groups. A loaded group may change its shape if --design names it too."
            )
        return skin.select(is_named if groups.mesh.is_shell else is_named & is_free)
