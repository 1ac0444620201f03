"""From the systems that users hold to a `Model`, and from a result back to those."""

import re
from dataclasses import dataclass
from typing import Any

import control
import numpy as np

from .._core.system import System
from .._core.validation import check_system, check_time_base
from .._linalg.arrays import Array
from .._linalg.threads import threads_that_fit
from .._models.accelerations import AcceleratedModel
from .._models.analysis import analyse, made_proper
from .._models.compatibility import check_alike, check_states_match
from .._models.dae.polynomial import add_polynomial
from .._models.model import Model
from .._models.transfer.common_factors import without_common_factors
from .._models.transfer.model import realize
from .._models.transfer.rational import Polynomials, Roots
from .._structures.structure import check_repair
from .._warnings import warn
from .descriptor import DescriptorSystem
from .mistakes import holds_numbers, not_a_system
from .packing import as_statespace
from .second_order import SecondOrderSystem
from .state_names import StateNames, in_order_of, state_names

_GENERATED_NAME = re.compile(r"sys\[\d+\]")


@dataclass(frozen=True)
class InBand:
    """A user's structure, whose response matters only up to the frequency ``edge``."""

    structure: SecondOrderSystem
    edge: float


def in_band(X: Any, edge: float) -> Any:
    """``X`` with each structure marked so. Other systems stay as they are."""
    if is_family(X):
        return [InBand(each, edge) if isinstance(each, SecondOrderSystem) else each for each in X]
    return InBand(X, edge) if isinstance(X, SecondOrderSystem) else X


def as_model(
    X: Any,
    name: str = "X",
    cascade: bool | None = None,
    removable: Array | None = None,
    cancels: bool = True,
) -> Model:
    """A checked copy of one system of any supported kind. Messages call it ``name``.

    By default zeros and poles are realized as a cascade, and polynomials in companion form.
    Transfer functions that share a projection must share their states: ``cascade`` then says which,
    and ``cancels`` whether common factors take none.
    ``removable`` is a mask of the states that may be removed as supports, by default all.
    """
    if isinstance(X, SecondOrderSystem | InBand):
        with threads_that_fit():
            return _of_second_order(X, removable)
    content = _read(X, name)
    with threads_that_fit():
        if isinstance(content, System):
            return made_proper(analyse(content, repair_of(X), removable))
        dt = X.dt if isinstance(X, control.LTI) else X.dt or 0
        if cancels:
            content, warnings = without_common_factors(content, bool(dt))
            for warning in warnings:
                warn(warning)
        model = realize(content, dt, cascade)
    system = model.system
    return model.labelled_as(_labelled(X, system.A, system.B, system.C, system.D))


def _of_second_order(X: SecondOrderSystem | InBand, removable: Array | None) -> Model:
    structure, edge = (X.structure, X.edge) if isinstance(X, InBand) else (X, None)
    model = structure._model(removable, edge)
    if not isinstance(model, AcceleratedModel):
        return made_proper(model)
    model = AcceleratedModel(made_proper(model.inner), model.derivatives)
    return model.in_first_order() if edge is None else model


def repair_of(X: Any) -> bool | None:
    """The system's ``repair``. Those of other libraries have none, and are taken as they stand."""
    return check_repair(X.repair) if isinstance(X, DescriptorSystem | SecondOrderSystem) else False


def as_system(X: Any, name: str = "X") -> System:
    """One system in first-order form, with its own matrices if it has such. It may be improper."""
    content = None if isinstance(X, SecondOrderSystem) else _read(X, name)
    if isinstance(content, System):
        return content
    model = as_model(X, name).with_damping_matrix()
    return add_polynomial(model.system, model.polynomial)


def _labelled(X: Any, A: Any, B: Any, C: Any, D: Any) -> System:
    """These matrices, checked, with the time base and the labels of ``X``."""
    if not isinstance(X, control.LTI):
        return check_system(A, B, C, D, dt=X.dt or 0)
    return check_system(A, B, C, D, None, X.dt, X.input_labels, X.output_labels, _chosen_name(X))


def _chosen_name(X: control.LTI) -> str | None:
    """Generated names are unique to their system; chosen ones are what interconnect uses."""
    return None if _GENERATED_NAME.match(X.name) else str(X.name)


def as_it_stands(X: Any) -> System | None:
    """python-control's state space without a copy. None for what `as_model` must look at."""
    if not isinstance(X, control.StateSpace) or not (X.nstates and X.D.size):
        return None
    entries = np.concatenate([X.A, X.B, X.C, X.D], axis=None)
    if entries.dtype != float or not np.isfinite(entries).all():
        return None
    inputs, outputs = tuple(X.input_labels), tuple(X.output_labels)
    if X.D.shape != (len(outputs), len(inputs)):
        return None
    dt = check_time_base(X.dt)
    return System(X.A, X.B, X.C, X.D, None, dt, inputs, outputs, _chosen_name(X))


def _read(X: Any, name: str) -> System | Polynomials | Roots:
    """The numbers in ``X``, checked and in the form that they have there."""
    if isinstance(X, DescriptorSystem):
        return X._checked()
    if isinstance(X, control.StateSpace):
        return _labelled(X, X.A, X.B, X.C, X.D)
    if isinstance(X, control.TransferFunction):
        return Polynomials.checked(X.num, X.den)

    from scipy import signal  # slow to import, and seldom needed

    if isinstance(X, signal.StateSpace):
        return _labelled(X, X.A, X.B, X.C, X.D)
    if isinstance(X, signal.ZerosPolesGain):
        return Roots.checked(X.zeros, X.poles, X.gain)
    if isinstance(X, signal.lti | signal.dlti):
        rows = [[numerator] for numerator in np.atleast_2d(X.num)]
        return Polynomials.checked(rows, [[X.den]] * len(rows))

    raise not_a_system(X, name)


def as_pair(full: Any, reduced: Any) -> tuple[Model, Model]:
    """Two systems that can be compared: they share their inputs, outputs and time base."""
    first = as_model(full, "full")
    second = as_model(reduced, "reduced")
    check_alike(second, "reduced", first, "full", ["inputs", "outputs"])
    return first, second


def as_result(reduced: System, polynomial: Array | None) -> control.StateSpace | DescriptorSystem:
    """A dense system without ``E`` and its polynomial part, as the user gets them."""
    if polynomial is None:
        return as_statespace(reduced)
    return DescriptorSystem._of(add_polynomial(reduced, polynomial))


def is_family(X: Any) -> bool:
    """Whether ``X`` is a list of systems, and not one system."""
    is_list = isinstance(X, list | tuple) or (isinstance(X, np.ndarray) and X.dtype == object)
    return is_list and not holds_numbers(X)


def member_name(index: int) -> str:
    """How messages refer to a member of a family."""
    return f"member {index} (X[{index}])"


def as_members(
    X: Any,
    names: StateNames,
    cascade: bool | None = None,
    removable: Array | None = None,
    cancels: bool = True,
) -> dict[str, Model]:
    """The systems in ``X``, by their names in messages. Named states get the order of ``names``."""
    if not is_family(X):
        return {"X": as_model(in_order_of(X, "X", names), "X", cascade, cancels=cancels)}
    if not len(X):
        raise ValueError("X is an empty list. Pass a system, or a list of at least one.")
    members = {}
    for index, member in enumerate(X):
        name = member_name(index)
        try:
            members[name] = as_model(
                in_order_of(member, name, names), name, cascade, removable, cancels
            )
        except ValueError as error:
            raise ValueError(f"In {name}: {error}") from None
    return members


def first_state_names(X: Any) -> StateNames:
    """Those of the system or the first member. A projection refers to their order."""
    return state_names(X[0] if is_family(X) and len(X) else X)


def as_family(X: Any) -> list[Model]:
    """The systems in ``X``, which must agree in all sizes and in the time base."""
    names = first_state_names(X)
    members = as_members(X, names)
    cascade = False if len({member.is_cascade for member in members.values()}) > 1 else None
    # A factor may be common to the polynomials of some members alone.
    cancels = len({member.n_user_states for member in members.values()}) == 1
    if cascade is not None or not cancels:
        members = as_members(X, names, cascade, cancels=cancels)
    first_name, first = next(iter(members.items()))
    for name, member in members.items():
        check_alike(member, name, first, first_name)
        check_states_match(member, name, first, first_name)
    masks = [member.free_states for member in members.values()]
    if len({None if mask is None else mask.tobytes() for mask in masks}) > 1:
        # The members share their states, so only the supports that all of them have can go.
        everything = np.ones(first.n_user_states, bool)
        free = np.any([everything if mask is None else mask for mask in masks], axis=0)
        members = as_members(X, names, first.is_cascade, ~free, cancels)
    return list(members.values())
