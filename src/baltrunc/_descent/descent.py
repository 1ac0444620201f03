"""Lower the peak of a `Problem` from some starts, and certify the result by the true norm.

The peak is not smooth, so the descent lowers a p-norm over samples, with p rising from stage to
stage. The method finds a local minimum, and takes no random step.

The starts are truncation, ``matchdc``, and for an approximation the Hankel-norm model. A controller
is also truncated without its very fast poles. Each start gets a few steps, and the best goes on. A
step that changes the winding number of the loop's characteristic polynomial is rejected, and after
each stage the poles decide. A peak between the samples becomes a sample, for another stage.

Where a dropped resonance has an imaginary peak, as that of a displacement has, no real feedthrough
can halve it, and the error stays near ``2 σ(r+1)``.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._core.system import System
from .._linalg.threads import one_blas_thread
from .._progress import Progress
from .path import Path, Stage
from .problem import Problem
from .sections import Sections

_TRIAL = Stage(squarings=2, n_steps=10)  # from each start; the best one goes on
_STAGES = Stage(3, 25), Stage(5, 25), Stage(7, 25)
_LOOP_STAGES = Stage(3, 100), Stage(5, 100), Stage(7, 100)  # a loop's valleys are more curved
_ROUNDS = 4  # of certification
_MISSED = 1.003  # a true peak so far above the sampled one becomes a sample, for another stage


@dataclass(frozen=True, eq=False)
class Certified:
    """A system, and the true peak that it has."""

    system: System
    peak: float


def descend(problem: Problem, starts: list[System], bar: Progress) -> Certified:
    """The result is no worse than any of the ``starts``."""
    with np.errstate(all="ignore"), one_blas_thread():  # the products are small
        paths = [_path_from(problem, start) for start in starts]
        usable = [path for path in paths if path and path.sampled_peak < math.inf]
        best = _descended(problem, usable, bar) if usable else None
    for system, path in zip(starts, paths, strict=True):
        # Samples that are above the result's peak spare a start its true norm.
        if best is None or path is None or path.sampled_peak < _MISSED * best.peak:
            peak = problem.peak(system).gain
            if best is None or peak < best.peak:
                best = Certified(system, peak)
    assert best is not None
    return best


def can_start(problem: Problem, start: System) -> bool:
    """Whether its loop is stable, and it has no unstable pole but the kept ones."""
    with np.errstate(all="ignore"):
        path = _path_from(problem, start)
        return path is not None and path.sampled_peak < math.inf


def _path_from(problem: Problem, start: System) -> Path | None:
    try:
        return Path(problem, *Sections.of(start, problem.n_kept, problem.anchor), np.zeros(0))
    except np.linalg.LinAlgError:
        return None


def _descended(problem: Problem, paths: list[Path], bar: Progress) -> Certified:
    def after(path: Path, stage: Stage) -> Path:
        path = path.after(stage)
        bar.show("peak", path.sampled_peak)
        bar.step()
        return path

    path = min((after(path, _TRIAL) for path in paths), key=lambda path: path.sampled_peak)
    stages = _STAGES if problem.feedback is None else _LOOP_STAGES
    for stage in stages[:-1]:
        path = after(path, stage)
    results = []
    for _ in range(_ROUNDS):
        path = after(path, stages[-1])
        peak = problem.peak(path.system)
        results.append(Certified(path.system, peak.gain))
        if peak.gain <= _MISSED * path.sampled_peak:
            break
        path = path.with_samples(np.array([peak.frequency]))
    return min(results, key=lambda result: result.peak)
