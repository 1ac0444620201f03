"""Write a model as a SPICE subcircuit."""

import os
import re
import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from ... import _advice as advice
from ..._core.system import System
from ..._models.model import Model
from ..._systems.convert import as_model
from ..._warnings import ReductionWarning, warn
from ..atomic import atomic_write, check_writable
from ..paths import as_path
from .heading import PORTS, heading, pins_of
from .modes import Modes
from .synthesis import Synthesis

_NAME = re.compile(r"(?!gnd$|.*//)\w[\w./-]*", re.ASCII | re.IGNORECASE)  # as makers name theirs
_WIDTH = 76  # characters of a line of pins


def save_netlist(
    path: str | os.PathLike[str], system: Any, *, ports: str = "signals", name: str | None = None
) -> None:
    """Write a model as a subcircuit, for ngspice, LTspice or another circuit simulator.

    It has only R, C, E and G, with about ``3 + inputs + outputs`` elements for each state. A
    heading says what each pin is. Use it with ``.include`` and a line such as ``X1 a b name``.
    The write is atomic, as that of `save` is.

    Parameters
    ----------
    path : str or path-like
        Usually ends in ``.cir``.
    system : system
        In continuous time, and small. It may have a feedthrough, and terms that rise with ``s``.
    ports : {"signals", "admittance", "impedance"}, default="signals"
        With "signals" there is a pin that senses a voltage for each input, and then a pin that
        drives one for each output. The others give one pin for each port, so that the model can
        take a network's place. An admittance goes from the pins' voltages to the currents into
        them, and an impedance the other way, as a thermal model from watts to kelvins does.
    name : str, optional
        Of the subcircuit: letters, digits, underscores and ``./-``. By default that of the file.

    See Also
    --------
    load_netlist : Reads a netlist, and also gives back the response of one that this wrote.

    Examples
    --------
    >>> import pathlib, tempfile, control
    >>> from baltrunc import save_netlist
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "lag.cir")
    ...     save_netlist(path, control.ss(-1000, 1000, 1, 0))
    ...     print(path.read_text())
    * lag: written by baltrunc with ports=signals, inputs=1
    ...
    .subckt lag in1 out1
    Cx1 x1 0 0.001
    Rx1 x1 0 1.0
    ...
    .ends lag
    """
    write_netlist(as_path(path), system, ports, name)


def write_netlist(path: Path, system: Any, ports: str, name: str | None) -> int:
    """As `save_netlist`. It returns the number of elements."""
    path = check_writable(path)
    if ports not in PORTS:
        raise ValueError(
            f"{advice.option('ports', ports)} is not supported. Use one of: {', '.join(PORTS)}."
        )
    name = _name_of(path) if name is None else name
    if not is_name(name):
        raise ValueError(
            f"name={name!r} must be a letter or a digit, and then those, underscores or ./-. It "
            "may not be gnd, or hold //, which starts a comment."
        )
    model = _checked(as_model(system, "system"), ports)
    modes = Modes.of(model)
    if ports != "signals":
        _check_sign(modes, ports)
    pins = pins_of(model.static, ports)
    elements = list(getattr(Synthesis(modes, model.polynomial), ports)(pins))
    lines = [
        *heading(name, model.static, ports, sum(len(block.A) for block in modes.blocks)),
        *textwrap.wrap(
            f".subckt {name} {' '.join(pins)}",
            _WIDTH,
            subsequent_indent="+ ",
            break_long_words=False,
        ),
        *elements,
        f".ends {name}\n",
    ]
    with atomic_write(path) as file:
        file.write("\n".join(lines).encode("ascii"))
    return len(elements)


def is_name(name: Any) -> bool:
    """Whether it can stand on a line as that of a subcircuit."""
    return isinstance(name, str) and bool(_NAME.fullmatch(name))


def _name_of(path: Path) -> str:
    name = re.sub(r"[^A-Za-z0-9]", "_", path.stem)
    return name if name[:1].isalpha() and is_name(name) else f"model_{name}"


def _checked(model: Model, ports: str) -> Model:
    n_outputs, n_inputs = model.static.D.shape
    if model.static.is_discrete:
        raise ValueError(
            "A netlist needs a model in continuous time, and this one is discrete. Reduce the "
            "continuous model, or write a filter with to_sos."
        )
    if model.is_large:
        raise ValueError(
            f"The model has {model.n_states:,} states, too many for a subcircuit of modes. Reduce "
            f"it with {advice.estimator('BalancedTruncation')} first."
        )
    if ports != "signals" and n_inputs != n_outputs:
        raise ValueError(
            f"An {ports} has one output for each input, but the model has {n_inputs} inputs and "
            f"{n_outputs} outputs. Measure each port where it is driven, or use "
            f"{advice.option('ports', 'signals')}."
        )
    loaded = ports_by_labels(model.static)
    if ports != "signals" and loaded not in (None, ports):
        raise ValueError(
            f"The model's labels say that it is an {loaded}, and no {ports}. Use "
            f"{advice.option('ports', loaded)}."
        )
    return model


def ports_by_labels(static: System) -> str | None:
    """The kind of its ports, if its signals are named as those of a subcircuit's pins."""
    for ports, (given, measured) in (("admittance", "VI"), ("impedance", "IV")):
        pins = [name[1:] for name in static.inputs or () if name.startswith(f"{given}(")]
        outputs = [measured + pin for pin in pins]
        if len(pins) == static.D.shape[1] and outputs == list(static.outputs or ()):
            return ports
    return None


def _check_sign(modes: Modes, ports: str) -> None:
    """A source's own current flows out of the network, so it has the wrong sign for a port."""
    is_negative = (np.diagonal(modes.values.real, axis1=1, axis2=2) < 0).all(axis=0)
    if is_negative.any():
        text = (
            f"The {ports} at pin p{is_negative.argmax() + 1} is negative at all frequencies, so "
            "the subcircuit makes energy. Currents count into the pins, unlike I(Vname). If that "
            "is the cause, change the sign of the output, or load the network as a subcircuit."
        )
        warn(ReductionWarning(text))
