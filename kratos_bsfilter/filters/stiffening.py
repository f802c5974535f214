"""Jacobian stiffening and β-scaling, for the bulk filter and for the processes."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from ..fem.assembly import lame_constants
from ..fem.geometry import measures
from ..fem.mesh import Cells, Mesh
from ..settings import SUPPORT_PER_HELMHOLTZ, FilterSettings


def jacobian_stiffening(volumes: Floats, exponent: float) -> Floats:
    """V^(−χ): small elements are stiff, so that the large ones take the distortion."""
    return volumes**-exponent


def mean_thickness(mesh: Mesh) -> float:
    """The automatic reference length ℓ: volume over design-surface area."""
    return float(measures(mesh.points, mesh.volume).sum() / measures(mesh.points, mesh.faces).sum())


def squared_face_radii(faces: Cells, support: Floats | float) -> Floats | float:
    """r² from the support radius R, for each face where R varies."""
    squared = (support / SUPPORT_PER_HELMHOLTZ) ** 2
    return faces.mean_of(squared) if isinstance(squared, np.ndarray) else squared


@dataclass(frozen=True)
class BetaScaling:
    j0: float
    surface_energy: float  # ℓ r² xᵀ K_Γ x
    bulk_energy: float  # xᵀ K̃ x, before J₀ scales it
    squared_element_radii: Floats


def beta_scaling(
    areas: Floats, volumes: Floats, dim: int, r2: Floats | float, length: float, settings: FilterSettings
) -> BetaScaling:
    """J₀ = β ℓ r² (xᵀ K_Γ x) / (xᵀ K̃ x). Both forms are closed, as the strain of x itself is the identity."""
    lame, shear = lame_constants(settings.poisson_ratio)
    stiffening = jacobian_stiffening(volumes, settings.stiffening_exponent)
    surface_energy = length * (dim - 1) * float(np.sum(r2 * areas))
    bulk_energy = (dim**2 * lame + 2 * dim * shear) * float(np.sum(stiffening * volumes))
    j0 = settings.beta * surface_energy / bulk_energy
    return BetaScaling(j0, surface_energy, bulk_energy, j0 * stiffening)
