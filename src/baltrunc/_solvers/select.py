"""The one place that chooses a solver: for fits, prereductions, norms and channel scales.

A user who names a solver gets it for the fit. Otherwise the order is:

1. The Krylov solver, for a symmetric model.
2. ADI, for a large sparse model, or on trial for the fit of one of medium size.
3. The dense Schur form.

Where the Schur form is affordable, an iteration is only on trial: it must reach the same accuracy
in less time, or it is dropped.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from enum import Enum, auto
from functools import partial
from typing import TypeAlias, TypeVar

from .. import _advice as advice
from .._errors import GaveUpError, UnsuitedError
from .._gramians.factors import GramianFactors
from .._gramians.report import Prereduction, SolverReport
from .._linalg.memory import TooLargeError
from .._models.accelerations import inner_model
from .._models.model import Model
from .adi.prereduction import adi_prereduction, adi_prereduction_on_trial, by_narrow_side
from .adi.solver import adi_factors, adi_on_trial
from .direct import factors_of_form, schur_factors, slicot_factors
from .krylov import krylov_factors, krylov_prereduction, krylov_stages
from .options import SolverOptions, full_precision
from .spaces import suits_multigrid

Solver: TypeAlias = Callable[[Model, SolverOptions], GramianFactors]
_Result = TypeVar("_Result", GramianFactors, Prereduction)


def _adi_factors(model: Model, options: SolverOptions) -> GramianFactors:
    narrow = by_narrow_side(model, options)
    if narrow is None:
        return adi_factors(model, options)
    error = narrow.report.solver_error
    factors = factors_of_form(narrow.form, options).after(narrow, error)
    return factors.reporting(resolution=error / (narrow.first_hsv or 1.0))


# What the parameter ``solver`` can name, besides "auto". A solver that cannot take a model raises
# `UnsuitedError`.
SOLVERS: dict[str, Solver] = {
    "schur": schur_factors,
    "adi": _adi_factors,
    "krylov": krylov_factors,
}

_ITERATE_FROM = 400  # states; for fewer the Schur form takes under 0.1 s
_DENSE_BUDGET = 25  # factorizations for a trial of ADI; the Schur form costs about 40
_STATES_PER_SPARSE_LU = 250  # a dense method on so many costs as much as one small sparse LU


class Purpose(Enum):
    """What a solver is needed for."""

    FIT = auto()  # the ordinary Gramians
    PREREDUCTION = auto()  # a small model for a dense variant, or for the scales of the channels
    NORM = auto()  # a small model that equals the user's to full precision


def ordinary_factors(model: Model, options: SolverOptions) -> GramianFactors:
    """Factors of the ordinary Gramians, by the solver that is named or else the fastest."""
    if options.solver == "slycot":
        return slicot_factors(model, options)
    if options.solver != "auto":
        return _by_named_solver(model, options)
    krylov = partial(krylov_factors, model, options)
    adi = partial(_adi_factors, model, options)
    trial = partial(adi_on_trial, model, options, _trial_budget(model))
    factors = _by_iteration(model, options, Purpose.FIT, krylov, adi, trial)
    return factors or schur_factors(model, options)


def prereduce(model: Model, options: SolverOptions, purpose: Purpose) -> Prereduction | None:
    """A small model to stand in for ``model``, or None if a dense method can take it as it is."""
    krylov = partial(krylov_prereduction, model, options)
    adi = partial(adi_prereduction, model, options)
    return _by_iteration(model, options, purpose, krylov, adi, adi_trial=lambda: None)


def prereduce_on_trial(model: Model, options: SolverOptions) -> Prereduction | None:
    """For a model that `prereduce` has left to a dense method, if ADI spares that much time."""
    if not (model.is_slow_if_dense and model.n_poles) or model.is_symmetric:
        return None
    return adi_prereduction_on_trial(model, options, _trial_budget(model))


def stages_for_norm(model: Model, options: SolverOptions) -> Iterator[Prereduction] | None:
    """For a structure whose modes are too many to find them all. Other models converge fast."""
    if model.is_slow_if_dense and model.is_resonant and not model.is_undamped:
        return krylov_stages(model, options)
    return None


def _by_iteration(
    model: Model,
    options: SolverOptions,
    purpose: Purpose,
    krylov: Callable[[bool], _Result],
    adi: Callable[[], _Result],
    adi_trial: Callable[[], _Result | None],
) -> _Result | None:
    """The result of the iteration that suits ``model``, or None if the Schur form suits it best."""
    if not _is_worth_iterating(model, options, purpose):
        return None
    if _suits_krylov(model, options, purpose):
        is_trial = not (model.is_large if purpose is Purpose.NORM else model.is_slow_if_dense)
        try:
            result = krylov(is_trial)
        except UnsuitedError as error:
            if model.needs_modes:  # no other solver can take it
                raise model.symmetric_structure().refusal(error) from None
        else:
            if result.report.has_converged:
                return result
            if not model.is_large:
                return None
            # Where resonances or the user's limit have stopped this solver, ADI would fail too.
            is_limited = result.report.n_iter == options.max_iter
            if model.is_resonant or is_limited or options.linear_solver == "multigrid":
                return result
            with suppress(TooLargeError):
                return adi()
            return result
    if model.is_large:
        return adi() if model.n_poles else None
    return adi_trial() if options.alpha is None else None


def _is_worth_iterating(model: Model, options: SolverOptions, purpose: Purpose) -> bool:
    if purpose is Purpose.PREREDUCTION and not (options.band and model.is_resonant):
        return model.is_slow_if_dense
    return model.is_large or model.n_differential >= _ITERATE_FROM


def _suits_krylov(model: Model, options: SolverOptions, purpose: Purpose) -> bool:
    if not model.is_symmetric:
        return False
    if model.is_undamped:  # for a large one, the solver says at once why it cannot be reduced
        return model.is_large and purpose is not Purpose.NORM
    # Its space would lack the poles beyond alpha that no port excites, which ADI can search for.
    return options.alpha is None or model.needs_modes


def _trial_budget(model: Model) -> float:
    """The factorizations that ADI may spend and still be faster than the Schur form."""
    if model.is_sparse:
        return (model.n_differential / _STATES_PER_SPARSE_LU) ** 3
    return _DENSE_BUDGET


def _by_named_solver(model: Model, options: SolverOptions) -> GramianFactors:
    if options.solver == "adi" and not model.n_poles:  # there is nothing to iterate on
        return schur_factors(model, options)
    try:
        factors = SOLVERS[options.solver](model, options)
    except UnsuitedError as error:
        raise GaveUpError(
            f"{advice.option('solver', options.solver)} does not suit this model: {error}. "
            f"Use {advice.option('solver', 'auto')}, which picks one that does."
        ) from None
    return factors.reporting(solver=options.solver)


def surer_options(
    model: Model, options: SolverOptions, failed: SolverReport
) -> SolverOptions | None:
    """For a second fit, if a result has failed the check. None if the surest solver gave it."""
    if failed.solver in ("schur", "slycot"):
        return None
    if not model.is_large:
        solver = "schur"
    elif model.needs_modes or options.linear_solver == "multigrid":
        solver = "auto"
    else:
        solver = "adi"
    return replace(options, solver=solver, smallest_needed=full_precision)


def error_system_solver(model: Model, options: SolverOptions) -> Solver | None:
    """For the Gramian of ``model`` minus a reduced one. None if a prereduction serves."""
    is_for_adi = model.is_large and not (model.is_resonant or suits_multigrid(model, options))
    return adi_factors if is_for_adi else None


def is_cheaper_to_sample(model: Model) -> bool:
    """Whether one factorization for each point of a plot costs less than a prereduction."""
    inner = inner_model(model)
    return inner.is_large and not inner.is_symmetric
