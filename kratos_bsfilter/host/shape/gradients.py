"""Turns what the analyzers report into the nodal gradients that the filters expect."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._arrays import Floats, Ints
from ..arrays import model
from ..filtering.model_filter import ModelFilter
from .responses import DENSITIES, all_leaves, leaves, response_type

Gradient = Mapping[int, Sequence[float]]


def _ids_and_vectors(gradient: Gradient) -> tuple[Ints, Floats]:
    # Iterating over one of Kratos' vectors ends in a C++ exception, which is slow.
    vectors = np.reshape([(each[0], each[1], each[2]) for each in gradient.values()], (-1, 3))
    return np.fromiter(gradient, int, len(gradient)), vectors


def as_arrays(gradient: Gradient, root: Any) -> tuple[Ints, Floats]:
    """The rows of its nodes among the root's, or -1 for a node that is none of them, and its vectors."""
    ids, vectors = _ids_and_vectors(gradient)
    return model.positions(root.Nodes.IdsList(), ids), vectors


def write_gradient(original: Callable[..., None], gradient: Gradient, part: Any, variable: Any) -> None:
    """Stands in for the function with which Kratos' algorithms store a gradient, and which takes 30 µs a node."""
    rows, vectors = as_arrays(gradient, part)
    if (rows < 0).any():
        return original(gradient, part, variable)  # It names the node.
    field = model.read_field(part, variable)
    field[rows] = vectors
    return model.write_field(part, variable, field)


class Gradients:
    def __init__(self, settings: Mapping[str, Any], shape_filter: ModelFilter) -> None:
        self._filter = shape_filter
        responses = all_leaves(settings)
        self._densities = {each["identifier"] for each in responses if response_type(each) in DENSITIES}
        self._terms = {
            each["identifier"] for each in leaves([each for each in settings["objectives"] if each["is_combined"]])
        }

    def nodal(self, identifier: str, gradient: Gradient) -> Gradient:
        """A reported gradient as the filter needs it: integrated if it is a density, and on all nodes if need be."""
        if identifier in self._densities and self._filter.settings.filter.mass_scaling:
            gradient = self._integrated(identifier, gradient)
        # Kratos adds a combination's terms on the nodes of the first, and fails on an empty gradient.
        if len(gradient) < self._filter.root.NumberOfNodes() and (identifier in self._terms or not gradient):
            width = len(next(iter(gradient.values()), range(3)))
            gradient = {node: [0.0] * width for node in self._filter.root.Nodes.IdsList().tolist()} | dict(gradient)
        return gradient

    def _integrated(self, identifier: str, gradient: Gradient) -> Gradient:
        """A density as a nodal gradient, scaled to predict the same change as the density for a motion along it."""
        core, (ids, vectors) = self._filter.core, _ids_and_vectors(gradient)
        rows = model.positions(ids, core.mesh.node_ids)
        density = np.vstack([vectors, np.zeros(3)])[rows] * self._filter.design.in_design[:, None]
        nodal = core.integrate(density, f'The gradient of "{identifier}"')
        if (product := np.sum(nodal * density)) > 0:
            nodal *= np.sum(density**2) / product
        return dict(zip(core.mesh.node_ids.tolist(), nodal.tolist(), strict=True))
