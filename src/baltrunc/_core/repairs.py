"""The record of what a model's modes lack of the user's matrices."""

import math
from dataclasses import dataclass

from .. import _advice as advice
from .._warnings import RepairWarning, warn

AVERAGED = "The two triangles of the matrices differed as by rounding, and were averaged."
_NOTICEABLE = 1e-6  # of the gain


@dataclass(frozen=True)
class Repairs:
    """By default there are none.

    Attributes
    ----------
    texts : tuple of str
        A sentence for each.
    warnings : tuple of str
        The texts of those that were announced when they were made.
    n_rigid : int or None
        How many of the lowest modes are rigid, if there are such and none is below them.
    dropped_stiffness, dropped_damping : float
        The most that a rigid mode of unit mass has lost.
    is_announced : bool
        Whether that matters, and the user has confirmed it or been told.
    effect, relative_effect : float
        How far averaging the triangles moves the response, and the same over the peak gain. They
        are infinite if it changes the number of unstable poles.
    remedy : str
        How to undo that.
    """

    texts: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    n_rigid: int | None = None
    dropped_stiffness: float = 0.0
    dropped_damping: float = 0.0
    is_announced: bool = False
    effect: float = 0.0
    relative_effect: float = 0.0
    remedy: str = ""

    def matter(self, bound: float = 0.0) -> bool:
        """Whether averaging moves the response noticeably, and by more than ``bound``."""
        return self.relative_effect > _NOTICEABLE and not self.effect <= bound < math.inf

    def warning(self) -> RepairWarning:
        """About the averaging."""
        consequence = f"moves the response by up to {self.relative_effect:.1g} of its peak"
        if math.isinf(self.effect):
            consequence = "may change the number of unstable poles"
        return RepairWarning(
            f"{AVERAGED} That {consequence}. If the difference is rounding, say "
            f"{advice.option('repair', True)}. If it is a flow, a follower force or a "
            f"cross-coupling, {self.remedy}."
        )

    def announce(self) -> None:
        """Warn if they `matter`, where there is no bound to hold them against."""
        if self.matter():
            warn(self.warning())
