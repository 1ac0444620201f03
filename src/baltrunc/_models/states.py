"""A user's state vectors: their size, and the constraints that they must satisfy."""

from typing import Any

import numpy as np
from scipy import sparse

from .. import _advice as advice
from .._errors import GaveUpError
from .._linalg.arrays import Array, Matrix, absolute, dense, matmul
from .model import Model
from .symmetric import SymmetricModel
from .transfer.model import TransferFunctionModel

_EXPORTED = 1e-5  # of the terms of an equation: what states with six digits leave of it
_ROUNDED = 1e-10  # the same of the largest state, which a solve spreads over all the others


def as_columns(value: Any, name: str, may_be_complex: bool = False) -> Array:
    """A vector or a matrix of finite numbers, as a matrix."""
    try:
        states = np.asarray(dense(value) if sparse.issparse(value) else value)
        is_complex = np.iscomplexobj(states) and states.imag.any()
        states = states.astype(complex) if is_complex else states.real.astype(float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of numbers, one state to a column.") from None
    if (is_complex and not may_be_complex) or not np.isfinite(states).all():
        raise ValueError(f"{name} must hold real, finite numbers.")
    if states.ndim not in (1, 2):
        raise ValueError(
            f"{name} has the shape {states.shape}. Give a vector, or one state to a column. "
            "Flatten a field in the order of the model's rows."
        )
    return states[:, None] if states.ndim == 1 else states


def check_states(model: Model, value: Any, name: str) -> Array:
    """The user's states as columns, without the supports. Messages call them ``name``."""
    if isinstance(model, TransferFunctionModel):
        raise ValueError(
            f"A transfer function has no states for {name} to refer to. Fit a state-space model."
        )
    states = as_columns(value, name)
    _check_size(model, states, name)
    if model.free_states is not None:
        _check_supports(model, states, name)
        states = states[model.free_states]
    row = _broken_constraint(model, states)
    if row is not None:
        raise GaveUpError(
            f"{name} breaks the model's constraints, at row {row} for one. Where E or M is "
            "singular, some states follow from the others and from the inputs. Solve those "
            "equations for them. A steady solution under a load that is no input breaks them "
            "too, so add that load as an input."
        )
    return states


def consistent(model: Model, states: Array) -> Array:
    """``states``, with those that have no dynamics as they are when the inputs are zero."""
    return states if _has_no_pencil(model) else model.pencil.consistent(states)


def _has_no_pencil(model: Model) -> bool:
    """Whether its modes stand in for an analysis of its constraints."""
    return isinstance(model, SymmetricModel) and model.modes_suffice


def _check_size(model: Model, states: Array, name: str) -> None:
    n = model.n_user_states
    if len(states) == n:
        return
    remedy = "Give a vector of that length, or one state to a column."
    if states.shape[1] == n:
        remedy = "Transpose it, so that each column is a state."
    elif 2 * len(states) == n and model.structure is not None and model.structure.is_second_order:
        remedy = "A structure's state is its positions and then its velocities: np.r_[q, v]."
    raise ValueError(
        f"{name} has the wrong size: {len(states)} rows, but the model has {n} states. {remedy}"
    )


def _check_supports(model: Model, states: Array, name: str) -> None:
    assert model.free_states is not None
    is_held = ~model.free_states
    n_blocks = 1
    if given := model.origin.matrices:  # a support that an input moves may be anywhere
        n_blocks = len(is_held) // len(given.B)
        is_held &= ~np.tile(given.B.any(axis=1), n_blocks)
    # Positions and velocities have different units.
    blocks = np.vsplit(abs(states), n_blocks)
    is_moved = np.vstack([block > _EXPORTED * block.max(axis=0) for block in blocks])
    rows = np.flatnonzero(is_held & is_moved.any(axis=1))
    if rows.size:
        text = (
            f"{name} breaks the model's constraints: it is not zero at {rows.size} supports, "
            f"such as row {rows[0]}. Set it to zero there."
        )
        if n_blocks > 1:
            text += (
                " If that is a free mass of 1 and no support, give the structure's "
                f"{advice.parameter('rigid_modes')}."
            )
        raise GaveUpError(text)


def _broken_constraint(model: Model, states: Array) -> int | None:
    """A row, as the user counts them, at which no input makes the states consistent."""
    rows = np.arange(model.n_user_states)
    rows = rows if model.free_states is None else rows[model.free_states]
    if _has_no_pencil(model):
        structure = model.symmetric_structure()
        is_static = sum(absolute(X).sum(axis=1) for X in (structure.M, structure.dissipation)) == 0
        positions = np.vsplit(states, 2)[0]
        forces = structure.forces[:, : model.n_user_inputs]
        broken = _unbalanced(structure.K, forces, np.flatnonzero(is_static), positions)
        return int(rows[broken[0]]) if broken.size else None
    pencil = model.pencil
    if not pencil.has_constraints:
        return None
    B = model.system.B[:, : model.n_user_inputs] if model.polynomial is None else model.improper_B
    if B is None:  # what the inputs do to the constraints is no longer known
        return None
    broken = _unbalanced(model.system.A, B, np.flatnonzero(~pencil.rows), states)
    if broken.size:
        return int(rows[broken[0]])
    # Constraints of a higher index, and those that no single row states.
    projected = pencil.consistent(states)
    sizes = abs(states) + abs(projected)
    allowed = (_EXPORTED * sizes + _EXPORTED * _size_of_neighbours(model, sizes))[pencil.columns]
    allowed += _ROUNDED * sizes.max(axis=0)
    jumps = (states - projected)[pencil.columns]
    broken = _unexplained(jumps, pencil.driven_states(B)[pencil.columns], allowed)
    return int(rows[pencil.columns][broken[0]]) if broken.size else None


def _size_of_neighbours(model: Model, sizes: Array) -> Array:
    """What errors of these ``sizes`` in all states may do to each, through the constraints."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (3, len(sizes), 1))
    return np.asarray(sum(abs(model.pencil.consistent(sign * sizes)) for sign in signs))


def _unbalanced(A: Matrix, B: Array, rows: Array, states: Array) -> Array:
    """Those of the ``rows`` of ``A x + B u = 0`` that no ``u`` satisfies."""
    if not rows.size:
        return rows
    A = A[rows]
    terms = matmul(absolute(A), _EXPORTED * abs(states) + _ROUNDED * abs(states).max(axis=0))
    return np.asarray(rows[_unexplained(matmul(A, states), B[rows], terms)])


def _unexplained(residuals: Array, directions: Array, allowed: Array) -> Array:
    """The rows in which ``residuals`` exceed what is ``allowed``, after a fit by ``directions``."""
    is_driven = directions.any(axis=1)
    residuals = residuals.copy()
    for column in np.flatnonzero((abs(residuals) > allowed)[is_driven].any(axis=0)):
        weights = 1 / (allowed[is_driven, column] + abs(residuals[is_driven, column]).max() * 1e-14)
        weighted = weights[:, None] * directions[is_driven]
        lengths = np.linalg.norm(weighted, axis=0) + 1e-300
        inputs = np.linalg.lstsq(weighted / lengths, weights * residuals[is_driven, column])[0]
        residuals[:, column] -= directions @ (inputs / lengths)
    return np.flatnonzero((abs(residuals) > allowed).any(axis=1))
