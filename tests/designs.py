"""Seeded control designs, as `control.augw` and `control.hinfsyn` give them."""

import warnings

import control
import numpy as np
from scipy import linalg


def flexible_plant(seed, n_modes=6, n_channels=1):
    rng = np.random.default_rng(seed)
    rates = np.sort(10 ** rng.uniform(0, 1.5, n_modes))
    ratios = rng.uniform(0.01, 0.2, n_modes)
    blocks = ([[-z * w, w], [-w, -z * w]] for w, z in zip(rates, ratios, strict=True))
    B = 2 * rng.standard_normal((2 * n_modes, n_channels))
    return control.ss(linalg.block_diag(*blocks), B, rng.standard_normal(B.shape[::-1]), 0)


def mixed_sensitivity(seed):
    """The generalized plant and its H∞ controller. Odd seeds have two channels."""
    size = 1 + seed % 2
    on_error = control.append(*[control.ss(control.tf([0.5, 0.3], [1, 0.003]))] * size)
    on_effort = control.ss([], [], [], 0.3 * np.eye(size))
    on_output = control.append(*[control.ss(control.tf([1, 5], [0.05, 10]))] * size)
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        P = control.augw(flexible_plant(seed, 6, size), on_error, on_effort, on_output)
    return P, control.hinfsyn(P, size, size)[0]


def gamma(P, K):
    """By SLICOT."""
    loop = P.lft(K)
    poles = loop.poles()
    is_stable = (abs(poles) < 1).all() if loop.isdtime(strict=True) else (poles.real < 0).all()
    return control.linfnorm(loop, tol=1e-9)[0] if is_stable else np.inf
