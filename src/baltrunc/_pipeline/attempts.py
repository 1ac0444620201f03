"""The attempts at the Gramian factors, from the fastest to the surest.

A later one is made only if the result of the one before has failed the check.

After an iteration comes the Schur form, or for a large system ADI to full precision. After a
companion form comes a descriptor form that holds the coefficients unrounded. At last all resolved
states are projected in extended precision, and balanced again. `SchurForm` tries other coordinates
itself, and `amendments.py` works on with the same Gramians.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._balancing.algorithms import square_root
from .._balancing.hankel import hankel_svd
from .._core.extended_projection import extended_projection
from .._core.realization import Realization
from .._core.response import response
from .._core.samples import Samples
from .._errors import GaveUpError
from .._gramians.factors import GramianFactors
from .._gramians.family import summed_factors
from .._linalg.arrays import EPS
from .._models.model import Model
from .._spectral.schur_form import SchurForm
from .settings import Settings
from .variant import Variant


def attempts(models: list[Model], settings: Settings) -> Iterator[GramianFactors]:
    """Those that apply, in this order. A retry that finds no Gramians is skipped.

    1. The variant as it is. A family has no other.
    2. Its surer solver, after an iteration.
    3. The unrounded matrices of a transfer function.
    4. The same Gramians again, in the nearly balanced states that the latest attempt has found.
    """
    if len(models) > 1:
        yield _of_family(models, settings)
        return
    (model,) = models
    variant = settings.variant
    latest = _of_model(model, variant)
    yield latest
    if not latest.report.has_converged:  # its warning names the remedies, which cost far more
        return
    if surer := variant.surer(model, latest.report):
        with suppress(GaveUpError, np.linalg.LinAlgError):
            latest = _of_model(model, surer)
            yield latest
    if model.unrounded is not model:
        with suppress(GaveUpError, np.linalg.LinAlgError):
            latest = _of_unrounded_matrices(model, variant)
            yield latest
    for tol in (EPS, None):  # with, and then without, the states that may be only rounding
        with suppress(GaveUpError, np.linalg.LinAlgError):
            yield _in_balanced_states(model, variant, latest, tol)


def _of_model(model: Model, variant: Variant) -> GramianFactors:
    factors = variant.gramians(model)
    realization = factors.realization
    if realization.is_identity and realization.system is not model.system:
        raise TypeError("A solver has used another system than the model's, without its maps.")
    return _with_original_values(model, factors)


def _of_unrounded_matrices(model: Model, variant: Variant) -> GramianFactors:
    """For a transfer function whose companion form has rounded a coefficient.

    The unrounded model has the same states, followed by algebraic ones.
    """
    unrounded = model.unrounded
    n = model.n_states
    factors = variant.dense_gramians(unrounded.schur_form())
    realization = factors.realization
    if realization.is_identity:
        states = np.eye(unrounded.n_states, n)
        realization = extended_projection(unrounded.system, unrounded.pencil, states, states)
        factors = replace(
            factors,
            Lc=factors.Lc[:n],
            Lo=factors.Lo[:n],
            kept_right=factors.kept_right[:n],
            kept_left=factors.kept_left[:n],
        )
    realization = Realization(realization.system, realization.right[:n], realization.left[:n])
    return _with_original_values(model, replace(factors, realization=realization))


def _in_balanced_states(
    model: Model, variant: Variant, earlier: GramianFactors, tol: float | None
) -> GramianFactors:
    """Project on all balanced states in extended precision. In those nothing cancels."""
    full = model.in_states_of(earlier.realization)
    svd = hankel_svd(earlier.reporting(resolution=0.0), tol)
    bases = square_root(svd, svd.max_order)
    balanced = extended_projection(full.system, full.pencil, bases.right, bases.left)
    factors = variant.dense_gramians(SchurForm(balanced.system))
    if factors.kept_right.shape[1] != svd.n_unstable:
        raise GaveUpError("States that are only rounding have brought an unstable pole.")
    realization = earlier.realization.then(balanced).then(factors.realization).multiplied_out()

    report = earlier.report
    (samples,) = report.samples
    values = response(realization.system, samples.points)
    discrepancy = samples.discrepancy(values, full.static.D)
    explained = report.solver_error / (svd.hsv.max(initial=0.0) or 1.0)
    error = max(factors.report.realization_error, discrepancy - explained)
    report = replace(report, realization_error=error)
    return replace(factors, realization=realization, report=report, n_hsv=earlier.n_hsv)


def _of_family(models: list[Model], settings: Settings) -> GramianFactors:
    """The sums of the members' Gramians."""
    variant = replace(settings.variant, options=replace(settings.variant.options, for_family=True))
    members = settings.map(_of_member, [(*pair, variant) for pair in enumerate(models)])
    largest = max(hankel_svd(member).hsv.max(initial=0.0) for member in members)
    return summed_factors(members).reporting(largest_member_hsv=float(largest))


def _of_member(index: int, model: Model, variant: Variant) -> GramianFactors:
    """In the states that all members share, and as data that a worker process can return."""
    scales = variant.measure.of_member(index).port_scales(model)
    if scales is None:
        factors = _of_model(model, variant)
    else:
        outputs, inputs = scales
        factors = _of_model(model.with_ports_scaled(outputs, inputs), variant)
        (samples,) = factors.report.samples
        factors = factors.reporting(samples=(samples.with_ports_scaled(1 / outputs, 1 / inputs),))
    factors = factors.in_states_of(model.system)
    return factors.reporting(sampler=None, static_solve=None, prereductions=None)


def _with_original_values(model: Model, factors: GramianFactors) -> GramianFactors:
    """Replace the samples by values of the original transfer function, and record the gap."""
    report = factors.report
    (computed,) = report.samples or (Samples.none(model.static),)
    original = model.with_original_values(computed)
    error = report.realization_error
    if original is not computed:
        values = computed.values[np.isin(computed.points, original.points)]
        error = max(error, original.discrepancy(values, model.static.D))
    return factors.reporting(samples=(original,), realization_error=error)
