"""Real Kratos model parts, mappers and optimizations around the small meshes."""

import csv
from pathlib import Path
from types import SimpleNamespace

import KratosMultiphysics as KM
import KratosMultiphysics.ShapeOptimizationApplication as KSO
import meshes
import numpy as np
from kratos_bsfilter.examples import case_files
from kratos_bsfilter.examples.mdpa import CaseMesh
from KratosMultiphysics.ShapeOptimizationApplication import mapper_factory, optimizer_factory
from KratosMultiphysics.ShapeOptimizationApplication.analyzers.analyzer_base import AnalyzerBaseClass

from kratos_bsfilter.fem.elements import ELEMENTS
from kratos_bsfilter.host.arrays.model import to_parameters

SURFACE, BULK, GREEN = "helmholtz_surface", "helmholtz_bulk_surface", "regularized_green"
MAPPERS = (SURFACE, BULK, GREEN)
EXPLICIT = (GREEN, "explicit_linear", "explicit_gaussian")
VARIABLES = (
    "DF1DX DF1DX_MAPPED SHAPE_UPDATE ALPHA ALPHA_MAPPED BACKGROUND_NORMAL BACKGROUND_COORDINATE OUT_OF_PLANE_DELTA"
)


def values(part, variable):
    return np.array([node.GetSolutionStepValue(variable) for node in part.Nodes])


def coordinates(part):
    return np.array([(node.X, node.Y, node.Z) for node in part.Nodes])


class Scene:
    """A model part whose node ids are shuffled and have gaps. Arrays keep the order of `points`."""

    def __init__(self, points, elements=None, dim=3, variables=()):
        self.model, self.dim, self._last_id = KM.Model(), dim, 0
        self.root = self.model.CreateModelPart("root")
        self.root.ProcessInfo[KM.DOMAIN_SIZE] = dim
        for name in (*VARIABLES.split(), *variables):
            self.root.AddNodalSolutionStepVariable(KM.KratosGlobals.GetVariable(name))
        self._properties = self.root.CreateNewProperties(0)
        self.fill(points, elements or {})

    def fill(self, points, elements):
        self.ids = 3 + 11 * np.random.default_rng(1).permutation(len(points))
        self.nodes = [self.root.CreateNewNode(int(i), *point) for i, point in zip(self.ids, points, strict=True)]
        self.add(self.root, elements=elements)

    def add(self, part, elements=None, conditions=None):
        for create, noun, cells in (
            (part.CreateNewElement, "Element", elements),
            (part.CreateNewCondition, "Condition", conditions),
        ):
            for kind, rows in (cells or {}).items():
                dim = 0 if kind == "point" else ELEMENTS[kind].dim
                prefix = "" if dim == self.dim else ("Point", "Line", "Surface")[dim]
                for row in self.ids[rows].tolist():
                    self._last_id += 2
                    create(f"{prefix}{noun}{self.dim}D{len(row)}N", self._last_id, row, self._properties)

    def part(self, name, nodes=None, elements=None, conditions=None):
        part = (
            self.root.GetSubModelPart(name) if self.root.HasSubModelPart(name) else self.root.CreateSubModelPart(name)
        )
        for rows in (*(elements or {}).values(), *(conditions or {}).values()):
            part.AddNodes(self.ids[np.unique(rows)].tolist())
        if nodes is not None:
            part.AddNodes(self.ids[nodes].tolist())
        self.add(part, elements, conditions)
        return part

    def mapper(self, name, radius, **settings):
        design = self.root.GetSubModelPart("design")
        parameters = to_parameters({"filter_function_type": name, "filter_radius": radius, **settings})
        mapper = mapper_factory.CreateMapper(design, design, parameters)
        mapper.Initialize()
        return mapper

    def move(self, points):
        for node, point in zip(self.nodes, points, strict=True):
            node.X, node.Y, node.Z = node.X0, node.Y0, node.Z0 = point

    def set(self, variable, field):
        for node, value in zip(self.nodes, field.tolist(), strict=True):
            node.SetSolutionStepValue(variable, value if field.ndim == 1 else KM.Array3(value))

    def get(self, variable):
        return np.array([node.GetSolutionStepValue(variable) for node in self.nodes])

    def through(self, call, field):
        source, target = (KSO.ALPHA, KSO.ALPHA_MAPPED) if field.ndim == 1 else (KSO.DF1DX, KSO.SHAPE_UPDATE)
        self.set(source, field)
        call(source, target)
        return self.get(target)


def shell_scene(points, cells, kind="triangle3", **more):
    scene = Scene(points, **more)
    scene.part("design", conditions={kind: cells})
    return scene


def solid_scene(points, cells, design_nodes=None, **more):
    scene = Scene(points, cells, **more)
    scene.part("design", conditions=meshes.boundary(cells, design_nodes))
    return scene


def case_mesh(name, counts=None, scale=1.0):
    """A graded dome, or a graded block for the bulk mapper, with the parts "design_surface" and "edges"."""
    points, cells = meshes.grid("tetrahedron4", counts or 4) if name == BULK else meshes.dome(counts=counts or 8)
    faces = meshes.boundary({"tetrahedron4": cells})["triangle3"] if name == BULK else cells
    edges = points[:, 0] == 0
    points[:, 0] = np.expm1(2.3 * points[:, 0]) / np.expm1(2.3)
    mesh = CaseMesh(scale * points, "Element3D4N" if name == BULK else "SurfaceElement3D3N", cells)
    mesh.add_conditions("design_surface", "SurfaceCondition3D3N", faces[~edges[faces].all(axis=1)])
    mesh.add_nodes("edges", edges)
    return mesh


class Analyzer(AnalyzerBaseClass):
    """Responses are functions of the coordinates that return a value and a gradient."""

    def __init__(self, responses):
        self.responses, self.designs = responses, []

    def AnalyzeDesignAndReportToCommunicator(self, design, iteration, communicator):
        self.designs.append(coordinates(design))
        for name, response in self.responses.items():
            value, gradient = response(self.designs[-1])
            communicator.reportValue(name, float(value))
            communicator.reportGradient(
                name, dict(zip(design.Nodes.IdsList().tolist(), gradient.tolist(), strict=True))
            )


def linear(gradient):
    return lambda points: (np.sum(gradient * points), gradient)


def loads(mesh, seed):
    """A smooth field on the design surface, integrated to the nodes."""
    points, faces = mesh.points, mesh.rows_of("design_surface")
    areas = np.linalg.norm(np.cross(*(points[faces[:, i]] - points[faces[:, 0]] for i in (1, 2))), axis=1) / 2
    weights = np.bincount(faces.ravel(), np.repeat(areas / 3, 3), len(points))
    random = np.random.default_rng(seed)
    return weights[:, None] * (
        0.4 + np.sin(points / np.ptp(points) @ random.uniform(-5, 5, (3, 3)) + random.uniform(0, 6, 3))
    )


def problem(name, radius, method, constraints=(), **filter_settings):
    """Objective "f", and constraints such as ("c", "=") that refer to their initial values."""
    shape_filter = {"filter_function_type": name, "filter_radius": radius, **filter_settings}
    bounds = [{"identifier": identifier, "type": relation} for identifier, relation in constraints]
    settings = case_files.optimization({"identifier": "f"}, bounds, shape_filter, method)
    settings["output"] = {"design_output_mode": "none"}
    return settings


def method(name, iterations, step, line_search="manual_stepping", **more):
    if name == "trust_region":
        return {"name": name, "max_iterations": iterations, "max_step_length": step, **more}
    limits = (
        {"max_total_iterations": iterations}
        if name == "bead_optimization"
        else {"max_iterations": iterations, "relative_tolerance": 0.0}
    )
    return {"name": name, **limits, "line_search": {"line_search_type": line_search, "step_size": step}, **more}


def optimize(mesh, settings, responses):
    mesh.write(Path("mesh.mdpa"))
    model, analyzer = KM.Model(), Analyzer(responses)
    optimizer_factory.Create(model, to_parameters(settings), analyzer).Optimize()
    return SimpleNamespace(model=model, root=model["structure"], designs=analyzer.designs)


def logged(column, path="Optimization_Results/optimization_log.csv"):
    with open(path) as file:
        return np.array([float(row[column]) for row in csv.DictReader(file, skipinitialspace=True)])
