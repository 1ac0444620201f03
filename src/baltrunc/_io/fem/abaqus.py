"""Abaqus' two forms of ``.mtx``, which have no header and are not Matrix Market."""

import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from ..._linalg.arrays import Array, Matrix
from ..entries import FormatError
from ..streams import number_rows, open_lines
from ..text.matrix_market import NO_BANNER
from .dofs import Places
from .triplets import from_triplets, has_both_triangles, mirrored

_COMMENTS = "*#%"
_ROW = re.compile(r"((?:-?\d+[\s,]+){2}|(?:-?\d+[\s,]+){4})([-+.\d][-+.\deEdD]*)[\s,]*")
_LOAD = re.compile(r"(-?\d+)[\s,]+(?:(\d+)[\s,]+)?([-+]?(?:\d+\.\d*|\.\d+)(?:[ED][-+]?\d+)?)[\s,]*")
_DIRECTIONS = 100  # more than any node has
_ROWS_PER_ENTRY = 1000  # of a stiffness matrix, at most
_LARGEST_NODE = 10**10  # keeps a node and its direction exact in one number


def abaqus_width(path: Path) -> int | None:
    """3 for ``row column value``, 5 for ``node, dof, node, dof, value``, and None for neither."""
    with open_lines(path) as lines:
        rows = (row for line in lines if (row := line.strip()) and row[0] not in _COMMENTS)
        first = [_ROW.fullmatch(row) for row in itertools.islice(rows, 6)]
    if not (first and first[0] and all(first)):
        return None
    width = len(first[0][1].replace(",", " ").split()) + 1
    # A square table of whole numbers looks the same, but Abaqus writes every value with a point.
    is_table = len(first) == width and not all(row and "." in row[2] for row in first)
    return None if is_table else width


def read_abaqus(
    path: Path, width: int, is_stiffness: bool
) -> tuple[Matrix, list[tuple[int, int]] | None]:
    """The matrix, and if the file names them, the node and the direction of each row."""
    keys, found = np.zeros(0, np.int64), set()
    if width == 5:
        for block in _blocks(path, width):  # a first pass, which spares holding all of the file
            found.update(np.unique(_keys(block)).tolist())
        keys = np.array(sorted(found), np.int64)
    blocks = (
        np.column_stack([np.searchsorted(keys, _keys(block)) + 1, block[:, 4]])
        if width == 5
        else block
        for block in _blocks(path, width)
    )
    tally = _Tally(is_stiffness)
    M = from_triplets(tally.counted(blocks), (len(keys),) * 2 if width == 5 else None, None)
    tally.check(M)
    labels = [divmod(key, _DIRECTIONS) for key in keys.tolist()] if width == 5 else None
    return M if has_both_triangles(M) else mirrored(M), labels


def is_abaqus_load(path: Path) -> bool:
    """Whether the first line that is no comment opens a set of nodal loads."""
    with open_lines(path) as lines:
        rows = (row for line in lines if (row := line.strip()) and not row.startswith("**"))
        return next(rows, "").upper().startswith("*CLOAD")


def read_abaqus_load(path: Path, places: Places, n: int) -> Array:
    """A column for each ``*CLOAD``, from lines of ``node, dof, value`` or of ``row, value``."""
    loads: list[Array] = []
    with open_lines(path) as lines:
        for line in lines:
            text = line.strip().upper()
            if text.startswith("*CLOAD") and "IMAG" not in text:
                loads.append(np.zeros(n))
            elif text and not text.startswith("**"):
                row, value = _nodal_load(text, places, n)
                loads[-1][row] += value
    return np.column_stack(loads)


def _nodal_load(text: str, places: Places, n: int) -> tuple[int, float]:
    match = _LOAD.fullmatch(text)
    if match is None:
        raise FormatError(f"the line {text[:40]!r} is no real nodal load. Export a static load.")
    node, way, value = match.groups()
    row = int(node) - 1 if way is None else places.get((int(node), int(way)), [-1])[0]
    if not 0 <= row < n:
        raise FormatError(
            f"the line {text[:40]!r} names no row of the matrices. Export all from one run, in "
            "the same form."
        )
    return row, float(value.replace("D", "E"))


def _blocks(path: Path, width: int) -> Iterator[Array]:
    with open_lines(path) as lines:
        yield from number_rows(lines, width, _COMMENTS, commas=True)


class _Tally:
    """With no header to compare them with, the entries have to vouch for each other."""

    def __init__(self, is_stiffness: bool) -> None:
        self._is_stiffness, self._count, self._nonzero = is_stiffness, 0, 0
        self._first: list[float] = []

    def counted(self, blocks: Iterable[Array]) -> Iterator[Array]:
        """The largest index sets the size, so a garbled digit could ask for a huge empty matrix."""
        largest = 0.0
        for block in blocks:
            self._first = self._first or block[0].tolist()
            self._count += len(block)
            self._nonzero += int(np.count_nonzero(block[:, 2]))
            largest = block[:, :2].max(initial=largest)
            yield block
        if self._is_stiffness and largest > _ROWS_PER_ENTRY * max(self._count, 1000):
            raise FormatError(
                f"it has only {self._count:,} entries, and one is in equation {largest:,.0f}. The "
                "file is damaged, or covers a small part of a model: export that in the "
                "matrix-input form."
            )

    def check(self, M: Matrix) -> None:
        """Raise if a line is no entry of its own."""
        if self._count > 1 and self._first == [*M.shape, self._count - 1]:
            raise FormatError(NO_BANNER)
        if np.count_nonzero(M.data) < self._nonzero:
            raise FormatError(
                "it lists an entry twice, which Abaqus does not. Export one assembled matrix to "
                "a file, or use Matrix Market, where such entries add up."
            )


def _keys(block: Array) -> Array:
    """One number for each node and direction, in their order. Internal nodes are negative."""
    nodes, directions = block[:, [0, 2]], block[:, [1, 3]]
    valid = (abs(nodes) < _LARGEST_NODE) & (directions >= 1) & (directions < _DIRECTIONS)
    if not valid.all() or (block[:, :4] % 1).any():
        raise FormatError("some of its lines name no node and direction. Export it again.")
    return np.asarray(nodes * _DIRECTIONS + directions, np.int64)
