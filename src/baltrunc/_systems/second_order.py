"""The public class for mechanical structures."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, Self

import control
import numpy as np
from scipy import sparse

from .. import _advice as advice
from .._core.system import System
from .._core.validation import check_labels, check_matrix, check_port, check_square
from .._linalg.arrays import Array, Matrix, dense
from .._linalg.factor.definite import Sign, is_symmetric, sign_of
from .._models.accelerations import AcceleratedModel, by_displacements, by_velocities
from .._models.analysis import analyse, made_proper
from .._models.model import Model
from .._spectral.schur_form import require_dense_memory
from .._structures.damping_ratio import DampingRatio, RatioOrPairs, check_ratio
from .._structures.structure import Structure, check_repair
from .evaluate import evaluate
from .packing import as_statespace, pack_matrix, unpack_matrix

_SQUARE = ("M", "K", "damping")


class SecondOrderSystem:
    """A structure ``M q'' + damping q' + K q = B u``, and its sensors.

    The outputs are ``y = C q + C_velocity q' + C_acceleration q'' + feedthrough u``.

    Every function that takes a system takes this one, with the states ``[q, q']``. It may be
    free, and have coordinates without mass. Supports may be left in the matrices: as penalties,
    as rows of the identity, or as empty rows. The matrices are copied.

    Parameters
    ----------
    M, K : array_like or sparse matrix of shape (n, n)
        Mass and stiffness.
    B : array_like or sparse matrix of shape (n, m)
        Where the forces act.
    C : array_like or sparse matrix of shape (p, n), optional
        Measured positions.
    damping : array_like or sparse matrix of shape (n, n), optional
        Viscous damping, and any gyroscopic terms.
    damping_ratio : float or list of pairs, optional
        Gives every flexible mode of ``M`` and ``K`` this fraction of critical damping, in
        addition to ``damping``. Pairs ``(frequency, ratio)`` give it by natural frequency in
        rad/s: linear between them, and constant beyond.
    C_velocity : array_like or sparse matrix of shape (p, n), optional
        Measured velocities. Give at least one of the three kinds of sensor.
    inputs, outputs : list of str, optional
        Signal names, which a reduced model inherits.
    rigid_modes : int, optional
        How many of the lowest modes are rigid, for an export whose rounding hides that. By default
        they are counted.
    repair : bool, optional
        What to do where the matrices look like rounding. By default they are repaired, with a
        `RepairWarning` if that matters. True repairs without the warning, and False takes the
        numbers as they stand. Supports are removed in any case.
    C_acceleration : array_like or sparse matrix of shape (p, n), optional
        Measured accelerations. Under a point force they do not fall with the frequency, so a mesh
        with these is reduced in a band, by `FrequencyLimitedTruncation`.
    feedthrough : array_like of shape (p, m), optional
        From the inputs straight to the outputs, as from a shaken base to an accelerometer.
    rayleigh : pair of float, optional
        ``(alpha, beta)`` adds the damping ``alpha M + beta K`` to any other.

    Attributes
    ----------
    M, K, damping : ndarray or scipy.sparse.csc_array
        Sparse if ``M`` or ``K`` was given sparse. ``damping`` may be None.
    B, C, C_velocity, C_acceleration, feedthrough : ndarray
        Always dense. All but ``B`` are None unless they were given.
    damping_ratio, rayleigh, rigid_modes, repair
        As given.
    input_labels, output_labels : list of str
        Signal names, as in python-control.

    Examples
    --------
    >>> from baltrunc import BalancedTruncation, SecondOrderSystem
    >>> K = [[200, -100], [-100, 100]]
    >>> masses = SecondOrderSystem([[1, 0], [0, 1]], K, [0, 1], [0, 1], damping_ratio=0.01)
    >>> BalancedTruncation(order=2).fit_transform(masses).poles().round(2)
    array([-0.06+6.18j, -0.06-6.18j])
    """

    dt = 0

    def __init__(
        self,
        M: Matrix,
        K: Matrix,
        B: Matrix,
        C: Matrix | None = None,
        *,
        damping: Matrix | None = None,
        damping_ratio: RatioOrPairs | None = None,
        C_velocity: Matrix | None = None,
        inputs: str | Sequence[str] | None = None,
        outputs: str | Sequence[str] | None = None,
        rigid_modes: int | None = None,
        repair: bool | None = None,
        C_acceleration: Matrix | None = None,
        feedthrough: Matrix | None = None,
        rayleigh: tuple[float, float] | None = None,
    ) -> None:
        fields = {"M": M, "K": K, "B": B, "C": C, "damping": damping, "C_velocity": C_velocity}
        fields |= {
            "C_acceleration": C_acceleration,
            "feedthrough": feedthrough,
            "rayleigh": rayleigh,
        }
        labels = {"input_labels": inputs, "output_labels": outputs}
        modal = {"damping_ratio": damping_ratio, "rigid_modes": rigid_modes, "repair": repair}
        self._build(fields | labels | modal, copy=True)

    @classmethod
    def _of(cls, fields: dict[str, Any]) -> Self:
        """From its attributes, without copying their matrices."""
        return cls.__new__(cls)._build(fields, copy=False)

    def _build(self, fields: dict[str, Any], copy: bool) -> Self:
        self._adopt(check_second_order(fields, copy))
        # Coupled fields and replaced rows make M unsymmetric. Only its diagonal then has a sign.
        is_indefinite = is_symmetric(self.M) and sign_of(self.M) is Sign.INDEFINITE
        if is_indefinite or (self.M.diagonal() < 0).any():
            raise ValueError(
                "The mass matrix M is indefinite, so some motion would have negative kinetic "
                "energy. Check its sign, that M and K are not swapped, and that an export of one "
                "triangle was mirrored once."
            )
        return self

    def _adopt(self, fields: dict[str, Any]) -> None:
        self.M = fields["M"]
        self.K = fields["K"]
        self.damping = fields["damping"]
        self.B = fields["B"]
        self.C = fields["C"]
        self.C_velocity = fields["C_velocity"]
        self.damping_ratio = fields["damping_ratio"]
        self.rigid_modes = fields.get("rigid_modes")  # older pickles lack these five
        self.repair = fields.get("repair")
        self.C_acceleration = fields.get("C_acceleration")
        self.feedthrough = fields.get("feedthrough")
        self.rayleigh = fields.get("rayleigh")
        self.input_labels = fields["input_labels"]
        self.output_labels = fields["output_labels"]

    @property
    def nstates(self) -> int:
        """Number of states: twice that of the coordinates."""
        return 2 * int(self.M.shape[0])

    @property
    def ninputs(self) -> int:
        """Number of inputs."""
        return int(self.B.shape[1])

    @property
    def noutputs(self) -> int:
        """Number of outputs."""
        return len(self.output_labels)

    def to_statespace(self) -> control.StateSpace:
        """The same model for python-control, which is dense.

        Returns
        -------
        control.StateSpace
            With the states ``[q, q']``, or others if ``M`` is singular.

        Examples
        --------
        >>> from baltrunc import SecondOrderSystem
        >>> SecondOrderSystem(2, 8, 1, 1, damping_ratio=0.25).to_statespace().A
        array([[ 0.,  1.],
               [-4., -1.]])
        """
        require_dense_memory(self.nstates)
        # Coordinates with a mass stay, since the states are to be the user's.
        model = made_proper(self._model(removable=self._checked().M.diagonal() == 0))
        if isinstance(model, AcceleratedModel):
            model = model.in_first_order(is_asked_for=True)
        if model.polynomial is not None:
            raise ValueError(
                "The model is improper, so no StateSpace has its response: it measures the "
                "velocity of a coordinate that a force moves at once. Give that some mass, or "
                f"use {advice.estimator('BalancedTruncation')}, which returns a DescriptorSystem."
            )
        return as_statespace(model.explicit_system())

    def __call__(self, x: Any, squeeze: bool | None = None) -> Any:
        """The transfer function at complex points, as python-control's systems give it.

        Parameters
        ----------
        x : complex or array_like of shape (k,)
            Values of ``s``. Each costs a factorization.
        squeeze : bool, optional
            Whether to drop axes of length one. By default, those of a single input and output.

        Returns
        -------
        complex or ndarray of shape (outputs, inputs) or (outputs, inputs, k)
            Infinite at a pole.

        Examples
        --------
        >>> from baltrunc import SecondOrderSystem
        >>> complex(SecondOrderSystem(2, 8, 1, 1, damping=1)(2j)).imag
        -0.5
        """
        return evaluate(self._model(), x, squeeze)

    def _checked(self) -> Structure:
        """A checked copy, since users may have changed the attributes. It has no accelerations."""
        return structure_of(check_second_order(vars(self)))

    def _model(self, removable: Array | None = None, edge: float | None = None) -> Model:
        """The arguments are those of `analyse`, whose result may be improper."""
        fields = check_second_order(vars(self))
        structure = structure_of(fields)
        accelerations = fields["C_acceleration"]
        if accelerations is None or not accelerations.any():
            return analyse(structure, structure.repair, removable, edge)
        stand_in = by_displacements if edge is None else by_velocities
        inner, derivatives = stand_in(structure, accelerations.T)
        return AcceleratedModel(analyse(inner, inner.repair, removable, edge), derivatives)

    def __repr__(self) -> str:
        return (
            f"<SecondOrderSystem: {self.nstates // 2} coordinates, {self.ninputs} inputs, "
            f"{self.noutputs} outputs, {'sparse' if sparse.issparse(self.M) else 'dense'}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        fields = check_second_order(vars(self))
        return fields | {name: pack_matrix(fields[name]) for name in _SQUARE}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._adopt(state | {name: unpack_matrix(state[name]) for name in _SQUARE})


def check_second_order(fields: dict[str, Any], copy: bool = True) -> dict[str, Any]:
    """Checked copies of the attributes of a `SecondOrderSystem`. Pickles hold these keys."""
    M = check_square("M", fields["M"], copy=copy)
    n = M.shape[0]
    K = check_square("K", fields["K"], n, copy)
    store = sparse.csc_array if sparse.issparse(M) or sparse.issparse(K) else dense
    damping = None
    if fields["damping"] is not None:
        damping = store(check_square("damping", fields["damping"], n, copy))
    B = check_port("B", fields["B"], n, axis=0)
    sensors = {
        name: None if fields.get(name) is None else check_port(name, fields[name], n, axis=1)
        for name in ("C", "C_velocity", "C_acceleration")
    }
    output_counts = {len(value) for value in sensors.values() if value is not None}
    if len(output_counts) != 1:
        raise ValueError(
            "Give C, C_velocity or C_acceleration, or several with the same number of rows. They "
            "add up, so an output that is of one kind has a row of zeros in the others."
        )
    (n_outputs,) = output_counts
    return {
        "M": store(M),
        "K": store(K),
        "damping": damping,
        "damping_ratio": check_ratio(fields["damping_ratio"]),
        "rigid_modes": _check_rigid_modes(fields.get("rigid_modes"), n),
        "repair": check_repair(fields.get("repair")),
        "B": B,
        **sensors,
        "feedthrough": _check_feedthrough(fields.get("feedthrough"), (n_outputs, B.shape[1])),
        "rayleigh": _check_rayleigh(fields.get("rayleigh")),
        "input_labels": _labels("inputs", fields["input_labels"], "u", B.shape[1]),
        "output_labels": _labels("outputs", fields["output_labels"], "y", n_outputs),
    }


def _check_feedthrough(value: Any, shape: tuple[int, int]) -> Array | None:
    if value is None:
        return None
    D = dense(check_matrix("feedthrough", value))
    if D.shape != shape and not (D.ndim < 2 and 1 in shape and D.size == max(shape)):
        raise ValueError(f"feedthrough has shape {D.shape}, but the ports call for {shape}.")
    return D.reshape(shape).copy()


def _check_rayleigh(value: Any) -> tuple[float, float] | None:
    if value is None:
        return None
    factors = np.asarray(value)
    is_pair = factors.size == 2 and factors.dtype.kind in "iuf"
    if not (is_pair and np.isfinite(factors).all() and (factors >= 0).all()):
        raise ValueError(
            f"{advice.option('rayleigh', value)} must be a pair (alpha, beta) of factors that are "
            "not negative, for the damping alpha * M + beta * K."
        )
    alpha, beta = factors.ravel()
    return float(alpha), float(beta)


def _check_rigid_modes(count: Any, n: int) -> int | None:
    if count is None:
        return None
    if isinstance(count, bool) or not isinstance(count, Integral) or not 0 <= int(count) < n:
        raise ValueError(
            f"{advice.option('rigid_modes', count)} must be a whole number of modes from 0 to "
            f"{n - 1}, such as 6 for a free solid, or None to have them counted."
        )
    return int(count)


def _labels(name: str, labels: Any, letter: str, count: int) -> list[str]:
    return list(check_labels(name, labels, count) or (f"{letter}[{i}]" for i in range(count)))


def structure_of(fields: dict[str, Any]) -> Structure:
    """The `Structure` with the result of `check_second_order`."""
    M = fields["M"]
    n = M.shape[0]
    inputs = tuple(fields["input_labels"])
    outputs = tuple(fields["output_labels"])
    damping = fields["damping"]
    if damping is None:
        damping = sparse.csc_array((n, n)) if sparse.issparse(M) else np.zeros((n, n))
    if fields["rayleigh"] is not None:
        alpha, beta = fields["rayleigh"]
        damping = damping + alpha * M + beta * fields["K"]

    def sensors(name: str) -> Array:
        return np.zeros((n, len(outputs))) if fields[name] is None else fields[name].T

    D = fields["feedthrough"]
    if D is None:
        D = np.zeros((len(outputs), len(inputs)))
    static = System(np.zeros((0, 0)), D[:0], D[:, :0], D, inputs=inputs, outputs=outputs)
    return Structure(
        M,
        fields["K"],
        damping,
        forces=fields["B"],
        positions=sensors("C"),
        velocities=sensors("C_velocity"),
        static=static,
        damping_ratio=DampingRatio.of(fields["damping_ratio"]),
        rigid_modes=fields["rigid_modes"],
        repair=fields["repair"],
    )
