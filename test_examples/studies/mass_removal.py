"""Study e: how much mass can go before an element inverts?"""

import numpy as np
from kratos_bsfilter.examples import bracket, case_files, connector
from kratos_bsfilter.examples.mdpa import CaseMesh
from kratos_bsfilter.examples.meshing import skin_faces
from kratos_bsfilter.examples.studies.command import Result, main
from kratos_bsfilter.examples.studies.drawing import draw_shape
from kratos_bsfilter.examples.studies.traces import Trace, trace, with_vertex_morphing
from matplotlib.figure import Figure

STOCK, UNGUARDED, DEFAULT = "Vertex Morphing", "bulk-surface, guard off", "bulk-surface"


def remove_mass(solid: CaseMesh, method: str, iterations: int, step: float) -> Trace:
    shape_filter = {
        "filter_function_type": "helmholtz_bulk_surface",
        "filter_radius": 20.0,
        "mesh_guard": method == DEFAULT,
    }
    descent = case_files.algorithm("steepest_descent", iterations, step)
    settings = case_files.optimization(case_files.mass(), [], shape_filter, descent)
    settings = with_vertex_morphing(settings, "bores", mesh_solver=True) if method == STOCK else settings
    return trace(solid, settings, {}, connector.materials())


def study(quick: bool) -> Result:
    """Minimizes the mass of three parts without constraint, until an element inverts."""
    iterations, step = (25, 4.0) if quick else (400, 1.0)
    parts = {
        "connector": connector.mesh(12.0 if quick else 4.7),
        "bracket, tetrahedra": bracket.mesh(20.0 if quick else 4.0, hexahedral=False),
        "bracket, hexahedra": bracket.mesh(10.0 if quick else 4.0, hexahedral=True),
    }
    figure, rows = Figure(figsize=(12, 8.4), layout="constrained"), []
    grid = figure.add_gridspec(len(parts), 4)
    for row, (name, solid) in enumerate(parts.items()):
        faces, history = skin_faces(solid.cells), figure.add_subplot(grid[row, 3])
        shapes = {name: solid.points}
        for method in (STOCK, UNGUARDED, DEFAULT):
            run = remove_mass(solid, method, iterations, step)
            left = 100 * np.array(run.values["mass"]) / run.values["mass"][0]
            if method != UNGUARDED:
                shapes[f"{method}: {100 - left[-1]:.1f}% removed"] = run.points
            history.semilogy(
                1 + np.arange(len(left)),
                left,
                "--" if method == DEFAULT else "-",
                label=method,
                marker="x",
                markevery=[-1] * run.inverted,
            )
            rows.append(
                {
                    "part": name,
                    "elements": len(solid.cells),
                    "filter": method,
                    "valid designs": len(left),
                    "ended by": run.ended_by(iterations),
                    "mass removed [%]": 100 - left[-1],
                    "worst quality": run.qualities[-1],
                }
            )
        for column, (title, points) in enumerate(shapes.items()):
            draw_shape(figure.add_subplot(grid[row, column], projection="3d"), solid.points, points, faces, title, 40.0)
        history.set(xlabel="iteration (x: the last valid design)", ylabel="mass left [%]")
        history.set_yticks([3, 10, 30, 100], ["3", "10", "30", "100"])
        history.legend(fontsize=8)
    return Result(figure, rows)


if __name__ == "__main__":
    main("mass_removal", study)
