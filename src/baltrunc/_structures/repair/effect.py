"""How far averaging the triangles has moved the response of a structure."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg

from ... import _advice as advice
from ..._core.repairs import AVERAGED, Repairs
from ..._core.response import gains
from ..._core.samples import mapped
from ..._linalg.arrays import Array, matmul
from ..._linalg.extended import sandwich
from ..modes.modes import Modes
from ..modes.rigid_modes import UNNOTICED

_RESONANCES = 4  # of the lowest modes, and as many of those with the highest peaks
_LOWEST = 60  # modes, whose stability is looked at


def repairs_of(modes: Modes) -> Repairs:
    """All that ``modes`` lack of the user's matrices."""
    repairs = modes.stable.repairs
    structure = modes.structure
    if not structure.skew:
        return repairs
    remedy = f"say {advice.option('repair', False)}"
    if structure.needs_modes:
        remedy += (
            f", with a damping matrix and with no {advice.parameter('damping_ratio')} or "
            f"{advice.parameter('rigid_modes')}"
        )
    shapes = modes.shapes(np.eye(len(modes.K)))
    M, K, *rest = (sandwich(shapes, X, shapes) for X in structure.skew)
    damping = rest[0] if rest else 0 * K
    unaveraged = replace(modes, M=modes.M + M, K=modes.K + K, damping=modes.damping + damping)

    points = _points(modes)
    values = modes.response(points)
    changes = gains(unaveraged.response(points) - values)
    if modes.basis is not None:
        changes += _through_other_modes(modes, points)
    effect = float(np.nan_to_num(changes, nan=np.inf).max())
    if _changes_stability(modes, unaveraged):
        effect = math.inf
    return replace(
        repairs,
        texts=(*repairs.texts, AVERAGED),
        effect=effect,
        relative_effect=effect / max(float(gains(values).max()), 1e-150),
        remedy=remedy,
    )


def _points(modes: Modes) -> Array:
    """Near rest, and at the resonances or corners that matter most."""
    rows = modes.n_massless + np.flatnonzero(modes.is_flexible[modes.n_massless :])
    rates = abs(modes.K.diagonal() / modes.M.diagonal().clip(1e-300))[rows]
    if not rates.size:
        return np.array([1j])
    forces, positions, velocities = (np.linalg.norm(X[rows], axis=1) for X in modes.ports)
    peaks = forces * positions / rates
    if modes.structure.is_second_order:
        rates = np.sqrt(rates)
        peaks = (
            forces * (positions / rates + velocities) / modes.damping.diagonal()[rows].clip(1e-150)
        )
    chosen = np.union1d(np.argsort(rates)[:_RESONANCES], np.argsort(-peaks)[:_RESONANCES])
    return np.asarray(1j * np.append(rates.min() / 10, rates[chosen]))


def _through_other_modes(modes: Modes, points: Array) -> Array:
    """An upper estimate, as if a mode beyond the space resonated at each point.

    A rotor's second plane does that, though no port reaches it without the cross-coupling.
    """
    structure = modes.structure
    stiffnesses = modes.stiffnesses + modes.stable.shift * modes.M.diagonal()
    solver = modes.stable.static_solve
    powers = (2, 0, 1) if structure.is_second_order else (1, 0)

    def beyond_the_space(amplitudes: Array) -> Array:
        motion = mapped(modes.shapes, amplitudes)
        forces = sum(
            points[:, None] ** power * mapped(partial(matmul, X), motion)
            for power, X in zip(powers, structure.skew, strict=True)
        )
        assert isinstance(forces, np.ndarray)
        deflections = mapped(solver.rough_solve or solver.solve, forces)
        total = np.einsum("ikp,ikp->k", forces.conj(), deflections).real
        within = np.einsum(
            "ikp,i->k", abs(mapped(modes.modal_forces, forces)) ** 2, 1 / stiffnesses
        )
        return np.asarray(np.sqrt(np.maximum(total - within, 0)))

    dynamic = np.array([abs(modes.dynamic_stiffness(s).diagonal()) for s in points])
    amplification = (stiffnesses / dynamic.clip(1e-300))[:, modes.is_flexible].max(
        axis=1, initial=1
    )
    by_forces, by_sensors = map(beyond_the_space, modes.solve(points))
    return np.asarray(amplification * by_forces * by_sensors)


def _changes_stability(modes: Modes, unaveraged: Modes) -> bool:
    """Whether a rigid mode gains a force, or one of the lowest flexible modes flutters."""
    rigid = np.ix_(*[~modes.is_flexible] * 2)
    if (abs(unaveraged.K[rigid]) > UNNOTICED * modes.stable.first_eigenvalue).any():
        return True
    if not modes.structure.is_second_order:  # a skew part takes no energy and gives none
        return False
    rows = modes.n_massless + np.flatnonzero(modes.is_flexible[modes.n_massless :])
    block = np.ix_(rows[-_LOWEST:], rows[-_LOWEST:])

    def n_growing(each: Modes) -> int:
        rates = np.sqrt(abs(modes.K[block].diagonal()))
        A = np.block(
            [[np.diag(0 * rates), np.diag(rates)], [-each.K[block] / rates, -each.damping[block]]]
        )
        poles = linalg.eigvals(A)
        return int(np.count_nonzero(poles.real > 1e-9 * abs(poles)))

    return bool(rows.size) and n_growing(unaveraged) != n_growing(modes)
