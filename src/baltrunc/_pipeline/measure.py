"""The error that a variant makes small, and the ways in which the pipeline needs to know it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._check.comparison import Comparison
from .._core.response import gains
from .._core.system import System
from .._gramians.report import Prereduction
from .._linalg.arrays import Array
from .._models.model import Model
from .._norms.peak import Distance
from .._norms.staged import hinf_distance
from .._solvers.options import SolverOptions
from .._spectral.schur_form import SchurForm
from .fitted import Fitted


@dataclass(frozen=True, eq=False)
class Measure:
    """The H∞ error ``‖G − Gr‖∞``. A subclass is another error.

    It then overrides at least `name`, `is_hinf`, `distance` and `errors_at_points`.
    """

    options: SolverOptions

    name: ClassVar[str] = "H∞ error"
    # Whether a small H∞ error may still be a large one in this measure.
    weighs_frequencies: ClassVar[bool] = False
    # Whether this is the H∞ error, which also bounds the error in the right half-plane.
    is_hinf: ClassVar[bool] = True

    def distance(self, full: Model) -> Distance:
        """The true error, for `score` and for ``select="exact"``."""
        return hinf_distance(full, self.options, moved_poles=True)

    def distance_by_stages(
        self, full: Model, stages: Callable[[], Iterator[Prereduction]]
    ) -> Distance | None:
        """The same from the fit's own space, which need only grow on. None if that cannot serve."""
        return hinf_distance(full, self.options, True, stages()) if self.is_hinf else None

    def of_member(self, index: int) -> "Measure":
        """For one of the fitted models, if the measure knows something of each."""
        return self

    def port_scales(self, model: Model) -> tuple[Array, Array] | None:
        """For the outputs and the inputs of a family's member, if it is to be balanced so."""
        return None

    def errors_at_points(self, comparison: Comparison) -> Array:
        """A lower bound on the true error from each point, for the check."""
        return gains(comparison.error)

    def frequencies(self, system: System) -> Array:
        """Where the check must look, besides the system's own resonances, in rad/s."""
        return np.zeros(0)

    def unit(self, fitted: Fitted) -> float:
        """What ``max_rel_error`` is a fraction of."""
        return fitted.first_hsv

    def target(self, model: Model) -> Model:
        """The model whose error counts. It has the states of ``model``."""
        return model

    def of_prereduction(self, hinf_error: float, form: SchurForm) -> float:
        """The error in this measure of a prereduction ``form`` that has this H∞ error."""
        return hinf_error

    def largest_size(self, fitted: Fitted) -> float:
        """The norm of the largest fitted model, which some measures take as their `unit`."""
        return max(self.distance(self.target(model)).size() for model in fitted.balanced_models)
