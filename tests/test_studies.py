"""The quick studies, on coarse meshes. Where no closed form exists, a bound says what the manual claims."""

import csv
from importlib import import_module
from pathlib import Path

import dense
import numpy as np
import pytest
from kratos_bsfilter.examples import connector
from kratos_bsfilter.examples.studies import command
from scipy.linalg import cho_factor, cho_solve


def table_of(name):
    command.main(name, import_module(f"kratos_bsfilter.examples.studies.{name}").study, ["--quick", "--output", "out"])
    assert Path("out", f"{name}.png").read_bytes().startswith(b"\x89PNG")
    with Path("out", f"{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def column(rows, key):
    return [float(row[key]) for row in rows if row[key]]


def test_only_the_mass_scaled_implicit_gradient_is_uniform():
    raw_explicit, scaled_explicit, raw_implicit, scaled_implicit = column(table_of("consistency"), "spread")
    assert scaled_implicit < 1e-5 < 0.1 < scaled_explicit < 1 < min(raw_explicit, raw_implicit)


def test_green_is_the_kernel_nearest_to_helmholtz():
    _, green, *others = column(table_of("kernel_profiles")[4:], "largest difference from Helmholtz")
    assert green < 0.15 * min(others)


@pytest.mark.slow
def test_all_kernels_stiffen_the_shell_at_constant_mass():
    rows = table_of("shell_kernels")
    assert max(column(rows, "energy at the end [%]")) < 96  # after only a few steps
    assert max(map(abs, column(rows, "mass change [%]"))) < 0.001


def test_helmholtz_and_green_are_the_well_conditioned_kernels():
    helmholtz, green, *others = column(table_of("cost_and_conditioning")[6:], "condition number")
    assert 50 * max(helmholtz, green) < min(others)


def test_the_bulk_mapper_removes_more_mass_than_stock_kratos():
    removed = column(table_of("mass_removal"), "mass removed [%]")
    assert all(100 - ours < (100 - stock) / 2 for stock, ours in zip(removed[::3], removed[2::3], strict=True))


def mass_removed_by_dense_steps(solid, beta, steps, step):
    """Steepest descent on the volume, in percent, with the dense form of the bulk filter."""
    points, faces, volumes, length = solid.points, solid.rows_of("design_surface"), [], None
    free = np.repeat(~np.isin(np.arange(len(points)), solid.parts["bores"].nodes), 3)
    for index in range(steps + 1):
        volumes.append(np.linalg.det(points[solid.cells[:, 1:]] - points[solid.cells[:, :1]]).sum() / 6)
        if index == steps:
            return 100 * (1 - volumes[-1] / volumes[0])
        normals = np.cross(*(points[faces[:, i]] - points[faces[:, 0]] for i in (1, 2))) / 2
        gradient = np.zeros_like(points)
        np.add.at(gradient, faces, normals[:, None] / 3)
        length = length or volumes[0] / np.linalg.norm(normals, axis=1).sum()
        system, mass, _ = dense.bulk(points, solid.cells, faces, 20.0, beta, length=length)
        factors, motion = cho_factor(system[np.ix_(free, free)]), np.zeros(points.size)
        control = cho_solve(factors, -gradient.ravel()[free])
        control *= step / np.abs(control).max()  # Gradient projection bounds the largest component.
        motion[free] = cho_solve(factors, mass[np.ix_(free, free)] @ control)
        points = points + motion.reshape(-1, 3)


@pytest.mark.slow
def test_each_beta_takes_effect_and_removes_mass():
    """A softer interior holds the surface back less, and distorts more. That holds until the bound is reached."""
    rows = table_of("beta_sweep")[:4]
    removed = column(rows, "mass removed [%]")
    assert max(column(rows, "strain energy / bound")) < 1
    assert (np.diff(removed) > 0).all() and (np.diff(column(rows, "worst quality")) < 0).all()
    expected = mass_removed_by_dense_steps(connector.mesh(12.0), 0.125, 2, 4.0)
    assert removed[-1] == pytest.approx(expected, abs=0.006)  # The table has four digits.


@pytest.mark.slow
def test_the_mesh_study_starts_both_filters_from_the_same_meshes():
    """These meshes are too coarse for the ends to agree; benchmarks/optimizations sees to that."""
    ours, stock = column(table_of("mesh_independence"), "initial spread [%]")
    assert ours == stock > 0


@pytest.mark.slow
def test_the_fresh_mesh_study_finds_hardly_moved_meshes_undistorted():
    rows = table_of("fresh_mesh")
    assert len(column(rows, "strain energy off by [%]")) == 4 and min(column(rows, "quality kept")) > 0.75
