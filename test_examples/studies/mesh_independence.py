"""Beyond the paper: does the optimum depend on the mesh?"""

import numpy as np
from kratos_bsfilter.examples import case_files, half_cylinder
from kratos_bsfilter.examples.mdpa import CaseMesh
from kratos_bsfilter.examples.meshing import delaunay, staggered_rectangle
from kratos_bsfilter.examples.studies.command import Result, main
from kratos_bsfilter.examples.studies.traces import trace, with_vertex_morphing
from matplotlib.figure import Figure

_HALF_SIDES = np.array([half_cylinder.LENGTH, np.pi * half_cylinder.RADIUS]) / 2


def three_meshes(size: float) -> dict[str, CaseMesh]:
    regular, finer = (staggered_rectangle(*2 * _HALF_SIDES, each) for each in (size, 0.75 * size))
    inside = (np.abs(finer) < 0.999 * _HALF_SIDES).all(axis=1, keepdims=True)
    jittered = finer + inside * np.random.default_rng(0).uniform(-0.15 * size, 0.15 * size, finer.shape)
    # The spacing along the axis varies 10:1, twice over the length.
    phase = 2 * np.pi * finer[:, 0] / _HALF_SIDES[0]
    graded = np.column_stack([finer[:, 0] + 9 / 11 * np.sin(phase) * _HALF_SIDES[0] / (2 * np.pi), finer[:, 1]])
    flats = {"regular": regular, "finer, irregular": jittered, "graded 10:1": graded}
    shells = {name: half_cylinder.rolled(flat, delaunay(flat)) for name, flat in flats.items()}
    for shell in shells.values():
        shell.add_conditions("roof", "SurfaceLoadCondition3D3N", shell.cells)
    return shells


def energies(shell: CaseMesh, iterations: int, stock: bool = False) -> list[float]:
    primal = half_cylinder.primal()
    primal["processes"]["loads_process_list"] = [case_files.load("roof", "SURFACE_LOAD", 1e4, [0.0, 0.0, -1.0])]
    shape_filter = {
        "filter_function_type": "helmholtz_surface",
        "filter_radius": 4.0,
        "fixed_regions": [{"sub_model_part_name": "edges"}],
    }
    descent = case_files.algorithm("steepest_descent", iterations, 0.05)
    settings = case_files.optimization(case_files.strain_energy(), [], shape_filter, descent)
    settings = with_vertex_morphing(settings, "edges", mesh_solver=False) if stock else settings
    return trace(shell, settings, primal, half_cylinder.materials()).values["strain_energy"]


def study(quick: bool) -> Result:
    """Minimizes the half cylinder's strain energy under a distributed load, on three meshes."""
    size, iterations = (1.6, 3) if quick else (0.35, 20)
    figure, rows = Figure(figsize=(10, 3.8), layout="constrained"), []
    for axes, label in zip(figure.subplots(1, 2, sharey=True), ("helmholtz_surface", "Vertex Morphing"), strict=True):
        first, last = {}, {}
        for name, shell in three_meshes(size).items():
            energy = energies(shell, iterations, stock=label == "Vertex Morphing")
            axes.plot(1 + np.arange(len(energy)), energy, label=f"{name}, {len(shell.cells):,} triangles")
            first[name], last[name] = energy[0], energy[-1]
        initial, final = (100 * (max(each.values()) / min(each.values()) - 1) for each in (first, last))
        rows.append({"filter": label, **last, "initial spread [%]": initial, "final spread [%]": final})
        axes.set(title=label, xlabel="iteration", ylabel="strain energy", xticks=range(0, iterations + 1, 5))
        axes.legend(fontsize=8)
    return Result(figure, rows)


if __name__ == "__main__":
    main("mesh_independence", study)
