"""Study d: time and condition number against p/a."""

import numpy as np
from kratos_bsfilter.examples import half_cylinder
from kratos_bsfilter.examples.studies.command import KERNELS, Result, main
from kratos_bsfilter.examples.timing import Contender, MeshFile, vertex_morphing
from matplotlib.figure import Figure

from kratos_bsfilter import Filter


def _condition_number(name: str, size: float, ratio: float) -> float:
    """Of the dense operator A, so on a coarse mesh."""
    shell = half_cylinder.mesh(size)
    shape_filter, identity = Filter(name, shell.points, shell.cells, ratio * size / 2), np.eye(len(shell.points))
    columns = [shape_filter.map(identity[:, start : start + 3]) for start in range(0, len(identity), 3)]
    return float(np.linalg.cond(np.hstack(columns)))


def study(quick: bool) -> Result:
    """Times one design iteration on the half cylinder, and finds the operator's condition number."""
    size, coarse_size, ratios = (0.8, 1.6, (4, 8)) if quick else (half_cylinder.PAPER_SIZE, 0.5, (5, 10, 20, 40))
    shell, rows = half_cylinder.mesh(size), []
    with MeshFile(shell) as path:
        for ratio in ratios:
            radius = ratio * size / 2
            filters = {
                label: {"filter_function_type": name, "filter_radius": radius} for name, label in KERNELS.items()
            }
            for label, matrix_free in (("Vertex Morphing, stored", False), ("Vertex Morphing, matrix-free", True)):
                filters[label] = vertex_morphing(radius, matrix_free, shell, size)
            for label, settings in filters.items():
                name = str(settings["filter_function_type"])
                seconds = Contender(path, settings).measure(6 if name in KERNELS else 2, size).median
                condition = _condition_number(name, coarse_size, ratio) if name in KERNELS else ""
                rows.append({"filter": label, "p/a": ratio, "seconds": seconds, "condition number": condition})
    figure = Figure(figsize=(10, 4), layout="constrained")
    for axes, key in zip(figure.subplots(1, 2), ("seconds", "condition number"), strict=True):
        for label in filters:
            values = [row[key] for row in rows if row["filter"] == label and row[key] != ""]
            if values:
                axes.loglog(ratios, values, marker="o", label=label)
        axes.set(xlabel="p/a", title="seconds per design iteration" if key == "seconds" else key)
        axes.set_xticks(ratios, map(str, ratios))
        axes.set_xticks([], minor=True)
        axes.legend(fontsize=8)
    return Result(figure, rows)


if __name__ == "__main__":
    main("cost_and_conditioning", study)
