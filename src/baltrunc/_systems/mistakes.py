"""What to tell someone who has passed something that is no system."""

import os
from numbers import Number
from typing import Any

import control
import numpy as np

from .descriptor import DescriptorSystem
from .second_order import SecondOrderSystem

_KINDS = (
    "Pass a StateSpace, a TransferFunction, a scipy.signal lti, a DescriptorSystem or a "
    "SecondOrderSystem; from matrices, build one with control.ss(A, B, C, D)"
)
FIT_FIRST = (
    "Fit a model to it first, with scikit-rf's VectorFitting, and load the subcircuit that this "
    "writes. The manual's circuit guide shows how"
)
_SECTION = 6  # coefficients


def holds_numbers(X: Any) -> bool:
    """Whether ``X`` is a number, an array or matrix of them, or nested lists of those."""
    if isinstance(X, list | tuple):
        return len(X) > 0 and all(
            (isinstance(part, list) and not part) or holds_numbers(part) for part in X
        )
    return isinstance(X, Number) or getattr(getattr(X, "dtype", None), "kind", "O") in "biufc"


def not_a_system(X: Any, name: str) -> TypeError:
    """The error, with the call that would make a system of ``X``."""
    return TypeError(f"{name} {_problem(X, name if name.isidentifier() else 'X')}.")


def _problem(X: Any, name: str) -> str:
    if isinstance(X, control.FrequencyResponseData):
        return (
            "is a FrequencyResponseData, which holds frequency-response data and no model. "
            f"{FIT_FIRST}"
        )
    if type(X).__module__.startswith("skrf.network"):
        return (
            "is a Network of scikit-rf, which holds frequency-response data and no model. "
            f"{FIT_FIRST}"
        )
    if isinstance(X, control.NonlinearIOSystem):
        if isinstance(X.updfcn, DescriptorSystem | SecondOrderSystem):
            kind = type(X.updfcn).__name__
            return (
                f"is control.ss of a {kind}, which took it for a function. Pass the {kind} itself"
            )
        return "is a nonlinear system. Linearize it first, with control.linearize"
    if isinstance(X, str | os.PathLike):
        return f"is a path, not a system. Use baltrunc.load({name})"
    if type(X).__module__.startswith("pymor.") and hasattr(X, "to_matrices"):
        model = f"{name}.to_lti()" if hasattr(X, "to_lti") else name
        call = f"baltrunc.DescriptorSystem(*{model}.to_matrices(), dt={name}.sampling_time)"
        return f"is a pyMOR model. Use {call}"
    guess = _from_numbers(X, name) if holds_numbers(X) else None
    return guess or f"is of type {type(X).__name__}, not a system. {_KINDS}"


def _from_numbers(X: Any, name: str) -> str | None:
    is_sequence = isinstance(X, list | tuple) or (isinstance(X, np.ndarray) and X.ndim > 0)
    if not is_sequence or not len(X):
        return None
    ranks = [_rank(part) for part in X]
    if set(ranks) == {0}:
        call = f"control.tf({name}, [1] + [0] * (len({name}) - 1), True)"
        return f"is a row of numbers, not a system. If they are a filter's taps, use {call}"
    is_table = set(ranks) == {1} and all(len(row) == _SECTION for row in X)
    if is_table and not isinstance(X, tuple) and all(row[3] == 1 for row in X):
        return (
            "is an array, not a system. If it holds second-order sections (sos), use "
            f"baltrunc.from_sos({name}), and add dt=0 for an analog filter"
        )
    if isinstance(X, np.ndarray):
        return None
    if ranks == [1, 1, 0]:
        return (
            f"looks like zeros, poles and a gain. Use scipy.signal.ZerosPolesGain(*{name}), and "
            "add dt=True for a digital filter"
        )
    if ranks in ([1, 1], [1, 0], [0, 1]):
        return (
            f"looks like a numerator and a denominator. Use control.tf(*{name}). For a digital "
            "filter, pad both with zeros to one length, and add dt=True"
        )
    if len(ranks) in (3, 4, 5) and ranks[0] == 2:
        return f"looks like the matrices A, B, C, D and E. Use baltrunc.DescriptorSystem(*{name})"
    return None


def _rank(part: Any) -> int:
    if isinstance(part, list | tuple):
        return 1 + (_rank(part[0]) if part else 0)
    return int(getattr(part, "ndim", 0))
