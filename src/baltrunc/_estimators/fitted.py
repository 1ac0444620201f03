"""What a fit leaves behind, and the reduced models that follow from it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._balancing.hankel import HankelSVD
from .._balancing.projection import Projection, fix_signs, project
from .._gramians.family import average_system
from .._linalg.arrays import Array
from .._systems.model import System
from .._systems.plain import pack_system, unpack_system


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

    def kept_poles(self) -> Array:
        """The poles that every reduced model keeps."""
        kept = Projection(self.svd.kept_right, self.svd.kept_left)
        return np.linalg.eigvals(project(self.members[0], kept, matchdc=False).A)

    def pack(self) -> dict[str, Any]:
        """The fields as arrays and plain values. Pickles hold this, so its keys are a format."""
        members = [pack_system(member) for member in self.members]
        return {**vars(self), "members": members, "svd": dict(vars(self.svd))}

    @classmethod
    def unpack(cls, state: dict[str, Any]) -> Self:
        """The inverse of `pack`."""
        members = [unpack_system(member) for member in state["members"]]
        return cls(**{**state, "members": members, "svd": HankelSVD(**state["svd"])})
