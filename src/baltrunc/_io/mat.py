"""MATLAB files up to v7, through SciPy."""

import struct
import warnings
from io import BytesIO
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy import io, sparse
from scipy.io import matlab

from .hdf5 import read_hdf5_mat
from .variables import Opaque, Variables, check_declared_size, is_wanted

_HEADER = 128  # bytes before the first variable; the last two give the byte order


def read_mat(path: Path) -> Variables:
    """The variables of a MAT file that may be part of a model."""
    with path.open("rb") as file:
        version = matlab.matfile_version(file)[0]
        if version == 2:
            return read_hdf5_mat(path)
        if version == 0:  # v4 has neither structs nor objects
            return _read_variables(file)
        variables: Variables = {}
        for name, part in matlab.varmats_from_mat(file):
            variables |= _read_part(name, part)
    return variables


def _read_part(name: str, part: BytesIO) -> Variables:
    """Read a stream with one variable. Unwanted ones are checked too: a cut may hide an E."""
    raw = part.getbuffer()
    order = "<" if bytes(raw[_HEADER - 2 : _HEADER]) == b"IM" else ">"
    if _HEADER + 8 + struct.unpack_from(f"{order}I", raw, _HEADER + 4)[0] > len(raw):
        raise EOFError(f"the file ends inside {name}")
    try:
        return _read_variables(part)
    except TypeError:  # SciPy cannot list an object, which has no shape
        if not any(isinstance(value, matlab.MatlabOpaque) for value in _load(part).values()):
            raise
        return {name: Opaque()}


def _load(file: IO[bytes], names: list[str] | None = None) -> Variables:
    with warnings.catch_warnings(action="ignore"):
        return dict(io.loadmat(file, variable_names=names, spmatrix=False))


def _read_variables(file: IO[bytes]) -> Variables:
    variables: Variables = {}
    for name, shape, kind in io.whosmat(file):
        if kind in ("object", "opaque"):
            variables[name] = Opaque()
        elif is_wanted(name) or (kind == "struct" and max(shape) == 1):
            # A sparse logical matrix is listed as logical, so it is held to the dense limit.
            check_declared_size(name, shape, 0 if kind == "sparse" else None)
            value = _convert(name, _load(file, [name])[name])
            variables[name] = value.astype(bool) if kind == "logical" else value
    return variables


def _convert(name: str, value: Any) -> Any:
    if isinstance(value, matlab.MatlabObject | matlab.MatlabOpaque):
        return Opaque()
    if sparse.issparse(value):
        check_declared_size(name, value.shape, value.nnz)
    elif value.dtype.names and value.size == 1:
        return {field: _convert(field, value[field].item()) for field in value.dtype.names}
    elif value.dtype.kind == "U":  # the rows of a character matrix are padded with blanks
        return [str(row).rstrip() if value.size > 1 else str(row) for row in value.ravel()]
    elif value.dtype == object and all(np.asarray(c).dtype.kind == "U" for c in value.flat):
        return ["".join(cell.ravel()) for cell in value.flat]
    return value


def write_mat(file: IO[bytes], variables: Variables) -> None:
    """Write plain matrices, with lists of strings as cell arrays."""
    cells = {
        name: np.array(value, object).reshape(-1, 1)
        for name, value in variables.items()
        if isinstance(value, list)
    }
    io.savemat(file, variables | cells, do_compression=True)
