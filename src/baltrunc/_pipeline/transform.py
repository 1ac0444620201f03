"""A learned projection, applied to any model with the fitted number of states."""

import math
from dataclasses import dataclass, replace

from .._balancing.projection import Projection, project
from .._core.system import System
from .._linalg.arrays import matmul
from .._linalg.threads import threads_for
from .._models.model import Model, StateSpaceModel
from .._norms.peak import Distance
from .._norms.reference import resolved_form
from .fitted import Fitted
from .order import target_and_distance
from .stability import warnings_for_fitted, warnings_for_other
from .variant import Variant


@dataclass(frozen=True, eq=False)
class LearnedProjection:
    """The projection of a fit, in the user's states and in those of `Fitted.realization`."""

    fitted: Fitted
    variant: Variant
    in_users_states: Projection
    in_own_states: Projection

    def transform(self, name: str, model: Model) -> tuple[System, list[Warning]]:
        """The reduced system, and a warning if it has lost stability. Messages call it ``name``."""
        fitted = self.fitted
        matchdc = self.variant.options.matchdc
        if fitted.is_of(model):
            projected = project(fitted.balanced_models[0], self.in_own_states, matchdc)
            reduced = self.variant.finish(fitted, projected.labelled_as(model.static))
            return reduced, warnings_for_fitted(name, reduced, fitted, self.variant)
        projectable, projection = self._for_other(model)
        reduced = project(projectable, projection, matchdc)
        return reduced, warnings_for_other(name, reduced, projectable, fitted, self.variant)

    def prepare(self, model: Model) -> tuple[Model, Projection]:
        """``model`` in states that suit it, and the projection in those.

        The fitted model itself gets the realization that has passed the check.
        """
        if self.fitted.is_of(model):
            balanced = self.fitted.balanced_models[0]
            return balanced.with_inputs(model.n_user_inputs), self.in_own_states
        return self._for_other(model)

    def _for_other(self, model: Model) -> tuple[Model, Projection]:
        users = self.in_users_states.restricted(model.free_states)
        realization = model.realization_for(users.right, self.variant.options.linear_solver)
        if realization.is_identity:
            # If the fitted model's own states cancelled, so will those of one like it.
            cancels = not self.fitted.realization.is_identity
            return model, replace(users, needs_extended_precision=cancels)
        right = matmul(realization.left.T, model.times_mass(users.right))
        left = matmul(realization.right.T, model.times_mass(users.left, transpose=True))
        return model.in_states_of(realization), Projection(right, left)


def projection_error(
    variant: Variant, model: Model, projectable: Model, projection: Projection
) -> float:
    """The relative error of ``model`` under what `LearnedProjection.prepare` gave for it."""
    measure = variant.measure
    matchdc = variant.options.matchdc
    with threads_for(model.n_states):
        if projectable.is_large and variant.uses_prereduction:  # its measure is a dense method too
            full = StateSpaceModel(resolved_form(model, variant.options).system, model.polynomial)
            reduced = StateSpaceModel(project(projectable, projection, matchdc))
            return relative_error(measure.distance(measure.target(full)), measure.target(reduced))
        target, distance = target_and_distance(variant, model, projectable)
        return relative_error(distance, StateSpaceModel(project(target, projection, matchdc)))


def relative_error(distance: Distance, reduced: Model) -> float:
    """The error as a fraction of the full model's size."""
    error = distance(reduced)
    return error / (distance.size() or 1.0) if 0 < error < math.inf else error
