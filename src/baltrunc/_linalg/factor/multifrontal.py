"""The sparse Cholesky factorization by the multifrontal method (Duff and Reid 1983; Liu 1992).

SciPy has none. On a three-dimensional mesh in nested-dissection order, nearly all of the work is
in a few hundred dense fronts, where LAPACK does it. That takes about half of SuperLU's time,
and far less memory.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from ..arrays import Array, Matrix
from ..memory import require_memory
from ..threads import one_blas_thread
from .ordering import elimination_tree, permuted

_LEAF = 96  # rows up to which a whole subtree is one front
_TINY = 24  # rows below which it joins the front above it
_WIDEST = 2048  # pivots; a longer chain in the tree may be a band, and no separator


@dataclass(frozen=True, eq=False)
class _Front:
    """Consecutive columns of the factor: a triangle, and a block in the rows of ``border``."""

    pivots: slice
    border: Array
    triangle: Array
    block: Array


class Multifrontal:
    """The factor of a symmetric matrix, which raises ``LinAlgError`` unless that is definite.

    ``order`` reduces the fill, and ``graph`` is the symmetric pattern that it was found for.
    """

    def __init__(self, M: Matrix, graph: Matrix, order: Array) -> None:
        lower = sparse.csr_array(sparse.tril(permuted(graph, order), -1))
        labels = _front_labels(elimination_tree(lower))
        self._order = order[np.argsort(labels, kind="stable")]
        self._starts = np.append(0, np.cumsum(np.unique(labels, return_counts=True)[1]))
        self._fronts = _factor(permuted(M, self._order), self._starts)

    def shifted(self, M: Matrix) -> "Multifrontal":
        """Factor another definite matrix with about the same pattern, in the same order."""
        other = object.__new__(Multifrontal)
        vars(other).update(vars(self), _fronts=_factor(permuted(M, self._order), self._starts))
        return other

    def solve(self, R: Array, transpose: bool) -> Array:
        """``M⁻¹ R``."""
        if R.dtype.kind == "c":
            return np.asarray(self.solve(R.real, transpose) + 1j * self.solve(R.imag, transpose))
        X = np.ascontiguousarray(R[self._order], float)
        with one_blas_thread():
            # BLAS takes the transposes of consecutive rows as they are, and works in place.
            for front in self._fronts:
                own = X[front.pivots].T
                blas.dtrsm(1.0, front.triangle, own, side=1, lower=1, trans_a=1, overwrite_b=1)
                X[front.border] = X.take(front.border, axis=0) - front.block @ own.T
            for front in reversed(self._fronts):
                own = X[front.pivots].T
                own -= X.take(front.border, axis=0).T @ front.block
                blas.dtrsm(1.0, front.triangle, own, side=1, lower=1, overwrite_b=1)
        solution = np.empty(X.shape)
        solution[self._order] = X
        return solution


def _front_labels(parent: list[int]) -> Array:
    """For each row, the last row of its front. A front is a small subtree, or a chain."""
    n = len(parent)
    sizes = [1] * (n + 1)
    n_large_children = [0] * (n + 1)
    for row in range(n):
        sizes[parent[row]] += sizes[row]
        n_large_children[parent[row]] += sizes[row] > _LEAF

    labels = list(range(n))
    widths = [1] * n
    for row in reversed(range(n)):
        above = parent[row]
        if above == n:
            continue
        is_in_leaf = sizes[above] <= _LEAF or sizes[row] < _TINY
        is_in_chain = sizes[row] > _LEAF and n_large_children[above] == 1
        if (is_in_leaf or is_in_chain) and widths[labels[above]] < _WIDEST:
            labels[row] = labels[above]
            widths[labels[row]] += 1
    return np.array(labels)


def _borders(M: Matrix, starts: Array) -> tuple[list[Array], list[list[int]]]:
    """For each front, the later rows that it touches, and the fronts that pass their rest to it."""
    borders: list[Array] = []
    children: list[list[int]] = [[] for _ in starts[1:]]
    for index, (start, stop) in enumerate(pairwise(starts)):
        own = M.indices[M.indptr[start] : M.indptr[stop]]
        rows = np.sort(np.concatenate([own[own >= stop], *(borders[k] for k in children[index])]))
        border = rows[(rows >= stop) & (np.diff(rows, prepend=-1) > 0)].astype(np.intp)
        borders.append(border)
        if border.size:
            children[np.searchsorted(starts, border[0], side="right") - 1].append(index)
    return borders, children


def _factor(M: Matrix, starts: Array) -> list[_Front]:
    """Of ``M`` in CSC form, whose lower triangle is read. ``starts`` delimits the fronts."""
    borders, children = _borders(M, starts)
    widths = np.diff(starts)
    heights = widths + [len(border) for border in borders]
    require_memory(
        float(widths @ heights + 3 * heights.max() ** 2),
        f"The sparse factorization of {M.shape[0]:,} rows",
        "Coarsen the mesh.",
    )
    fronts = []
    updates: dict[int, Array] = {}
    position = np.zeros(M.shape[0], np.intp)  # of each row in the current front
    for index, (start, stop) in enumerate(pairwise(starts)):
        border = borders[index]
        position[start:stop] = np.arange(stop - start)
        position[border] = np.arange(stop - start, heights[index])
        F = np.zeros((heights[index], heights[index]), order="F")

        entries = slice(M.indptr[start], M.indptr[stop])
        rows = M.indices[entries]
        columns = np.repeat(np.arange(stop - start), np.diff(M.indptr[start : stop + 1]))
        is_lower = rows >= start
        F[position[rows[is_lower]], columns[is_lower]] = M.data[entries][is_lower]
        for child in children[index]:
            _extend_add(F, position[borders[child]], updates.pop(child))

        triangle, block, updates[index] = _eliminate(F, stop - start)
        fronts.append(_Front(slice(start, stop), border, triangle, block))
    return fronts


def _extend_add(F: Array, places: Array, update: Array) -> None:
    """Add the lower triangle of ``update`` in the rows and columns ``places``, by panels."""
    flat = F.reshape(-1, order="F")
    for start in range(0, len(places), _LEAF):
        panel = slice(start, start + _LEAF)
        targets = len(F) * places[panel, None] + places[start:]
        np.add.at(flat, targets.ravel(), update[start:, panel].T.ravel())


def _eliminate(F: Array, width: int) -> tuple[Array, Array, Array]:
    """The first ``width`` columns of the factor of ``F``, and the Schur complement."""
    triangle, failed = lapack.dpotrf(F[:width, :width], lower=1, clean=0)
    if failed:
        raise np.linalg.LinAlgError("The matrix is not definite.")
    if width == len(F):
        return triangle, np.zeros((0, width)), np.zeros((0, 0))
    block = blas.dtrsm(1.0, triangle, F[width:, :width], side=1, lower=1, trans_a=1)
    return triangle, block, blas.dsyrk(-1.0, block, 1.0, F[width:, width:], lower=1)
