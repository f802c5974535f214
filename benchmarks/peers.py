"""Our mappers against Kratos' own, in one process on the same mesh."""

from collections.abc import Iterator

import numpy as np
from cases import BULK, GREEN, OUR_ITERATIONS, SURFACE, case_for
from kratos_bsfilter.examples.timing import Contender, ImplicitFilter, MeshFile, WithMeshUpdate, vertex_morphing

PEER_ITERATIONS = 4
RATIOS = (10, 20, 40, 80)


def against_peers(quick: bool) -> Iterator[list[str]]:
    yield [
        "p/a = 20",
        "filter",
        "median [s]",
        "mean [s]",
        "set-up and first iteration [s]",
        "faster than the best peer",
    ]
    for names in ((SURFACE, GREEN), (BULK,)):
        case = case_for(names[0], quick)
        mesh, radius = case.module.mesh(case.size), case.settings(names[0])["filter_radius"]
        with MeshFile(mesh) as path:
            implicit = {"filter_radius": radius, "held": ["bores"] * (BULK in names)}
            timings = {"implicit_filter": ImplicitFilter(path, implicit).measure(PEER_ITERATIONS, case.size)}
            if BULK not in names:
                for label, matrix_free in (("Vertex Morphing, stored", False), ("Vertex Morphing, matrix-free", True)):
                    settings = vertex_morphing(radius, matrix_free, mesh, case.size)
                    timings[label] = Contender(path, settings).measure(PEER_ITERATIONS, case.size)
            peers = dict(timings)
            for name in names:
                Contender(path, case.settings(name)).measure(1, case.size)  # loads the compiled kernels
                timings[name] = Contender(path, case.settings(name)).measure(OUR_ITERATIONS, case.size)
            if GREEN in names:
                matrix_free_green = {**case.settings(GREEN), "matrix_free_filtering": True}
                timings[f"{GREEN}, matrix-free"] = Contender(path, matrix_free_green).measure(OUR_ITERATIONS, case.size)
            amgcl = {**case.settings(names[0]), "linear_solver_settings": {"solver_type": "amgcl"}}
            timings[f"{names[0]} with AMGCL"] = Contender(path, amgcl).measure(PEER_ITERATIONS, case.size)
        for label, timing in timings.items():
            best = min(each.median for peer, each in peers.items() if GREEN not in label or peer != "implicit_filter")
            seconds = timing.median, np.mean(timing.iterations[1:]), timing.set_up + timing.iterations[0]
            ratio = "" if label in peers else f"{best / timing.median:.1f}×"
            yield [f"{len(mesh.cells):,} cells", label, *(f"{each:.3f}" for each in seconds), ratio]


def against_radius(quick: bool) -> Iterator[list[str]]:
    yield ["median [s] at p/a", *map(str, RATIOS), "80 over 10"]
    for names in ((SURFACE, GREEN), (BULK,)):
        case = case_for(names[0], quick)
        mesh, rows = case.module.mesh(case.size), {}
        with MeshFile(mesh) as path:
            for name in names:
                count = PEER_ITERATIONS if name == GREEN else OUR_ITERATIONS
                rows[name] = [
                    Contender(path, case.settings(name, ratio)).measure(count, case.size).median for ratio in RATIOS
                ]
            if BULK in names:
                ours = [case.settings(BULK, ratio) for ratio in RATIOS]
                rows[f"{BULK} and mesh update"] = [
                    WithMeshUpdate(path, each).measure(6, case.size).median for each in ours
                ]
                rows["Vertex Morphing, faster mode, and mesh solver"] = [
                    min(
                        WithMeshUpdate(path, vertex_morphing(each["filter_radius"], matrix_free, mesh, case.size))
                        .measure(2, case.size)
                        .median
                        for matrix_free in (False, True)
                    )
                    for each in ours
                ]
        for label, seconds in rows.items():
            yield [label, *(f"{each:.3f}" for each in seconds), f"{seconds[-1] / seconds[0]:.2f}×"]
