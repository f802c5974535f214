"""Our structural responses on the guide's bracket, as quadratic tetrahedra. The unit is the analysis of a new shape."""

import ctypes
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

import KratosMultiphysics as KM
import numpy as np
from files import _grouped, _seconds, _write
from kratos_bsfilter.examples import bracket
from KratosMultiphysics.StructuralMechanicsApplication import structural_response
from scaling import _megabytes

from kratos_bsfilter.cases import templates
from kratos_bsfilter.cases.case import working_in
from kratos_bsfilter.formats import mdpa
from kratos_bsfilter.host.arrays import model
from kratos_bsfilter.host.arrays.mesh_needs import shape_of
from kratos_bsfilter.host.responses.structural.measures import Peak
from kratos_bsfilter.host.responses.structural.settings import DISPLACEMENT, ENERGY, MASS, STRESS, ResponseSettings
from kratos_bsfilter.host.responses.structural.study import Study
from kratos_bsfilter.mechanics.norms import norm, regions
from kratos_bsfilter.meshing.refine import raised, split

BRACKET, MESH = Path(__file__).resolve().parents[1] / "docs" / "bracket.msh", Path("mesh.mdpa")
FORCES = ("0 0 -1000", "0 1000 0", "1000 0 0", "600 0 800", "0 600 800")
TURNS = 3


@contextmanager
def _case(quick: bool) -> Iterator[Path]:
    """Works in its folder. The load cases 0 to 4 have the same supports, and 5 has its own."""
    with tempfile.TemporaryDirectory() as folder:
        mesh, held, pulled, case = BRACKET, "bolts", "pin", Path(folder, "case")
        if quick:
            mesh, held, pulled = Path(folder, "small.msh"), "held", "pulled"
            _write(_grouped(bracket.mesh(20, hexahedral=False)), mesh)
        loads = [*((held, pulled, each) for each in FORCES), (pulled, held, FORCES[0])]
        options = " ".join("--case {} --support {} --load {} {}".format(i, *each) for i, each in enumerate(loads))
        command = [sys.executable, "-m", "kratos_bsfilter", "new", str(mesh), str(case), "--young=7e4"]
        subprocess.run([*command, *options.split()], check=True)
        with working_in(case):
            yield case


def _study(source: mdpa.Mdpa, kinds: tuple[str, ...], *cases: int) -> Study:
    return Study(source, [ResponseSettings(each, tuple(f"primal_{i}.json" for i in cases), 2) for each in kinds])


def _shape(points: np.ndarray, turn: int) -> np.ndarray:
    size = np.ptp(points, axis=0).max()
    return points + 0.005 * size * np.sin(6 * points[:, [1, 2, 0]] / size + turn)


def _ours(study: Study, points: np.ndarray, count: int | None = None) -> list[float]:
    """The first `count` responses, with their gradients."""
    study.cases.move_to(points, 1)
    return [(each.value(), each.gradient())[0] for each in study.measures[:count]]


def _kratos(source: mdpa.Mdpa) -> Callable[[np.ndarray], list[float]]:
    mesh, interpolation = raised(source, shape_of, False)
    Path("raised.mdpa").write_bytes(mesh.data)
    primal, whole = json.loads(Path("primal_0.json").read_text("utf-8")), KM.Model()
    primal["solver_settings"]["model_import_settings"] = {"input_type": "mdpa", "input_filename": "raised"}
    templates.write_json(Path("primal_parameters.json"), primal)
    given = [model.to_parameters(each["response_settings"]) for each in (templates.strain_energy(), templates.mass())]
    energy = structural_response.StrainEnergyResponseFunction("strain_energy", given[0], whole)
    mass = structural_response.MassResponseFunction("mass", given[1], whole)
    energy.Initialize()
    mass.Initialize()

    def analyse(points: np.ndarray) -> list[float]:
        model.write_points(part := whole[templates.MODEL_PART], interpolation @ points)
        KM.VariableUtils().SetHistoricalVariableToZero(KM.DISPLACEMENT, part.Nodes)
        values = []
        for each in (mass, energy):
            each.InitializeSolutionStep()
            each.CalculateValue()
            values.append(each.GetValue())
            each.CalculateGradient()
            each.FinalizeSolutionStep()
        return values

    return analyse


def _beside_kratos(source: mdpa.Mdpa) -> Iterator[list[str]]:
    with closing(_study(source, (MASS, ENERGY), 0)) as study:
        contenders = _kratos(source), partial(_ours, study)
        expected, actual = (each(_shape(source.points, -1)) for each in contenders)
        np.testing.assert_allclose(actual, expected, rtol=1e-4)
        turns = [[_seconds(partial(each, _shape(source.points, i))) for each in contenders] for i in range(TURNS)]
    theirs, ours = np.min(turns, axis=0)
    yield ["mass and energy with gradients, Kratos' own", f"{theirs:.2f} s", ""]
    yield ["the same, ours", f"{ours:.2f} s", f"{theirs / ours:.1f}× as fast"]


def _norms(measure: Peak) -> int:
    """Finds the regional norms' gradients, and returns their number."""
    values, nodes = measure.sites(measure.settings.files[0])
    labels = regions(measure.cases.points[nodes], values, measure.region_counts[1])
    weights = [norm(values * (labels == each), measure.power)[1] for each in np.unique(labels)]
    return len(measure.gradients(np.array(weights)))


def _further(source: mdpa.Mdpa) -> Iterator[list[str]]:
    one = _study(source, (ENERGY, DISPLACEMENT, STRESS), 0)
    more = [_study(source, (ENERGY,), *cases) for cases in ((0, 1), (0, 1, 2, 3, 4), (0, 5))]
    (_, displacement, stress), turns = one.measures, []
    assert isinstance(stress, Peak)
    for turn in range(1 + TURNS):
        analyses = [_seconds(partial(_ours, each, _shape(source.points, turn), 1)) for each in (*more, one)]
        turns.append([*analyses, _seconds(displacement.gradient), _seconds(partial(_norms, stress))])
    (two, five, apart, first, adjoint, norms), count = np.min(turns[1:], axis=0), _norms(stress)
    for each in (one, *more):
        each.close()
    yield ["the first load case's energy with its gradient", f"{first:.2f} s", ""]
    for name, seconds in {
        "a second one with the same supports": two - first,
        "each of four more with the same supports": (five - first) / 4,
        "a second one with its own supports": apart - first,
        "the displacement's adjoint": adjoint,
        f"each adjoint of {count} regional stress norms": norms / count,
    }.items():
        yield [name, f"{seconds:.2f} s", f"{seconds / first:.0%} of the first"]


def _element_ids(source: mdpa.Mdpa) -> np.ndarray:
    return np.concatenate([each.ids for each in source.entities if each.kind == "Elements"])


def _tenfold(source: mdpa.Mdpa) -> mdpa.Mdpa:
    """Eight times the cells, and then more at one end."""
    whole = split(source, shape_of, False).source
    (cells,) = (each for each in whole.entities if each.kind == "Elements")
    ends = whole.points[np.searchsorted(whole.node_ids, cells.nodes), 0].mean(axis=1)
    return split(whole, shape_of, False, np.sort(cells.ids[np.argsort(ends)[: len(ends) // 120]])).source


def _measure_here(path: Path, warm_up: Path) -> list[float]:
    """Memory is the growth over the imports and the kernels, which a small case loads."""
    with working_in(warm_up), closing(_study(source := mdpa.read(MESH), (MASS, ENERGY), 0)) as study:
        _ours(study, source.points)
    ctypes.CDLL("libc.so.6").malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, start = _megabytes("VmRSS"), time.perf_counter()
    with closing(_study(source := mdpa.read(path), (MASS, ENERGY), 0)) as study:
        _ours(study, source.points)
        first = time.perf_counter() - start
        best = min(_seconds(partial(_ours, study, _shape(source.points, turn))) for turn in range(TURNS))
    return [best, first - best, _megabytes("VmHWM") - before]


def _growth(source: mdpa.Mdpa, warm_up: Path) -> Iterator[list[str]]:
    counts, results = [], []
    for mesh in (source, _tenfold(source)):
        (path := Path("sized.mdpa")).write_bytes(mesh.data)
        job = [sys.executable, str(Path(__file__).resolve()), str(path), str(warm_up)]
        done = subprocess.run(job, stderr=subprocess.PIPE, text=True, check=True)
        counts.append(len(_element_ids(mesh)))
        results.append(json.loads(done.stderr.splitlines()[-1]))
    yield ["cells", f"{counts[0]:,} and {counts[1]:,}", f"{counts[1] / counts[0]:.1f}×"]
    rows = {
        "mass and energy with gradients": "{:.2f} and {:.2f} s",
        "set-up of a mesh, beyond that": "{:.2f} and {:.2f} s",
        "peak memory over the imports": "{:,.0f} and {:,.0f} MB",
    }
    for (name, form), small, large in zip(rows.items(), *results, strict=True):
        yield [name, form.format(small, large), f"{large / small:.1f}×"]


def costs(quick: bool) -> Iterator[list[str]]:
    """Each time is the best of three turns, in which those that are compared alternate."""
    yield ["on a new shape", "measured", "ratio"]
    with _case(quick=True) as warm_up, _case(quick):
        source = mdpa.read(MESH)
        yield from _beside_kratos(source)
        yield from _further(source)
        yield from _growth(source, warm_up)


if __name__ == "__main__":
    print(json.dumps(_measure_here(*map(Path, sys.argv[1:]))), file=sys.stderr)
