"""Test systems, and references that use none of the package's own numerics."""

import control
import numpy as np
from scipy import integrate, linalg, optimize, sparse
from scipy.sparse.linalg import splu

from baltrunc import (
    CoprimeTruncation,
    DescriptorSystem,
    FrequencyLimitedTruncation,
    FrequencyWeightedTruncation,
    SecondOrderSystem,
    StochasticTruncation,
    TimeLimitedTruncation,
)


def dense(M):
    return M.toarray() if sparse.issparse(M) else np.asarray(M)


def random_system(n=12, inputs=2, outputs=3, dt=0, seed=0):
    """Stable, with real and complex poles and a feedthrough."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n, n)) / np.sqrt(n)
    A -= (np.linalg.eigvals(A).real.max() + 0.2) * np.eye(n)
    B, C, D = (rng.standard_normal(s) for s in ((n, inputs), (outputs, n), (outputs, inputs)))
    return control.ss(linalg.expm(A) if dt else A, B, C, D, dt)


def with_poles(system, block, seed=1):
    """``system`` in parallel with the dynamics ``block``, which come last."""
    rng, block = np.random.default_rng(seed), np.atleast_2d(block)
    B = np.vstack([system.B, rng.standard_normal((len(block), system.ninputs))])
    C = np.hstack([system.C, rng.standard_normal((system.noutputs, len(block)))])
    return control.ss(linalg.block_diag(system.A, block), B, C, system.D, system.dt)


def transformed(system, T):
    """The same system in the states ``z`` of ``x = T z``."""
    A, B = np.linalg.solve(T, system.A @ T), np.linalg.solve(T, system.B)
    return control.ss(A, B, system.C @ T, system.D, system.dt)


def mixed(system, seed=2, condition=10):
    rng, n = np.random.default_rng(seed), system.nstates
    U, V = (np.linalg.qr(rng.standard_normal((n, n)))[0] for _ in range(2))
    return transformed(system, U * np.geomspace(1, condition, n) @ V)


def in_units(system, units):
    A = system.A * units / units[:, None]
    return control.ss(A, system.B / units[:, None], system.C * units, system.D, system.dt)


def response(system, frequencies=None):
    """In shape (frequencies, outputs, inputs)."""
    if frequencies is None:
        frequencies = np.geomspace(0.013, 3.1, 25) / (system.dt or 0.1)
    s = 1j * np.asarray(frequencies)
    A, E = dense(system.A), getattr(system, "E", None)
    E = np.eye(len(A)) if E is None else dense(E)
    points = np.exp(s * system.dt) if system.dt else s
    return np.array([system.C @ np.linalg.solve(z * E - A, system.B) + system.D for z in points])


def gain(G):
    return np.linalg.norm(G, 2, axis=(1, 2))


def assert_same_response(first, second, tolerance=1e-9, frequencies=None):
    ours, theirs = response(first, frequencies), response(second, frequencies)
    assert gain(ours - theirs).max() <= tolerance * gain(theirs).max()


def gramians(system):
    A, B, C = system.A, system.B, system.C
    if system.dt:
        return [linalg.solve_discrete_lyapunov(M, F @ F.T) for M, F in ((A, B), (A.T, C.T))]
    return [linalg.solve_continuous_lyapunov(M, -F @ F.T) for M, F in ((A, B), (A.T, C.T))]


def values_of(P, Q):
    """Good to about 1e-8 of the largest."""
    return np.sqrt(np.sort(abs(np.linalg.eigvals(P @ Q)))[::-1])


def assert_same_values(ours, theirs, tolerance=1e-7):
    count = min(len(ours), len(theirs))
    assert count
    np.testing.assert_allclose(ours[:count], theirs[:count], rtol=0, atol=tolerance * theirs[0])


def linf(system):
    """SLICOT's peak gain. It is a lower bound, and at some tolerances it misses a peak."""
    return max(control.linfnorm(system, tol=tol)[0] for tol in (1e-8, 1e-10, 1e-12))


def is_stable(system):
    poles = system.poles()
    return bool((abs(poles) < 1).all() if system.dt else (poles.real < 0).all())


def laplacian(n, insulated=False):
    diagonal = np.full(n, 2.0)
    diagonal[[0, -1]] -= insulated
    return sparse.diags_array([-np.ones(n - 1), diagonal, -np.ones(n - 1)], offsets=[-1, 0, 1])


def heated_rod(n, insulated=False, heating=0.0):
    """Finite elements, with a mass matrix. ``heating`` moves the poles to the right."""
    E = (sparse.eye_array(n) - laplacian(n, insulated) / 6) / n
    A = heating * E - n * laplacian(n, insulated)
    return DescriptorSystem(A, np.eye(n, 1, -(n // 5)), np.eye(1, n, n // 2), E=E)


def as_statespace(system):
    E = np.eye(system.nstates) if system.E is None else dense(system.E)
    A, B = np.linalg.solve(E, dense(system.A)), np.linalg.solve(E, system.B)
    return control.ss(A, B, system.C, system.D, system.dt)


def with_algebraic_part(system, count=5, seed=3):
    """An index-1 system in shuffled order, with the transfer function of ``system``."""
    rng, n = np.random.default_rng(seed), system.nstates
    A12, A21 = rng.standard_normal((n, count)), rng.standard_normal((count, n))
    B2, C2 = (
        rng.standard_normal((count, system.ninputs)),
        rng.standard_normal((system.noutputs, count)),
    )
    A22 = rng.standard_normal((count, count)) + 4 * np.eye(count)
    E11, inverse = np.eye(n) + rng.standard_normal((n, n)) / n, np.linalg.inv(A22)
    A = np.block([[E11 @ system.A + A12 @ inverse @ A21, A12], [A21, A22]])
    B = np.vstack([E11 @ system.B + A12 @ inverse @ B2, B2])
    C, D = np.hstack([system.C + C2 @ inverse @ A21, C2]), system.D + C2 @ inverse @ B2
    E = linalg.block_diag(E11, np.zeros((count, count)))
    rows, columns = rng.permutation(n + count), rng.permutation(n + count)
    A, E = (sparse.csc_array(M[rows][:, columns]) for M in (A, E))
    return DescriptorSystem(A, B[rows], C[:, columns], D, E, dt=system.dt)


def steel_beam(elements, free):
    """Mass and stiffness of a bar of 1 m × 20 mm × 5 mm, in deflections and slopes at the nodes."""
    h, area, inertia = 1 / elements, 0.02 * 0.005, 0.02 * 0.005**3 / 12
    units = np.outer([1, h, 1, h], [1, h, 1, h])
    mass = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
    stiffness = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
    places = (2 * np.arange(elements)[:, None] + np.arange(4)).ravel()
    spread = sparse.csc_array((np.ones(len(places)), (np.arange(len(places)), places)))
    spread = spread[:, 0 if free else 2 :]
    return [
        sparse.csc_array(spread.T @ sparse.kron(sparse.eye_array(elements), element) @ spread)
        for element in (
            7850 * area * h / 420 * units * mass,
            210e9 * inertia / h**3 * units * stiffness,
        )
    ]


def triple_chain(n):
    """Three chains of ``n`` masses that are tied to one more mass, with three local dampers."""
    springs, masses = [10.0, 20.0, 1.0], [1.0, 2.0, 3.0]
    K = sparse.block_diag(
        [*(k * laplacian(n) for k in springs), [[sum(springs) + 50]]], format="lil"
    )
    for index, k in enumerate(springs):
        K[(index + 1) * n - 1, 3 * n] = K[3 * n, (index + 1) * n - 1] = -k
    M, K = sparse.diags_array(np.r_[np.repeat(masses, n), 10.0]), sparse.csc_array(K)
    dampers = sparse.diags_array(5.0 * np.isin(np.arange(3 * n + 1), [0, n - 1, 2 * n]))
    ones = np.ones(3 * n + 1)
    return SecondOrderSystem(M, K, ones, ones, damping=0.002 * (M + K) + dampers)


def structure_response(model, frequencies):
    """Of a `SecondOrderSystem` by direct solves; its damping ratio by a dense modal analysis."""
    M, K, damping = model.M, model.K, 0 * model.M if model.damping is None else model.damping
    if model.damping_ratio:
        M, K, shift = dense(M), dense(K), K.diagonal().sum() / M.diagonal().sum() * 1e-6
        inertias, modes = linalg.eigh(M, K + shift * M)
        real = inertias > 1e-13 * inertias.max()
        momenta, squares = M @ modes[:, real] / np.sqrt(inertias[real]), 1 / inertias[real] - shift
        rates = np.sqrt(np.where(squares > 1e-6 * shift, squares, 0))
        damping = dense(damping) + momenta * 2 * model.damping_ratio * rates @ momenta.T
    C, Cv = (0 if X is None else X for X in (model.C, model.C_velocity))

    def at(s):
        Z = K + s * damping + s * s * M
        q = (
            splu(sparse.csc_array(Z)).solve(model.B + 0j)
            if sparse.issparse(Z)
            else linalg.solve(Z, model.B)
        )
        return (C + s * Cv) @ q

    return np.array([at(1j * w) for w in frequencies])


def rotated(system, seed=0):
    Q = linalg.qr(np.random.default_rng(seed).standard_normal(system.A.shape))[0]
    return control.ss(Q.T @ system.A @ Q, Q.T @ system.B, system.C @ Q, system.D, system.dt)


def everywhere(dt):
    return np.append(0, np.geomspace(1e-3, np.pi, 400) / dt if dt else np.geomspace(1e-3, 1e3, 600))


def integral(function, *limits):
    return integrate.quad_vec(function, *limits, epsrel=1e-12)[0]


def sides(system):
    return (system.A, system.B), (system.A.T, system.C.T)


def peak_in_band(system, band):
    """The largest gain on a grid, refined between its neighbours. For broad peaks only."""
    grid = np.linspace(*band, 400)
    gains = gain(response(system, grid))
    best = int(np.argmax(gains))
    refined = optimize.minimize_scalar(
        lambda w: -gain(response(system, [w]))[0],
        bounds=(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]),
        options={"xatol": 1e-10},
    )
    return max(gains[best], -refined.fun)


def energy_in_window(system, interval):
    """The L2 norm of a stable system's impulse response over ``interval``, without ``D``."""
    gramian, energies = gramians(system)[0], []
    for time in interval:
        if system.dt:
            transition = np.linalg.matrix_power(system.A, round(time / system.dt))
        else:
            transition = linalg.expm(system.A * time)
        outputs = system.C @ transition
        energies.append(np.trace(outputs @ gramian @ outputs.T))
    return np.sqrt(energies[0] - energies[1])


def score_denominator(estimator, system):
    """The norm of a stable ``system`` in the estimator's own measure, which `score` divides by."""
    if isinstance(estimator, StochasticTruncation):
        return 1.0  # its error is relative already
    if isinstance(estimator, CoprimeTruncation):
        assert estimator.factorization == "normalized"
        return 1.0  # the gain of [N M]
    if isinstance(estimator, FrequencyLimitedTruncation):
        return peak_in_band(system, estimator.band)
    if isinstance(estimator, TimeLimitedTruncation):
        return energy_in_window(system, estimator.interval)
    if isinstance(estimator, FrequencyWeightedTruncation):
        if estimator.output_weight is not None:
            system = control.ss(estimator.output_weight) * system
        if estimator.input_weight is not None:
            system = system * control.ss(estimator.input_weight)
    return linf(system)


def transfer_matrix(rows):
    """As ``control.combine_tf``, which python-control 0.10.1 lacks."""
    numerators = [[entry.num[0][0] for entry in row] for row in rows]
    return control.tf(numerators, [[entry.den[0][0] for entry in row] for row in rows])
