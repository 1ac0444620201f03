"""Put a report's page together, and write it."""

import html
import json
import os
from collections.abc import Iterable, Sequence
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

from sklearn.utils.validation import check_is_fitted

from .._estimators.base import BaseTruncation
from .._estimators.view import FitView
from .._io.atomic import atomic_write, check_writable
from .._io.paths import as_path
from .contents import Contents
from .figures import figures, require_plotly


def save_report(path: str | os.PathLike[str], estimator: Any) -> None:
    """Write a page on which to choose an order by eye, and to pass on.

    A slider over the order moves the cut in the Hankel singular values, the response of a chosen
    channel, its error, and the poles. For each order the page states the bound, the error, the
    worst channel's relative error and the warnings, and shows the line of Python. It is
    one file of under 10 MB that works offline. This needs the extra ``[report]``.

    Parameters
    ----------
    path : str or path-like
        Ends in ``.html``.
    estimator : estimator
        Any fitted estimator of this package. The slider reaches to twice its ``order_``.

    See Also
    --------
    ResponseDisplay : Responses in a matplotlib figure.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from baltrunc import BalancedTruncation, datasets, save_report
    >>> bt = BalancedTruncation(order=8).fit(datasets.make_beam())
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_report(f"{folder}/beam.html", bt)
    ...     pathlib.Path(folder, "beam.html").stat().st_size < 10_000_000
    True
    """
    path = check_report_path(as_path(path))
    page = report_page(estimator)
    with atomic_write(path) as file:
        file.write(page)


def check_report_path(path: Path) -> Path:
    """``path``, if a report can be written there."""
    require_plotly()
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"Cannot write {path}: the name of a report must end in .html.")
    return check_writable(path)


def report_page(estimator: Any, title: str | None = None, warnings: Sequence[str] = ()) -> bytes:
    """The page. ``warnings`` are shown besides those of the fit."""
    if not isinstance(estimator, BaseTruncation):
        raise TypeError(
            f"A report needs a fitted estimator, not a {type(estimator).__name__}. Pass one such "
            "as BalancedTruncation(order=10).fit(system), or a Pipeline's last step."
        )
    check_is_fitted(estimator)
    fit = FitView(estimator)
    contents = Contents(fit)
    data = contents.plain() | {"figures": figures(contents)}
    static = contents.members[0].full.model.static
    texts = {
        "title": title or static.name or "Reduced model",
        "method": type(estimator).__name__,
        "states": f"{estimator.n_states_in_:,}",
        "sampling": f", sampled at {1 / static.period:g} Hz"
        * (static.is_discrete and static.dt is not True),
        "measure": fit.measure.name,
        "bound": "Error bound" + " (estimate)" * estimator.bound_is_estimate_,
        "start": str(contents.fitted_stop),
        "last": str(len(contents.stops) - 1),
    }
    page = Template(_resource("page.html")).substitute(
        {name: html.escape(text) for name, text in texts.items()},
        warnings=_paragraphs("warning", dict.fromkeys([*warnings, *fit.warnings])),
        notes=_paragraphs("note", [*_notes(fit), *contents.notes()]),
        # Without a "<", no text can end the element that holds the data.
        data=json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c"),
        style=_resource("page.css"),
        plotly=require_plotly().offline.get_plotlyjs(),
        script=_resource("page.js"),
    )
    return page.encode("utf-8", "backslashreplace")  # a file's name may not be text


def _notes(fit: FitView) -> list[str]:
    estimator = fit.estimator
    notes = list(estimator.repairs_)
    if estimator.n_unstable_:
        text = fit.describe_unstable()
        notes.append(text[0].upper() + text[1:])
    if getattr(estimator, "scale_channels", False):
        notes.append(
            "The values, the bound and the error are those of the scaled channels. The "
            "curves are in the model's own units."
        )
    if estimator.initial_state_scale_.size:
        notes.append("The values, the bound and the error cover the initial states too.")
    return notes


def _paragraphs(kind: str, texts: Iterable[str]) -> str:
    return "\n".join(f'<p class="{kind}">{html.escape(text)}</p>' for text in texts)


def _resource(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text("utf-8")
