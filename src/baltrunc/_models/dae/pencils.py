"""Pencils with a singular ``E``. This is the one place that knows of a system's index."""

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from ... import _advice as advice
from ..._core.pencil import Pencil, solved_for_derivatives
from ..._core.realization import Realization
from ..._core.system import System
from ..._errors import GaveUpError
from ..._linalg.arrays import Array, Matrix, matmul
from ..._linalg.extended import sandwich
from ..._linalg.factor.definite import Sign, is_symmetric, sign_of
from ..._linalg.factor.lu import EquilibratedLU, equilibrate, regular_lu
from ..._linalg.memory import require_memory
from .complex_step import product, with_complex_step
from .laurent import Expansion, expand
from .null_spaces import UnclearRankError

_COLUMNS_AT_ONCE = 256  # bounds the memory that a large algebraic part takes
_NEARLY_SINGULAR = 1e12  # a condition number that rounding in a singular matrix can give
_CANCELLED = 100  # times the data's uncertainty: a sum at the ports up to this counts as zero

UNDECIDABLE = (
    "The index of the model cannot be decided in double precision: some of its time constants "
    "are too small to tell from zero, and others are not clearly larger. Set the parasitic "
    "capacitances, inductances or masses to exactly zero, or to realistic values, and keep each "
    "constraint in an equation of its own."
)


def analyse_pencil(system: System, mass_sign: Sign | None = None) -> Pencil:
    """Find the constraints. ``mass_sign`` is that of a symmetric ``E``, if it is known already.

    Raises `SingularPencilError`, or `GaveUpError` if the index cannot be decided.
    """
    E = system.E
    if E is None or not system.n_states:
        return Pencil(system.n_states)
    rows = abs(E).sum(axis=1) > 0
    columns = abs(E).sum(axis=0) > 0
    if mass_sign is None and rows.all() and is_symmetric(E):
        mass_sign = sign_of(E)  # this needs no factorization of a large matrix
    if mass_sign is Sign.DEFINITE:
        return Pencil(system.n_states)
    semi_explicit, condition = _as_semi_explicit(system, rows, columns)
    if semi_explicit and condition < _NEARLY_SINGULAR:
        return semi_explicit
    try:
        expansion = expand(sparse.csr_array(E), sparse.csr_array(system.A), bool(semi_explicit))
    except UnclearRankError:
        if semi_explicit is None:
            raise GaveUpError(UNDECIDABLE) from None
        return semi_explicit
    if semi_explicit and semi_explicit.n_finite == expansion.n_finite:
        return semi_explicit
    return GeneralPencil(expansion, rows, columns)


def _as_semi_explicit(system: System, rows: Array, columns: Array) -> tuple[Pencil | None, float]:
    """The pencil if the zero rows and columns of ``E`` are all of its constraints, and else None.

    The number is the worst condition of the blocks that this inverts.
    """
    if rows.sum() != columns.sum():
        return None, np.inf
    if rows.all():
        mass = regular_lu(system.E)
        return (Pencil(system.n_states), mass.condition()) if mass else (None, np.inf)
    A22 = regular_lu(_block(system.A, ~rows, ~columns))
    if A22 is None:
        return None, np.inf
    mass = regular_lu(_block(system.E, rows, columns))
    if mass is None:
        return None, np.inf
    return IndexOnePencil(system.A, rows, columns, A22), max(mass.condition(), A22.condition())


class IndexOnePencil(Pencil):
    """Block 1 holds the nonzero rows and columns of ``E``, and block 2 the others.

    Block 2 reads ``0 = A21 x1 + A22 x2 + B2 u``, and is solved for ``x2``.
    """

    def __init__(self, A: Matrix, rows: Array, columns: Array, A22: EquilibratedLU) -> None:
        self.rows = rows
        self.columns = columns
        self.n_finite = int(np.count_nonzero(columns))
        self._A = A
        self._A22 = A22

    def _algebraic(self, transpose: bool) -> tuple[Matrix, Array, Array]:
        """``A`` and the equations and the states of block 2, or those of the dual system."""
        if transpose:
            return self._A.T, ~self.columns, ~self.rows
        return self._A, ~self.rows, ~self.columns

    def consistent(self, V: Array, transpose: bool = False) -> Array:
        """See `Pencil`."""
        A, equations, states = self._algebraic(transpose)
        V = np.where(states[:, None], 0.0, V)
        V[states] = -self._A22.solve(matmul(A, V)[equations], transpose)
        return V

    def dynamic_part(self, B: Array, transpose: bool = False) -> Array:
        """See `Pencil`."""
        A, equations, _ = self._algebraic(transpose)
        if B[equations].any():
            B = B + matmul(A, self.instant_states(B, transpose))
        return np.asarray(B * ~equations[:, None])

    def instant_states(self, B: Array, transpose: bool = False) -> Array:
        """See `Pencil`."""
        _, equations, states = self._algebraic(transpose)
        x = np.zeros(B.shape)
        x[states] = -self._A22.solve(B[equations], transpose)
        return x

    def polynomial(self, B: Array, C: Array) -> list[Array]:
        """See `Pencil`. At index 1 there is only the constant."""
        return [matmul(C, self.instant_states(B))]

    def eliminate(self, system: System) -> Realization:
        """The Schur complement of ``A22``, in the states ``x1``."""

        def right(V: Array) -> Array:
            return self.consistent(_scattered(V, self.columns))

        def left(W: Array) -> Array:
            return self.consistent(_scattered(W, self.rows), transpose=True)

        system = self.with_explicit_feedthrough(system)
        differential = replace(
            system,
            A=np.hstack([(self._A @ right(X))[self.rows] for X in _unit_blocks(self.n_finite)]),
            B=system.B[self.rows],
            C=system.C[:, self.columns],
            E=_block(system.E, self.rows, self.columns),
        )
        return Realization(differential, right, left).then(solved_for_derivatives(differential))


class GeneralPencil(Pencil):
    """A regular pencil of any index, known by the terms ``φ(k)`` of its Laurent `Expansion`.

    The spectral projectors are applied by sparse solves, and never formed.
    """

    projects_accurately = False

    def __init__(self, expansion: Expansion, rows: Array, columns: Array) -> None:
        self.rows = rows
        self.columns = columns
        self.n_finite = expansion.n_finite
        self.has_rank_decisions = expansion.has_rank_decisions
        self._expansion = expansion
        self._E = expansion.E.real

    def consistent(self, V: Array, transpose: bool = False) -> Array:
        """``φ(0) E V``."""
        E = self._E.T if transpose else self._E
        return self._term(0, E @ V, transpose)

    def dynamic_part(self, B: Array, transpose: bool = False) -> Array:
        """``E φ(0) B``."""
        E = self._E.T if transpose else self._E
        return np.asarray(E @ self._term(0, B, transpose))

    def instant_states(self, B: Array, transpose: bool = False) -> Array:
        """``φ(−1) B``. Further states follow the derivatives of the forces."""
        return self._term(-1, B, transpose)

    def driven_states(self, B: Array) -> Array:
        """``φ(k) B`` for all ``k < 0``, side by side."""
        return np.hstack(list(self._expansion.terms(B, -1).values()))

    def polynomial(self, B: Array, C: Array) -> list[Array]:
        """See `Pencil`. Entries that only rounding has made are set to zero."""
        rng = np.random.default_rng(0)
        terms = self._expansion.terms(with_complex_step(B, rng), -1)
        coefficients = []
        for k in sorted(terms, reverse=True):
            # Rounding does little harm in the constant, but would make a proper system improper.
            level = self._expansion.level * (_CANCELLED if k < -1 else 0.1)
            coefficients.append(product(with_complex_step(C, rng), terms[k], level).real)
        return coefficients

    def eliminate(self, system: System) -> Realization:
        """In those of the user's states from which the constraints determine the others best."""
        system = self.with_explicit_feedthrough(system)
        V, W = self._finite_bases()
        if self.has_rank_decisions:  # values that cancel in the pencil do so in these products too
            A = sandwich(W, system.A, V)
            E = sandwich(W, system.E, V)
        else:
            A = matmul(W.T, matmul(system.A, V))
            E = matmul(W.T, matmul(system.E, V))
        mass = EquilibratedLU(E)
        W = mass.solve(W.T).T
        B = matmul(W.T, system.B)
        C = matmul(system.C, V)
        return Realization(replace(system, A=mass.solve(A), B=B, C=C, E=None), V, W)

    def _finite_bases(self) -> tuple[Array, Array]:
        """``V`` and ``W`` with ``φ(0) = V Wᵀ``: a skeleton decomposition, by QR with pivoting."""
        n = self.n_finite
        size = len(self.rows)
        require_memory(
            4 * n * size,
            f"A dense method on {size:,} states",
            f"Use {advice.option('solver', 'adi')}.",
        )
        units = (_scattered(X, self.rows) for X in _unit_blocks(int(self.rows.sum())))
        phi = np.hstack([self._term(0, X, False)[self.columns] for X in units])
        # In the units that equilibrate E, φ(0) is about as large as a projector.
        row_scale, column_scale = equilibrate(self._E)
        scaled = phi / column_scale[self.columns, None] / row_scale[self.rows]
        Q, _, pivots = linalg.qr(scaled, mode="economic", pivoting=True)
        equations = np.sort(pivots[:n])
        states = np.sort(linalg.qr(Q[:, :n].T, mode="r", pivoting=True)[1][:n])
        core = EquilibratedLU(phi[np.ix_(states, equations)]).solve(np.eye(n))
        forces, sensors = np.zeros((2, size, n))
        forces[np.flatnonzero(self.rows)[equations]] = core
        sensors[np.flatnonzero(self.columns)[states]] = np.eye(n)
        return self._term(0, forces, False), self._term(0, sensors, True)

    def _term(self, k: int, X: Array, transpose: bool) -> Array:
        """``φ(k) X``."""
        if k == 0 and not self.n_finite:
            return np.zeros(X.shape)
        return self._expansion.terms(X, k, transpose)[k]


def _block(M: Matrix, rows: Array, columns: Array) -> Matrix:
    return M if rows.all() else M[np.flatnonzero(rows)][:, np.flatnonzero(columns)]


def _unit_blocks(n: int) -> list[Array]:
    """The identity, a few columns at a time."""
    starts = range(0, max(n, 1), _COLUMNS_AT_ONCE)
    return [np.eye(n, min(_COLUMNS_AT_ONCE, n - start), -start) for start in starts]


def _scattered(V: Array, rows: Array) -> Array:
    """``V`` in the marked ``rows`` of a matrix of zeros."""
    full = np.zeros((len(rows), V.shape[1]))
    full[rows] = V
    return full
