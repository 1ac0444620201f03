"""The curves of one channel at every order, packed for the page's script."""

import base64
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._linalg.arrays import Array
from .._plotting.common import percent
from .member import Look, Member

PER_DECADE = 2000  # steps in which gains are stored, in 16 bits
GAP = 2**16 - 1
_DECADES = 8  # of gain that are in view at first


@dataclass(frozen=True, eq=False)
class Channel:
    """One input and one output of one member. `add` takes the stops one after another."""

    label: str
    index: int  # of the member
    member: Member
    place: tuple[int, int]
    _gains: list[Array] = field(default_factory=list)
    _errors: list[Array] = field(default_factory=list)
    _impulses: list[Array] = field(default_factory=list)
    _relative: list[float] = field(default_factory=list)

    def characters(self, n_stops: int) -> int:
        """About how many it takes in the page."""
        n_times = 0 if self.member.window is None else len(self.member.window.times)
        return 3 * (2 * n_stops + 1) * (len(self.member.full.frequencies) + 2 * n_times)

    def add(self, look: Look) -> None:
        """Keep this channel's part."""
        other = look.curve.channel(*self.place)
        self._gains.append(abs(other.values).ravel())
        self._errors.append(abs(self.member.full.channel(*self.place).minus(other)).ravel())
        self._relative.append(look.relative[self.place])
        if look.impulse is not None:
            self._impulses.append(look.impulse[:, *self.place].copy())

    def plain(self, band: tuple[float, float] | None) -> dict[str, Any]:
        """With ranges of the axes that serve all orders, as powers of ten."""
        full = self.member.full
        gain = abs(full.channel(*self.place).values).ravel()
        gain = np.where(gain > full.floor[:, *self.place], gain, np.nan)
        gains, errors = np.array(self._gains), np.array(self._errors)
        top = _log_range(np.vstack([gain, gains, errors]))[1]
        lowest, highest = band or (0, np.inf)
        counts = (lowest <= full.frequencies) & (full.frequencies <= highest)
        low, high = _log_range(gain if np.isfinite(gain).any() else gains)
        peaks = np.nan_to_num(errors[:, counts]).max(axis=1, initial=0.0)
        least, most = _log_range(peaks)
        low = min(max(low, high - _DECADES), _log_range(gain[counts])[1] - 1 if band else np.inf)
        return {
            "label": self.label,
            "member": self.index,
            "top": top,
            "full": _in_steps(gain, top),
            "reduced": _in_steps(gains, top),
            "error": _in_steps(errors, top),
            "gainRange": [low - 0.3, high + 0.4],
            "errorRange": [
                max(min(least, high) - 2.5, high - 2 * _DECADES),
                max(high + 0.8, most + 0.2),
            ],
            "errors": ["no gain" if np.isnan(each) else percent(each) for each in self._relative],
            "impulse": self._plain_impulses(),
        }

    def _plain_impulses(self) -> dict[str, Any] | None:
        member = self.member
        if member.window is None or member.impulse is None:
            return None
        full = member.impulse[:, *self.place]
        errors = full - np.array(self._impulses)
        return {
            "full": _as_floats(full),
            "reduced": _as_floats(np.array(self._impulses)),
            "error": _as_floats(errors),
            "peak": float(np.nan_to_num(member.window.peaks(full))),
            "errorPeaks": np.nan_to_num(member.window.peaks(errors.T)).tolist(),
        }


def _log_range(values: Array) -> tuple[float, float]:
    values = values[np.isfinite(values) & (values > 0)]
    if not values.size:
        return 0.0, 0.0
    return float(np.log10(values.min())), float(np.log10(values.max()))


def _in_steps(gains: Array, top: float) -> str:
    """The steps below ``10 ** top``, in base 64. No gain is rounded up."""
    with np.errstate(all="ignore"):
        steps = np.ceil((top - np.log10(gains)) * PER_DECADE)
    steps = np.where((steps >= 0) & (steps < GAP), steps, GAP)
    return base64.b64encode(steps.astype("<u2").tobytes()).decode()


def _as_floats(values: Array) -> str:
    with np.errstate(all="ignore"):
        return base64.b64encode(values.astype("<f4").tobytes()).decode()
