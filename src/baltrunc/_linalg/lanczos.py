"""The basis of a block Lanczos method with full reorthogonalization, and matrices projected on it.

The caller applies the operator. This module orthonormalizes each new block.
"""

import numpy as np
from scipy import linalg, sparse

from .arrays import Array, Matrix, matmul, tall_inner, tall_product
from .columns import GrowingMatrix
from .extended import sandwich

# A vector that keeps less than this fraction of its norm when it is orthogonalized against the
# basis consists of rounding errors, and is dropped.
_DEFLATION_TOLERANCE = 1e-11
# The same for the second pass, in which a vector that is really new no longer shrinks. That holds
# for combinations too: the first pass takes the rounding of a stiff inner product for a direction.
_SECOND_PASS_TOLERANCE = 0.1
# The same within a block, for the eigenvalues of its normalized Gram matrix, which are squared
# norms. A direction that is dropped here returns in the next round.
_GRAM_TOLERANCE = 1e-10
# A pass leaves its correction times the basis's own error. A larger one would make that grow.
_SMALL_CORRECTION = 1e-3
_MAX_PASSES = 5
_FIRST_CAPACITY = 128  # columns; most bases stay below, and so are never copied
_WIDEST_BLOCK = 24  # columns that are projected at once


class Basis:
    """A growing matrix ``Q`` with ``Qᵀ inner Q = I``, for a positive definite ``inner``.

    ``weighted`` is ``inner`` times the last block, up to a component along the earlier blocks.
    """

    def __init__(
        self,
        inner: Matrix,
        matrices: list[Matrix],
        extended_precision: bool,
        skew: Matrix | None = None,
    ) -> None:
        """`projected` has the symmetric ``matrices``, and then any ``skew`` one."""
        self._inner = inner
        self._matrices = matrices if skew is None else [*matrices, skew]
        self._skew = skew
        self._extended_precision = extended_precision
        self._columns = GrowingMatrix(inner.shape[0], _FIRST_CAPACITY)
        self.weighted = self.Q.copy()
        self._projected = [np.zeros((0, 0)) for _ in self._matrices]
        self._n_projected = 0

    @property
    def Q(self) -> Array:
        """The basis so far."""
        return self._columns.matrix

    @property
    def projected(self) -> list[Array]:
        """``Qᵀ M Q`` for each of the matrices. Wide blocks make that faster, so it waits."""
        while self._n_projected < self.Q.shape[1]:
            self._border(min(self._n_projected + _WIDEST_BLOCK, self.Q.shape[1]))
        return list(self._projected)

    def extend(self, X: Array) -> Array:
        """Append the directions of ``X`` that are not yet in the basis, and return them.

        Columns that are nearly parallel, as the static shapes of a model with one very slow mode
        are, hide their differences from the Gram matrix. Those are found in a further round.
        """
        blocks = []
        weighted = []
        has_more = True
        n_left = X.shape[1]
        while has_more:
            new, weighted_new, has_more = self._orthonormalized(X)
            self._columns.append(new)
            blocks.append(new)
            n_left -= new.shape[1]
            has_more = has_more and n_left > 0
            weighted.append(weighted_new)
        self.weighted = weighted[0] if len(blocks) == 1 else np.hstack(weighted)
        return blocks[0] if len(blocks) == 1 else np.hstack(blocks)

    def _orthonormalized(self, X: Array) -> tuple[Array, Array, bool]:
        """Block Gram-Schmidt, at least twice: the new columns, and ``inner`` times them.

        The flag says whether some of ``X`` was left out as nearly dependent on those.
        """
        weighted = matmul(self._inner, X)
        n_new = 0
        for count in range(_MAX_PASSES):
            norms_before = np.ones(X.shape[1]) if count else _norms(X, weighted)
            overlaps = tall_inner(self.Q, weighted)
            X = X - tall_product(self.Q, overlaps)
            # A small correction is orthogonal to X, so `weighted` still serves.
            is_last = count > 0 and abs(overlaps).max(initial=0.0) <= _SMALL_CORRECTION
            if not is_last:
                weighted = matmul(self._inner, X)
            min_norms = (_SECOND_PASS_TOLERANCE if count else _DEFLATION_TOLERANCE) * norms_before
            if not count:
                n_new = int(np.count_nonzero(_norms(X, weighted) > min_norms))
            min_value = _SECOND_PASS_TOLERANCE**2 if count else _GRAM_TOLERANCE
            transform = _orthonormalizing_transform(matmul(X.T, weighted), min_norms, min_value)
            X = matmul(X, transform)
            weighted = matmul(weighted, transform)
            if is_last:
                break
        return X, weighted, 0 < X.shape[1] < n_new

    def _border(self, stop: int) -> None:
        """Border each projected matrix with the columns up to ``stop``."""
        start = self._n_projected
        Q = self.Q[:, :stop]
        X = Q[:, start:]
        for index, M in enumerate(self._matrices):
            if M is self._inner:
                self._projected[index] = np.eye(stop)
                continue
            if sparse.issparse(M) and not M.nnz:
                border = np.zeros((stop, stop - start))
            elif self._extended_precision:
                border = sandwich(Q, M, X)
            else:
                border = tall_inner(Q, matmul(M, X))
            mirrored = -border.T if M is self._skew else border.T
            self._projected[index] = np.block(
                [[self._projected[index], border[:start]], [mirrored]]
            )
        self._n_projected = stop


def _orthonormalizing_transform(gram: Array, min_norms: Array, min_value: float) -> Array:
    """``S`` with ``Sᵀ gram S = I``, from the eigenvectors of the normalized Gram matrix (SVQB).

    It leaves out vectors whose norm is at most ``min_norms``, and directions whose eigenvalue is at
    most ``min_value``.
    """
    norms = np.sqrt(abs(gram.diagonal()))
    is_new = norms > min_norms
    normalize = np.eye(len(is_new))[:, is_new] / norms[is_new]
    values, vectors = linalg.eigh(normalize.T @ gram @ normalize)
    independent = values > min_value
    return np.asarray(normalize @ vectors[:, independent] / np.sqrt(values[independent]))


def _norms(X: Array, weighted: Array) -> Array:
    """The norms of the columns of ``X`` in the inner product, from ``weighted = inner X``."""
    return np.asarray(np.sqrt(abs(np.einsum("ij,ij->j", X, weighted))))
