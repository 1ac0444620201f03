"""Accurate values of the user's response at a few points, which results are checked against.

States and their duals are complex arrays of shape (states, points, ports).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._linalg import extended
from .._linalg.arrays import EPS, Array, Matrix, absolute, matmul
from .._linalg.factor.lu import EquilibratedLU
from .mixing import Mix
from .response import gains
from .system import System

# Rounding up to this fraction of the gain needs no extended precision.
_NEGLIGIBLE = 1e-11
# From this many states extended precision is costly, and more rounding is accepted.
_LARGE = 5000
_NEGLIGIBLE_IF_LARGE = 1e-6
# Steps of iterative refinement. At a sharp resonance an unrefined solve has few digits.
_REFINEMENTS = 6
_MIXING = 100 * EPS  # of the gain: the rounding in combining many ports and parting them again


@dataclass(frozen=True, eq=False)
class Samples:
    """Values of a transfer function, in shape (points, outputs, inputs)."""

    points: Array
    values: Array
    uncertainty: Array  # for each point, how far the computed value may be off
    sensitivity: Array  # for each entry, how far one rounding of the model's matrices can move it

    def __add__(self, other: Self) -> Self:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*map(np.concatenate, pairs))

    def __getitem__(self, chosen: Any) -> Self:
        return type(self)(*(field[chosen] for field in vars(self).values()))

    @classmethod
    def none(cls, system: System) -> Self:
        """No samples of ``system``."""
        values = np.zeros((0, *system.D.shape), complex)
        return cls(np.zeros(0, complex), values, np.zeros(0), values.real)

    def with_ports_scaled(self, outputs: Array, inputs: Array) -> Self:
        """Those of ``diag(outputs) G diag(inputs)``."""
        scale = np.outer(outputs, inputs)
        uncertainty = self.uncertainty * scale.max()
        return type(self)(self.points, self.values * scale, uncertainty, self.sensitivity * scale)

    def unmixed(self, mix: Mix, D: Array) -> Self:
        """Those of the whole model, if these are of the stand-in that `Mix.spanning` gives."""
        values, sensitivity = self.values, self.sensitivity
        if mix.outputs is not None:
            values = _outputs(mix.outputs, values.transpose(1, 0, 2))
            sensitivity = _outputs(abs(mix.outputs), sensitivity.transpose(1, 0, 2))
        if mix.inputs is not None:
            values, sensitivity = values @ mix.inputs.T, sensitivity @ abs(mix.inputs.T)
        values = values + D
        uncertainty = self.uncertainty + _MIXING * np.linalg.norm(values, axis=(1, 2))
        return type(self)(self.points, values, uncertainty, sensitivity)

    def discrepancy(self, values: Array, D: Array) -> float:
        """How far ``values`` are from these samples, relative to the largest gain of ``G − D``."""
        distances = np.nan_to_num(gains(self.values - values), nan=np.inf)
        worst = (distances - self.uncertainty).max(initial=0.0)
        if not worst:
            return 0.0
        gain = gains(self.values - D).max(initial=0.0)
        return float(worst / gain if gain else np.inf)


@dataclass(frozen=True, eq=False)
class Equations:
    """The equations ``s mass x = forces + Σ matrix v``, with an approximate solution put in.

    ``terms`` holds each ``matrix`` with its ``v``. None stands for an identity matrix.
    """

    points: Array
    mass: Matrix | None
    x: Array
    forces: Array
    terms: list[tuple[Matrix | None, Array]]

    @classmethod
    def of(cls, system: System, points: Array, x: Array) -> Self:
        """``s E x = B + A x``."""
        return cls(points, system.E, x, system.B, [(system.A, x)])

    def residual(self) -> Array:
        """The right-hand side minus the left."""
        total = self.forces[:, None]
        for matrix, v in self.terms:
            total = total + _times(matrix, v)
        return np.asarray(total - self.points[:, None] * _times(self.mass, self.x))

    def extended_residual(self) -> Array:
        """The residual in extended precision, rounded only at the end."""
        shape = self.x.shape
        parts = [_as_real(np.broadcast_to(self.forces[:, None], shape))]
        for matrix, v in self.terms:
            parts += _extended_product(matrix, v)
        Ex = _extended_product(self.mass, self.x)
        s = np.repeat(self.points, 2 * shape[2])
        parts += extended.times(-s.real, Ex.high)
        parts += extended.times(-s.imag, _as_real(1j * _as_complex(Ex.high, shape)))
        parts.append(_as_real(-self.points[:, None] * _as_complex(Ex.low, shape)))
        return _as_complex(extended.total(parts).high, shape)

    def magnitudes(self) -> Array:
        """For each equation, the sum of the absolute values of the products in it."""
        total = abs(self.points)[:, None] * _absolute_product(self.mass, self.x)
        for matrix, v in self.terms:
            total += _absolute_product(matrix, v)
        return np.asarray(total)


def corrected_samples(system: System, points: Array, x: Array, y: Array) -> Samples:
    """The response to second order in the errors of ``x ≈ (sE − A)⁻¹ B`` and its dual ``y``.

    That is ``D + C x + yᵀ (B − (sE − A) x)``, the dual-weighted residual correction. The residual
    is taken with the system's own matrices, so the result shares no error with whatever found
    ``x`` and ``y``.
    """
    return corrected_outputs(system.C, system.D, x, [(y, Equations.of(system, points, x))])


def corrected_outputs(
    C: Array, D: Array, x: Array, blocks: list[tuple[Array, Equations]]
) -> Samples:
    """`corrected_samples` for equations that come in ``blocks``, each with its part of ``y``."""
    magnitudes = _outputs(abs(C), abs(x))
    values = _outputs(C, x)
    for y, equations in blocks:
        magnitudes = magnitudes + _inner(abs(y), equations.magnitudes())
        values = values + _inner(y, equations.residual())
    sensitivity = EPS * magnitudes
    uncertainty = np.linalg.norm(sensitivity, axis=(1, 2))
    negligible = _NEGLIGIBLE if len(x) < _LARGE else _NEGLIGIBLE_IF_LARGE
    if uncertainty.max(initial=0.0) > negligible * abs(values).max(initial=0.0):
        values = _as_complex(_extended_product(C, x).high, x.shape).transpose(1, 0, 2)
        for y, equations in blocks:
            values = values + _inner(y, equations.extended_residual())
        uncertainty = 1e4 * EPS * uncertainty
    values += D
    uncertainty = uncertainty + 4 * EPS * np.linalg.norm(values, axis=(1, 2))
    return Samples(blocks[0][1].points, values, uncertainty, sensitivity)


def direct_samples(system: System, points: Array) -> Samples:
    """Samples from one factorization a point and iterative refinement. A pole gives no sample."""
    samples = Samples.none(system)
    for point in points.astype(complex):
        try:
            lu = EquilibratedLU(-system.shifted(point))
        except np.linalg.LinAlgError:
            continue
        with np.errstate(all="ignore"):
            if Mix.pays(system.D, 1):
                mix = Mix.spanning(_from_narrow_side(system, point, lu))
                samples += _refined_sample(mix.applied(system), point, lu).unmixed(mix, system.D)
            else:
                samples += _refined_sample(system, point, lu)
    return samples[np.isfinite(samples.uncertainty)]


def _from_narrow_side(system: System, point: complex, lu: EquilibratedLU) -> Array:
    """``G − D`` at the point, by refined solves for the fewer ports."""
    transpose = len(system.C) < system.B.shape[1]
    side = system.transposed() if transpose else system
    x = _solve(lu, side.B, point, transpose)
    for _ in range(_REFINEMENTS):
        residual = Equations.of(side, np.array([point]), x).extended_residual()
        correction = _solve(lu, residual[:, 0], point, transpose)
        x = x + correction
        if not abs(correction).max() > np.sqrt(EPS) * abs(x).max():
            break
    values = _outputs(side.C, x)
    return values.transpose(0, 2, 1) if transpose else values


def _solve(lu: EquilibratedLU, R: Array, point: complex, transpose: bool) -> Array:
    return lu.solve(R if point.imag else R.real, transpose)[:, None].astype(complex)


def _refined_sample(system: System, point: complex, lu: EquilibratedLU) -> Samples:
    """Refine ``x`` and its dual ``y`` until the correction leaves nothing but rounding."""
    dual = system.transposed()
    points = np.array([point])
    x = _solve(lu, system.B, point, False)
    y = _solve(lu, dual.B, point, True)
    for _ in range(_REFINEMENTS):
        residual = Equations.of(system, points, x).extended_residual()
        dual_residual = Equations.of(dual, points, y).extended_residual()
        dx = _solve(lu, residual[:, 0], point, False)
        sample = corrected_samples(system, points, x, y)
        second_order_error = gains(_inner(dual_residual, dx))
        if not second_order_error[0] > EPS * abs(sample.values).max():
            break
        x = x + dx
        y = y + _solve(lu, dual_residual[:, 0], point, True)
    return replace(sample, uncertainty=sample.uncertainty + 4 * second_order_error)


def mapped(function: Callable[[Array], Array], x: Array) -> Array:
    """Apply a real linear map to complex states."""
    return _as_complex(function(_as_real(x)), x.shape)


def _as_real(x: Array) -> Array:
    """One real matrix, with the real and imaginary part of each column side by side."""
    return np.ascontiguousarray(x, complex).reshape(len(x), x.shape[1] * x.shape[2]).view(float)


def _as_complex(flat: Array, shape: tuple[int, ...]) -> Array:
    return np.ascontiguousarray(flat).view(complex).reshape(len(flat), *shape[1:])


def _times(M: Matrix | None, x: Array) -> Array:
    if M is None:
        return x
    if x.dtype.kind == "c":
        return mapped(lambda flat: matmul(M, flat), x)
    flat = x.reshape(len(x), x.shape[1] * x.shape[2])
    return matmul(M, flat).reshape(M.shape[0], *x.shape[1:])


def _absolute_product(M: Matrix | None, x: Array) -> Array:
    return _times(None if M is None else absolute(M), abs(x))


def _extended_product(M: Matrix | None, x: Array) -> extended.Extended:
    flat = _as_real(x)
    return extended.Extended(flat, 0 * flat) if M is None else extended.product(M, flat)


def _outputs(C: Array, x: Array) -> Array:
    return _times(C, x).transpose(1, 0, 2)


def _inner(y: Array, x: Array) -> Array:
    """``yᵀ x`` at each point."""
    return np.asarray(np.einsum("ikp,ikm->kpm", y, x))
