"""A script that forks in many ways. It needs a process of its own, as the number of threads is the subject."""

import hashlib
import json
import multiprocessing
import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np

FORK = multiprocessing.get_context("fork")
PATIENCE = 300  # seconds; enough to compile all kernels


def digest(array):
    return hashlib.sha1(np.ascontiguousarray(array)).hexdigest()


def in_child(work):
    """What `work` returns in a forked child, or else how the child ended."""
    reading, writing = os.pipe()
    if (child := os.fork()) == 0:
        signal.alarm(PATIENCE)
        try:
            os.write(writing, json.dumps(work()).encode())
            os._exit(0)
        finally:
            os._exit(1)
    os.close(writing)
    with open(reading) as pipe:
        answer = pipe.read()
    status = os.waitpid(child, 0)[1]
    return json.loads(answer) if status == 0 else f"ended with status {status}"


def new_filter():
    import meshes

    from kratos_bsfilter import Filter

    points, cells = meshes.dome(counts=65)  # large enough for threaded solves
    return Filter("helmholtz_surface", points, cells, 0.3), points


def use(smoothing, points):
    return digest(smoothing.map(points))


def filtered():
    return use(*new_filter())


def mapped():
    """For a process that may compile its own kernels. Numba's fresh code rounds differently from its cached code."""
    smoothing, points = new_filter()
    return smoothing.map(points).tolist()


def with_numpy_api():
    import kratos_bsfilter  # noqa: F401

    results = {"before first use": [in_child(mapped), mapped()], "parent": filtered(), "child": in_child(filtered)}
    results["grandchild"] = in_child(lambda: filtered() and in_child(filtered))
    shared = new_filter()
    with FORK.Pool(2) as pool:
        results |= dict(enumerate(pool.starmap_async(use, [shared] * 3).get(PATIENCE)))
    done = threading.Event()

    def keep_busy(work):
        digests = {work()}
        while not done.is_set():
            digests.add(work())
        return " ".join(digests)

    with ThreadPoolExecutor(4) as threads:
        busy = [threads.submit(keep_busy, work) for work in (filtered, lambda: use(*shared), lambda: use(*shared))]
        results["child of a busy parent"] = in_child(lambda: use(*shared))
        results["child of a thread"] = threads.submit(in_child, filtered).result()
        done.set()
    return results | {f"thread {index}": each.result() for index, each in enumerate(busy)}


def with_kratos():
    import KratosMultiphysics as KM

    part = KM.Model().CreateModelPart("busy")
    for number in range(1, 100):
        part.CreateNewNode(number, number, 0, 0)
    KM.VariableUtils().SetFlag(KM.ACTIVE, True, part.Nodes)  # starts OpenMP's threads
    imported_late = in_child(lambda: [mapped(), in_child(mapped)])

    import KratosMultiphysics.BSFilterApplication  # noqa: F401
    import scenes

    def optimized():
        mesh = scenes.case_mesh(scenes.SURFACE)
        settings = scenes.problem(scenes.SURFACE, 0.4, scenes.method("steepest_descent", 2, 0.01))
        designs = scenes.optimize(mesh, settings, {"f": scenes.linear(scenes.loads(mesh, 0))}).designs
        return (designs[1] - designs[0]).tolist()

    steps = [optimized(), in_child(optimized), optimized()]
    threads = in_child(lambda: filtered() and sys.modules["numba"].get_num_threads())
    return {"imported late": imported_late, "parent": mapped(), "steps": steps, "threads in a child": threads}


if __name__ == "__main__":
    with open("results.json", "w") as file:
        json.dump({"numpy": with_numpy_api, "kratos": with_kratos}[sys.argv[1]](), file)
