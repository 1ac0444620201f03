"""The peak gain of a system with many resonances, by branch and bound on its known poles.

A rational function cannot change faster than the phase ``φ`` of the all-pass with its poles: this
is the Bernstein-Szegő inequality of Borwein and Erdélyi (1995, section 7.1). So an interval over
which ``φ`` rises by ``Δ`` can hold the peak only if the gain at one end is ``cos(Δ / 4)`` of it.
That takes a few samples for each pole, and no eigenvalue problem.
"""

import math
from collections.abc import Callable

import numpy as np

from .._linalg.arrays import Array

_SAMPLES_PER_POLE = 30  # more are needed only where the gain is nearly flat at its peak
_SAMPLES_PER_PEAK = 100
_OPEN_RATIO = 4  # an interval that reaches zero or infinity is cut at this multiple of its end


def search_peaks(
    gain: Callable[[Array], Array],
    poles: Array,
    frequencies: Array,
    tolerance: float,
    limit: float = math.inf,
) -> Array | None:
    """The maximum over all frequencies of each row of ``gain``, or None if one is too flat.

    The sorted ``frequencies`` are the first samples, from zero to infinity. A gain above ``limit``
    is returned as soon as it is found.
    """

    def sample(points: Array) -> Array:
        phases = 2 * np.arctan((points[:, None] - poles.imag) / abs(poles.real)).sum(axis=1)
        return np.vstack([points, phases, gain(points)])

    samples = sample(frequencies)
    peaks = samples[2:].max(axis=1)
    lower = samples[:, :-1]
    upper = samples[:, 1:]
    budget = _SAMPLES_PER_POLE * len(poles) + _SAMPLES_PER_PEAK * len(peaks)
    while peaks.max() <= limit:
        rise = np.minimum(upper[1] - lower[1], 2 * np.pi)
        needed = (1 + tolerance) * peaks[:, None] * np.cos(rise / 4)
        is_open = (np.maximum(lower[2:], upper[2:]) > needed).any(axis=0)
        if not is_open.any():
            break
        budget -= int(is_open.sum())
        if budget < 0:
            return None
        lower = lower[:, is_open]
        upper = upper[:, is_open]
        middle = sample(_between(lower[0], upper[0]))
        peaks = np.maximum(peaks, middle[2:].max(axis=1))
        lower = np.hstack([lower, middle])
        upper = np.hstack([middle, upper])
    return np.asarray(peaks)


def _between(low: Array, high: Array) -> Array:
    """The geometric mean."""
    high = np.where(np.isinf(high), _OPEN_RATIO**2 * low, high)
    low = np.where(low == 0, high / _OPEN_RATIO**2, low)
    return np.asarray(np.sqrt(low) * np.sqrt(high))
