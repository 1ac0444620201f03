"""The other methods beside plain truncation and pyMOR: their errors, and what they keep."""

import os
import warnings
from functools import partial
from pathlib import Path

import control
import numpy as np
from pymor.models.iosys import SecondOrderModel
from pymor.reductors import sobt
from scipy import linalg, sparse, stats

import baltrunc as b
from baltrunc import BalancedTruncation, SecondOrderSystem, datasets, metrics
from baltrunc._linalg.factor.lu import LU
from tests.builders import collocated, lqg
from tests.designs import gamma, mixed_sensitivity
from tests.helpers import dense, gain, is_stable, linf, response, steel_beam, triple_chain
from tests.pencils import resistance

from .timing import head, race, row, timed

_SIX = {"build": 10, "pde": 4, "CDplayer": 10, "heat-cont": 4, "iss": 20, "beam": 10}


def plate_variants():
    plate, band = collocated(datasets.make_plate((75, 25, 5))), (2e4, 3e4)
    grid = np.linspace(*band, 4)
    matrices = (plate.K + s * plate.damping + s * s * plate.M for s in 1j * grid)
    G = (
        np.array([plate.B.T @ LU(Z).solve(plate.B + 0j) for Z in matrices])
        * 1j
        * grid[:, None, None]
    )
    yield head(
        "Plate, 70,200 states, order 20", "Time", "Over plain (limit 2)", "Error in the band"
    )
    estimators = (
        BalancedTruncation(20),
        b.PositiveRealTruncation(20),
        b.FrequencyLimitedTruncation(20, band=band),
    )
    results = []
    for estimator in estimators:
        with warnings.catch_warnings(action="ignore", category=b.StabilityWarning):
            runs = [timed(partial(estimator.fit_transform, plate)) for _ in range(3)]
        seconds, model = min(runs, key=lambda run: run[0])
        results.append((seconds, model, gain(G - response(model, grid)).max()))
        yield row(
            f"`{type(estimator).__name__}`",
            f"{seconds:.1f} s",
            seconds / results[0][0],
            results[-1][2],
        )
    assert resistance(results[1][1], np.geomspace(1, 1e10, 2000)) > -1e-10
    assert results[2][2] < results[0][2]


def hankel_norm():
    yield head(
        "Model",
        "Order",
        "σ(r+1)",
        "Hankel norm of the error",
        "H∞ error",
        "Σ σ",
        "H∞ error of truncation",
    )
    for name, order in _SIX.items():
        system = b.load(Path(os.environ["BALTRUNC_DATA"], "models", f"{name}.mat"))
        optimal = b.HankelNormApproximation(order)
        error, plain = (
            system - e.fit_transform(system) for e in (optimal, BalancedTruncation(order))
        )
        yield row(
            name,
            order,
            optimal.hsv_[order],
            b.hsvd(error)[0],
            linf(error),
            optimal.error_bound_,
            linf(plain),
        )


def _by_pymor(reductor, structure, count):
    M, damping, K = map(sparse.csc_matrix, (structure.M, structure.damping, structure.K))
    small = reductor(
        SecondOrderModel.from_matrices(M, damping, K, structure.B, structure.C)
    ).reduce(count)
    M, damping, K, B, C, Cv, _ = small.to_matrices()
    model = b.DescriptorSystem.from_second_order(M, K, B, C, damping=damping, C_velocity=Cv)
    return model, all(np.allclose(X, X.T, atol=1e-9 * abs(X).max()) for X in (M, damping, K))


def second_order():
    M, K = steel_beam(40, free=False)
    unit = np.eye(M.shape[0])
    structures = {
        "Beam, 160 states": SecondOrderSystem(
            M, K, unit[:, [-2, 20]], unit[[-2, 30]], damping=1e-5 * K + 0.5 * M
        ),
        "Triple chain, 602 states": triple_chain(100),
        "Plate, 720 states": datasets.make_plate((12, 4, 1)),
    }
    yield head("Order 20", "Method", "Time (s)", "H∞ error / σ1", "Symmetric")
    for name, structure in structures.items():
        first = b.hsvd(structure)[0]
        for kind in (BalancedTruncation, b.SecondOrderTruncation):
            seconds, model = timed(lambda: kind(20).fit_transform(structure))  # noqa: B023
            symmetric = (
                "-" if kind is BalancedTruncation else "yes" * linalg.issymmetric(dense(model.K))
            )
            yield row(
                name,
                f"`{kind.__name__}`",
                seconds,
                metrics.hinf_error(structure, model) / first,
                symmetric,
            )
        for kind in ("SOBTp", "SOBTpv", "SOBTfv"):
            with warnings.catch_warnings(action="ignore"):
                seconds, (model, symmetric) = timed(
                    partial(_by_pymor, getattr(sobt, f"{kind}Reductor"), structure, 10)
                )
                error = metrics.hinf_error(structure, model) / first
            yield row(
                name,
                f"pyMOR's {kind}",
                seconds,
                "unstable" if np.isinf(error) else error,
                "yes" if symmetric else "no",
            )


def _design(kind, seed):
    """A flexible plant with four or five modes, every second one unstable, and its controller."""
    rng = np.random.default_rng(seed)
    rates = np.sort(10 ** rng.uniform(0, 1.5, rng.integers(4, 6)))
    ratios = rng.uniform(0.01, 0.2, len(rates)) * np.where(
        (rates == rates[0]) & bool(seed % 2), -1, 1
    )
    A = linalg.block_diag(
        *([[-z * w, w], [-w, -z * w]] for w, z in zip(rates, ratios, strict=True))
    )
    plant = control.ss(A, 2 * rng.standard_normal((len(A), 1)), rng.standard_normal((1, len(A))), 0)
    if kind == "LQG":
        return plant, lqg(plant)
    weights = control.ss(control.tf([0.5, 0.3], [1, 0.003])), control.ss([], [], [], 0.3)
    return plant, control.mixsyn(plant, *weights, None)[0]


def controllers():
    weightings = ("performance", "input", "output")
    yield head(
        "Stable loops", "Cases", "`BalancedTruncation`", *(f'`"{name}"`' for name in weightings)
    )
    for kind in ("LQG", "H∞"):
        for method in ("truncate", "matchdc"):
            outcomes = []
            for seed in range(40):
                with warnings.catch_warnings(action="ignore"):
                    plant, K = _design(kind, seed)
                    if not is_stable(control.feedback(plant, K)):
                        continue
                    estimators = [BalancedTruncation(method=method)] + [
                        b.ControllerTruncation(plant=plant, weighting=name, method=method)
                        for name in weightings
                    ]
                    fits = [estimator.fit(K) for estimator in estimators]
                    for order in range(max(fits[0].n_unstable_, 2), K.nstates - 1):
                        outcomes.append(
                            [is_stable(control.feedback(plant, fit.reduce(order))) for fit in fits]
                        )
            yield row(
                f"{kind}, {method}",
                len(outcomes),
                *(f"{share:.0%}" for share in np.mean(outcomes, axis=0)),
            )


def _verdict(value, floor, aim):
    return "aim" if value <= aim else "floor" if value <= floor else "MISS"


def descent():
    """Orders whose σ(r+1) is below 1e-10 σ1 are left out, since rounding decides their errors."""
    kinds = BalancedTruncation, b.HankelNormApproximation, b.HInfinityApproximation
    yield head(
        "Error over σ(r+1), orders 2 to 20", "Orders", "Truncation", "Hankel norm", "Refined"
    )
    ratios = {}
    for name in _SIX:
        system = b.load(Path(os.environ["BALTRUNC_DATA"], "models", f"{name}.mat"))
        fits = [kind(2).fit(system) for kind in kinds]
        hsv = fits[0].hsv_
        orders = [order for order in range(2, 21) if hsv[order] > 1e-10 * hsv[0]]
        errors = np.array([[linf(system - m) for m in fit.reduce(orders)] for fit in fits])
        assert (errors[2] <= errors[:2] * (1 + 1e-5) + 1e-12 * hsv[0]).all()
        ratios[name] = errors / hsv[orders]
        yield row(name, len(orders), *stats.gmean(ratios[name], axis=1))
    means = stats.gmean(np.hstack(list(ratios.values())), axis=1)
    yield row(f"All (floor 1.3, aim 1.15): {_verdict(means[2], 1.3, 1.15)}", "", *means)


def descent_time():
    iss = b.load(Path(os.environ["BALTRUNC_DATA"], "models", "iss.mat"))
    refined, plain = (
        partial(kind(20).fit, iss) for kind in (b.HInfinityApproximation, BalancedTruncation)
    )
    result = race(refined, plain, rounds=5)
    ratio = result.ours / result.theirs
    yield head("iss, order 20", "Refined (s)", "Truncation (s)", "Ratio (floor 50, aim 10)")
    yield row(_verdict(ratio, 50, 10), result.ours, result.theirs, ratio)


def keeping_gamma():
    yield head("Twelve designs, γ within 5%", "States", "Share", "Time (s)")
    designs = [mixed_sensitivity(seed) for seed in range(12)]
    total = sum(K.nstates for _, K in designs)
    yield row("hinfsyn", total, "100%", "")
    for refine in (False, True):
        count = seconds = 0
        for P, K in designs:
            limit = 1.05 * gamma(P, K)
            estimator = b.ControllerTruncation(generalized_plant=P, max_gamma=limit, refine=refine)
            taken, model = timed(partial(estimator.fit_transform, K), pause=0)
            assert gamma(P, model) <= limit
            count += model.nstates
            seconds += taken
        goal = f" (floor 47%, aim 35%): {_verdict(count / total, 0.47, 0.35)}" * refine
        yield row(f"`refine={refine}`{goal}", count, f"{count / total:.1%}", seconds)


WORKS = plate_variants, hankel_norm, second_order, controllers, descent, descent_time, keeping_gamma
