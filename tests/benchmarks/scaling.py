"""Time and peak memory of one job, in a process of its own: ``scaling JOB SIZE``."""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg, splu

import baltrunc
from baltrunc import BalancedTruncation, datasets

try:
    from .check import check_share
except ImportError:  # the first release has no check
    check_share = None

RELEASE = "19930fa"
ROOT = Path(__file__).parents[2]


def measure(job, size, released=None):
    """The figures of a job; with ``released``, as that commit does it."""
    with tempfile.TemporaryDirectory() as folder:
        environment = dict(os.environ)
        if released:
            archive = subprocess.check_output(["git", "archive", released, "src"], cwd=ROOT)
            subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
            environment["PYTHONPATH"] = f"{folder}/src"
        command = [sys.executable, "-m", "tests.benchmarks.scaling", job, str(size)]
        return json.loads(subprocess.check_output(command, env=environment, cwd=ROOT))


def opinion_share(figures):
    return f"The second opinion adds {figures['opinion']:.1%} (limit 15%)."


def memory(field):
    """Bytes of resident memory, now (VmRSS) or at the peak (VmHWM). Needs Linux."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * int(next(line for line in lines if line.startswith(field)).split()[1])


def fit(system, order, **options):
    estimator = BalancedTruncation(order, **options)
    models = []
    opinion = 0.0

    def run():
        models.append(estimator.fit_transform(system))

    with warnings.catch_warnings(record=True, action="always") as caught:
        start = time.perf_counter()
        if check_share is None:
            run()
        else:
            opinion = check_share(run).opinion
    figures = {"time": time.perf_counter() - start, "peak": memory("VmHWM"), "opinion": opinion}
    gain = np.ravel(models[0].dcgain()).tolist()
    return figures | {"gain": gain, "bound": estimator.error_bound_, "warnings": len(caught)}


def flow(size):
    return fit(datasets.make_convection_diffusion(int(size)), 10)


def flow_lu(size):
    system, start = datasets.make_convection_diffusion(int(size)), time.perf_counter()
    lu = splu(system.A, "MMD_AT_PLUS_A", relax=1, options={"SymmetricMode": True})
    figures = {"time": time.perf_counter() - start, "peak": memory("VmHWM")}
    return figures | {"gain": [-(system.C @ lu.solve(system.B)).item()]}


def constrained(kind):
    makers = {
        "flow": (datasets.make_stokes_flow, 183, 1.0),
        "circuit": (datasets.make_power_grid, 158, 1e9),
    }
    make, size, rate = makers[kind]
    system, start = make(size), time.perf_counter()
    lu = splu(system.A - rate * system.E)
    seconds = time.perf_counter() - start
    del lu
    figures = fit(system, 10)
    static = -system.C @ splu(system.A).solve(system.B)
    return figures | {"lu": seconds, "static": static.ravel().tolist(), "states": system.nstates}


def stored(path):
    return fit(baltrunc.load(path), 20)


def big_plate(size):
    import pypardiso

    plate = datasets.make_plate((160, 53, 10))
    figures = fit(plate, 20, linear_solver="pardiso")
    static = pypardiso.PyPardisoSolver(2).solve(sparse.csr_matrix(sparse.triu(plate.K)), plate.B)
    return figures | {"static": (plate.C @ static).ravel().tolist()}


def cube_by_superlu(size):
    return fit(datasets.make_heat_cube(int(size)), 10, linear_solver="superlu")


def big_cube(size):
    cube = datasets.make_heat_cube(int(size))
    figures = fit(cube, 10)
    jacobi = sparse.diags_array(-1 / cube.A.diagonal())
    static = np.column_stack([cg(-cube.A, load, rtol=1e-7, M=jacobi)[0] for load in cube.B.T])
    return figures | {"static": (cube.C @ static).ravel().tolist()}


if __name__ == "__main__":
    before = memory("VmRSS")
    result = globals()[sys.argv[1]](sys.argv[2])
    print(json.dumps(result | {"growth": result["peak"] - before}))
