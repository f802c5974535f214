"""Study c: the half cylinder with the four kernels at equal support."""

import numpy as np
from kratos_bsfilter.examples import half_cylinder
from kratos_bsfilter.examples.studies.command import KERNELS, Result, main
from kratos_bsfilter.examples.studies.drawing import draw_shape
from kratos_bsfilter.examples.studies.traces import trace
from matplotlib.figure import Figure


def study(quick: bool) -> Result:
    """Minimizes the strain energy at constant mass, with a support span of 2."""
    size, iterations = (1.25, 3) if quick else (0.2, 40)
    shell = half_cylinder.mesh(size)
    section = np.flatnonzero(np.abs(shell.points[:, 0]) < 1e-9)
    section = section[np.argsort(shell.points[section, 1])]
    figure, rows = Figure(figsize=(12, 6.6), layout="constrained"), []
    grid = figure.add_gridspec(2, 4)
    cuts, convergence = figure.add_subplot(grid[1, :2]), figure.add_subplot(grid[1, 2:])
    cuts.plot(*shell.points[section, 1:].T, "k:", label="initial")
    for column, (name, label) in enumerate(KERNELS.items()):
        settings = half_cylinder.settings(size)
        settings["design_variables"]["filter"]["filter_function_type"] = name
        settings["optimization_algorithm"]["max_iterations"] = iterations
        run = trace(shell, settings, half_cylinder.primal(), half_cylinder.materials())
        energy, mass = (np.array(run.values[key]) / run.values[key][0] for key in ("strain_energy", "mass"))
        draw_shape(
            figure.add_subplot(grid[0, column], projection="3d"), shell.points, run.points, shell.cells, label, 1.0
        )
        cuts.plot(*run.points[section, 1:].T, label=label)
        convergence.semilogy(1 + np.arange(len(energy)), energy, label=label)
        rows.append(
            {
                "kernel": label,
                "triangles": len(shell.cells),
                "iterations": len(energy),
                "energy at a quarter [%]": 100 * energy[len(energy) // 4],
                "energy at the end [%]": 100 * energy[-1],
                "mass change [%]": 100 * (mass[-1] - 1),
                "worst quality": run.qualities[-1],
            }
        )
    cuts.set(title="cross section through the load", aspect=1)
    convergence.set(title="strain energy / initial", xlabel="iteration")
    cuts.legend(fontsize=8, loc="lower center")
    return Result(figure, rows)


if __name__ == "__main__":
    main("shell_kernels", study)
