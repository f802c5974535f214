"""The NumPy API against closed forms and dense matrices.

Here and elsewhere, 1e-5 allows for the solvers, which stop at a relative residual of 1e-7.
"""

import dense
import meshes
import numpy as np
import pytest
from kratos_bsfilter.examples import perforated_plate
from meshes import relative_error
from scenes import BULK, EXPLICIT, GREEN, SURFACE

from kratos_bsfilter import FieldError, Filter, MeshError, SettingsError
from kratos_bsfilter.filters import explicit


def assert_matches(smoothing, operator, mass, shape, random):
    control, gradient = random.normal(size=(2, *shape))
    columns = (len(operator), -1)
    assert relative_error(smoothing.map(control).reshape(columns), operator @ control.reshape(columns)) < 1e-5
    free = operator.any(axis=0)
    expected = np.zeros_like(gradient).reshape(columns)
    expected[free] = np.linalg.solve(mass[np.ix_(free, free)], (operator.T @ gradient.reshape(columns))[free])
    assert relative_error(smoothing.inverse_map(gradient).reshape(columns), expected) < 1e-5


@pytest.mark.parametrize("name", [SURFACE, *EXPLICIT])
def test_constants_pass_and_only_helmholtz_is_consistent_at_edges(name):
    plate = perforated_plate.mesh(1.5)
    smoothing, ones = Filter(name, plate.points, plate.cells, 20.0), np.ones(len(plate.points))
    assert relative_error(smoothing.map(ones), ones) < 1e-5
    error = relative_error(smoothing.inverse_map(dense.triangle_matrices(plate.points, plate.cells)[0] @ ones), ones)
    if name == SURFACE:
        assert error < 1e-5
    else:
        mass = dense.triangle_matrices(plate.points, plate.cells)[0]
        expected = np.linalg.solve(mass, dense.explicit(name, plate.points, mass, 20.0).T @ mass @ ones)
        assert 0.05 < error == pytest.approx(relative_error(expected, ones), rel=1e-5)


@pytest.mark.parametrize("kind", ["triangle3", "quadrilateral4"])
def test_a_sphere_shrinks_by_the_closed_form(kind):
    points, cells = meshes.sphere(16, 3.0, kind)
    smoothing = Filter(SURFACE, points, cells, 1.5, radius_convention="helmholtz")
    # Flat faces miss the sphere by O(h²), which is 0.3% with these triangles.
    assert relative_error(smoothing.map(points), points / (1 + 2 * 1.5**2 / 3.0**2)) < 3e-3


@pytest.mark.parametrize("shape", [(), (3,)])
@pytest.mark.parametrize("holds", [False, True])
@pytest.mark.parametrize("kind", ["triangle3", "quadrilateral4"])
@pytest.mark.parametrize("name", [SURFACE, *EXPLICIT])
def test_surface_filters_match_their_dense_form(name, kind, holds, shape, random):
    flat, cells = meshes.grid(kind, 14)
    points = meshes.warped(flat) * (1, 1, kind == "triangle3")
    mass, stiffness = (dense.triangle_matrices if kind == "triangle3" else dense.planar_matrices)(points, cells)
    held = (flat[:, 0] == 0) & holds
    if name == SURFACE:
        operator = dense.implicit(0.3**2 / 12 * stiffness + mass, mass, held)
    else:
        operator = dense.explicit(name, points, mass, 0.3, held if holds else None)
    smoothing = Filter(name, flat, cells, 0.3, fixed=held)
    smoothing.map(flat)  # What it keeps from this mesh must not leak into the next.
    smoothing.update(points)
    assert_matches(smoothing, operator, mass, (len(points), *shape), random)


@pytest.mark.parametrize("length", [None, 1.0])
def test_green_takes_a_reference_length_and_a_radius_for_each_node(length, random):
    points, cells = meshes.dome(counts=40)
    radius, mass = 0.1 + 1.2 * points[:, 0] ** 2, dense.triangle_matrices(points, cells)[0]
    smoothing = Filter(GREEN, points, cells, radius * 1.0001, reference_length=length or "auto")
    assert_matches(
        smoothing, dense.explicit(GREEN, points, mass, radius * 1.0001, length=length), mass, points.shape, random
    )


@pytest.mark.parametrize("kind", ["tetrahedron4", "hexahedron8", "triangle3", "quadrilateral4"])
@pytest.mark.parametrize(
    "settings", [{}, {"beta": 0.25, "stiffening_exponent": 1.5, "poisson_ratio": 0.1, "reference_length": 2.0}]
)
def test_bulk_filter_matches_its_dense_form(kind, settings, random):
    flat, cells = meshes.grid(kind, 4)
    dim = 2 if kind[0] in "q" or kind == "triangle3" else 3
    points = meshes.warped(flat)[:, :dim]
    (skin,) = meshes.boundary({kind: cells}).values()
    floor, side = flat[:, 0] == 0, flat[:, 1] == 0
    design = skin[~floor[skin].all(axis=1) & ~side[skin].all(axis=1)]
    sliding = np.outer(side, np.eye(dim)[1]).astype(bool)
    system, mass, _ = dense.bulk(points, cells, design, 0.8, *settings.values())
    operator = dense.implicit(system, mass, (floor[:, None] | sliding).ravel())

    smoothing = Filter(BULK, points, cells, 0.8, design_faces=design, fixed=sliding, **settings)
    assert_matches(smoothing, operator, mass, points.shape, random)
    for result in (smoothing.map(points + 1), smoothing.inverse_map(points + 1)):
        assert not result[floor].any() and not result[side, 1].any()
        assert result[side & ~floor, 0].all()


def test_bulk_filter_keeps_its_first_reference_length(random):
    points, cells = meshes.grid("tetrahedron4", 3)
    smoothing, moved = Filter(BULK, points, cells, 0.8), meshes.warped(points) * (1, 1, 0.4)
    smoothing.update(moved)
    system, mass, _ = dense.bulk(moved, cells, meshes.boundary({"tetrahedron4": cells})["triangle3"], 0.8, length=1 / 6)
    assert_matches(smoothing, np.linalg.solve(system, mass), mass, points.shape, random)


def test_bulk_filter_smooths_scalars(random):
    points, cells = meshes.grid("hexahedron8", 9)
    smoothing, noise = Filter(BULK, points, cells, 1.5), random.normal(size=len(points))
    assert relative_error(smoothing.map(np.full(len(points), 2.0)), 2.0) < 1e-5
    assert smoothing.map(noise).std() < 0.12 * noise.std()  # The mean of 1000 values would keep 0.03.
    assert smoothing.inner(smoothing.inverse_map(noise), points[:, 0]) == pytest.approx(
        noise @ smoothing.map(points[:, 0]), rel=1e-5
    )


@pytest.mark.parametrize("name", [SURFACE, BULK, GREEN])
def test_without_mass_scaling_inverse_map_is_the_transpose(name, random):
    points, cells = meshes.grid("tetrahedron4", 4) if name == BULK else meshes.dome()
    smoothing = Filter(name, points, cells, 0.4, fixed=points[:, 0] == 0, mass_scaling=False)
    control, gradient = random.normal(size=(2, *points.shape))
    assert np.sum(smoothing.inverse_map(gradient) * control) == pytest.approx(
        np.sum(gradient * smoothing.map(control)), rel=1e-5
    )


@pytest.mark.parametrize("name", EXPLICIT)
def test_stored_weights_keep_to_their_budget_and_change_nothing(name, random, monkeypatch):
    points, cells = meshes.dome(counts=24)
    mass, sizes = dense.triangle_matrices(points, cells)[0], []
    for budget, matrix_free in ((10**9, False), (700_000, False), (10**9, True)):
        monkeypatch.setattr(explicit, "WEIGHT_BUDGET", budget)
        smoothing = Filter(name, 2 * points, cells, 0.71, matrix_free_filtering=matrix_free)
        smoothing.update(points)  # The store must grow.
        assert_matches(smoothing, dense.explicit(name, points, mass, 0.71), mass, points.shape, random)
        sizes.append(smoothing._core.operator.store.nbytes)
    assert sizes[0] > 700_000 >= sizes[1] > sizes[2] == 0


POINTS, CELLS = meshes.dome(counts=3)


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"filter_function_type": "helmholz_surface"}, SettingsError, 'mean "helmholtz_surface"'),
        ({"filter_function_type": BULK}, MeshError, 'use "helmholtz_surface"'),
        ({"filter_radius": -1}, SettingsError, "filter_radius.*above 0"),
        ({"filter_radius": [1, 2]}, SettingsError, "filter_radius"),
        ({"mas_scaling": True}, SettingsError, 'mean "mass_scaling"'),
        ({"beta": 0.5}, SettingsError, "beta.*no effect"),
        ({"cells": CELLS + 1}, MeshError, "start at 0"),
        ({"cells": CELLS * 1.0}, SettingsError, "integers"),
        ({"cells": {"triangle": CELLS}}, SettingsError, 'mean "triangle'),
        ({"cells": CELLS[2:, [0, 1, 2, 0, 1]]}, MeshError, "fits no element"),
        ({"cells": np.vstack([CELLS, [0, 1, 1]])}, MeshError, "degenerate triangle3: cell 18"),
        ({"cells": None}, MeshError, "regularized_green"),
        ({"points": POINTS * [1, 1, np.nan]}, MeshError, "NaN"),
        ({"points": POINTS[:, 0]}, MeshError, "shape"),
        ({"fixed": np.ones(16, bool)}, SettingsError, "All nodes are fixed"),
        ({"fixed": [0, 1]}, SettingsError, "booleans"),
    ],
)
def test_wrong_arguments_are_named(changes, error, words):
    arguments = {"filter_function_type": SURFACE, "points": POINTS, "cells": CELLS, "filter_radius": 0.5}
    with pytest.raises(error, match=words):
        Filter(**{**arguments, **changes})


def test_a_failed_call_leaves_the_filter_as_it_was():
    smoothing = Filter(SURFACE, POINTS, CELLS, 0.5)
    before = smoothing.map(POINTS)
    with pytest.raises(FieldError, match="infinite at node 5"):
        smoothing.inverse_map(np.where(np.arange(16) == 5, np.inf, 0.0))
    with pytest.raises(FieldError, match=r"shape \(3, 16\)"):
        smoothing.map(POINTS.T)
    with pytest.raises(MeshError, match="degenerate"):
        smoothing.update(POINTS * (1, 0, 0))
    assert np.array_equal(smoothing.map(POINTS), before)
