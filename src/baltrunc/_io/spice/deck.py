"""A netlist as it is written: its subcircuits, its parameters, and the signals that it prints."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TypeAlias

from .cards import MAX_DEPTH, MAX_ELEMENTS, Card, NetlistError
from .dialect import Dialect
from .expressions import FUNCTIONS
from .fields import fields, without_marker

Assignments: TypeAlias = dict[str, tuple[str, Card]]

# These ask for analyses and their results, and leave the circuit as it is.
_PASSED_OVER = re.compile(
    r"\.(ac|dc|op|tran|noise|tf|pz|sens|disto|four|fft|sp|net|lin|meas|measure|plot|graph"
    r"|save|watch|width|ic|nodeset|title|model|backanno|protect|unprotect|prot|unprot|wave)"
)
_SHUNTS = re.compile(r"\b([rcg]shunt|rseries)\b(?!\s*=\s*0\.?0*(\s|$))", re.IGNORECASE)
_TEMPERATURE = re.compile(r"\b(temp|tnom)\b[\s=]*+(\S*+(?:\s++[-\d]\S*+)*)")
_FUNCTION = re.compile(r"(?<!\S)(\w++)\([\w\s,]*+\)\s*=\s*(\{[^{}]*\}|'[^']*'|[^=]*$)")


@dataclass(eq=False)
class Subcircuit:
    """A definition. The whole netlist is one, with no pins and no parent."""

    name: str = ""
    pins: list[str] = field(default_factory=list)
    parent: "Subcircuit | None" = None
    card: Card | None = None
    parameters: Assignments = field(default_factory=dict)
    elements: list[Card] = field(default_factory=list)
    children: "dict[str, Subcircuit]" = field(default_factory=dict)
    statements: list[str] = field(default_factory=list)  # those with a dot, to compare two
    fault: NetlistError | None = None  # it is raised if the subcircuit is used

    def is_same_as(self, other: "Subcircuit") -> bool:
        """Whether both are written alike."""

        def words(subcircuit: Subcircuit) -> list[list[str]]:
            texts = [*subcircuit.statements, *(card.text for card in subcircuit.elements)]
            return [text.lower().split() for text in texts]

        return words(self) == words(other) and not (self.children or other.children)

    def called_by(self, card: Card) -> "Subcircuit":
        """The definition that an instance in this one refers to. Inner ones hide outer ones."""
        name = without_marker(fields(card)[0])[-1]
        scope: Subcircuit | None = self
        while scope is not None:
            if name.lower() in scope.children:
                return scope.children[name.lower()]
            scope = scope.parent
        raise card.error(f"the subcircuit {name} is not defined. Include the file that has it.")


@dataclass(eq=False)
class Deck:
    """A fault within a subcircuit blocks only that. One outside them may block only ``top``.

    Attributes
    ----------
    temperatures : dict
        The text and the statement of ``temp`` and ``tnom``, if they are set.
    missing : list of Card
        The includes outside all subcircuits whose file does not exist.
    """

    top: Subcircuit = field(default_factory=Subcircuit)
    prints: list[Card] = field(default_factory=list)
    global_nodes: set[str] = field(default_factory=set)
    temperatures: Assignments = field(default_factory=dict)
    missing: list[Card] = field(default_factory=list)
    dialect: Dialect = field(default_factory=Dialect)

    @classmethod
    def of(cls, cards: Iterable[Card]) -> "Deck":
        """Sort the statements. Elements are read when they are used."""
        deck = cls()
        current = deck.top
        closed = None  # the last definition, and the count of elements outside it then
        for card in cards:
            if card.text[0] != ".":
                current.elements.append(card)
            elif card.keyword == ".subckt":
                current = _opened(card, current)
            elif card.keyword != ".ends":
                deck._take_or_defer(card, current)
            elif current.parent is not None:
                closed = current, len(deck.top.elements)
                current = _closed(current, current.parent)
            else:
                current.fault = current.fault or card.error(
                    "this .ends closes no .subckt. Remove it."
                )
                if closed and closed[1] < len(current.elements):  # those may belong to it
                    closed[0].fault = current.fault
        if current.card is not None:
            text = f"{current.name} has no .ends. The file may be cut off."
            deck.top.fault = current.card.error(text)
        return deck

    @property
    def temperature(self) -> Card | None:
        """A statement that sets one, unless it is known to be the nominal one."""
        texts = [text for text, _ in self.temperatures.values()]
        values = {float(text) if re.fullmatch(r"-?\d++\.?\d*+", text) else None for text in texts}
        if len(self.temperatures) == 2 and len(values) == 1 and None not in values:
            return None
        return next((card for _, card in self.temperatures.values()), None)

    def is_global(self, node: str) -> bool:
        """``node`` is in lower case."""
        return node in self.global_nodes or node.startswith("$g_")

    def _take_or_defer(self, card: Card, current: Subcircuit) -> None:
        self.dialect.note(card)
        if current is self.top:
            if card.fault:
                self.missing.append(card)
            else:
                self._take(card, current)
            return
        current.statements.append(card.text)
        try:
            if card.fault:
                raise card.error(card.fault)
            self._take(card, current)
        except NetlistError as error:
            current.fault = current.fault or error

    def _take(self, card: Card, current: Subcircuit) -> None:
        keyword = card.keyword
        if keyword == ".func":
            _check_function(card, "".join(re.findall(r"\w+", card.text)[1:2]))
        elif keyword in (".param", ".params", ".parameters"):
            for function in _FUNCTION.finditer(card.text):
                _check_function(card, function[1])
            words, pairs = fields(card._replace(text=_FUNCTION.sub("", card.text)))
            if len(words) > 1:
                raise card.error("write each parameter as name=value.")
            current.parameters |= {name: (text, card) for name, text in pairs.items()}
        elif keyword in (".print", ".probe", ".probe64"):
            self.prints.append(card)
        elif keyword == ".global":
            self.global_nodes.update(card.text.lower().split()[1:])
        elif keyword.startswith((".opt", ".temp")):
            if shunt := _SHUNTS.search(card.text):
                raise card.error(
                    f"{shunt[1]} adds elements all over the circuit. Remove that option."
                )
            for name, text in _TEMPERATURE.findall(card.text.lower()):
                earlier = self.temperatures.get(name, (text, card))[0]
                self.temperatures[name] = text if text == earlier else "several", card
        elif keyword == ".step":
            card.warn("the steps are not applied. The model has the values that the netlist sets.")
        elif not _PASSED_OVER.fullmatch(keyword):
            raise card.error(
                f"{keyword[:40]} is not read, and may change the circuit. Remove it, and write out "
                "what it does."
            )


def _check_function(card: Card, name: str) -> None:
    """Its definition is passed over, since a call of an unknown function is refused."""
    if name.lower() in FUNCTIONS:
        raise card.error(f"this gives {name}() a new meaning. Write out what it does.")


def _opened(card: Card, parent: Subcircuit) -> Subcircuit:
    words, defaults = fields(card)
    name, *pins = without_marker(words)[1:] or [""]
    parameters = {key: (text, card) for key, text in defaults.items()}
    subcircuit = Subcircuit(name, pins, parent, card, parameters, statements=[card.text])
    if not name:
        parent.fault = card.error("this subcircuit has no name. Write .subckt name pins.")
    if len({pin.lower() for pin in pins}) < len(pins):
        subcircuit.fault = card.error(f"{name} has the same pin twice. Rename one.")
    return subcircuit


def _closed(subcircuit: Subcircuit, parent: Subcircuit) -> Subcircuit:
    """Enter it in its ``parent``, which is returned."""
    first = parent.children.setdefault(subcircuit.name.lower(), subcircuit)
    if first is not subcircuit and not first.is_same_as(subcircuit):
        assert subcircuit.card is not None
        first.fault = subcircuit.card.error(
            f"the subcircuit {subcircuit.name} is defined twice, in different ways. Remove one."
        )
    return parent


def check_expansion(root: Subcircuit) -> None:
    """Refuse a faulty definition, a cycle or a flood of elements, before any is made."""
    known: dict[Subcircuit, tuple[int, int]] = {}

    def size_and_depth(subcircuit: Subcircuit, callers: list[Subcircuit]) -> tuple[int, int]:
        if subcircuit.fault:
            raise subcircuit.fault
        size = len(subcircuit.elements)
        depth = 0
        for card in subcircuit.elements:
            if card.text[0] in "kK":
                size += max(math.comb(len(fields(card)[0][2:]), 2) - 1, 0)
                if size > MAX_ELEMENTS:
                    raise card.error(
                        f"with each pair of coupled inductors, there are over {MAX_ELEMENTS:,} "
                        "elements, which is the limit. Load a part of the circuit."
                    )
            if card.text[0] not in "xX":
                continue
            inner = subcircuit.called_by(card)
            if inner in callers:
                names = " → ".join(each.name for each in [*callers[callers.index(inner) :], inner])
                raise card.error(f"a subcircuit holds itself: {names}. Break that cycle.")
            if inner not in known and len(callers) <= MAX_DEPTH:
                known[inner] = size_and_depth(inner, [*callers, inner])
            inner_size, inner_depth = known.get(inner, (0, MAX_DEPTH))
            size += inner_size
            depth = max(depth, inner_depth + 1)
            if size > MAX_ELEMENTS or depth > MAX_DEPTH:
                raise card.error(
                    f"the subcircuits expand to over {MAX_ELEMENTS:,} elements or {MAX_DEPTH} "
                    "levels, which are the limits. Load a part of the circuit."
                )
        return size, depth

    size_and_depth(root, [root])
