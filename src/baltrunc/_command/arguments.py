"""The options of the ``baltrunc`` command."""

import argparse
import re
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NoReturn

from .._estimators.parameters import CHOICES
from .._io.formats import NETLIST_ENDINGS
from .._io.paths import as_path
from .._io.spice.heading import PORTS
from .estimators import ESTIMATORS, takers_of

_HELP = {
    "select": "judge an order by the a-priori bound or by the exact error",
    "method": "matchdc keeps the static gain",
    "algorithm": "coordinates of the result",
    "backend": "who computes the Gramian factors",
    "solver": "how the Gramian factors are computed; auto takes the fastest that suits the model",
}
EXPORT_FILES = {
    "mass": "the mass matrix of a finite-element export, in place of FILE",
    "stiffness": "its stiffness matrix",
    "damping": "its damping matrix",
    "dofs": "the node and direction of each of its rows",
}
_PORTS = {
    "force": "forces",
    "displacement": "displacements",
    "velocity": "velocities",
    "acceleration": "accelerations",
}
PORT_OPTIONS = tuple(_PORTS.values())
NETLIST_OPTIONS = ("inputs", "outputs", "subcircuit")
MODAL_OPTIONS = ("damping_ratio", "rayleigh", "rigid_modes")  # these serve a FILE too
EXPORT_OPTIONS = (*EXPORT_FILES, *PORT_OPTIONS, "base_motion", *MODAL_OPTIONS)
_SIGNAL = re.compile(r"[VI]\(.*\)", re.IGNORECASE)
# These abbreviations were unique in earlier releases.
_ABBREVIATIONS = {"--p": "--plot", "--b": "--backend", "--ba": "--backend", "--a": "--alpha"}
_ABBREVIATIONS |= {"--r": "--rigid-modes", "--re": "--report", "--rep": "--report"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"baltrunc: error: {message} (see {self.prog} --help)\n")


def _period(text: str) -> float | bool:
    return True if text.lower() == "true" else float(text)


def _ratio(text: str) -> float | list[tuple[float, ...]]:
    try:
        if ":" not in text:
            return float(text)
        return [tuple(map(float, pair.split(":"))) for pair in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} must be like 0.01, or 100:0.01,5000:0.04"
        ) from None


def _source(text: str) -> tuple[str, str | None]:
    name, equals, source = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} must be like B=B2, or E=None")
    return name, None if source.lower() in ("", "none") else source


def _fraction(text: str) -> float:
    try:
        return float(Fraction(text))
    except (ValueError, ArithmeticError):
        raise argparse.ArgumentTypeError(f"{text!r} must be like 50, or 1/50") from None


def _floor(text: str) -> float | str:
    return text if text == "auto" else float(text)


def _parser(version: str) -> argparse.ArgumentParser:
    parser = _Parser(prog="baltrunc", description="Reduce a linear model by balanced truncation.")
    parser.add_argument("--version", action="version", version=f"baltrunc {version}")
    commands = parser.add_subparsers(dest="command", required=True)
    hsv = commands.add_parser("hsv", help="print the Hankel singular values")
    reduce = commands.add_parser("reduce", help="write a reduced model, or a report")

    size = reduce.add_mutually_exclusive_group(required=True)
    size.add_argument("--order", type=int, metavar="N", help="states of the result")
    size.add_argument("--max-error", type=float, metavar="X", help="largest H-infinity error")
    size.add_argument(
        "--max-rel-error", type=float, metavar="X", help="the same, as a fraction of the first HSV"
    )
    add = reduce.add_argument
    add("-o", dest="output", type=as_path, metavar="OUT", help="a .mat, .npz or .cir file")
    add("--report", type=as_path, metavar="PAGE", help="an .html page on which to try other orders")
    for command, choices in ((hsv, ["backend", "solver"]), (reduce, list(_HELP))):
        command.add_argument(
            "--plot", type=as_path, metavar="IMAGE", help="write a picture (.png, .pdf, .svg)"
        )
        _add_file(command.add_argument_group("the model").add_argument)
        _add_netlist(command.add_argument_group("a SPICE netlist").add_argument)
        _add_export(command.add_argument_group("a finite-element export").add_argument)
        _add_method(command.add_argument_group("the method").add_argument, choices)
    return parser


def _add_file(add: Callable[..., Any]) -> None:
    add(
        "file",
        nargs="?",
        type=as_path,
        metavar="FILE",
        help="a file, or a folder or prefix of files",
    )
    add(
        "--set",
        type=_source,
        action="append",
        default=[],
        metavar="B=B2",
        help="take a matrix from this variable or file; None dismisses a variable",
    )
    add("--dt", type=_period, help="sampling period, 0 or true; overrides the file's")


def _add_netlist(add: Callable[..., Any]) -> None:
    add("--input", dest="inputs", action="append", metavar="SOURCE", help="by default all sources")
    add(
        "--output",
        dest="outputs",
        action="append",
        metavar="SIGNAL",
        help="V(a), V(a,b) or I(Vname); by default those of .print. Any other value is as for -o",
    )
    add(
        "--ports",
        choices=PORTS,
        help="what the pins are, of --subcircuit and of a .cir file that is written",
    )
    add("--subcircuit", metavar="NAME", help="take this subcircuit, with its pins as the ports")


def _add_export(add: Callable[..., Any]) -> None:
    for name, text in EXPORT_FILES.items():
        add(f"--{name}", type=as_path, metavar="FILE", help=text)
    add(
        "--damping-ratio",
        type=_ratio,
        metavar="X",
        help="of its every mode, such as 0.01, or by rad/s, such as 100:0.01,5000:0.04",
    )
    add(
        "--rayleigh",
        type=float,
        nargs=2,
        metavar=("ALPHA", "BETA"),
        help="adds the damping ALPHA M + BETA K",
    )
    add(
        "--base-motion",
        action="append",
        default=[],
        metavar="DIRECTION",
        help="a further input: the acceleration of its supports along UX, UY or UZ",
    )
    add("--rigid-modes", type=int, metavar="N", help="how many of its lowest modes are rigid")
    add(
        "--repair",
        action=argparse.BooleanOptionalAction,
        help="repair what looks like rounding without a warning, or take the numbers as they stand",
    )
    for name, plural in _PORTS.items():
        add(
            f"--{name}",
            dest=plural,
            action="append",
            default=[],
            metavar="PORT",
            help=f"one of its {plural}: node:direction, such as 51:UY, a row from 0, or a file",
        )


def _add_method(add: Callable[..., Any], choices: list[str]) -> None:
    """Each of these is None unless it is given, so that the estimator's own default holds."""
    add("--estimator", choices=ESTIMATORS, help="what is kept or made small; balanced by default")
    add("--band", type=float, nargs=2, metavar=("LOW", "HIGH"), help="where errors count, in rad/s")
    add("--enforce-stability", action="store_true", default=None, help="make band keep stability")
    add("--gamma", type=float, metavar="X", help="the gain that bounded keeps to; 1 by default")
    add("--beta", type=_floor, metavar="X", help="the gain below which relative counts no errors")
    add("--scale-channels", action="store_true", default=None, help="give all channels like weight")
    add(
        "--relative-to",
        choices=CHOICES["relative_to"],
        help="each holds every channel to its own gain",
    )
    add(
        "--matched-load",
        type=_fraction,
        metavar="X",
        help="make passive judge scattering parameters: 50 for an impedance, and 1/50 for an "
        "admittance, as which --subcircuit is loaded",
    )
    add("--keep-feedthrough", action="store_true", default=None, help="make hinf leave D as it is")
    for name in choices:
        add(f"--{name}", choices=CHOICES[name], help=_HELP[name])
    add("--alpha", type=float, help="keep the poles at or beyond this boundary")
    add("--max-iter", type=int, metavar="N", help="steps that an iterative solver may take")
    add("--linear-solver", choices=CHOICES["linear_solver"], help="who solves")
    add("--tol", type=float, help="HSVs up to this fraction of the first count as zero")


def parse(arguments: Sequence[str], version: str) -> dict[str, Any]:
    """The options by name. A mistake in them exits with status 2."""
    parser = _parser(version)
    options = vars(parser.parse_args(_spelt_out(arguments)))
    options["estimator"] = options["estimator"] or ("band" if options["band"] else "balanced")
    values = options["outputs"] or []
    options["outputs"] = [value for value in values if _SIGNAL.fullmatch(value.strip())] or None
    if files := [value for value in values if not _SIGNAL.fullmatch(value.strip())]:
        options["output"] = as_path(files[-1])
        if not options["output"].suffix:
            parser.error(f"--output takes a signal, such as 'V({files[-1]})', or a file to write")
    for check in (_mistake_in_source, _mistake_in_results, _mistake_in_method):
        if mistake := check(options):
            parser.error(mistake)
    return options


def _spelt_out(arguments: Sequence[str]) -> list[str]:
    words: list[str] = []
    for argument in arguments:
        name, equals, value = argument.partition("=")
        # argparse takes -1e-6 for an option.
        is_negative = re.match(r"-\.?\d", argument)
        if is_negative and words and re.fullmatch("--(?!band|rayleigh)[a-z-]+", words[-1]):
            words[-1] += f"={argument}"
        else:
            words.append(_ABBREVIATIONS.get(name, name) + equals + value)
    return words


def _mistake_in_source(options: dict[str, Any]) -> str | None:
    is_export = any(options[name] for name in EXPORT_OPTIONS if name not in MODAL_OPTIONS)
    if is_export == bool(options["file"] or options["set"]):
        return "give FILE or --set, or else --mass and --stiffness with their ports"
    if is_export and not (options["mass"] and options["stiffness"] and not options["dt"]):
        return "an export needs both --mass and --stiffness, and takes no --dt"
    is_netlist = any(options[name] for name in NETLIST_OPTIONS)
    if is_netlist and (
        is_export
        or options["set"]
        or options["dt"]
        or options["damping_ratio"]
        or options["rayleigh"]
    ):
        return (
            "--input, --output V(...) and --subcircuit need a netlist as FILE, and no --set or --dt"
        )
    return None


def _mistake_in_results(options: dict[str, Any]) -> str | None:
    is_for_source = options["subcircuit"] and options["ports"] != "signals"
    if options["command"] == "hsv":
        if options["ports"] and not is_for_source:
            return "--ports describes the pins of --subcircuit, as an admittance or an impedance"
        return "--output takes a signal, such as 'V(out)'" if "output" in options else None
    if not (options["output"] or options["report"]):
        return "give -o OUT for the reduced model, or --report PAGE, or both"
    is_netlist = options["output"] and options["output"].suffix.lower() in NETLIST_ENDINGS
    if options["ports"] and not (is_netlist or is_for_source):
        return "--ports describes a netlist: give -o a name that ends in .cir"
    return None


def _mistake_in_method(options: dict[str, Any]) -> str | None:
    estimator = options["estimator"]
    if estimator == "band" and not options["band"]:
        return "--estimator band needs --band LOW HIGH, in rad/s"
    for name, value in options.items():
        takers = takers_of(name)
        if value is not None and takers and estimator not in takers:
            flag = "--" + name.replace("_", "-")
            return f"--estimator {estimator} takes no {flag}. These do: {', '.join(takers)}"
    return None
