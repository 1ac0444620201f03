"""A little mass for the motions that have none, so that their velocities level off above a band.

Elements with reduced integration have such motions. A force moves them at once, which makes a
velocity improper. Adding ``K / Ω²`` to the mass gives them the frequency Ω, and lowers any other
natural frequency ω by the fraction ``(ω / Ω)² / 2``.
"""

from dataclasses import replace

from ..._linalg.factor.definite import Sign
from ..structure import Structure
from .origin import Origin

_ABOVE_BAND = 2e3  # times its upper edge: Ω
_RATIO = 1e-3  # of critical damping at Ω, where no damping ratio reaches those motions


def with_least_mass(structure: Structure, origin: Origin, edge: float) -> tuple[Structure, Origin]:
    """For a band up to ``edge``. Both stay as they are unless a velocity may be improper."""
    is_mesh = structure.asymmetry is None and (structure.K.diagonal() > 0).all()
    if not (is_mesh and structure.velocities.any() and structure.mass_sign is Sign.SEMIDEFINITE):
        return structure, origin
    rate = _ABOVE_BAND * edge
    damping = structure.damping
    if not structure.damping_ratio and not structure.is_undamped:
        damping = damping + 2 * _RATIO / rate * structure.K
    text = (
        f"M is singular, so its motions without mass were given the frequency {rate:.3g} rad/s. "
        f"That moves the poles in the band by at most {_RATIO / _ABOVE_BAND:.0e} of their size."
    )
    structure = replace(structure, M=structure.M + structure.K / rate**2, damping=damping)
    return structure, replace(
        origin, matrices=None, repairs=(*origin.repairs, text), has_least_mass=True
    )
