"""Gramian factors from ADI: deflate what is unstable, then iterate to the accuracy needed.

The equation and its source are in this package's ``__init__``.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ... import _advice as advice
from ..._core.mixing import Mix
from ..._core.realization import Realization
from ..._errors import GaveUpError
from ..._gramians.factors import GramianFactors
from ..._gramians.report import SolverReport
from ..._linalg.memory import require_memory
from ..._models.model import Model
from ..._progress import Progress, progress
from ..._spectral.hidden import iterated_hidden_pole_warnings
from ..._spectral.marginal import Boundary
from ..options import SmallestNeeded, SolverOptions, full_precision
from .deflation import MAX_KEPT, nothing_kept, pole_rounding_error
from .iteration import Iteration
from .scaled_system import ScaledSystem
from .stopping import Budget, Ending

# A residual r leaves an error of at most r² σ1 in each HSV, and in practice about r² √(σ1 σ)
# in the value σ. Values down to 30 r³ σ1 then have a few digits, and count as resolved.
_COARSEST = 1e-4  # the residual that is always reached
_FINEST = 5e-6  # resolves all values down to rounding
TO_ROUNDING = 3e-8  # leaves no error but rounding, even in the worst case
_ERROR_FACTOR = 2  # times r² σ1: the H∞ error, in which the residuals of both sides multiply
# All this holds down to a σ1 of this fraction of ‖Lc‖ ‖Lo‖, which the residuals are relative to.
_ORDINARY_GAIN = 0.1
# Below it, as at the outlet of a reactor, the errors can be far larger, and are estimated.
_FAINT_SHARE = 1e-3  # of the smallest value that matters, which they may add
_FINEST_FAINT_ERROR = 1e-9  # of σ1
_LEAST_RESIDUAL = 1e-30  # a gain that this does not resolve may be zero
_MARGIN = 10  # between the smallest value that matters and the resolution
_LEEWAY = 5  # times that value, the solver's error may add to the bound
# Residualization inverts the dropped block, which magnifies the iteration's errors.
_MATCHDC_MARGIN = 1e6
_BUDGET = 1500  # factorizations, or their worth in steps
_MIN_STEPS = 20  # that any run must have the memory for


@dataclass(frozen=True, eq=False)
class _Run:
    iteration: Iteration
    ending: Ending
    target: float  # for the residual
    steps: int


def adi_factors(model: Model, options: SolverOptions, mix: Mix | None = None) -> GramianFactors:
    """Low-rank factors, accurate enough for the HSVs that are needed.

    With a ``mix`` they are those of its stand-in, and accurate to rounding.
    """
    system = model.system if mix is None else mix.applied(model.system)
    n_ports = sum(system.D.shape)
    require_memory(
        _MIN_STEPS * model.n_states * n_ports,
        f"ADI on {model.n_states:,} states with {n_ports:,} inputs and outputs",
        "Use fewer inputs and outputs.",
    )
    usual = Boundary.of(model.static.is_discrete)
    chosen = Boundary.of(model.static.is_discrete, options.alpha)
    with progress("ADI", options.verbose) as bar:
        bar.factoring(model.n_states)
        scaled = ScaledSystem(model, options.linear_solver, system)
        kept = nothing_kept(scaled.system)
        budget = Budget(_BUDGET, options.max_iter)
        if chosen != usual:  # a run against this boundary exposes the poles beyond it
            coarse = replace(options, smallest_needed=lambda hsv, n_unstable: math.inf)
            search = _deflating_run(scaled, kept, chosen, coarse, budget, bar)
            if search.ending is not Ending.CONVERGED:
                raise GaveUpError(
                    f"ADI could not find all poles beyond {advice.option('alpha', options.alpha)}: "
                    f"its residual stopped at {search.iteration.error**2:.1e}. Move alpha away "
                    f"from the poles{options.or_use_schur()}."
                )
            kept = search.iteration.kept
            budget = replace(budget, steps=search.steps)
        first_target = _COARSEST if mix is None else TO_ROUNDING
        run = _deflating_run(scaled, kept, usual, options, budget, bar, first_target)
        return _factors(scaled, run, options)


def adi_on_trial(model: Model, options: SolverOptions, cost: float) -> GramianFactors | None:
    """Factors for no more than ``cost`` factorizations, or None.

    For a stable system they are as accurate as a direct method's. A sparse one with unstable
    poles gets what `adi_factors` would give, and a dense one None.
    """
    scaled = ScaledSystem(model, options.linear_solver)
    boundary = Boundary.of(model.static.is_discrete)
    budget = Budget(min(cost, _BUDGET), options.max_iter, has_fallback=True)
    with progress("ADI", options.verbose) as bar:
        iteration = Iteration(scaled, nothing_kept(scaled.system), boundary, bar)
        try:
            ending = iteration.run(TO_ROUNDING, budget)
            ending = _resolve_faint_gain(iteration, ending, full_precision, budget)
            run = _Run(iteration, ending, TO_ROUNDING, budget.steps)
            if ending is Ending.UNSTABLE_POLE and model.is_sparse:
                run = _deflating_run(scaled, iteration.search.kept, boundary, options, budget, bar)
        except (GaveUpError, np.linalg.LinAlgError):
            return None
    return _factors(scaled, run, options) if run.ending is Ending.CONVERGED else None


def _resolution(residual: float) -> float:
    """The smallest resolved HSV, as a fraction of σ1."""
    return 30 * residual**3


def _faint_error(iteration: Iteration) -> float:
    """What a gain far below ``‖Lc‖ ‖Lo‖`` adds to the error."""
    hsv = iteration.hsv()
    if not (hsv.size and hsv[0] < _ORDINARY_GAIN * iteration.norm_product()):
        return 0.0
    return _ERROR_FACTOR * iteration.hsv_error()


def _resolve_faint_gain(
    iteration: Iteration, ending: Ending, smallest_needed: SmallestNeeded, budget: Budget
) -> Ending:
    """Go on from a run's ``ending`` until `_faint_error` is below the values that matter."""
    while ending is Ending.CONVERGED and iteration.error > _LEAST_RESIDUAL:
        hsv = iteration.hsv()
        smallest = smallest_needed(hsv, iteration.kept.right.shape[1])
        allowed = max(_FAINT_SHARE * smallest, _FINEST_FAINT_ERROR * hsv.max(initial=0.0))
        error = _faint_error(iteration)
        if error <= allowed:
            break
        # σ1 may still grow by orders of magnitude, so the residual is lowered in stages.
        ending = iteration.run(iteration.error * max(np.sqrt(allowed / error) / 2, 1e-3), budget)
    return ending


def _deflating_run(
    scaled: ScaledSystem,
    kept: Realization,
    boundary: Boundary,
    options: SolverOptions,
    budget: Budget,
    bar: Progress,
    first_target: float = _COARSEST,
) -> _Run:
    """Run to the accuracy needed, starting over whenever unstable poles turn up."""
    if options.matchdc:
        options = options.with_margin(_MATCHDC_MARGIN)
    steps = budget.steps
    while kept.right.shape[1] <= MAX_KEPT:
        iteration = Iteration(scaled, kept, boundary, bar)
        fresh_budget = Budget(budget.cost, budget.max_iter, budget.has_fallback, steps=steps)
        try:
            run = _run_until_resolved(iteration, options, fresh_budget, first_target)
        except np.linalg.LinAlgError:
            break
        if run.ending is not Ending.UNSTABLE_POLE:
            if iteration.has_diverged:
                break
            return run
        kept = iteration.search.kept
        steps = run.steps
    raise GaveUpError(
        f"ADI cannot handle this system: it has more than {MAX_KEPT} unstable or marginal poles, "
        "or some that cannot be isolated. If it is a structure, damp all of its modes, and "
        f"eliminate any Lagrange multipliers{options.or_use_schur()}."
    )


def _run_until_resolved(
    iteration: Iteration, options: SolverOptions, budget: Budget, target: float
) -> _Run:
    """Lower the target for the residual until the HSVs so far say that it is low enough."""
    while True:
        ending = iteration.run(target, budget)
        if ending is not Ending.CONVERGED or target <= _FINEST:
            break
        hsv = iteration.hsv()
        n_kept = iteration.kept.right.shape[1]
        smallest = options.smallest_needed(hsv, n_kept) / (hsv.max(initial=0.0) or 1.0)
        # By what factor the resolution, and the error, are still too large.
        too_coarse = _MARGIN * _resolution(target) / max(smallest, _resolution(_FINEST))
        too_large = _ERROR_FACTOR * iteration.error**2 / max(_LEEWAY * smallest, 1e-300)
        if max(too_coarse, too_large) <= 1:
            break
        reduction = max((2 * too_coarse) ** (1 / 3), (2 * too_large) ** 0.5)
        target = max(target / reduction, _FINEST)
    ending = _resolve_faint_gain(iteration, ending, options.smallest_needed, budget)
    return _Run(iteration, ending, target, budget.steps)


def _factors(scaled: ScaledSystem, run: _Run, options: SolverOptions) -> GramianFactors:
    iteration = run.iteration
    kept = iteration.kept
    has_converged = run.ending is Ending.CONVERGED
    pole_error = pole_rounding_error(scaled.system, kept.right) if kept.right.size else 0.0
    warnings = iterated_hidden_pole_warnings(scaled.system, kept, pole_error)
    if not has_converged:  # the resolution is unknown, and the warning stands in for it
        reached = iteration.error**2
        needed = min(run.target**2, reached / 10)  # a faint gain needs more than the target
        warnings.append(options.not_converged("ADI", "residual", reached, needed, run.steps))
    hsv = iteration.hsv()
    error = _ERROR_FACTOR * min(iteration.error, 1.0) ** 2 * hsv.max(initial=0.0)
    report = SolverReport(
        "adi",
        run.steps,
        has_converged,
        tuple(warnings),
        solver_error=error + _faint_error(iteration),
        is_estimate=True,
        resolution=_resolution(run.target) if has_converged and run.target > TO_ROUNDING else 0.0,
        pole_error=pole_error,
        samples=(iteration.samples,),
        static_solve=iteration.last_solve,
    )
    Lc, Lo = (side.factor for side in iteration.sides)
    kept_right = scaled.restore(kept.right, transpose=False)
    kept_left = scaled.restore(kept.left, transpose=True)
    realization = Realization(scaled.original)
    return GramianFactors(
        Lc, Lo, kept_right, kept_left, realization, report, hankel=iteration.hankel(), hsv=hsv
    )
