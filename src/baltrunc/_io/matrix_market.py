"""Sets of Matrix Market files, one for each matrix."""

import codecs
import re
from io import BytesIO
from pathlib import Path
from typing import Any

from scipy import io

from .variables import MATRICES, FormatError, Variables, check_declared_size

# x.A, A.mtx, x_A.mtx, x-A.mtx and x.A.mtx
_LETTER = "|".join(MATRICES)
_FILE_NAME = re.compile(rf"(?:(.*)[._-])?({_LETTER})\.mtx|(.*)\.({_LETTER})", re.IGNORECASE)
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def find_files(path: Path) -> dict[str, Path]:
    """The files of a model by matrix name, given their folder, their prefix, or one of them."""
    folder = path if path.is_dir() else path.parent
    models: dict[str, dict[str, Path]] = {}
    for file in sorted(folder.iterdir()) if folder.is_dir() else []:
        match = _FILE_NAME.fullmatch(file.name)

        if match and file.is_file() and not file.name.startswith("."):
            files = models.setdefault(match[1] or match[3] or "", {})
            if files.setdefault(match[2] or match[4], file) != file:
                raise FormatError(f"two files hold {match[2] or match[4]}. Remove {file.name}.")
    if not path.is_dir():
        named = models.get(path.name.rstrip("._-"), {})
        return next((files for files in models.values() if path in files.values()), named)
    models = {
        prefix: files for prefix, files in models.items() if {"A", "a", "K", "k"} & set(files)
    }
    if len(models) > 1:
        raise FormatError(f"the folder holds several models ({', '.join(models)}). Name one.")
    return next(iter(models.values()), {})


def read_matrix_market(files: dict[str, Path]) -> Variables:
    """The matrices in ``files``."""
    has_stiffness = "K" in files or "k" in files  # without it, x.m is a MATLAB script
    return {
        name: _read_matrix(file)
        for name, file in files.items()
        if has_stiffness or file.suffix != ".m"
    }


def _read_matrix(file: Path) -> Any:
    """Tidy and check the text, because SciPy's parser reads "1,5" and "1D+3" as 1."""
    raw = file.read_bytes()
    utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    lines = [
        line.strip()
        for line in raw.decode("utf-16" if utf16 else "utf-8-sig", "replace").splitlines()
    ]
    banner = next(filter(None, lines), "").lower().split()
    if len(banner) != 5 or banner[0] != "%%matrixmarket":
        raise FormatError(f"{file.name} is empty or lacks the %%MatrixMarket header line.")
    _, _, layout, field, symmetry = banner
    if field not in ("real", "double", "integer"):
        raise FormatError(f"{file.name} holds a {field} matrix, and only real ones are supported.")
    size, *entries = [" ".join(line.split()) for line in lines if line and line[0] != "%"] or [""]
    is_sparse = layout == "coordinate"
    if not re.fullmatch(r"\d+ \d+ \d+" if is_sparse else r"\d+ \d+", size):
        raise FormatError(f"{file.name} has no valid size line; it may be cut off.")
    rows, columns, *stored = map(int, size.split())
    check_declared_size(file.name, (rows, columns), stored[0] if stored else None)
    triangle = rows * (rows + (1 if symmetry != "skew-symmetric" else -1)) // 2
    expected = stored[0] if stored else rows * columns if symmetry == "general" else triangle
    if len(entries) != expected:
        raise FormatError(
            f"{file.name} declares {expected} entries and holds {len(entries)}: it is cut off "
            "or damaged. Export it again."
        )
    body = "\n".join(entries).translate(str.maketrans("dD", "ee"))  # Fortran's exponents
    entry = rf"\d+ \d+ {_NUMBER}" if is_sparse else _NUMBER
    if bad := re.search(rf"^(?!{entry}$).+", body, re.MULTILINE):
        raise FormatError(
            f"{file.name} has the entry {bad[0][:60]!r}. Write finite numbers with a decimal point."
        )
    body = re.sub(r"(?<![eE])\+", "", body)
    text = f"%%MatrixMarket matrix {layout} real {symmetry}\n{size}\n{body}\n"
    return io.mmread(BytesIO(text.encode()), spmatrix=False)
