"""What the user is told of modes that were made rigid, or of a body that was taken as insulated."""

import numpy as np
from scipy import linalg

from ... import _advice as advice
from ..._core.repairs import Repairs
from ..._linalg.arrays import Array
from ..._linalg.extended import sandwich
from ..structure import Structure
from .rigid_modes import ASSEMBLY_ERROR, UNNOTICED, are_harmless, term_sizes, without_own_rounding


def rigid_repairs(
    structure: Structure, modes: Array, first_eigenvalue: float, dropped_damping: float
) -> Repairs:
    """The rigid ``modes`` have unit mass, and ``first_eigenvalue`` is that of the next."""
    stiffness = sandwich(modes, structure.K, modes)
    dropped = float(abs(linalg.eigvalsh(stiffness)).max())
    magnitudes = term_sizes(structure.K, modes)
    eigenvalues = without_own_rounding(structure.K, stiffness.diagonal())
    has_stiffness = not are_harmless(eigenvalues, magnitudes, first_eigenvalue).all()
    count = modes.shape[1]
    lowest = "The lowest mode was" if count == 1 else f"The {count} lowest modes were"
    if structure.damping is None:
        matters = has_stiffness
        text = f"{lowest} taken as insulated: a rate of up to {dropped:.2g} per second is dropped."
        remedy = (
            f"That puts a pole at zero, and changes the response below about {dropped:.2g} rad/s. "
            "If the body is insulated and its export rounded, say "
            f"{advice.option('repair', True)}. If it is weakly cooled or heated, say "
            f"{advice.option('repair', False)}."
        )
    else:
        rounding = 2 * ASSEMBLY_ERROR * term_sizes(structure.dissipation, modes).max()
        has_damping = bool(dropped_damping > max(rounding, UNNOTICED * first_eigenvalue**0.5))
        matters = has_stiffness or has_damping
        lost = f"a frequency of up to {np.sqrt(dropped):.2g} rad/s"
        lost += f" and a damping rate of {dropped_damping:.2g}" * has_damping
        text = f"{lowest} made rigid: {lost} is dropped."
        below = max(np.sqrt(dropped), dropped_damping)
        remedy = (
            f"That puts poles at zero, and changes the response below about {below:.2g} rad/s. If "
            f"the structure is free and its export rounded, say {advice.option('repair', True)}. "
            f"If it is softly held or slightly unstable, say {advice.option('repair', False)}."
        )
    is_confirmed = structure.repair is not None or structure.rigid_modes
    warnings = (f"{text} {remedy}",) if matters and not is_confirmed else ()
    texts = (text,) if eigenvalues.any() or dropped_damping else ()
    return Repairs(texts, warnings, count, dropped, dropped_damping, is_announced=bool(matters))
