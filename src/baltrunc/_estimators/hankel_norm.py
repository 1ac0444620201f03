"""Optimal Hankel-norm approximation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._balancing.algorithms import square_root
from .._balancing.hankel import HankelSVD
from .._balancing.optimal import hankel_approximation
from .._balancing.order import tail_sums
from .._balancing.projection import project
from .._core.system import System, parallel, split_states
from .._gramians.factors import GramianFactors
from .._gramians.schur import factors_of_stable_part
from .._linalg.arrays import Array
from .._linalg.factor.custom import LinearSolver
from .._models.model import Model
from .._pipeline.fitted import Fitted
from .._pipeline.reduction import Reduction
from .._pipeline.variant import Variant
from .._spectral.schur_form import SchurForm
from .single import SingleSystemTruncation

_NEGLIGIBLE = 1e-9  # of the first dropped value: states that are truncated beforehand


@dataclass(frozen=True, eq=False)
class _HankelNorm(Variant):
    """Ordinary balancing, followed by Glover's all-pass dilation."""

    def dense_gramians(self, form: SchurForm) -> GramianFactors:
        return factors_of_stable_part(form, parts=form.split(self.options.alpha))

    def bounds(self, hsv: Array, system: System) -> Array:
        return tail_sums(hsv)

    def lower_bounds(self, hsv: Array) -> Array:
        return np.append(hsv, 0.0)

    def finish(self, fitted: Fitted, projected: System) -> System:
        if projected.n_states >= fitted.svd.max_order:
            return projected
        model = hankel_model(fitted.balanced_models[0], fitted.svd, projected.n_states)
        return model.labelled_as(projected)


def hankel_model(model: Model, svd: HankelSVD, order: int) -> System:
    """The kept states, and Glover's approximation of the others. ``order`` drops some."""
    count = order - svd.n_unstable
    hsv = svd.resolved[svd.resolved >= _NEGLIGIBLE * svd.resolved[count]]
    balanced = project(model, square_root(svd, svd.n_unstable + len(hsv)))
    kept, stable = split_states(balanced, svd.n_unstable)
    return parallel(kept, hankel_approximation(stable, hsv, count))


class HankelNormApproximation(SingleSystemTruncation):
    """Find the model of a given order whose error has the least Hankel norm, which is ``σ(r+1)``.

    Its feedthrough is chosen so that ``‖G − Gr‖∞ <= σ(r+1) + σ(r+2) + …``, half the bound of
    truncation. The error is then about as large at high frequency as anywhere else. Unstable poles
    are kept. The model is no projection, so `transform` takes the fitted system alone.

    Parameters
    ----------
    order, max_error, max_rel_error, select : optional
        How the order is chosen, as in `BalancedTruncation`.
    alpha, tol : float, optional
        As in `BalancedTruncation`.
    max_iter, linear_solver : optional
        As in `BalancedTruncation`, for the prereduction of a large model.

    Attributes
    ----------
    hsv_ : ndarray
        The ordinary Hankel singular values of the stable part.
    error_bound_ : float
        The sum of the dropped values, which bounds ``‖G − Gr‖∞``.
    left_projection_, right_projection_ : None
        There are none.
    error_bounds_, true_error_, observed_error_, order_, n_unstable_, n_states_in_, solver_
        As in `BalancedTruncation`.

    See Also
    --------
    BalancedTruncation : A projection, which keeps the feedthrough.
    HInfinityApproximation : Goes on to make the peak error itself small.

    References
    ----------
    * SLICOT Library, documentation of AB09CD, for the method of K. Glover, Int. J. Control (1984).

    Examples
    --------
    >>> from baltrunc import HankelNormApproximation, datasets, hsvd
    >>> ladder, optimal = datasets.make_rlc_ladder(10), HankelNormApproximation(3)
    >>> small = optimal.fit_transform(ladder)
    >>> print(f"{hsvd(ladder - small)[0]:.5f} {optimal.hsv_[3]:.5f}")
    0.23694 0.23694
    """

    _takes_initial_states = False

    def __init__(
        self,
        order: int | None = None,
        *,
        max_error: float | None = None,
        max_rel_error: float | None = None,
        select: str = "bound",
        alpha: float | None = None,
        tol: float | None = None,
        max_iter: int | None = None,
        linear_solver: LinearSolver = "auto",
    ) -> None:
        super().__init__(
            order=order,
            max_error=max_error,
            max_rel_error=max_rel_error,
            select=select,
            algorithm="square-root",
            tol=tol,
            n_jobs=None,
            max_iter=max_iter,
            linear_solver=linear_solver,
        )
        self.alpha = alpha

    def _variant(self, learned: Mapping[str, Any]) -> Variant:
        return _HankelNorm(self._solver_options())

    def _users_projection(self, reduction: Reduction) -> None:
        return None
