"""Tell a file's format by its content, and turn a parser's failure into a message."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any

from .. import _advice as advice
from .._systems.mistakes import FIT_FIRST
from .entries import Catalog, Entry, FormatError
from .fem.harwell_boeing import TYPE_LINE, list_harwell_boeing
from .fem.nastran import BINARY_OP4, BULK_DATA, DMIG, TEXT_OP4, list_dmig, list_op4
from .fem.substructure import USER_ELEMENT, list_substructure
from .matlab.hdf5 import list_matlab_hdf5, list_octave_hdf5
from .matlab.mat4 import header_of, list_mat4
from .matlab.mat5 import list_mat5
from .matlab.octave_text import START, list_octave_text
from .npz import list_npy, list_npz
from .streams import decoded, open_bytes, open_lines, open_pieces
from .text.matrix_market import BANNER, list_matrix_market
from .text.table import is_table, list_table

NETLIST_ENDINGS = (".cir", ".sp", ".spi", ".spice", ".ckt", ".net", ".sub", ".lib")
_DOT_CARD = re.compile(r"^\s*\.(subckt|end|include|param|print|probe|ac|tran)\b", re.I | re.M)
_ELEMENT = re.compile(r"^[RCLV]\S*[ \t]+\S+[ \t]+\S+[ \t]+[.\d{']", re.IGNORECASE | re.MULTILINE)
_CARD = re.compile(r"^(\$|[A-Z][A-Z\d]{1,7}\*?[ ,\t])", re.IGNORECASE | re.MULTILINE)  # of Nastran
_ENCRYPTED = re.compile(r"\s*+\* LTspice Encrypted File", re.IGNORECASE)
_SPEF = re.compile(r"(\s*+//[^\n]*+)*+\s*+\*SPEF\b", re.IGNORECASE)
# The line of options, which in a table would be a comment of just these words.
_TOUCHSTONE = re.compile(
    r"^[ \t]*+#[ \t]*+[kmg]?hz[ \t]++[syzhg][ \t]++(db|ma|ri)\b|^\[version\][ \t]++2",
    re.IGNORECASE | re.MULTILINE,
)
_TOUCHSTONE_ENDING = re.compile(r"\.[syz]\d+p", re.IGNORECASE)
_START = 2**14  # bytes that tell
_FEW_WORDS = 100  # so few may be a title, with all that tells after a gap
_MAGIC = {b"PK": list_npz, b"\x93NUMPY": list_npy, b"\x89HDF": list_octave_hdf5}
_NOT_READ = {
    b"Octave-1-": "Octave's binary format. Use save -v7",
    b"\xd0\xcf\x11\xe0": "an Excel workbook, a format that is not read. Save it as CSV",
    b"\x80": "a Python pickle, which is never loaded. Use baltrunc.save or numpy.savez",
}


def catalog_of(path: Path) -> Catalog:
    """The variables of any file. A format with a single matrix gives it the name ""."""
    with explained(path):
        return _guarded(_reader(path)(path), path)


def is_plain_text(path: Path) -> bool:
    """Whether it is text in none of the formats that have a size in their header."""
    with explained(path):
        return _reader(path) in (list_table, _mapping)


def is_harwell_boeing(path: Path) -> bool:
    """Whether it is in that format, which may hold a load after its matrix."""
    with explained(path):
        return _reader(path) is list_harwell_boeing


def is_netlist(path: Path) -> bool:
    """Whether it is a circuit for SPICE."""
    with explained(path):
        return _reader(path) is _netlist


def _reader(path: Path) -> Callable[[Path], Catalog]:
    with open_bytes(path) as file:
        start = file.read(_START)
    if start[124:128] in (b"\0\x02IM", b"\x02\0MI"):
        return list_matlab_hdf5
    if start[124:128] in (b"\0\x01IM", b"\x01\0MI") or re.match(
        rb"MATLAB \d\.\d M|MAT[LAB\d. ]*$", start
    ):
        return list_mat5
    for magic, reader in _MAGIC.items():
        if start.startswith(magic):
            return reader
    if BINARY_OP4.match(start):
        return list_op4
    if header_of(start):
        return list_mat4
    text = decoded(BytesIO(start)).read()
    if len(start) == _START and len(text.split()) < _FEW_WORDS and re.search(r"\n[ \t]*\n", text):
        text = _first_words(path)
    if not text.strip():
        raise FormatError("the file is empty. Export the model again.")
    if re.match(r"\W*Matrix Eqn\s+Node\s+DOF", text, re.IGNORECASE):
        return _mapping
    refuse_by_name(path, text)
    for pattern, reader in (
        (START, list_octave_text),
        (BANNER, list_matrix_market),
        (TYPE_LINE, list_harwell_boeing),
        (TEXT_OP4, list_op4),
        (DMIG, list_dmig),
        (USER_ELEMENT, list_substructure),
        (_DOT_CARD, _netlist),
        (BULK_DATA, list_dmig),
    ):
        if pattern.search(text):
            return reader
    is_text = not re.search("[\0-\x08]", text)
    if is_text and len(start) == _START and _CARD.search(text) and _holds_dmig(path):
        return list_dmig
    has_elements = is_text and _ELEMENT.search(text)
    if is_text and is_table(text) and not (has_elements and path.suffix.lower() in NETLIST_ENDINGS):
        return list_table
    if has_elements or (is_text and path.suffix.lower() in NETLIST_ENDINGS):
        return _netlist
    if known := next((name for magic, name in _NOT_READ.items() if start.startswith(magic)), None):
        raise FormatError(f"it is {known}.")
    raise FormatError(
        "it is in an unknown format. These are read: MAT, Octave's text and HDF5, npz, npy, Matrix "
        "Market, Harwell-Boeing, OP4, DMIG, SPICE netlists, and tables of numbers."
    )


def refuse_by_name(path: Path, start: str) -> None:
    """Raise for the formats that people take for a model of a circuit."""
    if _SPEF.match(start):
        raise FormatError(
            "it is a SPEF file, which is not read. Have the extractor write a SPICE netlist."
        )
    if _ENCRYPTED.match(start):
        raise FormatError(
            "it is encrypted for LTspice, which alone can read it. Ask the vendor for a plain "
            "SPICE model, or fit its S-parameters."
        )
    is_named_so = _TOUCHSTONE_ENDING.fullmatch(path.suffix) and is_table(start)
    if is_named_so or _TOUCHSTONE.search(start):
        raise FormatError(
            f"it is a Touchstone file, which holds samples and no model. {FIT_FIRST}."
        )


def _holds_dmig(path: Path) -> bool:
    with open_pieces(path) as pieces:
        return any("DMIG" in piece.upper() and DMIG.search(piece) for piece in pieces)


def _first_words(path: Path) -> str:
    """The start of a text, after any number of blank lines."""
    found: list[str] = []
    length = 0
    with open_lines(path) as lines:
        for line in filter(str.strip, lines):
            found.append(line[:_START])
            if (length := length + len(line)) > _START:
                break
    return "\n".join(found)


def _mapping(path: Path) -> Catalog:
    where = advice.either("to load_structure as dofs", "as --dofs")
    raise FormatError(f"it is ANSYS' mapping of rows to nodes. Give it {where}.")


def _netlist(path: Path) -> Catalog:
    raise FormatError("it is a SPICE netlist, and holds no matrix. Give it to load_netlist.")


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Name the file in a reader's refusal, and call any other failure to parse it what it is."""
    try:
        yield
    except FormatError as error:
        if path.name not in str(error):
            error.args = (f"{path.name}: {error}",)
        raise
    except MemoryError as error:
        raise MemoryError(f"There is not enough memory to read {path}. {error}".strip()) from error
    except (PermissionError, FileNotFoundError, IsADirectoryError):
        raise
    except Exception as error:  # on bad bytes the parsers raise all kinds
        raise FormatError(
            f"{path.name} is cut off or damaged ({str(error) or 'it ends too early'}). "
            "Export it again."
        ) from error


def _guarded(catalog: Catalog, path: Path) -> Catalog:
    def guard(entry: Entry) -> Entry:
        def read() -> Any:
            with explained(path):
                value = entry.read()
            return _guarded(value, path) if isinstance(value, dict) else value

        return replace(entry, read=read, other=entry.other and guard(entry.other))

    return {name: guard(entry) for name, entry in catalog.items()}
