"""Controller reduction with weights from the closed loop."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from .._balancing.order import Request
from .._balancing.projection import Projection
from .._core.system import System
from .._core.validation import check_number
from .._errors import GaveUpError
from .._linalg.factor.custom import LinearSolver
from .._linalg.threads import threads_for
from .._models.compatibility import check_time_bases
from .._models.model import Model
from .._norms.level_set import PEAK_TOLERANCE
from .._norms.loop import Loop, generalized
from .._norms.reference import resolved_form
from .._pipeline.reduction import Reduction
from .._systems.convert import as_model
from .._systems.packing import pack_system, unpack_system
from .._warnings import format_poles
from .loop_variants import LoopRefined, LoopWeighted
from .single import SingleSystemTruncation


class ControllerTruncation(SingleSystemTruncation):
    """Reduce a controller ``K`` so that its loop changes little, or keeps its peak gain γ.

    With a ``plant`` G, the error is the peak change of ``T = control.feedback(G * K, I, sign)``.
    With a ``generalized_plant`` P, it is the rise of ``γ = ‖P.lft(K)‖∞``. `score` is minus the
    error over the peak gain of the full controller's loop. The controller's unstable poles are
    kept. Nothing guarantees that the loop is stable at a given ``order``, so that is checked, and
    gives a `StabilityWarning`. Only a stable loop meets a tolerance or ``max_gamma``.

    Parameters
    ----------
    order, max_error, max_rel_error : optional
        How the order is chosen, as in `BalancedTruncation`. ``max_rel_error`` is a fraction of
        ``‖T‖∞``, or of the full controller's γ.
    plant : system, optional
        Proper, and stabilized by the controller.
    sign : {-1, 1}, default=-1
        That of ``control.feedback(plant, K, sign)``. A generalized plant holds its own sign.
    weighting : {"performance", "input", "output"}, default="performance"
        For a ``plant``. With ``S = (I − sign G K)⁻¹``, make ``S G (K − Kr) S`` small, which is the
        change of ``T`` to first order. Or weigh for stability alone: ``(K − Kr) S G``, or
        ``S G (K − Kr)``.
    generalized_plant : system, optional
        In place of ``plant``, as ``control.augw`` returns it and ``control.hinfsyn`` takes it. Its
        last outputs go to the controller, which may include references. Its last inputs come from
        the controller.
    max_gamma : float, optional
        In place of an order or a tolerance: pick the smallest order whose γ is at most this.
    refine : bool, default=False
        Go on by a descent on the error, as `HInfinityApproximation` does. It keeps the loop stable,
        and never makes it worse. It may add a feedthrough. The result is no projection, so
        `transform` takes the fitted controller alone.
    select : {"exact"}, default="exact"
        There is no bound to choose by.
    method, algorithm, tol, n_jobs : optional
        As in `BalancedTruncation`. The descent keeps the static gain of ``method="matchdc"``.
    verbose : bool, default=False
        Show the progress of each descent.
    max_iter, linear_solver : optional
        As in `BalancedTruncation`, for the prereduction of a large model.

    Attributes
    ----------
    gamma_ : float
        The peak gain of the loop with the reduced controller: γ, or ``‖T‖∞``. It is infinite if
        that loop is unstable. For a family it is the largest.
    hsv_ : ndarray
        The weighted Hankel singular values of the controller's stable part.
    error_bound_ : None
        The method has no a-priori bound.
    observed_error_ : float
        The largest error that the check saw.
    order_, n_unstable_, n_states_in_, left_projection_, right_projection_, solver_
        As in `BalancedTruncation`. With ``refine`` the projections are None.
    error_bounds_, true_error_
        Likewise, in this method's measure.

    See Also
    --------
    FrequencyWeightedTruncation : The same with weights of your own.
    CoprimeTruncation : Reduces unstable poles too.

    References
    ----------
    * SLICOT Library, documentation of SB16AD, for the weights of B. D. O. Anderson and Y. Liu,
      IEEE Trans. Autom. Control 34 (1989).

    Examples
    --------
    >>> import control
    >>> from baltrunc import ControllerTruncation
    >>> plant = control.tf(1, [1, 1, 0])
    >>> K = control.tf([10, 10], [1, 5]) * control.tf(100, [1, 100])
    >>> bt = ControllerTruncation(1, plant=plant, method="matchdc").fit(K)
    >>> print(f"{bt.score(K):.4f}")
    -0.0151
    """

    _takes_improper_systems = False
    _takes_initial_states = False
    _for_a_projection = "set refine=False"
    _system_parameters = ("plant", "generalized_plant")

    def __init__(
        self,
        order: int | None = None,
        *,
        plant: Any = None,
        sign: int = -1,
        weighting: str = "performance",
        max_error: float | None = None,
        max_rel_error: float | None = None,
        select: str = "exact",
        method: str = "truncate",
        algorithm: str = "square-root",
        tol: float | None = None,
        n_jobs: int | None = None,
        max_iter: int | None = None,
        linear_solver: LinearSolver = "auto",
        generalized_plant: Any = None,
        max_gamma: float | None = None,
        refine: bool = False,
        verbose: bool = False,
    ) -> None:
        super().__init__(
            order, max_error, max_rel_error, select, algorithm, tol, n_jobs, max_iter, linear_solver
        )
        self.plant = plant
        self.sign = sign
        self.weighting = weighting
        self.method = method
        self.generalized_plant = generalized_plant
        self.max_gamma = max_gamma
        self.refine = refine
        self.verbose = verbose

    def _variant(self, learned: Mapping[str, Any]) -> LoopWeighted:
        kind = LoopRefined if self.refine else LoopWeighted
        options = self._solver_options()
        return kind(
            options, _generalized_plant(learned), self.weighting, learned["_is_generalized"]
        )

    def _is_single(self) -> bool:
        return bool(self.refine)

    def _name(self) -> str:
        return "ControllerTruncation with refine=True"

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.plant is not None and self.generalized_plant is not None:
            raise ValueError(
                "plant and generalized_plant conflict. Give plant to keep the closed loop as it "
                "is, or generalized_plant to keep its peak gain, but not both."
            )
        if self.generalized_plant is not None and self.weighting != "performance":
            raise ValueError(
                f"weighting={self.weighting!r} is for a plant. A generalized_plant holds its own "
                "weights, so leave it out."
            )
        if self.max_gamma is None:
            return
        check_number("max_gamma", self.max_gamma, "a positive number", lambda gamma: gamma > 0)
        if self.plant is not None:
            raise ValueError(
                "max_gamma needs a generalized_plant, such as that of control.augw. With a plant, "
                "give max_rel_error, which limits the change of the closed loop."
            )
        if self.order is not None or self._request().has_tolerance:
            raise ValueError(
                f"max_gamma={self.max_gamma!r} chooses the order. Give at most one of order, "
                "max_error, max_rel_error and max_gamma."
            )

    def _learn(self, models: list[Model]) -> dict[str, Any]:
        is_generalized = self.generalized_plant is not None
        plant = self._checked_plant(models[0], is_generalized)
        learned = {"_plant": pack_system(plant), "_is_generalized": is_generalized}
        P = _generalized_plant(learned)
        with threads_for(P.n_states):
            loops = [Loop.of(P, self._dense(model)) for model in models]
            for model, loop in zip(models, loops, strict=True):
                if loop.unstable_poles.size:
                    raise self._not_stabilized(P, self._dense(model), loop)
            gamma = None if self.max_gamma is None else max(loop.gamma for loop in loops)
        return learned | {"_full_gamma": gamma}

    def _dense(self, model: Model) -> System:
        return resolved_form(model.unrounded, self._solver_options()).system

    def _checked_plant(self, controller: Model, is_generalized: bool) -> System:
        """Dense. A plain one is multiplied by the sign."""
        name = "generalized_plant" if is_generalized else "plant"
        if getattr(self, name) is None:
            raise ValueError(
                "The plant is missing. Use ControllerTruncation(order, plant=G), or give a "
                "generalized_plant."
            )
        plant = as_model(getattr(self, name), name)
        if plant.polynomial is not None:
            raise ValueError(
                f"The {name} is improper. Add fast poles, so that its gain levels off."
            )
        check_time_bases(plant, name, controller, "the controller")
        n_outputs, n_inputs = plant.static.D.shape
        n_controls, n_measured = controller.static.D.shape
        sizes = (
            f"The {name} has {n_outputs} outputs and {n_inputs} inputs, but the controller has "
            f"{n_measured} inputs and {n_controls} outputs."
        )
        if is_generalized and not (n_outputs > n_measured and n_inputs > n_controls):
            raise ValueError(
                f"{sizes} These sizes do not fit: besides the controller's signals, which come "
                "last, it needs inputs and outputs between which γ is taken. If it is the plant "
                "alone, pass it as plant."
            )
        if not is_generalized and (n_outputs, n_inputs) != (n_measured, n_controls):
            raise ValueError(
                f"{sizes} Pass the part of the plant that is in the loop, or for further signals "
                "such as references, a generalized_plant."
            )
        G = self._dense(plant)
        return G if is_generalized else replace(G, B=self.sign * G.B, D=self.sign * G.D)

    def _not_stabilized(self, P: System, K: System, loop: Loop) -> GaveUpError:
        is_sign = False
        with suppress(GaveUpError):  # that loop may be ill-posed
            is_sign = not Loop.of(P, replace(K, C=-K.C, D=-K.D)).unstable_poles.size
        if self.generalized_plant is None:
            plant = f"plant with sign={self.sign}"
            remedy = f"Try sign={-self.sign}" if is_sign else "Check both models"
        else:
            plant = "generalized_plant"
            remedy = "Check that the controller's signals come last and that the weights are stable"
            if is_sign:
                remedy = "The feedback of P.lft(K) is positive, so try -K"
        return GaveUpError(
            f"The controller does not stabilize the {plant}: the loop has poles at "
            f"{format_poles(loop.unstable_poles)}. {remedy}, or reduce it without the loop by "
            "BalancedTruncation."
        )

    def _fit_request(self, learned: Mapping[str, Any]) -> Request:
        gamma = learned["_full_gamma"]
        if gamma is None or self.max_gamma is None:
            return self._request()
        rounding = PEAK_TOLERANCE * self.max_gamma
        if gamma > self.max_gamma + rounding:
            raise ValueError(
                f"max_gamma={self.max_gamma:.7g} is missed by the full controller, whose γ is "
                f"{gamma:.7g}. Raise max_gamma above that, or design a better controller."
            )
        return Request(max_error=max(self.max_gamma - gamma, rounding))

    def _users_projection(self, reduction: Reduction) -> Projection | None:
        return None if self.refine else super()._users_projection(reduction)

    def _further_attributes(
        self, reduction: Reduction, learned: Mapping[str, Any]
    ) -> dict[str, Any]:
        P = _generalized_plant(learned)
        with threads_for(P.n_states):
            return {"gamma_": max(Loop.of(P, K).gamma for K in reduction.systems)}


def _generalized_plant(learned: Mapping[str, Any]) -> System:
    plant = unpack_system(learned["_plant"])
    return plant if learned["_is_generalized"] else generalized(plant)
