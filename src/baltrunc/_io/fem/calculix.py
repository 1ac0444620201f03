"""What CalculiX's exports need besides their matrices: the list of rows, and its hidden nodes."""

from pathlib import Path

import numpy as np
from scipy import sparse

from ..._linalg.arrays import Array, Matrix
from .dofs import Label

_INTERNAL = 9  # rows of one element: three nodes with three directions each
_BALANCED = 1e-9  # of the terms in a row, which has 14 digits


def is_stiffness_file(path: Path) -> bool:
    """Whether it is named as CalculiX names it, and perhaps compressed."""
    return ".sti" in path.suffixes[-2:]


def dofs_beside(stiffness: Path) -> Path | None:
    """The list of rows that CalculiX writes with its ``.sti``."""
    if not is_stiffness_file(stiffness):
        return None
    job, _, compression = stiffness.name.rpartition(".sti")
    candidates = (stiffness.with_name(f"{job}.dof{ending}") for ending in (compression, ""))
    return next((path for path in candidates if path.is_file()), None)


def count_internal_rows(K: Matrix, labels: list[Label]) -> int:
    """How many of the last rows are incompatible modes, as of C3D8I, S4 and B31.

    CalculiX lists them as further nodes, but they stand still in a rigid translation. They are
    coupled within their own element alone. Of the counts which that allows, this is the one with
    which a translation leaves the most rows free of force.
    """
    n = K.shape[0]
    K = sparse.csr_array(K).sorted_indices()
    rows = np.repeat(np.arange(n), np.diff(K.indptr))
    elements = (n - 1 - np.arange(n)) // _INTERNAL
    is_across = elements[rows] != elements[K.indices]
    earliest = np.minimum(rows, K.indices)[is_across].max(initial=-1) + 1
    counts = np.arange(0, n - earliest + 1, _INTERNAL)
    directions = np.array([way for _, way in labels])
    balanced = sum(_balanced_rows(K, rows, directions == way, earliest) for way in (1, 2, 3))
    balanced = np.asarray(balanced)[n - counts]
    # The modes of an element at a support make no difference to that.
    return int(counts[balanced == balanced.max()][-1]) if balanced.max() > balanced[0] else 0


def _balanced_rows(K: Matrix, rows: Array, moves: Array, n_judged: int) -> Array:
    """For each count of leading rows that move: how many of the judged ones feel no force."""
    n = K.shape[0]
    shares = K.data / (abs(K) @ np.ones(n) + 1e-300)[rows]
    sums = np.append(0, np.cumsum(shares * moves[K.indices]))
    # For each entry: whether its row is balanced if the sum stops there.
    is_balanced = (abs(sums[1:] - sums[K.indptr[rows]]) <= _BALANCED) & (rows < n_judged)
    following = np.where(np.diff(rows, append=n) == 0, np.roll(K.indices, -1), n)
    starts, stops = (
        np.bincount(columns[is_balanced] + 1, minlength=n + 2) for columns in (K.indices, following)
    )
    return np.cumsum(starts - stops)
