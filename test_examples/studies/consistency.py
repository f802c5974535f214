"""Study a: does a uniform gradient stay uniform on a graded mesh?"""

import numpy as np
from kratos_bsfilter.examples import perforated_plate
from kratos_bsfilter.examples.studies.command import Result, main
from matplotlib.figure import Figure

from kratos_bsfilter import Filter

RADIUS = 10.0


def study(quick: bool) -> Result:
    """Filters the nodal gradient of a uniform field on the perforated plate, raw and mass-scaled."""
    plate = perforated_plate.mesh(1.0 if quick else 0.4)
    points, triangles = plate.points, plate.cells
    areas = np.linalg.det(points[triangles[:, 1:], :2] - points[triangles[:, :1], :2]) / 2
    gradient = np.bincount(triangles.ravel(), np.repeat(areas / 3, 3))
    figure, rows = Figure(figsize=(9, 7.4), layout="constrained"), []
    for row, name in zip(figure.subplots(2, 2), ("explicit_linear", "helmholtz_surface"), strict=True):
        for axes, label in zip(row, ("raw", "mass-scaled"), strict=True):
            mapped = Filter(name, points, triangles, RADIUS, mass_scaling=label != "raw").inverse_map(gradient)
            limits = {} if label == "raw" else {"vmin": 0.7, "vmax": 1.3, "cmap": "RdBu_r"}
            figure.colorbar(axes.tripcolor(*points.T[:2], triangles, mapped, shading="gouraud", **limits))
            axes.triplot(*points.T[:2], triangles, color="black", linewidth=0.1)
            axes.set(title=f"{name}, {label}", aspect=1, xticks=[], yticks=[])
            spread = float(np.ptp(mapped) / mapped.mean())
            rows.append(
                {"filter": name, "gradient": label, "least": mapped.min(), "most": mapped.max(), "spread": spread}
            )
    return Result(figure, rows)


if __name__ == "__main__":
    main("consistency", study)
