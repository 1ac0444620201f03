"""The units in which a system's states are best computed."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from .._linalg.arrays import Array, frobenius
from .._linalg.scaling import balancing_scale, port_scale, response_scale, similar, state_response
from .._linalg.sylvester import schur_eigenvalues
from .model import System
from .poles import Boundary, find_unstable, rounding_level

_LOW_FREQUENCY = 1e-9  # beside ‖A‖: below the slow poles, unless the response shows otherwise
_NEAR_A_POLE = 1e6  # a response this large says that it was not
_CHEAP = 400  # states up to which a second Schur form hardly matters


def well_scaled(system: System, thorough: bool = True) -> tuple[System, Array]:
    """The system in the states ``x / scale``, and that scale.

    ``thorough`` is for a dense system without ``E``, and costs an LU.
    """
    scale = balancing_scale(system.A)
    system = _rescaled(system, scale)
    if thorough and system.n_states:
        fine = _fine_scale(system, was_uneven=bool((scale != 1).any()))
        system, scale = _rescaled(system, fine), scale * fine
    common = port_scale(system.B, system.C)
    return _rescaled(system, common), scale * common


def _fine_scale(system: System, was_uneven: bool) -> Array:
    """The scaling that suits the response at low frequency."""
    matrices, rest = (system.A, system.B, system.C), float(system.is_discrete)
    response = state_response(*matrices, rest + _LOW_FREQUENCY * frobenius(system.A))
    scale = response_scale(*matrices, response)
    near_a_pole = np.max(response) > _NEAR_A_POLE and (was_uneven or system.n_states <= _CHEAP)
    if (scale == 1).all() and not near_a_pole:
        return scale
    # That frequency is cheap to look at, but misleads where the system has poles or zeros at
    # rest: scaling for it shrinks links until rounding cuts them. The slowest pole does not.
    rate, all_stable = _slowest_rate(system, rest)
    if not all_stable and (scale != 1).any():  # in poor units, slow poles pass for marginal
        rate = min(rate, _slowest_rate(_rescaled(system, scale), rest)[0])
    return response_scale(*matrices, state_response(*matrices, rest + 0.7 * rate))


def _slowest_rate(system: System, rest: float) -> tuple[float, bool]:
    """The distance from ``rest`` to the nearest stable pole, and whether all are stable."""
    T = linalg.schur(system.A, check_finite=False)[0]
    stable = ~find_unstable(T, Boundary.of(system.is_discrete), rounding_level(T))
    distances = abs(schur_eigenvalues(T)[stable] - rest)
    return float(distances.min(initial=frobenius(T) or 1.0)), bool(stable.all())


def _rescaled(system: System, scale: Array) -> System:
    return replace(
        system,
        A=similar(system.A, scale),
        B=system.B / scale[:, None],
        C=system.C * scale,
        E=None if system.E is None else similar(system.E, scale),
    )
