"""Study b: the four kernels side by side."""

import numpy as np
from kratos_bsfilter.examples.meshing import delaunay, staggered_rectangle
from kratos_bsfilter.examples.studies.command import KERNELS, Result, main
from matplotlib.figure import Figure

from kratos_bsfilter import Filter
from kratos_bsfilter.settings import SUPPORT_PER_HELMHOLTZ

RADIUS = 5.0
# The paper gives each kernel the radius 5 in its own formula: r, σ, or the hat's support.
_SUPPORT_PER_OWN_RADIUS = dict(zip(KERNELS, (SUPPORT_PER_HELMHOLTZ, SUPPORT_PER_HELMHOLTZ, 3, 1), strict=True))


def study(quick: bool) -> Result:
    """Filters a unit gradient at the centre of the 100 x 100 plate."""
    points = staggered_rectangle(100, 100, 2.0 if quick else 1.0)
    triangles, distance = delaunay(points), np.hypot(*points.T)
    impulse, line = (distance == 0).astype(float), np.flatnonzero((points[:, 1] == 0) & (distance <= 20))
    figure, rows = Figure(figsize=(10, 3.8), layout="constrained"), []
    for axes, title in zip(figure.subplots(1, 2), ("radius 5 in each formula", "equal support"), strict=True):
        profiles = {}
        for name, label in KERNELS.items():
            support = RADIUS * (SUPPORT_PER_HELMHOLTZ if title == "equal support" else _SUPPORT_PER_OWN_RADIUS[name])
            kernel = Filter(name, points, triangles, support).inverse_map(impulse)
            profiles[name] = kernel[line] / kernel.max()
            axes.plot(points[line, 0], profiles[name], marker=".", label=label)
            rows.append(
                {
                    "comparison": title,
                    "kernel": label,
                    "support radius": float(support),
                    "rms radius": float(np.sqrt(np.average(distance**2, weights=kernel))),
                    "largest difference from Helmholtz": float(
                        np.abs(profiles[name] - profiles["helmholtz_surface"]).max()
                    ),
                }
            )
        axes.set(title=title, xlabel="distance", ylabel="kernel / its peak")
    axes.legend(fontsize=8)
    return Result(figure, rows)


if __name__ == "__main__":
    main("kernel_profiles", study)
