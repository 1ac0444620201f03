"""Frequency-limited balanced truncation."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from .. import _advice as advice
from .._check.comparison import Comparison
from .._core.response import frequencies_of, gains
from .._core.system import System
from .._gramians.factors import GramianFactors
from .._gramians.limited import band_factor
from .._gramians.schur import both_sides, factors_of_stable_part
from .._linalg.arrays import Array
from .._linalg.factor.custom import LinearSolver
from .._models.model import Model
from .._norms.peak import Distance, PeakError
from .._pipeline.measure import Measure
from .._pipeline.variant import Variant
from .._spectral.schur_form import SchurForm
from .base import BaseTruncation
from .parameters import check_range


@dataclass(frozen=True, eq=False)
class _FrequencyLimited(Variant):
    """The Gramians are integrals over the band alone."""

    band: Any
    enforce_stability: bool

    def dense_gramians(self, form: SchurForm) -> GramianFactors:
        band = _check_band(self.band, form.system)
        factor = partial(band_factor, band=band, modified=self.enforce_stability)
        return factors_of_stable_part(form, partial(both_sides, factor))

    @cached_property
    def measure(self) -> Measure:
        return _BandError(self.options, self.band)


@dataclass(frozen=True, eq=False)
class _BandError(Measure):
    """The peak of ``G − Gr`` within the band."""

    name = "peak error in the band"
    is_hinf = False

    band: Any
    weighs_frequencies = True

    def distance(self, full: Model) -> Distance:
        band = _check_band(self.band, full.static)
        return PeakError(full, self.options, band=band, moved_poles=True)

    def errors_at_points(self, comparison: Comparison) -> Array:
        frequencies = frequencies_of(comparison.reduced_system, comparison.points)
        low, high = _check_band(self.band, comparison.reduced_system)
        is_inside = (low * (1 - 1e-12) <= frequencies) & (frequencies <= high * (1 + 1e-12))
        return np.asarray(gains(comparison.error) * is_inside)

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

    Unstable poles are kept. The rest may lose stability.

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
        return _FrequencyLimited(self._solver_options(), self.band, self.enforce_stability)
