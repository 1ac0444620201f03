"""What the descent makes small, and its samples.

A small system ``K`` takes the place of ``full``. With ``Δ = K − full``, the response is::

    E = offset + left Δ (I − feedback Δ)⁻¹ right

That is ``P.lft(K)``, written about the stable loop of the full controller. An approximation has no
``offset`` and no ``feedback``, and its weights are ``left`` and ``right``.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._core.response import points_of, schur_response
from .._core.system import System, to_continuous
from .._linalg.arrays import Array
from .._linalg.equations.sylvester import schur_eigenvalues
from .._norms.level_set import Peak

_PER_DECADE = 12  # frequencies of the grid that covers all poles
_BEYOND = 1.5  # decades by which it extends beyond them
_FAR = 1e4  # times its ends: there the response is that at rest and at infinity
_ACROSS = np.array([-2, -1, -0.4, 0, 0.4, 1, 2])  # a resonance, in units of its decay rate


@dataclass(frozen=True, eq=False)
class Terms:
    """The values of a `Problem` at some frequencies, in shape (rows, columns, points)."""

    frequencies: Array
    full: Array
    offset: Array | None
    left: Array | None
    right: Array | None
    feedback: Array | None

    def __getitem__(self, chosen: Array) -> Self:
        return replace(self, **{name: X.take(chosen, -1) for name, X in self._present().items()})

    def __add__(self, other: Self) -> Self:
        """Sorted by frequency, without repeats."""
        theirs = other._present()
        joined = {
            name: np.concatenate([X, theirs[name]], -1) for name, X in self._present().items()
        }
        return replace(self, **joined)[np.unique(joined["frequencies"], return_index=True)[1]]

    def _present(self) -> dict[str, Any]:
        return {name: X for name, X in vars(self).items() if X is not None}


@dataclass(frozen=True, eq=False)
class Problem:
    """All systems are in Schur form, and None stands for a term that is missing.

    Attributes
    ----------
    full : tuple of System
        The parts of the system that is replaced, the stable one first.
    peak : callable
        The true peak of ``E`` for a ``K``, which is infinite if its loop is unstable.
    poles_with : callable
        The poles of ``E`` that depend on ``K``, as `to_continuous` maps them.
    n_kept : int
        The first states of ``K``, whose poles stay.
    anchor : float or None
        As in `Sections`.
    channel_peaks : ndarray or None
        If given, the size of ``E`` is the largest of its entries over these.
    """

    full: tuple[System, ...]
    peak: Callable[[System], Peak]
    poles_with: Callable[[System], Array]
    offset: System | None = None
    left: System | None = None
    right: System | None = None
    feedback: System | None = None
    n_kept: int = 0
    anchor: float | None = None
    channel_peaks: Array | None = None

    def sample(self, frequencies: Array) -> Terms:
        """At frequencies as `to_continuous` maps them."""
        points = points_of(frequencies, self.full[0].is_discrete)
        with np.errstate(all="ignore"):  # a point may hit a kept pole
            full = np.sum([schur_response(part, points) for part in self.full], axis=0)
        others = self.offset, self.left, self.right, self.feedback
        values = [None if X is None else _points_last(schur_response(X, points)) for X in others]
        terms = Terms(frequencies, _points_last(full), *values)
        return terms[np.flatnonzero(np.isfinite(full).all(axis=(1, 2)))]

    @cached_property
    def own_samples(self) -> Terms:
        """Around the poles that do not depend on ``K``. They serve all orders."""
        systems = [X for X in (self.full[0], self.left, self.right) if X]
        poles = np.concatenate([schur_eigenvalues(to_continuous(X).A) for X in systems])
        return self.sample(np.union1d(covering(poles), across(poles)))


def _points_last(values: Array) -> Array:
    return np.ascontiguousarray(np.moveaxis(values, 0, -1))


def covering(poles: Array) -> Array:
    """Frequencies of one logarithmic lattice, over the range of the ``poles``."""
    decades = np.log10(abs(poles[poles != 0])) if poles.any() else np.zeros(1)
    ends = _PER_DECADE * np.array([decades.min() - _BEYOND, decades.max() + _BEYOND])
    lattice = 10 ** (np.arange(*np.round(ends)) / _PER_DECADE)
    return np.concatenate([[lattice[0] / _FAR], lattice, [lattice[-1] * _FAR]])


def across(poles: Array) -> Array:
    """Frequencies across each resonance that the lattice would not resolve."""
    poles = poles[poles.imag > 2 * abs(poles.real)]
    return np.asarray((poles.imag[:, None] + abs(poles.real[:, None]) * _ACROSS).ravel())
