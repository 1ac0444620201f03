"""A full system, prepared once for comparison with many reduced ones."""

from dataclasses import replace

import numpy as np

from .._linalg.arrays import EPS, Array
from .._linalg.sylvester import schur_eigenvalues
from .._systems.model import System, parallel
from .._systems.response import direct_response, gains, schur_response
from .._systems.split import Split
from .._systems.standard import StandardForm

_SAME = 1e-6  # relative gap up to which two unstable parts are one, split by rounding


class Reference:
    """The split of a dense or small system."""

    def __init__(self, full: System, noise: float = 0.0) -> None:
        self.parts = StandardForm(full).split(noise=noise)

    def split_alike(self, reduced: System) -> Split:
        """Split a reduced model, whose kept poles carry the rounding errors of the full one."""
        standard = StandardForm(reduced)
        parts = standard.split()
        if parts.kept.system.n_states < self.parts.kept.system.n_states:
            return standard.split(noise=self.parts.noise)
        return parts

    def cancels(self, other: Split) -> bool:
        """Whether both systems have the same unstable part."""
        ours, theirs = self.parts.kept.system, other.kept.system
        if not (ours.n_states or theirs.n_states):
            return True
        poles = np.concatenate([schur_eigenvalues(ours.A), schur_eigenvalues(theirs.A)])
        stable = self.parts.stable.system
        points = points_beside(poles, schur_eigenvalues(stable.A), float(ours.is_discrete))
        kept = schur_response(ours, points)
        gap = gains(kept - schur_response(theirs, points))
        # A hidden pole adds rounding noise alone, which the stable part puts into proportion.
        rest = gains(schur_response(replace(stable, D=0 * stable.D), points))
        return bool((gap <= _SAME * (gains(kept) + 1e-3 * rest)).all())


def points_beside(poles: Array, stable_poles: Array, origin: float) -> Array:
    """Points near unstable ``poles``, yet far enough for rounding in them not to matter."""
    poles = poles[poles.imag >= 0]
    if stable_poles.size:
        distances = abs(poles[:, None] - stable_poles).min(axis=1)
    else:
        distances = np.full(len(poles), max(abs(poles - origin).max(), 1e-2))
    return np.concatenate([poles + distances * (0.31 + 0.17j), poles + distances * (0.13 + 0.41j)])


def split_beside_large(full: System, reduced: System) -> Split:
    """As `Reference.split_alike`, for a full system that is too large to split."""
    return StandardForm(reduced).split(noise=16 * EPS * full.fastest_rate)


def shares_unstable_poles(full: System, reduced: Split) -> bool:
    """For a system too large to split: whether it has the unstable part of ``reduced``.

    Very near such a pole that part is nearly all of the response.
    """
    kept, stable = reduced.kept.system, reduced.stable.system
    if not kept.n_states:
        return True
    poles = schur_eigenvalues(kept.A)
    poles = poles[poles.imag >= 0]
    far = points_beside(poles, schur_eigenvalues(stable.A), float(full.is_discrete))[: len(poles)]
    whole = parallel(stable, kept)
    errors = []
    for points in (far, poles + (far - poles) / 100):
        response = schur_response(whole, points)
        errors.append(gains(direct_response(full, points) - response))
    # An uncancelled pole makes the error grow as it is approached.
    return bool((errors[1] <= 10 * errors[0] + 1e-3 * gains(response)).all())
