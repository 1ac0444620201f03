"""Bounded-real balanced truncation."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from .. import _advice as advice
from .._balancing.order import tail_sums
from .._core.system import System
from .._core.validation import check_number
from .._errors import GaveUpError
from .._gramians.dissipative import bounded_real_pair
from .._gramians.factors import GramianFactors
from .._gramians.schur import factors_of_stable_part
from .._linalg.arrays import Array
from .._linalg.equations.riccati import NoStabilizingSolutionError
from .._linalg.equations.sylvester import schur_eigenvalues
from .._linalg.factor.custom import LinearSolver
from .._models.model import StateSpaceModel
from .._norms.peak import PeakError
from .._pipeline.fitted import Fitted
from .._pipeline.variant import Variant
from .._spectral.schur_form import SchurForm
from .._warnings import AccuracyWarning, format_poles
from .base import BaseTruncation

# As fractions of gamma.
_ROUNDING = 1e-12
_TOUCHES = 1e-8  # by which rounding in the data, or a prereduction, may lift the gain above it
_MARGINS = (0.0, 2e-8, 1e-7, 1e-6, 1e-5)  # where the gain touches it, the equations need one


@dataclass(frozen=True, eq=False)
class _BoundedReal(Variant):
    """The Gramians are the minimal solutions of the two bounded-real Riccati equations."""

    gamma: float
    finish_is_slight = True
    negligible_error = math.inf  # any that is negligible beside the gain

    def dense_gramians(self, form: SchurForm) -> GramianFactors:
        parts = form.split()
        if parts.kept.system.n_states:
            poles = format_poles(schur_eigenvalues(parts.kept.system.A))
            raise GaveUpError(
                f"The system is not below {advice.option('gamma', self.gamma)} in gain: it has "
                f"unstable or marginal poles ({poles}). Add damping, or use "
                f"{advice.estimator('BalancedTruncation')}, which keeps them."
            )
        for margin in _MARGINS:
            with suppress(NoStabilizingSolutionError):
                pair = partial(bounded_real_pair, gamma=(1 + margin) * self.gamma)
                factors = factors_of_stable_part(form, pair, parts)
                return factors.reporting(solver_error=margin * self.gamma)
            if not margin and (gain := self._gain(form.system)) > (1 + _TOUCHES) * self.gamma:
                raise GaveUpError(
                    f"The system's gain, {gain:.10g}, is above "
                    f"{advice.option('gamma', self.gamma)}. Choose a larger gamma."
                )
        raise GaveUpError(
            f"The system's gain is so near to {advice.option('gamma', self.gamma)} that the "
            "Riccati equations have no solution to working precision. Choose a larger gamma."
        )

    def finish(self, fitted: Fitted, projected: System) -> System:
        """Take back the margin that the equations have needed."""
        if not fitted.solver_error:
            return projected
        factor = self.gamma / (self._gain(projected) or self.gamma)
        if not 1 - 2 * _MARGINS[-1] < factor < 1:
            return projected
        return replace(projected, C=factor * projected.C, D=factor * projected.D)

    def bounds(self, hsv: Array, system: System) -> Array:
        return 2 * tail_sums(hsv)

    def violations(self, result: System) -> list[Warning]:
        gain = self._gain(result)
        text = (
            f"The reduced model's gain, {gain:.8g}, is above {advice.option('gamma', self.gamma)}: "
            "the system's own is too near to that for the rounding errors. Choose a larger gamma, "
            "or another order."
        )
        return [AccuracyWarning(text)] if gain > (1 + _ROUNDING) * self.gamma else []

    def _gain(self, system: System) -> float:
        return PeakError(StateSpaceModel(system), self.options).size()


class BoundedRealTruncation(BaseTruncation):
    """Reduce a stable system with ``‖G‖∞ <= gamma`` to one for which the same holds.

    Parameters
    ----------
    order, max_error, max_rel_error, select : optional
        How the order is chosen, as in `BalancedTruncation`.
    gamma : float, default=1
        The gain not to exceed. The system may touch it. 1 keeps scattering parameters passive.
    method, algorithm, tol, n_jobs : optional
        As in `BalancedTruncation`.
    max_iter, linear_solver : optional
        As in `BalancedTruncation`, for the prereduction of a large model.

    Attributes
    ----------
    hsv_ : ndarray
        The bounded-real characteristic values, below ``gamma``.
    error_bound_ : float or None
        Twice the sum of the dropped values, which bounds ``‖G − Gr‖∞``. None for a family.
    observed_error_ : float
        The largest error that the check saw, in this method's measure.
    order_, n_unstable_, n_states_in_, left_projection_, right_projection_, solver_
        As in `BalancedTruncation`.
    error_bounds_, true_error_
        Likewise, in this method's measure.

    See Also
    --------
    PositiveRealTruncation : For impedances and admittances.

    References
    ----------
    * pyMOR, documentation of ``BRBTReductor``, which has the same bound.

    Examples
    --------
    >>> from baltrunc import BoundedRealTruncation, datasets, metrics
    >>> small = BoundedRealTruncation(3, gamma=1.2).fit_transform(datasets.make_rlc_ladder(20))
    >>> print(f"{metrics.hinf_error(small, 0 * small):.3f}")  # the peak gain
    1.072
    """

    _takes_improper_systems = False
    _takes_initial_states = False

    def __init__(
        self,
        order: int | None = None,
        *,
        gamma: float = 1.0,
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
        self.gamma = gamma
        self.method = method

    def _variant(self, learned: Mapping[str, Any]) -> Variant:
        return _BoundedReal(self._solver_options(), self.gamma)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("gamma", self.gamma, "a positive gain", lambda gamma: gamma > 0)
