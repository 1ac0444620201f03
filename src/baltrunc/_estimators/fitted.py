"""What a fit leaves behind, and the reduced models that follow from it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np

from .._balancing.hankel import HankelSVD
from .._balancing.projection import Projection, fix_signs, project
from .._gramians.family import average_system
from .._linalg.arrays import Array
from .._norms.peak import ErrorMeasure
from .._systems.model import System
from .._systems.plain import pack_system, unpack_system
from .._warnings import format_poles


@dataclass(frozen=True, eq=False)
class Fitted:
    """The fitted systems and their decomposition."""

    members: list[System]
    is_family: bool  # a list came in, so lists go out
    svd: HankelSVD
    bounds: Array | None  # on the error, for 0, 1, … balanced states
    n_unstable_balanced: int

    def reduce(
        self, bases: Projection, order: int, *, balancing_free: bool, matchdc: bool
    ) -> tuple[Projection, list[System]]:
        """The projection on the first ``order`` columns of ``bases``, and the members under it."""
        projection = bases.leading(order)
        if balancing_free:
            projection = projection.balancing_free(self.svd.n_kept)
        projection = projection.normalized(average_system(self.members))
        projection, first = fix_signs(projection, project(self.members[0], projection, matchdc))
        return projection, [first, *(project(m, projection, matchdc) for m in self.members[1:])]

    def true_errors(
        self,
        measures: list[tuple[System, ErrorMeasure]],
        floors: Array,
        limit: float,
        matchdc: bool,
    ) -> Callable[[int], float]:
        """By order, the worst member's error, or a lower bound on it that is above ``limit``."""
        bases = cache(lambda order: Projection(*self.svd.bases(order)))

        def error(order: int) -> float:
            worst = float(floors[order - self.svd.n_kept])
            for system, measure in measures:
                if worst <= limit:
                    ample = min(2 ** order.bit_length(), self.svd.max_order)  # serves many orders
                    model = project(system, bases(ample).leading(order), matchdc)
                    worst = max(worst, measure(model, limit))
            return worst

        return error

    def describe_kept(self) -> str:
        """A sentence on the poles that every reduced model keeps."""
        system, kept = self.members[0], Projection(self.svd.kept_right, self.svd.kept_left)
        poles = np.linalg.eigvals(project(system, kept, matchdc=False).A)
        text = (
            f"the system has {len(poles)} unstable or marginal poles ({format_poles(poles)}), "
            "which are always kept."
        )
        # Files often leave out the time base, and a sampled model then looks like this.
        if not system.is_discrete and max(system.fastest_rate, abs(poles).max()) < 1:
            text += " If it is a discrete-time model, give its dt."
        return text

    def pack(self) -> dict[str, Any]:
        """The fields as arrays and plain values. Pickles hold this, so its keys are a format."""
        members = [pack_system(member) for member in self.members]
        return {**vars(self), "members": members, "svd": dict(vars(self.svd))}

    @classmethod
    def unpack(cls, state: dict[str, Any]) -> Self:
        """The inverse of `pack`."""
        members = [unpack_system(member) for member in state["members"]]
        return cls(**{**state, "members": members, "svd": HankelSVD(**state["svd"])})
