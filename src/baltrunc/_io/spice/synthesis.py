"""The elements of a subcircuit that has a model's response.

Each state is the voltage of a node with a capacitor, into which controlled currents flow. Its
equation is divided by its rate, so conductances are near 1 S, and voltages near those at the pins.
"""

from collections.abc import Iterator

import numpy as np

from ..._linalg.arrays import Array
from ..._models.dae.polynomial import polynomial_values
from .modes import Modes

# Simulators need a path to ground from each node. This one moves a pole by so much of its rate.
_LEAK = 1e-12


class Synthesis:
    """A method for each kind of ports gives the lines between ``.subckt`` and ``.ends``."""

    def __init__(self, modes: Modes, polynomial: Array | None) -> None:
        self._modes = modes
        self._polynomial = polynomial
        self._gains = abs(modes.values + polynomial_values(polynomial, modes.points))
        self._terms: dict[str, Array] = {}  # nodes, with the weight of each in the outputs

    def signals(self, pins: list[str]) -> Iterator[str]:
        """Each output is summed at a node with 1 Ω, and buffered."""
        n_inputs = self._modes.D.shape[1]
        yield from self._dynamics(pins[:n_inputs], np.ones(n_inputs))
        for index, pin in enumerate(pins[n_inputs:]):
            unit = _round(np.median(self._gains[:, index].max(axis=1)))
            yield from self._sum(f"y{index + 1}", index, 1 / unit)
            yield f"E{pin} {pin} 0 y{index + 1} 0 {_text(unit)}"

    def admittance(self, pins: list[str]) -> Iterator[str]:
        """Each output is drawn from its pin."""
        yield from self._dynamics(pins, np.ones(len(pins)))
        for index, pin in enumerate(pins):
            yield from _currents(pin, {node: -row[index] for node, row in self._terms.items()})

    def impedance(self, pins: list[str]) -> Iterator[str]:
        """A resistor in series senses each current, and the source behind it makes up for that."""
        ohms = np.array([_round(each) for each in np.median(self._gains, axis=0).diagonal()])
        drops = [f"u{index + 1}" for index in range(len(pins))]
        yield from self._dynamics(drops, ohms)
        for index, (pin, drop) in enumerate(zip(pins, drops, strict=True)):
            inner, total = f"n{index + 1}", f"y{index + 1}"
            yield f"R{pin} {pin} {inner} {_text(ohms[index])}"
            yield f"E{drop} {drop} 0 {pin} {inner} 1"
            yield from self._sum(total, index, 1.0)
            yield f"E{inner} {inner} 0 {total} {drop} 1"

    def _sum(self, node: str, output: int, factor: float) -> Iterator[str]:
        yield f"R{node} {node} 0 1"
        yield from _currents(
            node, {name: factor * row[output] for name, row in self._terms.items()}
        )

    def _dynamics(self, inputs: list[str], units: Array) -> Iterator[str]:
        """The nodes ``inputs`` have the voltages ``units * u``."""
        self._terms = dict(zip(inputs, (self._modes.D / units).T, strict=True))
        count = 0
        for block in self._modes.blocks:
            block = block.with_inputs_in(units)
            nodes = [f"x{count + index + 1}" for index in range(len(block.A))]
            count += len(nodes)
            rows = np.hstack([block.A, block.B]) / block.rates[:, None]
            for node, rate, row in zip(nodes, block.rates, rows, strict=True):
                yield from _state(node, rate, dict(zip(nodes + inputs, row, strict=True)))
            self._terms |= dict(zip(nodes, block.C.T, strict=True))
        for index, node in enumerate(inputs):
            yield from self._derivatives(index, node, units[index])

    def _derivatives(self, index: int, node: str, unit: float) -> Iterator[str]:
        """The current of a capacitor gives each one, in units of a fast time.

        It flows through 1 Ω, behind which a source holds the capacitor's end at ground. An inductor
        would be simpler, but LTspice puts a resistance in series with it.
        """
        if self._polynomial is None:
            return
        rate = _round(abs(self._modes.points[-1]))
        for power, coefficient in enumerate(self._polynomial[:, :, index], 1):
            if not self._polynomial[power - 1 :, :, index].any():
                return
            derivative = f"d{index + 1}_{power}"
            buffer = f"b{index + 1}_{power}"
            held = f"h{index + 1}_{power}"
            yield f"E{buffer} {buffer} 0 {node} 0 -1"
            yield f"C{derivative} {buffer} {held} {_text(1 / rate)}"
            yield f"R{derivative} {held} {derivative} 1"
            yield f"E{derivative} {derivative} 0 {derivative} {held} 1"
            self._terms[derivative] = coefficient * rate**power / unit
            node = derivative


def _state(node: str, rate: float, gains: dict[str, float]) -> Iterator[str]:
    """No resistor is negative: a source undoes that of an unstable state."""
    own = gains.pop(node)
    conductance = max(abs(own), _LEAK)
    yield f"C{node} {node} 0 {_text(1 / rate)}"
    yield f"R{node} {node} 0 {_text(1 / conductance)}"
    yield from _currents(node, gains | {node: 2 * own if own > _LEAK else 0.0})


def _currents(node: str, gains: dict[str, float]) -> Iterator[str]:
    """Into ``node``, for each volt at another."""
    for other, gain in gains.items():
        if gain:
            yield f"G{node}_{other} 0 {node} {other} 0 {_text(gain)}"


def _round(size: float) -> float:
    """A power of ten near it."""
    return float(10.0 ** round(np.log10(size))) if 0 < size < np.inf else 1.0


def _text(value: float) -> str:
    return repr(float(value))
