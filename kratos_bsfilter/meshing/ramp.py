"""A nodal factor that rises smoothly along the mesh, from the nodes that are held to 1."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from .._arrays import Floats, row_of_each
from ..fem.geometry import lengths
from ..fem.mesh import Cells

_LEAST_CELLS = 2.5  # across the rise


class Ramp:
    """Distances run through the cells, so a hold does not jump across a gap."""

    def __init__(self, cells: Cells, node_count: int) -> None:
        nodes = np.concatenate([block.nodes.ravel() for block in cells])
        sizes = np.repeat([block.element.node_count for block in cells], list(map(len, cells)))
        members = sparse.csr_array(
            (np.ones(len(nodes), bool), nodes, np.append(0, np.cumsum(sizes))), shape=(len(cells), node_count)
        )
        links = sparse.csr_array(members.T @ members)
        self._first, self._to = links.indptr, links.indices
        self._from = row_of_each(self._first)

    def spans(self, points: Floats, widths: Floats | float) -> Floats:
        """The share of the whole rise that each link covers, for a rise over these widths or else over a few cells."""
        links = lengths(points.take(self._to, axis=0) - points.take(self._from, axis=0))
        # The last entry serves nodes without a link.
        longest = np.maximum.reduceat(np.append(links, 0.0), self._first[:-1])
        width = np.maximum(widths, _LEAST_CELLS * longest)
        return 2 * links / (width[self._from] + width[self._to])

    def below(self, ceiling: Floats, spans: Floats) -> Floats:
        """The highest such factor that stays at or below `ceiling`."""
        held, count = np.flatnonzero(ceiling < 1), len(ceiling)
        # A further node is the source. Its link to a held node is as long as a smoothstep needs to rise to the ceiling.
        head_starts = np.maximum(0.5 - np.sin(np.arcsin(1 - 2 * ceiling[held]) / 3), 0.0)
        first = np.append(self._first, self._first[-1] + len(held)).astype(np.int32)
        graph = np.append(spans, head_starts), np.append(self._to, held).astype(np.int32), first
        way = dijkstra(sparse.csr_array(graph, shape=(count + 1, count + 1)), indices=count, limit=1.0)
        way = np.minimum(way[:count], 1.0)
        return np.minimum(way**2 * (3 - 2 * way), ceiling)
