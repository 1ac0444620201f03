"""The seam of the package: what every solver delivers and all balancing starts from."""

from dataclasses import dataclass

from .._linalg.arrays import Array


@dataclass(frozen=True, eq=False)
class GramianFactors:
    """``Wc = Lc Lcᵀ`` and ``Wo = Lo Loᵀ``, in the user's coordinates.

    The HSVs are the singular values of ``Loᵀ E Lc``. States that are to be kept untouched
    are no part of the Gramians. They come as bases with ``kept_leftᵀ E kept_right = I``.
    """

    Lc: Array
    Lo: Array
    kept_right: Array
    kept_left: Array
    solver: str = "schur"
    n_hsv: int | None = None  # how many there are; None if only the leading ones are known
    resolution: float = 0.0  # smaller HSVs are lost in the solver's error; a fraction of σ1
    hankel: Array | None = None  # Loᵀ E Lc, if the solver has it already
    n_unstable_balanced: int = 0  # unstable poles that are in the Gramians, and so not kept
    warnings: tuple[Warning, ...] = ()  # data, since a worker process cannot issue them
