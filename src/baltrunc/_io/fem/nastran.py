"""Nastran's OP4 files and DMIG entries, by way of pyyeti."""

import re
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ..._linalg.arrays import Matrix
from ..entries import Catalog, Entry, FormatError, check_declared_size
from ..matlab.mat_objects import MissingExtraError
from ..streams import open_lines, uncompressed
from .bulk_data import entries_named

# The first record has four integers and a name, with four or eight bytes to a word.
BINARY_OP4 = re.compile(
    rb"(\x18\0\0\0|\0\0\0\x18).{16}[A-Za-z][ -~]{7}\1|(0\0\0\0|\0\0\x000).{32}[A-Za-z].{15}\2",
    re.DOTALL,
)
TEXT_OP4 = re.compile(
    r"\A(?:[ \d-]{8}){3,5} {7}[1-4][A-Za-z](.{7}.*\d[ED]\d+\.\d|\w{0,7} *\n(?:[ \d]{7}\d){3} *\n)",
    re.IGNORECASE,
)
DMIG = re.compile(r"^DMIG\*?[ ,\t]", re.IGNORECASE | re.MULTILINE)
BULK_DATA = re.compile(
    r"^((GRID|SPOINT|CORD2[RCS])\*?[ ,\t]+\d|BEGIN +(BULK|SUPER)|CEND\b)",
    re.IGNORECASE | re.MULTILINE,
)
_ROLES = {"k": "K", "m": "M", "b": "damping"}
_OF_A_SET = re.compile(r"([kmb])([a-z])\2x?")  # such as KGG, MAAX and BHH
_SYMMETRIC = 6  # the forms of a matrix
_SQUARE = 1


def _pyyeti() -> Any:
    try:
        with np.printoptions():  # importing it changes them
            from pyyeti import nastran
    except ImportError:
        raise MissingExtraError(
            'Nastran\'s files need pyyeti: pip install "baltrunc[nastran]".'
        ) from None
    return nastran


def _role(name: str) -> str:
    match = _OF_A_SET.fullmatch(name)
    return _ROLES[match[1]] if match else _ROLES.get(name, "")


def list_op4(path: Path) -> Catalog:
    """Matrices that share a name are numbered, as ``kaa_1`` and ``kaa_2``."""
    with uncompressed(path) as plain:
        names, shapes, *_ = _pyyeti().op4.dir(str(plain), verbose=False)
    totals = Counter(names)
    seen: Counter[str] = Counter()
    catalog = {}
    for name, shape in zip(names, shapes, strict=True):
        read = partial(_read_op4, path, name, seen[name], shape)
        seen[name] += 1
        key = name if totals[name] == 1 else f"{name}_{seen[name]}"
        catalog[key] = Entry("matrix", tuple(map(int, shape)), read, role=_role(name))
    return catalog


def _read_op4(path: Path, name: str, index: int, shape: tuple[int, int]) -> Matrix:
    check_declared_size(name, shape, stored=0)
    with uncompressed(path) as plain:
        matrices = _pyyeti().op4.load(str(plain), name, into="list", sparse=True)[1]
    return sparse.csc_array(matrices[index])


def list_dmig(path: Path) -> Catalog:
    """The square matrices. pyyeti's own ``rddmig`` would make them dense."""
    parse = _pyyeti().nas_sscanf
    with open_lines(path) as lines:
        entries = entries_named("DMIG", lines)
    if not entries:
        raise FormatError("it is a Nastran deck with no DMIG entry. Punch its matrices first.")
    columns: dict[str, list[list[Any]]] = {}
    headers = {}
    for fields in entries:
        card = [field and parse(field, keep_string=True) for field in fields]
        name = fields[0].lower()
        if card[1] == 0:
            if name in headers:
                raise FormatError(f"it holds the matrix {name} twice. Punch one to a file.")
            headers[name] = card
        else:
            columns.setdefault(name, []).append(card)
    if orphans := columns.keys() - headers.keys():
        raise FormatError(f"the matrix {min(orphans)} has no header entry. Punch it again.")
    return {name: _entry(name, header, columns.get(name, [])) for name, header in headers.items()}


def _entry(name: str, header: list[Any], columns: list[list[Any]]) -> Entry:
    form, kind = header[2:4]
    if form not in (_SQUARE, _SYMMETRIC) or kind not in (1, 2):
        return Entry("DMIG that is not square and real")
    terms: dict[tuple[tuple[int, int], ...], float] = {}
    for card in columns:
        column = _label(card[1], card[2])
        for start in range(4, len(card), 4):
            if any(field != "" for field in card[start : start + 4]):
                node, direction, value, imaginary = card[start : start + 4]
                if imaginary:
                    raise ValueError(f"{name} is real, and has a term with two values")
                places = {(_label(node, direction), column)}
                places |= {place[::-1] for place in places if form == _SYMMETRIC}
                if not terms.keys().isdisjoint(places):
                    raise FormatError(f"{name} lists a term of node {node} twice. Punch it again.")
                terms |= dict.fromkeys(places, float(value))
    labels = sorted({label for place in terms for label in place})
    rows = {label: row for row, label in enumerate(labels)}
    indices = np.array([[rows[label] for label in place] for place in terms], int).reshape(-1, 2)
    M = sparse.csc_array((list(terms.values()), tuple(indices.T)), (len(labels),) * 2)
    return Entry("matrix", M.shape, lambda: M, labels=labels, role=_role(name))


def _label(node: Any, direction: Any) -> tuple[int, int]:
    """A scalar point has the direction 0, or none."""
    if not (isinstance(node, int) and direction in ("", *range(7))):
        raise ValueError(f"{node!r} and {direction!r} are no grid point and component")
    return node, int(direction or 0)
