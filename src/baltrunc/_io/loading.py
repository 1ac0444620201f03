"""Load a model from one file, or from one for each matrix."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from .. import _advice as advice
from .._core.system import TimeBase
from .._core.validation import check_time_base
from .._structures.structure import check_repair
from .._warnings import noting_warnings, warn
from .entries import Catalog, FormatError
from .file_sets import catalog_of_set, find_set
from .formats import catalog_of, is_netlist
from .layout import MisfitError, Model, to_system
from .leftovers import left_over
from .matlab.mat_objects import MissingExtraError
from .paths import as_path
from .refusal import refusal
from .selection import select
from .spice.reading import read_netlist


@noting_warnings
def load(
    path: str | os.PathLike[str] | None = None,
    *,
    dt: TimeBase = None,
    repair: bool | None = None,
    **sources: Any,
) -> Model:
    """Read a model from MATLAB, Octave, Modelica, COMSOL, NumPy, Matrix Market or text files.

    A model is ``A``, ``B``, ``C`` and optionally ``D`` and ``E``; or the second-order ``M``, ``K``,
    ``B``, ``C`` and optionally the damping ``D``; or a MATLAB ``ss`` or ``zpk`` object. Names may
    be in either letter case, and inside a struct. A matrix that fits the model and is not used
    gives a `LoadWarning`. Nothing is unpickled. A matrix that is declared with more than
    20,000,000 rows or columns, or 400,000,000 entries, is refused unread.

    Parameters
    ----------
    path : str or path-like, optional
        A file; or the folder, the prefix or any one of a set of files named like ``x.A``,
        ``A.mtx`` or ``x_A.csv``.
    dt : float or True, optional
        The time base, in place of the file's ``Ts`` or ``dt``. Without any, time is continuous.
    repair : bool, optional
        As in `DescriptorSystem`, in place of the file's. A netlist is exact, and has False.
    **sources
        Where to take ``A``, ``B``, ``C``, ``D``, ``E``, or ``M``, ``K``, ``damping``, ``B``, ``C``,
        ``Cv`` from: a variable's name, a path, ``"path:variable"``, or an array. A string may
        start with ``-`` for the negative, and end in ``'`` for the transpose. None dismisses the
        variable of that name, whatever it is.

    Returns
    -------
    control.StateSpace, DescriptorSystem or SecondOrderSystem
        The last if `save` wrote one. The second for a model with ``E`` or ``M``, and for a sparse
        one that has more than 1000 states or was written by `save`.

    See Also
    --------
    load_netlist : For SPICE netlists, which `load` reads with its defaults.
    load_structure : For the mass and stiffness that a finite-element code exports.

    Examples
    --------
    >>> import tempfile, scipy.io
    >>> from baltrunc import load
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     scipy.io.savemat(f"{folder}/lag.mat", {"A": -2.0, "B2": 3.0})
    ...     print(load(f"{folder}/lag.mat", B="B2", C="B2'").dcgain())
    4.5
    """
    return load_with_paths(path, dt, sources, repair)[0]


def load_with_paths(
    path: str | os.PathLike[str] | None,
    dt: TimeBase,
    sources: dict[str, Any],
    repair: bool | None = None,
) -> tuple[Model, list[Path]]:
    """As `load`, with all the files that it may have read."""
    if path is None and not sources:
        raise TypeError("Give a path, or a source for each matrix, as in load(A=…, B=…, C=…).")
    file, dt = None if path is None else as_path(path), check_time_base(dt)
    repair = check_repair(repair)
    if file and file.is_file() and is_surely_netlist(file):
        if sources or dt:
            raise ValueError(f"{file} is a netlist, which takes no dt and no matrices by name.")
        return read_netlist(file, repair=bool(repair))[:2]
    try:
        catalog, paths = _catalog(file) if file else ({}, [])
        selection = select(catalog, sources, paths if paths != [file] else [])
        try:
            system = to_system(selection, dt, repair)
        except MisfitError as error:
            raise _Refusal(refusal(error, file, selection, sources)) from None
        warnings = left_over(selection, system)
    except (MemoryError, MissingExtraError):
        raise
    except _Refusal as error:
        raise ValueError(str(error)) from None
    except (ValueError, TypeError) as error:
        cause = str(error).removeprefix(f"{file and file.name}: ")
        raise ValueError(f"Cannot load {file or 'the model'}: {cause}") from None
    for warning in warnings:
        warn(warning)
    return system, paths + selection.paths


def is_surely_netlist(path: Path) -> bool:
    """False for a damaged file too."""
    with suppress(FormatError):  # the catalog will say what is wrong
        return is_netlist(path)
    return False


class _Refusal(Exception):
    """Its text is complete."""


def _catalog(path: Path) -> tuple[Catalog, list[Path]]:
    if path.is_file():
        catalog = catalog_of(path)
        is_part = len(catalog) == 1 and next(iter(catalog.values())).kind == "matrix"
        if not (is_part and len(files := find_set(path)) > 1):
            return catalog, [path]
    elif not (files := find_set(path)):
        if not path.exists():
            raise FileNotFoundError(f"Cannot load {path}: the file does not exist. Check the path.")
        names = ", ".join(sorted(file.name for file in path.iterdir())[:12])
        raise FormatError(
            f"the folder has no files named like x.A or A.mtx, but {names or 'none at all'}. Name "
            f"one of them, or one for each matrix: {advice.file_for_each()}."
        )
    return catalog_of_set(files), list(files.values())
