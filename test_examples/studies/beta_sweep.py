"""Study f: the connector under a strain-energy bound, for four values of β and for Vertex Morphing."""

import numpy as np
from kratos_bsfilter.examples import case_files, connector
from kratos_bsfilter.examples.meshing import skin_faces
from kratos_bsfilter.examples.studies.command import Result, main
from kratos_bsfilter.examples.studies.drawing import draw_shape
from kratos_bsfilter.examples.studies.traces import trace, with_vertex_morphing
from matplotlib.figure import Figure


def study(quick: bool) -> Result:
    """Minimizes the mass under the bound, with the mesh guard off."""
    size, iterations, step = (12.0, 3, 4.0) if quick else (4.7, 120, 1.0)
    solid, cases = connector.mesh(size), {}
    for beta in (1.0, 0.5, 0.25, 0.125):
        settings = cases[f"β = {beta:g}"] = connector.settings(size)
        settings["design_variables"]["filter"].update(beta=beta, mesh_guard=False)
        settings["optimization_algorithm"] = case_files.algorithm("gradient_projection", iterations, step)
    cases["Vertex Morphing"] = with_vertex_morphing(settings, "bores", mesh_solver=True)

    figure, rows = Figure(figsize=(12, 6), layout="constrained"), []
    grid = figure.add_gridspec(2, 1)
    top, bottom = map(figure.add_subfigure, (grid[0], grid[1]))
    panels = dict(zip(("mass left [%]", "strain energy / bound", "worst quality"), bottom.subplots(1, 3), strict=True))
    for column, (label, settings) in enumerate(cases.items(), 1):
        run = trace(solid, settings, connector.primal(), connector.materials())
        left = 100 * np.array(run.values["mass"]) / run.values["mass"][0]
        energy = np.array(run.values["strain_energy"]) / connector.STRAIN_ENERGY_BOUND
        for axes, values in zip(panels.values(), (left, energy, run.qualities), strict=True):
            axes.plot(1 + np.arange(len(left)), values, label=label, marker="x", markevery=[-1] * run.inverted)
        axes = top.add_subplot(1, len(cases), column, projection="3d")
        draw_shape(
            axes, solid.points, run.points, skin_faces(solid.cells), f"{label}: {100 - left[-1]:.1f}% removed", 40.0
        )
        rows.append(
            {
                "filter": label,
                "valid designs": len(left),
                "ended by": run.ended_by(iterations),
                "mass removed [%]": 100 - left[-1],
                "strain energy / bound": energy[-1],
                "worst quality": run.qualities[-1],
            }
        )
    for title, axes in panels.items():
        axes.set(title=title, xlabel="iteration (x: the last valid design)")
    panels["worst quality"].set_yscale("log")
    panels["mass left [%]"].legend(fontsize=8)
    return Result(figure, rows)


if __name__ == "__main__":
    main("beta_sweep", study)
