"""MATLAB v7.3 files, which are HDF5, through h5py."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from .variables import Opaque, Variables, check_declared_size, is_wanted


def read_hdf5_mat(path: Path) -> Variables:
    """The variables of a v7.3 file that may be part of a model."""
    with h5py.File(path, "r") as file:
        return _read_group(file, top=True)


def _read_group(group: Any, top: bool) -> Variables:
    variables: Variables = {}
    for name in group:
        # Other links may lead out of the file, and "#…" groups are MATLAB's bookkeeping.
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        node = group[name]
        if "MATLAB_object_decode" in node.attrs or _class(node) in ("ss", "tf", "zpk"):
            variables[name] = Opaque()
        elif isinstance(node, h5py.Group) and "MATLAB_sparse" not in node.attrs:
            if top:
                variables[name] = _read_group(node, top=False)
        elif is_wanted(name):
            variables[name] = _read_value(name, node)
    return variables


def _class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


def _read_value(name: str, node: Any) -> Any:
    if "MATLAB_sparse" in node.attrs:
        shape = int(node.attrs["MATLAB_sparse"]), node["jc"].size - 1
        check_declared_size(name, shape, node["data"].size if "data" in node else 0)
        if "data" not in node:
            return sparse.csc_array(shape)
        data, rows, starts = (
            _read_array(name, node[key], flat=True) for key in ("data", "ir", "jc")
        )
        return sparse.csc_array((data, rows.astype(np.int64), starts.astype(np.int64)), shape=shape)
    value, kind = _read_array(name, node), _class(node)
    if node.attrs.get("MATLAB_empty"):  # the data is then the shape
        return [] if kind in ("char", "cell") else np.zeros(value.ravel() * (0 in value))
    if kind == "char":
        rows = [row.astype("<u2").tobytes().decode("utf-16-le") for row in value]
        return [row.rstrip() for row in rows] if len(rows) > 1 else rows
    if kind == "cell":
        cells = [node.file[reference] for reference in value.flat]
        if all(_class(cell) in ("char", "canonical empty") for cell in cells):
            return ["".join(_read_value(name, cell)) for cell in cells]
    return value.astype(bool) if kind == "logical" else value


def _read_array(name: str, dataset: Any, flat: bool = False) -> Any:
    check_declared_size(name, dataset.shape[::-1], dataset.size if flat else None)
    value = np.asarray(dataset[()]).T  # MATLAB stores by columns
    value = value["real"] + 1j * value["imag"] if value.dtype.names else value
    return value.ravel() if flat else value
