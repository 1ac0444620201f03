"""Positive-real balanced truncation."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from .. import _advice as advice
from .._balancing.hankel import HankelSVD
from .._balancing.order import Request, tail_sums
from .._balancing.passive import LargestGains
from .._balancing.projection import Projection
from .._check.comparison import Comparison, for_dense_method
from .._core.response import gains
from .._core.system import System, to_continuous
from .._core.validation import check_number
from .._errors import GaveUpError
from .._gramians.factors import GramianFactors
from .._gramians.passive import passive_pair, with_resistance
from .._gramians.report import Prereduction
from .._gramians.schur import factors_of_stable_part
from .._linalg.arrays import EPS, Array
from .._linalg.equations.sylvester import schur_eigenvalues
from .._linalg.factor.custom import LinearSolver
from .._models.dae.model import first_order_model
from .._models.dae.polynomial import polynomial_values
from .._models.model import Model
from .._norms.passivity import (
    is_lossless,
    local_shortfall,
    lossless_and_lossy,
    port_gains,
    shortfall,
)
from .._norms.peak import Distance, PeakError
from .._norms.scattering import ScatteringError, scattering_values
from .._pipeline.fitted import Fitted
from .._pipeline.measure import Measure
from .._pipeline.variant import Variant
from .._spectral.schur_form import SchurForm
from .._spectral.split import Split
from .._warnings import AccuracyWarning, format_poles
from .base import BaseTruncation

# As fractions of a port's gain.
_ROUNDING = 1e-12  # a lack that is left alone, so that D = 0 stays so
_PASSIVE = 1e-8  # what a passive system may lack, through rounding in its data or a prereduction
_ACTIVE = 1e-3  # of the gain at that frequency: a lack that is no rounding, however high the peak
# Where G + G* touches zero between rest and infinity, the equations need one of these in series.
_RESISTANCES = (0.0, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5)
_AFTER_ADI = (
    "That was found after a first reduction by ADI, which can fail on nearly lossless models."
)


@dataclass(frozen=True, eq=False)
class _PositiveReal(Variant):
    """The Gramians are the minimal solutions of the two positive-real Riccati equations."""

    tries_adi: ClassVar[bool] = True
    finish_is_slight: ClassVar[bool] = True

    # What `adjust_projection` has prepared for a decomposition, since it serves all orders.
    _largest_gains: dict[HankelSVD, LargestGains] = field(default_factory=dict, init=False)

    def dense_gramians(self, form: SchurForm) -> GramianFactors:
        outputs, inputs = form.system.D.shape
        if inputs != outputs:
            raise ValueError(
                f"A passive system is square, but this one has {inputs} inputs and {outputs} "
                "outputs. Pair each input with its output, or use "
                f"{advice.estimator('BalancedTruncation')}."
            )
        parts = form.split()
        if not is_lossless(parts):
            poles = format_poles(schur_eigenvalues(parts.kept.system.A))
            raise GaveUpError(
                f"The system is not passive: its unstable or marginal poles ({poles}) are not "
                "those of lossless storage. Measure velocities, or use "
                f"{advice.estimator('BalancedTruncation')}, which keeps them."
            )
        lossy, peaks = _lossy_part(parts)
        lack = local_shortfall(lossy)
        if lack > _ACTIVE and shortfall(lossy, peaks) > 10 * EPS:
            raise _not_passive(lack)
        for resistance in _RESISTANCES:
            with suppress(np.linalg.LinAlgError):
                pair = partial(_pair, with_resistance(lossy, resistance * peaks), peaks)
                factors = factors_of_stable_part(form, pair, parts)
                return factors.reporting(
                    solver_error=self.measure.of_prereduction(resistance * peaks.max(), form)
                )
            if not resistance:  # solutions without one would have proved the system passive
                lack = shortfall(lossy, peaks)
                if lack > _PASSIVE:
                    raise _not_passive(lack)
        raise GaveUpError(
            "The system is passive, but the solver of its Riccati equations failed: its time "
            f"scales are too far apart. Reduce it with {advice.estimator('BalancedTruncation')} "
            "first, or add resistance to D."
        )

    def gramians_of_prereduction(self, prereduction: Prereduction) -> GramianFactors:
        try:
            return super().gramians_of_prereduction(prereduction)
        except (GaveUpError, np.linalg.LinAlgError) as error:
            if prereduction.by_congruence is None:
                raise
            # It may be the prereduction's own error that has cost the model its passivity.
            one_sided = prereduction.by_congruence()
            if one_sided is None:
                raise GaveUpError(f"{error} {_AFTER_ADI}") from None
        return super().gramians_of_prereduction(one_sided)

    def bounds(self, hsv: Array, system: System) -> Array:
        # S = (G − g)(G + g)⁻¹ with g = ‖G‖∞ has the same balancing, and ‖S − Sr‖∞ <= 2 t.
        # From G − Gr = (G + g)(S − Sr)(Gr + g) / 2g, the error obeys e <= 2 t (2 g + e).
        t = tail_sums(hsv)
        gain = self._error_beside_peak.peak_of(system)
        bounds = np.full(len(t), np.inf)
        np.divide(4 * t * gain, 1 - 2 * t, out=bounds, where=t < 0.5)
        return bounds

    @cached_property
    def _error_beside_peak(self) -> "_ErrorBesidePeak":
        return _ErrorBesidePeak(self.options)

    @cached_property
    def measure(self) -> Measure:
        return self._error_beside_peak

    def adjust_projection(self, fitted: Fitted, projection: Projection) -> Projection:
        svd = fitted.svd
        has_bound = svd.hsv[projection.order - svd.n_unstable :].sum() < 0.5
        if has_bound or svd.hsv[0] < 1 - _PASSIVE:
            return projection
        if svd not in self._largest_gains:
            self._largest_gains[svd] = LargestGains(fitted.balanced_models[0], svd)
        return self._largest_gains[svd].better_projection(projection, self.options.matchdc)

    def finish(self, fitted: Fitted, projected: System) -> System:
        """Add the resistance that rounding has taken away."""
        lossy, peaks = _lossy_part(SchurForm(projected).split())
        lack = shortfall(lossy, peaks)
        if lack <= _RESISTANCES[-1] and (lack > _ROUNDING or local_shortfall(lossy) > _PASSIVE):
            return with_resistance(projected, 1.5 * lack * peaks)
        return projected

    def violations(self, result: System) -> list[Warning]:
        lack = shortfall(*_lossy_part(SchurForm(result).split()))
        text = (
            f"The reduced model is not passive: it lacks a resistance of {lack:.2g} of its gain, "
            "through rounding in the Riccati equations. Try another order."
        )
        return [AccuracyWarning(text)] if lack > 10 * _ROUNDING else []


@dataclass(frozen=True, eq=False)
class _Matched(_PositiveReal):
    """The same Gramians, which are the bounded-real ones of the scattering matrix for any load."""

    load: float

    def bounds(self, hsv: Array, system: System) -> Array:
        # Lossless parts that are kept do not spoil it: at each frequency they are a constant
        # reactance, which leaves the Gramians as they are.
        return 2 * tail_sums(hsv)

    @cached_property
    def measure(self) -> Measure:
        return _ScatteringError(self.options, self.load)

    def adjust_projection(self, fitted: Fitted, projection: Projection) -> Projection:
        """The largest gains of G are not those of S."""
        return projection


@dataclass(frozen=True, eq=False)
class _ScatteringError(Measure):
    """``‖S − Sr‖∞``."""

    name = "H∞ error of the scattering matrix"
    is_hinf = False

    load: float

    def distance(self, full: Model) -> Distance:
        return ScatteringError(full, self.options, self.load)

    def errors_at_points(self, comparison: Comparison) -> Array:
        G = comparison.full
        if (polynomial := comparison.full_model.polynomial) is not None:
            G = G + polynomial_values(polynomial, comparison.points)
        S, Sr = (scattering_values(each, self.load) for each in (G, G - comparison.error))
        return gains(S - Sr)

    def unit(self, fitted: Fitted) -> float:
        pairs = zip(fitted.models, fitted.balanced_models, strict=True)
        return max(self.distance(for_dense_method(*pair)).size() for pair in pairs)

    def of_prereduction(self, hinf_error: float, form: SchurForm) -> float:
        """For passive networks, ``‖(G + R)⁻¹‖∞ <= 1 / R``."""
        return 2 * hinf_error / self.load


@dataclass(frozen=True, eq=False)
class _ErrorBesidePeak(Measure):
    """The H∞ error. The values have no unit, so ``max_rel_error`` refers to ``‖G‖∞``."""

    _peaks: dict[System, float] = field(default_factory=dict, init=False)

    def peak_of(self, system: System) -> float:
        """``‖G‖∞``, which the bound needs too."""
        if system not in self._peaks:
            self._peaks[system] = PeakError(first_order_model(system), self.options).size()
        return self._peaks[system]

    def unit(self, fitted: Fitted) -> float:
        known = self._peaks.get(fitted.realization.system)
        return self.largest_size(fitted) if known is None else known


def _lossy_part(parts: Split) -> tuple[System, Array]:
    """In continuous time, with its ports' peak gains."""
    return to_continuous(lossless_and_lossy(parts)[1]), port_gains(parts.stable.system)


def _pair(lossy: System, peaks: Array, stable: System) -> tuple[Array, Array]:
    """``lossy`` has the states of ``stable``, and stands in for it."""
    return passive_pair(lossy, peaks)


def _not_passive(lack: float) -> GaveUpError:
    if_rounding = (
        " So little can be rounding in a stiff model. Reduce that with "
        f"{advice.estimator('BalancedTruncation')} and a tight tolerance first."
    )
    return GaveUpError(
        f"The system is not passive: at some frequency G + G* is negative, by {2 * lack:.2g} of "
        "the gain. Check that inputs and outputs are paired ports with the right signs, such as "
        "force and velocity, or use "
        f"{advice.estimator('BalancedTruncation')}.{if_rounding * (lack <= _RESISTANCES[-1])}"
    )


class PositiveRealTruncation(BaseTruncation):
    """Reduce a passive system, such as a circuit, to one that is passive and stable too.

    The system is square and passive: ``G + G*`` is positive semidefinite at all frequencies. It may
    have ``D = 0``, as an RC network or a structure with collocated ports has. Lossless poles are
    kept, and so is a series inductance. The result is checked to be passive. If rounding has left
    it just short of that, the resistance that it lacks is added to ``D``.

    Without resistance at the ports, all lightly damped modes have values near 1, and there is no
    bound. The states with the largest gains are then kept instead, if that gives the smaller error.

    Parameters
    ----------
    order, max_error, max_rel_error, select : optional
        How the order is chosen, as in `BalancedTruncation`. Tolerances apply to
        ``‖G − Gr‖∞``, and ``max_rel_error`` is a fraction of ``‖G‖∞``.
    method, algorithm, tol, n_jobs : optional
        As in `BalancedTruncation`.
    max_iter, linear_solver : optional
        As in `BalancedTruncation`, for the prereduction of a large model.
    matched_load : float, optional
        The gain of the ports' termination: 50 for an impedance in ohms, and ``1 / 50`` for an
        admittance. All errors, tolerances and bounds are then those of the scattering matrix
        ``S = (G − matched_load)(G + matched_load)⁻¹``, in which a series inductance or a shunt
        capacitance takes part. ``max_rel_error`` is a fraction of ``‖S‖∞``.

    Attributes
    ----------
    hsv_ : ndarray
        The positive-real characteristic values, at most 1. Each port without resistance at
        infinity, or at rest, adds one that equals 1.
    error_bound_ : float or None
        ``4 t ‖G‖∞ / (1 − 2 t)`` for the sum ``t`` of the dropped values, which bounds
        ``‖G − Gr‖∞``. Infinite for ``t >= 1/2``, and None for a family. With
        ``matched_load`` it is ``2 t``, which bounds ``‖S − Sr‖∞``.
    observed_error_ : float
        The largest error that the check saw, in this method's measure.
    order_, n_unstable_, n_states_in_, left_projection_, right_projection_, solver_
        As in `BalancedTruncation`.
    error_bounds_, true_error_
        Likewise, in this method's measure.

    See Also
    --------
    BoundedRealTruncation : For scattering parameters.
    SecondOrderTruncation : Keeps a collocated structure passive too.

    References
    ----------
    * pyMOR, documentation of ``PRBTReductor``, for the regular case. The bound, and the
      choice by gain, are our own.

    Examples
    --------
    >>> import numpy as np
    >>> from baltrunc import PositiveRealTruncation, datasets
    >>> small = PositiveRealTruncation(3).fit_transform(datasets.make_rlc_ladder(20))
    >>> print(f"{small(1j * np.logspace(-2, 2, 500)).real.min():.3f}")  # the least resistance
    0.100
    """

    _takes_initial_states = False

    def __init__(
        self,
        order: int | None = None,
        *,
        max_error: float | None = None,
        max_rel_error: float | None = None,
        select: str = "bound",
        method: str = "truncate",
        algorithm: str = "square-root",
        tol: float | None = None,
        n_jobs: int | None = None,
        max_iter: int | None = None,
        linear_solver: LinearSolver = "auto",
        matched_load: float | None = None,
    ) -> None:
        super().__init__(
            order, max_error, max_rel_error, select, algorithm, tol, n_jobs, max_iter, linear_solver
        )
        self.method = method
        self.matched_load = matched_load

    def _variant(self, learned: Mapping[str, Any]) -> Variant:
        options = self._solver_options()
        if self.matched_load is None:
            return _PositiveReal(options)
        if tolerance := self.max_error or self.max_rel_error:  # a prereduction is judged by G
            needed = Request(max_error=tolerance * self.matched_load / 2).smallest_needed
            options = replace(options, smallest_needed=needed)
        return _Matched(options, float(self.matched_load))

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.matched_load is not None:
            wanted = "a positive number, such as 50 for an impedance or 1 / 50 for an admittance"
            check_number("matched_load", self.matched_load, wanted, lambda load: load > 0)

    def _check_model(self, model: Model) -> None:
        if model.polynomial is None:
            return
        P, *higher_terms = model.polynomial
        rounding = 1e-8 * abs(P).max()
        is_symmetric = P.shape == P.T.shape and abs(P - P.T).max() <= rounding
        if higher_terms or not is_symmetric or np.linalg.eigvalsh(P)[0] < -rounding:
            raise ValueError(
                "The system is not passive: it is improper, and not as an inductance or a "
                "capacitance would make it. Check the ports' signs, or use "
                f"{advice.estimator('BalancedTruncation')}."
            )
