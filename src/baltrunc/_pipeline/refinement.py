"""When a prereduction is fine enough for a variant that weighs frequencies."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._balancing.hankel import hankel_svd
from .._check.comparison import Comparison
from .._core.response import schur_response
from .._core.system import System
from .._errors import GaveUpError
from .._gramians.factors import GramianFactors
from .._models.model import StateSpaceModel
from .._solvers.options import SmallestNeeded
from .._spectral.frequencies import resonances
from .._spectral.schur_form import SchurForm
from .measure import Measure

_NEGLIGIBLE = 1e-4  # of the gain: the last change, which is far above the changes still to come
_FINEST = 1e-9


@dataclass
class IsFineEnough:
    """Whether two prereductions differ by less than the variant will drop, in its own measure."""

    measure: Measure
    dense_gramians: Callable[[SchurForm], GramianFactors]
    smallest_needed: SmallestNeeded
    has_tolerance: bool
    # The first value that the variant drops. It is costly, and refining hardly changes it.
    _first_dropped: float | None = None

    def __call__(self, latest: System, older: System) -> bool:
        form = SchurForm(latest)
        frequencies = np.concatenate(
            [self.measure.frequencies(latest), resonances(form.grid.poles)]
        )
        points = form.grid.at(frequencies)
        values = schur_response(form.split().stable.system, points)
        older_values = schur_response(SchurForm(older).split().stable.system, points)
        comparison = Comparison(
            full_model=StateSpaceModel(latest),
            reduced_system=older,
            points=points,
            full=values,
            reduced=older_values,
            unstable=0 * values,
            error=values - older_values,
        )
        change = self.measure.errors_at_points(comparison).max(initial=0.0)
        size = self.measure.errors_at_points(replace(comparison, error=values)).max(initial=0.0)
        if self.has_tolerance:  # a peak gain is about twice σ1
            return bool(
                change <= max(self.smallest_needed(np.array([size / 2]), 0), _FINEST * size)
            )
        if change <= _NEGLIGIBLE * size:
            return True
        if self._first_dropped is None:
            try:
                svd = hankel_svd(self.dense_gramians(form))
            except (GaveUpError, np.linalg.LinAlgError):
                # No finer prereduction will help, and the fit says why.
                return True
            self._first_dropped = self.smallest_needed(svd.hsv, svd.n_unstable)
        return bool(change <= self._first_dropped)
