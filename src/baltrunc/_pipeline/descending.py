"""Variants that go on from their truncations by a descent on the true error."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from .._balancing.algorithms import square_root
from .._balancing.hankel import HankelSVD
from .._balancing.projection import project
from .._core.system import System, parallel
from .._descent.descent import Certified
from .._models.model import Model
from .._progress import Progress, progress
from .fitted import Fitted
from .variant import Variant


@dataclass(frozen=True, eq=False)
class DescendingVariant(Variant):
    """The result depends on the fit and the order alone, and is found once for each."""

    # The descent would also fit what a prereduction gets wrong.
    prereduction_margin = 30

    @property
    @abstractmethod
    def anchor(self) -> float | None:
        """As in `Sections`."""

    @abstractmethod
    def descend(self, fitted: Fitted, order: int, bar: Progress) -> Certified:
        """The result at this order."""

    @abstractmethod
    def error_or_above(self, fitted: Fitted, order: int, limit: float) -> float:
        """The result's error in the variant's measure, or a lower bound that is above ``limit``."""

    def certified(self, fitted: Fitted, order: int) -> Certified:
        """`descend`, unless the fit has that result already."""
        key = order, self.anchor
        if key not in fitted.descents:
            with progress(f"Descent at order {order}", self.options.verbose) as bar:
                fitted.descents[key] = self.descend(fitted, order, bar)
        return fitted.descents[key]

    def finish(self, fitted: Fitted, projected: System) -> System:
        """See `Variant`. Rounding in ``projected`` would lead elsewhere, so it is not the start."""
        return self.certified(fitted, projected.n_states).system.labelled_as(projected)


def truncation(model: Model, svd: HankelSVD, order: int, matchdc: bool) -> System:
    """A start for the descent."""
    return project(model, square_root(svd, order).normalized(model.system), matchdc)


def padded(system: System, order: int) -> System:
    """With further states that no output sees yet."""
    n_idle = order - system.n_states
    n_outputs, n_inputs = system.D.shape
    pole = 0.0
    if not system.is_discrete:
        pole = -abs(np.linalg.eigvals(system.A)).max(initial=0.0) or -1.0
    B = np.ones((n_idle, n_inputs))
    idle = System(pole * np.eye(n_idle), B, np.zeros((n_outputs, n_idle)), 0 * system.D)
    return parallel(system, idle)
