"""Time and peak memory of one job, in a process of its own: ``scaling {fit,lu} N_GRID``."""

import json
import sys
import time
from pathlib import Path

from scipy.sparse.linalg import splu

from baltrunc import BalancedTruncation, datasets


def memory(field):
    """Bytes of resident memory, now (VmRSS) or at the peak (VmHWM). Needs Linux."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * int(next(line for line in lines if line.startswith(field)).split()[1])


def main(job, n_grid):
    before = memory("VmRSS")
    system = datasets.make_convection_diffusion(int(n_grid))
    start = time.perf_counter()
    if job == "fit":
        estimator = BalancedTruncation(10)
        model = estimator.fit_transform(system)
    else:
        lu = splu(system.A, "MMD_AT_PLUS_A", relax=1, options={"SymmetricMode": True})
    figures = {"time": time.perf_counter() - start, "peak": memory("VmHWM")}
    figures["growth"] = figures["peak"] - before
    if job == "fit":
        figures |= {"gain": float(model.dcgain()), "bound": estimator.error_bound_}
    else:
        figures["gain"] = -(system.C @ lu.solve(system.B)).item()
    print(json.dumps(figures))


if __name__ == "__main__":
    main(*sys.argv[1:])
