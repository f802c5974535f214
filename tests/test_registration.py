"""What we replace in Kratos. These tests fail when a new release moves one of those places."""

import sys
from importlib.util import find_spec

import KratosMultiphysics as KM
import KratosMultiphysics.ShapeOptimizationApplication as KSO
import meshes
import numpy as np
import pytest
from KratosMultiphysics.ShapeOptimizationApplication import mapper_factory
from scenes import SURFACE, case_mesh, linear, loads, method, optimize, problem, shell_scene

import kratos_bsfilter
from kratos_bsfilter.host.seams import patches, versions


@pytest.mark.parametrize("key", [*patches.LASTING, *patches.PASSING])
def test_kratos_still_has_what_we_replace(key):
    if key == "nlopt" and not find_spec("nlopt"):
        source = find_spec(patches.LASTING[key][0]).origin
        with open(source) as file:
            assert "class NLOPTAlgorithms" in file.read()
    else:
        assert hasattr(*patches.locate({**patches.LASTING, **patches.PASSING}[key]))


def test_a_moved_attribute_is_reported_as_a_version_problem():
    with pytest.raises(kratos_bsfilter.VersionError, match="no ModelPart.Vanished"):
        patches.wrap(KM.Model().CreateModelPart("part"), "Vanished", print)


@pytest.mark.parametrize("version", ["9.5.1-0-Release", '10.3."0"--0-Release', "11.4.0"])
def test_other_kratos_versions_are_refused(version):
    with pytest.raises(kratos_bsfilter.VersionError, match="needs 10.4"):
        versions.require_supported(version)


@pytest.fixture
def unregistered():
    kratos_bsfilter.unregister()
    yield
    kratos_bsfilter.register()


def test_registering_is_idempotent_and_can_be_undone(unregistered):
    original = mapper_factory.CreateMapper
    assert not hasattr(original, "__wrapped__")
    kratos_bsfilter.register()
    kratos_bsfilter.register()
    assert mapper_factory.CreateMapper.__wrapped__ is original
    kratos_bsfilter.unregister()
    assert mapper_factory.CreateMapper is original
    assert f"KratosMultiphysics.OptimizationApplication.filtering.{SURFACE}" not in sys.modules


@pytest.mark.parametrize("algorithm", ["gradient_projection", "trust_region", "relaxed_gradient_projection"])
def test_vertex_morphing_runs_stay_exactly_as_they_were(unregistered, algorithm):
    mesh = case_mesh(SURFACE)

    def designs(name):
        settings = problem(name, 0.4, method(algorithm, 3, 0.01), [("c", "=")])
        return optimize(mesh, settings, {"f": linear(loads(mesh, 0)), "c": linear(loads(mesh, 1))}).designs

    threads = KM.ParallelUtilities.GetNumThreads()
    KM.ParallelUtilities.SetNumThreads(1)  # Kratos' threaded sums vary in their last digits.
    try:
        stock = designs("linear")
        kratos_bsfilter.register()
        assert not np.array_equal(designs(SURFACE), stock)
        assert np.array_equal(designs("linear"), stock)
    finally:
        KM.ParallelUtilities.SetNumThreads(threads)
    assert type(shell_scene(*meshes.dome()).mapper("gaussian", 0.5)) is KSO.MapperVertexMorphing
