"""The parts of a message that name a setting: as Python has it, or as the command does.

A message is built from these, so nothing has to rewrite it, and a user's text in it stays as it is.
"""

import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

# What the command calls each estimator.
ESTIMATOR_NAMES = {
    "BalancedTruncation": "balanced",
    "HankelNormApproximation": "hankel",
    "HInfinityApproximation": "hinf",
    "StochasticTruncation": "relative",
    "CoprimeTruncation": "coprime",
    "PositiveRealTruncation": "passive",
    "BoundedRealTruncation": "bounded",
    "FrequencyLimitedTruncation": "band",
    "SecondOrderTruncation": "second-order",
}
_IN_SHELL: ContextVar[bool] = ContextVar("in_shell", default=False)


@contextmanager
def for_the_shell() -> Iterator[None]:
    """Messages that are built meanwhile advise flags, quoted so that they can be pasted."""
    token = _IN_SHELL.set(True)
    try:
        yield
    finally:
        _IN_SHELL.reset(token)


def either(in_python: str, in_shell: str) -> str:
    """The one that suits the reader."""
    return in_shell if _IN_SHELL.get() else in_python


def parameter(name: str) -> str:
    """``max_iter``, or ``--max-iter``."""
    return either(name, "--" + name.replace("_", "-"))


def option(name: str, value: Any, form: str = "") -> str:
    """``solver="schur"``, or ``--solver schur``. ``form`` is the format of a number."""
    if not _IN_SHELL.get():
        if isinstance(value, str) and value.isidentifier():
            return f'{name}="{value}"'
        return f"{name}={format(value, form) if form else repr(value)}"
    if isinstance(value, bool):
        return parameter(name if value else f"no_{name}")
    values = value if isinstance(value, list | tuple) else [value]
    words = [shlex.quote(format(each, form)) for each in values]
    return " ".join([parameter(name), *words])


def at_least(name: str, value: int) -> str:
    """``order >= 2``, or ``--order 2 or more``."""
    return either(f"{name} >= {value}", f"{option(name, value)} or more")


def estimator(name: str) -> str:
    """``BalancedTruncation``, or ``--estimator balanced``."""
    return either(name, f"--estimator {ESTIMATOR_NAMES[name]}") if name in ESTIMATOR_NAMES else name


def source(name: str, value: str | None) -> str:
    """One of those of `load`: ``B='B2'``, or ``--set B=B2``."""
    argument = f"{name}={value!r}" if name.isidentifier() else f"**{{{name!r}: {value!r}}}"
    return either(argument, "--set " + shlex.quote(f"{name}={value}"))


def sources(values: Mapping[str, str | None]) -> str:
    """Several of them."""
    return either(", ", " ").join(source(*pair) for pair in values.items())


def file_for_each() -> str:
    """The way to name a file for each matrix."""
    return either("load(A=…, B=…, C=…)", "--set A=FILE --set B=FILE --set C=FILE")


def minreal() -> str:
    """The command has no such thing."""
    return either("minreal", "Python's baltrunc.minreal")
