"""From what the user asks for to an order."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .. import _advice as advice
from .._core.validation import check_number
from .._linalg.arrays import Array
from .._warnings import OrderWarning, StabilityWarning
from .hankel import EQUAL, HankelSVD

_ACCURACY = 1e-14  # of σ1: rounding alone can cause a smaller error
_UNRESOLVED = "Fit again with this request, which sets the accuracy"


@dataclass(frozen=True)
class Request:
    """At most one of an order and the two tolerances; none asks for a minimal realization."""

    order: Any = None
    max_error: Any = None
    max_rel_error: Any = None

    def __post_init__(self) -> None:
        requested = {name: value for name, value in vars(self).items() if value is not None}
        if len(requested) > 1:
            conflict = " and ".join(advice.option(name, value) for name, value in requested.items())
            raise ValueError(
                f"{conflict} conflict. Give at most one of order, max_error and max_rel_error."
            )
        for name, value in requested.items():
            if name == "order":
                check_number(name, value, "a whole number of states, 0 or more", lambda r: r >= 0)
                if not isinstance(value, Integral):
                    raise ValueError(
                        f"{advice.option('order', value)} must be an integer, such as {int(value)}."
                    )
            else:
                check_number(name, value, "a positive number", lambda error: error > 0)

    @property
    def has_tolerance(self) -> bool:
        """Whether an error was given in place of an order."""
        return self.max_error is not None or self.max_rel_error is not None

    def tolerance(self, unit: Callable[[], float]) -> float | None:
        """The absolute error that is allowed, if one was given. ``unit`` is costly to call."""
        if self.max_rel_error is not None:
            return float(self.max_rel_error * unit())
        return None if self.max_error is None else float(self.max_error)

    def smallest_needed(self, hsv: Array, n_unstable: int) -> float:
        """The size down to which an iterative solver has to resolve the HSVs."""
        if self.order is None:
            # The bound sums the dropped values, so single ones lie below the tolerance.
            return (self.tolerance(lambda: hsv.max(initial=0.0)) or 0.0) / 10
        count = max(self.order - n_unstable, 0)
        return float(hsv[count]) if count < len(hsv) else 0.0


def tail_sums(values: Array) -> Array:
    """``sum(values[k:])`` for ``k = 0, …, len(values)``, each summed from its small end."""
    return np.append(np.cumsum(values[::-1])[::-1], 0.0)


def beyond_the_minimal_order(svd: HankelSVD, order: int, delivered: int, or_else: str) -> Warning:
    """Why a model has fewer states than were asked for. ``or_else`` ends any advice."""
    if svd.unresolved > svd.zero:
        solver = "ADI" if svd.solver == "adi" else f"the {svd.solver.capitalize()} solver"
        problem = (
            f"is beyond the {delivered} states that {solver} resolved. {_UNRESOLVED}{or_else}."
        )
    else:
        problem = f"is above the minimal order {delivered}: further states have no effect."
    return OrderWarning(
        f"{advice.option('order', order)} {problem} The result has {delivered} states."
    )


def attainable_error(svd: HankelSVD, unit: float) -> float:
    """The smallest error that can be guaranteed; ``unit`` is the one that corresponds to σ1."""
    return max(_ACCURACY * unit, svd.unresolved)


def tolerance_missed(
    svd: HankelSVD, tolerance: float, order: int, error: float, if_unstable: str, or_else: str
) -> Warning:
    """Why no model is known to be within ``tolerance``."""
    if math.isinf(error):
        return OrderWarning(
            f"The tolerance {tolerance:.3g} cannot be met by a stable model: each order up to "
            f"{order} is too coarse or has unstable poles that the system lacks. {if_unstable}"
        )
    remedy = f"{_UNRESOLVED}{or_else}." if svd.unresolved > svd.zero else "Allow a larger error."
    return OrderWarning(
        f"The tolerance {tolerance:.3g} cannot be met: with {order} states, of {svd.max_order} "
        f"that are resolved, the error is only known to be about {error:.3g}. {remedy}"
    )


def tied_cut(svd: HankelSVD, order: int) -> list[Warning]:
    """A warning if the cut falls between equal HSVs, where stability is not guaranteed."""
    count = order - svd.n_unstable
    is_between_values = count > 0 and order < svd.max_order
    if not is_between_values or svd.hsv[count] < (1 - EQUAL) * svd.hsv[count - 1]:
        return []
    return [
        StabilityWarning(
            f"{advice.option('order', order)} cuts between two equal Hankel singular values "
            f"({svd.hsv[count]:.6g}), so the result may be unstable. Keep both or neither."
        )
    ]
