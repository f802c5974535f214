"""What a case's settings ask of a fresh mesh."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import MeshError
from ...fem.elements import Element
from ...fem.mesh import Block, Cells
from ...formats import meshes
from ...formats.mdpa import Entities, Mdpa
from ...formats.meshes import GroupedMesh
from ...meshing.remesh.distortion import Distortion
from ...meshing.remesh.meaning import Needs, splitting_remedy
from ...meshing.remesh.remesher import Remesher, Stage
from ..responses.structural.settings import STRESS
from ..seams import versions
from ..seams.inputs import Inputs
from . import model

_ID_KEY = re.compile(r"(?:^|_)(node|element|condition)s?_ids?(?:_list)?$")
_READS_VALUES_BY_ID = re.compile(r"input_\w*process|from_json|from_csv|hdf5")


def remesher_for(inputs: Inputs, root_name: str, size: float | None = None) -> Remesher:
    """The remesher for a root's mesh. Raises MeshError with the reason if the case cannot have another mesh."""
    meshes = inputs.meshes_of(root_name)
    if not meshes:
        raise MeshError(f'"{root_name}" is not read from an .mdpa.')
    if other := next((each for each in meshes[1:] if each.digests() != meshes[0].digests()), None):
        raise MeshError(f'An analysis reads "{other.path}", which has other parts or types than "{meshes[0].path}".')
    return Remesher(meshes[0], shape_of, needs_of(inputs, meshes[0], root_name), size)


def distortion_of(inputs: Inputs, root_name: str, stage: Stage) -> Distortion | None:
    """The distortion of a stage's mesh against its reference coordinates, for cells of any type."""
    source = stage.source
    shaped = [(each, shape) for each in source.entities if len(each.ids) and (shape := shape_of(each))]
    cells = Cells(*(Block(shape, np.searchsorted(source.node_ids, each.nodes), each.ids) for each, shape in shaped))
    cells = cells.of_dim(max(cells.dim, 2))
    return Distortion.of(stage.reference, source.points, cells, _is_planar(inputs, root_name)) if cells else None


def remedy_of(inputs: Inputs, root_names: Sequence[str]) -> str:
    """`MeshWatch.remedy` from the mesh files alone, for a case that is not set up."""
    listed = (each for name in root_names for mesh in inputs.meshes_of(name)[:1] for each in mesh.entities)
    return splitting_remedy([shape for each in listed if len(each.ids) and (shape := shape_of(each))])


def _is_planar(inputs: Inputs, root_name: str) -> bool:
    sizes = (e.content.get("domain_size") for e in inputs.blocks if e.content.get("model_part_name") == root_name)
    return next(filter(None, sizes), 3) == 2


def read_grouped(path: Path) -> GroupedMesh:
    """Reads a mesh file of any format, with its groups."""

    def known_shape(entities: Entities) -> Element | None:
        versions.import_applications_for([(entities.kind, entities.type_name, entities.nodes.shape[1])], [])
        return shape_of(entities)

    return meshes.read(path, known_shape)


def shape_of(entities: Entities) -> Element | None:
    return model.shape_of_type(entities.kind, entities.type_name, entities.nodes.shape[1])


def needs_of(inputs: Inputs, mesh: Mdpa, root_name: str) -> Needs:
    """What a new mesh must keep for this case. Raises MeshError if the case fits only its first mesh."""
    design: list[str] = []
    frozen: list[str] = []
    ids: dict[str, list[int]] = {}
    distances = [np.inf]
    for block in inputs.blocks:
        module = str(block.content.get("python_module"))
        if _READS_VALUES_BY_ID.search(module) and "output" not in module:
            raise MeshError(
                f'"{module}" gives values to nodes or elements from a file, which fits only the first mesh.'
            )
        for key, value in block.content.items():
            if key in ("design_surface_sub_model_part_name", "controlled_model_part_names"):
                design += _listed(value, str)
            elif key == "response_part_name" or (key, block.key) == ("sub_model_part_names", "periodic_regions"):
                frozen += _listed(value, str)
            elif key in ("minimum_gap", "minimum_thickness"):
                distances += filter(None, [value])
            elif match := _ID_KEY.search(key):
                ids.setdefault(f"{match[1].title()}s", []).extend(_listed(value, int))

    def within_root(names: Sequence[str]) -> list[str]:
        return [name if name in mesh.parts else name.removeprefix(f"{root_name}.") for name in names]

    has_stress = any(block.content.get("response_type") == STRESS for block in inputs.blocks)
    walls = [block.content for block in inputs.blocks if block.key == "sliding_regions" and has_stress]
    mirrors = [
        (within_root([each["sub_model_part_name"]])[0], int(np.abs(each["normal"]).argmax()))
        for each in walls
        if np.count_nonzero(each.get("normal", ())) == 1
    ]
    is_planar = _is_planar(inputs, root_name)
    return Needs(is_planar, within_root(design), within_root(frozen), ids, min(distances), mirrors, has_stress)


def _listed(value: Any, kind: type) -> list[Any]:
    return [each for each in (value if isinstance(value, list) else [value]) if type(each) is kind]
