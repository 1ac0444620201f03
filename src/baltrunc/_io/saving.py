"""Write a model as plain variables, whose names are a format."""

import os
from pathlib import Path
from typing import IO, Any

import control
import numpy as np
from scipy import io, sparse

from .._systems.convert import as_system, repair_of
from .._systems.descriptor import DescriptorSystem
from .._systems.second_order import SecondOrderSystem, check_second_order
from .atomic import atomic_write, check_writable
from .entries import FORMAT
from .formats import NETLIST_ENDINGS
from .layout import (
    FIRST_ORDER,
    MODAL,
    OF_VIBRATION_TESTS,
    SECOND_ORDER,
    UNSPECIFIED_PERIOD,
    VERSION,
)
from .matlab.mat5_text import text_variable
from .npz import CSC
from .paths import as_path
from .spice.writing import save_netlist

_STRUCTURE = {name: name for name in "MKBC"} | {
    "D": "damping",
    "Cv": "C_velocity",
    **OF_VIBRATION_TESTS,
    "DampingRatio": "damping_ratio",
    "RigidModes": "rigid_modes",
    "InputName": "input_labels",
    "OutputName": "output_labels",
}


def save(path: str | os.PathLike[str], system: Any) -> None:
    """Write a model so that `load` gives it back exactly, time base and labels included.

    A MAT file holds the plain variables ``A``, ``B``, ``C``, ``D`` and ``Ts``, for
    ``ss(A, B, C, D, Ts)`` in MATLAB or Octave. If the model has an ``E``, that is there too, and
    the way back is ``dss(A, B, C, D, E, Ts)``. The write is atomic: if it fails, an earlier file of
    that name is untouched. A write-protected one is not replaced, and others keep their
    permissions.

    Parameters
    ----------
    path : str or path-like
        Ends in ``.mat`` or ``.npz``. A name such as ``small.cir`` is passed to `save_netlist`,
        which keeps the response alone.
    system : system
        A transfer function is saved as a state-space realization.

    Notes
    -----
    A file also holds the labels, ``AnyTimeBase = 1`` if ``dt`` is None, and ``Repair`` if
    ``repair`` is set. In npz, a sparse matrix is stored by columns, as ``A_data``, ``A_indices``
    and ``A_indptr``. A `SecondOrderSystem` is written as ``M``, ``K`` and ``B``, with ``C``,
    ``Cv``, ``Ca``, ``Feedthrough``, the damping ``D``, ``Rayleigh``, ``DampingRatio`` and
    ``RigidModes`` as far as it has them.

    ``baltrunc_format`` is the version of the layout: 1, or 2 for a `SecondOrderSystem`, 3 if that
    has pairs as its ratio or ``rigid_modes``, and 4 with ``Repair``, ``Ca``, ``Feedthrough`` or
    ``Rayleigh``.

    Examples
    --------
    >>> import tempfile, control
    >>> from baltrunc import load, save
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(f"{folder}/lag.npz", control.ss(0.5, 1, 1, 0, dt=0.1))
    ...     load(f"{folder}/lag.npz").dt
    0.1
    """
    path = check_model_path(as_path(path))
    if path.suffix.lower() in NETLIST_ENDINGS:
        save_netlist(path, system)
        return
    variables = to_variables(system)
    with atomic_write(path) as file:
        _WRITERS[path.suffix.lower()](file, variables)


def to_variables(model: Any) -> dict[str, Any]:
    """The variables that `load` turns back into ``model``, in the oldest format that holds them."""
    variables = _without_repair(model)
    repair = repair_of(model) if isinstance(model, DescriptorSystem | SecondOrderSystem) else None
    if repair is None:
        return variables
    return variables | {"Repair": float(repair), FORMAT: float(VERSION)}


def _without_repair(model: Any) -> dict[str, Any]:
    if isinstance(model, SecondOrderSystem):
        fields = check_second_order(vars(model))
        saved = {
            name: fields[field] for name, field in _STRUCTURE.items() if fields[field] is not None
        }
        has_pairs = isinstance(fields["damping_ratio"], list)
        if has_pairs:
            saved["DampingRatio"] = np.array(fields["damping_ratio"])
        version = MODAL if has_pairs or "RigidModes" in saved else SECOND_ORDER
        if "Rayleigh" in saved:
            saved["Rayleigh"] = np.array([fields["rayleigh"]])
        if saved.keys() & OF_VIBRATION_TESTS.keys():
            version = VERSION
        return saved | {FORMAT: float(version)}
    system = as_system(model, "system")
    period = UNSPECIFIED_PERIOD if system.dt is True else system.dt or 0
    variables = {name: getattr(system, name) for name in "ABCDE"} | {
        "Ts": float(period),
        "AnyTimeBase": 1.0 if system.dt is None else None,
        "InputName": system.inputs and list(system.inputs),
        "OutputName": system.outputs and list(system.outputs),
        "StateName": model.state_labels or None if isinstance(model, control.StateSpace) else None,
        "Name": system.name,
        FORMAT: float(FIRST_ORDER),
    }
    return {name: value for name, value in variables.items() if value is not None}


def _write_mat(file: IO[bytes], variables: dict[str, Any]) -> None:
    """Plain matrices, with lists of strings as cell arrays."""
    texts = {name: value for name, value in variables.items() if isinstance(value, str | list)}
    matrices = {name: value for name, value in variables.items() if name not in texts}
    io.savemat(file, matrices, do_compression=True)
    for name, value in texts.items():
        file.write(text_variable(name, value))


def _write_npz(file: IO[bytes], variables: dict[str, Any]) -> None:
    """Arrays of numbers and strings only."""
    arrays: dict[str, Any] = {}
    for name, value in variables.items():
        if sparse.issparse(value):
            arrays |= {f"{name}_{part}": getattr(value, part) for part in CSC}
        else:
            arrays[name] = np.array(value, str) if isinstance(value, list) else value
    np.savez_compressed(file, **arrays)


_WRITERS = {".mat": _write_mat, ".npz": _write_npz}


def check_model_path(path: Path) -> Path:
    """``path``, if `save` knows its format."""
    if path.suffix.lower() not in (*_WRITERS, *NETLIST_ENDINGS):
        raise ValueError(
            f"Cannot write {path}: the name must end in .mat or .npz, or in .cir for a netlist."
        )
    return check_writable(path)
