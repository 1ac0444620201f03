"""A model of any size, made cheap to evaluate at many frequencies."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._core.response import boundary_points, pole_rates, response, schur_response
from .._core.system import System, parallel, with_ports_scaled
from .._errors import GaveUpError
from .._linalg.arrays import EPS, Array
from .._linalg.equations.sylvester import schur_eigenvalues
from .._models.accelerations import AcceleratedModel, inner_model
from .._models.model import Model
from .._solvers.fast_poles import without_fast_poles
from .._solvers.options import SolverOptions
from .._solvers.select import stages_for_norm
from .._spectral.schur_form import SchurForm
from .._spectral.split import Split
from .reference import resolved_form

# Of the peak gain: what is below cannot be told from zero.
_ROUNDING = 1e-12
_ITERATED = 1e-9  # in a prereduction to full precision


@dataclass(frozen=True, eq=False)
class Evaluator:
    """A Schur form that has the response of ``diag(outputs) G diag(inputs)``.

    The factors give the ports like lengths, lest an iteration neglect the faint ones.
    """

    model: Model
    form: SchurForm
    outputs: Array
    inputs: Array

    @classmethod
    def resolved(cls, model: Model, options: SolverOptions) -> "Evaluator":
        """To well below the `floor`. Raises `UnresolvedError`."""
        scales = _port_scales(inner_model(model))
        form = resolved_form(
            inner_model(model).with_ports_scaled(*scales), options, invisible=_ITERATED / 10
        )
        return cls(model, form, *scales)

    @classmethod
    def stages(cls, model: Model, options: SolverOptions) -> Iterator[tuple["Evaluator", bool]]:
        """Ever finer ones of a large structure, and whether each is exact. Others have none."""
        scales = _port_scales(inner_model(model))
        stages = stages_for_norm(
            inner_model(model).with_ports_scaled(*scales), options.for_side_task()
        )
        for stage in stages or ():
            yield cls(model, stage.form, *scales), stage.is_final and not model.is_large

    @cached_property
    def _parts(self) -> Split:
        return self.form.split()

    @property
    def n_states(self) -> int:
        """The size of the Schur form."""
        return self.form.system.n_states

    @property
    def is_projection(self) -> bool:
        """Whether it stands for a larger model, so that its poles are estimates."""
        return self.model.is_slow_if_dense and self.n_states < self.model.n_differential

    @property
    def poles(self) -> Array:
        """All of them, with the marginal ones exactly on the boundary."""
        stable = schur_eigenvalues(self._parts.stable.system.A)
        return np.concatenate([self._parts.kept_poles, stable])

    @property
    def rates(self) -> Array:
        """The poles in rad/s, without those at rest."""
        poles = self.poles + 0j
        rates = pole_rates(self.model.static, poles)
        if self.model.static.is_discrete:  # the logarithm rounds them off the axis again
            is_marginal = abs(abs(poles[poles != 0]) - 1) <= 4 * EPS
            rates.real[is_marginal] = 0
        return np.asarray(rates[rates != 0])

    @property
    def has_marginal_poles(self) -> bool:
        """Whether its gain is unbounded."""
        return bool(self._parts.clusters)

    def values(self, frequencies: Array) -> tuple[Array, Array]:
        """The response of the proper part, and that of the stable part alone."""
        points = boundary_points(self.model.static, frequencies)
        scale = np.outer(self.outputs, self.inputs)
        with np.errstate(all="ignore"):  # a point may hit an undamped pole
            stable = schur_response(self._parts.stable.system, points) / scale
            whole = stable + schur_response(self._parts.kept.system, points) / scale
            return _outer(self.model, whole, points), _outer(self.model, stable, points)

    def floor(self, peaks: Array) -> Array:
        """For each channel the gain up to which the values are noise, given their ``peaks``.

        The channels are the last two axes.
        """
        level = 10 * self.form.realization_error
        if isinstance(self.model, AcceleratedModel):  # its outputs have no common scale
            scaled = (peaks * self.inputs).max(axis=-1, keepdims=True)
            return np.asarray((level + _ITERATED) * scaled / self.inputs)
        scale = np.outer(self.outputs, self.inputs)
        scaled = peaks * scale
        if self.is_projection:
            return np.asarray(
                (level + _ITERATED) * scaled.max(axis=(-2, -1), keepdims=True) / scale
            )
        rows, columns = (np.sqrt(scaled.max(axis=axis, keepdims=True)) for axis in (-1, -2))
        return np.asarray((level + _ROUNDING) * rows * columns / scale)

    def for_simulation(self, duration: float) -> System:
        """Without negligible fast poles, which cost a matrix exponential its accuracy."""
        if isinstance(self.model, AcceleratedModel):
            raise GaveUpError(
                'A step excites all modes of a mesh in its accelerations. Use kind="bode".'
            )
        slow = without_fast_poles(self.form, lowest=1 / duration)
        parts = self._parts if slow is None else slow.form.split()
        system = parallel(parts.stable.system, parts.kept.system)
        system = with_ports_scaled(system, 1 / self.outputs, 1 / self.inputs)
        return replace(system, inputs=None, outputs=None, name=None)


def solved_values(model: Model, frequencies: Array) -> Array:
    """The response of the proper part, by one factorization for each frequency."""
    with np.errstate(all="ignore"):
        points = boundary_points(model.static, frequencies)
        return _outer(model, response(inner_model(model).system, points), points)


def _outer(model: Model, values: Array, points: Array) -> Array:
    """The response of ``model``, from that of its `inner_model`."""
    return (
        model.derivatives.values(values, points) if isinstance(model, AcceleratedModel) else values
    )


def _port_scales(model: Model) -> tuple[Array, Array]:
    """Powers of two, which round nothing."""
    outputs, inputs = (np.ldexp(1.0, -np.frexp(norms)[1]) for norms in model.port_norms())
    return outputs, inputs
