"""The node and the direction of each row of a finite-element export."""

import re
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ..._linalg.arrays import dense
from ..entries import FormatError
from ..file_sets import single_matrix
from ..formats import explained, is_plain_text
from ..paths import split_variable
from ..streams import open_lines

Label: TypeAlias = tuple[int, int | str]
Places: TypeAlias = dict[Label, list[int]]

# ANSYS' names and Abaqus', for the numbers that Abaqus and Nastran use.
_NAMES = ("UX", "UY", "UZ", "ROTX", "ROTY", "ROTZ")
_NUMBERS = {
    name: number
    for names in (_NAMES, ("U1", "U2", "U3", "UR1", "UR2", "UR3"))
    for number, name in enumerate(names, 1)
}
# Headings. Beside a direction, "dof" is the number of the row.
_NODE = ("node", "nodes", "grid", "nid", "gid")
_WAY = ("direction", "dir", "component", "comp", "dof", "dofs")
_ROW = ("row", "eqn", "equation", "eq", "index", "dof")
_MOST_TITLES = 20  # lines above the headings
_DOTTED = re.compile(r"(\d+)\.(\d)")
_FLOAT = re.compile(r"-?\d++(\.\d*+)?(e[-+]?\d++)?", re.IGNORECASE)
_DIRECTION = re.compile(r"(?!(nan?|inf)$)\w+", re.IGNORECASE)
_LINE = re.compile(r"\W*?(?:(\d+)[\s,;]+)?(-?\d+)[\s,;]+(\w+)[\s,;\x1a]*")


def direction(value: Any) -> int | str:
    """Its number if it has one, and otherwise its name in capitals."""
    text = str(value).strip().upper()
    return int(text) if text.isdecimal() else _NUMBERS.get(text, text)


def describe(label: Label) -> str:
    """As the command takes it."""
    node, way = label
    return f"{node}:{describe_direction(way)}"


def describe_direction(way: int | str) -> str:
    """ANSYS' name, if it has one."""
    return _NAMES[way - 1] if isinstance(way, int) and 1 <= way <= len(_NAMES) else str(way)


def read_dofs(path: Path, n: int) -> list[Label]:
    """From lines of ``[row] node direction``, or from a vector that lists the nodes in order."""
    is_listed = not split_variable(path)[1] and is_plain_text(path)
    labels = _of_calculix(path) if is_listed else []
    if len(labels) == n:  # a node of a shell or a beam stands for several, so it may be repeated
        return labels
    labels = labels or (_listed(path) if is_listed else [])
    if not labels:
        nodes = dense(single_matrix(path, "dofs").read())
        if nodes.shape == (n, 2) and not (nodes % 1).any():
            labels = [(int(node), int(way)) for node, way in nodes]
        elif (
            nodes.size != max(nodes.shape, default=1)
            or (nodes % 1).any()
            or n not in (3 * nodes.size, 6 * nodes.size)
        ):
            raise FormatError(
                f"{path.name} has shape {nodes.shape}, so it is no list of nodes with 3 or 6 of "
                f"the {n} rows each. Give a line with the node and the direction for each row."
            )
        else:
            labels = [
                (int(node), way + 1) for node in nodes.ravel() for way in range(n // nodes.size)
            ]
    if not len(labels) == len(set(labels)) == n:
        raise FormatError(
            f"{path.name} names {len(set(labels))} different rows, and the matrices have {n}. "
            "Export all from one run."
        )
    return labels


def _of_calculix(path: Path) -> list[Label]:
    """Lines of ``node.direction``. If every direction is 0, they are a vector of nodes."""
    labels: list[Label] = []
    with explained(path), open_lines(path) as lines:
        for text in filter(None, (line.strip(" \t\x1a") for line in lines)):
            match = _DOTTED.fullmatch(text)
            if match is None:
                return []
            labels.append((int(match[1]), int(match[2])))
    return labels if any(way for _, way in labels) else []


def _listed(path: Path) -> list[Label]:
    with explained(path), open_lines(path) as lines:
        plain = [line.replace('"', "") for line in lines if line != ",0,1"]  # pandas' heading
    rows = _under_headings(plain, path) or [
        match.groups() for line in plain if (match := _LINE.fullmatch(line))
    ]
    numbers = [int(row or index + 1) for index, (row, _, _) in enumerate(rows)]
    first = min(numbers, default=0)
    if first > 1 or sorted(numbers) != list(range(first, first + len(rows))):
        raise FormatError(f"{path.name} does not number its rows 1, 2, 3, …. Export it again.")
    return [(int(rows[k][1]), direction(rows[k][2])) for k in np.argsort(numbers)]


def _under_headings(lines: list[str], path: Path) -> list[tuple[Any, ...]]:
    """The row's number if there is one, the node and the direction. Empty without such headings."""
    headings = [_columns(line) for line in lines[:_MOST_TITLES]]
    columns = next(filter(None, headings), None)
    if columns is None:
        return []
    count, node, way, row = columns
    rows = []
    for line in lines[headings.index(columns) + 1 :]:
        cells = [_as_whole(cell) for cell in re.findall(r"[^\s,;|\x1a]+", line)]
        if not any(cell.lstrip("-").isdecimal() for cell in cells):
            continue
        # Counted from the right, since a column of row numbers may have no heading, or two words.
        if not (
            max(-node, -way) <= len(cells) <= count + 1
            and cells[node].lstrip("-").isdecimal()
            and _DIRECTION.fullmatch(cells[way])
        ):
            raise FormatError(
                f"{path.name} has the line {line[:60]!r}, which does not fit its headings. Give a "
                "line with the node and the direction for each row."
            )
        number = cells[row] if row and -row <= len(cells) else None
        if number is None and len(cells) > count:
            number = cells[0]
        rows.append((number if number and number.isdecimal() else None, cells[node], cells[way]))
    return rows


def _as_whole(cell: str) -> str:
    """NumPy and spreadsheets write 7 as 7.0 or 7E+00."""
    return str(int(float(cell))) if _FLOAT.fullmatch(cell) and float(cell).is_integer() else cell


def _columns(line: str) -> tuple[int, int, int, int | None] | None:
    """Their count, and from the right the places of the node, the direction and the row."""
    text = re.sub(r"(?<=node|grid)[ _]?(id|no\.?|number|label)\b", "", line[:200].lower())
    words = re.findall(r"[a-z_]+", text) if not re.search(r"\d", text) else []
    places = {word: index - len(words) for index, word in enumerate(words)}
    node, way = (next((places[w] for w in names if w in places), None) for names in (_NODE, _WAY))
    if node is None or way is None:
        return None
    row = next((places[word] for word in _ROW if places.get(word, way) != way), None)
    return len(words), node, way, row


def places_of(labels: list[Label]) -> Places:
    """The rows of each label. A node of CalculiX's shells and beams has several."""
    places: Places = {}
    for row, label in enumerate(labels):
        places.setdefault(label, []).append(row)
    return places


def rows_of(subject: str, port: Any, places: Places, n: int) -> tuple[str, list[int]]:
    """The name and the rows of a port at one node. Messages begin with ``subject``."""
    parts = (
        port.split(":") if isinstance(port, str) else list(port) if np.iterable(port) else [port]
    )
    if len(parts) not in (1, 2) or not re.fullmatch(r"-?\d+", str(parts[0]).strip()):
        raise ValueError(f"{subject}, which is no port. Give (node, direction), or a row from 0.")
    number = int(parts[0])
    if len(parts) == 1:
        if not 0 <= number < n:
            raise ValueError(f"{subject}, but the rows are 0 to {n - 1}.")
        return str(number), [number]
    if not places:
        raise ValueError(
            f"{subject}, but these files do not say which row belongs to which node. Give the "
            "mapping file as dofs, or the row itself, counted from 0."
        )
    if (label := (number, direction(parts[1]))) not in places:
        own = [describe(other) for other in places if other[0] == number]
        nodes = [node for node, _ in places]
        known = (
            f"has {', '.join(own)}"
            if own
            else f"has nodes from {min(nodes)} to {max(nodes)}, without that one"
        )
        raise ValueError(f"{subject}, but the export {known}. Fixed ones are often left out.")
    return describe(label).replace(":", "_"), places[label]
