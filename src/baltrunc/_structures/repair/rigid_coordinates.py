"""Coordinates that are rigid-body modes, and whose rows of the stiffness are nothing but rounding.

A modal model has them, and so has a free superelement with one interface node. The terms that
cancelled are not in the matrices, so no entry tells how large its error is. A soft suspension can
look the same. So the stiffness is dropped only on further evidence, and the user is told.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from ... import _advice as advice
from ..._linalg.arrays import Array, Matrix, dense, scaled
from ..._warnings import ReductionWarning, RepairWarning, warn
from ..structure import Structure

_MOST = 24  # the rigid-body modes of a few solids
# Their stiffness per mass is at most this fraction of every other coordinate's.
_SOFTER = 1e-8
_SOFTER_IF_DECLARED = 1e-4
_FAR_SOFTER = 1e-11  # beside the mere gap, little other evidence is then needed
_REAL_RATIOS = (1e-7, 1e3)  # no suspension has a damping ratio outside these
_NO_STIFFNESS = 1e-6  # an asymmetry or a negative eigenvalue that no real stiffness has


def without_rounded_rows(structure: Structure) -> tuple[Structure, list[str]]:
    """``structure`` with zeros in those rows and columns, and any sentence on that."""
    if structure.rigid_modes == 0 or (structure.repair is False and not structure.rigid_modes):
        return structure, []
    rigid = _far_softest(structure)
    count = int(rigid.sum())
    if not count or not abs(structure.K).sum(axis=0)[rigid].any():
        return structure, []
    text = (
        f"The stiffness in rows {np.flatnonzero(rigid).tolist()} looks like rounding, and is taken "
        "as zero."
    )
    if structure.rigid_modes is None:
        if not _is_no_suspension(structure, rigid):
            _warn_if_modes_seem_rigid(structure, rigid)
            return structure, []
        if structure.repair is None:
            fastest = np.sqrt(_stiffness_per_mass(structure)[rigid].max())
            remedy = (
                f"That changes the response below about {fastest:.2g} rad/s. If those are "
                f"rigid-body modes, say {advice.option('rigid_modes', count)}, plus those of any "
                "other loose part. If it is a real suspension, say "
                f"{advice.option('repair', False)}."
            )
            warn(RepairWarning(f"{text} {remedy}"))

    damping = structure.damping
    assert damping is not None
    rates = abs(damping.diagonal()) / structure.M.diagonal()
    if rates[rigid].max() <= _softer(structure) * rates[~rigid].min():  # it follows the stiffness
        damping = _without(damping, rigid)
    return replace(structure, K=_without(structure.K, rigid), damping=damping), [text]


def interface_of_superelement(structure: Structure) -> Array:
    """A mask of such coordinates in a superelement. One that is decoupled is no support."""
    rows = _far_softest(structure)
    return rows & bool(rows.any() and _is_superelement(structure, rows))


def _softer(structure: Structure) -> float:
    return _SOFTER_IF_DECLARED if structure.rigid_modes else _SOFTER


def _stiffness_per_mass(structure: Structure) -> Array:
    return np.asarray(abs(structure.K.diagonal()) / structure.M.diagonal())


def _far_softest(structure: Structure) -> Array:
    """A mask of a few coordinates that are far softer than the others."""
    masses = structure.M.diagonal()
    mask = np.zeros(len(masses), bool)
    if not structure.is_second_order or not (masses > 0).all():
        return mask
    quotients = _stiffness_per_mass(structure)
    order = np.argsort(quotients)[: _MOST + 1]
    lowest = quotients[order]
    gaps = np.flatnonzero(lowest[:-1] < _softer(structure) * lowest[1:])
    if structure.rigid_modes:
        gaps = gaps[gaps < structure.rigid_modes]
    if gaps.size:
        mask[order[: gaps[-1] + 1]] = True
    return mask


def _is_no_suspension(structure: Structure, rows: Array) -> bool:
    """Whether there is more than the gap to show that the stiffness in ``rows`` is rounding."""
    indices = np.flatnonzero(rows)
    M, K, damping = (dense(X[indices][:, indices]) for X in structure.matrices)
    is_superelement = _is_superelement(structure, rows)
    # Otherwise they may be the ordinary part of a model, beside some very fast modes.
    if not is_superelement and 2 * len(indices) >= len(rows):
        return False
    stiffnesses = K.diagonal()
    if (stiffnesses < 0).any():
        return True
    units = 1 / np.sqrt(np.where(stiffnesses > 0, stiffnesses, np.inf))
    K = K * np.outer(units, units)
    if abs(K - K.T).max() > _NO_STIFFNESS or linalg.eigvalsh(K)[0] < -_NO_STIFFNESS:
        return True

    quotients = _stiffness_per_mass(structure)
    is_far_apart = quotients[rows].max() < _FAR_SOFTER * quotients[~rows].min()
    ratios = abs(damping.diagonal()) * units / (2 * np.sqrt(M.diagonal()))
    ratios += structure.damping_ratio.largest
    is_unreal = ((ratios < _REAL_RATIOS[0]) | (ratios > _REAL_RATIOS[1])).all()
    if is_superelement:
        return bool(is_far_apart or is_unreal)
    return bool(is_far_apart and is_unreal)


def _warn_if_modes_seem_rigid(structure: Structure, rows: Array) -> None:
    """As many modal coordinates as a free body has rigid modes. Their HSVs can drown all others."""
    indices = np.flatnonzero(rows)
    is_modal = not abs(structure.K[indices][:, np.flatnonzero(~rows)]).sum()
    are_supports = (structure.K.diagonal()[rows] == 1).all()  # those have a warning of their own
    if is_modal and not are_supports and len(indices) in (3, 6) and 2 * len(indices) < len(rows):
        text = (
            f"The modes in rows {indices.tolist()} are far slower than all others, and are taken "
            "as they stand. If they are rigid-body modes, say "
            f"{advice.option('rigid_modes', len(indices))}. If it is a real suspension, say "
            f"{advice.option('rigid_modes', 0)}."
        )
        warn(ReductionWarning(text))


def _is_superelement(structure: Structure, rows: Array) -> bool:
    """Whether the other coordinates are modes of unit mass, which couples them to ``rows``."""
    others = np.flatnonzero(~rows)
    indices = np.flatnonzero(rows)
    masses = structure.M.diagonal()
    has_unit_masses = np.allclose(masses[others], 1, rtol=1e-3)
    return has_unit_masses and bool(abs(structure.M[others][:, indices]).sum())


def _without(X: Matrix, rows: Array) -> Matrix:
    kept = 1.0 * ~rows
    return scaled(X, kept, kept)
