"""The library's advice, in the terms of the command."""

import ast
import re
import shlex

from .estimators import ESTIMATORS

_STRING = r"'(?:[^'\\]|\\.)*'" + r'|"(?:[^"\\]|\\.)*"'
_OPTIONS = (
    "order|max_error|max_rel_error|select|method|algorithm|backend|solver|linear_solver|alpha|tol"
    "|max_iter|dt|damping_ratio|rigid_modes|beta|gamma|subcircuit|ports|relative_to|matched_load"
)
_OPTION = re.compile(rf"(?<![\w-])({_OPTIONS})( >= |=)(\"[\w-]+\"|'[\w-]+'|[-+\w.]*\w)")
_BARE_OPTION = re.compile(r"\b(max_iter|damping_ratio|rigid_modes|linear_solver)\b")
_SOURCE = re.compile(rf"(?<![\w(-])(\w+)=(None|{_STRING})|\*\*\{{({_STRING}): None\}}")
_PHRASES = {
    r"load\(A=…, B=…, C=…\)": "--set A=FILE --set B=FILE --set C=FILE",
    r"load\(.*\), or (?=--set)": "",
    r"load_structure\(.*\), or (?=--mass)": "",
    r"to load_structure as dofs": "as --dofs",
    r"Give SecondOrderSystem a damping_ratio, such as 0.01": "Give --damping-ratio 0.01",
    r"\b(give its|[Pp]ass|right one as) dt\b(?!=)": r"\1 --dt",
    r"\bminreal\b": "Python's baltrunc.minreal",
    r"outputs=\[('V\(out\)')\]": r"--output \1",
    r"\brepair=True": "--repair",
    r"\brepair=False": "--no-repair",
    r"\bscale_channels=True": "--scale-channels",
    r"\bSet enforce_stability=True": "Add --enforce-stability",
    r"\bband=[\[(]([^,]+), ([^\])]+)[\])]": r"--band \1 \2",
    r"Pass a SecondOrderSystem": "Give a file with M and K",
    r"reduced model of X\b": "reduced model",
    **{rf"\b{kind.__name__}\b": f"--estimator {name}" for name, kind in ESTIMATORS.items()},
}


def for_the_shell(message: str) -> str:
    """With flags in place of keyword arguments, quoted so that they can be pasted."""
    for pattern, replacement in _PHRASES.items():
        message = re.sub(pattern, replacement, message)
    # What is advised as flags already stays as it is.
    text, separator, flags = message.partition("--set ")
    text = _OPTION.sub(_option, text)
    text = _BARE_OPTION.sub(lambda match: _flag(match[1]), text)
    text = _SOURCE.sub(_source, text)
    return re.sub(r", (?=--set )", " ", text) + separator + flags


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _option(match: re.Match[str]) -> str:
    name, relation, value = match.groups()
    value = value.strip("'\"")
    return f"{_flag(name)} {value}" + " or more" * (relation != "=")


def _source(match: re.Match[str]) -> str:
    name, value, dismissed = match.groups()
    if dismissed:
        name, value = ast.literal_eval(dismissed), "None"
    return "--set " + shlex.quote(f"{name}={ast.literal_eval(value)}")
