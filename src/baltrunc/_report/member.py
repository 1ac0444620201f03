"""The curves of one fitted model and of its reduced ones, and the errors that they show."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._core.response import gains
from .._estimators.view import FitView
from .._linalg.arrays import Array
from .._models.model import Model
from .._norms.plot_grid import PlotGrid
from .._norms.sweep import Curve, lazy_sweep
from .window import Window

_POINTS = 300  # on a logarithmic scale, and as many on a linear one, besides the resonances


@dataclass(frozen=True, eq=False)
class Look:
    """One reduced model. Its errors are those in the band or the window, if the fit has one."""

    curve: Curve
    impulse: Array | None
    relative: Array  # for each channel; NaN for one that has no gain
    largest: float  # in the fit's measure, or 0 if the curves say nothing of that


class Member:
    """A fitted model, which is the only one unless there is a family.

    Attributes
    ----------
    full : Curve
    window : Window or None
    impulse : ndarray or None
        The full model's response, if there is a window.
    """

    def __init__(self, fit: FitView, model: Model, reduced: list[Model]) -> None:
        self._fit = fit
        extended = partial(
            PlotGrid.with_even_steps, static=model.static, n_poles=model.n_states, band=fit.band
        )
        options = fit.measure.options.for_side_task()
        self.full, self._curves = lazy_sweep(model, reduced, _POINTS, options, extended)
        self._focus = self._in_focus(self.full)
        self.window = self.impulse = None
        if fit.window and self.full.evaluator:
            self.window = Window.of(self.full.evaluator, *fit.window)
            self.impulse = self.window.response(self.full.evaluator)

    def _in_focus(self, curve: Curve) -> Curve:
        return curve if self._fit.band is None else curve.within(self._fit.band)

    @property
    def percent_of(self) -> str:
        """What a channel's relative error is a fraction of."""
        if self.window:
            return "in the window, of its impulse response's peak there"
        where = "" if self._fit.band is None else "in the band, "
        if self.full.evaluator and self.full.evaluator.has_marginal_poles:
            return (
                f"{where}of its gain at the same frequency, or of its peak without the marginal "
                "poles if that is larger"
            )
        return f"{where}of its peak gain" + " there" * bool(where)

    def look(self, stop: int) -> Look:
        """With all channels, which can take much memory."""
        curve = self._curves[stop]()
        if self.window is None or self.impulse is None or curve.evaluator is None:
            focus = self._in_focus(curve)
            return Look(curve, None, self._focus.relative_errors(focus), self._largest(focus))
        impulse = self.window.response(curve.evaluator)
        peaks = self.window.peaks(self.impulse)
        with np.errstate(all="ignore"):
            relative = self.window.peaks(self.impulse - impulse) / peaks
        return Look(
            curve, impulse, np.where(self.full.has_gain & (peaks > 0), relative, np.nan), 0.0
        )

    def _largest(self, focus: Curve) -> float:
        fit = self._fit
        full = self._focus
        errors = full.minus(focus)
        errors = np.where(abs(errors) > full.floor, errors, 0)
        if fit.is_for_each_channel:
            peaks = np.where(full.has_gain & (full.peaks > 0), full.peaks, np.inf)
            return float(np.nanmax(abs(errors) / peaks, initial=0.0))
        if not (fit.measure.is_hinf or fit.band):
            return 0.0
        return float(np.nanmax(gains(errors * channel_scales(fit)), initial=0.0))


def channel_scales(fit: FitView) -> Array:
    """The factor on each channel in the fit's own errors, or a single 1."""
    estimator: Any = fit.estimator
    if not hasattr(estimator, "input_scale_"):
        return np.ones((1, 1))
    return np.outer(estimator.output_scale_, estimator.input_scale_)
