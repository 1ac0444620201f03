"""Warnings for what a file holds that may belong to the model, and was not used."""

import math
import re
from typing import Any

from .. import _advice as advice
from .._linalg.arrays import dense
from .._warnings import LoadWarning
from .entries import Entry
from .file_sets import MATRICES
from .selection import Selection

_GRAMIAN_FACTORS = re.compile(r"[SR]\d*")  # beside hsv, in the SLICOT benchmarks
_PORT = re.compile(r"[BCDGJ]\w{0,4}|[BCDGJbcdgj](\w{0,2}|_\w+)")
_SETTING = re.compile(r"(?i:(input|output|io|internal)?delay)|DampingRatio|RigidModes")


def left_over(selection: Selection, system: Any) -> list[Warning]:
    """Warnings for all that may belong to the model, and was not used."""
    is_structure = selection.explicit.get("K") is not None
    n, ports = system.nstates // (1 + is_structure), (system.noutputs, system.ninputs)
    unused, texts = selection.unused(), []
    if "hsv" in unused:
        unused = {k: v for k, v in unused.items() if not _GRAMIAN_FACTORS.fullmatch(k)}
    has_feedthrough = selection.explicit.get("D") is not None
    suspects = {
        name: entry
        for name, entry in unused.items()
        if _may_belong(name, entry, n, None if has_feedthrough else ports)
    }
    if suspects:
        names = ", ".join(f"{name} ({entry.describe()})" for name, entry in suspects.items())
        uses = [
            use
            for name, entry in suspects.items()
            if (use := _use(name, entry, n, ports, selection))
        ]
        dismissal = advice.sources(dict.fromkeys(suspects))
        texts.append(
            f"These were not used, and the model may be wrong without them: {names}. "
            + "".join(dict.fromkeys(uses))
            + f"If they are no part of it, pass {dismissal}."
        )
    for name, entry in unused.items():
        texts += filter(None, [_lost_setting(name, entry)])
    return [LoadWarning(text) for text in texts]


def _lost_setting(name: str, entry: Entry) -> str | None:
    if (
        name == "TimeUnit"
        and entry.kind == "text"
        and (unit := "".join(entry.read())) not in ("", "seconds")
    ):
        return (
            f"The model's time unit is {unit}, so its frequencies are not in rad/s. Convert it in "
            f"MATLAB with chgTimeUnit, or pass {advice.source('TimeUnit', None)} to keep that unit."
        )
    if not (
        entry.kind == "matrix" and _SETTING.fullmatch(name) and (value := dense(entry.read())).any()
    ):
        return None
    if name in ("DampingRatio", "RigidModes"):
        return (
            f"{name} was not used. Give it to SecondOrderSystem, or pass "
            f"{advice.source(name, None)}."
        )
    return (
        f"The model has a delay of up to {value.max():g}, which is left out. Approximate it in "
        f"MATLAB with pade or absorbDelay, or pass {advice.source(name, None)} to go without it."
    )


def _may_belong(name: str, entry: Entry, n: int, ports: tuple[int, int] | None) -> bool:
    """Any matrix with a side for each state. Vectors abound, so those need a port's name."""
    if entry.kind != "matrix":
        stem = re.split(r"[._-]", name)
        return entry.kind == "unreadable" and any(part.capitalize() in MATRICES for part in stem)
    name = re.split("[:/]", name)[-1]
    if entry.is_empty or len(entry.shape) > 2:
        return False
    if entry.shape == ports and name[0] in "Dd" and name.lower() not in ("dt", "delay"):
        return math.prod(ports) > 1 or bool(re.search(r"^D(\d*|[cdr]|mat|_\w+)$|^D.*\.\w+$", name))
    if n == 1 or n not in entry.shape:
        return n == 1 and name in ("M", "E") and math.prod(entry.shape) == 1
    return math.prod(entry.shape) > n or bool(_PORT.fullmatch(name))


def _use(name: str, entry: Entry, n: int, ports: tuple[int, int], selection: Selection) -> str:
    """The argument that would use it, if its shape suggests one."""
    role = "damping" if selection.explicit.get("K") else "E"
    if entry.shape == (n, n) and selection.explicit.get(role) is None:
        return (
            f"If {name} is the {'mass matrix' if role == 'E' else role}, pass "
            f"{advice.source(role, name)}. "
        )
    if entry.shape == ports:
        return f"If {name} is the feedthrough, pass {advice.source('D', name)}. "
    if name[0] in "GJ":
        return "Constraints go into A and E as further rows and columns: see DescriptorSystem. "
    return (
        f"To use {name}, pass {advice.source(name[0].upper(), name)}. " if name[0] in "BCbc" else ""
    )
