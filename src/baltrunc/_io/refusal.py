"""Why a file is refused, and which call would load it."""

import re
import shlex
from pathlib import Path
from typing import Any

from .. import _advice as advice
from .conventions import CONTAINERS
from .entries import Catalog, Entry
from .file_sets import MATRICES, siblings
from .layout import fits
from .matlab.mat_objects import EXPORT
from .selection import ROLES, Selection

_FILE = "FILE"
_LISTED = 24  # variables in a message


def refusal(
    error: Exception, path: Path | None, selection: Selection, sources: dict[str, Any]
) -> str:
    """The cause, what the file holds, and a call that suits those shapes."""
    text, held = f"Cannot load {path or 'the model'}: {error}", _flat(selection.variables)
    if held:
        names = [f"{name or 'one table'} ({entry.describe()})" for name, entry in held.items()]
        text += f" It holds {', '.join(names[:_LISTED])}{', …' * (len(names) > _LISTED)}."
    if any(" object" in entry.kind and "Python" not in entry.kind for entry in held.values()):
        text += f" Such a MATLAB object or Octave object is not read. {EXPORT}"
    given = {
        k: v if v is None or isinstance(v, str) else str(v) if isinstance(v, Path) else ...
        for k, v in sources.items()
    }
    alone = (
        path is not None and path.is_file() and sum(e.kind == "matrix" for e in held.values()) == 1
    )
    if path and alone and not sources:
        files = max((siblings(path, name) for name in MATRICES), key=len)
        guess: dict[str, Any] = {name: str(file) for name, file in files.items() if name in ROLES}
        if len(guess) < 3:
            export = advice.either(
                "load_structure(mass, stiffness, forces=[…], displacements=[…])",
                "--mass and --stiffness",
            )
            return (
                f"{text} Give a file for each matrix: {advice.file_for_each()}. For a "
                f"finite-element export, use {export}."
            )
        path = None
    elif not (guess := _guess(selection, held)) or given | guess == given:
        return text
    guess = given | guess
    arguments = [repr(str(path))] * bool(path) + [
        f"{k}={'<array>' if v is ... else repr(v)}" for k, v in guess.items()
    ]
    flags = " ".join(
        f"--set {shlex.quote(f'{k}={_FILE if v is ... else v}')}" for k, v in guess.items()
    )
    call = advice.either(f"load({', '.join(arguments)}), or {flags}", flags)
    return f"{text} If that is what it means, use {call}."


def _flat(catalog: Catalog) -> Catalog:
    flat: Catalog = {}
    for name, entry in catalog.items():
        try:
            members = entry.read() if entry.kind in CONTAINERS else {}
        except ValueError:
            members = {}
        flat |= {f"{name}.{key}": member for key, member in members.items()} or {name: entry}
    return flat


def _letter(name: str) -> str:
    """The capital of names such as Ke, sysA or a_matrix."""
    own = name.rpartition(".")[2]
    return own[-1] if re.fullmatch(r".*[a-z_][A-Z]", own) else own[0].upper()


def _guess(selection: Selection, held: Catalog) -> dict[str, Any]:
    """Sources for the parts that are missing or do not fit, by their shapes and first letters."""
    matrices = {name: entry for name, entry in held.items() if entry.kind == "matrix" and name}

    def candidates(letters: str, role: str, n: int) -> list[str]:
        suited = [name for name, entry in matrices.items() if fits(role, entry.shape, n)]
        return sorted(name for name in suited if _letter(name) in letters)

    def own(role: str) -> Entry | None:
        key = next((name for name in (role, role.lower()) if name in matrices), None)
        return selection.explicit.get(role) or matrices.get(key or "")

    squares = [
        e.shape[0] for e in matrices.values() if len(e.shape) == 2 and e.shape[0] == e.shape[1]
    ]
    main = own("A") or own("K")
    n = main.shape[0] if main and main.shape else max(squares, default=0)
    is_structure = not own("A") and bool(candidates("M", "M", n) and candidates("K", "K", n))
    parts = {"M": "M", "K": "K", "damping": "D"} if is_structure else {"A": "A", "E": "E"}
    guess: dict[str, Any] = {}
    for role, letters in (parts | {"B": "BF", "C": "C"}).items():
        entry, names = own(role) or own(letters[0]), candidates(letters, role, n)
        if entry and fits(role, entry.shape, n):
            continue
        if entry and role in "BC" and fits(role, entry.shape[::-1], n):
            guess[role] = f"{role}'"
        elif role == "E":
            guess |= {"E": None} if entry else {}
        elif entry and role in "BC" and not names:  # no other matrix is a substitute for it
            return {}
        elif role != "damping" and not names:
            names = [
                k
                for k in matrices
                if fits(role, matrices[k].shape, n)
                and k not in guess.values()
                and (role == "A") == (matrices[k].shape == (n, n))
                and k.upper() not in ROLES
            ]
            if role == "A" and len(names) == 1:
                guess[role] = names[0]
            else:
                guess[role] = "B'" if role == "C" and "StateName" not in held else ...
        elif names:
            guess[role] = "Cv" if role == "C" and "Cv" in names else names[-1]
    if not is_structure and own("E") and not own("A"):
        guess.pop("E", None)
    return {} if ... in (guess.get("A"), guess.get("M")) else guess
