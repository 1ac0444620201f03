"""Truncation that keeps the second-order form."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from .. import _advice as advice
from .._balancing.algorithms import square_root
from .._balancing.hankel import HankelSVD
from .._balancing.order import Request
from .._balancing.projection import Projection, project
from .._balancing.second_order import choose_shapes
from .._balancing.shapes import in_own_modes, in_shapes
from .._core.system import System
from .._errors import UnsuitedError
from .._gramians.factors import GramianFactors
from .._gramians.schur import factors_of_stable_part
from .._linalg.arrays import Array, matmul
from .._linalg.factor.custom import LinearSolver
from .._models.model import Model
from .._pipeline.fitted import Fitted
from .._pipeline.reduction import Reduction
from .._pipeline.settings import Settings
from .._pipeline.variant import Variant
from .._spectral.schur_form import SchurForm
from .._structures.modes.factored import FactoredStructure
from .._structures.structure import Structure, undamped
from .._systems.second_order import SecondOrderSystem
from .._warnings import OrderWarning, warn
from .single import SingleSystemTruncation

_NOTICEABLE = 1e-3  # of σ1: an error that someone who asked for no reduction must be told of


@dataclass(frozen=True, eq=False)
class _SecondOrder(Variant):
    """Ordinary balancing, followed by a projection on shapes that the balanced states suggest."""

    # After a fit, its decomposition and its shapes. Choosing those again may flip them.
    fitted_svd: HankelSVD | None = None
    fitted_shapes: Array | None = None
    kept_states_come_first = False

    def dense_gramians(self, form: SchurForm) -> GramianFactors:
        return factors_of_stable_part(form)

    def lower_bounds(self, hsv: Array) -> Array:
        return np.append(hsv, 0.0)

    def finish(self, fitted: Fitted, projected: System) -> System:
        shapes = self.fitted_shapes if fitted.svd is self.fitted_svd else None
        if shapes is None or 2 * shapes.shape[1] != projected.n_states:
            shapes = _shapes_for(fitted, projected.n_states)
        return in_own_modes(_with_rigid_modes(fitted), shapes)


def _shapes_for(fitted: Fitted, order: int) -> Array:
    """From enough balanced states that the further ones do not matter to the choice."""
    svd = fitted.svd
    bases = square_root(svd, min(2 * order + 20, svd.max_order))
    return choose_shapes(
        _structure_of(fitted.models[0]),
        bases.lifted(fitted.realization),
        svd.hsv[: bases.order - svd.n_unstable],
        project(fitted.balanced_models[0], bases),
        count=(order + 1) // 2,
    )


def _with_rigid_modes(fitted: Fitted) -> Structure:
    """As many as the fit has found, since a few shapes are too few to count them again."""
    structure = _structure_of(fitted.models[0])
    count = fitted.repairs.n_rigid if fitted.svd.n_unstable else 0
    return structure if count is None else replace(structure, rigid_modes=count)


def _structure_of(model: Model) -> Structure:
    structure = model.structure
    if structure is None or not structure.is_second_order or model.static.D.any():
        raise ValueError(
            "The model is of first order, or has a feedthrough, so it has no mass and stiffness to "
            f"keep. {advice.either('Pass a SecondOrderSystem', 'Give a file with M and K')}, or "
            f"use {advice.estimator('BalancedTruncation')}."
        )
    return structure


class SecondOrderTruncation(SingleSystemTruncation):
    """Reduce a structure to a small `SecondOrderSystem`, whose matrices a structural code can take.

    The same few shapes weigh the equations and span the motion, so symmetric, definite mass,
    damping and stiffness stay so, and with them stability. The shapes come from the balanced
    states. The result has unit masses and a damping matrix, and it keeps the rigid-body modes. Its
    error is mostly above that of `BalancedTruncation`, and has no a-priori bound.

    Parameters
    ----------
    order : int, optional
        States of the result, which is twice its coordinates.
    max_error, max_rel_error : float, optional
        A tolerance on the true H∞ error, as in `BalancedTruncation`.
    select : {"exact"}, default="exact"
        There is no bound to choose by.
    tol : float, optional
        As in `BalancedTruncation`.
    max_iter, linear_solver : optional
        As in `BalancedTruncation`, for the prereduction of a large model.

    Attributes
    ----------
    hsv_ : ndarray
        The ordinary Hankel singular values. No model of this order has an error below the first
        that is dropped.
    error_bound_ : None
        The method has no a-priori bound.
    left_projection_, right_projection_ : ndarray
        For the states ``[q, q']``. The upper left quarter of the second holds the shapes.
    error_bounds_, true_error_, observed_error_, order_, n_unstable_, n_states_in_, solver_
        As in `BalancedTruncation`.

    See Also
    --------
    BalancedTruncation : A smaller error, in first-order form.
    load_structure : Reads the matrices of a finite-element code.

    References
    ----------
    * pyMOR, documentation of ``SOBTfvReductor``, which also uses one basis on both sides. Our
      choice of that basis is a heuristic of our own.

    Examples
    --------
    >>> from baltrunc import SecondOrderTruncation, datasets
    >>> small = SecondOrderTruncation(6).fit_transform(datasets.make_plate(15))
    >>> (small.K.diagonal() ** 0.5 / 6.2832).round()  # in hertz
    array([117., 439., 555.])
    """

    _takes_improper_systems = False
    _keeps_second_order = True

    def __init__(
        self,
        order: int | None = None,
        *,
        max_error: float | None = None,
        max_rel_error: float | None = None,
        select: str = "exact",
        tol: float | None = None,
        max_iter: int | None = None,
        linear_solver: LinearSolver = "auto",
    ) -> None:
        super().__init__(
            order=order,
            max_error=max_error,
            max_rel_error=max_rel_error,
            select=select,
            algorithm="square-root",
            tol=tol,
            n_jobs=None,
            max_iter=max_iter,
            linear_solver=linear_solver,
        )

    def _variant(self, learned: Mapping[str, Any]) -> Variant:
        if "_fitted" not in learned:
            return _SecondOrder(self._solver_options())
        return _SecondOrder(
            self._solver_options(), self._fitted.svd, self._shapes(self._fitted.models[0])
        )

    def _check_model(self, model: Model) -> None:
        if _structure_of(model).is_undamped:
            raise ValueError(undamped())
        super()._check_model(model)

    def _settings(self, variant: Variant, request: Request) -> Settings:
        if request.order is not None and request.order % 2:
            raise ValueError(
                f"{advice.option('order', request.order)} is odd, but each coordinate has two "
                f"states. Use {advice.option('order', request.order + 1)}, or "
                f"{advice.estimator('BalancedTruncation')}."
            )
        return super()._settings(variant, request)

    def _fit_models(self, X: Any, initial_states: Any) -> list[System]:
        super()._fit_models(X, initial_states)
        drops_nothing = self._request() == Request()
        if drops_nothing and self.observed_error_ > _NOTICEABLE * self.hsv_.max(initial=0.0) > 0:
            text = (
                f"Even with {self.order_} states the error is {self.observed_error_:.3g}, as it is "
                "when a port acts on a coordinate with no mass. "
                f"{advice.estimator('BalancedTruncation')} loses nothing."
            )
            warn(OrderWarning(text))
        (model,) = self._fitted.models
        return [in_own_modes(_with_rigid_modes(self._fitted), self._shapes(model))]

    def _shapes(self, model: Model) -> Array:
        """The fitted ones, without the rows of the supports of ``model``."""
        right = self.right_projection_
        right = right if model.free_states is None else right[model.free_states]
        return np.asarray(right[: len(right) // 2, : self.order_ // 2])

    def _users_projection(self, reduction: Reduction) -> Projection:
        V = _shapes_for(reduction.fitted, reduction.projection.order)
        momenta = matmul(_structure_of(reduction.fitted.models[0]).M.T, V)
        return Projection(linalg.block_diag(V, V), linalg.block_diag(momenta, V))

    def _transform_other(self, name: str, model: Model) -> System:
        structure = _structure_of(model)
        if not self.n_unstable_:
            structure = replace(structure, rigid_modes=structure.rigid_modes or 0)
        elif model.is_symmetric:
            with suppress(UnsuitedError):  # this announces the modes that it makes rigid
                count = FactoredStructure(structure, self.linear_solver).repairs.n_rigid
                structure = structure if count is None else replace(structure, rigid_modes=count)
        return in_shapes(structure.unaveraged(), self._shapes(model))

    def _result(self, reduced: System, model: Model) -> SecondOrderSystem:
        n = reduced.n_states // 2
        positions, velocities = np.hsplit(reduced.C, [n])
        return SecondOrderSystem(
            np.eye(n),
            -reduced.A[n:, :n],
            reduced.B[n:],
            positions if positions.any() or not velocities.any() else None,
            damping=-reduced.A[n:, n:],
            C_velocity=velocities if velocities.any() else None,
            inputs=reduced.inputs,
            outputs=reduced.outputs,
            repair=False if model.origin.repair is False else None,
        )
