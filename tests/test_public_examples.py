"""Cases of KratosMultiphysics/Examples, with only the filter's name changed.

They are not part of this project. KRATOS_EXAMPLES names the folder that holds them.
"""

import os
import shutil
import stat
from pathlib import Path

import cases
import pytest
from scenes import BULK, GREEN, SURFACE

FOLDER = Path(os.environ.get("KRATOS_EXAMPLES", "")).absolute()
pytestmark = pytest.mark.skipif("KRATOS_EXAMPLES" not in os.environ, reason="KRATOS_EXAMPLES is not set")


def copy_of(prefix, name):
    copy = shutil.copytree(next(FOLDER.glob(f"{prefix}*")), Path(name).absolute(), copy_function=shutil.copyfile)
    for folder in (copy, *filter(Path.is_dir, copy.iterdir())):
        folder.chmod(stat.S_IRWXU)
    return next(copy.rglob(cases.FILE))


def gain(prefix, name, iterations):
    with cases.editing(path := copy_of(prefix, name)) as settings:
        if prefix != "archara":
            settings["design_variables"]["filter"]["filter_function_type"] = name
        elif name != "implicit_filter":
            settings["controls"][0]["settings"]["filter_settings"].update(
                filter_type=name, radius_convention="helmholtz"
            )
    rows = cases.run(path, iterations).iterations
    return (rows[-1].objective - rows[0].objective) * (1 if prefix in ("04", "11") else -1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prefix", "stock", "names", "iterations", "share"),
    [
        ("02", "linear", [SURFACE, GREEN], 3, 0.55),
        ("04", "linear", [BULK, SURFACE, GREEN], 3, 0.85),
        ("06", "linear", [SURFACE, GREEN], 3, 0.25),
        ("11", "linear", [SURFACE, GREEN], 2, 0.9),
        ("archara", "implicit_filter", [SURFACE, GREEN], 2, 0.5),
    ],
)
def test_each_suitable_mapper_gains_its_share_of_what_the_stock_filter_does(prefix, stock, names, iterations, share):
    """For the same control step, a sharper kernel takes a shorter shape step at first, most of all for beads.

    So the shares of short runs are low, and only the long run in benchmarks/optimizations comes near 1.
    """
    expected = gain(prefix, stock, iterations)
    assert expected > 0
    for name in names:
        assert gain(prefix, name, iterations) > share * expected


def by_quasi_newton(prefix, name, count):
    """The first design, and the later ones that are accepted and sound."""
    with cases.editing(path := copy_of(prefix, name)) as settings:
        settings["design_variables"]["filter"]["filter_function_type"] = name
        settings["optimization_algorithm"] = {"name": "quasi_newton"}
    first, *later = cases.run(path, count).iterations
    return first, [each for each in later if each.is_accepted and each.quality >= 0.1]


@pytest.mark.slow
@pytest.mark.parametrize(("prefix", "name", "sense"), [("02", SURFACE, -1), ("04", BULK, 1)])
def test_quasi_newton_soon_has_a_better_design(prefix, name, sense):
    first, later = by_quasi_newton(prefix, name, 5)
    feasible = [each for each in later if each.constraints == pytest.approx(each.references, rel=0.02)]
    assert max(sense * (each.objective / first.objective - 1) for each in feasible) > 0.05
