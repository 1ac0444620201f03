"""Refuse a netlist that is past the limit, before any of its statements is held in memory."""

import re
from pathlib import Path

from ..formats import explained
from ..streams import open_pieces
from .cards import MAX_DEPTH, MAX_ELEMENTS, Card, NetlistError, target_of

_STATEMENT = re.compile(r"\n[ \t]*+[A-Za-z.]")
_STRUCTURE = re.compile(r"\n[ \t]*+(\.(?:include|incl?|lib|endl|end)\b[^\n;]*+)", re.IGNORECASE)


def check_size(path: Path) -> None:
    """Count the lines that start a statement, in ``path`` and in all that it includes.

    Each file is looked at once, however often it is included. Faults are left to the reader.
    """
    known: dict[tuple[Path, str], int] = {}

    def size(file: Path, section: str, depth: int) -> int:
        if (file, section) not in known:
            known[file, section] = 0  # in a cycle
            count, includes = _scan(file, section, is_main=not depth)
            for place in includes if depth < MAX_DEPTH else ():
                count += size(*place, depth + 1) - 1
                if count > MAX_ELEMENTS + 1:
                    break
            known[file, section] = count
        return known[file, section]

    if size(path.resolve(), "", 0) > MAX_ELEMENTS + 1:  # the title is no statement
        raise NetlistError(
            f"it has over {MAX_ELEMENTS:,} statements with those that it includes, the limit. Load "
            "a part of the circuit."
        )


def _scan(path: Path, wanted: str, is_main: bool) -> tuple[int, list[tuple[Path, str]]]:
    """The statements of one section, or of all that is in none, and what those include."""
    count = 0
    includes: list[tuple[Path, str]] = []
    section = ""
    with explained(path), open_pieces(path) as pieces:
        for piece in pieces:
            # The text between the statements that matter here, and those statements, in turn.
            for index, part in enumerate(_STRUCTURE.split(f"\n{piece}")):
                if not index % 2:
                    count += len(_STATEMENT.findall(part)) if section == wanted else 0
                    continue
                card = Card(part.strip(), path, 0)
                words = card.text.lower().split()
                if words == [".end"] and is_main:
                    return count, includes
                place = _included(card) if words[0] not in (".end", ".endl") else None
                if place and section == wanted:
                    count += 1
                    includes.append(place)
                elif words[0] == ".endl":
                    section = ""
                elif words[0] == ".lib" and len(words) == 2 and not place:
                    section = words[1]
            if count > MAX_ELEMENTS + 1:
                break
    return count, includes


def _included(card: Card) -> tuple[Path, str] | None:
    try:
        path, section = target_of(card)
        return (path.resolve(), section) if path.is_file() else None
    except (NetlistError, OSError):
        return None
