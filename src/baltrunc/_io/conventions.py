"""Which of a file's variables hold the model, by the names that each program gives them."""

import numpy as np
from scipy import sparse

from .. import _advice as advice
from .._linalg.arrays import dense
from .entries import Catalog, Entry, FormatError

CONTAINERS = ("struct", "object")


def lookup(catalog: Catalog, name: str) -> str | None:
    """The variable in any letter case. The usual case wins, as C does over a scalar c."""
    found = [
        k for k, v in catalog.items() if k.lower() == name.lower() and v.kind not in CONTAINERS
    ]
    if len(found) > 1 and len({catalog[key].shape for key in found}) == 1:
        unlike = catalog[found[0]].read() != catalog[found[1]].read()
        if unlike.nnz if sparse.issparse(unlike) else np.any(unlike):
            raise FormatError(
                f"it holds {name} twice, in different letter case. "
                f"Dismiss one, as in {advice.source(found[1], None)}."
            )
    return name if name in found else next(iter(found), None)


def dotted(catalog: Catalog, name: str) -> Entry | None:
    """The variable of a name such as ``plant.A``."""
    first, _, rest = name.partition(".")
    entry = catalog.get(first) if first else None
    if entry is None or not rest:
        return entry
    members = entry.read() if entry.kind in CONTAINERS else {}
    return dotted(members, rest) or in_our_names(members).get(rest)


def holds_model(catalog: Catalog) -> bool:
    """Whether it has a state matrix, or a mass and a stiffness."""
    names = {name.upper() for name, entry in catalog.items() if entry.kind not in CONTAINERS}
    return bool(names & {"A", "MA", "ABCD"}) or {"M", "K"} <= names


def is_scalar_model(catalog: Catalog) -> bool:
    """Whether all that could be a state matrix, a mass or a stiffness is a single number."""
    names = ("A", "MA", "ABCD", "M", "K")
    entries = [entry for name, entry in catalog.items() if name.upper() in names]
    return all(max(entry.shape, default=1) == 1 for entry in entries)


def larger_models(models: dict[str, Catalog]) -> dict[str, Catalog]:
    """Those that are more than a few coefficients."""
    return {name: members for name, members in models.items() if not is_scalar_model(members)}


def models_within(catalog: Catalog, depth: int = 2) -> dict[str, Catalog]:
    """The structs and objects that hold a model, by their dotted names."""
    found = {}
    for name, entry in catalog.items():
        if entry.kind in CONTAINERS and holds_model(members := entry.read()):
            found[name] = members
        elif entry.kind == "struct" and depth > 1:
            found |= {f"{name}.{key}": v for key, v in models_within(members, depth - 1).items()}
    return found


def in_our_names(catalog: Catalog) -> Catalog:
    """With the variables of Modelica, COMSOL or ``mechssdata`` renamed."""
    names = set(catalog)
    if {"ABCD", "nx"} <= names and "A" not in names:
        return _modelica(catalog)
    if {"MA", "MB", "Mc"} <= names:  # Mc x' = MA x + MB u; A and B are the same, solved for x'
        rest = {k: v for k, v in catalog.items() if k not in ("MA", "MB", "Mc", "Null", "ud")}
        implicit = {"A": catalog["MA"], "B": catalog["MB"], "E": catalog["Mc"]}
        return rest if {"A", "B"} <= names else rest | implicit
    if {"M", "C", "K"} <= names and names & {"F", "G"} and "A" not in names:
        size = catalog["M"].shape
        sensors = [catalog[key] for key in names & {"F", "G"} if not catalog[key].is_empty]
        if (
            (catalog["C"].shape == size or catalog["C"].is_empty)
            and sensors
            and all(s.shape[-1:] == size[-1:] for s in sensors)
        ):
            renamed = {"C": "damping", "F": "C", "G": "Cv"}
            return {renamed.get(name, name): entry for name, entry in catalog.items()}
    return catalog


def _modelica(catalog: Catalog) -> Catalog:
    whole, n = dense(catalog["ABCD"].read()), dense(catalog["nx"].read()).ravel()
    if whole.ndim != 2 or n.size != 1 or n[0] not in range(min(whole.shape) + 1):
        raise FormatError("its nx is not the number of states in ABCD. Export the model again.")
    (A, B), (C, D) = (np.hsplit(half, [int(n[0])]) for half in np.vsplit(whole, [int(n[0])]))
    variables = {"A": A, "B": B, "C": C, "D": D}
    entries = {name: Entry.of(M) for name, M in variables.items() if M.size or not A.size}
    names = catalog["xuyName"].read() if "xuyName" in catalog else None
    if isinstance(names, list) and len(names) == sum(B.shape) + len(C):
        # python-control forbids dots.
        signals = [name.replace(".", "_") for name in names[len(A) :]]
        labels = names[: len(A)], signals[: B.shape[1]], signals[B.shape[1] :]
        entries |= dict(
            zip(("StateName", "InputName", "OutputName"), map(Entry.of, labels), strict=True)
        )
    return {k: v for k, v in catalog.items() if k not in ("ABCD", "nx")} | entries
