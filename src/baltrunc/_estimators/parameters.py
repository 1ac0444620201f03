"""Checks on the estimators' parameters."""

import difflib
import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from .. import _advice as advice
from .._core.validation import check_number
from .._linalg.factor.pardiso import require_pardiso
from .._solvers.select import SOLVERS

CHOICES: dict[str, tuple[Any, ...]] = {
    "select": ("bound", "exact"),
    "method": ("truncate", "matchdc"),
    "algorithm": ("square-root", "two-step", "balancing-free"),
    "backend": ("native", "slycot"),
    "solver": ("auto", *SOLVERS),
    "linear_solver": ("auto", "superlu", "pardiso", "multigrid"),
    "factorization": ("normalized", "inner"),
    "weighting": ("performance", "input", "output"),
    "relative_to": ("largest", "each"),
    "sign": (-1, 1),
    "scale_channels": (False, True),
    "keep_feedthrough": (False, True),
    "refine": (False, True),
    "enforce_stability": (False, True),
}


def check_common(parameters: Mapping[str, Any]) -> None:
    """Check those of ``parameters`` that are a choice, or that several estimators have."""
    for name, value in parameters.items():
        if name == "linear_solver" and callable(value):
            continue
        if name in CHOICES and not (np.isscalar(value) and value in CHOICES[name]):
            allowed = ", ".join(map(repr, CHOICES[name]))
            if name == "linear_solver":
                allowed += ", or a function like scipy.sparse.linalg.splu"
            raise ValueError(
                f"{name}={value!r} is not supported. Use one of {allowed}.{_guess(name, value)}"
            )
    tol = parameters.get("tol")
    if tol is not None:
        check_number("tol", tol, "a fraction from 0 up to 1", lambda tol: 0 <= tol < 1)
    alpha = parameters.get("alpha")
    if alpha is not None:
        check_number("alpha", alpha, "a finite number", lambda alpha: True)
    n_jobs = parameters.get("n_jobs")
    if n_jobs is not None and not (isinstance(n_jobs, Integral) and n_jobs):
        raise ValueError(f"n_jobs={n_jobs!r} must be None or a nonzero integer.")
    max_iter = parameters.get("max_iter")
    if max_iter is not None:
        is_whole = isinstance(max_iter, Integral)
        check_number("max_iter", max_iter, "a positive integer", lambda n: is_whole and n > 0)
    if parameters.get("linear_solver") == "pardiso":
        require_pardiso()


def _guess(name: str, value: Any) -> str:
    """For a choice in another letter case, as MATLAB spells it, or with a slip."""
    names = [choice for choice in CHOICES[name] if isinstance(choice, str)]
    matches = difflib.get_close_matches(str(value).lower(), names, n=1)
    return f' Did you mean {name}="{matches[0]}"?' if matches else ""


def check_range(name: str, value: Any, unit: str) -> tuple[float, float]:
    """A pair ``0 <= low < high <= inf``."""
    try:
        low, high = map(float, value)
    except (TypeError, ValueError):
        raise ValueError(f"{name}={value!r} must be a pair (low, high) in {unit}.") from None
    if not 0 <= low < high <= math.inf:
        problem = "is reversed" if low > high else "is empty or out of range"
        raise ValueError(
            f"{advice.option(name, value)} {problem}. Give (low, high) with 0 <= low < high."
        )
    return low, high
