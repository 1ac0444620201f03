"""Systems as arrays and plain values, which is all that a pickle may hold."""

from typing import Any

from scipy import sparse

from .model import System


def pack_system(system: System) -> dict[str, Any]:
    """The fields of ``system``, a sparse matrix as its three CSC arrays."""
    state = dict(vars(system))
    for name in ("A", "E"):
        if sparse.issparse(state[name]):
            M = sparse.csc_array(state[name])
            state[name] = (M.data, M.indices, M.indptr)
    return state


def unpack_system(state: dict[str, Any]) -> System:
    """The inverse of `pack_system`."""
    state, n = dict(state), len(state["B"])
    for name in ("A", "E"):
        if isinstance(state[name], tuple):
            state[name] = sparse.csc_array(state[name], shape=(n, n))
    return System(**state)
