"""Which simulator a netlist is for, as far as it shows that, and where that reads it otherwise.

We keep one reading, which is ngspice's. A line that means something else to the netlist's own
simulator gives a warning.
"""

import re
from dataclasses import dataclass, field

from .cards import Card

_MARKS = {
    "LTspice": r"\.backanno",
    "PSpice": r"\.probe64|\.lib\s+\"?nomd?\.lib",
    "Xyce": r"\.options\s+(timeint|nonlin|linsol|device|output)\b|\.print\s.*\bformat\s*=",
    "HSPICE": r"\.opt\w*\s.*\b(parhier\s*=\s*global|post|ingold)\b",
}
_LOCAL = re.compile(r"\.opt\w*\s.*\bparhier\s*=\s*local", re.IGNORECASE)
_MARK = {name: re.compile(pattern, re.IGNORECASE) for name, pattern in _MARKS.items()}
_LOG = re.compile(r"\blog\s*\(")


@dataclass(eq=False)
class Dialect:
    """Each kind of doubt is given once."""

    simulators: set[str] = field(default_factory=set)
    has_local_parameters: bool = False
    _given: set[str] = field(default_factory=set)

    def note(self, card: Card) -> None:
        """Look at a statement that starts with a dot."""
        self.simulators.update(name for name, mark in _MARK.items() if mark.match(card.text))
        self.has_local_parameters |= bool(_LOCAL.match(card.text))

    def doubt(self, card: Card, text: str) -> None:
        """Warn, unless this has been said of another statement."""
        if text not in self._given:
            self._given.add(text)
            card.warn(text)

    def check_expression(self, card: Card, text: str) -> None:
        """``text`` is in lower case."""
        if "^" in text and self.simulators & {"LTspice", "PSpice"}:
            self.doubt(
                card,
                "^ is read as a power, but is an exclusive or in LTspice and PSpice. Write ** for "
                "a power, or give the value.",
            )
        if "Xyce" in self.simulators and _LOG.search(text):
            self.doubt(
                card, "log() is read with base e, but has base 10 in Xyce. Write ln() or log10()."
            )

    @property
    def lets_outer_parameters_win(self) -> bool:
        """As HSPICE does by default."""
        return "HSPICE" in self.simulators and not self.has_local_parameters

    def check_inductors(self, cards: list[Card]) -> None:
        """Those that have no ``Rser`` and no coupling."""
        if cards and "LTspice" in self.simulators:
            others = f" and {len(cards) - 1:,} more" * (len(cards) > 1)
            self.doubt(
                cards[0],
                f"LTspice puts 1 mOhm in series with this inductor{others}, which is left out "
                "here. Write Rser=1m to have it, or Rser=0.",
            )
