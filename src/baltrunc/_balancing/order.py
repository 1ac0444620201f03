"""From what the user asks for to an order."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._linalg.arrays import Array
from .._warnings import OrderWarning, StabilityWarning, warn
from .hankel import HankelSVD

_EQUAL = 1e-9  # relative gap below which two HSVs are one multiple value
_ACCURACY = 1e-14  # of σ1: rounding alone can cause a smaller error
_UNRESOLVED = 'Fit again with this request, which sets the accuracy, or use solver="schur".'


@dataclass(frozen=True)
class Request:
    """At most one of an order and the two tolerances; none asks for a minimal realization."""

    order: Any = None
    max_error: Any = None
    max_rel_error: Any = None

    def __post_init__(self) -> None:
        given = {name: value for name, value in vars(self).items() if value is not None}
        if len(given) > 1:
            conflict = " and ".join(f"{name}={value!r}" for name, value in given.items())
            raise ValueError(
                f"{conflict} conflict. Give at most one of order, max_error and max_rel_error."
            )
        for name, value in given.items():
            if name == "order":
                check_number(name, value, "a whole number of states, 0 or more", lambda r: r >= 0)
                if not isinstance(value, Integral):
                    raise ValueError(f"order={value!r} must be an integer, such as {int(value)}.")
            else:
                check_number(name, value, "a positive number", lambda error: error > 0)

    def tolerance(self, unit: Callable[[], float]) -> float | None:
        """The absolute error that is allowed, if one was given."""
        if self.max_rel_error is not None:
            return float(self.max_rel_error * unit())
        return None if self.max_error is None else float(self.max_error)

    def smallest_needed(self, hsv: Array, n_kept: int, margin: float = 1.0) -> float:
        """The size down to which an iterative solver has to resolve the HSVs."""
        if self.order is None:
            # The bound sums the dropped values, so single ones lie below the tolerance.
            return (self.tolerance(lambda: hsv.max(initial=0.0)) or 0.0) / (10 * margin)
        count = max(self.order - n_kept, 0)
        return float(hsv[count]) / margin if count < len(hsv) else 0.0


def check_number(name: str, value: Any, allowed: str, accept: Callable[[float], bool]) -> None:
    """Raise unless ``value`` is a finite real number that ``accept`` accepts."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name}={value!r} must be {allowed}, not a {type(value).__name__}.")
    if not (math.isfinite(value) and accept(float(value))):
        raise ValueError(f"{name}={value!r} must be {allowed}.")


def tail_sums(values: Array) -> Array:
    """``sum(values[k:])`` for ``k = 0, …, len(values)``, each summed from its small end."""
    return np.append(np.cumsum(values[::-1])[::-1], 0.0)


def attainable_order(svd: HankelSVD, order: int, describe_kept: Callable[[], str]) -> int:
    """``order``, or the minimal order if that is less."""
    if order < svd.n_kept:
        raise ValueError(
            f"order={order} is too small: {describe_kept()} Use order >= {svd.n_kept}, or "
            "CoprimeTruncation to reduce them as well."
        )
    if order > svd.max_order:
        if svd.unresolved > svd.zero:
            problem = f"is beyond the {svd.max_order} states that ADI resolved. {_UNRESOLVED}"
        else:
            problem = f"is above the minimal order {svd.max_order}: further states have no effect."
        warn(OrderWarning(f"order={order} {problem} The result has {svd.max_order} states."))
    return min(int(order), svd.max_order)


def first_order_within(
    svd: HankelSVD, tolerance: float, error: Callable[[int], float], unit: float
) -> int:
    """The smallest order whose ``error`` is within ``tolerance``; errors need not be monotone.

    ``unit`` is the error that corresponds to σ1.
    """
    floor = max(_ACCURACY * unit, svd.unresolved)
    orders = range(svd.n_kept, svd.max_order + 1)
    order = next((order for order in orders if error(order) <= tolerance), None)
    if order is None or tolerance < floor:
        order = svd.max_order
        remedy = _UNRESOLVED if svd.unresolved > svd.zero else "Allow a larger error."
        warn(
            OrderWarning(
                f"The tolerance {tolerance:.3g} cannot be met: with all {order} resolved states "
                f"the error is only known to be about {max(error(order), floor):.3g}. {remedy}"
            )
        )
    return order


def warn_if_cut_is_tied(svd: HankelSVD, order: int) -> None:
    """Warn about a cut between equal HSVs, where stability is not guaranteed."""
    count = order - svd.n_kept
    if svd.n_kept < order < svd.max_order and svd.hsv[count] >= (1 - _EQUAL) * svd.hsv[count - 1]:
        warn(
            StabilityWarning(
                f"order={order} cuts between two equal Hankel singular values "
                f"({svd.hsv[count]:.6g}), so the result may be unstable. Keep both or neither."
            )
        )
