"""The factor of the bound for ports that the space was not grown from, since they are too many.

In the terms of `residual.py`, ``‖H^-½ X‖ ≤ ‖S‖ + ‖Y P‖`` with ``Y = H^-½ L diag(m / (1 + m μ))``.
Neither term needs a solve for each port.
"""

from functools import cached_property

import numpy as np

from ..._core.mixing import random_mixes
from ..._linalg.arrays import Array, matmul, row_norms
from ..modes.modes import Modes

# For Gaussian columns ω, ‖A‖ ≤ _SAFETY max ‖A ω‖, but for one chance in a million (Halko,
# Martinsson and Tropp 2011, lemma 4.1). A power of A makes that tighter.
_COLUMNS = 4
_SAFETY = 25.0
_POWER = 2
_LEVELS = (0.5, 0.1, 0.01)  # of a column of Y, from which it counts as full


class WideGroup:
    """The forces, the positions or the velocities, by their ``index`` in `Structure.ports`."""

    def __init__(self, modes: Modes, index: int, units: Array) -> None:
        self._modes = modes
        self._units = units
        self._rows = modes.structure.port_rows[index]
        self._P = units[:, None] * modes.ports[index]
        self._mixes = random_mixes(self._P.shape[1], _COLUMNS)

    @property
    def upper_loads(self) -> Array:
        """A few columns, whose size in any norm is above that of all ports."""
        return _SAFETY * matmul(self._rows.T, self._mixes)

    def sizes(self, m: Array, inverses: Array, residuals: Array) -> Array:
        """The bound at each point, given ``μ`` and the length of each column of ``L``."""
        lengths = row_norms(self._P)
        columns = abs(m[:, None] / (1 + m[:, None] * inverses)) * residuals  # above those of Y
        least = columns @ lengths
        is_contraction = np.iscomplexobj(m) | (m.real > 0)  # ‖Y‖ ≤ 1
        for level in _LEVELS:
            is_full = columns > level
            split = np.sqrt(is_full @ lengths**2) + np.where(is_full, 0, columns) @ lengths
            least = np.where(is_contraction, np.minimum(least, split), least)
        return np.asarray(self._static + least)

    @cached_property
    def _static(self) -> float:
        """``‖S‖``, by the power method on ``Sᵀ S``."""
        mixes = self._mixes
        size = _SAFETY ** (1 / _POWER)
        for _ in range(_POWER):
            mixes = self._times_gram(mixes)
            growth = float(np.linalg.norm(mixes, axis=0).max())
            if not growth:
                return 0.0
            mixes = mixes / growth
            size *= growth ** (1 / _POWER)
        return float(np.sqrt(size))

    def _times_gram(self, mixes: Array) -> Array:
        modes = self._modes
        stable = modes.stable
        loads = matmul(self._rows.T, mixes)
        if not loads.any():
            return 0 * mixes
        held = modes.shapes(self._units[:, None] * matmul(self._P, mixes))
        shapes = stable.upper_solve(loads - stable.times_stiffness(held, stable.shift))
        elastic = modes.modal_forces(stable.times_stiffness(shapes, stable.shift))
        return matmul(self._rows, shapes) - matmul(self._P.T, self._units[:, None] * elastic)
