"""The values of `Sections` at some frequencies, and their derivatives.

In this package the frequencies are those of `to_continuous`, and the points are the last axis of an
array, since the others are too short for NumPy to be fast.
"""

import numpy as np

from .._core.response import points_of
from .._linalg.arrays import Array
from .sections import Sections


def times(first: Array | None, second: Array | None) -> Array:
    """The product of two matrices at each point. None is the identity."""
    if first is None or second is None:
        return np.asarray(second if first is None else first)
    product = first[:, 0, None] * second[0]
    for index in range(1, len(second)):
        product += first[:, index, None] * second[index]
    return np.asarray(product)


class Points:
    """What does not depend on the unknowns. A finite anchor is a further point."""

    def __init__(self, sections: Sections, frequencies: Array) -> None:
        self.sections = sections
        self.has_anchor = sections.anchor is not None and bool(np.isfinite(sections.anchor))
        self.s = np.append(1j * frequencies, [sections.anchor or 0.0] * self.has_anchor)
        kept = sections.kept
        points = points_of(frequencies, kept.is_discrete)
        inverses = np.linalg.inv(points[:, None, None] * np.eye(kept.n_states) - kept.A)
        self.kept_resolvent = np.zeros((*kept.A.shape, len(self.s)), complex)
        self.kept_resolvent[..., : len(points)] = np.moveaxis(inverses, 0, -1)


class Response:
    """For the unknowns ``x``.

    With ``X = (s − A)⁻¹ B`` and ``Y = C (s − A)⁻¹``, the values change by
    ``dD + dC X + Y dB + Y dA X``.

    Attributes
    ----------
    values : ndarray
    denominators : ndarray
        ``det(s − A)`` of each section.
    """

    def __init__(self, points: Points, x: Array) -> None:
        self._points = points
        self._sections = points.sections
        log_rates, couplings, B, self._C, D = self._sections.unpack(x)
        self._rates = np.exp(log_rates)
        diagonal = points.s + self._rates[:, None]
        end = 2 * len(couplings)
        of_pairs = diagonal[:end:2] * diagonal[1:end:2] + couplings[:, None] ** 2
        inverse = 1 / of_pairs
        # The entries of each section's (s − A)⁻¹, by Cramer's rule.
        self._upper = (diagonal[1:end:2] * inverse)[:, None]
        self._lower = (diagonal[:end:2] * inverse)[:, None]
        self._across = (couplings[:, None] * inverse)[:, None]
        self._odd = 1 / diagonal[end:, None]
        self._X = self._solve(B[:, :, None], transpose=False)
        values = _applied(self._C, self._X)
        self.denominators = np.vstack([of_pairs, diagonal[end:]])
        if points.has_anchor:
            values = values[..., :-1] - values[..., -1:]
            self.denominators = self.denominators[:, :-1]
        self.values: Array = values + D[:, :, None]

    def _solve(self, V: Array, transpose: bool) -> Array:
        """``(s − A)⁻¹ V`` at each point."""
        n_kept = self._sections.kept.n_states
        end = n_kept + 2 * len(self._across)
        X = np.empty((len(V), V.shape[1], len(self._points.s)), complex)
        if n_kept:
            resolvent = self._points.kept_resolvent
            X[:n_kept] = times(resolvent.swapaxes(0, 1) if transpose else resolvent, V[:n_kept])
        first = V[n_kept:end:2]
        second = V[n_kept + 1 : end : 2]
        across = -self._across if transpose else self._across
        X[n_kept:end:2] = self._upper * first + across * second
        X[n_kept + 1 : end : 2] = self._lower * second - across * first
        X[end:] = self._odd * V[end:]
        return X

    def gradient(self, slopes: Array) -> Array:
        """Of ``Re Σ slopes × values``, summed over all channels and points."""
        of_D = slopes.sum(axis=2).real
        if self._points.has_anchor:
            slopes = np.concatenate([slopes, -slopes.sum(axis=2, keepdims=True)], axis=2)
        slopes = np.ascontiguousarray(slopes)
        Z = self._solve(_applied(self._C.T, slopes), transpose=True)
        of_B = Z.sum(axis=2).real
        X = _as_rows(self._X.conj())
        of_C = _as_rows(slopes) @ X.T
        stable = slice(self._sections.kept.n_states, None)
        of_A = _as_rows(Z)[stable] @ X[stable].T
        first = self._sections.first
        of_rates = -self._rates * of_A.diagonal()
        of_couplings = of_A[first, first + 1] - of_A[first + 1, first]
        return np.concatenate([of_rates, of_couplings, of_B.ravel(), of_C.ravel(), of_D.ravel()])

    def jacobian(self, left: Array, right: Array) -> Array:
        """Of the numbers ``left values right``, with a row for each unknown.

        ``left`` is a row and ``right`` a column at each point. The value at an anchor is left out.
        """
        n_points = self.values.shape[2]
        padding = (0, 0), (0, self._points.has_anchor)
        row = np.pad(left[0], padding)
        column = np.pad(right[:, 0], padding)
        x = (self._X * column).sum(axis=1)
        y = self._solve((self._C.T @ row)[:, None], transpose=True)[:, 0]
        n_kept = self._sections.kept.n_states
        first = n_kept + self._sections.first
        of_rates = -self._rates[:, None] * (y * x)[n_kept:]
        of_couplings = y[first] * x[first + 1] - y[first + 1] * x[first]
        pairs = (y, column), (row, x), (row, column)
        of_ports = [(a[:, None] * b).reshape(-1, a.shape[1]) for a, b in pairs]
        return np.vstack([of_rates, of_couplings, *of_ports])[:, :n_points]


def _as_rows(V: Array) -> Array:
    """A real matrix, with the real and the imaginary part of each value side by side."""
    return V.reshape(len(V), V.shape[1] * V.shape[2]).view(float)


def _applied(M: Array, V: Array) -> Array:
    """A real matrix times ``V`` at each point."""
    return np.asarray((M @ _as_rows(V)).view(complex).reshape(len(M), *V.shape[1:]))
