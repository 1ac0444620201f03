"""The numbers and the texts of a report, as plain values for its script."""

import math
from dataclasses import replace
from decimal import ROUND_CEILING, Context
from typing import Any

import numpy as np

from .._core.system import signal_labels
from .._estimators.view import FitView, Result
from .._linalg.arrays import Array
from .._linalg.threads import threads_for
from .._norms.sweep import Curve
from .._plotting.common import percent
from .channel import GAP, PER_DECADE, Channel
from .member import Member, channel_scales
from .orders import note_on_missing_orders, python_line, search_line, stops_of
from .poles import PoleMap, poles_of

_BUDGET = 4_000_000  # characters for all curves; plotly takes half of the page's 10 MB
_MOST_MEMBERS = 20  # of a family, whose poles and frequencies take room as well
_BELOW_POLES = 30  # the factor by which the first view starts below the slowest pole
_AROUND_BAND = 4  # the same on either side of a band
_FILTER = 200  # a sampled model whose poles are within this factor of Nyquist's gets a linear axis


class Contents:
    """A fit, swept over its orders and over frequency. This does all of the numerical work.

    Attributes
    ----------
    stops : list of Result
        The slider's positions. No error is below what the curves show.
    fitted_stop : int
        Where the slider starts.
    members : list of Member
    pole_map : PoleMap
    """

    def __init__(self, fit: FitView) -> None:
        self.fit = fit
        self.stops = stops_of(fit)
        distances = [abs(stop.order - fit.estimator.order_) for stop in self.stops]
        self.fitted_stop = int(np.argmin(distances))
        with threads_for(fit.estimator.n_states_in_):
            self.members = [
                Member(fit, model, [stop.models[index] for stop in self.stops])
                for index, model in enumerate(fit.models())
            ]
            self._channels = self._worst_channels()
            self._poles: list[list[Array]] = []  # for each stop and member
            self._worst = [self._visit(index) for index in range(len(self.stops))]
        full = [member.full for member in self.members]
        self.pole_map = PoleMap.of(full, np.concatenate([X for each in self._poles for X in each]))

    def _worst_channels(self) -> list[Channel]:
        """As many as the page has room for: the worst at the fitted order first."""
        relative = [member.look(self.fitted_stop).relative for member in self.members]
        errors = np.nan_to_num(relative, nan=-1.0)
        channels: list[Channel] = []
        shown_members: set[int] = set()
        room = _BUDGET
        ranking = np.argsort(-errors, axis=None, kind="stable")
        for index, row, column in np.transpose(np.unravel_index(ranking, errors.shape)).tolist():
            if len(shown_members | {index}) > _MOST_MEMBERS:
                continue
            label = self._label(index, row, column)
            channel = Channel(label, index, self.members[index], (row, column))
            room -= channel.characters(len(self.stops))
            if channels and room < 0:
                break
            channels.append(channel)
            shown_members.add(index)
        return channels

    def _label(self, member: int, row: int, column: int) -> str:
        outputs, inputs = signal_labels(self.members[member].full.model.static)
        prefix = f"member {member}: " if self.fit.is_family else ""
        return f"{prefix}{inputs[column]} → {outputs[row]}"

    def _visit(self, index: int) -> tuple[str, str]:
        """Take all that is needed from one stop's curves. Return its worst channel and error."""
        relative = []
        self._poles.append([])
        for number, member in enumerate(self.members):
            look = member.look(index)
            for channel in self._channels:
                if channel.index == number:
                    channel.add(look)
            stop = self.stops[index]
            self.stops[index] = replace(stop, observed=max(stop.observed, look.largest))
            self._poles[-1].append(poles_of(look.curve))
            relative.append(look.relative)
        errors = np.array(relative)
        if np.isnan(errors).all():
            return "", "none"
        worst = np.unravel_index(np.nanargmax(errors), errors.shape)
        return self._label(*map(int, worst)), percent(errors[worst])

    def plain(self) -> dict[str, Any]:
        """What the script needs."""
        members = sorted({channel.index for channel in self._channels})
        static = self.members[0].full.model.static
        return {
            "stops": [self._plain_stop(index) for index in range(len(self.stops))],
            "members": {index: self._plain_member(index) for index in members},
            "channels": [
                channel.plain(self.fit.band) | {"boundScale": self._bound_scale(channel)}
                for channel in self._channels
            ],
            "perDecade": PER_DECADE,
            "gap": GAP,
            "lacksRate": static.dt is True,
            "isFilter": _is_filter(self.members[0].full),
            "search": search_line(self.fit),
            "step": self.fit.orders.step,
            "firstOrder": self.fit.orders.start,
        }

    def notes(self) -> list[str]:
        """On what the page leaves out."""
        notes = note_on_missing_orders(self.fit, self.stops) + [
            f"The curves end at {member.full.frequencies[-1]:.3g} rad/s. Above that, the modes of "
            "this large model are not resolved."
            for member in self.members
            if member.full.is_cut
        ]
        count = len(self.members) * self.members[0].full.model.static.D.size
        if len(self._channels) < count:
            notes.append(
                f"The list of channels has the {len(self._channels)} worst of {count} at order "
                f"{self.fit.estimator.order_}. The worst channel's error covers all of them."
            )
        return notes

    def _plain_stop(self, index: int) -> dict[str, Any]:
        stop = self.stops[index]
        bound = None if stop.bound is None else max(stop.bound, stop.error)
        channel, worst = self._worst[index]
        warnings = [text for text in stop.warnings if text not in self.fit.warnings]
        return {
            "order": stop.order,
            "bound": _finite(bound),
            "error": _finite(stop.error),
            "texts": {
                "order": str(stop.order),
                "bound": "none" if bound is None else _rounded_up(bound),
                "observed": _rounded_up(stop.error),
                "certified": _kind_of_error(stop),
                "worst": worst,
                "worst-channel": channel,
                "python": python_line(self.fit, f"order={stop.order}"),
                "order-warnings": "\n\n".join(warnings),
            },
        }

    def _plain_member(self, index: int) -> dict[str, Any]:
        member = self.members[index]
        frequencies = member.full.frequencies
        view = [max(_start_of_view(member.full), frequencies[0]), frequencies[-1]]
        band = self.fit.band and np.clip(self.fit.band, 0, frequencies[-1]).tolist()
        if band:
            view = [band[0] / _AROUND_BAND or min(view[0], band[1] / _BELOW_POLES), view[1]]
            view[1] = min(view[1], _AROUND_BAND * band[1])
        window = member.window
        return {
            "frequencies": frequencies.tolist(),
            "view": view,
            "linearEnd": _end_of_linear_view(member.full, view[1], bool(band)),
            "band": band,
            "times": window and window.times.tolist(),
            "window": window and window.span,
            "percentOf": member.percent_of,
            "fullPoles": self.pole_map.points(poles_of(member.full)),
            "poles": [self.pole_map.points(poles[index]) for poles in self._poles],
        }

    def _bound_scale(self, channel: Channel) -> float | None:
        """The factor that makes the bound one on this channel. None for another measure."""
        full = channel.member.full
        if self.fit.is_for_each_channel:
            return float(full.peaks[channel.place]) if full.has_gain[channel.place] else None
        if not self.fit.measure.is_hinf:
            return None
        return float(1 / np.broadcast_to(channel_scales(self.fit), full.peaks.shape)[channel.place])


def _kind_of_error(stop: Result) -> str:
    if math.isinf(stop.error):
        return f"unstable; over frequency it reaches {_rounded_up(stop.observed)}"
    return "the largest seen, which may be low" if stop.true_error is None else "its true value"


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def _rounded_up(value: float) -> str:
    """To three digits, and never below what a curve shows."""
    if not math.isfinite(value):
        return "∞"
    return f"{float(Context(3, ROUND_CEILING).create_decimal(repr(float(value)))):.3g}"


def _rates(full: Curve) -> Array:
    return np.zeros(0) if full.evaluator is None else abs(full.evaluator.rates)


def _start_of_view(full: Curve) -> float:
    """Half of a resonance is a very slow pole, for which the view is not widened."""
    rates = _rates(full)
    return float(min(rates.min(), full.frequencies[-1]) / _BELOW_POLES) if rates.size else 0.0


def _end_of_linear_view(full: Curve, end: float, has_band: bool) -> float:
    """The margin of a logarithmic axis would fill a linear one."""
    if has_band or full.model.static.is_discrete:
        return end / (_AROUND_BAND / 2) if has_band and end < full.frequencies[-1] else end
    return float(min(end, 3 * _rates(full).max(initial=0.0)) or end)


def _is_filter(full: Curve) -> bool:
    slowest = _rates(full).min(initial=np.inf)
    return bool(full.model.static.is_discrete and _FILTER * slowest > full.frequencies[-1])
