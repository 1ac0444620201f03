"""Load a structure from the matrices that a finite-element code exports."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ... import _advice as advice
from ..._core.validation import check_square
from ..._linalg.arrays import Array, Matrix
from ..._structures.damping_ratio import RatioOrPairs
from ..._systems.second_order import SecondOrderSystem
from ..._warnings import noting_warnings
from ..entries import FormatError
from ..file_sets import single_matrix
from ..formats import explained, is_plain_text
from ..matlab.mat_objects import MissingExtraError
from ..paths import as_path, split_variable
from .abaqus import abaqus_width, read_abaqus
from .calculix import dofs_beside, is_stiffness_file
from .dofs import Label, read_dofs
from .ports import base_shapes, ports_of

_SWAPPED = (("M", ".sti"), ("K", ".mas"))
_SENSED = ("displacement", "velocity", "acceleration")
_FIXED = 1e35  # Abaqus holds a degree of freedom with a stiffness of 1e36


@noting_warnings
def load_structure(
    mass: str | os.PathLike[str],
    stiffness: str | os.PathLike[str],
    *,
    forces: Any = (),
    displacements: Any = (),
    velocities: Any = (),
    damping: str | os.PathLike[str] | None = None,
    damping_ratio: RatioOrPairs | None = None,
    dofs: str | os.PathLike[str] | None = None,
    rigid_modes: int | None = None,
    repair: bool | None = None,
    accelerations: Any = (),
    base_motion: Any = (),
    rayleigh: tuple[float, float] | None = None,
) -> SecondOrderSystem:
    """Read the mass and stiffness matrices of Abaqus, ANSYS, Nastran or another code.

    It takes Abaqus' coordinate and matrix-input forms and its substructures, Nastran's OP4 and DMIG
    (with the extra ``[nastran]``), CalculiX's ``.mas`` and ``.sti``, Harwell-Boeing, Matrix Market,
    and any other matrix that `load` reads. Rows that Abaqus has fixed are taken out.

    Parameters
    ----------
    mass, stiffness : str or path-like
        The two matrices. A file that holds several may be given for both, and ``"job.op4:kxx"``
        names one of them.
    forces : list of ports, optional
        The inputs. A port is ``(node, direction)``, as in ``(51, "UY")`` or ``(51, 2)``, or a row
        of the files, counted from 0. A distributed load or a weighted sensor is a vector over all
        rows, or a file that holds such vectors, as a Harwell-Boeing file does after its matrix.
        A node of a CalculiX shell or beam has several rows, and stands for their mean.
    displacements, velocities, accelerations : list of ports, optional
        The outputs, in this order. Give at least one. Accelerations need a band, as
        `SecondOrderSystem` says.
    base_motion : list of directions, optional
        Further inputs, after the forces: the acceleration of all supports along each direction, as
        in ``["UZ"]``. Accelerations are then absolute, and the other outputs relative to the base.
        The rows' directions must be known, and be those of one coordinate system.
    damping : str or path-like, optional
        The damping matrix.
    damping_ratio, rayleigh, rigid_modes, repair : optional
        As in `SecondOrderSystem`.
    dofs : str or path-like, optional
        Each row's node and direction: ANSYS' ``.mapping`` file or its vector of nodes,
        CalculiX's ``.dof``, or lines of ``node direction``. A ``.dof`` beside the ``.sti`` is
        found. Abaqus' matrix-input form, its substructures and DMIG need none.

    Returns
    -------
    SecondOrderSystem
        Sparse, with labels such as ``"force_51_UY"``.

    See Also
    --------
    load : For whole models.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from baltrunc import load_structure
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     M, K = (pathlib.Path(folder, name) for name in ("job_MASS1.mtx", "job_STIF1.mtx"))
    ...     _ = M.write_text("7,2, 7,2, 2.0"), K.write_text("7,2, 7,2, 800.0")
    ...     spring = load_structure(M, K, forces=[(7, 2)], displacements=[(7, "UY")])
    >>> spring.output_labels, float(spring(0).real)
    (['displacement_7_UY'], 0.00125)
    """
    files = {"K": stiffness, "M": mass, "damping": damping}
    try:
        exports = {
            name: _read(as_path(file), name) for name, file in files.items() if file is not None
        }
        matrices, labels = _aligned(exports)
        n, used = matrices["K"].shape[0], _used(list(matrices.values()))
        if dofs is not None and labels is not None:
            raise FormatError("these files name their rows themselves. Leave out dofs.")
        dofs = dofs_beside(as_path(stiffness)) if dofs is None and labels is None else dofs
        labels = labels if dofs is None else read_dofs(as_path(dofs), n)
    except MissingExtraError:
        raise
    except (ValueError, TypeError) as error:
        raise ValueError(f"Cannot load the structure: {error}") from None
    free = used & (matrices["K"].diagonal() < _FIXED)
    loads = {f"force_{name}": row for name, row in ports_of("forces", forces, labels, n).items()}
    shapes = base_shapes(base_motion, labels, matrices["K"], is_stiffness_file(as_path(stiffness)))
    loads |= {f"base_{name}": -(matrices["M"] @ shape) for name, shape in shapes.items()}
    given = {
        "displacements": displacements,
        "velocities": velocities,
        "accelerations": accelerations,
    }
    sensors = [ports_of(kind, value, labels, n) for kind, value in given.items()]
    if not loads or not any(sensors):
        raise ValueError(
            f"Give at least one of forces or {advice.parameter('base_motion')}, and one of "
            "displacements, velocities or accelerations."
        )
    is_identity = _identity_rows(matrices["K"])
    B = _on_free_rows(loads, free, is_identity)
    rows = np.vstack([_on_free_rows(named, free, is_identity) for named in sensors])
    kinds = np.repeat(np.arange(len(sensors)), [len(named) for named in sensors])
    C, Cv, Ca = (
        np.where(kinds[:, None] == kind, rows, 0.0) if named else None
        for kind, named in enumerate(sensors)
    )
    feedthrough = None
    if shapes and Ca is not None:  # the base's own acceleration makes the others absolute
        of_base = Ca @ np.column_stack(list(shapes.values()))[free]
        feedthrough = np.pad(of_base, ((0, 0), (len(loads) - len(shapes), 0)))
    if not free.all():
        matrices = {
            name: M[np.flatnonzero(free)][:, np.flatnonzero(free)] for name, M in matrices.items()
        }
    return SecondOrderSystem._of(
        {
            "damping": None,
            **matrices,
            "B": B.T,
            "C": C,
            "C_velocity": Cv,
            "C_acceleration": Ca,
            "feedthrough": feedthrough,
            "rayleigh": rayleigh,
            "damping_ratio": damping_ratio,
            "rigid_modes": rigid_modes,
            "repair": repair,
            "input_labels": list(loads),
            "output_labels": [
                f"{word}_{name}"
                for word, named in zip(_SENSED, sensors, strict=True)
                for name in named
            ],
        }
    )


def _read(path: Path, name: str) -> tuple[Matrix, list[Any] | None, bool]:
    """The matrix, its rows' labels if it has them, and whether it leaves out its size."""
    file, variable = split_variable(path)
    if not file.exists():
        raise FileNotFoundError(f"Cannot load {path}: the file does not exist. Check the path.")
    if any((name, ending.lower()) in _SWAPPED for ending in file.suffixes[-2:]):
        raise FormatError(
            f"{file.name} is given as {name}, but CalculiX writes the mass to .mas and the "
            "stiffness to .sti. Give the mass first."
        )
    with explained(path):
        if not variable and is_plain_text(path) and (width := abaqus_width(path)):
            M, labels = read_abaqus(path, width, name == "K")
            return M, labels, True
    entry = single_matrix(path, name)
    entry = entry.other if entry.other and len(set(entry.shape)) > 1 else entry
    M = sparse.csc_array(check_square(path.name, entry.read(), copy=False))
    if name != "damping" and bool(sparse.triu(M, 1).nnz) != bool(sparse.tril(M, -1).nnz):
        raise FormatError(
            f"{path.name} holds one triangle only. Export all of it, or as symmetric."
        )
    return (M, None, False) if entry.labels is None else (M, list(entry.labels), True)


def _aligned(
    exports: dict[str, tuple[Matrix, Any, bool]],
) -> tuple[dict[str, Matrix], list[Label] | None]:
    """All with the same rows. Abaqus leaves out those that a matrix has no entry in."""
    if len({own is None for _, own, _ in exports.values()}) > 1:
        raise FormatError("only some of the files name their rows. Export all in one form.")
    labels = sorted({label for _, own, _ in exports.values() for label in own or ()})
    if len(labels) == len(exports["K"][1] or ()):  # a substructure has an order of its own
        labels = exports["K"][1] or []
    n, matrices = len(labels) or exports["K"][0].shape[0], {}
    places = {label: row for row, label in enumerate(labels)}
    for name, (M, own, is_open) in exports.items():
        if M.shape[0] > n or (M.shape[0] < n and not is_open):
            raise FormatError(
                f"the {name} matrix has {M.shape[0]} rows and K has {n}. One may be cut off; "
                "export all from one run, and from Abaqus in the matrix-input form."
            )
        if M.shape[0] < n or (own and own != labels):
            rows, M = np.array([places[label] for label in own]) if own else np.arange(n), M.tocoo()
            M = sparse.csc_array((M.data, (rows[M.row], rows[M.col])), (n, n))
        matrices[name] = M
    return matrices, labels or None


def _used(matrices: list[Matrix]) -> Array:
    """Which coordinates have an equation. A support may have lost its row and kept its column."""
    in_column, in_row = (np.max([(M != 0).sum(axis=k) for M in matrices], axis=0) for k in (0, 1))
    is_lone = np.where(in_row, in_column == 0, in_column == 1)
    if is_lone.any():
        raise FormatError(
            f"equation {np.argmax(is_lone) + 1} has entries in its row or in its column, but not "
            "in both. An index may be garbled. Export the matrices again."
        )
    return np.asarray(in_row > 0)


def _identity_rows(K: Matrix) -> Array:
    """Those of supports. A diagonal matrix has none, since it is in modal coordinates."""
    is_alone = np.bincount(K.indices, minlength=K.shape[0]) == 1
    return np.asarray(is_alone & (K.diagonal() == 1) & ~is_alone.all())


def _on_free_rows(ports: dict[str, Array], free: Array, is_identity: Array) -> Array:
    """The ports as rows. The share of a distributed load that falls on a support goes into it."""
    rows = np.zeros((len(ports), np.count_nonzero(free)))
    for index, (name, weights) in enumerate(ports.items()):
        if weights[~is_identity].any():
            weights = weights * ~is_identity
        if not weights[free].any():
            raise ValueError(
                f"The port {name.removeprefix('force_')} is fixed, and cannot move. Choose another."
            )
        rows[index] = weights[free]
    return rows
