"""What a fit leaves behind, from which models of any order follow."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from .. import _advice as advice
from .._balancing.hankel import HankelSVD
from .._balancing.projection import Projection, project
from .._check.second_opinion import SecondOpinion
from .._core.realization import Realization
from .._core.repairs import Repairs
from .._core.samples import Samples
from .._core.system import System
from .._core.user_matrices import UserMatrices
from .._descent.descent import Certified
from .._gramians.factors import GramianFactors
from .._linalg.arrays import Array
from .._models.model import Model
from .._models.transfer.model import TransferFunctionModel
from .._spectral.marginal import Boundary
from .._warnings import format_poles

_UNIT_RADIUS = 1 - 1e-9
_GROWS = 1e-3  # a real part that no rounding gives to poles of about that radius
_MANY = 3  # unstable poles
_FEW_STATES = 500  # up to which all poles are cheap to find


@dataclass(frozen=True, eq=False)
class Fitted:
    """The fitted models, their decomposition, and what to check a reduced model against.

    Attributes
    ----------
    models : list of Model
        One, or the members of a family.
    realization : Realization
        Whose states ``svd`` and ``minimal`` refer to. For a family, the mean of its members.
    svd : HankelSVD
    bounds : ndarray or None
        On the error with 0, 1, … balanced states, including ``solver_error``.
    first_hsv : float
        σ1, or in a family that of the largest member alone.
    n_unstable_balanced, samples, realization_error, solver_error, prereduction_error
        As in `GramianFactors` and its report. So are ``may_have_marginal_poles``, ``is_estimate``
        and ``repairs``.
    is_averaged : bool
        Whether the user is told that the triangles were averaged.
    opinions : tuple of SecondOpinion
        One for each model, once they are taken.
    minimal : Projection or None
        For a minimal realization, if some channel needs states that ``svd`` takes for zero.
    descents : dict
        The results of the descents so far, by their order and their anchor.
    """

    models: list[Model]
    realization: Realization
    svd: HankelSVD
    bounds: Array | None
    first_hsv: float
    n_unstable_balanced: int
    samples: tuple[Samples, ...]
    realization_error: float
    solver_error: float
    prereduction_error: float = 0.0
    opinions: tuple[SecondOpinion, ...] = ()
    minimal: Projection | None = None
    may_have_marginal_poles: bool = True
    is_estimate: bool = False
    repairs: Repairs = field(default_factory=Repairs)
    is_averaged: bool = False
    descents: dict[tuple[int, float | None], Certified] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        models: list[Model],
        factors: GramianFactors,
        svd: HankelSVD,
        find_bounds: Callable[[Array, System], Array | None],
    ) -> Self:
        """With the bounds that a variant finds. A family has none."""
        report = factors.report
        bounds = find_bounds(svd.hsv, factors.realization.system) if len(models) == 1 else None
        return cls(
            models,
            factors.realization,
            svd,
            None if bounds is None else bounds + report.solver_error,
            report.largest_member_hsv or float(svd.hsv.max(initial=0.0)),
            factors.n_unstable_balanced,
            report.samples,
            report.realization_error,
            report.solver_error,
            report.prereduction_error,
            may_have_marginal_poles=factors.may_have_marginal_poles,
            is_estimate=report.is_estimate,
            repairs=report.repairs,
        )

    @property
    def is_family(self) -> bool:
        """Whether there are several models."""
        return len(self.models) > 1

    @property
    def balanced_models(self) -> list[Model]:
        """The models in the states of `realization`. These are what is projected."""
        return [model.in_states_of(self.realization) for model in self.models]

    @property
    def kept(self) -> Projection:
        """On the unstable and marginal states."""
        return Projection(self.svd.kept_right, self.svd.kept_left)

    @property
    def kept_poles(self) -> Array:
        """Those of the `kept` states, in the first model."""
        return np.linalg.eigvals(project(self.balanced_models[0], self.kept).A)

    def user_matrices(self, model: Model) -> UserMatrices:
        """Those of one of the `models`, with the repairs that the user knows of."""
        return replace(
            model.user_matrices(self.is_averaged),
            dropped_stiffness=self.repairs.dropped_stiffness,
            dropped_damping=self.repairs.dropped_damping,
        )

    def is_of(self, model: Model) -> bool:
        """Whether ``model`` is the single fitted one, or another form of its transfer function."""
        if self.is_family:
            return False
        own = self.models[0].with_users_inputs()
        if isinstance(own, TransferFunctionModel) and own.is_same_as(model):
            return True
        return model.is_same_as(own)

    def bounds_by_order(self, order: int, bound: float | None) -> Array | None:
        """One for each order from 0. The check may have raised the ``bound`` at this ``order``."""
        if self.bounds is None:
            return None
        svd = self.svd
        orders = np.arange(svd.n_unstable, max(svd.n_unstable + len(svd.values()), order) + 1)
        known = self.bounds[np.minimum(orders, svd.max_order) - svd.n_unstable]
        bounds = np.concatenate([np.full(svd.n_unstable, np.inf), known])
        bounds[order] = bound
        return bounds

    def describe_unstable(self, alpha: float | None) -> str:
        """A sentence on the poles that every reduced model keeps."""
        poles = self.kept_poles
        if self.keeps_stable_poles(alpha):
            return (
                f"the system has {len(poles)} poles on or beyond {advice.option('alpha', alpha)} "
                f"({format_poles(poles)}), which are always kept."
            )
        text = (
            f"the system has {len(poles)} unstable or marginal poles ({format_poles(poles)}), "
            "which are always kept."
        )
        if self.may_lack_dt():
            text += f" If it is a discrete-time model, give its {advice.parameter('dt')}."
        if self.may_be_continuous():
            text += f" If it is a continuous-time model, give it {advice.option('dt', 0)}."
        return text

    def keeps_stable_poles(self, alpha: float | None) -> bool:
        """Whether ``alpha`` has made it keep some."""
        if alpha is None:
            return False
        boundary = Boundary.of(self.models[0].static.is_discrete)
        return bool((boundary.depth(self.kept_poles) > 0).any())

    def may_be_continuous(self) -> bool:
        """Whether it is discrete and unstable, but would be stable in continuous time.

        A workspace may hold the step of a simulation as ``dt``.
        """
        model = self.balanced_models[0]
        n_unstable = self.svd.n_unstable + self.n_unstable_balanced
        if not (model.static.is_discrete and n_unstable):
            return False
        kept = self.kept_poles
        # Tustin's rule puts the pole of an inductor or a differentiator at -1.
        if (kept.real >= 0).any() or (kept.size and abs(kept).max() < 1 + _GROWS):
            return False
        if model.n_states > _FEW_STATES:
            return bool(n_unstable > model.n_states / 2)
        poles = np.linalg.eigvals(model.explicit_system().A)
        return bool((poles.real < 0).all() and abs(poles).max() > _UNIT_RADIUS)

    def may_lack_dt(self, least_radius: float | None = None) -> bool:
        """Whether it is unstable, and would be stable in discrete time. Files often omit ``dt``.

        With a ``least_radius``, some pole must lie beyond that, and many must clearly grow:
        sampling puts most poles to the right, where a slow unstable plant has one or two.
        """
        if self.models[0].static.is_discrete or not self.svd.n_unstable + self.n_unstable_balanced:
            return False
        model = self.balanced_models[0]
        poles = self.kept_poles
        if abs(poles).max(initial=0.0) >= _UNIT_RADIUS:
            return False
        if model.n_states <= _FEW_STATES:
            poles = np.linalg.eigvals(model.explicit_system().A)
            radius = abs(poles).max()
        else:
            radius = model.fastest_rate
        if least_radius is None:
            return bool(radius < _UNIT_RADIUS)
        n_growing = np.count_nonzero(poles.real > _GROWS)
        return bool(
            least_radius < radius < _UNIT_RADIUS and n_growing >= max(_MANY, len(poles) / 2)
        )
