"""The orders that a report offers, and what is known of each."""

import inspect
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from .._errors import GaveUpError
from .._estimators.view import FitView, Result

_MOST = 60  # orders
_NEAR = 12  # orders on either side of the fitted one, of which none is skipped
_CHOOSE_THE_ORDER = ("order", "max_error", "max_rel_error", "max_gamma", "select", "verbose")


def stops_of(fit: FitView) -> list[Result]:
    """The slider's positions, rising, and without orders that the method cannot deliver."""
    orders = _orders(fit)
    try:
        stops = fit.results(orders)
    except (GaveUpError, np.linalg.LinAlgError):
        stops = []
        for order in orders:
            with suppress(GaveUpError, np.linalg.LinAlgError):
                stops += fit.results([order])
    by_order = {stop.order: stop for stop in stops}
    return [by_order[order] for order in sorted(by_order)]


def _orders(fit: FitView) -> list[int]:
    fitted = fit.estimator.order_
    orders = np.array(fit.orders, int)
    orders = orders[orders <= max(2 * fitted, fitted + 10, 20)]
    if len(orders) > _MOST:
        spread = np.linspace(0, len(orders) - 1, _MOST - 2 * _NEAR - 1).round().astype(int)
        orders = np.union1d(orders[spread], orders[abs(orders - fitted) <= _NEAR])
    return sorted({*orders.tolist(), fitted})


def note_on_missing_orders(fit: FitView, stops: list[Result]) -> list[str]:
    """If the slider lacks some that the method might deliver."""
    first, last = stops[0].order, stops[-1].order
    n_skipped = len(set(range(first, last + 1, fit.orders.step)) - {stop.order for stop in stops})
    if not n_skipped and last + fit.orders.step not in fit.orders:
        return []
    text = f"The slider ends at order {last} of {max(fit.orders[-1], last)}"
    if n_skipped:
        text += f", and leaves out {n_skipped} orders on the way"
    return [f"{text}. For a tolerance, the page gives a line of Python that tries every order."]


def search_line(fit: FitView) -> str:
    """The call that finds the least order for the tolerance ``TOLERANCE``."""
    request = "max_rel_error" if fit.is_for_each_channel else "max_error"
    select = ', select="exact"' * ("select" in fit.estimator.get_params(deep=False))
    return python_line(fit, f"{request}=TOLERANCE{select}")


def python_line(fit: FitView, request: str) -> str:
    """The call with this request. A parameter that is no plain value appears by its name."""
    estimator = fit.estimator
    arguments = [request]
    for name, parameter in inspect.signature(type(estimator)).parameters.items():
        text = _literal(getattr(estimator, name)) or name
        if name not in _CHOOSE_THE_ORDER and text != _literal(parameter.default):
            arguments.append(f"{name}={text}")
    given = "models" if fit.is_family else "model"
    if estimator.initial_state_scale_.size:
        given += ", initial_states=initial_states"
    call = f"baltrunc.{type(estimator).__name__}({', '.join(arguments)})"
    return f"reduced = {call}.fit_transform({given})"


def _literal(value: Any) -> str | None:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str):
        return f'"{value}"'
    if isinstance(value, Real) and not np.isfinite(float(value)):
        return f'float("{value}")'
    if value is None or isinstance(value, int | float):
        return repr(value)
    if isinstance(value, tuple | list | np.ndarray) and np.ndim(value) == 1 and len(value) == 2:
        low, high = map(_literal, value)
        return low and high and f"({low}, {high})"
    return None
