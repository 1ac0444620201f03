"""Harwell-Boeing, as ANSYS' HBMAT writes it. SciPy's reader refuses its symmetry and its load."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._linalg.arrays import Array, Matrix
from ..entries import Catalog, Entry, FormatError, check_declared_size, compressed_columns
from ..streams import PLAIN_NUMBERS, Column, batches, open_lines
from .triplets import mirrored, require_count

TYPE_LINE = re.compile(
    r"^[ \t]*([RCPI][SUHZR][AE])[ \t]+(\d+)[ \t]+(\d+)[ \t]+(\d++)[ \t\d]*$", re.I | re.M
)
_FORMAT = re.compile(r"\((?:[^()]|\([^()]*\))*\)")
_FIELD = re.compile(r"(E[SN]?|[IDFG])(\d+)(?:\.(\d{1,2}))?")
_SCALE = re.compile(r"([-+]?\d{1,3})P")
_GAP = re.compile(r"(\d{1,3})X")
_LONGEST_FORMATS = 400  # characters
_BLANK_SIGN = re.compile(r"[eE] (?=\d\d)")  # old compilers write no plus in an exponent
# Fortran drops the letter from an exponent of three digits.
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[-+]\d{3}$)")


@dataclass(frozen=True)
class _Field:
    """What a Fortran format says of each number."""

    letter: str
    width: int
    decimals: int  # they are implied in a number of type F that has no point
    divisor: float  # a scale factor, such as 1P, has multiplied what is written with no exponent

    @classmethod
    def of(cls, text: str) -> "_Field":
        text = text.upper().replace(" ", "")
        if not (field := _FIELD.search(text)):
            raise FormatError(f"its Fortran format {text[:40]} has no field for a number.")
        scale = _SCALE.search(text)
        gaps = sum(map(int, _GAP.findall(text.partition("(")[2].partition("(")[2])))
        divisor = 10.0 ** int(scale[1]) if scale and field[1] == "F" else 1.0
        return cls(field[1], int(field[2]) + gaps, int(field[3] or 0), divisor)

    def value(self, field: str) -> float:
        """Of a real number. Programs in C write whole ones under E and G, and mean them so."""
        try:
            value = float(field)
        except ValueError:
            field = _BARE_EXPONENT.sub("e", field)
            value = float(field)
        if self.letter != "F":
            return value
        implied = 1.0 if "." in field else 10.0**self.decimals
        return value / implied / (1.0 if "e" in field.lower() else self.divisor)

    def is_cut(self, first: str, last: str) -> bool:
        """Whether the ``last`` number lacks its end. Under G, only some have an exponent."""
        needs_exponent = "e" in (last if self.letter == "G" else first).lower()
        return needs_exponent and not re.search(r"[-+]\d\d\d?$", last)


@dataclass(frozen=True)
class _Header:
    kind: str
    shape: tuple[int, int]
    stored: int
    lines: list[int]  # of the pointers, the indices, the values and the load
    fields: list[_Field]  # of the same
    load_line: str  # its type and the number of its columns, if there is one


def list_harwell_boeing(path: Path) -> Catalog:
    """The one matrix."""
    with open_lines(path) as lines:
        return {"": Entry("matrix", _header(filter(str.strip, lines)).shape, lambda: _read(path))}


def _header(lines: Iterator[str]) -> _Header:
    counts = ""
    while not (match := TYPE_LINE.match(line := next(lines))):
        counts = line
    rows, columns, stored = map(int, match.groups()[1:])
    check_declared_size("The matrix", (rows, columns), stored)
    fields = list(map(_Field.of, _FORMAT.findall(next(lines)[:_LONGEST_FORMATS])))
    sections = [*map(int, counts.split()[1:]), 0][:4]
    load_line = next(lines) if sections[3] else ""
    return _Header(match[1].upper(), (rows, columns), stored, sections, fields, load_line)


def read_right_hand_side(path: Path) -> Array:
    """The load vectors that follow the matrix, as columns."""
    with open_lines(path) as every:
        lines = filter(str.strip, every)
        header = _header(lines)
        match = re.match(r"\s*F[A-Z ]{0,2}\s*(\d+)", header.load_line, re.IGNORECASE)
        if not match:
            raise FormatError(
                "it holds no right-hand side in full storage. Export it with its load."
            )
        shape = int(match[1]), header.shape[0]
        check_declared_size("The right-hand side", shape)
        start = sum(header.lines[:3])
        section = itertools.islice(lines, start, start + header.lines[3])
        values = _section(section, header.fields[-1], shape[0] * shape[1], whole=False)
    return values.reshape(shape).T


def _read(path: Path) -> Matrix:
    with open_lines(path) as every:
        header = _header(lines := filter(str.strip, every))
        if header.kind[0] == "C" or header.kind[2] == "E":
            raise FormatError(f"it is of type {header.kind}. Export a real, assembled matrix.")
        counts = [header.shape[1] + 1, header.stored, header.stored][: 2 + (header.kind[0] != "P")]
        starts, rows, *values = (
            _section(itertools.islice(lines, header.lines[k]), header.fields[k], count, k < 2)
            for k, count in enumerate(counts)
        )
    starts -= 1
    rows -= 1
    require_count(header.stored, int(starts[-1]))
    M = compressed_columns(values[0] if values else np.ones(len(rows)), rows, starts, header.shape)
    return mirrored(M, -1 if header.kind[1] == "Z" else 1) if header.kind[1] in "SHZ" else M


def _section(lines: Iterator[str], form: _Field, count: int, whole: bool) -> Array:
    numbers, ends = Column(np.int32 if whole else float), ["", ""]
    for batch in batches(lines):
        fields = [
            field for line in batch for field in _fields(line.translate(PLAIN_NUMBERS), form.width)
        ]
        numbers.extend(
            np.array(list(map(int if whole else form.value, fields)), numbers.values.dtype)
        )
        ends = [ends[0] or fields[0], fields[-1]]
        if len(numbers.values) > count:
            break
    require_count(count, len(numbers.values))
    if form.is_cut(*ends):
        raise FormatError("it is cut off within its last number. Export it again.")
    return numbers.values


def _fields(line: str, width: int) -> list[str]:
    """Full fields touch, so blanks part them only if none is too long."""
    line = _BLANK_SIGN.sub("e+", line)
    fields = line.split()
    if max(map(len, fields), default=0) <= width:
        return fields
    return [line[start : start + width].strip() for start in range(0, len(line.rstrip()), width)]
