"""Balanced truncation of coprime factors."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import _advice as advice
from .._balancing.order import tail_sums
from .._check.comparison import Comparison
from .._core.response import gains, inverse_gain
from .._core.system import System
from .._gramians.coprime import coprime_factors, inner_pair, lqg_pair
from .._gramians.factors import GramianFactors
from .._gramians.schur import factors_of_whole
from .._linalg.arrays import Array
from .._linalg.factor.custom import LinearSolver
from .._models.dae.model import first_order_model
from .._models.model import Model
from .._norms.peak import Distance, PeakError
from .._pipeline.fitted import Fitted
from .._pipeline.measure import Measure
from .._pipeline.variant import Variant
from .._spectral.schur_form import SchurForm
from .base import BaseTruncation


@dataclass(frozen=True, eq=False)
class _Coprime(Variant):
    """The Gramians of the coprime factors, or for normalized ones the two LQG Riccati solutions."""

    is_inner: bool
    negligible_error = 1e-6

    @property
    def if_unstable(self) -> str:
        return (
            f"Try another order, or use {advice.estimator('BalancedTruncation')}, which moves no "
            "such pole."
        )

    bounds_imply_stability = False  # they are on the factors

    def dense_gramians(self, form: SchurForm) -> GramianFactors:
        return factors_of_whole(form, inner_pair if self.is_inner else lqg_pair)

    def bounds(self, hsv: Array, system: System) -> Array:
        return 2 * tail_sums(_values_of_factors(hsv, self.is_inner))

    @cached_property
    def measure(self) -> Measure:
        return _FactorError(self.options, self.is_inner)


@dataclass(frozen=True, eq=False)
class _FactorError(Measure):
    """``‖[N − Nr, M − Mr]‖∞``."""

    name = "error of the coprime factors"
    is_hinf = False

    is_inner: bool
    weighs_frequencies = True

    def target(self, model: Model) -> Model:
        return first_order_model(coprime_factors(model, self.is_inner))

    def distance(self, full: Model) -> Distance:
        return PeakError(full, self.options)

    def errors_at_points(self, comparison: Comparison) -> Array:
        # [N − Nr, M − Mr] [I; −Gr] = M (G − Gr), and the gain of M follows from G alone.
        M = inverse_gain(0 * comparison.full if self.is_inner else comparison.full, 1.0)
        graph = inverse_gain(comparison.reduced.transpose(0, 2, 1), 1.0).transpose(0, 2, 1)
        return gains(M @ comparison.error @ graph)

    def unit(self, fitted: Fitted) -> float:
        return float(_values_of_factors(np.array(fitted.first_hsv), self.is_inner))

    def of_prereduction(self, hinf_error: float, form: SchurForm) -> float:
        return 2 * hinf_error  # an estimate: the gap between two systems is at most their distance


def _values_of_factors(hsv: Array, is_inner: bool) -> Array:
    """The Hankel singular values of ``[N M]``, from those that the Gramians give."""
    return hsv if is_inner else np.asarray(hsv / np.hypot(1, hsv))


class CoprimeTruncation(BaseTruncation):
    """Reduce a plant whole, unstable poles included, through its factors ``G = M⁻¹ N``.

    The error ``‖[N − Nr, M − Mr]‖∞`` is the one that matters in a feedback loop: a controller
    that stabilizes the reduced plant with a coprime-factor margin above it stabilizes the full
    one. The number of unstable poles may change; a rise gives a warning, as does an
    integrator that becomes unstable.

    Parameters
    ----------
    order, max_error, max_rel_error, select : optional
        How the order is chosen, as in `BalancedTruncation`. Tolerances apply to
        the error in the factors.
    factorization : {"normalized", "inner"}, default="normalized"
        ``[N M]`` is all-pass, which is LQG balancing, or ``M`` alone is. The latter allows no
        poles on the stability boundary, and leaves a stable plant to ordinary truncation.
    method, algorithm, tol, n_jobs : optional
        As in `BalancedTruncation`.
    max_iter, linear_solver : optional
        As in `BalancedTruncation`, for the prereduction of a large model.

    Attributes
    ----------
    hsv_ : ndarray
        For "normalized" the LQG characteristic values ``μ``, from which the factors' Hankel
        singular values are ``σ = μ / √(1 + μ²)``. For "inner" the ``σ`` themselves.
    error_bound_ : float or None
        ``2 Σ σ`` over the dropped values, which bounds ``‖[N − Nr, M − Mr]‖∞``. None for a
        family.
    observed_error_ : float
        The largest error that the check saw, in this method's measure.
    order_, n_unstable_, n_states_in_, left_projection_, right_projection_, solver_
        As in `BalancedTruncation`.
    error_bounds_, true_error_
        Likewise, in this method's measure.

    See Also
    --------
    BalancedTruncation : Keeps the unstable poles as they are.
    ControllerTruncation : For a controller whose plant is known.

    References
    ----------
    * pyMOR, documentation of ``LQGBTReductor``, which has the same bound.
    * SLICOT Library, example of AB09FD, which ``factorization="inner"`` reproduces.

    Examples
    --------
    >>> import control
    >>> from baltrunc import CoprimeTruncation
    >>> plant = control.tf([1, 1.01], [1, -1]) * control.tf(1, [1, 1]) * control.tf(50, [1, 50])
    >>> CoprimeTruncation(1).fit_transform(plant).poles().real.round(1)
    array([1.])
    """

    _takes_improper_systems = False

    def __init__(
        self,
        order: int | None = None,
        *,
        factorization: str = "normalized",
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
        self.factorization = factorization
        self.method = method

    def _variant(self, learned: Mapping[str, Any]) -> Variant:
        return _Coprime(self._solver_options(), is_inner=self.factorization == "inner")
