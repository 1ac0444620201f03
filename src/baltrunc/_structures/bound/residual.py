"""The residual of a projection, and the bound that it gives on the error of the undamped model.

Let ``K̃ = K + shift M``, and let the Ritz vectors have ``Φᵀ K̃ Φ = I`` and ``Φᵀ M Φ = diag(μ)``. The
projection solves ``(K̃ + m M) q = B`` by ``q = Φ x``, with ``x = P / (1 + m μ)`` and ``P = Φᵀ B``.
That leaves the residual::

    (B − K̃ Φ P) − (M Φ − K̃ Φ μ) m x

Only the ``K̃⁻¹`` inner products of these two terms matter. They are those of two small matrices,
``S`` and ``L``, so that the residual has the norm of ``X = S − L m x``.
"""

import numpy as np
from scipy import linalg

from ..._linalg.arrays import EPS, Array, matmul
from ..modes.modes import Modes
from .wide import WideGroup

_SPARE = 2  # random residuals beyond the rank of a block. They show whether there are more.
_DEPENDENT = 1e-12  # an eigenvalue of the Gram matrix of unit vectors
_ROUNDING = 1e-6  # the largest relative residual that may be; the response sees its square
_HEAVIEST = 1e12  # term of H, which would otherwise hide its identity in rounding
_AT_ONCE = 2_000_000  # entries of an array
_AFFORDABLE = 1e9  # operations for all matrices H
_HELD = 30_000_000  # entries of all residuals. More are formed twice, which leaves more rounding.
_WIDEST_BLOCK = 16  # columns


class Residual:
    """The residuals for all ``m``. Until it `is_complete`, it has only some of their directions.

    Attributes
    ----------
    ports : ndarray
        The forces, the positions and the velocities side by side, without columns of zeros, and
        without a wide side.
    groups : list of slice
        Their columns.
    wide : dict
        The groups of a wide side, by their index.
    """

    def __init__(self, modes: Modes) -> None:
        self._modes = modes
        masses = abs(modes.M.diagonal())
        self._units = 1 / np.sqrt(modes.stiffnesses + modes.stable.shift * masses)
        inverses = masses * self._units**2
        self._inverses = np.maximum(inverses, EPS * inverses.max())  # μ
        narrow = modes.structure.narrow_ports
        used = [X.any(axis=0) for X in narrow]
        ends = np.cumsum([0, *map(np.count_nonzero, used)])
        self.groups = [slice(ends[index], ends[index + 1]) for index in range(3)]
        self.ports = np.hstack(narrow)[:, np.concatenate(used)]
        in_modes = [X[:, : Y.shape[1]] for X, Y in zip(modes.ports, narrow, strict=True)]
        self._P = self._units[:, None] * np.hstack(in_modes)[:, np.concatenate(used)]
        self.wide = {
            index: WideGroup(modes, index, self._units)
            for index, is_wide in enumerate(modes.structure.are_wide)
            if is_wide
        }
        self._set_factor(np.zeros((0, sum(self._P.shape))))
        self.is_complete = False

    def _set_factor(self, factor: Array) -> None:
        """Leave out the residuals that are mere rounding.

        Those are far less than one rounding of ``K`` moves their mode by. A lightly damped one
        would otherwise count as a second mode at the very same frequency.
        """
        stable = self._modes.stable
        inverses = self._inverses
        shares = np.minimum(stable.rounding * stable.first_eigenvalue * inverses, _ROUNDING)
        of_ports = min(stable.rounding, _ROUNDING) * np.linalg.norm(self._P, axis=0)
        is_real = np.linalg.norm(factor, axis=0) > np.append(shares * inverses, of_ports)
        self._L, self._S = np.hsplit(factor * is_real, [len(inverses)])

    def find_next_block(self) -> None:
        """In a Krylov space the residuals have no more directions than there are ports.

        A few random ones then span them all.
        """
        n_ports = self.ports.shape[1]
        mixes = np.random.default_rng(0).standard_normal((sum(self._P.shape), n_ports + _SPARE))
        mixes /= self._natural_sizes()[:, None]
        residuals = self._residuals(mixes)
        shapes = self._modes.stable.upper_solve(residuals)
        gram = matmul(shapes.T, residuals)
        sizes = np.sqrt(abs(gram.diagonal())) + 1e-150
        values, vectors = linalg.eigh((gram + gram.T) / 2 / np.outer(sizes, sizes))
        is_new = values > max(_DEPENDENT, -10 * values[0])
        transform = vectors[:, is_new] / np.outer(sizes, np.sqrt(values[is_new]))
        self._set_factor(matmul(transform.T, self._pairings(shapes)))
        self.is_complete = bool(np.count_nonzero(values > _DEPENDENT) <= n_ports)

    def complete(self) -> None:
        """Find all directions, by one solve for each Ritz vector. This holds for any space."""
        columns = np.eye(sum(self._P.shape))
        blocks = np.array_split(columns, 1 + len(columns) // _WIDEST_BLOCK, axis=1)
        solve = self._modes.stable.upper_solve
        if len(self.ports) * len(columns) <= _HELD:
            residuals = [self._residuals(block) for block in blocks]
            gram = np.block([[matmul(Y.T, R) for R in residuals] for Y in map(solve, residuals)])
        else:
            gram = np.vstack([self._pairings(solve(self._residuals(block))) for block in blocks])
        sizes = np.maximum(np.sqrt(abs(gram.diagonal())), np.sqrt(EPS) * self._natural_sizes())
        values, vectors = linalg.eigh((gram + gram.T) / 2 / np.outer(sizes, sizes))
        is_kept = values > 10 * EPS * values[-1]
        factor = (vectors[:, is_kept] * np.sqrt(values[is_kept])).T * sizes
        # The rows that matter most to H come first.
        rotation = linalg.svd(factor[:, : len(self._inverses)] / self._inverses)[0]
        self._set_factor(matmul(rotation.T, factor))
        self.is_complete = True

    def _natural_sizes(self) -> Array:
        """About the most that each column of ``L`` and of ``S`` can have."""
        of_modes = np.sqrt(self._inverses * np.maximum(self._inverses, np.median(self._inverses)))
        return np.concatenate([of_modes, np.linalg.norm(self._P, axis=0) + 1e-150])

    def _residuals(self, mixes: Array) -> Array:
        """``[M Φ − K̃ Φ μ, B − K̃ Φ P] mixes``."""
        amplitudes, weights = np.vsplit(mixes, [len(self._inverses)])
        elastic = self._inverses[:, None] * amplitudes + matmul(self._P, weights)
        shapes = self._modes.shapes(self._units[:, None] * np.hstack([amplitudes, elastic]))
        inertial, elastic = np.hsplit(shapes, 2)
        residuals = matmul(self._modes.structure.M, inertial) - self._times_stiffness(elastic)
        return residuals + matmul(self.ports, weights) if weights.any() else residuals

    def _pairings(self, shapes: Array) -> Array:
        """``shapesᵀ`` times the same matrix."""
        forces = [matmul(self._modes.structure.M, shapes), self._times_stiffness(shapes)]
        inertia, elasticity = (self._modes.modal_forces(X).T * self._units for X in forces)
        static = matmul(shapes.T, self.ports) - matmul(elasticity, self._P)
        return np.hstack([inertia - elasticity * self._inverses, static])

    def _times_stiffness(self, X: Array) -> Array:
        return self._modes.stable.times_stiffness(X, self._modes.stable.shift)

    def sizes(self, m: Array) -> Array:
        """``‖H^-½ X‖`` in shape (points, groups). ``m`` is off the real axis, or above ``−shift``.

        The error between two groups is at most the product of theirs, over `coercivity`.
        """
        sizes = np.zeros((len(m), len(self.groups)))
        step = 1 + _AT_ONCE // (self._L.size + 1)
        n_rows = max(int(np.sqrt(_AFFORDABLE / len(m) / len(self._inverses))), 2 * len(self._P.T))
        for start in range(0, len(m) if self._L.size else 0, step):
            weighted = self._weighted(m[start : start + step], n_rows)
            for index, group in enumerate(self.groups):
                if group.stop > group.start:
                    norms = np.linalg.norm(weighted[:, :, group], 2, axis=(1, 2))
                    sizes[start : start + step, index] = norms
        for index, wide in self.wide.items():
            sizes[:, index] = wide.sizes(m, self._inverses, np.linalg.norm(self._L, axis=0))
        return sizes

    def coercivity(self, m: Array) -> Array:
        """The least that ``|qᴴ (K̃ + m M) q| / qᴴ K̃ q`` can be, whatever the unknown modes are."""
        if np.iscomplexobj(m):
            return np.asarray(abs(m.imag) / abs(m))
        return np.asarray(np.minimum(1 + m / (self._modes.stable.shift or np.inf), 1))

    def _weighted(self, m: Array, n_rows: int) -> Array:
        """``H^-½ X`` at each point, for ``H = I + L diag(g) Lᵀ``. Any smaller ``g`` holds too.

        Its squared norm is the least of ``‖X − L √g y‖² + ‖y‖²``. That ``y`` is found for the first
        ``n_rows`` alone, and the other rows are taken with it.
        """
        L, rest = self._L[:n_rows], self._L[n_rows:]
        responses = m[:, None] / (1 + m[:, None] * self._inverses)
        if np.iscomplexobj(m):
            g = responses.real**2 + responses.imag**2
        else:
            g = abs(responses) / self._inverses * (m[:, None] > 0)
        g = np.minimum(g, _HEAVIEST / ((L**2).sum(axis=0) + 1e-250))
        H = np.eye(len(L)) + _between(L, g, L.T)
        X = self._S[:n_rows] - _between(L, responses.real, self._P)
        if np.iscomplexobj(m):
            X = X - 1j * _between(L, responses.imag, self._P)
        weighted = np.linalg.solve(np.linalg.cholesky(H), X)
        if not rest.size:
            return np.asarray(weighted)
        amplitudes = responses[:, :, None] * self._P + g[:, :, None] * (L.T @ np.linalg.solve(H, X))
        others = self._S[n_rows:] - np.tensordot(amplitudes, rest, (1, 1)).transpose(0, 2, 1)
        return np.concatenate([weighted, others], axis=1)


def _between(left: Array, diagonals: Array, right: Array) -> Array:
    """``left diag(d) right`` for each row ``d`` of ``diagonals``."""
    scaled = (diagonals[:, None, :] * left).reshape(-1, len(right))
    return matmul(scaled, right).reshape(len(diagonals), len(left), right.shape[1])
