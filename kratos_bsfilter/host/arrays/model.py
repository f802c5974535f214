"""Between Kratos' model parts and arrays. Nothing here that runs in an iteration loops in Python."""

import hashlib
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import KratosMultiphysics as KM
import numpy as np

from ..._arrays import Bools, Floats, Ints
from ...errors import FieldError, MeshError, SettingsError, listing, suggestion
from ...fem.elements import Element, element_with
from ...fem.geometry import measures
from ...fem.mesh import Block, Cells

_adaptors = KM.TensorAdaptors
_variables = KM.VariableUtils()  # for nodal fields, where it is three times as fast as an adaptor
CURRENT, INITIAL = KM.Configuration.Current, KM.Configuration.Initial
_FAMILIES = ("Line", "Triangle", "Quadrilateral", "Tetrahedra", "Hexahedra", "Prism", "Pyramid")


def to_json(parameters: Any) -> Any:
    return json.loads(parameters.WriteJsonString())


def to_parameters(content: Any) -> Any:
    return KM.Parameters(json.dumps(content))


def collected(adaptor: Any) -> np.ndarray:
    """A copy of the values behind one of Kratos' tensor adaptors."""
    adaptor.CollectData()
    return np.array(adaptor.data)


def _store(adaptor: Any, values: np.ndarray) -> None:
    adaptor.data[:] = values
    adaptor.StoreData()


def read_points(part: Any, configuration: Any = CURRENT) -> Floats:
    read = _variables.GetCurrentPositionsVector if configuration == CURRENT else _variables.GetInitialPositionsVector
    return np.asarray(read(part.Nodes, 3)).reshape(-1, 3)


def write_points(part: Any, points: Floats, deformation: Floats | float = 0.0) -> None:
    """Sets the initial configuration to `points`, and the current one to those plus `deformation`."""
    for configuration, values in ((CURRENT, points + deformation), (INITIAL, points)):
        _store(_adaptors.NodePositionTensorAdaptor(part.Nodes, configuration), values)


def _entry_shape(part: Any, variable: Any) -> tuple[int, ...]:
    if not isinstance(variable, KM.DoubleVariable | KM.Array1DVariable3):
        raise FieldError(f"{variable} cannot be filtered. Pass a scalar or a three-component variable.")
    if not part.HasNodalSolutionStepVariable(variable):
        raise FieldError(
            f'Model part "{part.FullName()}" has no historical variable {variable.Name()}. '
            "Add it with AddNodalSolutionStepVariable before the nodes are created."
        )
    return () if isinstance(variable, KM.DoubleVariable) else (3,)


def read_field(part: Any, variable: Any) -> Floats:
    shape = _entry_shape(part, variable)
    return np.asarray(_variables.GetSolutionStepValuesVector(part.Nodes, variable, 0, *shape)).reshape(-1, *shape)


def write_field(part: Any, variable: Any, values: Floats, steps_back: int = 0) -> None:
    shape = part.NumberOfNodes(), *_entry_shape(part, variable)
    if shape[0]:
        flat = KM.Vector(math.prod(shape))
        np.frombuffer(flat).reshape(shape)[:] = values
        _variables.SetSolutionStepValuesVector(part.Nodes, variable, flat, steps_back)


def tensor(container: Any, values: Floats) -> Any:
    """A tensor adaptor with these values for the entities of a container."""
    return _adaptors.DoubleTensorAdaptor(container, KM.DoubleNDData(np.ascontiguousarray(values)), copy=False)


def write_element_values(part: Any, variable: Any, cells: Cells, values: Floats) -> None:
    """Stores a value for each of `cells` on its element. All other elements get 0."""
    everywhere = np.zeros(part.NumberOfElements())
    everywhere[positions(part.Elements.IdsList(), np.concatenate([block.ids for block in cells]))] = values
    _store(_adaptors.VariableTensorAdaptor(part.Elements, variable), everywhere)


def positions(ids: Ints, wanted: Ints) -> Ints:
    """Where each wanted id stands in `ids`; -1 where it does not."""
    if len(ids) and ids.max() < 8 * len(ids):
        table = np.full(ids.max() + 2, -1, np.int32)
        table[ids] = np.arange(len(ids))
        return table.take(wanted, mode="clip")
    order = np.append(np.argsort(ids), -1)
    found = order[np.searchsorted(ids, wanted, sorter=order[:-1])]
    return np.where(np.append(ids, -1)[found] == wanted, found, -1)


def marked(node_ids: Ints, part: Any) -> Bools:
    """Which of the nodes belong to a model part."""
    return positions(part.Nodes.IdsList(), node_ids) >= 0


def descendants(part: Any) -> Iterator[Any]:
    yield part
    for child in part.SubModelParts:
        yield from descendants(child)


def sub_model_part(root: Any, name: str, setting: str) -> Any:
    """A part by its name within the root, or by its full name."""
    parts = {part.FullName(): part for part in descendants(root)}
    short = {full.partition(".")[2]: part for full, part in parts.items() if "." in full}
    if name in short or name in parts:
        return short[name] if name in short else parts[name]
    known = parts if name.startswith(f"{root.Name}.") else short
    raise SettingsError(
        f'"{setting}" names "{name}", which is no sub model part of "{root.Name}". {suggestion(name, known)}'
    )


def model_part(model: Any, name: str, setting: str) -> Any:
    root_name = name.partition(".")[0]
    if root_name and model.HasModelPart(root_name):
        return model[name] if name == root_name else sub_model_part(model[root_name], name, setting)
    raise SettingsError(
        f'"{setting}" names "{name}", which is no model part. {suggestion(name, model.GetModelPartNames())}'
    )


def domain_dim(part: Any) -> int:
    return 2 if part.ProcessInfo.Has(KM.DOMAIN_SIZE) and part.ProcessInfo[KM.DOMAIN_SIZE] == 2 else 3


def connectivity_of(container: Any) -> Ints | None:
    """The node ids of a container's entities, one row each; None if they differ in their number of nodes."""
    adaptor = _adaptors.ConnectivityIdsTensorAdaptor(container)
    try:
        adaptor.Check()
    except RuntimeError:
        return None
    return collected(adaptor)


def _element_of(geometry: Any, owner: str) -> Element | None:
    """Our element for a geometry; None for points and for those, such as NURBS, that their nodes do not span."""
    name = geometry.GetGeometryType().name.removeprefix("Kratos_")
    if not name.startswith(_FAMILIES):
        return None
    try:
        return element_with(geometry.LocalSpaceDimension(), geometry.PointsNumber())
    except KeyError:
        if geometry.LocalSpaceDimension() == 1:
            return None
        raise MeshError(f"The {owner} is a {name}. Use linear or quadratic elements.") from None


def shape_of_type(kind: str, name: str, node_count: int) -> Element | None:
    """Our element for the type of "Elements", "Conditions" or "Geometries" that Kratos knows by this name."""
    trial = KM.Model()
    part, ids = trial.CreateModelPart("trial"), list(range(1, node_count + 1))
    for node in ids:
        part.CreateNewNode(node, node, node**2, node**3)
    if kind == "Geometries":
        return _element_of(part.CreateNewGeometry(name, 1, ids), name)
    create = part.CreateNewElement if kind == "Elements" else part.CreateNewCondition
    return _element_of(create(name, 1, ids, part.CreateNewProperties(0)).GetGeometry(), name)


class CellReader:
    """Reads elements and conditions as cells on the nodes of a root model part."""

    def __init__(self, root: Any) -> None:
        self.node_ids: Ints = root.Nodes.IdsList()
        self.points = read_points(root)

    def elements(self, part: Any) -> Cells:
        return self._read(part.Elements, "element")

    def conditions(self, part: Any) -> Cells:
        return self._read(part.Conditions, "condition")

    def _read(self, container: Any, noun: str) -> Cells:
        if len(container) == 0:
            return Cells()
        cells = self._as_one_type(container, noun)
        if cells and self._has_kratos_sizes(cells, container):
            return cells
        by_type: dict[Any, Any] = {}
        for entity in container:
            kind = entity.GetGeometry().GetGeometryType()
            if kind not in by_type:
                by_type[kind] = type(container)()
            by_type[kind].append(entity)
        return sum((self._as_one_type(group, noun) for group in by_type.values()), Cells())

    def _as_one_type(self, container: Any, noun: str) -> Cells:
        """The cells, if all entities are of the first one's type. Empty if they cannot be."""
        first = next(iter(container))
        element, node_ids = _element_of(first.GetGeometry(), f"{noun} {first.Id}"), connectivity_of(container)
        if element is None or node_ids is None:
            return Cells()
        nodes, ids = positions(self.node_ids, node_ids), container.IdsList()
        if (lost := (nodes < 0).any(axis=1)).any():
            raise MeshError(f"The nodes of {listing(noun, ids[lost].tolist())} are not in the model part. Add them.")
        return Cells(Block(element, nodes, ids, noun))

    def _has_kratos_sizes(self, cells: Cells, container: Any) -> bool:
        """Tells tetrahedra from quadrilaterals, and the like, without asking each entity for its type."""
        metrics = _adaptors.GeometryMetricsTensorAdaptor
        try:
            sizes = collected(metrics(container, metrics.Metric.DomainSize))
        except RuntimeError:
            return False
        return bool(np.allclose(measures(self.points, cells), np.abs(sizes), rtol=0.02, atol=0))


def fingerprint(root: Any) -> str:
    """A digest of the nodes, their coordinates and all cells, whatever the layout of the file."""
    reader = CellReader(root)
    digest = hashlib.sha256(reader.node_ids.astype("<i8").tobytes())
    digest.update((read_points(root, INITIAL) + 0.0).astype("<f8").tobytes())  # −0 is 0
    for block in reader.elements(root) + reader.conditions(root):
        digest.update(np.column_stack([block.ids, block.nodes]).astype("<i8").tobytes())
    return digest.hexdigest()


class Topology:
    """Notices when some model parts are remeshed."""

    def __init__(self, *parts: Any) -> None:
        self._parts = parts
        self._snapshot = list(self._arrays())

    def has_changed(self) -> bool:
        return not all(map(np.array_equal, self._snapshot, self._arrays()))

    def _arrays(self) -> Iterator[Ints]:
        counts = _adaptors.Utils
        for part in self._parts:
            yield part.Nodes.IdsList()
            for container, count_per_node in (
                (part.Elements, counts.CreateNodalElementNeighboursCountTensorAdaptor),
                (part.Conditions, counts.CreateNodalConditionNeighboursCountTensorAdaptor),
            ):
                yield container.IdsList()
                if len(container):
                    connectivity = connectivity_of(container)
                    if connectivity is None:  # Kratos gives none for mixed types; the valences stand in.
                        connectivity = np.array(count_per_node(part.GetRootModelPart()).data)
                    yield connectivity


def write_mdpa(root: Any, stem: Path) -> None:
    """Writes the mesh with Kratos' writer, which rounds the coordinates and drops the data blocks."""
    KM.ModelPartIO(str(stem), KM.IO.WRITE | KM.IO.MESH_ONLY | KM.IO.SKIP_TIMER).WriteModelPart(root)
