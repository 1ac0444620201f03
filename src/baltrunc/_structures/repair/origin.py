"""How a model relates to the matrices that the user gave."""

from dataclasses import dataclass

from ..._core.user_matrices import UserMatrices
from ..._linalg.arrays import Array


@dataclass(frozen=True, eq=False)
class Origin:
    """By default, the model's matrices are the user's own, and are to be taken as they stand.

    Attributes
    ----------
    repair : bool or None
        As the user says. The systems of other libraries have no such keyword.
    matrices : UserMatrices or None
        The user's, if the model's are others. A pickle does not hold them.
    free_states : ndarray or None
        A mask of the user's states that the model has, if supports were removed.
    repairs : tuple of str
        A sentence for each that was made before any solver saw the model.
    is_announced : bool
        Whether one of those matters, and the user has confirmed it or been told.
    has_least_mass : bool
        Whether motions without mass were given some, which puts poles very far above a band.
    """

    repair: bool | None = False
    matrices: UserMatrices | None = None
    free_states: Array | None = None
    repairs: tuple[str, ...] = ()
    is_announced: bool = False
    has_least_mass: bool = False


AS_GIVEN = Origin()
