"""The main loop of ADI, which advances the factors of both Gramians together.

Each pass estimates the poles that remain in the residual, tests for convergence, looks for
unstable poles among the estimates, and then takes one or more steps with a single shift.
"""

import numpy as np
from scipy import linalg

from ..._core.realization import Realization
from ..._core.samples import Samples
from ..._core.user_matrices import ShiftedSolve
from ..._linalg.arrays import Array, frobenius, matmul
from ..._linalg.factor.lu import LU
from ..._linalg.svd import svd
from ..._linalg.threads import in_threads, one_blas_thread
from ..._progress import Progress
from ..._spectral.marginal import Boundary
from .ritz import RitzValues, krylov_vectors, ritz_values
from .scaled_system import ScaledSystem, left_half_plane_pencil, left_half_plane_poles
from .search import SEARCH_COST, PoleSearch
from .shifts import Planner, Remainder, ShiftChoice, step_cost
from .side import Side
from .stopping import Budget, Ending

# The Arnoldi vectors that estimate the poles for the first shift, when there are no iterates yet.
_ARNOLDI_VECTORS = 12
# The fewest iterates of the random column from which the poles are estimated.
_MIN_WINDOW = 10
# The iterates that each further shift adds. Many shifts mean many resonances, and a wider window
# resolves them better.
_WINDOW_GROWTH = 3
# Growth of the residual by this factor means divergence. It also ends the steps with one shift.
_MAX_GROWTH = 1e4
_UNRESOLVED = 3  # a share of a state's port from which its value says nothing
# E Lc is formed this many columns at a time, which avoids a third array of the factors' size.
_COLUMNS_AT_ONCE = 48
# A shift this many times smaller than the last sampled one also gives a sample of the transfer
# function, against which the reduced model is checked.
_SAMPLE_SPACING = 100
# The norm of the random column may exceed the target by this factor. It sums over thousands of
# poles, while the target is for each one alone.
_RANDOM_COLUMN_SLACK = 100
# A + p E is nearly singular if −p is near a kept pole. A shift p that is nearer than the first
# fraction of |Re p| moves to the left by the second.
_MIN_POLE_DISTANCE = 0.01
_SHIFT_STEP = 0.05
# The fraction of |p| by which a shift moves to the left if A + p E is singular all the same.
_SINGULAR_SHIFT_STEP = 1e-3


class Iteration:
    """ADI for both Lyapunov equations, so that each factorization serves both.

    Attributes
    ----------
    sides
        The iterations for ``Lc`` and for ``Lo``.
    error
        The estimated relative residual along the worst single pole. The relative error of the
        Gramians is about its square.
    kept
        The unstable and marginal poles that this iteration deflates.
    search
        The search for more of them. When it finds some, a new iteration must be started.
    samples
        Values of the transfer function, from the factorizations that were made anyway.
    last_solve
        The last of those factorizations if its shift is real, for the second opinion.
    """

    def __init__(
        self, scaled: ScaledSystem, kept: Realization, boundary: Boundary, bar: Progress
    ) -> None:
        self._scaled = scaled
        self._system = scaled.system
        self._boundary = boundary
        self._bar = bar
        self._pencil = left_half_plane_pencil(scaled.system, boundary)
        self.kept = kept
        self.search = PoleSearch(scaled, kept, boundary)
        self.sides = [Side(scaled, self._pencil, kept, transpose) for transpose in (False, True)]
        self._initial_residual = self._residual()
        self.error = self._initial_residual
        self.samples = Samples.none(scaled.original)
        self.last_solve: ShiftedSolve | None = None
        self._last_sampled_modulus = np.inf
        self._hankel = np.zeros((0, 0))
        self._hsv: Array | None = None
        self._n_passes = 0
        self._shifts: list[complex] = []  # one for each step so far
        self._factorization: tuple[LU, complex] | None = None  # of A + p E, with its shift p

    @property
    def has_diverged(self) -> bool:
        """Whether the residual has grown so much that the factors are useless, or is NaN."""
        return not self.error <= _MAX_GROWTH * self._initial_residual

    def hankel(self) -> Array:
        """``Loᵀ E Lc`` of the factors so far."""
        Lc, Lo = (side.factor for side in self.sides)
        if self._hankel.shape != (Lo.shape[1], Lc.shape[1]):
            system = self._scaled.original
            n_chunks = Lc.shape[1] // _COLUMNS_AT_ONCE + 1
            chunks = np.array_split(Lc, n_chunks, axis=1)
            self._hankel = np.hstack([matmul(Lo.T, system.times_mass(chunk)) for chunk in chunks])
            self._hsv = None
        return self._hankel

    def hsv(self) -> Array:
        """Its singular values. There are none after an overflow, which `hankel_svd` reports."""
        hankel = self.hankel()
        if self._hsv is None:
            is_finite = np.isfinite(hankel).all()
            self._hsv = linalg.svdvals(hankel, check_finite=False) if is_finite else np.zeros(0)
        return self._hsv

    def hsv_error(self) -> float:
        """An estimate of the sum of the errors in `hsv`.

        The Gramians lack those of the residuals. So a balanced state's value lacks about the square
        of the share of its input, or of its output, that is still in them.
        """
        U, values, V = svd(self.hankel())
        right, left = self.sides
        shares = np.hypot(right.shares_left(left.factor, U), left.shares_left(right.factor, V))
        return float(values @ np.minimum(shares, _UNRESOLVED) ** 2)

    def norm_product(self) -> float:
        """``‖Lc‖ ‖Lo‖`` of the factors so far. The residuals are relative to this, not to σ1."""
        return self._scaled.norm_product(*(side.factor for side in self.sides))

    def run(self, target: float, budget: Budget) -> Ending:
        """Iterate until `error` is at most ``target`` or the run must end, and return which."""
        ending = None
        self.last_solve = None  # frees its factors
        with one_blas_thread(self._system.is_sparse):  # SuperLU's BLAS calls are all small
            while ending is None:
                ending = self._take_pass(target, budget)
        if self._factorization is not None and not self._boundary.discrete:
            self.last_solve = self._scaled.in_users_states(*self._factorization, self._boundary)
        self._factorization = None
        return ending

    def _take_pass(self, target: float, budget: Budget) -> Ending | None:
        """One pass of the main loop. Return why the run ends, or None if it goes on."""
        residual = self._residual()
        self.error = residual
        if residual <= target:
            return Ending.CONVERGED
        n_columns = sum(side.factor.shape[1] for side in self.sides)
        ending = budget.ending(residual, n_columns, self._system.n_states)
        if ending is Ending.DIVERGED:
            return ending

        # The residual along each single pole may meet the target before the whole residual does.
        ritz = self._estimate_poles()
        relaxed_residual = self._residual(_RANDOM_COLUMN_SLACK)
        remainder = Remainder.of(ritz, self._boundary, self._shifts, residual, relaxed_residual)
        self.error = remainder.error
        if self.error <= target:
            return Ending.CONVERGED
        if ending is not None:
            return ending

        if self._n_passes and self._meets_unstable_pole(ritz, residual, budget):
            return Ending.UNSTABLE_POLE

        planner = Planner(remainder, target, step_cost(self._system), self._factored_shift)
        choice = planner.next_move()
        if budget.has_fallback:
            cost_left = budget.cost - budget.spent - choice.cost
            if not planner.finishes_within(cost_left):
                return Ending.SPENT
        self._take_steps(choice, target, budget)
        return None

    def _meets_unstable_pole(self, ritz: RitzValues, residual: float, budget: Budget) -> bool:
        """Search near a Ritz value that may be unstable, and say whether the run must end."""
        suspect = self.search.suspect(ritz, growth=residual / self._initial_residual)
        if suspect is None:
            return False
        self._factorization = None  # frees memory for the search's own factorizations
        if budget.has_fallback and not self._system.is_sparse:
            return True  # on a dense matrix the search would cost more than the Schur form
        if self.search.finds_poles_near(suspect, ritz):
            return True
        budget.spent += SEARCH_COST
        return False

    @property
    def _factored_shift(self) -> complex | None:
        """The shift whose factorization is at hand, if there is one."""
        return None if self._factorization is None else self._factorization[1]

    def _residual(self, slack: float = 1.0) -> float:
        """The largest relative residual of either side, the random column divided by ``slack``."""
        return max(
            max(frobenius(side.random_column) / slack, side.relative_residual)
            for side in self.sides
        )

    def _take_steps(self, choice: ShiftChoice, target: float, budget: Budget) -> None:
        """Take steps with one shift. The solves release the GIL, so each side gets a thread."""
        if self._factorization is None or choice.shift != self._factored_shift:
            self._factorization = None  # frees the old factors before the new ones are made
            self._factorization = self._factor(choice.shift)
            for side in self.sides:
                side.remove_infinite_modes()
        lu, shift = self._factorization
        max_residual = _MAX_GROWTH * self._residual()
        if abs(shift) < self._last_sampled_modulus / _SAMPLE_SPACING:
            self.samples += self._scaled.sample(lu, shift, self._boundary)
            self._last_sampled_modulus = abs(shift)
        n_steps = int(min(choice.repeats, budget.steps_left))
        with one_blas_thread():
            for _ in range(n_steps):
                in_threads(lambda side: side.step(lu, shift), self.sides)
                self._shifts.append(shift)
                budget.steps += 1
                residual = self._residual()
                self._bar.show("residual", residual**2)
                self._bar.step()
                if not target < residual < max_residual:
                    break
        budget.spent += choice.cost
        self._n_passes += 1

    def _factor(self, shift: complex) -> tuple[LU, complex]:
        """Factor ``A + p E`` for a ``p`` near ``shift`` at which it is regular; return both."""
        kept_poles = left_half_plane_poles(np.linalg.eigvals(self.kept.system.A), self._boundary)
        while (abs(kept_poles + shift) < _MIN_POLE_DISTANCE * -shift.real).any():
            shift += _SHIFT_STEP * shift.real
        self._bar.factoring(self._system.n_states)
        try:
            return self._scaled.factor(self._pencil.shifted(-shift)), shift
        except np.linalg.LinAlgError:
            # −shift is an unstable pole that has not been found yet. The next steps expose it.
            shift -= _SINGULAR_SHIFT_STEP * abs(shift)
            return self._scaled.factor(self._pencil.shifted(-shift)), shift

    def _estimate_poles(self) -> RitzValues:
        """Ritz values from the latest iterates of the random column that has converged least."""
        side = max(self.sides, key=lambda side: frobenius(side.random_column))
        system = self._system.transposed() if side.transpose else self._system
        if side.history:
            window = max(_MIN_WINDOW, _WINDOW_GROWTH * self._n_passes - _MIN_WINDOW)
            vectors = list(side.history)[-window:]
            if self._system.E is None or self._system.E.diagonal().all():
                vectors.append(side.deflated(side.random_column)[:, 0])
        else:
            vectors = krylov_vectors(system, side.random_column, _ARNOLDI_VECTORS)
        return ritz_values(system, vectors, side.random_column)
