"""Peak gains channel by channel, of continuous systems in Schur form.

All channels have the same poles, so one search serves them all. Where that finds a gain too flat,
each channel gets the level-set method.
"""

import math
from dataclasses import replace

import numpy as np

from .._core.response import boundary_points, relative_gains, schur_response
from .._core.system import System, difference
from .._linalg.arrays import Array
from .._linalg.equations.sylvester import schur_eigenvalues
from .level_set import EVERYWHERE, PEAK_TOLERANCE, Peak, find_peak, likely_peaks
from .phase_search import search_peaks


def peaks_by_channel(system: System, chosen: Array) -> Array:
    """The peak gain of each channel of the mask ``chosen``."""
    if not chosen.any():
        return np.zeros(0)

    def gain(frequencies: Array) -> Array:
        return np.asarray(
            abs(schur_response(system, boundary_points(system, frequencies))[:, chosen]).T
        )

    poles = schur_eigenvalues(system.A)
    peaks = search_peaks(gain, poles, likely_peaks(system.A, EVERYWHERE), PEAK_TOLERANCE)
    if peaks is not None:
        return peaks
    return np.array([find_peak(_channel(system, *place)).gain for place in np.argwhere(chosen)])


def worst_channel(
    system: System, minus: System, channel_peaks: Array, limit: float = math.inf
) -> Peak:
    """The largest peak of a channel of the difference, over that channel's own.

    One above ``limit`` is returned as soon as it is found.
    """
    best = Peak(0.0, 0.0)

    def gain(frequencies: Array) -> Array:
        nonlocal best
        points = boundary_points(system, frequencies)
        values = schur_response(system, points) - schur_response(minus, points)
        result = relative_gains(values, channel_peaks)
        best = max(best, Peak(float(result.max()), float(frequencies[np.argmax(result)])))
        return result

    A = difference(system, minus).A
    poles = schur_eigenvalues(A)
    if search_peaks(gain, poles, likely_peaks(A, EVERYWHERE), PEAK_TOLERANCE, limit) is not None:
        return best
    for place, own in np.ndenumerate(channel_peaks):
        pair = _channel(system, *place), _channel(minus, *place)
        peak, frequency = find_peak(*pair, limit=limit * own)
        best = max(best, Peak(float(peak / own), frequency))
        if best.gain > limit:
            break
    return best


def _channel(system: System, row: int, column: int) -> System:
    B = system.B[:, [column]]
    D = system.D[[row]][:, [column]]
    return replace(system, B=B, C=system.C[[row]], D=D, inputs=None, outputs=None)
