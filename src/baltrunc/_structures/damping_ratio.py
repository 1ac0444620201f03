"""Modal damping: a fraction of critical damping for each natural frequency."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self, TypeAlias

import numpy as np

from .. import _advice as advice
from .._linalg.arrays import Array

# As the user gives it: one ratio, or pairs of a frequency and a ratio.
RatioOrPairs: TypeAlias = float | list[tuple[float, float]]


@dataclass(frozen=True)
class DampingRatio:
    """Linear between pairs of a frequency in rad/s and a ratio, and constant beyond them."""

    pairs: tuple[tuple[float, float], ...] = ((0.0, 0.0),)

    @classmethod
    def of(cls, value: RatioOrPairs | None) -> Self:
        """From the result of `check_ratio`."""
        if isinstance(value, list | tuple):
            return cls(tuple((frequency, ratio) for frequency, ratio in value))
        return cls(((0.0, value or 0.0),))

    @property
    def largest(self) -> float:
        """Of any mode."""
        return max(ratio for _, ratio in self.pairs)

    def __bool__(self) -> bool:
        return self.largest > 0

    def damping_of(self, eigenvalues: Array) -> Array:
        """``2 ζ ω`` for modes of unit mass, whose eigenvalues are ``ω²``."""
        frequencies = np.sqrt(abs(eigenvalues))
        return np.asarray(2 * np.interp(frequencies, *np.transpose(self.pairs)) * frequencies)


NO_RATIO = DampingRatio()


def check_ratio(value: Any) -> RatioOrPairs | None:
    """A user's ``damping_ratio`` as plain floats."""
    if value is None:
        return None
    if isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf:
        return float(value)
    try:
        pairs = np.array(value, float)
    except (TypeError, ValueError):
        pairs = np.zeros(0)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not pairs.size or not _are_amounts(pairs):
        raise ValueError(
            f"{advice.option('damping_ratio', value)} must be a fraction of critical damping that "
            "is not negative, such as 0.01 for 1%, or a list of pairs (frequency in rad/s, "
            "fraction)."
        )
    if not (np.diff(pairs[:, 0]) > 0).all():
        raise ValueError(
            f"The frequencies in {advice.option('damping_ratio', value)} must rise from pair to "
            "pair. Each pair is (frequency in rad/s, fraction)."
        )
    return [(float(frequency), float(ratio)) for frequency, ratio in pairs]


def _are_amounts(values: Array) -> bool:
    return bool((np.isfinite(values) & (values >= 0)).all())
