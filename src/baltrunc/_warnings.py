"""The package's warnings, and how they find the caller's line."""

import inspect
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import ParamSpec, TypeVar

from sklearn.exceptions import ConvergenceWarning

_FILTERS = threading.RLock()
_Arguments = ParamSpec("_Arguments")
_Loaded = TypeVar("_Loaded")

_LOG: ContextVar[list[str] | None] = ContextVar("log", default=None)


class ReductionWarning(UserWarning):
    """The reduced model is not quite what was asked for, or needs a second look.

    Every warning about a reduction derives from it, except that for an iteration that did
    not converge, which is scikit-learn's ``ConvergenceWarning``.

    Examples
    --------
    >>> import warnings, control
    >>> from baltrunc import BalancedTruncation, ReductionWarning
    >>> with warnings.catch_warnings(action="error", category=ReductionWarning):
    ...     BalancedTruncation(order=3).fit(control.tf(1, [1, 1]))
    Traceback (most recent call last):
    baltrunc...OrderWarning: order=3 is above the minimal order 1...
    """


class AccuracyWarning(ReductionWarning):
    """The result differs from the given model by more than the theory allows.

    Every result is compared with the model in the form that it was given in. This says that the
    error was above both the theoretical bound and ``1e-6 σ1``, and that no other route did better.

    Examples
    --------
    >>> import warnings
    >>> from baltrunc import AccuracyWarning, BalancedTruncation, datasets
    >>> with warnings.catch_warnings(action="error", category=AccuracyWarning):
    ...     BalancedTruncation(order=4).fit(datasets.make_beam()).order_  # or an exception
    4
    """


class OrderWarning(ReductionWarning):
    """The order or tolerance that was asked for cannot be delivered.

    Examples
    --------
    >>> import warnings, control
    >>> from baltrunc import OrderWarning, balred
    >>> with warnings.catch_warnings(action="ignore", category=OrderWarning):
    ...     balred(control.tf(1, [1, 1]), 3).nstates
    1
    """


class StabilityWarning(ReductionWarning):
    """The reduced model is, or may be, less stable than the full one.

    Examples
    --------
    >>> import warnings, control
    >>> from baltrunc import StabilityWarning, balred
    >>> with warnings.catch_warnings(action="error", category=StabilityWarning):
    ...     balred(control.tf([1, -3, 2], [1, 3, 2]), 1)
    Traceback (most recent call last):
    baltrunc...StabilityWarning: order=1 cuts between two equal Hankel singular values...
    """


class HiddenPoleWarning(ReductionWarning):
    """An unstable pole is cut off from the inputs or the outputs.

    Examples
    --------
    >>> import warnings, control
    >>> from baltrunc import HiddenPoleWarning, balred
    >>> with warnings.catch_warnings(action="error", category=HiddenPoleWarning):
    ...     balred(control.tf([1, -2], [1, -1, -2]), 1)
    Traceback (most recent call last):
    baltrunc...HiddenPoleWarning: A zero cancels an unstable or marginal pole (2)...
    """


class RepairWarning(ReductionWarning):
    """The matrices were changed where they looked like rounding, and that change matters.

    It changes the number of stable or unstable poles, or moves the response by more than the
    result's bound. Give the system ``repair=True`` to confirm it, or ``repair=False`` to undo it.

    Examples
    --------
    >>> import warnings
    >>> from baltrunc import BalancedTruncation, RepairWarning, SecondOrderSystem
    >>> K = [[1234.5678, -1234.5677], [-1234.5677, 1234.5677]]
    >>> masses = SecondOrderSystem([[1, 0], [0, 1]], K, [1, 0], [0, 1], damping_ratio=0.01)
    >>> with warnings.catch_warnings(action="error", category=RepairWarning):
    ...     BalancedTruncation().fit(masses)
    Traceback (most recent call last):
    baltrunc...RepairWarning: The lowest mode was made rigid...
    """


class LoadWarning(UserWarning):
    """A file holds something that may belong to the model, and `load` did not use it.

    Examples
    --------
    >>> import tempfile, warnings, numpy as np
    >>> from baltrunc import LoadWarning, load
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savez(f"{folder}/x.npz", A=-np.eye(2), B=[1, 0], C=[1, 1], M=np.eye(2))
    ...     with warnings.catch_warnings(action="error", category=LoadWarning):
    ...         load(f"{folder}/x.npz")
    Traceback (most recent call last):
    baltrunc...LoadWarning: These were not used... If M is the mass matrix, pass E='M'...
    """


class UnconvergedWarning(ConvergenceWarning, AccuracyWarning):  # type: ignore[misc]
    """An iteration stopped short, and the check saw the result suffer: either filter catches it."""


def warn(warning: Warning) -> None:
    """Issue ``warning`` at the first line on the stack that belongs to the user."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("baltrunc", "sklearn"):
        frame, level = frame.f_back, level + 1
    if (log := _LOG.get()) is not None:
        if isinstance(warning, RepairWarning) and str(warning) in log:  # each route repairs anew
            return
        log.append(str(warning))
    warnings.warn(warning, stacklevel=level)


@contextmanager
def logged_warnings() -> Iterator[list[str]]:
    """The texts of what `warn` issues meanwhile, whether or not a filter lets it through."""
    log: list[str] = []
    token = _LOG.set(log)
    try:
        yield log
    finally:
        _LOG.reset(token)
        if (outer := _LOG.get()) is not None:
            outer += log


def noting_warnings(load: Callable[_Arguments, _Loaded]) -> Callable[_Arguments, _Loaded]:
    """The loaded system keeps the texts of its warnings, which a report of its fit then shows."""

    @wraps(load)
    def noting(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Loaded:
        with logged_warnings() as log:
            system = load(*arguments, **options)
        vars(system)["_load_warnings"] = log
        return system

    return noting


def load_warnings(system: object) -> list[str]:
    """Those that `noting_warnings` has left on a system."""
    return list(getattr(system, "_load_warnings", ()))


@contextmanager
def caught_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Record warnings. Two threads that did so at once would restore each other's filters."""
    with _FILTERS, warnings.catch_warnings(record=True, action="always") as caught:
        yield caught


def format_poles(poles: Iterable[complex], limit: int = 6) -> str:
    """List poles for a message, a conjugate pair once: ``"0.5 ± 2j, 3"``."""
    names = [
        _real_part(pole.real) + (f" ± {pole.imag:.4g}j" if pole.imag else "")
        for pole in sorted(poles, key=lambda pole: -pole.real)
        if pole.imag >= 0
    ]
    return ", ".join(names[:limit] + ["…"] * (len(names) > limit))


def _real_part(value: float) -> str:
    """A discrete pole near 1 gets the digits that tell it from an integrator."""
    return f"{value + 0.0:.{9 if abs(abs(value) - 1) < 1e-3 else 4}g}"
