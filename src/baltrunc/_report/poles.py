"""Poles on axes that have room for all of them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._linalg.arrays import Array
from .._norms.sweep import Curve

_TICKS = 6  # on one side of zero
_DECADES = 12  # on an axis; anything smaller is at zero
_MOST = 1000  # poles of the full model, the slowest first


@dataclass(frozen=True)
class _Axis:
    """Linear up to ``unit``, and logarithmic beyond. A unit of None is linear throughout."""

    unit: float | None
    low: float
    high: float

    @classmethod
    def logarithmic(cls, values: Array, full: Array) -> "_Axis":
        """With room for ``values``. It resolves none that is smaller than all of ``full``."""
        sizes = abs(values[values != 0])
        sizes = sizes if sizes.size else np.ones(1)
        finest = abs(full[full != 0]).min(initial=sizes.max()) if full.any() else 0.0
        smallest = max(sizes.min(), finest, sizes.max() / 10**_DECADES)
        unit = 10.0 ** math.floor(math.log10(smallest))
        return cls(unit, values.min(initial=-unit), values.max(initial=0.0))

    def place(self, values: Array) -> Array:
        return values if self.unit is None else np.arcsinh(2 * values / self.unit)

    def layout(self) -> dict[str, Any]:
        low, high = self.place(np.array([self.low, self.high]))
        margin = 0.06 * (high - low)
        layout: dict[str, Any] = {"range": [low - margin, high + margin]}
        if self.unit is None:
            return layout
        first = round(math.log10(self.unit))
        last = math.ceil(math.log10(max(-self.low, self.high, self.unit)))
        step = math.ceil((last - first + 1) / _TICKS)
        powers = range(first + step - 1, last + 1, step)
        ticks = {0.0: "0"}
        for power in powers:
            text = f"{10.0**power:g}" if -3 < power < 4 else f"10<sup>{power}</sup>"
            ticks |= {10.0**power: text, -(10.0**power): f"−{text}"}
        places = self.place(np.array(list(ticks))).tolist()
        return layout | {"tickvals": places, "ticktext": list(ticks.values())}


@dataclass(frozen=True)
class PoleMap:
    """The upper half of the s-plane with logarithmic axes, or that of the z-plane."""

    real: _Axis
    imaginary: _Axis
    is_discrete: bool

    @classmethod
    def of(cls, full: list[Curve], poles: Array) -> "PoleMap":
        """With room for the ``poles`` of the reduced models."""
        if full[0].model.static.is_discrete:
            radius = abs(poles).max(initial=1.0)
            return cls(_Axis(None, -radius, radius), _Axis(None, 0.0, radius), True)
        of_full = np.concatenate([poles_of(curve) for curve in full])
        imaginary = _Axis.logarithmic(poles.imag, of_full.imag)
        imaginary = _Axis(imaginary.unit, 0.0, max(imaginary.high, imaginary.unit or 0.0))
        return cls(_Axis.logarithmic(poles.real, of_full.real), imaginary, False)

    def points(self, poles: Array) -> dict[str, list[Any]]:
        """Their places, and their values as text."""
        return {
            "x": self.real.place(poles.real).round(4).tolist(),
            "y": self.imaginary.place(poles.imag).round(4).tolist(),
            "text": [f"{p.real:.5g} ± {p.imag:.5g}j" if p.imag else f"{p.real:.5g}" for p in poles],
        }


def poles_of(curve: Curve) -> Array:
    """One of each conjugate pair. A projection has true ones only where its curve is settled."""
    if curve.evaluator is None:
        return np.zeros(0, complex)
    poles = curve.evaluator.poles + 0j
    poles = poles[poles.imag >= 0]
    if curve.model.static.is_discrete:
        return np.asarray(poles[np.argsort(-abs(poles))][:_MOST])
    if curve.evaluator.is_projection:
        poles = poles[abs(poles) <= curve.frequencies[-1]]
    return np.asarray(poles[np.argsort(abs(poles))][:_MOST])
