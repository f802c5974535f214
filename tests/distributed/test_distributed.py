"""Every rank runs these tests, under mpirun: scripts/distributed.sh test."""

import sys

import meshes
import numpy as np
import pytest
from kratos_bsfilter.examples import partitioned
from meshes import relative_error
from mpi4py import MPI

import kratos_bsfilter
from kratos_bsfilter import BSFilterError, FieldError, MeshError, SettingsError, SolverError
from kratos_bsfilter.distributed import Filter

COMM = MPI.COMM_WORLD
SURFACE, BULK = "helmholtz_surface", "helmholtz_bulk_surface"
IS_LAST = COMM.rank == COMM.size - 1


class Split:
    """A whole mesh's filter, and this rank's share of it. `how` is "good", "scrambled" or "idle"."""

    def __init__(self, name, points, cells, radius, how="good", design=None, fixed=None, **settings):
        self.random, self.points = np.random.default_rng(3), points
        own = [{kind: self._own(rows, how) for kind, rows in each.items()} for each in (cells, design or {})]
        used = np.unique(np.concatenate([rows.ravel() for each in own for rows in each.values()]))
        self.nodes = np.random.default_rng(COMM.rank).permutation(used)
        local = np.zeros(len(points), int)
        local[self.nodes] = np.arange(len(used))
        own_cells, own_design = ({kind: local[rows] for kind, rows in each.items()} for each in own)
        more = {"design_faces": design, "fixed": fixed} if name == BULK else {"fixed": fixed}
        self.whole = kratos_bsfilter.Filter(name, points, cells, radius, **more, **settings)
        more = {"design_faces": own_design if design else None, "fixed": None if fixed is None else fixed[self.nodes]}
        self.arguments = (name, points[self.nodes], own_cells, radius[self.nodes] if np.ndim(radius) else radius)
        self.keywords = {"global_ids": 2**40 - 7 * self.nodes, **more, **settings}
        self.holders = COMM.allreduce(np.bincount(self.nodes, minlength=len(points)))

    def _own(self, rows, how):
        if how == "scrambled":
            return rows[self.random.integers(COMM.size, size=len(rows)) == COMM.rank]
        busy = max(COMM.size - (how == "idle"), 1)
        parts = np.array_split(rows[np.argsort(self.points[rows, 0].mean(axis=1), kind="stable")], busy)
        return [rows[:0], *parts][COMM.rank + 1 - (busy < COMM.size)]

    def filter(self, **changes):
        return Filter(*self.arguments, **self.keywords | changes)

    def gathered(self, field):
        """Also checks that all ranks have the very same values at common nodes."""
        whole = np.zeros((len(self.points), *field.shape[1:]))
        pieces = COMM.allgather((self.nodes, field))
        for nodes, values in pieces:
            whole[nodes] = values
        assert all(np.array_equal(whole[nodes], values) for nodes, values in pieces)
        return whole

    def assert_matches(self, piece, shape):
        gradient, control = self.random.normal(size=(2, len(self.points), *shape))
        shares = (gradient.T / self.holders).T[self.nodes]
        assert relative_error(self.gathered(piece.inverse_map(shares)), self.whole.inverse_map(gradient)) < 1e-5
        assert relative_error(self.gathered(piece.map(control[self.nodes])), self.whole.map(control)) < 1e-5
        assert piece.inner(gradient[self.nodes], control[self.nodes]) == pytest.approx(
            self.whole.inner(gradient, control)
        )


def solid(how="good", kinds=("tetrahedron4",), count=6, **more):
    points, cells = meshes.mixed_grid(kinds, count)
    design = meshes.boundary(cells, points[:, 2] > 0.3)
    return Split(BULK, meshes.warped(points), cells, 0.5, how, design, **more)


def shell(how="good", **more):
    points, cells = meshes.dome(counts=14)
    return Split(SURFACE, points, {"triangle3": cells}, 0.3, how, fixed=points[:, 0] == 0, **more)


def layers(how, kind):
    points, cells, _ = meshes.layered(kind, 1e4, 4)
    return Split(
        BULK, points, {kind: cells}, 0.5, how, meshes.boundary({kind: cells}, points[:, 2] == points[:, 2].max())
    )


def whole_skin(how):
    points, cells = meshes.grid("tetrahedron10", 3)
    fixed = np.column_stack([points[:, 0] == 0, points[:, 1] == 0, points[:, 0] == 0])
    return Split(BULK, points, {"tetrahedron10": cells}, 0.3 + 0.3 * points[:, 0], how, fixed=fixed, beta=0.5)


def plane(how):
    points, cells = meshes.grid("quadrilateral4", 10)
    return Split(BULK, points[:, :2], {"quadrilateral4": cells}, 0.4, how, mass_scaling=False)


def patch(how, slope):
    """The volume over the design area is 9, far above the radius."""
    points, cells = meshes.mixed_grid(["tetrahedron4"], 6)
    design = meshes.boundary(cells, (np.abs(points - (0.5, 0.5, 0)) < (0.2, 0.2, 0.1)).all(axis=1))
    return Split(BULK, points, cells, 0.3 + slope * points[:, 0] if slope else 0.3, how, design)


def seam(how):
    points, cells = meshes.grid("triangle3", 5)
    return Split(
        SURFACE,
        np.vstack([points, points + (1, 0, 0)]),
        {"triangle3": np.vstack([cells, cells + len(points)])},
        0.5,
        how,
    )


MESHES = {
    "solid": solid,
    "shell": shell,
    "mixed": lambda how: solid(how, ("hexahedron8", "pyramid5"), 4),
    "layers of hexahedra": lambda how: layers(how, "hexahedron8"),
    "layers of prisms": lambda how: layers(how, "prism6"),
    "layers of tetrahedra": lambda how: layers(how, "tetrahedron4"),
    "whole skin": whole_skin,
    "plane": plane,
    "seam": seam,
    "patch": lambda how: patch(how, 0.0),
    "patch with a radius that varies": lambda how: patch(how, 0.5),
}


@pytest.mark.parametrize("how", ["good", "scrambled", "idle"])
@pytest.mark.parametrize("name", MESHES)
def test_results_equal_those_of_one_process(name, how):
    split = MESHES[name](how)
    piece, width = split.filter(), split.points.shape[1]
    split.assert_matches(piece, (width,))
    moved = split.points * np.array([1.2, 0.9, 1.0])[:width]
    piece.update(moved[split.nodes])
    split.whole.update(moved)
    split.assert_matches(piece, (width,))
    if name in ("solid", "shell"):
        split.assert_matches(piece, ())


@pytest.mark.parametrize("size", [0.0, 0.01, 0.6, 1e7])
def test_the_safe_share_is_that_of_one_process(size):
    split = solid("scrambled")
    step = np.outer(np.arange(len(split.points)) == 171, [size, 0, 0])
    share = split.filter().safe_share(step[split.nodes])
    assert share == split.whole.safe_share(step)
    assert share == 1 if size < 0.1 else 0.01 < share * size < 1 / 6  # the node stays within its cells


def test_petscs_options_are_taken():
    split, counts = solid(), []
    for options in ({}, {"pc_type": "jacobi"}, {"-ksp_type": "fgmres", "ksp_rtol": 1e-9}):
        split.assert_matches(piece := split.filter(petsc_options=options), (3,))
        counts.append(piece.iterations)
    assert counts[1] > counts[0] < counts[2]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"linear_solver_settings": {"max_iteration": 2}}, "DIVERGED_"),
        ({"petsc_options": {"ksp_type": "preonly"}}, "relative residual|Check its options"),
        ({"petsc_options": {"pc_type": "no such"}}, "Check its options"),
    ],
)
def test_a_solve_that_fails_raises_on_all_ranks(changes, words):
    split = solid()
    with pytest.raises(SolverError, match=words):
        split.filter(**changes).map(split.points[split.nodes])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"plane_symmetry": True, "plane_symmetry_settings": {"normal": [1, 0, 0]}}, '"plane_symmetry"'),
        ({"sliding_regions": [{"nodes": [0]}]}, '"sliding_regions"'),
        ({"linear_solver_settings": {"solver_type": "amgcl"}}, "solver_type"),
        ({"global_ids": [1, 2]}, '"global_ids"'),
        ({"betta": 1}, 'Did you mean "beta"'),
    ],
)
def test_a_wrong_argument_on_one_rank_is_refused_by_name_on_all(changes, words):
    with pytest.raises(SettingsError, match=f"On rank {COMM.size - 1}: .*{words}"):
        solid().filter(**changes if IS_LAST else {})


def test_a_wrong_field_or_shape_on_one_rank_raises_on_all_and_the_filter_goes_on():
    split = solid()
    piece, own = split.filter(), split.points[split.nodes]
    with pytest.raises(FieldError, match="NaN"):
        piece.inverse_map(own * (np.nan if IS_LAST else 1))
    with pytest.raises(FieldError, match="not an array"):
        piece.map("text" if IS_LAST else own)
    with pytest.raises(MeshError, match="inverted|away"):
        piece.update(own * (-1 if IS_LAST else 1))
    with pytest.raises(MeshError, match="inverted"):
        piece.update(-own)
    split.assert_matches(piece, (3,))


@pytest.mark.skipif(COMM.size == 1, reason="needs two ranks")
def test_ranks_that_disagree_are_told():
    split = solid()
    with pytest.raises(SettingsError, match="Pass the same"):
        split.filter(beta=0.5 if IS_LAST else 1.0)
    with pytest.raises(SettingsError, match="Pass the same"):
        split.filter().map(split.points[split.nodes, 0] if IS_LAST else split.points[split.nodes])
    points, cells = meshes.grid("tetrahedron4", 2)
    with pytest.raises(BSFilterError, match="ghost cells"):
        Filter(BULK, points, cells, 1.0, global_ids=np.arange(len(points)))


def test_the_example_comes_near_a_ball_without_kratos():
    area, volume = partitioned.optimize(COMM, 8, 20)
    assert area == pytest.approx(partitioned.BALL_AREA, rel=0.02) and volume == pytest.approx(1, abs=1e-3)
    assert "KratosMultiphysics" not in sys.modules
