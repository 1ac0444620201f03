"""Gramian factors from ADI: deflate what is unstable, then iterate to the accuracy needed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

import numpy as np
from scipy import linalg
from sklearn.exceptions import ConvergenceWarning
from tqdm.auto import tqdm

from ..._linalg.arrays import Array, matmul
from ..._linalg.memory import require_memory
from ..._systems.hidden import hidden_pole_warnings
from ..._systems.model import System
from ..._systems.poles import Boundary
from ..._systems.split import Part
from ..factors import GramianFactors
from .deflation import MAX_KEPT, nothing_kept, rounding_level
from .iteration import Iteration, UnstablePoleFoundError
from .pencil import ScaledSystem

# From the HSVs so far and the number of kept states, the smallest value that matters.
Needed: TypeAlias = Callable[[Array, int], float]

# A residual r leaves an error of at most r² σ1 in each HSV, and in practice about r² √(σ1 σ)
# in the value σ. Values down to 30 r³ σ1 then have a few digits, and count as resolved.
_COARSEST = 1e-4  # the residual that is always reached
_FINEST = 5e-6  # resolves all values down to rounding
_EXACT = 3e-8  # leaves no error but rounding, even in the worst case
_MARGIN = 10  # between the smallest value that matters and the resolution
_BUDGET = 1500  # factorizations, or their worth in steps
_MIN_STEPS = 20
_COLUMNS_AT_ONCE = 48  # spares a third array of the factors' size


def _resolution(residual: float) -> float:
    """The smallest resolved HSV, as a fraction of σ1."""
    return 30 * residual**3


@contextmanager
def _progress(verbose: bool) -> Iterator[Callable[[float], None]]:
    if not verbose:
        yield lambda error: None
        return
    with tqdm(desc="ADI", unit=" steps") as bar:

        def report(error: float) -> None:
            bar.set_postfix_str(f"residual={error**2:.1e}", refresh=False)
            bar.update()

        yield report


def try_adi(system: System, budget: float, verbose: bool) -> GramianFactors | None:
    """Factors as accurate as a direct method's, or None if they exceed ``budget`` LUs.

    Any doubt about stability gives None too.
    """
    scaled = ScaledSystem(system, thorough=False)
    kept = nothing_kept(scaled.system)
    with _progress(verbose) as report:
        iteration = Iteration(scaled, kept, Boundary.of(system.is_discrete), report)
        try:
            if not iteration.run(_EXACT, min(budget, _BUDGET), impatient=True):
                return None
        except np.linalg.LinAlgError:
            return None
    return _factors(scaled, kept, iteration, _hankel(system, iteration), 0.0, [])


def adi_factors(
    system: System, alpha: float | None, needed: Needed, verbose: bool
) -> GramianFactors:
    """Low-rank factors, accurate enough for the HSVs that ``needed`` names."""
    require_memory(
        _MIN_STEPS * system.n_states * sum(system.D.shape),
        f"ADI on {system.n_states:,} states with {sum(system.D.shape):,} inputs and outputs",
        "Use fewer inputs and outputs.",
    )
    usual, chosen = Boundary.of(system.is_discrete), Boundary.of(system.is_discrete, alpha)
    scaled = ScaledSystem(system, thorough=True)
    kept = nothing_kept(scaled.system)
    with _progress(verbose) as report:
        if chosen != usual:  # a run against this boundary exposes the poles beyond it
            kept, search = _deflating_run(scaled, kept, chosen, report)
            if search.error > _COARSEST:
                raise ValueError(
                    f"ADI could not find all poles beyond alpha={alpha}: its residual stopped "
                    f'at {search.error**2:.1e}. Move alpha away from the poles, or use "schur".'
                )
        kept, iteration = _deflating_run(scaled, kept, usual, report)
        target, hankel = _COARSEST, _hankel(system, iteration)
        while iteration.error <= target and target > _FINEST:
            hsv = linalg.svdvals(hankel, check_finite=False)
            wanted = needed(hsv, kept.right.shape[1]) / (hsv.max(initial=0.0) or 1.0) / _MARGIN
            if wanted >= _resolution(target):
                break
            target = max(target * (wanted / _resolution(target)) ** (1 / 3) / 1.5, _FINEST)
            iteration.run(target, _BUDGET, impatient=False)
            hankel = _hankel(system, iteration)
    noise = rounding_level(scaled.system, kept.right)
    found = hidden_pole_warnings(scaled.system, kept, noise, exact=False)
    if iteration.error > target:
        found.append(ConvergenceWarning(_not_converged(iteration.error, target)))
        target = 0.0  # the resolution is unknown; the warning stands in for it
    return _factors(scaled, kept, iteration, hankel, _resolution(target), found)


def _deflating_run(
    scaled: ScaledSystem, kept: Part, boundary: Boundary, report: Callable[[float], None]
) -> tuple[Part, Iteration]:
    """Run to the coarsest resolution, starting over whenever unstable poles turn up."""
    while kept.right.shape[1] <= MAX_KEPT:
        iteration = Iteration(scaled, kept, boundary, report)
        start = iteration.error
        try:
            iteration.run(_COARSEST, _BUDGET, impatient=False)
        except UnstablePoleFoundError as found:
            kept = found.kept
            continue
        except np.linalg.LinAlgError:
            break
        if iteration.error <= 1e3 * start:
            return kept, iteration
        break
    raise ValueError(
        f"ADI cannot handle this system: it has more than {MAX_KEPT} unstable or marginal poles, "
        'or some that cannot be isolated. Add damping to the model, or use solver="schur".'
    )


def _not_converged(error: float, target: float) -> str:
    return (
        f"ADI did not converge: the residual reached {error**2:.1e}, and {target**2:.1e} is "
        "needed, so the HSVs, the error bound and the model may be inaccurate. The usual causes "
        'are many lightly damped poles, or many inputs and outputs. Use solver="schur" if the '
        "system fits in memory, or add damping; metrics.hinf_error shows the actual error."
    )


def _hankel(system: System, iteration: Iteration) -> Array:
    Lc, Lo = (side.factor for side in iteration.sides)
    chunks = np.array_split(Lc, Lc.shape[1] // _COLUMNS_AT_ONCE + 1, axis=1)
    return np.hstack([matmul(Lo.T, system.times_mass(chunk)) for chunk in chunks])


def _factors(
    scaled: ScaledSystem,
    kept: Part,
    iteration: Iteration,
    hankel: Array,
    resolution: float,
    warnings: list[Warning],
) -> GramianFactors:
    Lc, Lo = (side.factor for side in iteration.sides)
    return GramianFactors(
        Lc,
        Lo,
        scaled.restore(kept.right, transpose=False),
        scaled.restore(kept.left, transpose=True),
        solver="adi",
        resolution=resolution,
        hankel=hankel,
        warnings=tuple(warnings),
    )
