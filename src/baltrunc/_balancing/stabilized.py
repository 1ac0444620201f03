"""A stable truncation that stays near a frequency-limited one.

A projection on ``right`` is stable if its left basis is ``P E right``, for a ``P`` that satisfies a
Lyapunov inequality. The usual basis has the band's Gramian in that place, which does not. This adds
the least multiple of the modified Gramian that makes the result stable. The method is our own.
"""

from contextlib import suppress

import numpy as np

from .._linalg.arrays import Array, matmul
from .._models.model import Model
from .hankel import HankelSVD
from .projection import Projection, project

_MULTIPLES = 10.0 ** np.arange(-14, 5)


def is_stable(model: Model, projection: Projection, n_kept: int, matchdc: bool) -> bool:
    """Whether the continuous result has no unstable pole but the kept ones."""
    with suppress(np.linalg.LinAlgError):
        A = project(model, projection, matchdc).A[n_kept:, n_kept:]
        return bool((np.linalg.eigvals(A).real < 0).all())
    return False


def stabilized(
    model: Model, svd: HankelSVD, usual: Projection, modified: Array, matchdc: bool
) -> Projection:
    """``modified`` is a factor of that observability Gramian. If nothing helps, it is ``usual``."""
    n_kept = svd.n_unstable
    momenta = model.times_mass(usual.right[:, n_kept:])
    further = matmul(modified, matmul(modified.T, momenta)) / svd.hsv[: usual.order - n_kept]
    further = np.pad(further, ((0, 0), (n_kept, 0)))
    for multiple in _MULTIPLES:
        projection = Projection(usual.right, usual.left + multiple * further)
        if is_stable(model, projection, n_kept, matchdc):
            return projection
    return usual
