"""Initial states as further inputs, so that balancing keeps what they excite.

The free response from ``x0`` is the response to an impulse through ``E x0``. See Heinkenschloss,
Reis and Antoulas, Automatica 47 (2011).

A symmetric structure takes only forces. A velocity ``v`` is the impulse ``M v``. For a displacement
``q`` it takes the impulse ``M Ω q``, with ``Ω² = M⁻¹ K``, which gives each mode the same amplitude.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from .._errors import UnsuitedError
from .._linalg.arrays import Array, matmul
from .._models.model import Model
from .._models.states import check_states, consistent
from .._models.symmetric import SymmetricModel
from .._solvers.options import SolverOptions
from .._structures.refine import modes_spanning
from .._structures.structure import Structure
from .scales import peak_gains

# A state that the outputs hardly see is enlarged by at most this factor beyond the inputs' length.
_LARGEST_BOOST = 1e6
_STEPS = 30  # of Lanczos, which resolve the modes that most of a displacement is in


def with_initial_states(
    models: list[Model], value: Any, options: SolverOptions, keep_second_order: bool
) -> tuple[list[Model], Array]:
    """The models with the further inputs, and the factor that each state has in them."""
    states = [check_states(model, value, "initial_states") for model in models]
    impulses = np.array(
        [_impulses(*pair, options, keep_second_order) for pair in zip(models, states, strict=True)]
    )
    is_used = impulses.any(axis=(0, 1))
    n_states = states[0].shape[1]
    if not is_used.any():
        return models, np.ones(n_states)
    owners = np.flatnonzero(is_used) % n_states
    impulses = impulses[:, :, is_used]
    count = models[0].n_user_inputs
    trials = [model.with_inputs(count, B) for model, B in zip(models, impulses, strict=True)]
    scale = _scale(trials, owners, n_states, options)
    factors = np.concatenate([np.ones(count), scale[owners]])
    outputs = np.ones(len(models[0].static.D))
    return [model.with_ports_scaled(outputs, factors) for model in trials], scale


def _scale(models: list[Model], owners: Array, n_states: int, options: SolverOptions) -> Array:
    """Each state gets the peak gain of the strongest input. ``owners`` has each column's state."""
    count = models[0].n_user_inputs
    peaks = np.linalg.norm(np.max([peak_gains(model, options) for model in models], axis=0), axis=0)
    lengths = np.max([model.port_norms()[1] for model in models], axis=0)
    own_peaks, own_lengths = (
        np.sqrt(np.bincount(owners, values[count:] ** 2, n_states)) for values in (peaks, lengths)
    )
    # If the inputs do nothing, the states are weighed against each other.
    rivals = slice(count) if peaks[:count].any() else slice(count, None)
    scale = lengths[rivals].max() / np.where(own_lengths > 0, own_lengths, lengths[rivals].max())
    is_seen = own_peaks > 0
    by_gain = peaks[rivals].max() / own_peaks[is_seen]
    scale[is_seen] = np.minimum(by_gain, _LARGEST_BOOST * scale[is_seen])
    return np.asarray(scale)


def _impulses(model: Model, states: Array, options: SolverOptions, second_order: bool) -> Array:
    """Columns of B. A structure gets those of all velocities, and then those of all positions."""
    states = consistent(model, states)
    if not (second_order or (isinstance(model, SymmetricModel) and model.is_resonant)):
        return model.times_mass(states)
    # Only forces keep a structure symmetric. A kick of Ω q gives each mode the amplitude that the
    # displacement q does, a quarter of a period later.
    assert model.structure is not None
    positions, velocities = np.vsplit(states, 2)
    kicks = np.hstack([velocities, _times_frequencies(model.structure, positions, options)])
    forces = matmul(model.structure.M, kicks)
    return np.vstack([np.zeros(forces.shape), forces])


def _times_frequencies(structure: Structure, shapes: Array, options: SolverOptions) -> Array:
    """``Ω shapes``, with ``Ω² = M⁻¹ K``. Without modes, each shape has its Rayleigh quotient."""
    if not shapes.any():
        return shapes
    momenta = matmul(structure.M, shapes)
    with suppress(UnsuitedError):
        modes = modes_spanning(structure.require_symmetry(), shapes, _STEPS, options.linear_solver)
        frequencies = np.sqrt(abs(modes.K.diagonal()))
        frequencies[: modes.n_massless] = 0
        projected = momenta if modes.basis is None else matmul(modes.basis.T, momenta)
        return modes.shapes(frequencies[:, None] * matmul(modes.vectors.T, projected))
    stiffnesses = abs(np.sum(shapes * matmul(structure.K, shapes), axis=0))
    masses = abs(np.sum(shapes * momenta, axis=0))
    return np.asarray(shapes * np.sqrt(stiffnesses / np.where(masses > 0, masses, np.inf)))
