"""The inputs and the outputs of a circuit."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from ... import _advice as advice
from .cards import Card, NetlistError
from .circuit import GROUND_NAMES, Branch, Circuit, Signal, Source
from .deck import Subcircuit
from .fields import KICAD_NODE

_NAME = rf"{KICAD_NODE}|[^\s(),]+"
# VR(a), VDB(a) and their like print a part of V(a).
_SIGNAL = rf"([vi])(?:r|i|m|p|db)?\s*\(\s*({_NAME})\s*(?:[,\s]\s*({_NAME})\s*)?\)"
_PRINTED = re.compile(rf"(?<!\w){_SIGNAL}", re.IGNORECASE)
_ASKED = re.compile(_SIGNAL.replace("(?:r|i|m|p|db)?", ""), re.IGNORECASE)


class Output(NamedTuple):
    """A signal, times ``gain``."""

    name: str
    signal: Signal
    gain: float = 1.0


def chosen_inputs(circuit: Circuit, names: Any) -> list[Source]:
    """The sources of these ``names``, or else all."""
    if names is None:
        return list(circuit.sources.values())
    keys = [name.lower() for name in _as_names("inputs", names)]
    for key in keys:
        if key not in circuit.sources:
            known = listed(source.name for source in circuit.sources.values())
            raise NetlistError(f"the input {key} is no independent source. It has {known}.")
    return [circuit.sources[key] for key in keys]


def chosen_outputs(circuit: Circuit, names: Any, prints: list[Card]) -> list[Output]:
    """The signals of these ``names``, or else those that are printed."""
    if names is None:
        return _printed(circuit, prints)
    outputs = []
    for name in _as_names("outputs", names):
        match = _ASKED.fullmatch(name)
        if match is None:
            raise NetlistError(f"the output {name} is no signal. Write V(a), V(a,b) or I(Vname).")
        outputs.append(_output(circuit, match))
    return outputs


def _printed(circuit: Circuit, prints: list[Card]) -> list[Output]:
    outputs: dict[str, Output] = {}
    for card in prints:
        for match in _PRINTED.finditer(card.text):
            try:
                output = _output(circuit, match)
            except NetlistError as error:
                raise card.error(f"{error} Or name the outputs yourself.") from None
            outputs.setdefault(output.name.lower(), output)
    if not outputs:
        example = advice.either("outputs=['V(out)']", "--output 'V(out)'")
        raise NetlistError(f"it prints no signal with .print or .probe. Name one, as in {example}.")
    return list(outputs.values())


def _output(circuit: Circuit, match: re.Match[str]) -> Output:
    kind = match[1].upper()
    words = [word for word in match.groups()[1:] if word]
    name = f"{kind}({','.join(words)})"
    if kind == "I":
        if len(words) > 1 or words[0].lower() not in circuit.branches:
            raise NetlistError(
                f"{name} is not the current of a voltage source or an inductor. Put a source of "
                "0 V in series, and take its current."
            )
        return Output(name, words[0].lower())
    nodes = [_node(circuit, word) for word in words]
    return Output(name, (nodes[0], nodes[1] if nodes[1:] else 0))


def _node(circuit: Circuit, word: str) -> int:
    if word.lower() in GROUND_NAMES:
        return 0
    if word.lower() not in circuit.nodes:
        raise NetlistError(f"there is no node {word}. Name one of {listed(circuit.nodes)}.")
    return circuit.nodes[word.lower()]


def at_pins(
    circuit: Circuit, subcircuit: Subcircuit, ports: str = "admittance", n_inputs: int = 0
) -> tuple[list[Source], list[Output]]:
    """Drive the pins against ground, with ``ports`` as in `save_netlist`. Currents flow in."""
    pins = [pin for pin in subcircuit.pins if pin.lower() not in GROUND_NAMES]
    if not pins:
        raise NetlistError(f"the subcircuit {subcircuit.name} has no pins. Name another.")
    nodes = {pin: circuit.node(pin.lower()) for pin in pins}
    voltages = [Output(f"V({pin})", (node, 0)) for pin, node in nodes.items()]
    if ports == "impedance":
        return [Source(f"I({pin})", (0, node)) for pin, node in nodes.items()], voltages
    driven = pins[:n_inputs] if ports == "signals" else pins
    for pin in driven:  # no element's name has a blank
        circuit.branches[f"pin {pin}"] = Branch(f"the pin {pin}", "v", nodes[pin], 0)
    inputs = [Source(f"V({pin})", f"pin {pin}") for pin in driven]
    if ports == "signals":
        return inputs, voltages[n_inputs:]
    return inputs, [Output(f"I({pin})", f"pin {pin}", -1.0) for pin in pins]


def _as_names(argument: str, value: Any) -> list[str]:
    names = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not names or not all(isinstance(name, str) for name in names):
        raise NetlistError(f"{argument} must be a name, or a list of at least one.")
    if len({"".join(name.lower().split()) for name in names}) < len(names):
        raise NetlistError(f"{argument} has one name twice. Give each once.")
    return [name.strip() for name in names]


def listed(names: Iterable[str], most: int = 8) -> str:
    """The first few."""
    names = list(names)
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(name[:60] for name in names[:most]) + rest or "none"
