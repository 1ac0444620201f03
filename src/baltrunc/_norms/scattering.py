"""The error in the scattering matrix of a passive network whose ports are terminated alike.

For the gain ``R`` of the termination, ``S = (G − R)(G + R)⁻¹ = I − 2 R (G + R)⁻¹``. For an
admittance that is minus the usual matrix, which changes no error.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import linalg

from .._core.system import System
from .._linalg.arrays import Array, matmul
from .._models.dae.model import first_order_model
from .._models.model import Model
from .._solvers.options import SolverOptions
from .peak import PeakError
from .reference import resolved_form


def scattering_values(G: Array, load: float) -> Array:
    """``S`` at each point, from the values of the whole network."""
    identity = np.eye(G.shape[1])
    return np.asarray(identity - 2 * np.linalg.inv(G / load + identity))


def scattering_model(proper: System, polynomial: Array | None, load: float) -> Model:
    """``S`` of ``G = proper + s P``, which is proper itself. ``proper`` is dense, and has no E.

    The ports' signals ``u`` follow from ``P u' = 2 R a − C x − (D + R) u``, and ``b = a − u``.
    """
    n_ports = len(proper.D)
    identity = np.eye(n_ports)
    C = proper.C / load
    D = proper.D / load + identity
    if polynomial is None:
        to_ports = np.linalg.solve(D, np.hstack([-C, 2 * identity]))
        of_states, of_waves = np.hsplit(to_ports, [proper.n_states])
        A = proper.A + matmul(proper.B, of_states)
        return first_order_model(
            replace(proper, A=A, B=proper.B @ of_waves, C=-of_states, D=identity - of_waves)
        )
    A = np.block([[proper.A, proper.B], [-C, -D]])
    E = linalg.block_diag(np.eye(proper.n_states), polynomial[0] / load)
    ports = np.eye(len(A))[proper.n_states :]
    return first_order_model(replace(proper, A=A, B=2 * ports.T, C=-ports, D=identity, E=E))


class ScatteringError:
    """``‖S − Sr‖∞``. A reduced model has the polynomial part of the full one."""

    def __init__(self, full: Model, options: SolverOptions, load: float) -> None:
        self._options = options
        self._polynomial = full.polynomial
        self._load = load
        self._error = PeakError(self._scattering(full), options)

    def _scattering(self, model: Model) -> Model:
        proper = resolved_form(model, self._options).system
        return scattering_model(proper, self._polynomial, self._load)

    def size(self) -> float:
        """``‖S‖∞``."""
        return self._error.size()

    def __call__(self, reduced: Model, limit: float = math.inf) -> float:
        """The error, or any lower bound on it that is above ``limit``."""
        return self._error(self._scattering(reduced), limit)
