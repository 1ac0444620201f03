"""The frequencies and the times at which a picture shows what matters of some models."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from .._core.system import System
from .._linalg.arrays import Array

_MARGIN = 30  # the factor by which a grid extends beyond the poles of the reduced models
_BEYOND_RESONANCES = 3  # the same for a large structure, whose modes are costly
_BEYOND_ERRORS = 3  # the same beyond the peak of an error
_NEARLY_ALL = 0.9  # of the peak of an error, which a picture must show
_SAME_PEAK = 0.3  # of the decay rate: one frequency serves two resonances that are this near
_WITH_FLANKS = 400  # resonances; more are drawn by their peaks alone
_PER_LOBE = 12  # frequencies for each state of a sampled filter, which has a lobe for two or fewer
_MOST_STEPS = 12_000
_TIME_CONSTANTS = 6  # until a step has settled
_GROWTH = 3  # time constants of an unstable pole
_PERIODS = 15  # of the slowest oscillation, beyond which a picture is a blur
_TIMES = 1500, 10_000  # the fewest and the most
_PER_PERIOD = 10  # times, for the fastest oscillation of the reduced models
_FEWEST_SAMPLES = 20  # in discrete time


@dataclass(frozen=True, eq=False)
class PlotGrid:
    """A log scale of ``count`` frequencies, and the ``rates`` of the reduced models' poles."""

    low: float
    high: float
    count: int
    rates: Array
    further: Array = field(default_factory=lambda: np.zeros(0))  # frequencies, within it or not

    @classmethod
    def over(cls, static: System, spanned: Array, rates: Array, count: int) -> Self:
        """One that spans these poles in rad/s."""
        sizes = abs(spanned) if spanned.size else np.ones(1)
        low = sizes.min() / _MARGIN
        high = sizes.max() * _MARGIN
        if static.is_discrete:
            high = np.pi / static.period
            low = min(low, high / _MARGIN)
        return cls(low, high, count, rates)

    def with_even_steps(
        self, static: System, n_poles: int, band: tuple[float, float] | None
    ) -> Self:
        """For a linear axis, for the lobes of a filter, and across a ``band``."""
        end = min(self.high, _BEYOND_RESONANCES * abs(self.rates).max(initial=0.0)) or self.high
        count = self.count
        if static.is_discrete:
            end = np.pi / static.period
            count = int(np.clip(_PER_LOBE * n_poles, self.count, _MOST_STEPS))
        elif _resonant(self.rates).size:
            end = self.up_to_resonances().high
        further = np.linspace(0, end, count + 1)
        if band is not None:
            high = band[1] if band[1] < math.inf else max(self.high, _MARGIN * band[0])
            high = min(high, end) if static.is_discrete else high
            further = np.append(further, np.linspace(band[0], high, self.count // 2))
        return replace(self, further=further[further > 0])

    def up_to_resonances(self) -> "PlotGrid":
        """With an end not far above the last resonance of the reduced models."""
        last = _resonant(self.rates).imag.max(initial=0.0)
        high = min(self.high, max(_BEYOND_RESONANCES * last, self.low * _MARGIN**2))
        return replace(self, high=high)

    def covering(self, frequencies: Array, errors: Array) -> "PlotGrid":
        """Widened until it shows the peak of each column of ``errors``, at these frequencies."""
        distances = np.maximum(self.low / frequencies, frequencies / self.high)
        is_near_peak = errors >= _NEARLY_ALL * errors.max(axis=0)
        needed = frequencies[np.where(is_near_peak, distances[:, None], np.inf).argmin(axis=0)]
        low = needed[needed < self.low].min(initial=np.inf) / _BEYOND_ERRORS
        high = needed[needed > self.high].max(initial=0.0) * _BEYOND_ERRORS
        high = min(high, frequencies[-1])  # which may be Nyquist's
        return replace(self, low=min(self.low, low), high=max(self.high, high))

    def frequencies(self, full_rates: Array) -> Array:
        """With each resonance's peak, and the half-power points that give it its width."""
        full, reduced = (self._within(_resonant(rates)) for rates in (full_rates, self.rates))
        peaks = _distinct(np.concatenate([full, reduced]))
        flanks = [peaks.imag - peaks.real, peaks.imag + peaks.real] * (len(peaks) <= _WITH_FLANKS)
        grid = np.concatenate([np.geomspace(self.low, self.high, self.count), peaks.imag, *flanks])
        return np.union1d(grid[(self.low <= grid) & (grid <= self.high)], self.further)

    def _within(self, rates: Array) -> Array:
        return np.asarray(rates[(self.low < rates.imag) & (rates.imag < self.high)])


def _resonant(rates: Array) -> Array:
    """An undamped pole has no peak that could be drawn."""
    return np.asarray(rates[(rates.imag > abs(rates.real)) & (rates.real != 0)])


def _distinct(rates: Array) -> Array:
    """Of resonances that share a peak, the first."""
    found = np.zeros(len(rates), complex)
    count = 0
    for rate in rates:
        if not (abs(found[:count].imag - rate.imag) <= _SAME_PEAK * abs(rate.real)).any():
            found[count] = rate
            count += 1
    return found[:count]


def step_duration(static: System, rates: Array, full_rates: Array) -> float:
    """Until the slowest of these poles has settled, or a picture would show nothing more."""
    if full_rates.size:  # half of a resonance is a far slower pole than the full model has
        rates = rates[abs(rates) >= abs(full_rates).min() / 2]
    rates = rates if rates.size else full_rates
    end = 10 * (static.period if static.is_discrete else 1.0)
    if rates.size:
        slowest = rates[np.argmin(abs(rates))]
        decay = abs(rates.real).min()
        end = min(
            _TIME_CONSTANTS / decay if decay else math.inf,
            _PERIODS * 2 * np.pi / abs(slowest),
            _GROWTH / rates.real.max() if rates.real.max() > 0 else math.inf,
        )
    return float(end)


def step_times(static: System, end: float, rates: Array) -> Array:
    """From 0 to ``end``, and enough for the oscillations of these poles."""
    periods = end * rates.imag.max(initial=0.0) / (2 * np.pi)
    count = int(np.clip(_PER_PERIOD * periods, *_TIMES))
    if not static.is_discrete:
        return np.linspace(0, end, count)
    samples = max(math.ceil(end / static.period), _FEWEST_SAMPLES)
    return np.arange(0, samples + 1, max(samples // count, 1)) * static.period
