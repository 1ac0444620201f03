"""Which entry plays which part in the model: as the user says, or else by its name."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from .. import _advice as advice
from .._core.validation import check_matrix
from .conventions import (
    CONTAINERS,
    dotted,
    holds_model,
    in_our_names,
    is_scalar_model,
    larger_models,
    lookup,
    models_within,
)
from .entries import FORMAT, Catalog, Entry, FormatError
from .file_sets import catalog_of_set, companions, siblings, single_matrix
from .formats import catalog_of
from .paths import as_path, split_variable

ROLES = ("A", "B", "C", "D", "E", "M", "K", "damping", "Cv")
_DRESSED = re.compile(r"(-?)(.+?)('|\.T)?")


@dataclass
class Selection:
    """The variables of the file that holds the model, and what has been made of them."""

    variables: Catalog
    outside: Catalog = field(default_factory=dict)  # of the struct that holds the model
    explicit: dict[str, Entry | None] = field(default_factory=dict)
    settled: set[str] = field(default_factory=set)  # variables that are used or dismissed
    paths: list[Path] = field(default_factory=list)  # of the files that were read

    def peek(self, name: str) -> Entry | None:
        """What would play a part. A variable that the user gave another part does not."""
        if name in self.explicit:
            return self.explicit[name]
        key = self._key(name)
        return None if key is None else self.variables[key]

    def take(self, name: str) -> Entry | None:
        """As `peek`, and count it as used."""
        entry = self.peek(name)
        if name not in self.explicit and (key := self._key(name)):
            self.explicit[name] = entry
            self.settled |= {
                k
                for k in self.variables
                if k.lower() == key.lower() and self.variables[k].shape == self.variables[key].shape
            }
        return entry

    def _key(self, name: str) -> str | None:
        return lookup({k: v for k, v in self.variables.items() if k not in self.settled}, name)

    def unused(self) -> Catalog:
        """The rest."""
        every = self.outside | self.variables
        return {name: entry for name, entry in every.items() if name not in self.settled}


def select(catalog: Catalog, sources: dict[str, Any], parts: list[Path]) -> Selection:
    """Find the model among a file's variables, and apply the user's ``sources``.

    ``parts`` are the files of ``catalog``, if each holds one matrix.
    """
    dismissed = {name for name, source in sources.items() if source is None}
    selection = _scope({k: v for k, v in catalog.items() if k not in dismissed}, sources)
    beside: dict[str, Path] = {}
    for role in sorted(
        set(sources) & set(ROLES) - dismissed, key=lambda role: _is_derived(sources[role])
    ):
        selection.explicit[role] = _resolved(role, sources[role], selection, catalog)
        if (
            isinstance(sources[role], str | os.PathLike)
            and (path := as_path(sources[role])).is_file()
        ):
            beside |= siblings(path, role)
    beside = {
        path.name: path
        for name, path in beside.items()
        if name not in sources and path not in selection.paths
    }
    selection.outside |= catalog_of_set(beside)
    _add_companions(selection, [*parts, *selection.paths], sources)
    selection.paths += beside.values()
    for name in sources:
        known = name in catalog or name in selection.variables or name in selection.outside
        if name not in ROLES and not (known and name in dismissed):
            raise FormatError(
                f"{name}= names no part of a model. Use {', '.join(ROLES)}; or None to dismiss a "
                "variable that the file has."
            )
    selection.explicit |= dict.fromkeys(dismissed & set(ROLES))
    selection.settled |= dismissed | {
        k for k in selection.variables if k.capitalize() in set(sources) & set(ROLES)
    }
    return selection


def _add_companions(selection: Selection, paths: list[Path], sources: dict[str, Any]) -> None:
    """A period beside one of the matrices is the model's. Another matrix there may be."""
    for path in dict.fromkeys(paths):
        with suppress(FormatError):  # one that is needed says so when it is read
            for name, entry in companions(path).items():
                if name.lower() in ("ts", "dt") and name not in sources:
                    selection.variables.setdefault(name, entry)
                elif not {name, name.capitalize()} & {*sources, *selection.variables}:
                    selection.outside[f"{path.name}:{name}"] = entry


def _scope(catalog: Catalog, sources: dict[str, Any]) -> Selection:
    """The variables themselves, or the one struct among them that holds the model."""
    main = next((sources[role] for role in "AMK" if sources.get(role) is not None), None)
    prefix = main.lstrip("-").rpartition(".")[0] if isinstance(main, str) else ""
    if (entry := dotted(catalog, prefix)) and entry.kind in CONTAINERS:
        models = {prefix: entry.read()}
    elif (holds_model(catalog) and {"B", "b", "ABCD", "MB"} & (set(catalog) | set(sources))) or (
        isinstance(main, str) and main.strip("-'") in catalog
    ):
        # A workspace may have coefficients a, b and c beside the model.
        is_doubtful = main is None and is_scalar_model(catalog) and FORMAT not in catalog
        models = larger_models(models_within(catalog)) if is_doubtful else {}
    else:
        models = models_within(catalog)
        models = larger_models(models) or models
    if len(models) > 1:
        first, members = next(iter(models.items()))
        role = next(role for role in "AKa" if role in in_our_names(members) or role == "a")
        example = advice.source(role.upper(), f"{first}.{role}")
        raise FormatError(
            f"it holds several models ({', '.join(models)}). Name one, as in {example}."
        )
    if not models:
        return Selection(in_our_names(catalog))
    ((prefix, members),), outside = models.items(), dict(catalog)
    if (parent := dotted(catalog, prefix.rpartition(".")[0])) and parent.kind == "struct":
        outside |= parent.read()
    variables = in_our_names(members)
    if not {"ts", "dt"} & {name.lower() for name in variables}:
        variables |= {
            name: entry for name, entry in outside.items() if name.lower() in ("ts", "dt")
        }
    return Selection(variables, {f"/{k}" if k in variables else k: v for k, v in outside.items()})


def _is_derived(source: Any) -> bool:
    return isinstance(source, str) and source.endswith(("'", ".T"))


def _resolved(role: str, source: Any, selection: Selection, catalog: Catalog) -> Entry:
    if isinstance(source, os.PathLike):
        selection.paths.append(split_variable(as_path(source))[0])
        return single_matrix(as_path(source), role)
    if not isinstance(source, str):
        return Entry.of(check_matrix(role, source))
    if not (match := _DRESSED.fullmatch(source.strip())):
        raise FormatError(f"{role} is an empty string. Name a variable or a file, or pass None.")
    sign, name, turned = ("", source, None) if os.path.isfile(source) else match.groups()  # noqa: PTH113
    entry = _named(role, name, selection, catalog)
    if not turned:  # C="B'" leaves B its own part
        selection.settled.add(name.rpartition(".")[2] if dotted(catalog, name) else name)
    elif name.capitalize() not in ROLES or name.capitalize() == role:
        selection.settled.add(name)
    if not (sign or turned):
        return entry

    def read() -> Any:
        M = check_matrix(name, entry.read())
        M = M.T if turned else M
        return -M if sign else M

    return replace(entry, shape=entry.shape[:: -1 if turned else 1], read=read)


def _named(role: str, name: str, selection: Selection, catalog: Catalog) -> Entry:
    """A variable, a part that the user has given, a file, or a variable in a file."""
    if entry := (selection.outside | selection.variables).get(name) or dotted(catalog, name):
        return entry
    if name in ROLES and (entry := selection.peek(name)):
        return entry
    file, _, variable = name.rpartition(":")
    if (path := as_path(name)).is_file():
        selection.paths.append(path)
        return single_matrix(path, role)
    if file and (path := as_path(file)).is_file():
        selection.paths.append(path)
        if entry := dotted(catalog := catalog_of(path), variable):
            return entry
    elif not catalog:
        raise FileNotFoundError(f"Cannot load {name}: the file does not exist. Check the path.")
    held = ", ".join(
        f"{key} ({entry.describe()})" for key, entry in (catalog | selection.variables).items()
    )
    raise FormatError(
        f"{advice.source(role, name)} is neither a variable nor a file. There are: {held}."
    )
