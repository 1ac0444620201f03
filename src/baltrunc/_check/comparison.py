"""The response of a reduced model beside samples of the user's."""

from dataclasses import dataclass

import numpy as np

from .._core.response import gains, response
from .._core.samples import Samples
from .._core.system import System, split_states
from .._linalg.arrays import Array
from .._models.dae.polynomial import polynomial_values
from .._models.model import Model, StateSpaceModel
from .._spectral.rounding import ROUNDING
from .verdict import ALARM


@dataclass(frozen=True, eq=False)
class Comparison:
    """A full and a reduced model, and their responses in shape (points, outputs, inputs)."""

    full_model: Model  # as a dense method can take it
    reduced_system: System
    points: Array
    full: Array
    reduced: Array
    unstable: Array  # the response of the kept poles, which both share
    error: Array  # full − reduced, less what rounding explains


def compare(
    model: Model, balanced_model: Model, samples: Samples, reduced_system: System, n_unstable: int
) -> Comparison:
    """Evaluate ``reduced_system`` where the user's ``model`` has ``samples``.

    ``balanced_model`` is the one that was projected. The first ``n_unstable`` states of the
    reduced system are the kept ones.
    """
    # A model of nearly full order would cost more to evaluate everywhere than to make.
    affordable = (4 * model.n_states**3 + 1e8) / (reduced_system.n_states**3 + 1)
    samples = samples[: int(min(affordable, 1e6))]
    reduced = response(reduced_system, samples.points)
    # A point may hit a pole of an unstable model, which has its own warning.
    is_regular = np.isfinite(reduced).all(axis=(1, 2)) | ~np.isfinite(reduced_system.A).all()
    samples = samples[is_regular]
    reduced = reduced[is_regular]

    rounding = samples.uncertainty
    if model.polynomial is not None:  # at high frequency, its rounding exceeds the proper part's
        polynomial = np.asarray(polynomial_values(model.polynomial, samples.points))
        rounding = rounding + ROUNDING * gains(polynomial)
    unstable = 0 * reduced
    if n_unstable:  # beside a kept pole, an error can only be small in proportion to the gain
        kept = split_states(reduced_system, n_unstable)[0]
        unstable = np.nan_to_num(response(kept, samples.points))
        rounding = rounding + ALARM * np.minimum(gains(unstable), gains(samples.values))

    error = samples.values - reduced
    sizes = gains(error)
    error *= (np.maximum(sizes - rounding, 0) / np.where(sizes > 0, sizes, 1.0))[:, None, None]
    full_model = for_dense_method(model, balanced_model)
    return Comparison(
        full_model, reduced_system, samples.points, samples.values, reduced, unstable, error
    )


def for_dense_method(model: Model, balanced_model: Model) -> Model:
    """The user's ``model`` without rounding, or its prereduction if it needed one.

    Either has the polynomial part.
    """
    unrounded = model.unrounded
    if unrounded.is_slow_if_dense and balanced_model.n_states < unrounded.n_states / 2:
        if model.polynomial is None:
            return balanced_model
        return StateSpaceModel(balanced_model.system, model.polynomial)
    return unrounded
