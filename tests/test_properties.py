"""Seeded random meshes: distorted, renumbered, rotated, rescaled and far from the origin."""

import meshes
import numpy as np
import pytest
from meshes import relative_error
from scenes import BULK, EXPLICIT, SURFACE
from scipy.spatial.transform import Rotation

from kratos_bsfilter import Filter, MeshError
from kratos_bsfilter.fem.elements import ELEMENTS
from kratos_bsfilter.fem.ordering import spatial_order


def random_case(seed, distortion):
    random = np.random.default_rng(seed)
    kind = list(ELEMENTS)[seed % len(ELEMENTS)]
    name = BULK if ELEMENTS[kind].dim == 3 else random.choice([SURFACE, *EXPLICIT])
    points, cells = meshes.grid(kind, 3 if name == BULK else 7)
    fixed = points[:, 0] < random.choice([-1, 0.01])
    points = meshes.warped(points) + distortion * random.uniform(-1, 1, points.shape) / len(points) ** (
        1 / ELEMENTS[kind].dim
    )
    return random, str(name), kind, points, cells, fixed


def assert_adjoint(smoothing, control, gradient):
    shape, mapped = smoothing.map(control), smoothing.inverse_map(gradient)
    assert np.isfinite(shape).all() and np.isfinite(mapped).all()
    tolerance = 1e-5 * np.linalg.norm(gradient) * np.linalg.norm(shape)
    assert smoothing.inner(mapped, control) == pytest.approx(np.sum(gradient * shape), abs=tolerance)


@pytest.mark.parametrize("seed", range(64))
def test_filters_are_equivariant_and_adjoint(seed):
    random, name, kind, points, cells, fixed = random_case(seed, 0.03)
    radius, scale = random.uniform(0.5, 1.2), 10.0 ** random.integers(-4, 5)
    rotation, order = Rotation.random(random_state=seed).as_matrix(), random.permutation(len(points))
    elsewhere = scale * (points[order] @ rotation + random.uniform(-1e5, 1e5, 3))
    renumbered = np.argsort(order)[cells][random.permutation(len(cells))]
    original = Filter(name, points, {kind: cells}, radius, fixed=fixed)
    image = Filter(name, elsewhere, {kind: renumbered}, scale * radius, fixed=fixed[order])

    control, gradient = random.normal(size=(2, *points.shape))
    assert relative_error(image.map(control[order] @ rotation), original.map(control)[order] @ rotation) < 1e-5
    mapped = image.inverse_map(gradient[order] @ rotation) * scale ** ELEMENTS[kind].dim
    assert relative_error(mapped, original.inverse_map(gradient)[order] @ rotation) < 1e-5
    assert_adjoint(image, control, gradient)


def test_badly_distorted_meshes_are_filtered_or_refused():
    refused = 0
    for seed in range(96):
        random, name, kind, points, cells, fixed = random_case(seed, 0.15 * (1 + seed // 16))
        try:
            smoothing = Filter(name, points, {kind: cells}, 10 ** random.uniform(-3, 2), fixed=fixed)
        except MeshError as error:
            assert "cell" in str(error) or "node" in str(error)
            refused += 1
        else:
            assert_adjoint(smoothing, *random.normal(size=(2, *points.shape)))
    assert 10 < refused < 86  # only that both ways were taken


@pytest.mark.parametrize("count", [0, 1, 9, 1000])
@pytest.mark.parametrize("has_ties", [False, True])
def test_each_half_of_a_spatial_order_lies_to_one_side_of_the_other(count, has_ties, random):
    points = random.integers(0, 4, (count, 3)) * (1.0, 2.0, 0.0) if has_ties else random.normal(size=(count, 3))
    order = spatial_order(points, 4)
    assert sorted(order) == list(range(count))
    for parts in (2**level for level in range(10) if count > 4 * 2**level):
        halves = np.split(points[order], np.arange(1, 2 * parts) * count // (2 * parts))
        for low, high in zip(halves[::2], halves[1::2], strict=True):
            axis = np.ptp(np.vstack([low, high]), axis=0).argmax()
            assert low[:, axis].max() <= high[:, axis].min()
