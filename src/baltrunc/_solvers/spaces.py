"""Which space a symmetric model is projected on: one from multigrid, or from a factorization."""

from collections.abc import Callable
from typing import TypeVar

from .. import _advice as advice
from .._errors import GaveUpError, UnsuitedError
from .._linalg.factor.ordering import is_3d_mesh
from .._linalg.memory import TooLargeError
from .._linalg.multigrid import MultigridError
from .._models.model import Model
from .._progress import Progress
from .._structures.modes.diffusion import MultigridDiffusion
from .._structures.modes.factored import FactoredStructure
from .._structures.spaces.greedy_space import GreedySpace
from .._structures.spaces.krylov_space import factored_space
from .._structures.spaces.space import Space
from .options import SolverOptions

_Result = TypeVar("_Result")

_MULTIGRID_FROM = 15_000  # rows of a three-dimensional mesh
_FACTORS_MAY_NOT_FIT = 2_000_000  # rows of any other
# The steps that a solve may take for each digit. A factorization's cost grows faster than the mesh.
_PATIENCE = 6.0  # at `_MULTIGRID_FROM`
_MOST_PATIENCE = 60.0


def suits_multigrid(model: Model, options: SolverOptions) -> bool:
    """Whether multigrid is tried first, because the user says so or it is likely to win."""
    if not (model.is_sparse and model.is_symmetric and not model.is_resonant):
        return False
    if options.linear_solver != "auto":
        return options.linear_solver == "multigrid"
    K = model.symmetric_structure().K
    if K.shape[0] < _MULTIGRID_FROM or not K.diagonal().all():
        return False
    return K.shape[0] >= _FACTORS_MAY_NOT_FIT or is_3d_mesh(K)


def in_a_space(
    model: Model,
    options: SolverOptions,
    bar: Progress,
    work: Callable[[Space], _Result],
    both_sides: bool = False,
) -> _Result:
    """The result of ``work``. If multigrid fails, it is done again with a factorization."""
    structure = model.symmetric_structure()
    structure = structure.from_both_sides() if both_sides else structure
    failure = None
    if suits_multigrid(model, options):
        is_named = options.linear_solver == "multigrid"
        patience = _PATIENCE * (structure.n_coordinates / _MULTIGRID_FROM) ** 0.5
        patience = _MOST_PATIENCE if is_named else min(patience, _MOST_PATIENCE)
        try:
            return work(GreedySpace(MultigridDiffusion(structure, patience), bar, options.max_iter))
        except (MultigridError, UnsuitedError) as error:
            if is_named:
                raise GaveUpError(
                    f"{advice.option('linear_solver', 'multigrid')} does not suit this model: "
                    f"{error}. Use {advice.option('linear_solver', 'auto')}, which then factors."
                ) from None
            if isinstance(error, UnsuitedError):
                raise
            failure = str(error)
    bar.factoring(structure.n_coordinates)
    try:
        factored = FactoredStructure(structure, options.linear_solver)
        return work(factored_space(factored, bar, options.max_iter))
    except TooLargeError as error:
        if failure is None:
            raise
        raise TooLargeError(f"Multigrid does not suit this model: {failure}. {error}") from None
