"""Load a linear SPICE netlist."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ... import _advice as advice
from ..._systems.descriptor import DescriptorSystem
from ..._warnings import noting_warnings
from ..formats import explained, refuse_by_name
from ..paths import as_path
from ..streams import open_pieces
from .cards import NetlistError, Reader
from .circuit import Circuit, Source
from .deck import Deck, Subcircuit
from .doubts import warn_of_what_pins_omit
from .elements import flatten
from .equations import system_of
from .heading import ports_in_title
from .ports import Output, at_pins, chosen_inputs, chosen_outputs, listed
from .size import check_size


@noting_warnings
def load_netlist(
    path: str | os.PathLike[str],
    *,
    inputs: str | Sequence[str] | None = None,
    outputs: str | Sequence[str] | None = None,
    subcircuit: str | None = None,
    ports: str = "admittance",
) -> DescriptorSystem:
    r"""Read the equations of a linear circuit from a SPICE netlist.

    It takes R, C, L and K, the controlled sources E, F, G and H, independent sources, nested
    subcircuits, parameters with arithmetic, ``.include`` and ``.lib``. Any other element is an
    error that names its file and line. So is an expansion to over 10,000,000 elements.

    Parameters
    ----------
    path : str or path-like
        Its first line is a title, as for a simulator.
    inputs : str or list of str, optional
        Independent sources, by default all. Each input is that source's volts or amperes, whatever
        its waveform. The other sources are switched off.
    outputs : str or list of str, optional
        Each is ``"V(a)"``, ``"V(a,b)"`` or ``"I(Vname)"``. By default they are those of ``.print``
        and ``.probe``. A name within an instance has its path, as in ``"V(X1.mid)"``.
    subcircuit : str, optional
        Take this subcircuit alone, with its pins as the ports. A fault in another blocks nothing.
    ports : {"admittance", "impedance"}, default="admittance"
        For a subcircuit: from the voltages of its pins against ground to the currents into them, or
        the other way. An impedance needs a path to ground.

    Returns
    -------
    DescriptorSystem
        Sparse. Its states are the voltages of the nodes, and then the currents of the inductors
        and the voltage sources. Nodes that a short joins count as one, and one that only capacitors
        touch has no state. Its values are exact, so it has ``repair=False``.

    See Also
    --------
    save_netlist : The way back to the simulator.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from baltrunc import load_netlist
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "lag.cir")
    ...     _ = path.write_text("A lag\nV1 in 0 AC 1\nR1 in out 1k\nC1 out 0 1u\n")
    ...     lag = load_netlist(path, outputs="V(out)")
    >>> print(lag.input_labels, f"{lag(1000j):.2f}")
    ['V1'] 0.50-0.50j
    """
    return read_netlist(as_path(path), inputs, outputs, subcircuit, ports).system


class Loaded(NamedTuple):
    """A system, all the files that were read for it, and the elements that it has there."""

    system: DescriptorSystem
    paths: list[Path]
    n_elements: int


def read_netlist(
    path: Path,
    inputs: Any = None,
    outputs: Any = None,
    subcircuit: Any = None,
    ports: Any = "admittance",
    repair: bool = False,
) -> Loaded:
    """As `load_netlist`."""
    if not (isinstance(ports, str) and ports in ("admittance", "impedance")):
        raise ValueError(f'ports={ports!r} is not supported. Use "admittance" or "impedance".')
    if ports != "admittance" and subcircuit is None:
        raise ValueError(f'ports="{ports}" describes the pins of a subcircuit. Name that too.')
    if subcircuit is not None and (inputs is not None or outputs is not None):
        raise ValueError("The ports of a subcircuit are its pins. Leave out inputs and outputs.")
    if not path.is_file():
        raise FileNotFoundError(f"Cannot load {path}: the file does not exist. Check the path.")
    reader = Reader(path)
    try:
        with explained(path), open_pieces(path) as pieces:
            start = next(pieces, "")
        refuse_by_name(path, start)
        check_size(path)
        deck = Deck.of(reader.cards())
        if subcircuit is not None:
            ported = _at_pins(deck, _named(deck, subcircuit), ports)
        else:
            _check_whole(deck, reader)
            is_circuit = deck.top.elements or not deck.top.children
            ported = (
                _at_sources(deck, inputs, outputs)
                if is_circuit
                else _as_it_was_saved(deck, reader.title)
            )
        system = system_of(*ported)
    except ValueError as error:
        raise ValueError(f"Cannot load {path}: {error}") from None
    return Loaded(DescriptorSystem._of(system, repair), reader.paths, ported[0].n_elements)


_Ported = tuple[Circuit, list[Source], list[Output]]


def _check_whole(deck: Deck, reader: Reader) -> None:
    """What concerns the statements outside all subcircuits."""
    for card in deck.missing:
        raise card.error(card.fault)
    if deck.top.fault:
        raise deck.top.fault
    of_libraries = set(reader.of_libraries)
    if of_libraries and (loose := [card for card in deck.top.elements if card in of_libraries]):
        loose[0].warn(
            "this element of a library is a part of the circuit here, but LTspice leaves it out. "
            "Remove it, or bring the file in by .include."
        )


def _at_sources(deck: Deck, inputs: Any, outputs: Any) -> _Ported:
    circuit = flatten(deck, deck.top)
    if not circuit.sources:
        raise _no_sources(deck)
    return circuit, chosen_inputs(circuit, inputs), chosen_outputs(circuit, outputs, deck.prints)


def _at_pins(deck: Deck, subcircuit: Subcircuit, *ports: Any) -> _Ported:
    for card in deck.missing[:1]:
        card.warn(f"{card.fault} The subcircuit is read without it.")
    circuit = flatten(deck, subcircuit)
    pins = {pin.lower() for pin in subcircuit.pins}
    if hidden := sorted(set(filter(deck.is_global, circuit.nodes)) - pins - {"0"}):
        raise NetlistError(
            f"{subcircuit.name} is also joined to the outside by the global node {hidden[0]}. Add "
            "that to its pins, or if it is ground, write 0 in its place."
        )
    warn_of_what_pins_omit(circuit, subcircuit)
    return circuit, *at_pins(circuit, subcircuit, *ports)


def _as_it_was_saved(deck: Deck, title: str) -> _Ported:
    ports = ports_in_title(title)
    if ports is None or len(deck.top.children) > 1:
        raise _no_sources(deck)
    return _at_pins(deck, *deck.top.children.values(), *ports)


def _named(deck: Deck, name: Any) -> Subcircuit:
    if str(name).lower() not in deck.top.children:
        if deck.top.fault:  # it may be within one that has no end
            raise deck.top.fault
        if not deck.top.children:
            raise NetlistError(f"it has no subcircuit {name}: no line starts with .subckt.")
        known = listed(each.name for each in deck.top.children.values())
        raise NetlistError(f"it has no subcircuit {name}, but {known}.")
    return deck.top.children[str(name).lower()]


def _no_sources(deck: Deck) -> NetlistError:
    remedy = "Add a V or an I where the circuit is driven."
    if first := next(iter(deck.top.children.values()), None):
        example = advice.either(
            f"subcircuit={first.name!r}", advice.option("subcircuit", first.name)
        )
        remedy = f"Take the pins of a subcircuit as the ports, as with {example}."
    return NetlistError(f"it has no independent source to be an input. {remedy}")
