"""A controller in the loop with its plant: what it weighs on, and what reducing it changes."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from .._core.system import System, difference, to_continuous
from .._errors import GaveUpError
from .._linalg.arrays import Array, matmul
from .._linalg.equations.sylvester import schur_eigenvalues
from .._linalg.factor.lu import regular_lu
from .._models.model import Model
from .._spectral.schur_form import SchurForm
from .level_set import Peak, find_peak


def generalized(plant: System) -> System:
    """``z = G u`` and ``y = G u + w``, whose closed loop is ``T = (I − G K)⁻¹ G K``."""
    n_outputs = len(plant.D)
    B = np.pad(plant.B, ((0, 0), (n_outputs, 0)))
    D = np.block([[np.zeros((n_outputs, n_outputs)), plant.D], [np.eye(n_outputs), plant.D]])
    return System(plant.A, B, np.vstack([plant.C, plant.C]), D, dt=plant.dt)


def close_loop(P: System, K: System) -> System:
    """``u = K y + d`` at the last ports of ``P``, from ``[w, d]`` to ``[z, y]``.

    Both systems are dense, and have no ``E``.
    """
    u = slice(P.D.shape[1] - len(K.D), None)
    y = slice(len(P.D) - K.D.shape[1], None)
    lu = regular_lu(np.eye(K.D.shape[1]) - P.D[y, u] @ K.D)
    if lu is None:
        raise GaveUpError(
            "The loop is not well posed: the feedthroughs of the plant and the controller form "
            "an algebraic loop with no solution. Check the sign, or add a lag."
        )
    # First with the controller's states acting on the plant, and then with y acting on both.
    A = linalg.block_diag(P.A, K.A)
    A[: P.n_states, P.n_states :] = matmul(P.B[:, u], K.C)
    B = np.pad(P.B, ((0, K.n_states), (0, 0)))
    C = np.hstack([P.C, P.D[:, u] @ K.C])
    C_y = lu.solve(C[y])
    D_y = lu.solve(P.D[y])
    to_states = np.vstack([P.B[:, u] @ K.D, K.B])
    to_outputs = P.D[:, u] @ K.D
    return System(
        A + matmul(to_states, C_y),
        B + to_states @ D_y,
        C + to_outputs @ C_y,
        P.D + to_outputs @ D_y,
        dt=K.dt if K.is_discrete else P.dt,
    )


@dataclass(frozen=True, eq=False)
class Loop:
    """The four blocks of `close_loop`, in Schur form.

    Changing the controller by ``Δ`` changes `closed` by ``left Δ (I − feedback Δ)⁻¹ right``.
    """

    stable: System
    unstable_poles: Array
    n_performance: int  # the signals z
    n_exogenous: int  # the signals w

    @classmethod
    def of(cls, P: System, K: System) -> "Loop":
        """As for `close_loop`."""
        parts = SchurForm(close_loop(P, K)).split()
        sizes = len(P.D) - K.D.shape[1], P.D.shape[1] - len(K.D)
        return cls(parts.stable.system, schur_eigenvalues(parts.kept.system.A), *sizes)

    @cached_property
    def gamma(self) -> float:
        """The peak gain of `closed`, which is infinite if the loop is unstable."""
        return math.inf if self.unstable_poles.size else find_peak(to_continuous(self.closed)).gain

    @property
    def closed(self) -> System:
        """From w to z, which is ``P.lft(K)``."""
        return self._block(slice(self.n_performance), slice(self.n_exogenous))

    @property
    def left(self) -> System:
        """From d to z. For a plain plant that is ``(I − G K)⁻¹ G``."""
        return self._block(slice(self.n_performance), slice(self.n_exogenous, None))

    @property
    def right(self) -> System:
        """From w to y. For a plain plant that is ``(I − G K)⁻¹``."""
        return self._block(slice(self.n_performance, None), slice(self.n_exogenous))

    @property
    def feedback(self) -> System:
        """From d to y."""
        return self._block(slice(self.n_performance, None), slice(self.n_exogenous, None))

    def _block(self, outputs: slice, inputs: slice) -> System:
        whole = self.stable
        return replace(whole, B=whole.B[:, inputs], C=whole.C[outputs], D=whole.D[outputs, inputs])


class LoopError:
    """The peak change of the closed loop."""

    def __init__(self, P: System, controller: System) -> None:
        """As for `close_loop`."""
        self._P = P
        self.loop = Loop.of(P, controller)

    def size(self) -> float:
        """The peak gain of the full controller's loop."""
        return self.loop.gamma

    def __call__(self, reduced: Model, limit: float = math.inf) -> float:
        """Infinite if either loop is unstable."""
        return self.error_at(self.peak(reduced.system, limit).gain)

    def error_at(self, peak: float) -> float:
        """The error of a controller that has this `peak`."""
        return peak

    def peak(self, controller: System, limit: float = math.inf) -> Peak:
        """What decides the error, or any lower bound on it whose error is above ``limit``."""
        try:
            loop = Loop.of(self._P, controller)
        except GaveUpError:  # it is not well posed
            return Peak(math.inf, 0.0)
        if loop.unstable_poles.size or self.loop.unstable_poles.size:
            return Peak(math.inf, 0.0)
        return self._peak_of(to_continuous(loop.closed), limit)

    def _peak_of(self, closed: System, limit: float) -> Peak:
        return find_peak(difference(to_continuous(self.loop.closed), closed), limit=limit)


class GammaRise(LoopError):
    """How far the closed loop's peak gain γ is above that of the full controller's."""

    def error_at(self, peak: float) -> float:
        """See `LoopError`."""
        return max(peak - self.size(), 0.0)

    def _peak_of(self, closed: System, limit: float) -> Peak:
        return find_peak(closed, limit=limit + self.size())
