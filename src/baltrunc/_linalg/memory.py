"""Refuse work that cannot fit in memory, before any of it is allocated."""

import contextlib
import functools
import math
import os
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLargeError(MemoryError, ValueError):
    """The job exceeds the machine's memory. Other parameters may cure it, hence both bases."""


@functools.cache
def machine_memory() -> float:
    """Bytes of memory of the machine or container; infinite where the system does not say."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def require_memory(n_floats: float, job: str, remedy: str) -> None:
    """Raise unless ``n_floats`` doubles fit in memory."""
    if 8 * n_floats > machine_memory():
        raise TooLargeError(
            f"{job} needs about {8e-9 * n_floats:,.1f} GB of memory, and this machine has "
            f"{1e-9 * machine_memory():,.1f} GB. {remedy}"
        )
