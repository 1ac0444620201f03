"""A prereduction by ADI: balanced truncation that keeps every state that it resolves."""

from dataclasses import replace
from functools import reduce

import numpy as np
from scipy import linalg

from ..._balancing.algorithms import square_root
from ..._balancing.hankel import hankel_svd
from ..._balancing.projection import Projection, project
from ..._core.mixing import Mix, random_mixes, wide_side
from ..._core.realization import Realization
from ..._core.response import gains, response
from ..._core.samples import Samples, direct_samples
from ..._core.system import parallel, select_states
from ..._gramians.factors import GramianFactors
from ..._gramians.report import Prereduction, SolverReport
from ..._gramians.schur import factors_of_stable_part
from ..._linalg.arrays import Array
from ..._linalg.factor.definite import is_symmetric
from ..._linalg.lanczos import Basis
from ..._models.model import Model
from ..._spectral.frequencies import resonances
from ..._spectral.schur_form import SchurForm
from ..._spectral.split import Split
from ..options import SolverOptions, full_precision
from .solver import TO_ROUNDING, adi_factors, adi_on_trial

_AS_GOOD = 1e-7  # of σ1: an error that is worth accepting for a projection that keeps passivity
_POINTS = 40  # where the two projections are compared
_TIMES_WIDER = 4  # than the combinations that stand in for it, from which a side is worth mixing
_CLEAR = 30  # times the last resolved value, below which states count as the last ones
_DIRECT_POINTS = 2  # each costs a factorization
_FIRST_ORDER = 2  # times the narrow side's residual and σ1: the error that this leaves
_SHARE = 3  # the error is so many times below the smallest value that matters
_PRECISE = 1e-6  # of σ1: the error that will do if all values are asked for


def adi_prereduction(model: Model, options: SolverOptions) -> Prereduction:
    """To full precision, which costs ADI few further steps."""
    if narrow := by_narrow_side(model, options):
        return narrow
    return _of_factors(model, adi_factors(model, replace(options, smallest_needed=full_precision)))


def by_narrow_side(model: Model, options: SolverOptions) -> Prereduction | None:
    """For a model with a wide side. None if it has none, or if the result is too coarse.

    A few random combinations of those ports see every state that the narrow side reaches. So the
    projection that gives their response to rounding serves all ports, with over half of the digits.
    """
    D = model.static.D
    count = 2 * min(D.shape) + 2
    # A family's projection must serve other members too, for which it needs both sides in full.
    if max(D.shape) < _TIMES_WIDER * count or options.for_family:
        return None
    mixes = random_mixes(max(D.shape), count) / np.sqrt(count)
    mix = Mix(outputs=mixes) if wide_side(D) == "outputs" else Mix(inputs=mixes)
    factors = adi_factors(model, replace(options, smallest_needed=full_precision), mix)
    found = _of_factors(model, factors.reporting(samples=(Samples.none(model.static),)))
    form = found.form
    svd = hankel_svd(factors_of_stable_part(form))
    first_hsv = float(svd.hsv.max(initial=0.0))
    error = _error_of_wide_side(model, factors, form) + _FIRST_ORDER * TO_ROUNDING * first_hsv
    needed = options.smallest_needed(svd.hsv, svd.n_unstable) / _SHARE or _PRECISE * first_hsv
    if found.report.has_converged and not error <= needed:
        return None
    report = replace(found.report, solver_error=error, prereduction_error=error)
    return replace(found, report=report, first_hsv=first_hsv)


def _error_of_wide_side(model: Model, factors: GramianFactors, form: SchurForm) -> float:
    """An estimate, from the effect of the last states, and from solves with the model itself."""
    svd = hankel_svd(factors)
    n_clear = svd.n_unstable + np.count_nonzero(svd.hsv > _CLEAR * svd.resolved[-1:].sum())
    coarser = project(model, square_root(svd, int(n_clear)))
    points = form.grid.at(resonances(form.grid.poles))
    points = np.concatenate([points, form.grid.check_points(_POINTS)])
    change = gains(response(form.system, points) - response(coarser, points))
    samples = direct_samples(model.system, form.grid.check_points(_DIRECT_POINTS))
    misses = gains(samples.values - response(form.system, samples.points)) - samples.uncertainty
    return float(np.nanmax(np.concatenate([change, 2 * misses]), initial=0.0))


def adi_prereduction_on_trial(
    model: Model, options: SolverOptions, cost: float
) -> Prereduction | None:
    """The same for no more than ``cost`` factorizations, or None."""
    factors = adi_on_trial(model, replace(options, smallest_needed=full_precision), cost)
    return None if factors is None else _of_factors(model, factors)


def _of_factors(model: Model, factors: GramianFactors) -> Prereduction:
    svd = hankel_svd(factors)
    first_hsv = float(svd.hsv.max(initial=0.0))
    bases = square_root(svd, svd.max_order).normalized(model.system)
    balanced = Realization(project(model, bases), bases.right, bases.left)
    balanced = _with_corrected_poles(balanced, svd.n_unstable, factors.report.pole_error)
    dropped = 2 * svd.hsv[svd.max_order - svd.n_unstable :].sum()
    report = replace(
        factors.report,
        solver_error=float(factors.report.solver_error + dropped),
        resolution=0.0,
        # The dense method that follows looks for hidden poles itself.
        warnings=() if factors.report.has_converged else factors.report.warnings[-1:],
    )
    two_sided = _prereduction(balanced, report, first_hsv)

    def by_congruence() -> Prereduction | None:
        one_sided = _by_congruence(model, bases)
        if one_sided is None:
            return None
        points = two_sided.form.grid.check_points(_POINTS)
        differences = response(balanced.system, points) - response(one_sided.system, points)
        distance = float(gains(differences).max(initial=0.0))
        if not distance <= _AS_GOOD * first_hsv:
            return None
        error = report.solver_error + distance
        return _prereduction(one_sided, replace(report, solver_error=error), first_hsv)

    return replace(two_sided, by_congruence=by_congruence)


def _prereduction(realization: Realization, report: SolverReport, first_hsv: float) -> Prereduction:
    """With the error of ``realization`` at the iteration's samples of the user's model."""
    system = realization.system
    (samples,) = report.samples
    discrepancy = samples.discrepancy(response(system, samples.points), system.D)
    report = replace(report, realization_error=discrepancy, prereduction_error=report.solver_error)
    form = SchurForm(system).through(realization)
    return Prereduction(form, report, first_hsv)


def _with_corrected_poles(balanced: Realization, n_unstable: int, pole_error: float) -> Realization:
    """Undo what the iteration's errors did to the poles, which a dense method would take as meant.

    They move marginal poles off the boundary, and can make the last states unstable.
    """
    system = balanced.system
    first, rest = np.split(np.arange(system.n_states), [n_unstable])
    kept = select_states(system, first)
    # Floating nodes give poles at rest that are not coupled, and rounding must not couple them.
    at_rest = np.eye(n_unstable) * system.is_discrete
    A = np.where(abs(kept.A - at_rest) <= pole_error, at_rest, kept.A)
    kept_form = SchurForm(replace(kept, A=A), matrix_error=pole_error)
    kept_parts = kept_form.split()
    rest_form = SchurForm(select_states(system, rest))

    def in_users_states(states: Array, form: SchurForm, part: Realization) -> Realization:
        outer = Realization(form.original, balanced.right[:, states], balanced.left[:, states])
        return outer.then(form.realization).then(part)

    pieces = [
        in_users_states(first, kept_form, _centred_on_boundary(kept_parts)),
        in_users_states(first, kept_form, kept_parts.stable),
        in_users_states(rest, rest_form, rest_form.split().stable),
    ]
    corrected = replace(reduce(parallel, (piece.system for piece in pieces)), D=system.D)
    right = np.hstack([piece.right for piece in pieces])
    left = np.hstack([piece.left for piece in pieces])
    return Realization(corrected, right, left)


def _centred_on_boundary(parts: Split) -> Realization:
    """The kept part, with the centre of each marginal cluster moved onto the stability boundary."""
    system = parts.kept.system
    A = system.A.copy()
    for cluster in parts.clusters:
        members = np.flatnonzero(cluster.members)
        if system.is_discrete:
            A[np.ix_(members, members)] /= abs(cluster.centre)
        else:
            A[members, members] -= cluster.centre.real
    return replace(parts.kept, system=replace(system, A=A))


def _by_congruence(model: Model, bases: Projection) -> Realization | None:
    """With one basis on both sides. If ``xᵀ E x`` is a circuit's energy, that keeps it passive."""
    E = model.system.mass
    pencil = model.pencil
    if not (is_symmetric(E) and (E.diagonal() >= 0).all()):
        return None
    basis = Basis(E, [], extended_precision=False)
    for X in (bases.right, pencil.consistent(bases.left)):
        for columns in np.array_split(X, X.shape[1] // 4 + 1, axis=1):
            basis.extend(columns)
    V = pencil.consistent(basis.Q.copy())
    try:
        galerkin = Projection(V, pencil.consistent(V, transpose=True)).normalized(model.system)
    except linalg.LinAlgError:
        return None
    return Realization(project(model, galerkin), galerkin.right, galerkin.left)
