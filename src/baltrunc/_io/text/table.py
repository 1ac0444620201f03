"""A matrix as a table of text, the way that spreadsheets, MATLAB and pandas save one."""

import csv
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..._linalg.arrays import Array
from ..._warnings import LoadWarning, warn
from ..entries import Catalog, Entry, FormatError, check_declared_size
from ..streams import PLAIN_NUMBERS, Column, open_lines
from .matrix_market import NO_BANNER
from .table_labels import (
    are_labels,
    count_label_columns,
    count_possible_labels,
    counts,
    has_row_numbers,
    have_points,
    heads_several_labels,
)

_SAMPLE = 50  # lines that show how cells are split
_SAMPLED_LENGTH = 2000  # characters of each
_NUMBER = re.compile(r"[-+−]?(?:\d[\d.,]*|[.,]\d+)(?:[eEdD][-+]?\d+)?|[-+]?(?:nan|inf)", re.I)
_COMPLEX = re.compile(
    r"\(?[-+]?(?:[\d.]++(?:e[-+]?\d++)?[-+]{1,2})?[\d.]++(?:e[-+]?\d++)?[ij]\)?", re.I
)
# Fortran lets a minus sign touch the field before it, and drops the E before three digits.
_TOUCHING = re.compile(r"-(?:(?<=\d[EDed][-+]\d\d-)|(?<=\d[EDed][-+]\d{3}-))")
_BARE_EXPONENT = re.compile(r"[-+](?<=\d{4}[-+])[123]\d\d(?![\d.,/-])")
_ONE_COMMA = re.compile(r"[-+−]?\d+(?:,(\d+))?(?:[eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2},\d{3}")
_GERMAN = re.compile(r"[-+−]?(0|[1-9]\d{0,2}(\.\d{3})?)")  # a whole number, written there
_NUMBER_THEN_CELL = re.compile(r"\s*[-+−]?\.?\d[^\s;,]*[;,\t]+[^;,\t]")
# What spreadsheets in any language, R and pandas write where a number is missing.
_NO_VALUE = re.compile(
    r"#[¡¿]?[^\W\d_][^\s#]*[!?]|#(N/?[AVDB]|I/T|SAKNAS|PUUTTUU|Н/Д)|#{3,}|(Err|Fehler):\d+"
    r"|N/?A|n/a|n\.a\.|<NA>|None|null|NULL|[Mm]issing|TRUE|FALSE|True|False|[-–]"
)
_BLANK = ' \t;,"\x1a'


@dataclass(frozen=True)
class _Dialect:
    delimiter: str | None  # None stands for blanks

    def cells(self, line: str) -> list[str]:
        if self.delimiter is None:
            return line.replace('"', " ").rstrip("; \x1a").split()
        line = line.rstrip("; ") if self.delimiter == "," else line
        parts = (
            next(csv.reader([line], delimiter=self.delimiter))
            if '"' in line
            else line.split(self.delimiter)
        )
        return [part.strip() for part in parts]


def is_table(start: str) -> bool:
    """Whether some line of this text is mostly numbers."""
    return any(_is_data(_without_fortran_forms(line)) for line in start.splitlines())


def _is_data(line: str) -> bool:
    words = [word for word in re.split(r'[\s;,"|]+', line[:_SAMPLED_LENGTH]) if word]
    count = sum(bool(_NUMBER.fullmatch(word) or _COMPLEX.fullmatch(word)) for word in words)
    return bool(words) and 2 * count >= len(words)


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    """Numbered, without the title, comments and empty rows."""
    with open_lines(path) as lines:
        rows = (
            (number, _without_fortran_forms(line))
            for number, line in enumerate(lines, 1)
            if line.strip(_BLANK) and not _is_comment(line)
        )
        yield from itertools.dropwhile(lambda row: _is_title(row[1]), rows)


def _without_fortran_forms(line: str) -> str:
    def with_letter(exponent: re.Match[str]) -> str:
        before_digits = line[max(exponent.start() - 40, 0) : exponent.start()].rstrip("0123456789")
        return "E" * before_digits.endswith(".") + exponent[0]

    return _TOUCHING.sub(" -", _BARE_EXPONENT.sub(with_letter, line))


def _is_comment(line: str) -> bool:
    start = line.lstrip()[:_SAMPLED_LENGTH]
    if not start.startswith("#"):
        return start.startswith("%")
    first, *others = re.split(r"[\s;,|]+", start.rstrip(_BLANK))
    if not first.strip("#"):  # a rule or a heading, unless it is a cell that was too narrow
        return not (_NO_VALUE.fullmatch(first) and re.match(r"#+[;,\t]", start) and others)
    return not _NO_VALUE.fullmatch(first)


def _is_title(line: str) -> bool:
    """A heading such as "Table 1" has a number too, but not in a cell of its own."""
    line = line[:_SAMPLED_LENGTH]
    cells = [cell for part in re.split(r"[;,\t]", line) if (cell := part.strip(' "'))]
    words = [word for word in re.split(r'[\s;,"|]+', line) if word]
    if all(any(kind.fullmatch(word) for kind in (_NO_VALUE, _NUMBER, _COMPLEX)) for word in words):
        return False
    if all(cell[0].isalpha() and not _NUMBER.fullmatch(cell.split()[0]) for cell in cells):
        return True
    if heads_several_labels(cells):
        return True
    # Figures with no word are a bad row: fractions, or amounts in brackets.
    are_figures = not re.search(r"[^\W\d]", line) and re.search(r"\d", "".join(words[:-1]))
    return not (are_figures or _NUMBER_THEN_CELL.match(line) or _is_data(line))


def list_table(path: Path) -> Catalog:
    """The one matrix, with a second reading where the text allows two."""
    sample = [line[:_SAMPLED_LENGTH] for _, line in itertools.islice(_lines(path), _SAMPLE)]
    if not sample:
        raise FormatError("it has no row of numbers alone. Take out the names of the rows.")
    for delimiter in ";\t|":
        if any(delimiter in line.rstrip(_BLANK) for line in sample):
            return {"": replace(_entry(path, _Dialect(delimiter)), shuns_commas=True)}
    if not any("," in line for line in sample) or any(
        re.search(r"\d +[-+−\d]", line) for line in sample
    ):
        entry = _entry(path, _Dialect(None))
        return {"": replace(entry, shuns_commas=entry.shape[1] > 1)}
    # With one comma at most in each row, that may part two columns or be a decimal comma.
    fractions, wholes = set(), set()
    for _, line in _lines(path):
        if not (match := _ONE_COMMA.fullmatch(line.strip().rstrip(";"))):
            return {"": _entry(path, _Dialect(","))}
        fractions.add(match[1] and match[1][:2])
        wholes.add(line.strip().lstrip("-")[:2])
    if None in fractions or any(len(digits) > 1 and digits[0] == "0" for digits in fractions):
        return {"": _entry(path, _Dialect(None))}
    columns = _entry(path, _Dialect(","))
    is_usual = fractions == {"0", "1"} and wholes == {"0,", "1,"}  # two ports, each at some states
    doubt = (
        f"{sample[0].strip()!r} in {path.name} may be two numbers, or one with a decimal comma. "
        "Write a decimal point in some number."
    )
    decimal = Entry("matrix", (columns.shape[0], 1), lambda: _entry(path, _Dialect(None)).read())
    return {"": replace(columns, other=decimal, doubt=doubt, is_usual=is_usual)}


def _entry(path: Path, dialect: _Dialect) -> Entry:
    first = [dialect.cells(line) for _, line in itertools.islice(_lines(path), 3)]
    is_header = _is_header(first)
    M = _matrix(path, dialect, is_header)
    decimals = [cell for row in first[1:] for cell in row if re.search("[.,]", cell)]
    if M.shape[1] == 3 and len(M) == M[0, 2] + 1 and _are_places(M[1:, :2], M[0, :2]) and decimals:
        raise FormatError(NO_BANNER)
    if is_header:
        return Entry.of(M)
    has_all_columns = M.shape[1] == len(first[0]) > 1
    heading = _heading(path, dialect)
    has_headings = has_all_columns and len(heading) == M.shape[1]
    if has_headings and (count := count_label_columns(heading, first, M)):
        return Entry.of(M[:, count:])
    if has_all_columns and _heads_no_first_column(path, heading, M, first):
        if are_labels([row[0] for row in first]) and len(np.unique(M[:, 0])) == len(M):
            return Entry.of(M[:, 1:])
        doubt = (
            f"the first column of {path.name} has no heading, and may hold the labels of the rows. "
            "If so, save it with index=False. If not, give that column a heading."
        )
        return replace(Entry.of(M), other=Entry.of(M[:, 1:]), doubt=doubt)
    may_count = decimals or M.shape[1] > 2
    if len(M) > 1 and _is_name(first[0][0]) and counts(first[0][1:]) and may_count:
        return _two_readings(path, M, M[1:], "row", "header")
    if M.shape[1] == 1 and first[0] == ["0"] and decimals:
        return _two_readings(path, M, M[1:], "row", "header")
    if min(M.shape) < 2:
        return Entry.of(M)
    if has_row_numbers(first, M, start=0):
        if len(M) > 2 or all(re.search("[.,]", row[-1]) for row in first):
            return _two_readings(path, M, M[:, 1:], "column", "index")
    elif has_row_numbers(first, M, start=1) and len(M) > 2:
        doubt = (
            f"the first column of {path.name} counts from 1, and may be row numbers. If so, save "
            "it without them, as with R's row.names=FALSE. If not, write its 1 as 1.0."
        )
        return replace(Entry.of(M), other=Entry.of(M[:, 1:]), doubt=doubt, is_likely=True)
    elif has_headings and (count := count_possible_labels(first, M)):
        names = ", ".join(map(repr, heading[:count]))
        doubt = (
            f"the whole numbers under {names} in {path.name} may be labels. If so, save it with "
            "index=False. If not, write them with a decimal point."
        )
        return replace(Entry.of(M), other=Entry.of(M[:, count:]), doubt=doubt, is_likely=True)
    if counts(first[0]) and may_count:
        return _two_readings(path, M, M[1:], "row", "header")
    return Entry.of(M)


def _is_header(first: list[list[str]]) -> bool:
    """Whether the first row has numbers as headings, beside a corner for the labels of the rows."""
    corner, *headings = first[0]
    if len(first) < 2 or not first[-1][0]:
        return False
    if not corner:
        return are_labels(headings)
    if not (_is_name(corner) and counts(headings)):
        return False
    return are_labels([row[0] for row in first[1:]]) or have_points(first[1:])


def _two_readings(path: Path, whole: Array, rest: Array, line: str, option: str) -> Entry:
    doubt = (
        f"the first {line} of {path.name}, which counts from 0, may or may not be part of the "
        f"matrix. Save it with {option}=False, or write its 0 as 0.0."
    )
    return replace(Entry.of(whole), other=Entry.of(rest), doubt=doubt)


def _heading(path: Path, dialect: _Dialect) -> list[str]:
    """The cells of the title above the first row, if there is one."""
    first_number, _ = next(_lines(path))
    with open_lines(path) as lines:
        titles = [line for line in itertools.islice(lines, first_number - 1) if line.strip()]
    return dialect.cells(titles[-1]) if titles and not _is_comment(titles[-1]) else []


def _heads_no_first_column(
    path: Path, heading: list[str], M: Array, first: list[list[str]]
) -> bool:
    """Pandas and R leave the heading of their row numbers empty. R may leave it out, and quotes."""
    _, first_row = next(_lines(path))
    is_counted = any(has_row_numbers(first, M, start) for start in (0, 1))
    if is_counted and first_row.startswith('"') and first_row.count('"') == 2:
        return True
    width = M.shape[1]
    is_empty = len(heading) == width and not heading[0] and (is_counted or all(heading[1:]))
    is_left_out = len(heading) == width - 1 and heading[0] == "V1"
    return is_empty or is_left_out


def _are_places(indices: Array, shape: Array) -> bool:
    return bool(((indices >= 1) & (indices <= shape) & (indices == np.floor(indices))).all())


def _matrix(path: Path, dialect: _Dialect, has_header: bool) -> Array:
    values, pending, used, count = Column(), [], None, 0
    may_be_thousands, has_whole = True, False
    first_name: tuple[int, str] | None = None
    commas = points = decimal = ""  # a cell of each kind
    rows = _lines(path)
    if has_header:  # it counts the columns that every row must have
        used = slice(1, len(dialect.cells(next(rows)[1])))
    for number, line in rows:
        cells = dialect.cells(line)
        if used is None and _is_name(cells[0]):
            first_name = number, cells[0]
        if first_name and count == 1 and _NUMBER.fullmatch(cells[0]) and not has_header:
            _numbers(first_name[1], first_name[0])  # the rows have no names, so that is a bad cell
        if used and not used.start and _is_name(cells[0]):  # the first row has a number there
            _numbers(cells[0], number)
        cells[0] = "" if has_header or _is_name(cells[0]) else cells[0]
        filled = [index for index, cell in enumerate(cells) if cell] or [0]
        used = used or slice(filled[0], filled[-1] + 1)
        if (filled[0], filled[-1] + 1) != (used.start, used.stop) or not all(cells := cells[used]):
            raise FormatError(
                f"line {number} has an empty cell, or not as many as the first row. Write each "
                "zero out, and save the matrix alone: with no line of sizes or of column numbers "
                "above it, and nothing beside or below it."
            )
        text = "\n".join(cells)
        points = points or ("." in text and next(cell for cell in cells if "." in cell)) or ""
        if dialect.delimiter == ";" and may_be_thousands:
            may_be_thousands = all(_GERMAN.fullmatch(cell) for cell in cells)
            has_whole = has_whole or any("." not in cell for cell in cells)
        if "," in text and not decimal:
            own = [cell for cell in cells if "," in cell]
            commas, decimal = own[0], next((c for c in own if not _THOUSANDS.fullmatch(c)), "")
        pending += _numbers(text, number)
        check_declared_size(path.name, (count := count + 1, len(cells)))
        if len(pending) > 2**13:
            values.extend(np.array(pending))
            pending = []
    if commas and (points or not (decimal or dialect.delimiter == ";")):
        raise FormatError(
            f"it is ambiguous: the comma in {commas!r} may mark decimals or thousands. Save it "
            "with decimal points and no separator of thousands."
        )
    if points and may_be_thousands and has_whole:
        text = (
            f"The point in {points!r} in {path.name} was read as a decimal one. If it marks "
            "thousands, save the table without such separators."
        )
        warn(LoadWarning(text))
    values.extend(np.array(pending))
    return values.values.reshape(count, -1)


def _is_name(cell: str) -> bool:
    return cell[:1].isalpha() and not (_NUMBER.fullmatch(cell) or _NO_VALUE.fullmatch(cell))


def _numbers(cells: str, number: int) -> list[float]:
    plain = cells.translate(PLAIN_NUMBERS).replace(",", ".").replace("_", "?").split("\n")
    try:
        return list(map(float, plain))
    except ValueError:
        if len(plain) > 1:  # to name the cell
            return [value for cell in cells.split("\n") for value in _numbers(cell, number)]
        raise FormatError(
            f"line {number} has {cells[:40]!r}, which is no real number. Save the values alone, "
            "with no units, formulas or separators of thousands."
        ) from None
