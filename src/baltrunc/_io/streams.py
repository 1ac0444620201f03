"""A file's bytes and lines, however it is compressed and encoded, a piece at a time."""

import bz2
import gzip
import io
import itertools
import lzma
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import chardet
import numpy as np

from .._linalg.arrays import Array
from .entries import FormatError

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1")
_SAMPLE = 2**14  # bytes. Numbers are alike in all code pages, so a matrix's start is enough.
_SHORTEST_SAMPLE = 10  # that chardet looks at
_WHOLE = re.compile(r"\d[.,]\d{3,}[ed][-+]\d\d\d?", re.IGNORECASE)
_BEGUN = re.compile(r"[1-9]([.,]\d*([ed][-+]?\d{0,2})?)?", re.IGNORECASE)
_FRACTION = re.compile(r"\d*[.,]|\d+[ed]", re.IGNORECASE)  # how a number that is no index starts
_TAIL = 400  # characters that show how numbers are written
_TAIL_LINES = 6
_PIECE = 2**16  # characters
_LONGEST_LINE = 2**26  # characters; a file without line ends would be held whole
_LARGEST_COPY = 2**32  # bytes
_LINES_AT_ONCE = 4096
# Fortran's exponents, a typeset minus, and the end-of-file mark of DOS.
PLAIN_NUMBERS = str.maketrans("dD−\x1a", "ee- ")


def open_bytes(path: Path) -> IO[bytes]:
    """The content, unpacked if it is compressed."""
    with path.open("rb") as file:
        start = file.read(5)
    module = next((module for magic, module in _COMPRESSED.items() if start.startswith(magic)), io)
    opened: IO[bytes] = module.open(path, "rb")
    return opened


@contextmanager
def uncompressed(path: Path) -> Iterator[Path]:
    """``path``, or a temporary copy of its content, for a library that opens the file itself."""
    with open_bytes(path) as file:
        if isinstance(file, io.BufferedReader):
            yield path
            return
        with tempfile.TemporaryDirectory() as folder:
            with (copy := Path(folder, "content")).open("wb") as target:
                while block := file.read(_PIECE):
                    if target.tell() > _LARGEST_COPY:
                        raise FormatError(
                            f"it unpacks to over {_LARGEST_COPY:,} bytes, the limit. Unpack it "
                            "yourself."
                        )
                    target.write(block)
            yield copy


def decoded(file: IO[bytes], has_names: bool = False) -> IO[str]:
    """The text of ``file``. If it ``has_names``, all of it is looked at for its encoding."""
    sample = file.read(-1 if has_names else _SAMPLE) or b" "
    file.seek(0)
    sample *= 1 + _SHORTEST_SAMPLE // len(sample)
    found = chardet.detect(
        sample, max_bytes=len(sample), include_encodings=_ENCODINGS, no_match_encoding="utf-8"
    )
    return io.TextIOWrapper(file, found["encoding"] or "latin-1", "replace")


@contextmanager
def open_lines(path: Path, has_names: bool = False) -> Iterator[Iterator[str]]:
    """The lines without their ends."""
    with open_bytes(path) as file, decoded(file, has_names) as text:
        yield itertools.chain.from_iterable(_pieces(text))


@contextmanager
def open_pieces(path: Path) -> Iterator[Iterator[str]]:
    """The text in long runs of whole lines, for a quick search."""
    with open_bytes(path) as file, decoded(file) as text:
        yield iter(lambda: text.read(_PIECE) + text.readline(_LONGEST_LINE), "")


def _pieces(text: IO[str]) -> Iterator[list[str]]:
    lines: list[str] = []
    while piece := text.read(_PIECE):
        rest = text.readline(_LONGEST_LINE)
        if len(rest) == _LONGEST_LINE:
            raise FormatError(f"it has a line of over {_LONGEST_LINE:,} characters, the limit.")
        before, lines = lines[-_TAIL_LINES:], (piece + rest).removesuffix("\n").split("\n")
        if not (rest or piece).endswith("\n") and _is_cut((before + lines)[-_TAIL_LINES:]):
            raise FormatError(
                "it is cut off within its last number. Export it again, or if that number is "
                "whole, end its line."
            )
        yield lines


def _is_cut(lines: list[str]) -> bool:
    """Whether the last number is only the start of one like those before it. Indices aside."""
    text = "\n".join(lines)[-_TAIL:]
    gap = r"[\s;,]+[-+]?|(?<=\d)-" if "." in text else r"[\s;]+[-+]?"
    *words, last = re.split(gap, f" {text}")
    whole = [word for word in words[1 + (len(text) == _TAIL) :] if _FRACTION.match(word)]
    return bool(
        len(whole) > 1
        and all(_WHOLE.fullmatch(number) and len(number) == len(whole[0]) for number in whole)
        and len(last) < len(whole[0])
        and _BEGUN.fullmatch(last)
    )


def batches(lines: Iterable[str], size: int = _LINES_AT_ONCE) -> Iterator[list[str]]:
    """So many lines at a time."""
    lines = iter(lines)
    while batch := list(itertools.islice(lines, size)):
        yield batch


def number_rows(
    lines: Iterable[str], width: int, comments: str, commas: bool = False
) -> Iterator[Array]:
    """Blocks of rows with ``width`` numbers each. Blank lines and comments are skipped."""
    for batch in batches(lines, max(3 * _LINES_AT_ONCE // max(width, 3), 1)):
        text = "\n".join(batch).translate(PLAIN_NUMBERS)
        rows = [
            row
            for line in (text.replace(",", " ") if commas else text).split("\n")
            if (row := line.strip()) and row[0] not in comments
        ]
        if rows:
            yield _parsed(rows, width)


def _parsed(rows: list[str], width: int) -> Array:
    try:
        if (block := np.loadtxt(rows, comments=None, ndmin=2)).shape[1] == width:
            return block
    except ValueError:
        pass
    if len(rows) > 1:  # to name the row
        return np.vstack([_parsed([row], width) for row in rows])
    if len(rows[0].split()) == width:
        raise FormatError(f"it has the entry {rows[0][:60]!r}. Write numbers with a decimal point.")
    raise FormatError(
        f"it has the line {rows[0][:60]!r} where {width} numbers belong. Export it again."
    )


class Column:
    """Numbers that arrive in blocks. It grows with them, since a header's count may be false."""

    def __init__(self, dtype: Any = float) -> None:
        self.values = np.zeros(0, dtype)

    def extend(self, block: Array) -> None:
        """Append, in place."""
        size = len(self.values)
        self.values.resize(size + block.size, refcheck=False)
        self.values[size:] = block.ravel()
