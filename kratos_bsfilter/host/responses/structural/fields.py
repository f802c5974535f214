"""What an analysis leaves for the results."""

from typing import NamedTuple

from scipy import sparse

from ...._arrays import Bools, Floats
from ....formats.mdpa import Mdpa


class LoadCaseFields(NamedTuple):
    """On the nodes of the analysed mesh, by ascending id."""

    name: str
    displacement: Floats  # (nodes, 3)
    stress: Floats  # von Mises; the largest among a node's materials, and a shell's sides
    is_singular: Bools  # within an element of a clamp or a point load
    counts: Bools  # for the peak: in the region of the stress response, if there is one, and not left out


class Analysed(NamedTuple):
    mesh: Mdpa  # the body's own, or the same of a higher order; its coordinates are of no use
    interpolation: sparse.csr_array  # takes coordinates and fields from the body's nodes to that mesh's
    load_cases: list[LoadCaseFields]
