"""Ordinary balanced truncation."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import _advice as advice
from .._balancing.order import tail_sums
from .._core.system import System
from .._errors import GaveUpError
from .._gramians.factors import GramianFactors
from .._gramians.report import SolverReport
from .._linalg.arrays import Array
from .._linalg.factor.custom import LinearSolver
from .._models.model import Model
from .._pipeline.each_channel import EachChannel
from .._pipeline.measure import Measure
from .._pipeline.scales import channel_scales
from .._pipeline.variant import Variant
from .._solvers.direct import factors_of_form
from .._solvers.select import ordinary_factors, surer_options
from .._spectral.schur_form import SchurForm
from .._structures.structure import undamped
from .scaled import ScaledTruncation


@dataclass(frozen=True, eq=False)
class OrdinaryVariant(Variant):
    """The Gramians of the two Lyapunov equations, which the solvers find at any size."""

    keeps_faint_channels = True
    uses_prereduction = False

    @property
    def has_closed_form(self) -> bool:
        """See `Variant`. A subclass has other Gramians."""
        return type(self) is OrdinaryVariant

    def gramians(self, model: Model) -> GramianFactors:
        """See `Variant`."""
        return ordinary_factors(model, self.options)

    def dense_gramians(self, form: SchurForm) -> GramianFactors:
        """See `Variant`."""
        return factors_of_form(form, self.options)

    def surer(self, model: Model, failed: SolverReport) -> Variant | None:
        """See `Variant`."""
        options = surer_options(model, self.options, failed)
        return None if options is None else replace(self, options=options)

    def bounds(self, hsv: Array, system: System) -> Array:
        """Twice the sum of the dropped values."""
        return 2 * tail_sums(hsv)

    def lower_bounds(self, hsv: Array) -> Array:
        """The first dropped value."""
        return np.append(hsv, 0.0)


@dataclass(frozen=True, eq=False)
class _ForEachChannel(OrdinaryVariant):
    """The same Gramians of a model whose weakest channel has a peak gain of 1."""

    channel_peaks: Array

    def lower_bounds(self, hsv: Array) -> Array:
        return super().lower_bounds(hsv) / float(np.linalg.norm(self.channel_peaks[0], 2))

    @cached_property
    def measure(self) -> Measure:
        return EachChannel(self.options, self.channel_peaks)


class BalancedTruncation(ScaledTruncation):
    """Reduce a linear system to the states that carry the most energy from input to output.

    The result is stable if the system is, and its error is known:
    ``σ(r+1) <= ‖G − Gr‖∞ <= 2 (σ(r+1) + σ(r+2) + …)`` for the Hankel singular values (HSVs)
    ``σ``. Unstable and marginal poles are split off and kept.

    Parameters
    ----------
    order : int, optional
        States of the result, kept unstable ones included. Give at most one of ``order``,
        ``max_error`` and ``max_rel_error``; none gives a minimal realization.
    max_error : float, optional
        Pick the smallest order whose H∞ error is at most this.
    max_rel_error : float, optional
        The same, as a fraction of σ1; for a family, of its largest member's.
    select : {"bound", "exact"}, default="bound"
        Judge an order by the a-priori bound, or by its true H∞ error.
    method : {"truncate", "matchdc"}, default="truncate"
        Set the dropped states to zero, or to their steady state, which keeps the static gain.
    algorithm : {"square-root", "two-step", "balancing-free"}, default="square-root"
        All give the same transfer function: the first two in balanced coordinates, the
        third through orthonormal bases.
    backend : {"native", "slycot"}, default="native"
        Who computes the Gramian factors and HSVs: NumPy and SciPy, or SLICOT.
    solver : {"auto", "schur", "adi", "krylov"}, default="auto"
        The native back end's way to the factors: a dense Schur form, the low-rank ADI
        iteration, or for symmetric models a projection on a Krylov space. "auto" takes the
        fastest that suits the system, which for a small one may be a closed form.
    alpha : float, optional
        Poles with a real part (in discrete time, a modulus) of at least ``alpha`` are kept
        untouched. The default is the stability boundary.
    tol : float, optional
        HSVs of at most ``tol * σ1`` count as zero. The default is the rounding level.
    n_jobs : int, optional
        joblib workers for the members of a family.
    verbose : bool, default=False
        Show a progress bar with an iteration's residual and its factorizations.
    max_iter : int, optional
        The steps that ADI or the Krylov solver may take, each a solve for all ports.
        By default they stop when convergence looks hopeless.
    linear_solver : {"auto", "superlu", "pardiso", "multigrid"} or callable, default="auto"
        Who solves with their sparse matrices. For a large solid mesh, "auto" takes multigrid if it
        is one of diffusion, and else PARDISO if the extra ``[pardiso]`` is installed. A callable
        takes a sparse matrix and returns an object with ``solve(rhs, trans="N")``, as
        ``scipy.sparse.linalg.splu`` does.
    scale_channels : bool, default=False
        First scale the inputs and outputs so that all have like peak gains, for signals in very
        different units. HSVs, tolerances, bounds and `score` then refer to the scaled system, and
        the model is in the user's units.
    relative_to : {"largest", "each"}, default="largest"
        With "each", ``max_rel_error`` holds for every channel of every member, as a fraction of
        that channel's own peak gain, and by true errors. The channels are scaled to suit. All
        errors, the bounds and `score` are then the worst channel's, as such a fraction. A channel
        that is zero to rounding is held to that fraction of the strongest ones beside it.

    Attributes
    ----------
    hsv_ : ndarray
        HSVs of the stable part, descending. After an iteration, those that it resolved.
    order_ : int
        States of the result.
    n_unstable_ : int
        Unstable or marginal states that are kept. They come first in the result.
    n_states_in_ : int
        States of the fitted system.
    error_bound_ : float or None
        Twice the sum of the dropped HSVs, which bounds ``‖G − Gr‖∞``, plus what an iteration
        left out. It is never below ``observed_error_``, and infinite if the result has lost its
        stability. None for a family.
    bound_is_estimate_ : bool
        False if that follows from a theorem, up to rounding. True after ADI, and for a large
        structure whose damping is neither Rayleigh's nor one ratio.
    error_bounds_ : ndarray or None
        Entry ``r`` is that bound at order ``r``, and infinite below ``n_unstable_``.
    true_error_ : float or None
        ``‖G − Gr‖∞``, if a tolerance was held against it, as with ``select="exact"``.
    observed_error_ : float
        The largest error that the check against the given model saw: a lower bound on
        ``‖G − Gr‖∞``. For a family, the worst member's.
    left_projection_ : ndarray of shape (r, n)
        ``T~``, in the user's coordinates, with ``T~ E T = I``.
    right_projection_ : ndarray of shape (n, r)
        ``T``, with ``x ≈ T z``.
    input_scale_, output_scale_ : ndarray
        The system that is balanced is ``diag(output_scale_) G diag(input_scale_)``. Without
        ``scale_channels`` or ``relative_to="each"`` they are ones.
    initial_state_scale_ : ndarray
        The factor of each of the ``initial_states`` that `fit` was given. With
        ``method="truncate"``, the spectrum of the error in that state's free response is at most
        ``error_bound_`` over this. For a structure's initial displacement that is an estimate.
    solver_ : {"schur", "adi", "krylov", "slycot"}
        The solver whose result passed the check. The closed form counts as "schur".
    repairs_ : list of str
        A sentence for each change that was made to the matrices, harmless ones too.
    n_iter_ : int
        The steps that it took; 0 for a direct method.

    See Also
    --------
    HankelNormApproximation : Half the bound, with a feedthrough.
    FrequencyLimitedTruncation : For an error that matters in a band alone.
    balred : The same as a function.

    References
    ----------
    * SLICOT Library, documentation of AB09AD, for the square-root method of M. S. Tombs and
      I. Postlethwaite, Int. J. Control 46 (1987).

    Examples
    --------
    >>> from baltrunc import BalancedTruncation, datasets, metrics
    >>> beam = datasets.make_beam()
    >>> bt = BalancedTruncation(order=6)
    >>> small = bt.fit_transform(beam)
    >>> beam.nstates, small.nstates
    (200, 6)
    >>> print(f"{bt.hsv_[6]:.4f} <= {metrics.hinf_error(beam, small):.4f} <= {bt.error_bound_:.4f}")
    0.0069 <= 0.0137 <= 0.0480
    """

    def __init__(
        self,
        order: int | None = None,
        *,
        max_error: float | None = None,
        max_rel_error: float | None = None,
        select: str = "bound",
        method: str = "truncate",
        algorithm: str = "square-root",
        backend: str = "native",
        solver: str = "auto",
        alpha: float | None = None,
        tol: float | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        max_iter: int | None = None,
        linear_solver: LinearSolver = "auto",
        scale_channels: bool = False,
        relative_to: str = "largest",
    ) -> None:
        super().__init__(
            order, max_error, max_rel_error, select, algorithm, tol, n_jobs, max_iter, linear_solver
        )
        self.method = method
        self.backend = backend
        self.solver = solver
        self.alpha = alpha
        self.verbose = verbose
        self.scale_channels = scale_channels
        self.relative_to = relative_to

    def _variant(self, learned: Mapping[str, Any]) -> Variant:
        options = self._solver_options()
        if self.backend == "slycot":
            options = replace(options, solver="slycot")
        peaks = learned.get("_channel_peaks")
        return OrdinaryVariant(options) if peaks is None else _ForEachChannel(options, peaks)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.backend == "slycot" and self.solver not in ("auto", "schur"):
            raise ValueError(
                f"{advice.option('backend', 'slycot')} and {advice.option('solver', self.solver)} "
                "conflict: SLICOT does not iterate. Leave one of them at its default."
            )

    def _check_model(self, model: Model) -> None:
        drops_states = self.order is not None and self.order < model.n_states
        # ADI and SLICOT, where the user names them, get to give their own answer.
        is_named = self.solver == "adi" or self.backend == "slycot"
        if drops_states and not is_named and model.is_undamped:
            raise GaveUpError(undamped())

    def _models(self, X: Any) -> list[Model]:
        models = super()._models(X)
        if self.solver == "adi":  # it works on first-order matrices
            return [model.with_damping_matrix() for model in models]
        return models

    def _scales(self, models: list[Model]) -> tuple[Array, Array]:
        if self.scale_channels:
            return channel_scales(models, self._solver_options())
        return super()._scales(models)
