"""Models that are stored as one file for each matrix, such as ``x.A`` or ``A.mtx``."""

import re
import shlex
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from .. import _advice as advice
from .conventions import dotted
from .entries import Catalog, Entry, FormatError
from .formats import catalog_of, is_plain_text
from .paths import split_variable

MATRICES = ("A", "B", "C", "D", "E", "M", "K", "Cv")
_KNOWN = {name.lower() for name in (*MATRICES, "Ts")}
# The first that has A is used.
_ENDINGS = ("mtx", "mm", "rua", "rsa", "npy", "npz", "csv", "tsv", "txt", "dat", "mat")
_PACKED = r"(\.(?:gz|bz2|xz|zip|zst|7z))?"
_BY_STEM = re.compile(rf"(?:(.*)[._-])?([a-z][a-z\d]*)\.({'|'.join(_ENDINGS)}){_PACKED}", re.I)
_BY_ENDING = re.compile(rf"(.*)\.([a-z]\d?|cv)(){_PACKED}", re.IGNORECASE)


@dataclass(frozen=True)
class _File:
    path: Path
    prefix: str
    name: str
    ending: str
    is_packed: bool


def find_set(path: Path) -> dict[str, Path]:
    """The files of a model by matrix name, given their folder, their prefix, or one of them."""
    folder, models = path if path.is_dir() else path.parent, dict[str, list[_File]]()
    for file in _visible_files(folder):
        if match := _BY_STEM.fullmatch(file.name) or _BY_ENDING.fullmatch(file.name):
            found = _File(file, match[1] or "", match[2], match[3].lower() or "mtx", bool(match[4]))
            models.setdefault(found.prefix, []).append(found)
    if path.is_file():
        own = [
            f
            for files in models.values()
            for f in files
            if f.path == path and f.name.lower() in _KNOWN
        ]
        return _named(models[own[0].prefix], own[0].ending) if own else {}
    endings = {
        prefix: ending for prefix, files in models.items() if (ending := _main_ending(files))
    }
    if not path.is_dir():
        prefix = path.name.rstrip("._-")
        return _named(models[prefix], endings[prefix]) if prefix in endings else {}
    first = min(endings.values(), key=_ENDINGS.index, default=None)
    if len(prefixes := [prefix for prefix, ending in endings.items() if ending == first]) > 1:
        raise FormatError(f"the folder holds several models ({', '.join(prefixes)}). Name one.")
    return _named(models[prefixes[0]], endings[prefixes[0]]) if prefixes else {}


def _visible_files(folder: Path) -> list[Path]:
    try:
        return [f for f in sorted(folder.iterdir()) if f.is_file() and not f.name.startswith(".")]
    except OSError:  # a file may be readable where its folder is not
        return []


def _main_ending(files: list[_File]) -> str | None:
    return min((f.ending for f in files if f.name in "AaKk"), key=_ENDINGS.index, default=None)


def _named(files: list[_File], ending: str) -> dict[str, Path]:
    """A second file for one matrix, or one in another format, goes by its whole name."""
    named: dict[str, Path] = {}
    has_stiffness = any(file.name in "Kk" for file in files)
    for file in sorted(files, key=lambda file: file.is_packed):
        if file.path.suffix == ".m" and not has_stiffness:  # a MATLAB script
            continue
        if (file.ending == ending or file.name == "Ts") and file.name not in named:
            named[file.name] = file.path
        elif file.ending == ending and not file.is_packed and file.name.lower() in _KNOWN:
            raise FormatError(f"two files hold {file.name}. Remove {file.path.name}.")
        elif file.name.lower() in _KNOWN:
            named[file.path.name] = file.path
    return named


def catalog_of_set(files: dict[str, Path]) -> Catalog:
    """A file that cannot be listed is an error only once it is asked for."""
    catalog = {}
    for name, path in files.items():
        try:
            catalog[name] = single_matrix(path, name)
        except FormatError:
            catalog[name] = Entry("unreadable", read=partial(single_matrix, path, name))
    return catalog


def single_matrix(path: Path, name: str) -> Entry:
    """The matrix of ``file.mat:B``, or the only one in a file, or else the one of that ``name``."""
    path, variable = split_variable(path)
    catalog = catalog_of(path)
    if variable:
        entry = dotted(catalog, variable) or _of_nastran(catalog, variable)
        if entry is None or entry.kind != "matrix":
            raise FormatError(f"{path.name} holds no matrix {variable}, but {_listed(catalog)}.")
        return entry
    matrices = {key: entry for key, entry in catalog.items() if entry.kind == "matrix"}
    in_role = [entry for entry in matrices.values() if entry.role == name]
    if len(in_role) == 1:
        return in_role[0]
    large = [entry for entry in matrices.values() if max(entry.shape, default=1) > 1]
    if len(matrices) == 1 or (name not in matrices and len(large) == 1):
        entry = next(iter(large or matrices.values()))
        if entry.role and name in ("M", "K", "damping"):
            raise FormatError(
                f"{path.name} holds {_listed(catalog)}, and no {name}. Export it too."
            )
        return entry
    if name not in matrices:
        # Those that could play this part come first.
        is_square = name not in ("B", "C", "Cv", "dofs")
        suited = [k for k, v in matrices.items() if (len(set(v.shape)) == 1) == is_square]
        suited.sort(key=lambda key: (matrices[key].role != name, -max(matrices[key].shape or [1])))
        example = next(iter([*suited, *matrices]), None)
        named = f"{path}:{example}"
        quoted = advice.either(repr(named), shlex.quote(named))
        remedy = f" Name one matrix, as in {quoted}." if example else ""
        raise FormatError(f"{path.name} holds {_listed(catalog)}.{remedy}")
    return matrices[name]


def _of_nastran(catalog: Catalog, name: str) -> Entry | None:
    """Its names are written in capitals, and listed here in lower case."""
    return catalog.get(name.lower()) if name.isupper() and all(map(str.islower, catalog)) else None


def _listed(catalog: Catalog) -> str:
    names = [f"{key} ({entry.describe()})".strip() for key, entry in catalog.items()]
    return ", ".join(names) or "nothing"


def companions(path: Path) -> Catalog:
    """What else a file that serves for one matrix holds under the names of a model's parts."""
    if is_plain_text(path):
        return {}
    catalog = catalog_of(path)
    known = {
        k: v for k, v in catalog.items() if k.lower() in {*_KNOWN, "dt"} and v.kind == "matrix"
    }
    return known if len(catalog) > 1 else {}


def siblings(path: Path, name: str) -> dict[str, Path]:
    """The files that are named like this one, with another matrix in place of ``name``."""
    found = {}
    for match in re.finditer(
        rf"(?<![A-Z]){name}(?![A-Z])|(?<![a-zA-Z]){name.lower()}(?![a-z])", path.name
    ):
        start, end = re.escape(path.name[: match.start()]), re.escape(path.name[match.end() :])
        pattern = re.compile(rf"{start}((?i:[A-GJKM]|Cv)){end}{_PACKED}")
        for file in _visible_files(path.parent):
            if other := pattern.fullmatch(file.name):
                found[other[1].capitalize()] = file
    return found
