"""Reads a Nastran deck. Its groups are the sets, the properties, and where supports and loads act."""

from pathlib import Path

import numpy as np

from ..grouped import Draft
from .control import Control
from .couplings import read_couplings, read_equations
from .deck import Deck
from .left_out import read_others, read_parameters
from .loads import read_loads
from .sections import Sections
from .sets import Names
from .subcases import Subcases
from .supports import read_grid_options, read_supports


def read(path: Path, data: bytes) -> Draft:
    return Reading(path, data).deck.draft


class Reading:
    """A deck that has been read, with the groups that its `properties` and its sets (`listings`) have become."""

    @np.errstate(all="ignore")  # Cleaning reports coordinates that are not finite.
    def __init__(self, path: Path, data: bytes) -> None:
        self.deck = deck = Deck(path, data)
        self.control, names = Control(deck), Names(deck)
        self.properties = names.properties()
        self.listings = list(names.sets(self.control))
        Sections(deck, read_parameters(deck, deck.named("PARAM") + self.control.parameters)).read(self.properties)
        permanent = read_grid_options(deck, names)
        read_supports(deck, names)
        read_loads(deck, names)
        read_couplings(deck)
        read_equations(deck)
        Subcases(deck, self.control, permanent).read()
        read_others(deck)
