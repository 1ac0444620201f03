"""The space of a spinning structure, from one factorization of its stiffness.

The motion at any frequency solves ``K q = forces − s² M q − s damping q``. So a space holds it
exactly if it holds the static shapes, and ``K⁻¹ M q`` and ``K⁻¹ damping q`` with every ``q``.
Rayleigh damping follows from the mass. Gyroscopic forces lead out of the Lanczos space.

For each kind of force we keep the directions in which it has not been followed yet. A step follows
those that matter most to the resonances. This rule is our own.
"""

import numpy as np
from scipy import linalg

from ..._linalg.arrays import Array, matmul
from ..._progress import Progress
from ..modes.factored import FactoredStructure
from .space import Space

_LEAST_RATIO = 1e-4  # of damping, by which a resonance is weighed
_LEAST_WEIGHT = 1e-9  # of the largest, so that every direction has its turn
_LEAST_WIDTH = 4  # loads in a step


class SpinningSpace(Space):
    """It starts from the forces, the sensors, any local dampers, and any further ``shapes``."""

    def __init__(
        self,
        factored: FactoredStructure,
        bar: Progress | None = None,
        max_iter: int | None = None,
        shapes: Array | None = None,
    ) -> None:
        super().__init__(factored, bar, max_iter)
        structure = factored.structure
        self._lu = factored.lu
        ports = np.hstack(structure.narrow_ports)
        self._ports = ports[:, ports.any(axis=0)]
        self._forces = [structure.M, structure.gyroscopic]
        if not structure.has_local_dampers_only:
            self._forces.append(structure.dissipation)
        # For each of those, an orthonormal basis of the amplitudes that it has not been applied to.
        self._open = [np.eye(self.size) for _ in self._forces]
        self._open[0] = np.zeros((self.size, 0))  # inertia keeps a rigid mode as it is
        self._first_loads = np.hstack([self._ports, structure.damper_directions()])
        self._width = max(self._first_loads.shape[1], _LEAST_WIDTH)
        self._projected_ports = np.zeros((0, self._ports.shape[1]))
        if shapes is not None:
            self._basis.extend(shapes)

    @property
    def is_invariant(self) -> bool:
        """See `Space`."""
        return self.n_iter > 0 and not any(directions.size for directions in self._open)

    def _step(self, is_first: bool) -> None:
        self._open_new_directions()
        self._basis.extend(self._lu.solve(self._next_loads() if self.n_iter else self._first_loads))
        self._open_new_directions()

    def _open_new_directions(self) -> None:
        count = self.size - len(self._open[0])
        self._open = [linalg.block_diag(directions, np.eye(count)) for directions in self._open]

    def _next_loads(self) -> Array:
        """The forces in the weightiest open directions, which are then closed."""
        rotations = []
        sizes = []
        for directions, weighted_modes in zip(self._open, self._weighted_modes(), strict=True):
            rotation, values, _ = np.linalg.svd(directions.T @ weighted_modes, full_matrices=False)
            rotations.append(rotation)
            sizes.append(values)
        least = np.sort(np.concatenate(sizes))[-self._width :][0]

        loads = []
        for index, force in enumerate(self._forces):
            directions = self._open[index] @ rotations[index]
            is_chosen = sizes[index] >= least
            loads.append(matmul(force, matmul(self._basis.Q, directions[:, is_chosen])))
            self._open[index] = directions[:, ~is_chosen]
        return np.hstack(loads)

    def _weighted_modes(self) -> list[Array]:
        """For each kind of force, the undamped Ritz vectors times its size at their resonance."""
        M, K, dissipation, gyroscopic = self._basis.projected
        inverse_eigenvalues, modes = linalg.eigh(M, K + self._stable.shift * M)  # of unit stiffness
        periods = np.sqrt(np.maximum(inverse_eigenvalues, 1e-16 * inverse_eigenvalues[-1]))  # 1 / ω
        dissipation, gyroscopic = (modes.T @ X @ modes for X in (dissipation, gyroscopic))
        ratios = self.structure.damping_ratio.damping_of(periods**-2) * periods / 2
        ratios = np.clip(ratios + dissipation.diagonal() / periods / 2, _LEAST_RATIO, 1)

        # A mode moves as the ports excite it, or as another does that is near and coupled to it.
        new = self._basis.Q[:, len(self._projected_ports) :]
        self._projected_ports = np.vstack([self._projected_ports, matmul(new.T, self._ports)])
        ports = modes.T @ self._projected_ports
        shares = np.linalg.norm(ports / np.linalg.norm(ports, axis=0), axis=1)
        detuning = abs(1 - (periods[:, None] / periods) ** 2) + 2 * ratios[:, None]
        couplings = np.minimum(abs(dissipation + gyroscopic) / periods / detuning, 1)
        amplitudes = np.maximum(shares, (couplings * shares).max(axis=1)) / ratios
        amplitudes = np.maximum(amplitudes, _LEAST_WEIGHT * amplitudes.max())

        # Beside its inertia, another force acts on a mode as its rate does beside the frequency.
        inertia = modes / np.linalg.norm(modes, axis=0) * amplitudes
        rates = [_rate(X, periods) for X in (gyroscopic, dissipation)]
        return [inertia, *(inertia * rate * periods for rate in rates)][: len(self._forces)]


def _rate(force: Array, periods: Array) -> float:
    """The size of a ``force`` per mass and velocity, on the slower half of the modes.

    It is no less than a tenth of the lowest frequency, since the space may not show it yet.
    """
    slow = slice(len(periods) // 2, None)
    seen = np.linalg.norm(force[slow, slow] / np.outer(periods[slow], periods[slow]), axis=0).max()
    return float(max(seen, 0.1 / periods[-1]))
