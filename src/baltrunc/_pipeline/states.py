"""From the states of a fitted model to those of a reduced one, and back."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._balancing.projection import Projection
from .._errors import GaveUpError
from .._linalg.arrays import Array, matmul
from .._models.dae.polynomial import add_polynomial
from .._models.states import as_columns, check_states, consistent
from .fitted import Fitted


@dataclass(frozen=True, eq=False)
class StateMaps:
    """``projection_at`` gives the projection of an order, with the rows of the supports."""

    fitted: Fitted
    projection_at: Callable[[int | None], Projection]

    def to_reduced(self, x: Any, order: int | None) -> Array:
        """``leftᵀ E x``. A family shares the mean of its members' ``E``."""
        models = self.fitted.models
        left = self.projection_at(order).restricted(models[0].free_states).left
        states = self._checked(x)
        momenta = np.mean([model.times_mass(states) for model in models], axis=0)
        z = np.pad(matmul(left.T, momenta), ((0, self._n_polynomial_states), (0, 0)))
        return z[:, 0] if np.ndim(x) == 1 else z

    def to_full(self, z: Any, fitted_order: int) -> Array:
        """``right z``, for the order that the size of ``z`` implies."""
        states = as_columns(z, "z", may_be_complex=True)
        order = len(states) - self._n_polynomial_states
        svd = self.fitted.svd
        if order != fitted_order and not svd.n_unstable <= order <= svd.max_order:
            raise ValueError(
                f"z has the wrong size: {len(states)} rows, but the reduced model has "
                f"{fitted_order + self._n_polynomial_states} states, and no other order of this "
                "fit has that many. Give a vector, or one state to a column."
            )
        model = self.fitted.models[0]
        right = self.projection_at(order).restricted(model.free_states).right
        x = matmul(model.with_supports(consistent(model, right)), states[:order])
        return x[:, 0] if np.ndim(z) == 1 else x

    def _checked(self, x: Any) -> Array:
        """The states must suit some member of a family."""
        first, *others = self.fitted.models
        for model in others:
            with suppress(GaveUpError):
                return check_states(model, x, "x")
        return check_states(first, x, "x")

    @property
    def _n_polynomial_states(self) -> int:
        """An improper result ends with these. They follow the inputs, and are zero at rest."""
        model = self.fitted.models[0].with_users_inputs()
        return add_polynomial(model.static, model.polynomial).n_states
