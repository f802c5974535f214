"""Jacobian stiffening and β-scaling, for the bulk filter and for the processes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from ..fem.assembly import lame_constants
from ..fem.geometry import measures
from ..fem.mesh import Cells, Mesh
from ..fem.quality import quality_and_jacobian, up_directions
from ..settings import SUPPORT_PER_HELMHOLTZ, FilterSettings


def jacobian_stiffening(volumes: Floats, exponent: float) -> Floats:
    """V^(−χ): small elements are stiff, so that the large ones take the distortion."""
    return volumes**-exponent


class CornerStiffening:
    """The mesh guard's addition for cells whose Jacobian varies, such as hexahedra.

    One corner of such a cell can collapse while its volume, and so its stiffening, hardly changes.
    The factor is 1 until the least Jacobian per volume has halved, and then grows with the inverse cube;
    on the hexahedral bracket, lower powers still let the corners at the holes collapse.
    """

    def __init__(self, points: Floats, volume: Cells) -> None:
        self._volume = volume
        self._initial = self._evenness(points)

    def _evenness(self, points: Floats) -> Floats:
        up = up_directions(points, self._volume, planar=self._volume.dim == 2)
        return quality_and_jacobian(points, self._volume, up)[1] / measures(points, self._volume)

    def __call__(self, points: Floats) -> Floats:
        is_regular = self._initial > 1e-9
        kept = np.divide(self._evenness(points), self._initial, out=np.ones(len(is_regular)), where=is_regular)
        return np.clip(2 * kept, 1e-2, 1) ** -3


def automatic_length(mesh: Mesh, support: Floats | float, total: Callable[[float], float] = float) -> float:
    """ℓ: the volume over the design area, but at most the support radius R, or its mean over that area.

    Under a small design surface that quotient is no thickness, and would make the surface so stiff that the
    interior moves instead. `total` adds up over the pieces of a partitioned mesh, so each must call it equally often.
    """
    areas, volumes = measures(mesh.points, mesh.faces), measures(mesh.points, mesh.volume)
    radii = mesh.faces.mean_of(np.broadcast_to(support, len(mesh.points)))
    area, volume, weighted = (total(each.sum()) for each in (areas, volumes, radii * areas))
    return min(volume / area, weighted / area if isinstance(support, np.ndarray) else support)


def squared_radii(cells: Cells, support: Floats | float) -> Floats | float:
    """r² from the support radius R, for each cell where R varies."""
    squared = (support / SUPPORT_PER_HELMHOLTZ) ** 2
    return cells.mean_of(squared) if isinstance(squared, np.ndarray) else squared


@dataclass(frozen=True)
class BetaScaling:
    beta: float
    surface_energy: float  # ℓ r² xᵀ K_Γ x
    bulk_energy: float  # xᵀ K̃ x, before J₀ scales it
    stiffening: Floats  # of each cell

    @property
    def j0(self) -> float:
        return self.beta * self.surface_energy / self.bulk_energy

    @property
    def squared_element_radii(self) -> Floats:
        return self.j0 * self.stiffening


def beta_scaling(
    mesh: Mesh,
    points: Floats,
    support: Floats | float,
    length: float,
    settings: FilterSettings,
    mean_r2: float | None = None,
) -> BetaScaling:
    """J₀ = β ℓ r² (xᵀ K_Γ x) / (xᵀ K̃ x). Both forms are closed, as the strain of x itself is the identity.

    `mean_r2` only scales J₀ against the stiffening. The pieces of a partitioned mesh must agree on it.
    """
    lame, shear = lame_constants(settings.poisson_ratio)
    areas, volumes, dim = measures(points, mesh.faces), measures(points, mesh.volume), mesh.volume.dim
    r2 = squared_radii(mesh.faces, support)
    stiffening = jacobian_stiffening(volumes, settings.stiffening_exponent)
    if isinstance(support, np.ndarray):  # The volume follows the local radius, as the surface does.
        stiffening = stiffening * squared_radii(mesh.volume, support) / (mean_r2 or np.mean(r2))
    surface_energy = length * mesh.faces.dim * float(np.sum(r2 * areas))
    bulk_energy = (dim**2 * lame + 2 * dim * shear) * float(np.sum(stiffening * volumes))
    return BetaScaling(settings.beta, surface_energy, bulk_energy, stiffening)
