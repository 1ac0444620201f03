"""The four figures of a report. The script fills in what depends on the order and the channel.

plotly reads markup in its texts, so none of the user's goes into them.
"""

import json
from typing import Any

import numpy as np

from .._plotting.common import drawable
from .contents import Contents

_FULL = "#b4bac2"
_REDUCED = "#1565c0"
_ERROR = "#c62828"
_BOUND = "#e08a00"
_FOCUS = "#2e9e5b"
_INK = "#3c4450"
_GRID = "#e9ecf0"


def require_plotly() -> Any:
    """The module, or an error that says how to get it."""
    try:
        import plotly.graph_objects
        import plotly.offline
    except ImportError:
        raise ImportError('A report needs plotly: pip install "baltrunc[report]".') from None
    return plotly


def figures(contents: Contents) -> dict[str, Any]:
    """The traces and the layout of each, by the id of its place in the page."""
    full = _line("full", _FULL, 4)
    # The script puts it across the band or the window.
    span = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below", "showlegend": True}
    shapes = [span | {"fillcolor": _FOCUS, "opacity": 0.15, "line": {"width": 0}}]
    errors = [full, _line("error", _ERROR), _line("bound", _BOUND, dash="dash")]
    return {
        "values": _values(contents),
        "response": _figure([full, _line("reduced", _REDUCED)], {}, {}, shapes),
        "error": _figure(errors, {}, {}, shapes),
        "poles": _poles(contents),
    }


def _line(name: str, color: str, width: float = 1.6, dash: str = "solid") -> dict[str, Any]:
    return {
        "name": name,
        "mode": "lines",
        "line": {"color": color, "width": width, "dash": dash, "simplify": False},
    }


def _values(contents: Contents) -> Any:
    estimator = contents.fit.estimator
    kept = estimator.n_unstable_
    hsv = estimator.hsv_[: max(round(1.2 * contents.stops[-1].order) + 1 - kept, 0)]
    states = kept + 1 + np.arange(len(hsv))
    traces = [
        {
            "name": name,
            "mode": "markers",
            "x": states.tolist(),
            "y": drawable(hsv).tolist(),
            "marker": {"color": color, "size": 7},
            "hovertemplate": "state %{x}: %{y:.3g}",
        }
        for name, color in (("dropped", _FULL), ("kept", _REDUCED))
    ]
    if estimator.error_bounds_ is not None:
        bounds = drawable(estimator.error_bounds_[states])
        bound = {
            "x": states.tolist(),
            "y": bounds.tolist(),
            "hovertemplate": "order %{x}: %{y:.3g}",
        }
        traces.append(_line("bound", _BOUND) | bound)
    errors = {
        "x": [stop.order for stop in contents.stops],
        "y": drawable(np.array([stop.error for stop in contents.stops])).tolist(),
        "hovertemplate": "order %{x}: %{y:.3g}",
    }
    traces.append(_line("error", _ERROR) | errors)
    cut = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "line": {"color": _INK, "width": 1.5}}
    shapes: list[dict[str, Any]] = [cut]
    if kept:
        area = {"type": "rect", "x0": 0.5, "x1": kept + 0.5, "fillcolor": _ERROR, "opacity": 0.15}
        shapes.append(cut | area | {"line": {"width": 0}, "name": "unstable", "showlegend": True})
    xaxis: dict[str, Any] = {
        "title": "State, or order",
        "range": [0, kept + len(hsv) + 1],
        "tickformat": "d",
    }
    if len(hsv) + kept < 10:
        xaxis["dtick"] = 1
    return _figure(
        traces, xaxis, {"type": "log", "title": {"text": "Value", "standoff": 10}}, shapes
    )


def _poles(contents: Contents) -> Any:
    pole_map = contents.pole_map
    evaluator = contents.members[0].full.evaluator
    name = "full (estimates)" if evaluator and evaluator.is_projection else "full"
    markers = {
        name: {"color": _FULL, "size": 11, "symbol": "circle-open", "line": {"width": 2}},
        "reduced": {"size": 7, "symbol": "x-thin", "line": {"width": 1.8, "color": _REDUCED}},
    }
    hover = "%{text}" if pole_map.is_discrete else "%{text} rad/s"
    traces = [
        {"name": name, "mode": "markers", "marker": marker, "hovertemplate": hover}
        for name, marker in markers.items()
    ]
    unit = "" if pole_map.is_discrete else " (rad/s)"
    xaxis = pole_map.real.layout() | {"title": f"Real part{unit}", "zerolinecolor": _INK}
    yaxis = pole_map.imaginary.layout() | {"title": f"Imaginary part{unit}"}
    if not pole_map.is_discrete:
        return _figure(traces, xaxis, yaxis)
    circle = {"type": "circle", "x0": -1, "y0": -1, "x1": 1, "y1": 1, "line": {"color": _INK}}
    xaxis["zerolinecolor"] = _GRID
    return _figure(traces, xaxis, yaxis | {"scaleanchor": "x", "constrain": "domain"}, [circle])


def _figure(
    traces: list[dict[str, Any]], xaxis: dict[str, Any], yaxis: dict[str, Any], shapes: Any = ()
) -> Any:
    axis = {
        "gridcolor": _GRID,
        "zerolinecolor": _GRID,
        "exponentformat": "power",
        "minexponent": 4,
        "automargin": True,
        "nticks": 8,
    }
    layout = {
        "template": "none",
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": _INK},
        "margin": {"l": 56, "r": 12, "t": 30, "b": 44},
        "showlegend": True,
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "font": {"size": 11}},
        "xaxis": axis | xaxis,
        "yaxis": axis | yaxis,
        "shapes": shapes,
    }
    return json.loads(require_plotly().graph_objects.Figure(traces, layout).to_json())
