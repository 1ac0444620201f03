"""A flat circuit: numbered nodes, and tables of the elements between them."""

from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from .cards import Card

GROUND_NAMES = ("0", "gnd")

Row: TypeAlias = tuple[int, int, float]
# The voltage between two nodes, or the current of the branch with this name.
Signal: TypeAlias = tuple[int, int] | str


class Branch(NamedTuple):
    """An element whose current is a state: an inductor, or a source of voltage."""

    name: str
    kind: str  # its letter
    first: int
    second: int
    henries: float = 0.0


class Control(NamedTuple):
    """One term of a controlled source. It drives a current between two nodes, or a branch."""

    drive: Signal
    signal: Signal
    gain: float
    card: Card


class Source(NamedTuple):
    """An independent one. ``gain`` counts the parallel copies of a current."""

    name: str
    drive: Signal
    gain: float = 1.0


class Coupling(NamedTuple):
    """Of two inductors, by their names."""

    first: str
    second: str
    factor: float
    card: Card


@dataclass(eq=False)
class Circuit:
    """Keys are in lower case, with the path of their instance, as in ``x1.r2``. Node 0 is ground.

    Attributes
    ----------
    sources : dict
        The independent ones.
    biases : list of Card
        The sources that are not zero, and the offsets of controlled ones.
    unsure_multipliers : list of Card
        In an instance with an ``m``, the elements that have one too or that a current controls.
    multiplied_branches : set of str
        The inductors that stand for several copies.
    bare_inductors : dict
        The statements of those that are given no ``Rser``.
    n_elements : int
        As the netlist has them, with its subcircuits expanded.
    """

    nodes: dict[str, int] = field(default_factory=lambda: {"0": 0})
    resistors: list[Row] = field(default_factory=list)
    capacitors: list[Row] = field(default_factory=list)
    branches: dict[str, Branch] = field(default_factory=dict)
    controls: list[Control] = field(default_factory=list)
    couplings: list[Coupling] = field(default_factory=list)
    sources: dict[str, Source] = field(default_factory=dict)
    biases: list[Card] = field(default_factory=list)
    unsure_multipliers: list[Card] = field(default_factory=list)
    multiplied_branches: set[str] = field(default_factory=set)
    bare_inductors: dict[str, Card] = field(default_factory=dict)
    n_elements: int = 0

    def node(self, key: str) -> int:
        """Its number, which is new if the node is."""
        return self.nodes.setdefault(key, len(self.nodes))
