"""The forces and sensors of a finite-element export: single rows, or vectors over all of them."""

import os
import re
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ... import _advice as advice
from ..._core.validation import check_matrix
from ..._linalg.arrays import Array, Matrix, dense
from ..file_sets import single_matrix
from ..formats import explained, is_harwell_boeing, is_plain_text
from ..paths import as_path, split_variable
from .abaqus import is_abaqus_load, read_abaqus_load
from .calculix import count_internal_rows
from .dofs import Label, Places, describe_direction, direction, places_of, rows_of
from .harwell_boeing import read_right_hand_side

_UNSUPPORTED = 1e-12  # of the terms in each row: the force in a translation that is mere rounding


def ports_of(argument: str, ports: Any, labels: list[Label] | None, n: int) -> dict[str, Array]:
    """For each port a name, and its weight on each of the ``n`` rows."""
    places = places_of(labels or [])
    found: dict[str, Array] = {}
    for position, port in enumerate(_as_list(argument, ports, places, n), 1):
        if is_file(port):
            named = _from_file(argument, as_path(port), places, n)
        elif _is_vector(port, n):
            named = _columns(f"vector{position}", f"The vector in {argument}", port, n)
        else:
            name, rows = rows_of(f"{argument} has {port!r}", port, places, n)
            named = {name: np.bincount(rows, minlength=n) / len(rows)}
        if named.keys() & found.keys():
            raise ValueError(f"{argument} has {port!r} twice. Give each port once.")
        found |= named
    return found


def base_shapes(
    directions: Any, labels: list[Label] | None, K: Matrix, is_calculix: bool
) -> dict[str, Array]:
    """For each direction its name, and the rigid translation along it."""
    name = advice.parameter("base_motion")
    is_single = isinstance(directions, str | Integral)
    shapes: dict[str, Array] = {}
    for given in [directions] if is_single else directions or ():
        way = direction(given)
        if way not in (1, 2, 3):
            raise ValueError(f"{name} has {given!r}, which is no translation. Give UX, UY or UZ.")
        if labels is None:
            raise ValueError(
                f"{name} needs the direction of each row, which these files do not say. Give the "
                f"mapping file as {advice.parameter('dofs')}."
            )
        # Abaqus' internal nodes have negative numbers, and do not move with the body.
        shape = np.array([own == way and node >= 0 for node, own in labels], float)
        if is_calculix:
            shape[len(shape) - count_internal_rows(K, labels) :] = 0
        if not shape.any():
            raise ValueError(f"{name} has {given!r}, but no row of the export has that direction.")
        if (abs(K @ shape) <= _UNSUPPORTED * (abs(K) @ np.ones(len(shape)))).all():
            raise ValueError(
                f"{name} has {given!r}, but nothing holds the structure in that direction, so it "
                "has no base. Export it with its supports."
            )
        if describe_direction(way) in shapes:
            raise ValueError(f"{name} has {given!r} twice. Give each direction once.")
        shapes[describe_direction(way)] = shape
    return shapes


def is_file(port: Any) -> bool:
    """Whether a port is a path, and not a row or a ``node:direction``."""
    if isinstance(port, str):
        return bool(re.search(r"[./\\]", port) and re.search("[A-Za-z]", port)) or (
            not re.fullmatch(r"[-\d\s]+(:.*)?", port) and as_path(port).is_file()
        )
    return isinstance(port, os.PathLike)


def _is_vector(port: Any, n: int) -> bool:
    """Whether a port holds weights. Two whole numbers are a node and a direction."""
    if sparse.issparse(port) or (isinstance(port, np.ndarray) and port.dtype.kind in "fcb"):
        return True
    if not isinstance(port, list | tuple | np.ndarray):
        return False
    return len(port) == n > 2 and not any(isinstance(entry, str) for entry in port)


def _as_list(argument: str, ports: Any, places: Places, n: int) -> Any:
    """A single port may be given without a list around it."""
    if ports is None:
        return ()
    is_pair = isinstance(ports, tuple) and len(ports) == 2 and isinstance(ports[0], Integral)
    if is_pair and isinstance(ports[1], Integral) and ports in places:
        raise ValueError(
            f"{argument}={ports} may be one node and direction, or two rows. "
            f"Write [{ports}] or {list(ports)}."
        )
    is_node = (
        is_pair and isinstance(ports[1], str) and ":" not in ports[1] and not is_file(ports[1])
    )
    is_array = sparse.issparse(ports) or (
        isinstance(ports, np.ndarray) and ports.dtype.kind in "fcb"
    )
    is_single = is_node or is_array or isinstance(ports, str | Integral | os.PathLike)
    return [ports] if is_single else ports


def _from_file(argument: str, path: Path, places: Places, n: int) -> dict[str, Array]:
    file, variable = split_variable(path)
    if not file.is_file():
        raise FileNotFoundError(
            f"{argument} has {str(path)!r}, which is no port, and no file of that name exists. "
            "Give (node, direction), a row from 0, a vector, or a file that holds one."
        )
    if not variable and is_harwell_boeing(path):
        with explained(path):
            values = read_right_hand_side(path)
    elif not variable and is_plain_text(path) and is_abaqus_load(path):
        with explained(path):
            values = read_abaqus_load(path, places, n)
    else:
        entry = single_matrix(path, "B")
        if n not in entry.shape and entry.other:
            entry = entry.other
        if entry.shape == (n, n) and n > 1:
            raise ValueError(
                f"{path.name} in {argument} holds a square matrix. Give a load vector."
            )
        values = _without_row_numbers(entry.read(), n)
    name = re.sub(r"\W+", "_", variable or path.name.split(".")[0]) or "file"
    return _columns(name, f"{path.name} in {argument}", values, n)


def _without_row_numbers(values: Matrix, n: int) -> Matrix:
    """A first column that lists each row's number once is no load, and says where the rest goes."""
    if sparse.issparse(values) or values.ndim != 2 or len(values) != n or values.shape[1] < 2:
        return values
    numbers = values[:, 0]
    if n > 2 and any(np.array_equal(np.sort(numbers), first + np.arange(n)) for first in (0, 1)):
        return values[np.argsort(numbers), 1:]
    return values


def _columns(name: str, subject: str, values: Any, n: int) -> dict[str, Array]:
    """One port for each column. A single row counts as a column."""
    columns = dense(check_matrix(subject, values))
    if columns.size == n == max(columns.shape, default=1):
        columns = columns.reshape(n, 1)
    if columns.ndim != 2 or len(columns) != n:
        raise ValueError(
            f"{subject} has shape {columns.shape}, but the matrices have {n} rows. Export the load "
            "from the same run, with the rows of any supports."
        )
    if not columns.any(axis=0).all():
        raise ValueError(f"{subject} is zero in every row. Export it with the load applied.")
    if columns.shape[1] == 1:
        return {name: columns[:, 0]}
    return {f"{name}_{index}": column for index, column in enumerate(columns.T, 1)}
