"""Control over BLAS threads."""

import functools
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from threadpoolctl import ThreadpoolController

_THREADS_PAY_FROM = 500  # states; below, waking threads costs more than they save


@functools.cache
def _controller() -> Any:
    return ThreadpoolController()  # finding the libraries takes milliseconds


def one_blas_thread(enabled: bool = True) -> AbstractContextManager[Any]:
    """Run BLAS on the calling thread alone, within this context."""
    return _controller().limit(limits=1, user_api="blas") if enabled else nullcontext()


def threads_for(n_states: int) -> AbstractContextManager[Any]:
    """The thread setting that suits dense work on a system of this size."""
    return one_blas_thread(n_states < _THREADS_PAY_FROM)
