"""Between the systems that users hold and `System`."""

import re
from typing import Any

import control
import numpy as np

from .checks import check_alike, check_system
from .descriptor import DescriptorSystem
from .model import System
from .transfer import realize


def as_system(X: Any, name: str = "X") -> System:
    """A checked copy of one system of any supported kind."""
    if isinstance(X, DescriptorSystem):
        return X._checked()
    if isinstance(X, control.StateSpace | control.TransferFunction):
        if isinstance(X, control.StateSpace):
            matrices = X.A, X.B, X.C, X.D
        else:
            matrices = realize(X.num, X.den, X.dt)
        # Generated names are unique to their system; chosen ones are what interconnect uses.
        chosen = None if re.match(r"sys\[\d+\]", X.name) else X.name
        return check_system(*matrices, None, X.dt, X.input_labels, X.output_labels, chosen)

    from scipy import signal  # slow to import, and seldom needed

    if isinstance(X, signal.StateSpace):
        return check_system(X.A, X.B, X.C, X.D, dt=X.dt or 0)
    if isinstance(X, signal.lti | signal.dlti):
        if isinstance(X, signal.ZerosPolesGain):
            numerators, denominator = signal.zpk2tf(X.zeros, X.poles, X.gain)
        else:
            numerators, denominator = X.num, X.den
        rows = [[numerator] for numerator in np.atleast_2d(numerators)]
        return check_system(*realize(rows, [[denominator]] * len(rows), X.dt or 0), dt=X.dt or 0)

    if isinstance(X, control.FrequencyResponseData):
        problem = "is frequency-response data, which has no states. Fit a model to it first"
    elif isinstance(X, control.NonlinearIOSystem):
        problem = "is a nonlinear system. Linearize it first, with control.linearize"
    else:
        problem = (
            f"is of type {type(X).__name__}, not a system. Pass a StateSpace, a "
            "TransferFunction, a scipy.signal lti or a DescriptorSystem; from matrices, build "
            "one with control.ss(A, B, C, D)"
        )
    raise TypeError(f"{name} {problem}.")


def as_pair(full: Any, reduced: Any) -> tuple[System, System]:
    """Two systems that can be compared: they share their inputs, outputs and time base."""
    first, second = as_system(full, "full"), as_system(reduced, "reduced")
    check_alike(second, "reduced", first, "full", ["inputs", "outputs"])
    return first, second


def is_family(X: Any) -> bool:
    """Whether ``X`` is a list of systems, and not one system."""
    return isinstance(X, list | tuple) or (isinstance(X, np.ndarray) and X.dtype == object)


def member_name(index: int) -> str:
    """How messages refer to a member of a family."""
    return f"member {index} (X[{index}])"


def as_members(X: Any) -> dict[str, System]:
    """The systems in ``X``, by the names that messages use for them."""
    if not is_family(X):
        return {"X": as_system(X)}
    if not len(X):
        raise ValueError("X is an empty list. Pass a system, or a list of at least one.")
    members = {}
    for index, member in enumerate(X):
        name = member_name(index)
        try:
            members[name] = as_system(member, name)
        except ValueError as error:
            raise ValueError(f"In {name}: {error}") from None
    return members


def as_family(X: Any) -> list[System]:
    """The systems in ``X``, which must agree in all sizes and in the time base."""
    members = as_members(X)
    first_name, first = next(iter(members.items()))
    for name, member in members.items():
        check_alike(member, name, first, first_name)
    return list(members.values())


def as_statespace(system: System, states: list[str] | None = None) -> control.StateSpace:
    """A dense system without ``E``, as python-control's."""
    return control.StateSpace(
        system.A,
        system.B,
        system.C,
        system.D,
        system.dt,
        inputs=list(system.inputs) if system.inputs else system.D.shape[1],
        outputs=list(system.outputs) if system.outputs else system.D.shape[0],
        states=states or system.n_states,
        name=system.name,
        remove_useless_states=False,
    )
