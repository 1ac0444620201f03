"""The base of the estimators that can scale the channels before they balance them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _advice as advice
from .._balancing.order import Request
from .._linalg.arrays import Array
from .._linalg.threads import threads_for
from .._models.model import Model
from .._pipeline.each_channel import channel_peaks, even_scales
from .._pipeline.reduction import Reduction
from .._solvers.options import SolverOptions
from .base import BaseTruncation


class ScaledTruncation(BaseTruncation):
    """It has the parameter ``relative_to``, and balances ``diag(outputs) G diag(inputs)``."""

    relative_to: str
    input_scale_: Array
    output_scale_: Array

    def _check_parameters(self) -> None:
        super()._check_parameters()
        self._check_tolerance(self.max_error)

    def _check_tolerance(self, max_error: float | None) -> None:
        if self.relative_to == "each" and max_error is not None:
            raise ValueError(
                f"{advice.option('max_error', max_error)} and "
                f"{advice.option('relative_to', 'each')} conflict: one is absolute, and the other "
                "makes all errors relative. Give max_rel_error."
            )

    def _reduce(self, requests: list[Request]) -> list[tuple[Reduction, list[Warning]]]:
        for request in requests:
            self._check_tolerance(request.max_error)
        return super()._reduce(requests)

    def _selection(self) -> str:
        return "exact" if self.relative_to == "each" else self.select

    def _solver_options(self) -> SolverOptions:
        options = super()._solver_options()
        if self.relative_to != "each":
            return options
        # The tolerance is a fraction of the weakest channel, whose scaled peak gain is 1.
        return replace(
            options, smallest_needed=Request(self.order, self.max_rel_error).smallest_needed
        )

    def _learn(self, models: list[Model]) -> dict[str, Any]:
        peaks = None
        if self.relative_to == "each":
            with threads_for(models[0].n_states):
                peaks = np.array([channel_peaks(model, self._solver_options()) for model in models])
            outputs, inputs = even_scales(np.exp(np.log(peaks).mean(axis=0)))
            peaks *= np.outer(outputs, inputs)
        else:
            outputs, inputs = self._scales(models)
        return {"input_scale_": inputs, "output_scale_": outputs, "_channel_peaks": peaks}

    def _scales(self, models: list[Model]) -> tuple[Array, Array]:
        """For the outputs and the inputs, if errors are relative to the largest gain."""
        n_outputs, n_inputs = models[0].static.D.shape
        return np.ones(n_outputs), np.ones(n_inputs)

    def _prepared(self, model: Model, learned: Mapping[str, Any]) -> Model:
        outputs = learned["output_scale_"]
        inputs = learned["input_scale_"]
        if _are_ones(outputs, inputs):
            return model
        if model.static.D.shape != (len(outputs), len(inputs)):
            cause = 'relative_to="each"' if self.relative_to == "each" else "scale_channels"
            raise ValueError(f"With {cause}, X must have the fitted inputs and outputs.")
        return model.with_ports_scaled(outputs, inputs)

    def _unprepared(self, model: Model) -> Model:
        if _are_ones(self.output_scale_, self.input_scale_):
            return model
        return model.with_ports_scaled(1 / self.output_scale_, 1 / self.input_scale_)


def _are_ones(*scales: Array) -> bool:
    return all((scale == 1).all() for scale in scales)
