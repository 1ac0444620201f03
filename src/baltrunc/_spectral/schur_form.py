"""The dense form on which all direct methods work: a real Schur form with a checked response.

A computed Schur form belongs to a matrix that is off by ``eps ‖A‖``. What that does to the transfer
function depends on the coordinates, and no one choice suits all models. So the response of each
`Candidate` is compared with that of the user's matrices, and a poor one leads to the next.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .. import _advice as advice
from .._core.extended_projection import extended_projection
from .._core.pencil import Pencil
from .._core.realization import Realization
from .._core.repairs import Repairs
from .._core.system import System
from .._linalg.arrays import EPS, Array
from .._linalg.equations.schur import block_schur, find_blocks
from .._linalg.memory import require_memory
from .._linalg.scaling import block_balancing_scale, block_response_scale, response_scale, similar
from .candidate import SMALL, Candidate
from .marginal import (
    Boundary,
    Cluster,
    chain_rates,
    cluster_near,
    is_unstable,
    marginal_clusters,
    matching_cluster,
    without,
)
from .rounding import Data, spurious_entry_size
from .split import Split, split

_COPIES_OF_A = 10  # the peak memory of a dense method whose Gramian factors have full rank
_WILD = 1e6  # the spread of a scale
_MODEST = 2  # an entry of a discrete A that is no larger than those of zI − A
_REFINEMENTS = 6  # changes of coordinates that are tried where no scaling is accurate enough


def require_dense_memory(n_states: int, remedy: str | None = None) -> None:
    """Raise unless a dense method on so many states fits in memory."""
    remedy = (
        remedy
        or f"Use {advice.estimator('BalancedTruncation')} with {advice.option('solver', 'auto')} "
        'or "adi" on a sparse system.'
    )
    require_memory(_COPIES_OF_A * n_states**2, f"A dense method on {n_states:,} states", remedy)


def acceptable_error(n_states: int) -> float:
    """The relative error above which another attempt is worth its time."""
    if n_states <= SMALL:
        return 1e-10
    return 1e-8 if n_states <= 10 * SMALL else 1e-6


@dataclass(frozen=True)
class RigidPoles:
    """The poles that a structure's rigid-body modes are known to put at zero."""

    count: int = 0
    response_uncertainty: float = 0.0  # as in `Cluster`
    are_motions: bool = False  # whether they are a structure's, and not an insulated body's


class SchurForm:
    """A dense realization without ``E`` in well-scaled coordinates, and its Schur form.

    Parameters
    ----------
    original : System
        A proper system. For a `Model`, call its ``schur_form`` instead.
    pencil : Pencil, optional
        Needed if ``E`` is singular.
    matrix_error : float
        The error in each entry of ``A``, for a system that was derived from a larger one.
    rigid_poles : RigidPoles, optional
        For a model whose matrices prove that only these are at the origin. They count as marginal,
        wherever rounding has put them.
    known_clusters : list of Cluster
        The marginal poles of the system that this one is a part of, which it has too.

    Attributes
    ----------
    realization : Realization
        `system`, with the maps to the user's coordinates.
    clusters : list of Cluster
        The marginal poles.
    grid, blocks, samples, realization_error, sampler
        As in `Candidate`.
    needs_own_states : bool
        Whether a projection in the user's coordinates would be less accurate than one of `system`.
    """

    def __init__(
        self,
        original: System,
        pencil: Pencil | None = None,
        *,
        matrix_error: float = 0.0,
        rigid_poles: RigidPoles | None = None,
        known_clusters: Sequence[Cluster] = (),
    ) -> None:
        self.original = original
        self.repairs = Repairs()  # what ``original`` lacks of the user's matrices
        self.matrix_error = matrix_error
        self._pencil = pencil or Pencil(original.n_states)
        self.rigid_poles = rigid_poles
        self._known_clusters = known_clusters
        require_dense_memory(int(np.count_nonzero(self._pencil.columns)))
        self._explicit = self._pencil.eliminate(original)

        scaled = self._scaled_candidate()
        best = self._refined_candidate(scaled)
        self.needs_own_states = best is not scaled or not self._pencil.projects_accurately
        # Blocks get the units of the ports, as balanced states have them. Otherwise the rounding
        # errors that couple kept and balanced states would be magnified by the ratio of units.
        scale = block_response_scale(best.blocks, best.state_sizes, best.dual_sizes)
        self._own_realization = best.realization.rescaled(scale)
        self._T = similar(best.T, scale[np.argsort(best.blocks, kind="stable")])
        self._Z = best.Z
        self.realization = self._own_realization
        self.system = self.realization.system
        self.blocks = best.blocks
        self.grid = best.grid
        self.clusters = best.grid.clusters
        self.sampler = best.sampler
        self.samples = best.samples
        self.realization_error = best.realization_error

    def through(self, outer: Realization) -> Self:
        """Compose the coordinate maps with those of ``outer``, whose system this is a form of."""
        form = copy.copy(self)
        form.realization = outer.then(self.realization)
        form.needs_own_states = True
        return form

    def split(self, alpha: float | None = None, like: Sequence[Cluster] = ()) -> Split:
        """The stable part, and the part with the poles that are to be kept.

        Those are the poles on or beyond the boundary that ``alpha`` stands for, the marginal ones,
        and those that match one of another system's marginal clusters ``like``.
        """
        boundary = Boundary.of(self.system.is_discrete, alpha)
        clusters = self.clusters
        for other in like:
            if match := matching_cluster(self._T, other):
                clusters = _with_cluster(clusters, match)
        on_alpha = []
        if alpha is not None:
            on_alpha = self._marginal_clusters(self._own_realization, self._T, self._Z, boundary)
        kept = is_unstable(self._T, boundary, clusters + on_alpha)
        return split(self.system, self._T, self._Z, kept, clusters)

    def split_by_speed(self, is_slow: Array) -> Split:
        """With the poles in that mask over ``grid.poles`` as the kept part."""
        return split(self.system, self._T, self._Z, is_slow, self.clusters)

    def _is_accurate(self, candidate: Candidate) -> bool:
        return candidate.realization_error <= acceptable_error(self._pencil.n_finite)

    def _scaled_candidate(self) -> Candidate:
        """Balance ``A``. If that is not accurate, try the scaling that suits the response."""
        A = self._explicit.system.A
        blocks = find_blocks(A)
        scale = block_balancing_scale(A, blocks)
        if self._may_balance_noise(scale):
            unscaled = self._candidate(self._explicit, blocks)
            if self._is_accurate(unscaled):
                return unscaled
        first = self._candidate(self._explicit.rescaled(scale), blocks)
        if self._is_accurate(first):
            return first
        scale = response_scale(first.realization.system.A, first.state_sizes, first.dual_sizes)
        best = first
        if (scale != 1).any():
            best = _more_accurate(first, self._candidate(first.realization.rescaled(scale), blocks))
        if self._is_accurate(best) or not self.original.is_discrete:
            return best
        return _more_accurate(best, self._without_spurious_entries(blocks) or best)

    def _may_balance_noise(self, scale: Array) -> bool:
        """Whether ``scale`` is wild, though a discrete ``A`` has no large entry to be rid of.

        In a computed delay line, it lifts the rounding errors to the size of the real entries.
        """
        if not (self.original.is_discrete and scale.size):
            return False
        is_wild = scale.max() > _WILD * scale.min()
        return bool(is_wild and abs(self._explicit.system.A).max() <= _MODEST)

    def _without_spurious_entries(self, blocks_with_them: Array) -> Candidate | None:
        """Sampling leaves rounding errors in place of zeros, which hide a chain of integrators."""
        explicit = self._explicit
        A = explicit.system.A
        A = np.where(abs(A) > EPS * abs(A.diagonal()).min(), A, 0.0)
        blocks = find_blocks(A)
        if blocks.max() == blocks_with_them.max():
            return None
        cleared = replace(explicit, system=replace(explicit.system, A=A))
        return self._candidate(cleared.rescaled(block_balancing_scale(A, blocks)), blocks)

    def _refined_candidate(self, scaled: Candidate) -> Candidate:
        """Go to Schur coordinates and to balanced ones in turn, until one is accurate enough."""
        best = latest = scaled
        for step in range(_REFINEMENTS):
            if self._is_accurate(best):
                break
            try:
                if step % 2:
                    realization = self._in_balanced_coordinates(latest)
                else:
                    realization = self._in_schur_coordinates(latest, latest is not scaled)
                found = self._candidate(realization, find_blocks(realization.system.A))
            except np.linalg.LinAlgError:
                break
            if not scaled.has_unstable_poles_of(found):
                continue
            latest = found
            has_stalled = step > 1 and best.realization_error / 4 < found.realization_error < 1e-8
            best = _more_accurate(best, found)
            if has_stalled:
                break
        return best

    def _in_schur_coordinates(self, candidate: Candidate, is_refined: bool) -> Realization:
        """Here what the QR algorithm neglected is small but accurate, which corrects the poles."""
        Z = candidate.Z
        if is_refined:
            system = candidate.realization.system
            rotated = extended_projection(system, Pencil(system.n_states), Z, Z)
            realization = candidate.realization.then(rotated)
        else:
            realization = self._original_in(candidate, Z, Z)
        scale = response_scale(realization.system.A, *candidate.sizes_in_schur_basis())
        return realization.rescaled(scale)

    def _in_balanced_coordinates(self, candidate: Candidate) -> Realization:
        """In these, the terms of the response do not cancel."""
        realization = self._original_in(candidate, *candidate.balanced_bases())
        # The QR algorithm keeps small eigenvalues best if the diagonal entries fall.
        falling = np.argsort(-abs(realization.system.A.diagonal()), kind="stable")
        return realization.permuted(falling)

    def _original_in(self, candidate: Candidate, right: Array, left: Array) -> Realization:
        """Project the original system anew, since the candidate's own matrices are rounded."""
        right = candidate.realization.lift_right(right)
        left = candidate.realization.lift_left(left)
        return extended_projection(self.original, self._pencil, right, left)

    def _candidate(self, realization: Realization, blocks: Array) -> Candidate:
        T, Z = block_schur(realization.system.A, blocks)
        boundary = Boundary.of(self.original.is_discrete)
        clusters = self._marginal_clusters(realization, T, Z, boundary)
        rigid = self.rigid_poles
        if rigid is not None and rigid.count:
            at_zero = cluster_near(T, 0j, rigid.count, rigid.response_uncertainty)
            clusters = _with_cluster(clusters, at_zero)
        for known in self._known_clusters:
            count = int(known.members.sum())
            same = cluster_near(T, known.centre, count, known.response_uncertainty)
            same = replace(same, is_on_boundary=known.is_on_boundary, rule=known.rule)
            clusters = _with_cluster(clusters, same)
        return Candidate(self.original, self._pencil, realization, blocks, (T, Z), clusters)

    def _marginal_clusters(
        self, realization: Realization, T: Array, Z: Array, boundary: Boundary
    ) -> list[Cluster]:
        """The poles that rounding in the original matrices can put on the ``boundary``."""
        A = realization.system.A
        data = Data(
            self.original.A,
            self.original.E,
            realization.lift_right,
            realization.lift_left,
            self.matrix_error,
        )
        if self._pencil.has_rank_decisions:
            data = data.by_branches(A)
        elif data.E is None:
            data = replace(data, spurious_error=spurious_entry_size(data.A))
        data = replace(data, is_eliminated=self._pencil.has_constraints)
        is_modal = self.rigid_poles is not None and not boundary.alpha
        clusters = marginal_clusters(T, Z, realization.system, boundary, data, is_modal)
        if not clusters or boundary.alpha:
            return clusters
        if self.rigid_poles is not None:
            return [cluster for cluster in clusters if cluster.centre.imag]
        # A slow lag in a chain of them is stable, however near it is to the origin.
        explicit = self._explicit.system
        return without(clusters, T, chain_rates(explicit, find_blocks(explicit.A)))


def _more_accurate(first: Candidate, second: Candidate) -> Candidate:
    return second if second.realization_error < first.realization_error else first


def _with_cluster(clusters: list[Cluster], new: Cluster) -> list[Cluster]:
    """``new``, in place of those of ``clusters`` that share a pole with it."""
    return [new, *(cluster for cluster in clusters if not (cluster.members & new.members).any())]
