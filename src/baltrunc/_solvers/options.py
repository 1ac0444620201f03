"""What a solver is asked for, and what it may spend."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

from sklearn.exceptions import ConvergenceWarning

from .. import _advice as advice
from .._core.system import System
from .._linalg.arrays import Array
from .._linalg.factor.custom import LinearSolver

# From the HSVs so far and the number of kept states, the smallest value that matters.
SmallestNeeded: TypeAlias = Callable[[Array, int], float]


def full_precision(hsv: Array, n_unstable: int) -> float:
    """The `SmallestNeeded` that asks for every value."""
    return 0.0


@dataclass(frozen=True)
class SolverOptions:
    """By default, full precision within each solver's own budget.

    Attributes
    ----------
    solver, linear_solver, max_iter, alpha, verbose
        As in `BalancedTruncation`. ``solver`` may also be "slycot".
    matchdc : bool
        Whether the dropped states will be residualized, which needs more accurate factors.
    has_tolerance : bool
        Whether the user has limited the H∞ error, so that the solver's must stay well below that.
    is_certified : bool
        Whether the true error will be found afterwards. The solver's bound then decides nothing.
    for_family : bool
        Whether the Gramians will be summed with others, and so must be complete.
    smallest_needed : callable
        How far down an iteration has to resolve the Hankel singular values (HSVs).
    invisible : float
        An error, as a fraction of σ1, that the caller cannot see. The Krylov solver stops there.
    is_fine_enough : callable or None
        Whether the two latest prereductions of a structure agree in a variant's measure.
    band : pair of float or None
        Where a structure's prereduction must be accurate, if not everywhere.
    user_parameters : tuple of str
        Which of "solver" and "max_iter" the user can set. No message advises another.
    """

    solver: str = "auto"
    linear_solver: LinearSolver = "auto"
    max_iter: int | None = None
    alpha: float | None = None
    verbose: bool = False
    matchdc: bool = False
    has_tolerance: bool = False
    is_certified: bool = False
    for_family: bool = False
    smallest_needed: SmallestNeeded = full_precision
    invisible: float = 0.0
    is_fine_enough: Callable[[System, System], bool] | None = None
    band: tuple[float, float] | None = None
    user_parameters: tuple[str, ...] = ()

    def for_side_task(self, accuracy: float = 0.0) -> Self:
        """The user's limits alone, for a norm or a scale. ``accuracy`` is a fraction of σ1."""
        return type(self)(
            linear_solver=self.linear_solver,
            max_iter=self.max_iter,
            smallest_needed=lambda hsv, n_unstable: accuracy * hsv.max(initial=0.0),
            user_parameters=tuple(name for name in self.user_parameters if name != "solver"),
        )

    def with_margin(self, factor: float) -> Self:
        """Asking for values that are ``factor`` times smaller."""
        needed = self.smallest_needed
        return replace(self, smallest_needed=lambda *state: needed(*state) / factor)

    def remedies(self) -> str:
        """A sentence on what the user can do about an iteration that stopped short."""
        if "solver" in self.user_parameters:
            return (
                f"Raise {advice.parameter('max_iter')}, use {advice.option('solver', 'schur')} if "
                "the system fits in memory, or add damping."
            )
        if "max_iter" in self.user_parameters:
            return f"Raise {advice.parameter('max_iter')}, or add damping."
        return "Add damping, or use fewer inputs and outputs."

    def or_use_schur(self) -> str:
        """The clause that ends an advice, if the user can choose the dense solver."""
        return (
            f", or use {advice.option('solver', 'schur')}"
            if "solver" in self.user_parameters
            else ""
        )

    def not_converged(
        self, name: str, measure: str, reached: float, needed: float, steps: int
    ) -> Warning:
        """The warning of an iteration that stopped short."""
        warning: Warning = ConvergenceWarning(
            f"{name} did not converge in {steps} steps: the {measure} reached {reached:.1e}, and "
            f"{needed:.1e} is needed, so the HSVs, the error bound and the model may be "
            "inaccurate. The usual causes are many lightly damped poles, or many inputs and "
            f"outputs. {self.remedies()}"
        )
        return warning
