"""Classify poles as stable, marginal or unstable, allowing for rounding errors.

No fixed margin could both accept a slow pole at −1e-9 and catch a double integrator that
rounding has split to ±1e-8. But rounding leaves the mean of a multiple pole nearly where it
was, and likewise the sums of the powers of the computed poles. So we test those, on groups of
poles. The rules are our own heuristics, built on first-order perturbation theory.

The rules use these terms:

* The *depth* of a point is its distance inside the stability boundary, and negative outside.
* The *backward error* is the size of a change in ``A`` that may be due to rounding:
  ``ROUNDING ‖A‖``, or the error inherited from a larger model if that is more. In the second
  case ``‖A‖`` below stands for the backward error divided by `ROUNDING`.
* The *centre* of a group of poles is their mean, and its *gap* is the distance to the nearest
  other pole. A group can be a single pole.

The rules, in order:

1. Candidates (`_candidate_poles`). A search starts from each pole that is at most
   `_MAX_CONDITION` backward errors inside the boundary, and at most ``_MAX_RADIUS ‖A‖`` outside.
   For a structure in its modes the first limit is `_MAX_MODAL_CONDITION`.

2. Groups (`_groups_around`). The candidate and its nearest neighbours form a group if

   a. the gap is more than `_MIN_SEPARATION` times their radius,
   b. their radius is at most ``_MAX_RADIUS ‖A‖``,
   c. their centre is within `_MAX_RELATIVE_DEPTH` gaps of the boundary, and
   d. for several poles, the centre is also within `_MAX_RELATIVE_DEPTH` diameters or
      `_MAX_CONDITION` backward errors of the boundary.

3. Marginal poles (`_as_cluster`). The power sums of a group (`_power_sums`) are all zero if it is
   one multiple pole on the boundary. They are measured in gaps. The largest group whose sums
   are all within a tolerance is *marginal*, and is called a `Cluster`.

   a. The first tolerance is the effect of the backward error, but at most `_NEGLIGIBLE`. The
      centre may always be off the boundary by `ROUNDING` times its modulus.
   b. If the group fails, its poles are recomputed more accurately. The tolerance grows by the
      effect of changing each entry of the user's ``A`` and ``E`` by `ROUNDING` times itself,
      and by that of an inherited error.
   c. If ``A`` has rounding errors in place of its zeros (`spurious_entry_size`), the tolerance
      of 3b also grows by their effect, up to `_MAX_SPURIOUS_SIMPLE` for one pole and
      `_MAX_SPURIOUS_MULTIPLE` for several.
   d. Rules 3a and 3c judge by the gap and by ``‖A‖``, which a single very fast pole can make huge.
      So they are not trusted for a group with a time scale of its own (`_has_own_time_scale`).
      Its poles are judged again as if the group were the whole system.

4. Exceptions, which `SchurForm` applies from what else it knows about the model.

   a. A negative diagonal entry of ``A`` that is a rate constant in a chain of lags or
      compartments is not marginal, however small (`chain_rates`, `without`).
   b. The rigid-body poles of a structure are marginal (`cluster_near`).
   c. When two systems are compared, poles that match a cluster of the other system are marginal
      (`matching_cluster`).
   d. Symmetric, definite matrices prove that no other pole is at the origin.

5. All other poles (`is_unstable`) are *stable* if their depth is positive, and *unstable* if not.
   Marginal and unstable poles are both kept out of the Gramians.

For example, take poles at ±1e-8, −1 and −2, with ``‖A‖`` near 3. The pair is a group with centre 0
and gap 1. Its power sums are 0 and 2e-16, so it is marginal by rule 3a. A pair at ±1e-3 has the
sums 0 and 2e-6, and fails rule 3: one pole is stable and the other unstable. A single pole at
−1e-9 has the sum 1e-9, which is above `_NEGLIGIBLE`. It is stable unless it is so ill-conditioned
that rule 3b or 3c covers that distance. A further lag at −1e-5 would shrink the gap of the first
pair, which then needs rule 3b.

To see the verdict on a model, look at ``as_model(G).schur_form().clusters``. The rules run once for
each choice of coordinates that `SchurForm` tries, and that list is of the one that it takes.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .. import _advice as advice
from .._core.system import System
from .._linalg.arrays import Array, frobenius, matmul
from .._linalg.equations.schur import decouple
from .._linalg.equations.sylvester import fold_conjugates, schur_eigenvalues
from .rounding import ROUNDING, Data, rounding_level

# Rules 1 and 2d. The largest condition number that we allow for in a marginal pole. It saves
# searching among poles that are clearly stable.
_MAX_CONDITION = 1e7
# The same for a structure in its modes, whose state matrix is nearly normal. A rotor that is damped
# at its bearings alone has hundreds of poles between the two levels.
_MAX_MODAL_CONDITION = 100
# Rules 1 and 2b. The largest radius of a group, relative to ‖A‖. Rounding spreads a pole of
# multiplicity seven this far.
_MAX_RADIUS = 0.01
# Rules 2a and 4c. A group is isolated if all other poles are this many of its radii away.
_MIN_SEPARATION = 4
# Rules 2c and 2d. A pole that is deeper than this fraction of the gap is stable by design, however
# ill-conditioned it is. Narrow filters in companion form and fine meshes have such poles.
_MAX_RELATIVE_DEPTH = 1e-4
# Rule 3. The number of power sums that are tested. Rounding spreads a longer Jordan chain so far
# that it cannot be recognized anyway.
_MAX_POWER = 8
# Rule 3a. A power sum, in gaps, that an entry of 1e-16 in place of a zero can cause. Computed modal
# forms have such entries. Rule 3b alone would trust the entry, and call the pole stable.
_NEGLIGIBLE = 1e-10
# Rule 3c. The same limits for an A that is full of such entries. Their worst-case effect would
# also cover slow poles that are stable by design.
_MAX_SPURIOUS_SIMPLE = 1e-8
_MAX_SPURIOUS_MULTIPLE = 1e-4
# Rule 3d. The couplings of a group to the inputs and outputs may be this many times its poles.
# Those of an integrator that rounding has moved are about 1e16 times.
_MAX_PORT_RATIO = 1e5
# Rule 3d. Rounding moves integrators either way, so this many stable poles are no accident.
_MIN_STABLE_POLES = 5
# Rule 4a. The relative excess of a compartment's outflow over its loss that is still rounding.
_CONSERVATION_TOLERANCE = 1e-9
# Rule 4a. A coupling of at most this many times a diagonal entry shows that the model has rates
# of that size, so that the entry is no rounding error.
_MAX_COUPLING_RATIO = 1e3
# Rule 4a. The relative distance within which a computed pole is identified with a rate constant.
_RATE_TOLERANCE = 1e-6
# Rule 4c. The distance, in gaps, by which matching centres may always differ, since the other
# system has rounding errors of its own.
_MATCH_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Boundary:
    """The stability boundary: the line ``Re s = alpha``, or the circle ``|z| = alpha``."""

    discrete: bool
    alpha: float

    @classmethod
    def of(cls, discrete: bool, alpha: float | None = None) -> "Boundary":
        """The boundary for a user's ``alpha``; by default the imaginary axis or the unit circle."""
        if alpha is None:
            return cls(discrete, float(discrete))
        if discrete:
            is_valid = 0 <= alpha <= 1
            allowed = "discrete time: use 0 <= alpha <= 1"
        else:
            is_valid = alpha <= 0
            allowed = "continuous time: use alpha <= 0"
        if not is_valid:
            raise ValueError(
                f"{advice.option('alpha', alpha)} is no stability boundary in {allowed}."
            )
        return cls(discrete, alpha)

    def depth(self, poles: Array) -> Array:
        """How far inside the stable region each pole lies; negative for a pole outside it."""
        position = np.abs(poles) if self.discrete else poles.real
        return np.asarray(self.alpha - position)


@dataclass(frozen=True, eq=False)
class Cluster:
    """A group of marginal poles: one pole on the boundary, maybe multiple, to within rounding.

    Attributes
    ----------
    members
        A mask of the poles and their conjugates, along the diagonal of the Schur form.
    centre
        Their mean, taken in the upper half-plane.
    gap
        The distance from the centre to the nearest other pole; infinite if there is none.
    response_uncertainty
        The relative change that rounding can cause in their part of the transfer function, at
        one gap from the centre.
    is_on_boundary
        True if the centre is on the boundary to within `_NEGLIGIBLE` gaps, or is known to be on
        it. False if rounding errors merely could account for its distance.
    rule
        The number of the rule that called them marginal, for whoever asks why.
    drift
        For poles that were declared to be at the centre, how far from it their mean is.
    """

    members: Array
    centre: complex
    gap: float
    response_uncertainty: float
    is_on_boundary: bool
    rule: str
    drift: float = 0.0


def is_unstable(T: Array, boundary: Boundary, clusters: list[Cluster]) -> Array:
    """Rule 5: a mask of the poles of the real Schur form ``T`` that are unstable or marginal."""
    poles = fold_conjugates(schur_eigenvalues(T))
    masks = [boundary.depth(poles) <= 0]
    masks.extend(cluster.members for cluster in clusters)
    return np.asarray(np.any(masks, axis=0))


def clusters_within(T: Array, boundary: Boundary, error: float) -> list[Cluster]:
    """The marginal poles of a small Schur form ``T`` whose every entry may be off by ``error``."""
    data = Data(T, None, right=np.copy, left=np.copy, inherited_error=error)
    no_ports = np.zeros((len(T), 0))
    system = System(T, no_ports, no_ports.T, np.zeros((0, 0)))
    return marginal_clusters(T, np.eye(len(T)), system, boundary, data)


def marginal_clusters(
    T: Array, Z: Array, system: System, boundary: Boundary, data: Data, is_modal: bool = False
) -> list[Cluster]:
    """Rules 1 to 3: the poles of ``A = Z T Zᵀ`` that errors in ``data`` can put on the boundary."""
    poles = schur_eigenvalues(T)
    backward_error = max(data.inherited_error, rounding_level(T))
    clusters = []
    is_clustered = np.zeros(len(T), bool)
    tested_groups = set()
    own_norms = np.full(len(T), np.inf)  # rule 3d: for each pole, that of the group that holds it

    def judge(group: Array, gap: float) -> Cluster | None:
        own_norm = own_norms[group].max()
        if own_norm == np.inf:
            return _as_cluster(T, Z, system.A, boundary, data, backward_error, group, gap)
        own_error = max(data.inherited_error, ROUNDING * own_norm)
        is_spurious = data.spurious_error <= _MAX_SPURIOUS_SIMPLE * own_norm
        own_data = data if is_spurious else replace(data, spurious_error=0.0)
        return _as_cluster(T, Z, system.A, boundary, own_data, own_error, group, min(gap, own_norm))

    condition = _MAX_MODAL_CONDITION if is_modal else _MAX_CONDITION
    for candidate in _candidate_poles(poles, boundary, backward_error, condition):
        if is_clustered[candidate]:
            continue
        for group, gap in _groups_around(poles, candidate, boundary, backward_error):
            key = frozenset(group.tolist())
            if key in tested_groups:
                continue
            tested_groups.add(key)
            cluster = judge(group, gap)
            if cluster is None:
                continue
            if _has_own_time_scale(T, Z, system, boundary, data, cluster):
                own_norms[cluster.members] = abs(poles[cluster.members] - boundary.alpha).max()
                cluster = judge(group, gap)
            if cluster is not None:
                clusters.append(cluster)
                is_clustered |= cluster.members
                break
    return clusters


def _has_own_time_scale(
    T: Array, Z: Array, system: System, boundary: Boundary, data: Data, cluster: Cluster
) -> bool:
    """Rule 3d: whether the poles of a cluster at the origin are slow by design.

    The ratios of the poles cannot tell. Two things can. The poles are of the size of their own
    couplings to the ports, or are all stable and many. And they are not a multiple pole that
    rounding has split, which is centred on the origin and far smaller than its block of ``A``.
    """
    if boundary.discrete or boundary.alpha or cluster.centre.imag or cluster.gap == np.inf:
        return False
    if data.is_eliminated or data.inherited_error:
        return False
    poles = schur_eigenvalues(T)[cluster.members]
    radius = abs(poles).max()
    if not radius:
        return False
    S, V, W = decouple(T, Z, cluster.members)[0]
    controllability = frobenius(matmul(W.T, system.B))
    observability = frobenius(matmul(system.C, V))
    coupling = np.sqrt(controllability * observability) or max(controllability, observability)
    are_many = np.count_nonzero(poles.real < 0) == len(poles) >= _MIN_STABLE_POLES
    if not (0 < coupling <= _MAX_PORT_RATIO * radius or are_many):
        return False
    if abs(cluster.centre) > _MAX_RELATIVE_DEPTH * radius:
        return True
    return bool(radius > _MAX_RELATIVE_DEPTH * data.norm_of_block(S, V, W))


def _candidate_poles(
    poles: Array, boundary: Boundary, backward_error: float, condition: float
) -> list[int]:
    """Rule 1: the indices of the poles near the boundary, one for each conjugate pair."""
    depth = boundary.depth(poles)
    not_far_inside = depth <= condition * backward_error
    not_far_outside = -depth <= _MAX_RADIUS * backward_error / ROUNDING
    is_candidate = not_far_inside & not_far_outside & (poles.imag >= 0)
    return [int(index) for index in np.flatnonzero(is_candidate)]


def _groups_around(
    poles: Array, candidate: int, boundary: Boundary, backward_error: float
) -> Iterator[tuple[Array, float]]:
    """Rule 2: the indices and the gap of each group around a candidate, largest group first."""
    nearest = np.argsort(abs(poles - poles[candidate]))
    distances = np.append(abs(poles[nearest] - poles[candidate]), np.inf)

    # Entry k describes the k + 1 nearest poles. To treat all groups at once, their diameters and
    # gaps are estimated by distances from the candidate.
    counts = np.arange(1, len(poles) + 1)
    centres = np.cumsum(poles[nearest]) / counts
    diameters = distances[:-1]
    gaps = distances[1:]
    offsets = abs(boundary.depth(centres))

    is_isolated = _MIN_SEPARATION * diameters < 2 * gaps  # 2a
    is_small = diameters <= 2 * _MAX_RADIUS * backward_error / ROUNDING  # 2b
    is_near_boundary = offsets <= _MAX_RELATIVE_DEPTH * gaps  # 2c
    # 2d: rounding spreads a multiple pole much further than it moves its centre.
    max_offsets = np.maximum(_MAX_RELATIVE_DEPTH * diameters, _MAX_CONDITION * backward_error)
    is_centred = (counts == 1) | (offsets <= max_offsets)

    is_group = is_isolated & is_small & is_near_boundary & is_centred
    for index in np.flatnonzero(is_group)[::-1]:
        group, others = np.split(nearest, [counts[index]])
        gap = abs(poles[others] - centres[index]).min(initial=np.inf)
        yield group, float(gap)


def _as_cluster(
    T: Array,
    Z: Array,
    A: Array,
    boundary: Boundary,
    data: Data,
    backward_error: float,
    group: Array,
    gap: float,
) -> Cluster | None:
    """Rule 3: the cluster of the poles with the indices ``group``; None if they are not one."""
    poles = schur_eigenvalues(T)
    folded = fold_conjugates(poles)
    members = np.isin(folded, folded[group])
    centre = complex(poles[group].mean())
    norm = backward_error / ROUNDING
    has_gap = gap < np.inf
    # Distances are measured in gaps, or in ‖A‖ if the group holds all poles.
    unit = gap if has_gap else (norm or 1.0)

    # Rule 3a.
    sums = _power_sums(poles[group], boundary, unit)
    tolerances = np.zeros(len(sums))
    if has_gap:
        with np.errstate(over="ignore"):
            normwise_bounds = backward_error / unit * (norm / unit) ** np.arange(len(sums))
        tolerances = np.minimum(_NEGLIGIBLE, normwise_bounds)
    tolerances[0] = max(tolerances[0], ROUNDING * abs(centre) / unit)

    rule = "3a"
    if not (sums <= tolerances).all():
        rule = "3b"
        # Rule 3b. The two-sided Rayleigh quotient S of the group's invariant subspaces has its
        # poles to second order in the errors of T.
        subspace, _ = decouple(T, Z, members)
        V = subspace.right
        W = subspace.left
        S = matmul(W.T, matmul(A, V))
        if not np.isfinite(S).all():
            return None
        refined = np.linalg.eigvals(S)
        nearest = np.argsort(abs(refined - centre))[: len(group)]  # S has the conjugates too
        sums = _power_sums(refined[nearest], boundary, unit)
        N = (S - centre.real * np.eye(len(S))) / unit
        tolerances += _power_sum_errors(partial(data.trace_error, V, W, S), N, len(sums), unit)

        # Rule 3c.
        if data.spurious_error and has_gap:
            if not (sums <= tolerances).all():
                rule = "3c"
            errors = _power_sum_errors(partial(data.spurious_trace_error, V, W), N, len(sums), unit)
            limit = _MAX_SPURIOUS_MULTIPLE if len(group) > 1 else _MAX_SPURIOUS_SIMPLE
            tolerances += np.minimum(errors, limit)

    if not (sums <= tolerances).all():
        return None
    is_complex = members.sum() > len(group)  # the conjugates form a group of their own
    frequency = abs(centre.imag) if is_complex else 0
    return Cluster(
        members,
        centre=complex(centre.real, frequency),
        gap=gap,
        response_uncertainty=min(float(tolerances.sum()), _MAX_RELATIVE_DEPTH),
        is_on_boundary=bool(sums[0] <= _NEGLIGIBLE),
        rule=rule,
    )


def _power_sums(poles: Array, boundary: Boundary, unit: float) -> Array:
    """Numbers that are all zero if ``poles`` coincide in one point of the boundary.

    For ``k`` poles ``λ`` with the mean ``c`` they are::

        k |depth(c)| / unit,    and    |Σ ((λ − c) / unit)^j|  for j = 2, …, min(k, _MAX_POWER)

    By Newton's identities the converse holds too, for up to `_MAX_POWER` poles.
    """
    centre = poles.mean()
    deviations = (poles - centre) / unit
    exponents = np.arange(1, min(len(poles), _MAX_POWER) + 1)
    sums: Array = abs((deviations ** exponents[:, None]).sum(axis=1))
    # The first sum about the mean is always zero. The distance from the boundary takes its place.
    sums[0] = len(poles) * abs(boundary.depth(centre)) / unit
    return sums


def _power_sum_errors(
    trace_error: Callable[[Array], float], N: Array, count: int, unit: float
) -> Array:
    """How far errors in the data can move the power sums ``trace(N^j)``, for ``j = 1, …, count``.

    ``N`` is a shifted ``S / unit``. To first order a change ``δS`` moves ``trace(N^j)`` by
    ``j trace(N^(j−1) δS) / unit``, and ``trace_error(P)`` bounds ``trace(P δS)``.
    """
    bounds = np.zeros(count)
    power = np.eye(len(N))
    with np.errstate(all="ignore"):
        for index in range(count):
            first_order = (index + 1) * trace_error(power) / unit
            # The first-order term can vanish, as it does for two equal Jordan chains. Products
            # of the errors in the lower sums then remain.
            second_order = bounds[:index] @ bounds[:index][::-1]
            bounds[index] = first_order + second_order
            power = N @ power
    return np.nan_to_num(bounds)


def chain_rates(system: System, blocks: Array) -> Array:
    """Rule 4a: the poles that are rate constants of lags or compartments, and no rounding errors.

    ``blocks`` numbers the diagonal blocks of the block-triangular form of ``A``. A negative
    1 × 1 block of a continuous system counts as a rate constant in either of two cases:

    * The system is compartmental: all couplings are nonnegative, and no state passes on more than
      it loses.
    * The state has a coupling in ``A``, ``B`` or ``C`` that is not far larger than its pole. It
      passes on what it loses, or is fed at its own rate.
    """
    if system.is_discrete or not blocks.any():
        return np.zeros(0)
    diagonal = system.A.diagonal()
    is_scalar_block = np.bincount(blocks)[blocks] == 1
    lags = np.flatnonzero(is_scalar_block & (diagonal < 0))
    rates = diagonal[lags]

    couplings = system.A - np.diag(diagonal)
    if couplings.any() and (couplings >= 0).all():
        outflows = couplings.sum(axis=0)
        if (outflows <= -(1 + _CONSERVATION_TOLERANCE) * diagonal).all():
            return np.asarray(rates)

    sizes = abs(np.hstack([couplings[lags], couplings.T[lags], system.B[lags], system.C.T[lags]]))
    is_comparable = (sizes > 0) & (sizes <= -_MAX_COUPLING_RATIO * rates[:, None])
    return np.asarray(rates[is_comparable.any(axis=1)])


def without(clusters: list[Cluster], T: Array, rates: Array) -> list[Cluster]:
    """Rule 4a: remove from ``clusters`` the poles of ``T`` that equal one of the `chain_rates`."""
    poles = schur_eigenvalues(T)
    is_rate = (abs(poles[:, None] - rates) <= -_RATE_TOLERANCE * rates).any(axis=1)
    remaining = []
    for cluster in clusters:
        if not (cluster.members & is_rate).any():
            remaining.append(cluster)
            continue
        n_integrators = int((cluster.members & ~is_rate).sum())
        if n_integrators:
            remaining.append(cluster_near(T, 0j, n_integrators, cluster.response_uncertainty))
    return remaining


def cluster_near(T: Array, centre: complex, count: int, response_uncertainty: float) -> Cluster:
    """Rule 4b: declare marginal the ``count`` poles nearest to ``centre`` and its conjugate."""
    poles = schur_eigenvalues(T)
    distances = abs(fold_conjugates(poles) - centre)
    members = distances <= np.sort(distances)[count - 1]
    gap = float(distances[~members].min(initial=np.inf))
    drift = float(abs(poles[members].real.mean() - centre.real))
    return Cluster(
        members, centre, gap, response_uncertainty, is_on_boundary=True, rule="4b", drift=drift
    )


def matching_cluster(T: Array, other: Cluster) -> Cluster | None:
    """Rule 4c: the poles of ``T`` that match a cluster of another system; None if none do.

    They must be equally many, lie close together compared with the other cluster's gap, and have
    the same centre to within its uncertainty.
    """
    count = int(other.members.sum())
    if count > len(T):
        return None
    cluster = cluster_near(T, other.centre, count, other.response_uncertainty)
    poles = fold_conjugates(schur_eigenvalues(T))
    offsets = poles[cluster.members] - other.centre
    mean_offset = offsets.mean()
    if not other.centre.imag:
        mean_offset = mean_offset.real  # folding has kept the imaginary parts from cancelling
    is_compact = abs(offsets).max() <= other.gap / _MIN_SEPARATION
    max_offset = (other.response_uncertainty + _MATCH_TOLERANCE) * other.gap + other.drift
    if is_compact and abs(mean_offset) <= max_offset and len(offsets) == count:
        return replace(cluster, rule="4c")
    return None
