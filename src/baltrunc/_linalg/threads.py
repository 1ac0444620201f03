"""Control over BLAS threads, and threads of our own."""

import functools
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import numpy as np
from scipy.linalg import blas
from threadpoolctl import ThreadpoolController

from .memory import address_space, require_address_space

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_MIN_STATES_FOR_THREADS = 500  # below this, waking threads costs more than they save
_TINY = 32  # states; BLAS starts no thread for so few, and setting a limit would take longer
# Each thread reserves a stack, a heap and BLAS buffers. OpenBLAS hangs or exits if it gets none.
_ROOM_FOR_THREADS = 2e9  # bytes of address space
_BLAS_BUFFERS = 8e7  # of NumPy's and SciPy's, for one thread


class _OneThread:
    """A context that limits BLAS to one thread.

    The limit holds for the whole process, so the users are counted, and the last to leave lifts it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit_before = 1

    @functools.cached_property
    def _controller(self) -> Any:
        # Finding the libraries takes milliseconds.
        return ThreadpoolController().select(user_api="blas")

    def users_limit(self) -> int:
        """The threads that BLAS may use outside this context."""
        with self._lock:
            return self._limit_before if self._users else self._present_limit()

    def _present_limit(self) -> int:
        counts = [library.num_threads for library in self._controller.lib_controllers]
        return int(max(filter(None, counts), default=_cores()))

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit_before = self._present_limit()
                self._limit = self._controller.limit(limits=1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


_ONE_THREAD = _OneThread()
_share = threading.local()  # in one of our threads, ``count`` is how many it may use in turn


def one_blas_thread(enabled: bool = True) -> AbstractContextManager[None]:
    """Run BLAS on the calling thread alone, within this context."""
    return _ONE_THREAD if enabled else nullcontext()


def threads_for(n_states: int) -> AbstractContextManager[None]:
    """Limit BLAS to one thread if that is faster at this size, or if more have no room."""
    if _TINY < n_states < _MIN_STATES_FOR_THREADS and has_room_for_threads():
        return one_blas_thread()
    return threads_that_fit()


def threads_that_fit() -> AbstractContextManager[None]:
    """Limit BLAS to one thread if more have no room. It must come before the first product."""
    if has_room_for_threads():
        return nullcontext()
    _reserve_blas_buffers()
    return one_blas_thread()


def has_room_for_threads() -> bool:
    """Whether ``ulimit -v`` leaves enough."""
    return address_space() >= _ROOM_FOR_THREADS


@functools.cache
def _reserve_blas_buffers() -> None:
    """Before our arrays take the room. OpenBLAS keeps them."""
    require_address_space(_BLAS_BUFFERS, "The linear algebra library")
    M = np.ones((300, 300))
    with one_blas_thread():
        blas.dgemm(1.0, M, M @ M)


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count() -> int:
    """As many as the process's affinity, the user's limit on BLAS and ``ulimit -v`` allow."""
    if count := getattr(_share, "count", 0):
        return int(count)
    return int(
        max(min(_cores(), _ONE_THREAD.users_limit(), 2 * address_space() / _ROOM_FOR_THREADS), 1)
    )


def thread_blocks(length: int) -> list[slice]:
    """Parts of a range, one for each thread."""
    return _blocks(length, max(min(thread_count(), length), 1))


def _blocks(length: int, count: int) -> list[slice]:
    return [slice(k * length // count, (k + 1) * length // count) for k in range(count)]


def in_threads(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """``function`` of each item, which should release the GIL. The calling thread takes part."""
    available = thread_count()
    count = min(available, len(items))
    if count <= 1:
        return [function(item) for item in items]

    def work(own: slice) -> list[_Result]:
        before = getattr(_share, "count", 0)
        _share.count = available // count
        try:
            return [function(item) for item in items[own]]
        finally:
            _share.count = before

    blocks = _blocks(len(items), count)
    with one_blas_thread(), ThreadPoolExecutor(count - 1) as others:
        pending = others.map(work, blocks[:-1])
        last = work(blocks[-1])
        return [*(result for results in pending for result in results), *last]
