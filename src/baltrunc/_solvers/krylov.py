"""Gramian factors of a large symmetric model, from its projection on a rational Krylov space.

Block Lanczos on ``(K + shift M)⁻¹ M``, started from the forces, the sensors and any local dampers,
finds the modes that these excite, and the static shapes that stand in for all the others. The
space grows until what it leaves out adds little to the bound.

    Qᵀ (s² M + s damping + K) Q z = Qᵀ B u,    q = Q z
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

from .._core.repairs import Repairs
from .._core.samples import direct_samples
from .._errors import GaveUpError, UnsuitedError
from .._gramians.factors import GramianFactors
from .._gramians.report import Prereduction, SolverReport
from .._gramians.schur import factors_of_stable_part
from .._linalg.memory import machine_memory
from .._models.model import Model
from .._progress import Progress, progress
from .._structures.repair.effect import repairs_of
from .._structures.structure import undamped
from .growth import FINEST, Growth, Outcome, grow_until_accurate, growing
from .options import SolverOptions, full_precision
from .spaces import in_a_space

_LARGEST = 1000  # vectors; the projected model then takes many seconds
_FEWEST_STEPS = 6  # that a space needs room for
_DIRECT_SAMPLES = 3  # each costs a factorization


def krylov_factors(model: Model, options: SolverOptions, is_trial: bool = False) -> GramianFactors:
    """Factors that are accurate enough for the HSVs that are needed, or else a warning.

    On trial, the solver must match a dense method's answer, and gives up once it is no faster.
    """
    outcome = _run(model, options, is_trial)
    growth = outcome.growth
    structure = model.symmetric_structure()
    form = growth.modes.schur_form(model.is_large, repairs_of(growth.modes))
    factors = factors_of_stable_part(form, parts=form.split(options.alpha))
    samples = form.samples
    # Samples from the space cannot see beyond it, which matters most if the damping leads there.
    is_changed = growth.modes.structure is not structure or growth.modes.stable.rigid_modes.size
    is_literal = not (model.needs_modes or structure.skew or is_changed)
    is_followed = structure.has_local_dampers_only or structure.gyroscopic is not None
    if is_literal and not (model.is_large and is_followed):
        samples = direct_samples(model.system, form.grid.check_points(_DIRECT_SAMPLES)) + samples
    # A structure's error is at resonances that are not found yet, and spares the others' HSVs.
    error = 0.0 if growth.is_invariant else growth.expected_change
    resolution = min(error, growth.allowed_change(options)) / (1e3 if growth.is_resonant else 1)
    report = _report(outcome, options)
    onwards = partial(_onwards, model, growth, _largest_size(model, options, is_trial))
    report = replace(
        report,
        warnings=factors.report.warnings + report.warnings,
        resolution=resolution if error > FINEST else 0.0,
        samples=(samples,),
        realization_error=form.realization_error,
        sampler=form.sampler,
        repairs=form.repairs,
        prereductions=onwards if model.is_resonant else None,
    )
    return replace(factors, report=report, n_hsv=None)


def krylov_prereduction(model: Model, options: SolverOptions, is_trial: bool) -> Prereduction:
    """The model on the space itself."""
    if not model.is_resonant:  # diffusion converges so fast that full precision costs little
        options = replace(options, smallest_needed=full_precision)
    outcome = _run(model, options, is_trial)
    modes = outcome.growth.modes
    form = modes.schur_form(model.is_large, repairs_of(modes))
    return Prereduction(form, _report(outcome, options), outcome.growth.unit)


def krylov_stages(model: Model, options: SolverOptions) -> Iterator[Prereduction]:
    """Ever finer prereductions of a structure. There are none if the solver does not suit it."""
    with suppress(UnsuitedError):
        largest = _largest_size(model, options, is_trial=not model.is_large)
        first = in_a_space(model, options, Progress(None), lambda s: next(growing(s, largest)))
        repairs_of(first.modes).announce()
        yield from _onwards(model, first, largest)


def _onwards(model: Model, first: Growth, largest: float) -> Iterator[Prereduction]:
    if not model.is_large:  # beyond that size, finding all modes is faster
        largest = min(largest, model.n_states / 6)
    for growth in growing(first.space, largest, first):
        if growth.older is None and not growth.is_invariant:
            continue
        # A damping ratio is in no matrix, so there is nothing better than the largest space.
        is_best = model.is_large and model.needs_modes and growth.size >= _LARGEST
        yield Prereduction(
            growth.form,
            SolverReport("krylov", growth.n_iter, solver_error=growth.estimate * growth.unit),
            growth.unit,
            change_at=growth.change_at,
            realization_error=partial(_realization_error, model, growth, is_best),
            is_final=is_best or growth.estimate <= growth.target(SolverOptions()),
        )


def _realization_error(model: Model, growth: Growth, is_best: bool) -> float:
    error = growth.modes.schur_form(model.is_large, Repairs()).realization_error
    return max(error, growth.change) if is_best else error


def _report(outcome: Outcome, options: SolverOptions) -> SolverReport:
    growth = outcome.growth
    error = growth.error() * growth.unit
    warning = options.not_converged(
        "The Krylov solver", "error", outcome.reached, outcome.needed, growth.n_iter
    )
    return SolverReport(
        "krylov",
        growth.n_iter,
        outcome.has_converged,
        warnings=() if outcome.has_converged else (warning,),
        solver_error=error,
        is_estimate=not growth.is_proven,
        static_solve=growth.modes.stable.static_solve,
        prereduction_error=error,
    )


def _run(model: Model, options: SolverOptions, is_trial: bool) -> Outcome:
    if model.symmetric_structure().is_undamped:
        raise GaveUpError(undamped())
    largest = _largest_size(model, options, is_trial)
    if is_trial:
        options = replace(options, smallest_needed=full_precision, is_fine_enough=None)
    with progress("Krylov", options.verbose) as bar:
        grow = partial(grow_until_accurate, largest=largest, options=options, bar=bar)
        outcome = in_a_space(model, options, bar, grow)
        if is_trial or not _needs_both_sides(outcome, largest):
            return outcome
        return in_a_space(model, options, bar, grow, both_sides=True)


def _needs_both_sides(outcome: Outcome, largest: float) -> bool:
    """One side leaves an error that is linear in its residual, so rounding stops it sooner."""
    space = outcome.growth.space
    has_stalled = not (outcome.has_converged or space.has_reached_max_iter or space.size >= largest)
    has_room = _FEWEST_STEPS * sum(space.structure.static.D.shape) <= largest
    return has_stalled and has_room and any(space.structure.are_wide)


def _largest_size(model: Model, options: SolverOptions, is_trial: bool) -> float:
    n = model.symmetric_structure().n_coordinates
    largest = min(_LARGEST if options.max_iter is None else n, machine_memory() / (64 * n))
    return min(largest, n // 3) if is_trial else largest
