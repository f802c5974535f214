"""Beyond the paper: do the studies' designs hold on a finer mesh?"""

import tempfile
from pathlib import Path
from typing import Any

from kratos_bsfilter.examples import case_files, connector, half_cylinder
from kratos_bsfilter.examples.studies.command import Result, main
from kratos_bsfilter.examples.studies.traces import with_vertex_morphing
from matplotlib.figure import Figure

from kratos_bsfilter import cli
from kratos_bsfilter.results import finer_mesh
from kratos_bsfilter.results.record import Record


def _cases(folder: Path, quick: bool) -> dict[str, Path]:
    """Those of studies c and f. Vertex Morphing stops at its last valid design."""
    size, iterations = (12.0, 3) if quick else (4.7, 120)
    solid, paths = connector.mesh(size), {}
    for label, beta in (("f, β = 1", 1.0), ("f, β = 0.125", 0.125), ("f, Vertex Morphing", None)):
        settings = connector.settings(size)
        settings["design_variables"]["filter"].update(beta=beta, mesh_guard=False)
        count = iterations if beta else min(iterations, 32)
        settings["optimization_algorithm"] = case_files.algorithm("gradient_projection", count, 1.0)
        settings = settings if beta else with_vertex_morphing(settings, "bores", mesh_solver=True)
        paths[label] = case_files.write_case(folder / label, solid, settings, connector.primal(), connector.materials())
    size = 1.25 if quick else 0.2
    settings = half_cylinder.settings(size)
    settings["optimization_algorithm"]["max_iterations"] = 3 if quick else 40
    files = half_cylinder.mesh(size), settings, half_cylinder.primal(), half_cylinder.materials()
    return {**paths, "c, Helmholtz": case_files.write_case(folder / "c", *files)}


def study(quick: bool) -> Result:
    """Runs each case with the command, and verifies its final design."""
    rows: list[dict[str, Any]] = []
    with tempfile.TemporaryDirectory() as folder:
        for label, path in _cases(Path(folder), quick).items():
            results = path.with_name("Optimization_Results")
            if cli.main(["run", str(path)]) or (
                Record.load(results).history.verification is None and cli.main(["verify", str(path)])
            ):
                raise RuntimeError(f"The case {label} failed.")
            history = Record.load(results).history
            difference = 100 * finer_mesh.differences(history)["strain_energy"]
            rows.append({"design": label, "quality kept": history.distortion, "strain energy off by [%]": difference})
    figure = Figure(figsize=(7, 2.6), layout="constrained")
    axes = figure.add_subplot(xlabel="strain energy on a finer mesh, above the logged one [%]")
    axes.barh([row["design"] for row in rows], [row["strain energy off by [%]"] for row in rows])
    return Result(figure, rows)


if __name__ == "__main__":
    main("fresh_mesh", study)
