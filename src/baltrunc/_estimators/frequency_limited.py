"""Frequency-limited balanced truncation."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import _advice as advice
from .._balancing.hankel import HankelSVD
from .._balancing.projection import Projection
from .._balancing.stabilized import is_stable, stabilized
from .._check.comparison import Comparison
from .._core.response import frequencies_of, gains
from .._core.system import System
from .._gramians.factors import GramianFactors
from .._gramians.limited import band_factor, sampled_band_factor
from .._gramians.schur import dual_schur, factors_of_stable_part
from .._linalg.arrays import Array
from .._linalg.factor.custom import LinearSolver
from .._models.accelerations import AcceleratedModel, Derivatives
from .._models.model import Model
from .._norms.peak import Distance, PeakError
from .._pipeline.fitted import Fitted
from .._pipeline.measure import Measure
from .._pipeline.variant import Variant
from .._spectral.schur_form import SchurForm
from .._systems.convert import in_band
from .._systems.packing import as_statespace, pack_system, unpack_system
from .base import BaseTruncation
from .parameters import check_range

_FAR_ABOVE = 1e4  # times the band's upper edge: the pole of a filter that stands for a derivative


@dataclass(frozen=True, eq=False)
class _FrequencyLimited(Variant):
    """The Gramians are integrals over the band alone."""

    band: Any
    enforce_stability: bool
    derivatives: Derivatives | None  # if the user's outputs are those of the model's
    is_sampled: bool  # whether the Gramians are found by quadrature

    # The modified observability factor of a decomposition, since it serves all orders.
    _modified: dict[HankelSVD, Array] = field(default_factory=dict, init=False)

    def dense_gramians(self, form: SchurForm) -> GramianFactors:
        band = _check_band(self.band, form.system)
        modified = self.enforce_stability
        factor = sampled_band_factor if self.is_sampled else band_factor

        def pair(stable: System) -> tuple[Array, Array]:
            return factor(stable, band, modified), self._of_outputs(stable, modified)

        return factors_of_stable_part(form, pair)

    def _of_outputs(self, stable: System, modified: bool) -> Array:
        """``Lo`` alone."""
        band = _check_band(self.band, stable)
        if not self.is_sampled:
            return band_factor(dual_schur(stable), band, modified)[::-1]
        combine = None if self.derivatives is None else self.derivatives.combined
        return sampled_band_factor(dual_schur(stable), band, modified, combine)[::-1]

    def adjust_projection(self, fitted: Fitted, projection: Projection) -> Projection:
        """A structure's last states stand for the modes above the band, and are often unstable."""
        svd = fitted.svd
        model = fitted.balanced_models[0]
        matchdc = self.options.matchdc
        is_structure = fitted.models[0].is_resonant and self.options.band is not None
        if not is_structure or is_stable(model, projection, svd.n_unstable, matchdc):
            return projection
        if svd not in self._modified:
            factors = factors_of_stable_part(
                model.schur_form(), lambda stable: (stable.B, self._of_outputs(stable, True))
            )
            self._modified[svd] = factors.in_states_of(model.system).Lo
        return stabilized(model, svd, projection, self._modified[svd], matchdc)

    @cached_property
    def measure(self) -> Measure:
        return _BandError(self.options, self.band, self.derivatives)


@dataclass(frozen=True, eq=False)
class _BandError(Measure):
    """The peak of ``G − Gr`` within the band."""

    name = "peak error in the band"
    is_hinf = False

    band: Any
    derivatives: Derivatives | None
    weighs_frequencies = True

    def distance(self, full: Model) -> Distance:
        band = _check_band(self.band, full.static)
        if self.derivatives is None:
            return PeakError(full, self.options, band=band, moved_poles=True)
        weight = self.derivatives.weight(_FAR_ABOVE * band[1])
        return PeakError(full, self.options, weight, band=band, moved_poles=True)

    def errors_at_points(self, comparison: Comparison) -> Array:
        frequencies = frequencies_of(comparison.reduced_system, comparison.points)
        low, high = _check_band(self.band, comparison.reduced_system)
        is_inside = (low * (1 - 1e-12) <= frequencies) & (frequencies <= high * (1 + 1e-12))
        error = comparison.error
        if self.derivatives is not None:
            error = self.derivatives.combined(error, comparison.points)
        return np.asarray(gains(error) * is_inside)

    def frequencies(self, system: System) -> Array:
        low, high = _check_band(self.band, system)
        return np.linspace(low, high, 5) if high < math.inf else np.array([low, 3 * low])


def _check_band(band: Any, system: System) -> tuple[float, float]:
    """The two edges, if the time base of ``system`` allows them."""
    low, high = check_range("band", band, "rad/s")
    nyquist = math.pi / system.period
    if system.is_discrete and (low >= nyquist or nyquist * (1 + 1e-12) < high < math.inf):
        raise ValueError(
            f"{advice.option('band', band)} reaches beyond the Nyquist frequency, {nyquist:.6g} "
            f"rad/s at {advice.option('dt', system.dt)}. Lower the band, or sample faster."
        )
    return low, high


class FrequencyLimitedTruncation(BaseTruncation):
    """Make the error small within a band of frequencies, by the Gramians of that band.

    Unstable poles are kept. The rest may lose stability, but a structure in a finite band keeps it.
    There it may also have measured accelerations, or velocities and a singular mass matrix. The
    result is a ``StateSpace`` all the same.

    Parameters
    ----------
    order, max_error, max_rel_error, select : optional
        How the order is chosen, as in `BalancedTruncation`. There is no bound, so a
        tolerance applies to the peak error in the band.
    band : pair of float, default=(0, inf)
        The edges in rad/s. In discrete time they are at most the Nyquist frequency, for
        which ``inf`` also stands; ``dt=True`` counts as a period of 1.
    enforce_stability : bool, default=False
        Use modified Gramians, with which a stable system stays stable, at some cost in
        accuracy.
    method, algorithm, tol, n_jobs : optional
        As in `BalancedTruncation`.
    max_iter, linear_solver : optional
        As in `BalancedTruncation`, for the prereduction of a large model.

    Attributes
    ----------
    hsv_ : ndarray
        The Hankel singular values of the band.
    error_bound_ : None
        The method has no a-priori bound.
    observed_error_ : float
        The largest error that the check saw, in this method's measure.
    order_, n_unstable_, n_states_in_, left_projection_, right_projection_, solver_
        As in `BalancedTruncation`.
    error_bounds_, true_error_
        Likewise, in this method's measure.

    See Also
    --------
    FrequencyWeightedTruncation : For weights in place of a band.
    TimeLimitedTruncation : For a window of time.

    References
    ----------
    * MATLAB Control System Toolbox, documentation of ``gram``, on limited Gramians.

    Examples
    --------
    >>> from baltrunc import FrequencyLimitedTruncation, datasets
    >>> small = FrequencyLimitedTruncation(2, band=(50, 70)).fit_transform(datasets.make_beam())
    >>> round(float(abs(small.poles()[0])))  # the third mode
    62
    """

    def __init__(
        self,
        order: int | None = None,
        *,
        band: tuple[float, float] = (0.0, math.inf),
        enforce_stability: bool = False,
        max_error: float | None = None,
        max_rel_error: float | None = None,
        select: str = "bound",
        method: str = "truncate",
        algorithm: str = "square-root",
        tol: float | None = None,
        n_jobs: int | None = None,
        max_iter: int | None = None,
        linear_solver: LinearSolver = "auto",
    ) -> None:
        super().__init__(
            order, max_error, max_rel_error, select, algorithm, tol, n_jobs, max_iter, linear_solver
        )
        self.band = band
        self.enforce_stability = enforce_stability
        self.method = method

    def _variant(self, learned: Mapping[str, Any]) -> Variant:
        options = replace(self._solver_options(), band=self._finite_band())
        derivatives = _derivatives(learned)
        if derivatives is not None and options.matchdc:
            raise ValueError(
                f"{advice.option('method', 'matchdc')} would make the accelerations improper. "
                "Leave it out. For an accurate static gain, start the band at 0."
            )
        is_sampled = derivatives is not None or learned["_has_least_mass"]
        return _FrequencyLimited(
            options, self.band, self.enforce_stability, derivatives, is_sampled
        )

    def _finite_band(self) -> tuple[float, float] | None:
        low, high = check_range("band", self.band, "rad/s")
        return (low, high) if high < math.inf else None

    def _as_given(self, X: Any) -> Any:
        band = self._finite_band()
        return X if band is None else in_band(X, band[1])

    def _models(self, X: Any) -> list[Model]:
        return super()._models(self._as_given(X))

    def _check_new(self, X: Any) -> dict[str, Model]:
        return super()._check_new(self._as_given(X))

    def _learn(self, models: list[Model]) -> dict[str, Any]:
        first = models[0]
        accelerations = None
        if isinstance(first, AcceleratedModel) and self._finite_band():
            accelerations = {"rows": first.derivatives.rows, "static": pack_system(first.static)}
        has_least_mass = any(model.origin.has_least_mass for model in models)
        return {"_accelerations": accelerations, "_has_least_mass": has_least_mass}

    def _prepared(self, model: Model, learned: Mapping[str, Any]) -> Model:
        derivatives = _derivatives(learned)
        if derivatives is None:
            return model
        if not (isinstance(model, AcceleratedModel) and model.derivatives.is_like(derivatives)):
            raise ValueError(
                "The systems differ in which outputs are accelerations, or in their feedthrough. "
                "Give all of them the same ports."
            )
        if not model.has_proper_accelerations:
            raise ValueError(
                "M is singular, and K is not symmetric or has rows of constraints or potentials. "
                "The accelerations of such a model are not supported. Measure displacements."
            )
        return model.inner

    def _unprepared(self, model: Model) -> Model:
        derivatives = _derivatives(vars(self))
        return model if derivatives is None else AcceleratedModel(model, derivatives)

    def _result(self, reduced: System, model: Model) -> Any:
        derivatives = _derivatives(vars(self))
        if derivatives is None:
            return super()._result(reduced, model)
        return as_statespace(derivatives.system(reduced))


def _derivatives(learned: Mapping[str, Any]) -> Derivatives | None:
    stored = learned["_accelerations"]
    if stored is None:
        return None
    return Derivatives(
        unpack_system(stored["static"]), stored["rows"], np.ones_like(stored["rows"])
    )
