"""A smooth stand-in for the peak: the p-norm of all singular values at all samples."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from .._core.response import gains
from .._linalg.arrays import Array
from .problem import Terms
from .response import Points, Response, times
from .sections import Sections

_PROBES = 3  # random directions in the ports at each sample, which show what each unknown does
_RIDGE = 3e-3  # of the unknowns' own effects: a combination with less is not magnified further
_MOST_COUPLED = 1500  # unknowns; more are scaled one by one, since the matrix would cost too much


class Error:
    """``E`` at the samples, with ``dE = left dK right``."""

    def __init__(self, terms: Terms, response: Response) -> None:
        self.response = response
        self.left = terms.left
        self.right = terms.right
        change = response.values - terms.full
        if terms.feedback is not None:
            n_outputs, n_inputs, _ = change.shape
            difference = np.eye(n_inputs)[:, :, None] - times(terms.feedback, change)
            inverse, self._determinants = _inverted(difference)
            self.right = times(inverse, terms.right)
            through_loop = times(times(change, inverse), terms.feedback)
            self.left = times(terms.left, np.eye(n_outputs)[:, :, None] + through_loop)
        self.values = times(times(terms.left, change), self.right)
        if terms.offset is not None:
            self.values = self.values + terms.offset

    def characteristic(self) -> Array:
        """The phase factor of the loop's characteristic polynomial, up to a fixed function."""
        factors = np.vstack([self._determinants, self.response.denominators])
        return np.asarray(np.prod(factors / abs(factors), axis=0))


def _inverted(M: Array) -> tuple[Array, Array]:
    """The inverse and the determinant at each point."""
    if len(M) == 1:
        return 1 / M, M[0, 0]
    matrices = np.moveaxis(M, -1, 0)
    return np.moveaxis(np.linalg.inv(matrices), 0, -1), np.linalg.det(matrices)


class Objective:
    """The error of `Sections` at fixed samples."""

    def __init__(self, sections: Sections, terms: Terms, channel_peaks: Array | None) -> None:
        self._points = Points(sections, terms.frequencies)
        self._terms = terms
        self._weights = None if channel_peaks is None else 1 / channel_peaks[:, :, None]

    def error(self, x: Array) -> Error:
        """For the unknowns ``x``."""
        return Error(self._terms, Response(self._points, x))

    def sizes(self, error: Error) -> Array:
        """At each sample."""
        if self._weights is None:
            return gains(np.moveaxis(error.values, -1, 0))
        return np.asarray(abs(error.values * self._weights).max(axis=(0, 1)))

    def log_norm(self, error: Error, squarings: int) -> tuple[float, Array]:
        """The logarithm of the p-norm for ``p = 2 + 2 ** (squarings + 1)``, and its gradient."""
        if self._weights is None:
            value, slopes = _log_norm(error.values, squarings)
        else:
            value, slopes = _log_norm((error.values * self._weights).reshape(1, 1, -1), squarings)
            slopes = slopes.reshape(error.values.shape) * self._weights
        left, right = (X if X is None else X.swapaxes(0, 1) for X in (error.left, error.right))
        return value, error.response.gradient(times(times(left, slopes), right))

    def preconditioner(
        self, error: Error, is_free: Array, largest_steps: Array
    ) -> Callable[[Array, bool], Array]:
        """A map to steps in the free unknowns, or its transpose. Unit vectors change ``E`` alike.

        It is the inverse Cholesky factor of the Gauss-Newton matrix. Sections with real poles have
        nearly the same shape, so scaling each unknown on its own leaves a narrow valley.
        """
        n_rows, n_columns, n_points = error.values.shape
        rng = np.random.default_rng(0)
        probes = []
        for _ in range(min(_PROBES, n_rows * n_columns)):
            left = times(rng.choice([-1.0, 1.0], (1, n_rows, n_points)), error.left)
            right = times(error.right, rng.choice([-1.0, 1.0], (n_columns, 1, n_points)))
            probes.append(error.response.jacobian(left, right)[is_free])
        J = np.ascontiguousarray(np.hstack(probes)).view(float)
        J /= abs(error.values).max()
        # Symmetry can leave a coupling without any effect of the first order.
        effects = np.maximum(np.linalg.norm(J, axis=1), 1 / largest_steps[is_free])
        if not np.isfinite(effects).all():
            raise np.linalg.LinAlgError("The error is zero, or not finite.")
        effects[effects == 0] = np.inf
        if len(effects) > _MOST_COUPLED:
            return lambda v, transpose: v / effects
        J /= effects[:, None]
        gram = J @ J.T
        np.fill_diagonal(gram, 1 + _RIDGE)
        R = linalg.cholesky(gram)
        steps = linalg.lapack.dtrtri(R)[0] / effects[:, None]
        return lambda v, transpose: v @ steps if transpose else steps @ v


def _log_norm(E: Array, squarings: int) -> tuple[float, Array]:
    """With slopes ``W`` such that it changes by ``Re Σ W dE``.

    The sum of ``σ ** p`` is the trace of a power of ``Eᴴ E``, so squaring replaces an SVD.
    """
    if len(E) < E.shape[1]:
        value, slopes = _log_norm(E.swapaxes(0, 1), squarings)
        return value, slopes.swapaxes(0, 1)
    power = times(E.conj().swapaxes(0, 1), E)
    log_scale = 0.0
    for _ in range(squarings):
        largest = power.real.max()
        power *= 1 / largest
        power = times(power, power)
        log_scale = 2 * (log_scale + np.log(largest))
    product = times(E, power)
    total = np.vdot(product, E).real
    p = 2 + 2 ** (squarings + 1)
    return float((np.log(total) + log_scale) / p), product.conj() * (1 / total)
