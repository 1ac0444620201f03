"""The command's work: load, fit, and write all of the results or none."""

import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from .._estimators.base import BaseTruncation
from .._estimators.view import FitView
from .._io.atomic import atomic_write, check_writable
from .._io.formats import NETLIST_ENDINGS
from .._io.saving import check_model_path, save
from .._io.spice.writing import is_name, ports_by_labels, write_netlist
from .._plotting.error import ErrorDisplay
from .._plotting.hankel import HankelDisplay
from .._report.page import check_report_path, report_page
from .._systems.convert import as_system
from .._warnings import logged_warnings
from .console import print_lines, say
from .estimators import estimator_of
from .sources import loaded
from .summary import notes, summary

_MORE_ELEMENTS = (
    "The subcircuit has {:,} elements, more than the {:,} of the netlist that it came from, so it "
    "may simulate more slowly. Ask for fewer states, or keep the original."
)


def run(options: dict[str, Any]) -> None:
    """Do what the parsed ``options`` say."""
    output, plot, report = (options.get(name) for name in ("output", "plot", "report"))
    is_reduce = options["command"] == "reduce"
    figure = Figure(figsize=(6.4 * (1 + is_reduce), 4.8), layout="constrained")
    _check_names(output, plot, report, figure)
    with logged_warnings() as load_warnings:
        system, inputs, n_elements = loaded(options)
    _spare(inputs, [target for target in (output, plot, report) if target])
    estimator = estimator_of(options, verbose=sys.stderr.isatty())
    reduced = estimator.fit_transform(system)
    for note in notes(estimator) + _notes_on_pins(reduced, output, options.get("ports")):
        say("note", note)
    with ExitStack() as pending:  # these files appear only if all else has succeeded
        if plot:
            _draw(figure, estimator, system, reduced if is_reduce else None)
            figure.savefig(pending.enter_context(atomic_write(plot)), format=plot.suffix[1:])
        if report:
            title = (options["file"] or inputs[0]).name if inputs else None
            page = report_page(estimator, title, load_warnings)
            pending.enter_context(atomic_write(report)).write(page)
        if output and output.suffix.lower() in NETLIST_ENDINGS:
            is_named = options["ports"] and is_name(options["subcircuit"])
            name = options["subcircuit"] if is_named else None
            count = write_netlist(output, reduced, options["ports"] or "signals", name)
            if n_elements is not None and count > n_elements:
                say("note", _MORE_ELEMENTS.format(count, n_elements))
        elif output:
            save(output, reduced)
        if not is_reduce:
            print_lines([f"{value:.12e}" for value in estimator.hsv_])
    if is_reduce:
        written = [f"written to {target}" for target in (output, report) if target]
        with suppress(OSError):  # the model is written, so this is no failure
            print_lines(summary(estimator) + written)


def _check_names(
    output: Path | None, plot: Path | None, report: Path | None, figure: Figure
) -> None:
    """Refuse bad ones before the work."""
    if output:
        check_model_path(output)
    if report:
        check_report_path(report)
    images = figure.canvas.get_supported_filetypes()
    if plot and check_writable(plot).suffix[1:].lower() not in images:
        raise ValueError(f"Cannot write {plot}: name an image, such as a .png, .pdf or .svg file.")


def _notes_on_pins(reduced: Any, output: Path | None, ports: str | None) -> list[str]:
    if ports or not (output and output.suffix.lower() in NETLIST_ENDINGS):
        return []
    kind = ports_by_labels(as_system(reduced))
    text = f"The pins carry signals. For the pins of the network itself, add --ports {kind}."
    return [text] if kind else []


def _spare(inputs: list[Path], targets: list[Path]) -> None:
    for target in targets:
        if target.exists() and any(map(target.samefile, inputs)):
            raise ValueError(
                f"{target} is an input file, which is never overwritten. Name another."
            )


def _draw(figure: Figure, estimator: BaseTruncation, system: Any, reduced: Any) -> None:
    if reduced is None:
        HankelDisplay.from_estimator(estimator, ax=figure.subplots())
        return
    left, right = figure.subplots(1, 2)
    HankelDisplay.from_estimator(estimator, max_states=max(3 * estimator.order_, 40), ax=left)
    is_hinf = FitView(estimator).measure.is_hinf
    is_in_own_units = not getattr(estimator, "scale_channels", False)
    bound = estimator.error_bound_ if is_hinf and is_in_own_units else None
    ErrorDisplay.from_systems(system, reduced, bound=bound, ax=right)
