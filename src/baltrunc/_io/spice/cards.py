"""The statements of a netlist: without comments, joined, and with included files in their place."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ..._warnings import LoadWarning, warn
from ..entries import FormatError
from ..formats import explained
from ..paths import as_path
from ..streams import open_lines

MAX_ELEMENTS = 10_000_000  # after the expansion of includes and subcircuits
MAX_DEPTH = 50  # of either
_MAX_INCLUDES = 2000
_LONGEST_PATH = 300  # characters, in a message
_LONGEST_MESSAGE = 600
_COMMENT = re.compile(r";|//|(?<!\S)\$(?!N_\d|[Gg]_\w)")  # "$N_0001" and "$G_VDD" are nodes
_COMMENT_AFTER_PATH = re.compile(r";|//|(?<!\S)\$(?![\w{(]*[/\\]|N_\d)")  # as in "$HOME/x"
_ELEMENT = re.compile(
    r"([RCLK]\S*(\s+\S+){2}|[FH]\S*(\s+\S+){3}|[EG]\S*(\s+\S+){4}|[VI]\S*(\s+\S+){2,5})"
    r"\s+[-+.\d{']\S*",
    re.IGNORECASE,
)
_FILE_NAME = re.compile(r"""\S+\s+(?:"([^"]*)"|'([^']*)'|(\S+))\s*(\S*)""")
_CHANGE = re.compile(r"alter|(options?|set)\b.*\b(temp|[rcg]shunt|rseries)\s*=", re.IGNORECASE)
_ODD_TITLE = re.compile(r"\s*(\+|\.[^A-Za-z])")  # such as "+5V rail"
_INCLUDES = (".inc", ".lib")  # how they start
_BLOCKS = {".control": ".endc", ".data": ".enddata", ".lib": ".endl"}  # they are passed over


class NetlistError(FormatError):
    """Its text names the place in the netlist, if there is one."""


class Card(NamedTuple):
    """One statement."""

    text: str
    path: Path
    line: int
    fault: str = ""  # why it could not be expanded, which matters only if it is used

    @property
    def keyword(self) -> str:
        """Its first word, in lower case."""
        return self.text.split(maxsplit=1)[0].lower()

    def error(self, text: str) -> NetlistError:
        """With the file and the line."""
        if len(text) > _LONGEST_MESSAGE:  # it quotes a very long word
            text = f"{text[: _LONGEST_MESSAGE // 2]}...{text[-_LONGEST_MESSAGE // 2 :]}"
        return NetlistError(f"{self.path.name}, line {self.line}: {text}")

    def warn(self, text: str) -> None:
        """Give a `LoadWarning` with the same."""
        warn(LoadWarning(str(self.error(text))))


class Reader:
    """``paths`` has every file that was opened. ``of_libraries`` has the elements of ``.lib``."""

    def __init__(self, path: Path) -> None:
        self.paths = [path]
        self.title = ""
        self.of_libraries: list[Card] = []

    def cards(self) -> Iterator[Card]:
        """All of them, up to ``.end``."""
        path = self.paths[0]
        cards = self._without_title(_cards_of(path, has_title=True))
        for count, card in enumerate(self._expanded(cards, ((path.resolve(), ""),)), 1):
            if count > MAX_ELEMENTS:
                raise card.error(f"the netlist has over {MAX_ELEMENTS:,} statements, the limit.")
            yield card
        if extra := next((card for card in cards if _ELEMENT.fullmatch(card.text)), None):
            text = "this element stands after .end, and was not used. Move it up, or delete it."
            extra.warn(text)

    def _without_title(self, cards: Iterator[Card]) -> Iterator[Card]:
        """A file of definitions, which is meant to be included, may start without one."""
        with explained(self.paths[0]), open_lines(self.paths[0]) as lines:
            self.title = next(lines, "")
        for card in cards:
            if card.line > 1 or card.text.startswith("."):
                yield card
            elif _ELEMENT.fullmatch(card.text):
                text = "a first line is the title, so this element was not used. Add a line above."
                card.warn(text)

    def _expanded(
        self, cards: Iterator[Card], parents: tuple[tuple[Path, str], ...]
    ) -> Iterator[Card]:
        for card in cards:
            keyword = card.keyword if card.text[0] == "." else ""
            is_section = keyword == ".lib" and len(card.text.split()) == 2 and _names_no_file(card)
            if keyword in (".include", ".inc", ".incl", ".lib") and not is_section:
                yield from self._included(card, parents)
            elif keyword in _BLOCKS:
                _pass_over(card, cards)
            elif keyword != ".end":
                yield card
            elif len(parents) == 1:
                return

    def _included(self, card: Card, parents: tuple[tuple[Path, str], ...]) -> Iterator[Card]:
        path, section = target_of(card)
        if not _is_file(path):
            name = str(path)[-_LONGEST_PATH:]
            yield card._replace(fault=f"the included file {name} does not exist. Check its path.")
            return
        place = path.resolve(), section
        if place in parents:
            raise card.error(f"{path.name} includes itself. Remove one include of that cycle.")
        if len(parents) > MAX_DEPTH or len(self.paths) > _MAX_INCLUDES:
            raise card.error(
                f"includes are nested over {MAX_DEPTH} deep, or number over {_MAX_INCLUDES}. "
                "Those are the limits: join some of the files."
            )
        self.paths.append(path)
        cards = _section(_cards_of(path), section, card) if section else _cards_of(path)
        if card.keyword == ".lib" and not section:
            cards = _noting_loose_elements(cards, self.of_libraries)
        yield from self._expanded(cards, (*parents, place))


def _is_file(path: Path) -> bool:
    with suppress(OSError):  # its name is too long
        return path.is_file()
    return False


def _noting_loose_elements(cards: Iterator[Card], noted: list[Card]) -> Iterator[Card]:
    """Note those of a library that are in no subcircuit and no section."""
    depth = 0
    for card in cards:
        if card.text[0] == ".":
            is_section = (
                card.keyword == ".lib" and len(card.text.split()) == 2 and _names_no_file(card)
            )
            depth += card.keyword in (".subckt", ".control") or is_section
            depth -= card.keyword in (".ends", ".endc", ".endl")
        elif not depth:
            noted.append(card)
        yield card


def _pass_over(opening: Card, cards: Iterator[Card]) -> None:
    """Up to the end of the block."""
    for card in cards:
        if card.keyword == _BLOCKS[opening.keyword]:
            return
        if opening.keyword == ".control" and _CHANGE.match(card.text):
            text = (
                "this command changes the circuit, and was not run. Make the change in the netlist."
            )
            card.warn(text)
    raise opening.error(f"this block has no {_BLOCKS[opening.keyword]}. Add it.")


def target_of(card: Card) -> tuple[Path, str]:
    """The file that a card includes, and the section of a library."""
    match = _FILE_NAME.fullmatch(card.text)
    if match is None or (match[4] and card.keyword != ".lib"):
        raise card.error("an include names one file. Put a name with blanks in quotes.")
    name = (match[1] or match[2] or match[3] or "").replace("\\", "/").replace("\0", "")
    return card.path.parent / as_path(name), match[4].lower()


def _names_no_file(card: Card) -> bool:
    """``.lib name`` opens a section in some simulators, and includes a file in others."""
    return bool(re.fullmatch(r"\w+", card.text.split()[1])) and not _is_file(target_of(card)[0])


def _section(cards: Iterator[Card], name: str, caller: Card) -> Iterator[Card]:
    if not any(card.text.lower().split() == [".lib", name] for card in cards):
        raise caller.error(f"the library has no section {name}. Check its name.")
    for card in cards:
        if card.keyword == ".endl":
            return
        yield card
    raise caller.error(f"the library's section {name} has no .endl. Add it.")


def _cards_of(path: Path, has_title: bool = False) -> Iterator[Card]:
    parts: list[str] = []
    start = 0
    is_continued = False
    with explained(path), open_lines(path, has_names=True) as lines:
        for number, line in enumerate(lines, 1):
            if has_title and number == 1 and _ODD_TITLE.match(line):
                continue
            comment = _COMMENT_AFTER_PATH if line.lstrip()[:4].lower() in _INCLUDES else _COMMENT
            text = comment.split(line, maxsplit=1)[0].strip(" \t\x1a").strip()
            if not text or text[0] == "*":
                continue
            if text[0] == "+" and not parts:
                raise Card(text, path, number).error("this line continues nothing. Remove its +.")
            if text[0] != "+" and not is_continued:
                if joined := " ".join(parts).strip():
                    yield Card(joined, path, start)
                parts = []
                start = number
            is_continued = text[-1] == "\\" and number > 1
            parts.append(text.removeprefix("+").rstrip("\\"))
    if joined := " ".join(parts).strip():
        yield Card(joined, path, start)
