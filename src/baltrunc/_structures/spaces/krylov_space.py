"""The rational Krylov space of a symmetric model: where it starts, and which shifts it uses."""

import numpy as np
from scipy import linalg

from ..._linalg.arrays import Array, matmul
from ..._linalg.factor.lu import LU
from ..._progress import Progress
from ..modes.factored import FactoredStructure
from .space import Space
from .spinning_space import SpinningSpace

_SPACING = 8.0  # a shift serves the frequencies within this factor of it
_ACCURATE = 1e-6  # the relative error of a solve
_REFINEMENTS = 3
_MAX_SHIFTS = 8  # the factors of all shifts are held in memory
_CANDIDATES = 60  # frequencies at which the error is estimated


class KrylovSpace(Space):
    """Block Lanczos on ``(K + shift M)⁻¹ M``, from the forces, the sensors and any local dampers.

    One factorization serves a structure. Diffusion gets a few more, once they pay. ``shapes`` are
    further vectors to start from.
    """

    def __init__(
        self,
        factored: FactoredStructure,
        bar: Progress | None = None,
        max_iter: int | None = None,
        shapes: Array | None = None,
    ) -> None:
        super().__init__(factored, bar, max_iter)
        structure = factored.structure
        self._factored = factored
        self._shift = factored.shift
        self._lus: dict[float, LU] = {factored.shift: factored.lu}
        self._ports = np.hstack(structure.narrow_ports)
        # The right-hand sides of the next step.
        self._loads = np.hstack([self._ports, structure.damper_directions()])
        if shapes is not None:
            self._loads = np.hstack([self._loads, matmul(structure.M, self._basis.extend(shapes))])
        self._rng = np.random.default_rng(0)
        self._solves_since_factoring = 0
        self._shift_of_each_vector = [0.0] * self.size

    @property
    def is_invariant(self) -> bool:
        """See `Space`."""
        return not self._loads.size

    def _step(self, is_first: bool) -> None:
        if not self.structure.is_second_order and self.n_iter:
            self._shift = self._next_shift()
        nonzero = self._loads.any(axis=0)
        new = self._basis.extend(self._solve(self._loads[:, nonzero]))
        self._shift_of_each_vector += [self._shift] * new.shape[1]
        self._solves_since_factoring += self._loads.shape[1]
        if self._factored.inner_product is self.structure.M:
            self._loads = self._basis.weighted
        else:
            self._loads = matmul(self.structure.M, new)
        if not self.structure.has_local_dampers_only and (is_first or not new.size):
            self._follow_the_damping()

    def _solve(self, loads: Array) -> Array:
        """Refined if ``K`` is so ill-conditioned that the bound would see the error."""
        lu = self._lus[self._shift]
        X = lu.solve(loads)
        for step in range(1, _REFINEMENTS + 1):
            if self._factored.rounding**step > _ACCURATE:
                X = X + lu.solve(loads - self._factored.times_stiffness(X, self._shift))
        return X

    def _follow_the_damping(self) -> None:
        """Add the damping forces of some smooth random shapes to the block.

        Widespread damping that is not Rayleigh's excites modes that no port excites.
        """
        M = self.structure.M
        lu = self._lus[self._shift]
        width = min(int(self._ports.any(axis=0).sum()), 4)
        random = matmul(self._basis.Q, self._rng.standard_normal((self.size, width)))
        smooth = lu.solve(matmul(M, random))
        new = self._basis.extend(lu.solve(matmul(self.structure.damping, smooth)))
        self._loads = np.hstack([self._loads, matmul(M, new)])

    def _next_shift(self) -> float:
        """The frequency of the largest error if it pays to factor there, or the nearest shift."""
        worst = self._frequency_of_largest_error()

        def distance(shift: float) -> float:
            return float(abs(np.log(max(shift, self._factored.first_eigenvalue) / worst)))

        nearest = min(self._lus, key=distance)
        has_paid_off = self._solves_since_factoring >= self._factored.lu.cost
        if distance(nearest) > np.log(_SPACING) and len(self._lus) < _MAX_SHIFTS and has_paid_off:
            self._bar.factoring(self.structure.n_coordinates)
            self._lus[worst] = self._factored.factor(worst)
            self._solves_since_factoring = 0
            return worst
        return nearest

    def _frequency_of_largest_error(self) -> float:
        """The error is about ``r² / s``, with the residual ``r = Π|s − shift| / Π(s + Ritz)``."""
        slowest = self._factored.first_eigenvalue
        fastest = (self.structure.K.diagonal() / self.structure.M.diagonal()).max()
        rates = np.geomspace(slowest, max(fastest, slowest), _CANDIDATES)
        ritz_values = abs(linalg.eigvalsh(self._basis.projected[1]))
        shifts = np.array(self._shift_of_each_vector)
        logs = np.log(abs(rates[:, None] - shifts) + 1e-3 * rates[:, None]).sum(axis=1)
        logs -= np.log(rates[:, None] + ritz_values).sum(axis=1)
        return float(rates[np.argmax(2 * logs / self._loads.shape[1] - np.log(rates))])


def factored_space(
    factored: FactoredStructure,
    bar: Progress | None = None,
    max_iter: int | None = None,
    shapes: Array | None = None,
) -> Space:
    """The kind of space that suits the model's damping."""
    kind = KrylovSpace if factored.structure.gyroscopic is None else SpinningSpace
    return kind(factored, bar, max_iter, shapes)
