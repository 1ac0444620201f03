"""Each estimator's documented guarantee, on each kind of model, judged by NumPy and SciPy alone."""

import warnings
from collections import Counter

import control
import numpy as np
import pytest
from scipy import linalg

import baltrunc as bt

KINDS = ("stable", "unstable", "integrating", "non-minimal", "badly scaled", "tall", "wide")
SEEDS = range(2)
BAND = 0.5, 3.0
WINDOW = 0.0, 2.0
STEP = 0.1
BETA = 1e-3
SLACK = 1 + 1e-4


def lags(rng, n):
    """A stable real matrix with poles over two decades, some of them resonant."""
    blocks = []
    for rate in 10 ** rng.uniform(-0.7, 1.2, n // 2):
        ratio = 10 ** rng.uniform(-1.3, 0)
        is_pair = rng.random() < 0.5
        blocks.append(
            rate * np.array([[-ratio, 1], [-1, -ratio]] if is_pair else [[-1, 0], [0, -3]])
        )
    return linalg.block_diag(*blocks)


def draw(rng, kind, dt, is_passive=False, gain=None):
    """With ``is_passive``, ``A + Aᵀ ≤ 0`` and ``C = Bᵀ``. ``gain`` is to be its peak."""
    outputs, inputs = {"tall": (3, 1), "wide": (1, 3)}.get(kind, (rng.integers(1, 3),) * 2)
    extra = {"unstable": [[0.3]], "integrating": [[0.0]]}.get(kind, np.zeros((0, 0)))
    A = linalg.block_diag(extra, lags(rng, 10))
    fading = 0.5 ** np.arange(len(A))
    B = fading[:, None] * rng.standard_normal((len(A), inputs))
    C = B.T if is_passive and inputs == outputs else rng.standard_normal((outputs, len(A)))
    D = 0.3 * np.eye(outputs, inputs)
    if kind == "non-minimal":
        A, B, C = linalg.block_diag(A, A), np.vstack([B, B]), np.hstack([C, C])
    T = linalg.qr(rng.standard_normal(A.shape))[0]
    if kind == "badly scaled":
        T = T * 10 ** rng.uniform(-5, 5, len(A))
    system = control.ss(np.linalg.inv(T) @ A @ T, np.linalg.inv(T) @ B, C @ T, D)
    if dt:  # the bilinear map keeps gains and passivity
        inverse = np.linalg.inv(np.eye(len(A)) - dt / 2 * system.A)
        A, B, C = inverse @ (np.eye(len(A)) + dt / 2 * system.A), system.B, system.C
        system = control.ss(A, dt * inverse @ B, C @ inverse, D + dt / 2 * C @ inverse @ B, dt)
    if gain and kind not in ("unstable", "integrating"):
        system = system * float(gain / norms(values(system, frequencies(dt))).max())
    return system


def draw_structure(rng, kind):
    n = 6
    outputs, inputs = {"tall": (3, 1), "wide": (1, 3)}.get(kind, (2, 2))
    lowest = {"unstable": -0.1, "integrating": 0.0}.get(kind, 0.3)
    stiffness = np.diag(np.append(lowest, 10 ** rng.uniform(0, 2.5, n - 1)))
    damping = 0.1 * np.eye(n) + 0.02 * abs(stiffness)
    B, C = rng.standard_normal((n, inputs)), rng.standard_normal((outputs, n))
    if kind == "non-minimal":
        B[-1] = 0
    T = linalg.qr(rng.standard_normal((n, n)))[0]
    T = T * 10 ** rng.uniform(-4, 4, n) if kind == "badly scaled" else T
    M, K, D = (T.T @ X @ T for X in (np.eye(n), stiffness, damping))
    A = np.block([[0 * M, np.eye(n)], [-stiffness, -damping]])
    modal = control.ss(A, np.vstack([0 * B, B]), np.hstack([C, 0 * C]), 0)
    return bt.SecondOrderSystem(M, K, T.T @ B, C @ T, damping=D), modal


def frequencies(dt, band=(1e-3, 1e4)):
    return np.geomspace(band[0], min(band[1], np.pi / dt if dt else np.inf), 1500)


def values(system, omega):
    points = np.exp(1j * omega * system.dt) if system.dt else 1j * omega
    A, (scale, _) = linalg.matrix_balance(system.A, permute=False, separate=True)
    states = np.linalg.solve(
        points[:, None, None] * np.eye(len(A)) - A, (system.B / scale[:, None])[None]
    )
    return system.C * scale @ states + system.D


def norms(G):
    return np.linalg.norm(G, 2, axis=(1, 2))


def adjoint(G):
    return G.conj().transpose(0, 2, 1)


def inverse_root(H):
    sizes, U = np.linalg.eigh(H)
    return U / np.sqrt(sizes)[:, None] @ adjoint(U)


def n_growing(system):
    poles = np.linalg.eigvals(system.A)
    return np.count_nonzero((abs(poles) - 1 if system.dt else poles.real) > 1e-7)


def impulse_energy(full, reduced):
    def response(system):
        if system.dt:
            step, state, count = system.A, system.B, round(WINDOW[1] / system.dt)
        else:  # by the midpoint rule
            count, width = 2000, WINDOW[1] / 2000
            A, (scale, _) = linalg.matrix_balance(system.A, permute=False, separate=True)
            half = scale[:, None] * linalg.expm(width / 2 * A) / scale
            step, state = half @ half, np.sqrt(width) * half @ system.B
        return np.array([system.C @ (state := step @ state if k else state) for k in range(count)])

    return np.linalg.norm(response(full) - response(reduced))


def weight(dt):
    lowpass = control.ss(-2, 2, 1, 0.1)
    return lowpass.sample(dt, "bilinear") if dt else lowpass


def true_error(name, estimator, full, reduced):
    """In the estimator's own measure, on a grid, and so from below."""
    omega = frequencies(full.dt, BAND if name == "FrequencyLimitedTruncation" else (1e-3, 1e4))
    G, Gr = values(full, omega), values(reduced, omega)
    if name == "FrequencyWeightedTruncation":
        return norms(values(weight(full.dt), omega) * (G - Gr)).max()
    if name == "TimeLimitedTruncation":
        return impulse_energy(full, reduced) / SLACK**10
    if name == "StochasticTruncation":
        G, Gr = (adjoint(X) if full.noutputs > full.ninputs else X for X in (G, Gr))
        floor = BETA**2 * np.eye(G.shape[1])
        return norms(inverse_root(G @ adjoint(G) + floor) @ (G - Gr)).max()
    if name == "CoprimeTruncation":  # the chordal distance is at most that of the factors
        left = inverse_root(np.eye(G.shape[1]) + G @ adjoint(G))
        return norms(left @ (G - Gr) @ inverse_root(np.eye(G.shape[2]) + adjoint(Gr) @ Gr)).max()
    if name == "ControllerTruncation":
        P = values(estimator.plant, omega)
        S, Sr = (np.linalg.inv(np.eye(P.shape[1]) + P @ K) for K in (G, Gr))
        return norms(S - Sr).max()
    return norms(G - Gr).max()


def lqg_loop(rng, kind, dt):
    """A plant of that kind, and a controller that stabilizes it."""
    state = rng.bit_generator.state
    plant = draw(rng, kind, dt)
    rng.bit_generator.state = state
    plain = draw(rng, "stable", dt) if kind == "badly scaled" else plant
    A, B, C, D = plain.A, plain.B, plain.C, plain.D
    solve = linalg.solve_discrete_are if dt else linalg.solve_continuous_are

    def gain(A, B):
        X = solve(A, B, np.eye(len(A)), np.eye(B.shape[1]))
        return linalg.solve(np.eye(B.shape[1]) + B.T @ X @ B, B.T @ X @ A) if dt else B.T @ X

    F, L = gain(A, B), gain(A.T, C.T).T
    return plant, control.ss(A - B @ F - L @ C + L @ D @ F, L, F, 0, dt)


def case(name, rng, kind, dt):
    """The options, what is fitted, and the same as a ``StateSpace``."""
    if name == "SecondOrderTruncation":
        return {}, *draw_structure(rng, kind)
    if name == "ControllerTruncation":
        plant, controller = lqg_loop(rng, kind, dt)
        return {"plant": plant}, controller, controller
    gain = 0.95 if name == "BoundedRealTruncation" else None
    system = draw(rng, kind, dt, name == "PositiveRealTruncation", gain)
    options = {
        "FrequencyWeightedTruncation": {"output_weight": weight(dt)},
        "FrequencyLimitedTruncation": {"band": BAND},
        "TimeLimitedTruncation": {"interval": WINDOW},
        "StochasticTruncation": {"beta": BETA},
    }
    return options.get(name, {}), system, system


def must_refuse(name, kind):
    refused = {
        "PositiveRealTruncation": ("unstable", "tall", "wide"),
        "BoundedRealTruncation": ("unstable", "integrating"),
    }
    return kind in refused.get(name, ())


def broken_promises(name, estimator, full, reduced):
    error = true_error(name, estimator, full, reduced)
    G = values(reduced, frequencies(full.dt))
    broken = {
        "order": estimator.order not in (None, reduced.nstates),
        "tolerance": error > SLACK * (estimator.max_error or np.inf),
        "bound": estimator.error_bound_ is not None
        and error > SLACK * estimator.error_bound_ + 1e-9,
        "stability": n_growing(reduced) > n_growing(full),
    }
    if name == "BoundedRealTruncation":
        broken["gain"] = norms(G).max() > 1
    if name == "PositiveRealTruncation":
        broken["passivity"] = np.linalg.eigvalsh(G + adjoint(G)).min() < -1e-9
    if name == "ControllerTruncation":
        broken["loop"] = n_growing(control.feedback(estimator.plant, reduced)) > 0
    return [promise for promise, is_broken in broken.items() if is_broken]


ESTIMATORS = [name for name in bt.__all__ if name.endswith(("Truncation", "Approximation"))]


@pytest.mark.parametrize("name", ESTIMATORS)
def test_no_promise_is_broken_in_silence(name):
    counts = Counter()
    silent = []
    time_bases = [0] if name == "SecondOrderTruncation" else [0, STEP]
    for seed, kind, dt in ((s, k, dt) for s in SEEDS for k in KINDS for dt in time_bases):
        rng = np.random.default_rng([seed, KINDS.index(kind)])
        options, given, full = case(name, rng, kind, dt)
        for request in ({"order": 2 + 2 * (seed % 2)}, {"max_error": 0.03 * 3 ** (seed % 3)}):
            estimator = getattr(bt, name)(**request, **options)
            if must_refuse(name, kind):
                with pytest.raises(ValueError, match="BalancedTruncation"):
                    estimator.fit(given)
                continue
            with warnings.catch_warnings(record=True, action="always") as caught:
                try:
                    reduced = estimator.fit_transform(given)
                except ValueError as error:
                    if "is too small" not in str(error):
                        silent.append((seed, kind, dt, request, str(error)))
                    continue
            if isinstance(reduced, bt.SecondOrderSystem):
                reduced = reduced.to_statespace()
            is_warned = any(issubclass(w.category, bt.ReductionWarning) for w in caught)
            broken = broken_promises(name, estimator, full, reduced)
            counts["warned" if is_warned else "broken" if broken else "kept"] += 1
            if broken and not is_warned:
                silent.append((seed, kind, dt, request, broken))
    print(name, dict(counts))
    assert not silent
    assert counts["kept"] >= counts["warned"]


def test_all_twelve_are_judged():
    assert len(ESTIMATORS) == 12
