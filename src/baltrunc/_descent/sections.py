"""The unknowns of the descent: a small system whose stable part is a sum of sections.

A section has two states, with ``A = [[−a, w], [−w, −d]]``. That holds a complex pair of poles or
two real ones, and either can become the other. An odd state is a section of its own. The unknowns
are the logarithms of the decay rates ``a`` and ``d``, which keeps every section stable, the
couplings ``w``, and the entries of ``B``, ``C`` and ``D``.

A discrete system has the sections of its bilinear image, which has the same gains.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from .._core.system import System, parallel, split_states, to_continuous, to_discrete
from .._linalg.arrays import Array


@dataclass(frozen=True, eq=False)
class Sections:
    """The layout of the unknowns in one vector.

    Attributes
    ----------
    kept : System
        The first states. Their poles stay as they are.
    n_stable : int
        The states of the sections, which follow.
    anchor : float or None
        A real ``s`` at which the sections have the value ``D``, which then stays as it is. Without
        one, ``D`` is their value at infinity, and is free.
    """

    kept: System
    n_stable: int
    anchor: float | None

    @classmethod
    def of(cls, start: System, n_kept: int, anchor: float | None) -> tuple["Sections", Array]:
        """The layout and the unknowns of ``start``. Raises `LinAlgError` if it has no such form."""
        kept, stable = split_states(start, n_kept)
        stable = to_continuous(stable)
        rates, couplings, basis = _modes(stable.A)
        B = np.linalg.solve(basis, stable.B)
        C = stable.C @ basis
        sections = cls(kept, stable.n_states, anchor)
        D = stable.D + sections._at_anchor(stable)
        # Each mode gets a B and a C of like size, as balanced states have them.
        is_second = np.zeros(len(rates), bool)
        is_second[sections.first + 1] = couplings != 0
        mode = np.cumsum(~is_second) - 1
        of_B, of_C = (np.bincount(mode, (X**2).sum(axis=1))[mode] for X in (B, C.T))
        scale = np.where(of_B * of_C > 0, (of_C / of_B) ** 0.25, 1.0)
        B = np.vstack([kept.B, scale[:, None] * B])
        C = np.hstack([kept.C, C / scale])
        return sections, np.concatenate([np.log(rates), couplings, B.ravel(), C.ravel(), D.ravel()])

    @cached_property
    def first(self) -> Array:
        """The first state of each pair, counted among the stable ones."""
        return np.arange(0, self.n_stable - 1, 2)

    @cached_property
    def _parts(self) -> list[slice]:
        n_outputs, n_inputs = self.kept.D.shape
        n = self.kept.n_states + self.n_stable
        sizes = self.n_stable, len(self.first), n * n_inputs, n * n_outputs, self.kept.D.size
        return [slice(end - size, end) for end, size in zip(np.cumsum(sizes), sizes, strict=True)]

    def unpack(self, x: Array) -> list[Array]:
        """Views of the log rates, the couplings, ``B``, ``C`` and ``D``."""
        n_outputs, n_inputs = self.kept.D.shape
        log_rates, couplings, B, C, D = (x[part] for part in self._parts)
        n = self.kept.n_states + self.n_stable
        matrices = B.reshape(n, n_inputs), C.reshape(n_outputs, n), D.reshape(n_outputs, n_inputs)
        return [log_rates, couplings, *matrices]

    @cached_property
    def is_free(self) -> Array:
        """Which unknowns may change. An anchor holds ``D`` and all of the kept part."""
        is_free = np.ones(self._parts[-1].stop, bool)
        if self.anchor is not None:
            _, _, B, C, D = self.unpack(is_free)
            B[: self.kept.n_states] = False
            C[:, : self.kept.n_states] = False
            D[:] = False
        return is_free

    def largest_steps(self, x: Array) -> Array:
        """Beyond these, the poles no longer move in proportion. The ports have no such limit."""
        log_rates, couplings, *_ = self.unpack(x)
        rates = np.exp((log_rates[self.first] + log_rates[self.first + 1]) / 2)
        steps = np.full(len(x), np.inf)
        of_rates, of_couplings, *_ = self.unpack(steps)
        of_rates[:] = 1
        of_couplings[:] = np.hypot(rates, couplings)
        return steps

    def system(self, x: Array) -> System:
        """With the time base and the labels of the start."""
        log_rates, couplings, B, C, D = self.unpack(x)
        n_kept = self.kept.n_states
        A = np.diag(-np.exp(log_rates))
        A[self.first, self.first + 1] = couplings
        A[self.first + 1, self.first] = -couplings
        stable = System(A, B[n_kept:], C[:, n_kept:], D)
        stable = replace(stable, D=D - self._at_anchor(stable))
        if self.kept.is_discrete:
            stable = to_discrete(stable)
        return parallel(replace(self.kept, B=B[:n_kept], C=C[:, :n_kept]), stable)

    def _at_anchor(self, stable: System) -> Array:
        """The value there of a continuous system without its feedthrough."""
        if self.anchor is None or np.isinf(self.anchor):
            return np.zeros_like(stable.D)
        return np.asarray(-stable.C @ np.linalg.solve(stable.shifted(self.anchor), stable.B))


def _modes(A: Array) -> tuple[Array, Array, Array]:
    """The decay rates, the couplings and the states of the sections. Neighbours form a pair."""
    poles, vectors = linalg.eig(A) if len(A) else (np.zeros(0, complex), A)
    if not (poles.real < 0).all():
        raise np.linalg.LinAlgError("The stable part is unstable.")
    resonant = np.flatnonzero(poles.imag > 0)
    real = np.flatnonzero(poles.imag == 0)
    real = real[np.argsort(poles[real].real)]
    columns = np.concatenate([np.repeat(resonant, 2), real])
    basis = vectors[:, columns].real
    basis[:, 1 : 2 * len(resonant) : 2] = vectors[:, resonant].imag
    couplings = np.append(poles[resonant].imag, np.zeros(len(real) // 2))
    return -poles[columns].real, couplings, basis
