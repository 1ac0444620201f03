"""Read the elements of a subcircuit and of all within it into a flat circuit."""

import itertools
import re
from dataclasses import dataclass

from .cards import Card, NetlistError
from .circuit import GROUND_NAMES, Branch, Circuit, Control, Coupling, Signal, Source
from .deck import Deck, Subcircuit, check_expansion
from .doubts import warn_of_unsure_multipliers
from .expressions import ExpressionError, is_number
from .fields import fields, without_marker
from .scope import Scope

_NOT_LINEAR = "Replace it by its small-signal elements, or leave it outside the part that you load."
_LINE = "Replace it by a ladder of R, L and C, or leave it outside the part that you load."
_REFUSED = {
    letter: f"is {what}, which is not read. {remedy}"
    for letters, what, remedy in [
        ("d", "a diode", _NOT_LINEAR),
        ("qmjz", "a transistor", _NOT_LINEAR),
        ("sw", "a switch, or a line with many ports", _NOT_LINEAR),
        ("toupy", "a transmission line", _LINE),
        ("ba", "a behavioural source", "Write a linear one as E, F, G or H with a gain."),
    ]
    for letter in letters
}
# They do not enter the equations. LTspice copies the ratings from its lists of parts.
_HARMLESS = {"ic", "noisy", "v", "irms", "ipk", "tol", "pwr", "mfg", "pn", "type"}
# LTspice's, by the element's letter. One that is zero is absent.
_PARASITICS = {
    "r": ("rser", "lser", "cpar"),
    "c": ("rser", "lser", "rlshunt", "rpar", "cpar"),
    "l": ("rser", "lser", "rpar", "cpar"),
    "v": ("rser", "cpar"),
    "i": ("cpar",),
}
_OF_TEMPERATURE = {"tc", "tc1", "tc2"}
_OF_WAVEFORM = {"dc", "ac", "r", "td", "file"}
_WAVEFORM = re.compile("dc|ac|sine?|pulse|pu|pwl|pl|exp|sffm|am|distof[12]|trnoise|trrandom|r")
_AMPERES = re.compile(r"^([-+.\de]++)a[a-z]*+$", re.IGNORECASE)
_NOISELESS = re.compile(r"(?<=\s)noiseless(?!\S)", re.IGNORECASE)
_TYPES = ("vcvs", "vccs", "cccs", "ccvs")


def flatten(deck: Deck, root: Subcircuit) -> Circuit:
    """The circuit of ``root``, which is the whole netlist or one of its subcircuits."""
    check_expansion(root)
    scope = Scope(deck.top.parameters, {}, None, deck.dialect)
    if root is not deck.top:
        scope = Scope(root.parameters, {}, scope, deck.dialect)
    circuit = Circuit()
    _Instance(deck, circuit, root, scope, dict.fromkeys(GROUND_NAMES, 0)).add_elements()
    warn_of_unsure_multipliers(circuit)
    coupled = {name for each in circuit.couplings for name in (each.first, each.second)}
    bare = circuit.bare_inductors
    deck.dialect.check_inductors([card for key, card in bare.items() if key not in coupled])
    return circuit


@dataclass(eq=False)
class _Instance:
    """``nodes`` starts with the pins. ``copies`` is the product of the multipliers ``m``."""

    deck: Deck
    circuit: Circuit
    subcircuit: Subcircuit
    scope: Scope
    nodes: dict[str, int]
    prefix: str = ""
    copies: float = 1.0
    has_multiplier: bool = False  # even one of 1

    def add_elements(self) -> None:
        names: set[str] = set()
        for card in self.subcircuit.elements:
            words, options = fields(card)
            name = words[0].lower()
            if name in names:
                raise card.error(f"there are two elements named {words[0]}. Rename one.")
            names.add(name)
            self.circuit.n_elements += name[0] != "x"
            if self.deck.dialect.simulators:
                self.deck.dialect.check_expression(
                    card, " ".join([*words[3:], *options.values()]).lower()
                )
            try:
                self._add(name[0], card, words, options)
            except NetlistError:
                raise
            except ExpressionError as error:
                raise card.error(f"in {words[0]}, {error}") from None
            except RecursionError:
                raise card.error(f"the value of {words[0]} is nested too deeply.") from None

    def _add(self, kind: str, card: Card, words: list[str], options: dict[str, str]) -> None:
        if kind in "rcl":
            self._add_passive(kind, card, words, options)
        elif kind in "vi":
            self._add_source(kind, card, words, options)
        elif kind in "efgh":
            self._add_controlled(kind, card, words, options)
        elif kind == "k":
            self._add_coupling(card, words, options)
        elif kind == "x":
            self._add_instance(card, words, options)
        else:
            refusal = _REFUSED.get(kind, "is no element. Start a comment with *.")
            raise card.error(f"{words[0][:60]} {refusal}")

    def _node(self, word: str) -> int:
        name = word.lower()
        number = self.nodes.get(name)
        if number is None:
            is_global = self.deck.is_global(name)
            number = self.circuit.node(name if is_global else self.prefix.lower() + name)
        return number

    def _key(self, word: str) -> str:
        return (self.prefix + word).lower()

    def _add_branch(
        self, card: Card, word: str, nodes: tuple[int, int], henries: float = 0.0
    ) -> str:
        key = self._key(word)
        if key in self.circuit.branches:
            raise card.error(f"there are two elements named {key}. Rename one.")
        self.circuit.branches[key] = Branch(self.prefix + word, word[0].lower(), *nodes, henries)
        return key

    def _copies(self, card: Card, options: dict[str, str]) -> float:
        if "m" not in options:
            return self.copies
        own = self.scope.value(options.pop("m"))
        if own != 1 and self.has_multiplier:
            self.circuit.unsure_multipliers.append(card)
        copies = self.copies * own
        if not (copies > 0 or card.text[0] in "fFgG"):  # vector fitting sets a sign with it
            raise card.error("the multiplier m must be above 0.")
        return copies

    def _add_passive(
        self, kind: str, card: Card, words: list[str], options: dict[str, str]
    ) -> None:
        if kind == "r" and _NOISELESS.search(card.text):
            words, options = fields(card._replace(text=_NOISELESS.sub("", card.text)))
        if kind in options:
            words = [*words, options.pop(kind)]
        if len(words) != 4:
            raise _malformed(card, words, "two nodes and a value, and no model")
        first = self._node(words[1])
        second = self._node(words[2])
        is_atto = kind == "c" and words[3][-1] in "aA" and is_number(words[3])
        value = self.scope.value(words[3] + "f" * is_atto)  # a capacitor has no amperes
        copies = self._copies(card, options)
        if kind == "l" and "rser" not in options:
            self.circuit.bare_inductors[self._key(words[0])] = card
        if options:
            second = self._add_parasitics(card, words[0], (first, second), options, copies)
            value *= self.scope.value(options.pop("scale", "1"))
            self._check_temperature(card, options)
            _refuse_options(card, options, _HARMLESS | _OF_TEMPERATURE)
        if kind == "c":
            self.circuit.capacitors.append((first, second, value * copies))
        elif kind == "r" and value:
            self.circuit.resistors.append((first, second, value / copies))
        else:  # a resistor of zero is a branch with no voltage
            key = self._add_branch(card, words[0], (first, second), value / copies)
            if copies != 1:
                self.circuit.multiplied_branches.add(key)

    def _add_parasitics(
        self, card: Card, word: str, nodes: tuple[int, int], options: dict[str, str], copies: float
    ) -> int:
        """Take them from ``options``, and return the node at which the element itself ends.

        ``Rpar`` and ``Cpar`` lie across the whole, and ``RLshunt`` across ``Lser``.
        """
        names = [name for name in _PARASITICS[word[0].lower()] if name in options]
        values = {name: self.scope.value(options.pop(name)) for name in names}
        circuit = self.circuit
        first, end = nodes
        if values.get("rpar"):
            circuit.resistors.append((first, end, values["rpar"] / copies))
        if values.get("cpar"):
            circuit.capacitors.append((first, end, values["cpar"] * copies))
        # No name in a netlist has a blank.
        if values.get("rser"):
            inner = circuit.node(f"{self._key(word)} rser")
            circuit.resistors.append((inner, end, values["rser"] / copies))
            end = inner
        if values.get("lser"):
            inner = circuit.node(f"{self._key(word)} lser")
            self._add_branch(card, f"Lser of {word}", (inner, end), values["lser"] / copies)
            if values.get("rlshunt"):
                circuit.resistors.append((inner, end, values["rlshunt"] / copies))
            end = inner
        return end

    def _check_temperature(self, card: Card, options: dict[str, str]) -> None:
        """At the nominal temperature, its coefficients do nothing."""
        texts = [options[name] for name in _OF_TEMPERATURE & options.keys()]
        parts = [part for text in texts for part in text.split(",")]
        if self.deck.temperature and any(map(self.scope.value, parts)):
            raise card.error(
                f"temperature coefficients are not applied, and line {self.deck.temperature.line} "
                "sets a temperature. Give the value at that temperature, and remove them."
            )

    def _add_source(self, kind: str, card: Card, words: list[str], options: dict[str, str]) -> None:
        """Its waveform is only checked, since it becomes an input or is switched off."""
        if len(words) < 3:
            raise _malformed(card, words, "two nodes")
        nodes = self._node(words[1]), self._node(words[2])
        drive: Signal = nodes
        texts = [word for word in words[3:] if not _WAVEFORM.fullmatch(word.lower())]
        texts += [options[name] for name in options.keys() & {"dc"}]
        values = [self.scope.value(_AMPERES.sub(r"\1", text)) for text in texts]
        if any(values):
            self.circuit.biases.append(card)
        copies = self._copies(card, options)
        if kind == "i" and "r" in options and len(words) == 3:
            text = (
                "this is read as a source, but in LTspice it is a resistor. If so, write it as an "
                "R."
            )
            self.deck.dialect.doubt(card, text)
        end = self._add_parasitics(card, words[0], nodes, options, copies)
        _refuse_options(card, options, _OF_WAVEFORM)
        if kind == "v":
            drive = self._add_branch(card, words[0], (nodes[0], end))
        self.circuit.sources[self._key(words[0])] = Source(
            self.prefix + words[0], drive, copies if kind == "i" else 1.0
        )

    def _add_controlled(
        self, kind: str, card: Card, words: list[str], options: dict[str, str]
    ) -> None:
        copies = self._copies(card, options)
        if options or any(word.lower() in ("value", "table", "laplace") for word in words[3:4]):
            raise card.error(f"{words[0]} {_REFUSED['b']}")
        width = 2 if kind in "eg" else 1  # words that name one signal
        if width == 1 and self.copies != 1:
            self.circuit.unsure_multipliers.append(card)
        names, gains = self._terms(card, words, width)
        nodes = self._node(words[1]), self._node(words[2])
        drive: Signal = nodes
        factor = copies
        if kind in "eh":
            drive = self._add_branch(card, words[0], nodes)
            factor = 1.0
        for index, gain in enumerate(gains):
            own = names[width * index : width * (index + 1)]
            signal = (self._node(own[0]), self._node(own[1])) if width == 2 else self._key(own[0])
            per_copy = gain if width == 2 else gain / self.copies
            self.circuit.controls.append(Control(drive, signal, factor * per_copy, card))

    def _terms(self, card: Card, words: list[str], width: int) -> tuple[list[str], list[float]]:
        """The words that name the controlling signals, and the gain of each signal."""
        rest = words[3:]
        if len(rest) > width + 1 and rest[0].lower() in _TYPES:
            rest = rest[1:]
        if len(rest) == width + 1:
            return rest[:-1], [self.scope.value(rest[-1])]
        if not (len(rest) > 2 and rest[0].lower() == "poly" and re.fullmatch(r"[1-9]\d?", rest[1])):
            signal = "two controlling nodes" if width == 2 else "a voltage source"
            raise _malformed(card, words, f"two nodes, {signal} and a gain")
        count = int(rest[1])
        names = rest[2 : 2 + width * count]
        values = [self.scope.value(word) for word in rest[2 + width * count :]]
        if not values:
            raise _malformed(card, words, "the coefficients of its polynomial")
        if any(values[count + 1 :]):
            raise card.error(f"{words[0]} is a polynomial that is not linear. {_NOT_LINEAR}")
        if count == len(values) == 1:
            raise card.error("simulators differ on a lone coefficient. Put 0 before a gain.")
        if values[0]:
            self.circuit.biases.append(card)
        return names, values[1 : count + 1]  # the offset is switched off, like any source

    def _add_coupling(self, card: Card, words: list[str], options: dict[str, str]) -> None:
        if "k" in options:
            words = [*words, options.pop("k")]
        _refuse_options(card, options, set())
        if len(words) < 4:
            raise _malformed(card, words, "two inductors and their coupling")
        factor = self.scope.value(words[-1])
        if abs(factor) > 1:
            raise card.error(f"{words[0]} is {factor:g}, but a coupling lies between -1 and 1.")
        for first, second in itertools.combinations(map(self._key, words[1:-1]), 2):
            self.circuit.couplings.append(Coupling(first, second, factor, card))

    def _add_instance(self, card: Card, words: list[str], options: dict[str, str]) -> None:
        inner = self.subcircuit.called_by(card)
        outer = [self._node(word) for word in without_marker(words)[1:-1]]
        if len(outer) != len(inner.pins):
            raise card.error(
                f"{words[0]} has {len(outer)} nodes, and {inner.name} has {len(inner.pins)} pins."
            )
        nodes = dict(zip((pin.lower() for pin in inner.pins), outer, strict=True))
        for pin, node in nodes.items():
            if (pin in GROUND_NAMES and node) or (
                self.deck.is_global(pin) and node != self.circuit.node(pin)
            ):
                raise card.error(f"the pin {pin} of {inner.name} is global. Rename that pin.")
        given = {name: self.scope.value(text) for name, text in options.items()}
        for name, text in options.items():
            others = {other: value for other, value in given.items() if other != name}
            if Scope({}, others, self.scope, self.deck.dialect).value(text) != given[name]:
                raise card.error(
                    f"the value of {name} uses a parameter that this line also sets. Simulators "
                    "differ on which value that has. Rename the outer parameter."
                )
        copies = self.copies
        is_multiplied = "m" in given and "m" not in inner.parameters
        if is_multiplied:
            copies = self._copies(card, options)
            del given["m"]
        scope = Scope(inner.parameters, given, self.scope, self.deck.dialect)
        nodes |= dict.fromkeys(GROUND_NAMES, 0)
        prefix = f"{self.prefix}{words[0]}."
        has_multiplier = self.has_multiplier or is_multiplied
        _Instance(
            self.deck, self.circuit, inner, scope, nodes, prefix, copies, has_multiplier
        ).add_elements()
        # A parameter that the caller alone declares must at least be used, or it is a slip.
        _refuse_options(card, options, {*inner.parameters, *scope.used, "m"})
        if self.deck.dialect.lets_outer_parameters_win:
            self._check_hidden_parameters(card, scope, {*inner.parameters, *given} & scope.used)

    def _check_hidden_parameters(self, card: Card, inner: Scope, names: set[str]) -> None:
        for name in sorted(filter(self.scope.defines, names)):
            if self.scope.value(name) != inner.value(name):
                self.deck.dialect.doubt(
                    card,
                    f"{name} is defined both inside and outside this subcircuit. The inner value "
                    "is taken, where HSPICE takes the outer by default. Rename one of them.",
                )


def _malformed(card: Card, words: list[str], needs: str) -> NetlistError:
    return card.error(f"{words[0][:60]} takes {needs}. Put an expression in braces.")


def _refuse_options(card: Card, options: dict[str, str], known: set[str]) -> None:
    if unknown := [name for name in options if name not in known]:
        raise card.error(
            f"the parameter {unknown[0][:60]} is unknown here. Remove it, and write any parasitic "
            "that it stands for as an element."
        )
