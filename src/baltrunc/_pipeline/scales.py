"""Factors for the inputs and the outputs that give all channels like peak gains."""

from dataclasses import replace

import numpy as np

from .._core.response import response
from .._linalg.arrays import Array
from .._linalg.scaling import even_scale
from .._models.model import Model
from .._solvers.options import SolverOptions
from .._solvers.select import Purpose, prereduce
from .._spectral.schur_form import SchurForm

_POINTS = 60  # enough to meet each channel's own resonances
_ROUNDINGS = 1e3  # times its sensitivity to rounding: up to this, a channel counts as zero
_SWEEPS = 200  # each takes the square root of what is uneven
_ACCURACY = 1e-2  # of σ1, to which a large model is prereduced


def channel_scales(models: list[Model], options: SolverOptions) -> tuple[Array, Array]:
    """For the outputs and the inputs. No choice of the user's units affects the scaled system."""
    peaks = np.max([peak_gains(model.unrounded, options) for model in models], axis=0)
    outputs, inputs = even_scale(peaks, rounded=False)
    # Ruiz equilibration, until the largest entry of each row and each column is 1.
    for _ in range(_SWEEPS):
        scaled = outputs[:, None] * peaks * inputs
        outputs = outputs / np.sqrt(_ones_for_zeros(scaled.max(axis=1)))
        inputs = inputs / np.sqrt(_ones_for_zeros(scaled.max(axis=0)))
    return outputs, inputs


def peak_gains(model: Model, options: SolverOptions) -> Array:
    """Of each channel, without the feedthrough and the kept poles, which no truncation touches."""
    model, units = with_unit_ports(model)
    prereduction = prereduce(model, options.for_side_task(_ACCURACY), Purpose.PREREDUCTION)
    form = SchurForm(prereduction.form.system) if prereduction else model.schur_form()
    samples = form.sampler.accurate(form.grid.check_points(_POINTS))
    stable = form.split().stable.system
    gains = abs(response(replace(stable, D=0 * stable.D), samples.points))
    of_rows = gains.max(axis=(0, 2), initial=0)
    of_columns = gains.max(axis=(0, 1), initial=0)
    relative_error = _ROUNDINGS * form.realization_error + 1e-12
    zero = _ROUNDINGS * samples.sensitivity + relative_error * np.sqrt(
        np.outer(of_rows, of_columns)
    )
    return np.asarray((gains * (gains > zero)).max(axis=0, initial=0.0) * units)


def with_unit_ports(model: Model) -> tuple[Model, Array]:
    """Lest an iteration stop before it has resolved the faint ones. Also each channel's unit."""
    outputs, inputs = map(_ones_for_zeros, model.port_norms())
    return model.with_ports_scaled(1 / outputs, 1 / inputs), np.outer(outputs, inputs)


def _ones_for_zeros(values: Array) -> Array:
    return np.where(values > 0, values, 1.0)
