"""From the entries that play each part to a system."""

import math
from dataclasses import replace
from typing import Any, TypeAlias

import control
import numpy as np

from .. import _advice as advice
from .._core.system import System, TimeBase
from .._core.validation import check_square, check_system
from .._linalg.arrays import dense
from .._linalg.factor.definite import is_symmetric
from .._systems.descriptor import DescriptorSystem
from .._systems.packing import as_statespace
from .._systems.second_order import SecondOrderSystem, check_second_order, structure_of
from .._warnings import LoadWarning, warn
from .entries import FORMAT, Entry, FormatError, check_declared_size
from .selection import Selection

Model: TypeAlias = control.StateSpace | DescriptorSystem | SecondOrderSystem

# A file has the lowest version that can hold its model, so that older releases open what they can.
FIRST_ORDER = 1
SECOND_ORDER = 2
MODAL = 3  # adds pairs as DampingRatio, and RigidModes
VERSION = 4  # adds Repair to both kinds of model, and these variables to a structure
OF_VIBRATION_TESTS = {"Ca": "C_acceleration", "Feedthrough": "feedthrough", "Rayleigh": "rayleigh"}
UNSPECIFIED_PERIOD = -1  # MATLAB's Ts for dt=True
_SMALL = 1000  # states up to which sparse storage is an accident, and StateSpace serves better


class MisfitError(FormatError):
    """A matrix is missing or has the wrong shape, which other ``sources`` may cure."""


def fits(role: str, shape: tuple[int, ...], n: int) -> bool:
    """Whether a matrix of this shape can play that part in a model of size ``n``."""
    if role not in ("B", "C", "Cv"):
        return shape == (n, n) or (n == math.prod(shape) == 1)
    is_vector = math.prod(shape) == n == max(shape, default=1)
    return is_vector or (len(shape) == 2 and shape[role != "B"] == n)


def to_system(selection: Selection, dt: TimeBase, repair: bool | None = None) -> Model:
    """A ``dt`` or a ``repair`` that is not None overrides the file's."""
    version = _number(selection, FORMAT) or 0
    if version > VERSION or (selection.peek("A") and FIRST_ORDER < version < VERSION):
        raise FormatError("it was written by a newer baltrunc. Upgrade to read it.")
    dt = _time_base(selection) if dt is None else dt
    stored = _number(selection, "Repair") if version == VERSION else None
    repair = bool(stored) if repair is None and stored is not None else repair
    if not _is_structure(selection):
        system = _first_order(selection, dt)
    elif dt:
        raise FormatError(
            f"M and K describe continuous time, but the period is {dt}. Pass "
            f"{advice.option('dt', 0)}."
        )
    else:
        fields, D = _structure(selection, version)
        if version >= SECOND_ORDER:
            inputs, outputs = fields.pop("input_labels"), fields.pop("output_labels")
            fields["damping_ratio"] = _damping_ratio(selection)
            count = _number(selection, "RigidModes")
            fields["rigid_modes"] = int(count) if count is not None and not count % 1 else count
            return SecondOrderSystem(**fields, inputs=inputs, outputs=outputs, repair=repair)
        s = structure_of(check_second_order(fields | {"damping_ratio": None})).first_order_form()
        system = check_system(s.A, s.B, s.C, D, s.E, dt, s.inputs, s.outputs, copy=False)
    is_sparse = system.is_sparse and (system.n_states > _SMALL or version)
    # A StateSpace is always taken as it stands.
    if system.E is not None or is_sparse or repair or stored is not None:
        return DescriptorSystem._of(system, repair)
    name = next(iter(_labels(selection, "Name", 1) or []), None)
    named = replace(system, A=dense(system.A), name=name)
    return as_statespace(named, states=_labels(selection, "StateName", system.n_states))


def _is_structure(selection: Selection) -> bool:
    said = [role for role in ("M", "K", "damping") if selection.explicit.get(role)]
    if selection.explicit.get("A") and said:
        raise FormatError(
            f"A and {said[0]} are parts of different kinds of model. The mass matrix beside A is E."
        )
    A, M, K = map(selection.peek, "AMK")
    if said and A is not None and K is None:
        raise FormatError(
            f"it holds A and no K. The mass matrix beside A is E, as in {advice.source('E', 'M')}."
        )
    if said or selection.explicit.get("A") or not (M and K) or M.is_empty or K.is_empty:
        return bool(said)
    # Beside matrices M and K, a scalar a is some coefficient and no state matrix.
    return A is None or math.prod(A.shape) < math.prod(M.shape)


def _first_order(selection: Selection, dt: TimeBase) -> System:
    if selection.peek("A") is None:
        raise MisfitError("it holds no state matrix A, and no M and K.")
    A = check_square("A", _matrix(selection, "A", None), copy=False)
    n = A.shape[0]
    B, C = _matrix(selection, "B", n), _matrix(selection, "C", n)
    _require_ports(B, C)
    ports = _count(C, n, 0), _count(B, n, 1)
    D, M = selection.peek("D"), selection.peek("M")
    # Beside the M and K from which A was built, D is their damping.
    is_damping = D and M and selection.peek("K") and D.shape == M.shape != ports
    D = None if is_damping and "D" not in selection.explicit else _feedthrough(selection, ports)
    inputs, outputs = _signals(selection, ports)
    return check_system(A, B, C, D, _matrix(selection, "E", n), dt, inputs, outputs, copy=False)


def _structure(selection: Selection, version: int) -> tuple[dict[str, Any], Any]:
    """The attributes of a `SecondOrderSystem`, and the feedthrough."""
    chosen, M = set(selection.explicit), _matrix(selection, "M", None)
    n = np.shape(M)[0] if np.ndim(M) else 1
    if (E := selection.peek("E")) and not E.is_empty:
        raise FormatError(
            "it holds E beside M and K. If that is the damping, pass "
            f"{advice.source('damping', 'E')}."
        )
    fields = {name: _matrix(selection, name, n) for name in ("K", "B", "C")} | {"M": M}
    if M is None or fields["K"] is None:
        raise MisfitError("it lacks the mass M or the stiffness K.")
    fields["C_velocity"] = velocities = _matrix(selection, "Cv", n)
    for name, field in OF_VIBRATION_TESTS.items() if version == VERSION else ():
        entry = selection.take(name)
        fields[field] = None if entry is None else entry.read()
    given = (fields["C"], velocities, fields.get("C_acceleration"))
    sensors = next((each for each in given if each is not None), None)
    _require_ports(fields["B"], sensors)
    ports, D = (_count(sensors, n, 0), _count(fields["B"], n, 1)), selection.peek("D")
    named = selection.peek("damping")
    is_scalar = n > 1 and D is not None and math.prod(D.shape) == 1
    if (named and (named.is_empty or fits("damping", named.shape, n))) or "damping" in chosen:
        fields["damping"] = _matrix(selection, "damping", n)
        feedthrough = None if D and D.shape == (n, n) != ports else _feedthrough(selection, ports)
    else:
        is_zero = is_scalar and D is not None and not dense(D.read()).any()
        fields["damping"], feedthrough = None if is_zero else _matrix(selection, "D", n), None
        selection.explicit["damping"] = None if is_zero else D
    C = fields["C"]
    undamped = fields["damping"] is None and "C" not in chosen and np.shape(C) == (n, n) != (1, 1)
    if undamped and is_symmetric(1.0 * C) and not (C.diagonal() == 1).all():
        warn(
            LoadWarning(
                "C is taken as the outputs, which leaves the model undamped. If it is the damping, "
                f"pass {advice.source('damping', 'C')} and another C; if not, pass "
                f"{advice.source('C', 'C')}."
            )
        )
    fields["input_labels"], fields["output_labels"] = _signals(selection, ports)
    return fields, feedthrough


def _require_ports(B: Any, C: Any) -> None:
    if B is None:
        raise MisfitError("it holds no input matrix B.")
    if C is None:
        raise MisfitError("it holds no output matrix C. Circuit models often mean C = Bᵀ by that.")


def _count(M: Any, n: int, axis: int) -> int:
    shape = np.shape(M)
    return int(shape[axis]) if len(shape) == 2 and shape[1 - axis] == n else 1


def _matrix(selection: Selection, role: str, n: int | None) -> Any:
    """Read only once its shape fits; None if it is left out. With no ``n``, it must be square."""
    entry = selection.take(role)
    if (
        entry is None
        or (entry.is_empty and n != 0 and role != "A")
        or (entry.is_empty and role == "E")
    ):
        return None
    if entry.kind == "unreadable":
        entry.read()
    if entry.kind != "matrix":
        raise MisfitError(
            f"{role} must be a matrix of numbers, not a {entry.kind}. Name another variable, or "
            f"pass an array as {role}."
        )
    check_declared_size(role, entry.shape, 0)
    part = "damping" if role == "D" else role
    readings = [
        e
        for e in (entry, entry.other)
        if e and fits(part, e.shape, max(e.shape, default=1) if n is None else n)
    ]
    if not readings:
        if role in "AM":
            entry.read()  # its own complaint may say more
        need = "be square" if n is None else f"fit {n} states or coordinates"
        raise MisfitError(f"{role} has shape {entry.shape}, but must {need}.")
    return _only(entry, readings, selection).read()


def _only(entry: Entry, readings: list[Entry], selection: Selection) -> Entry:
    is_doubted = any(other and other.shuns_commas for other in selection.explicit.values())
    if len(readings) > 1 and entry.is_likely:
        warn(LoadWarning(f"All columns were read, but {entry.doubt}"))
    elif len(readings) > 1 and (is_doubted or not entry.is_usual):
        raise FormatError(f"it is ambiguous: {entry.doubt}")
    return readings[0]


def _feedthrough(selection: Selection, ports: tuple[int, int]) -> Any:
    is_odd = "D" not in selection.explicit and {*"ABCd"} == {*"ABCDd"} & set(selection.variables)
    entry = selection.take("D")
    if entry is None or (entry.is_empty and 0 not in ports):
        return None
    if entry.kind not in ("matrix", "unreadable"):
        raise MisfitError(f"D must be a matrix of numbers, not a {entry.kind}.")
    readings = [
        e for e in (entry, entry.other) if e and math.prod(e.shape) in (1, math.prod(ports))
    ]
    if not readings:
        raise FormatError(
            f"D has shape {entry.shape}, but B and C call for {ports}. "
            f"Name another, or pass {advice.source('D', None)}."
        )
    D = _only(entry, readings, selection).read()
    if is_odd and dense(D).any():  # a saved workspace may have a damping or a diameter d
        text = "d is taken as the feedthrough, although A, B and C are capitals."
        warn(
            LoadWarning(
                f"{text} If it is that, pass {advice.source('D', 'd')}; if not, pass "
                f"{advice.source('d', None)}."
            )
        )
    return D


def _number(selection: Selection, name: str) -> Any:
    if (entry := selection.take(name)) is None or entry.is_empty:
        return None
    if (
        entry.kind != "matrix"
        or math.prod(entry.shape) != 1
        or (value := dense(entry.read())).dtype.kind not in "biuf"
    ):
        raise FormatError(
            f"{name} must be one number. Pass {advice.parameter('dt')}, or dismiss it with "
            f"{advice.source(name, None)}."
        )
    return value.item()


def _damping_ratio(selection: Selection) -> Any:
    entry = selection.peek("DampingRatio")
    if entry is None or entry.kind != "matrix" or entry.shape[1:] != (2,):
        return _number(selection, "DampingRatio")
    selection.take("DampingRatio")
    return dense(entry.read())


def _time_base(selection: Selection) -> TimeBase:
    periods = [period for name in ("Ts", "dt") if (period := _number(selection, name)) is not None]
    found = [
        True if period is True or period == UNSPECIFIED_PERIOD else float(period)
        for period in periods
    ]
    if len(set(found)) > 1:
        raise FormatError(
            f"Ts={found[0]} and dt={found[1]} disagree. Pass the right one as "
            f"{advice.parameter('dt')}."
        )
    return None if "AnyTimeBase" in selection.variables else next(iter(found), 0)


def _signals(selection: Selection, ports: tuple[int, int]) -> list[list[str] | None]:
    """The file's names are for its own B and C."""
    return [
        _labels(selection, name, count)
        if selection.peek(role)
        in (None, *(v for k, v in selection.variables.items() if k.upper() == role))
        else None
        for name, count, role in (("InputName", ports[1], "B"), ("OutputName", ports[0], "C"))
    ]


def _labels(selection: Selection, name: str, count: int) -> list[str] | None:
    entry = selection.take(name)
    labels = entry.read() if entry and entry.kind in ("text", "cell array") else None
    # MATLAB allows blank, repeated and dotted names. python-control allows dots for states alone.
    usable = labels and all(label and (name == "StateName" or "." not in label) for label in labels)
    return labels if labels and usable and len(set(labels)) == len(labels) == count else None
