"""`HInfinityApproximation`, and the descent behind it."""

import pickle
from dataclasses import replace

import control
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.utils import estimator_checks

from baltrunc import (
    BalancedTruncation,
    FrequencyWeightedTruncation,
    HankelNormApproximation,
    HInfinityApproximation,
    datasets,
    load,
    metrics,
    save,
    save_report,
)
from baltrunc._cli import main
from baltrunc._descent.objective import Objective
from baltrunc._descent.problem import Problem
from baltrunc._descent.sections import Sections
from baltrunc._spectral.schur_form import SchurForm
from baltrunc._systems.convert import as_system
from tests.designs import flexible_plant
from tests.helpers import assert_same_response, is_stable, linf, mixed, random_system, with_poles


def plant(dt, n_channels=2):
    system = flexible_plant(3, 8, n_channels)
    return system.sample(0.05) if dt else system


@pytest.mark.parametrize("n_channels", [1, 2])
@pytest.mark.parametrize("order", [0, 1, 4, 7])
def test_the_error_is_certified_and_below_that_of_each_start(order, n_channels, dt):
    G = plant(dt, n_channels)
    estimator = HInfinityApproximation(order)
    model = estimator.fit_transform(G)
    error = linf(G - model)
    assert (model.nstates, model.dt) == (order, G.dt)
    assert is_stable(model)
    assert error <= estimator.error_bound_ <= error * (1 + 1e-5)
    assert estimator.lower_bound_ == estimator.hsv_[order] <= error
    starts = [BalancedTruncation(order, method=method) for method in ("truncate", "matchdc")]
    for start in [*starts, HankelNormApproximation(order)]:
        assert error <= linf(G - start.fit_transform(G)) * (1 + 1e-6)


def test_it_reaches_the_known_optimum():
    """With one state less than a single-channel system, Glover's model has the error σ."""
    G = random_system(6, 1, 1)
    estimator = HInfinityApproximation(5).fit(G)
    assert estimator.error_bound_ == pytest.approx(estimator.hsv_[5], rel=1e-4)


def test_it_takes_away_most_of_the_excess(dt):
    G = plant(dt)
    fits = [HInfinityApproximation(order).fit(G) for order in (4, 6, 8, 10)]
    plain = [linf(G - BalancedTruncation(fit.order_).fit_transform(G)) for fit in fits]
    assert np.mean([e / fit.lower_bound_ for e, fit in zip(plain, fits, strict=True)]) > 1.7
    assert np.mean([fit.error_bound_ / fit.lower_bound_ for fit in fits]) < 1.25


@pytest.mark.parametrize(
    ("name", "order", "ratio"),
    [("build", 10, 1.15), ("CDplayer", 10, 1.33), ("beam", 10, 1.24), ("iss", 20, 1.02)],
)
def test_published_models(name, order, ratio, data):
    G = load(data / "models" / f"{name}.mat")
    estimator = HInfinityApproximation(order)
    # The third decimal varies with the versions of NumPy and SciPy.
    assert round(linf(G - estimator.fit_transform(G)) / estimator.lower_bound_, 2) <= ratio


@pytest.mark.parametrize("block", [[[0.4]], [[0, 1], [0, 0]], [[0, 3], [-3, 0]]])
def test_kept_poles(block):
    G = mixed(with_poles(plant(0), block))
    estimator = HInfinityApproximation(5 + len(block))
    model = estimator.fit_transform(G)
    assert estimator.n_unstable_ == len(block)
    plain = BalancedTruncation(5 + len(block)).fit_transform(G)
    error = metrics.hinf_error(G, model)  # infinite unless the kept parts cancel
    assert error == pytest.approx(estimator.error_bound_, rel=1e-4)
    assert error < 0.9 * metrics.hinf_error(G, plain)


def test_keep_feedthrough(dt):
    G = plant(dt) + np.array([[0, 0.3], [0, 0]])
    model = HInfinityApproximation(6, keep_feedthrough=True).fit_transform(G)
    np.testing.assert_array_equal(model.D, G.D)
    assert linf(G - model) < 0.95 * linf(G - BalancedTruncation(6).fit_transform(G))


@pytest.mark.parametrize("sides", [["input"], ["output"], ["input", "output"]])
def test_weights(sides, dt):
    G = plant(dt, 1)
    W = control.ss(control.tf([1, 0], [1, 4, 100]))
    W = W.sample(0.05) if dt else W
    weights = {f"{side}_weight": W for side in sides}
    estimator = HInfinityApproximation(4, **weights)
    both = W * W if len(sides) == 2 else W
    error = linf(both * (G - estimator.fit_transform(G)))
    assert estimator.error_bound_ == pytest.approx(error, rel=1e-4)
    assert 0 < estimator.lower_bound_ <= error
    enns = FrequencyWeightedTruncation(4, **weights, enforce_stability=True).fit_transform(G)
    assert error < 0.9 * linf(both * (G - enns))


def test_a_tolerance_takes_the_least_order_that_it_can():
    G = plant(0)
    estimator = HInfinityApproximation(max_rel_error=0.1).fit(G)
    tolerance = 0.1 * estimator.hsv_[0]
    errors = [linf(G - model) for model in estimator.reduce(range(estimator.order_ + 1))]
    assert errors[-1] <= estimator.true_error_ == estimator.error_bound_ <= tolerance
    assert min(errors[:-1]) > tolerance
    assert estimator.order_ < BalancedTruncation(max_rel_error=0.1, select="exact").fit(G).order_


@pytest.mark.parametrize(("n_lags", "order", "by_slsqp"), [(7, 2, 0.737), (13, 4, 0.780)])
def test_a_foster_network(n_lags, order, by_slsqp):
    """Its balanced B and C are equal, so the couplings of real poles have no gradient."""
    poles = 10.0 ** np.arange(n_lags)
    G = control.ss(-np.diag(poles), poles[:, None] ** 0.5, poles**0.5, 0)
    assert HInfinityApproximation(order).fit(G).error_bound_ < 1.01 * by_slsqp


def test_equal_values_and_equal_poles():
    one = flexible_plant(0, 3) + control.tf(1, [1, 0.2])
    G = control.append(control.ss(one), control.ss(one))
    estimator = HInfinityApproximation(3)
    model = estimator.fit_transform(G)
    assert model.nstates == 3
    assert is_stable(model)
    assert linf(G - model) == pytest.approx(estimator.error_bound_, rel=1e-4)


def test_all_routes_give_one_model():
    G = control.ss(plant(0), inputs=["a", "b"], name="rig")
    estimator = HInfinityApproximation(5)
    model = estimator.fit_transform(G)
    stored = pickle.dumps(estimator)
    assert model.input_labels == ["a", "b"]
    for other in (
        estimator.transform(G),
        estimator.reduce([7, 5])[1],
        pickle.loads(stored).reduce(),
        clone(estimator).fit_transform(G),
        HInfinityApproximation(9).fit(G).reduce(5),
    ):
        assert_same_response(other, model, 1e-13)
    assert pickle.dumps(estimator) == stored
    assert estimator.score(G) == pytest.approx(-estimator.error_bound_ / linf(G), rel=1e-4)
    assert_same_response(HInfinityApproximation().fit_transform(G), G)
    estimator_checks.check_no_attributes_set_in_init("hinf", HInfinityApproximation())


def test_it_is_no_projection():
    estimator = HInfinityApproximation(4).fit(plant(0))
    assert estimator.left_projection_ is None
    with pytest.raises(ValueError, match="no projection"):
        estimator.projections()
    with pytest.raises(ValueError, match="no projection"):
        estimator.transform(2 * plant(0))
    with pytest.raises(ValueError, match="one system"):
        estimator.fit([plant(0), plant(0)])


@pytest.mark.parametrize(
    "model", [datasets.make_heat_cube(16), datasets.make_plate((20, 8, 2))], ids=["cube", "plate"]
)
def test_large_models(model):
    estimator = HInfinityApproximation(6)
    error = metrics.hinf_error(model, estimator.fit_transform(model))
    assert estimator.solver_ == "krylov"
    assert error <= estimator.error_bound_ <= 1.1 * error
    assert error < metrics.hinf_error(model, BalancedTruncation(6).fit_transform(model))


def test_progress_report_and_command(folder, capsys):
    G = plant(0)
    estimator = HInfinityApproximation(2, verbose=True).fit(G)
    assert "Descent at order 2" in capsys.readouterr().err
    save_report("page.html", estimator.set_params(verbose=False))
    assert "HInfinityApproximation(order=3)" in (folder / "page.html").read_text("utf-8")
    save("G.mat", G)
    assert not main(["reduce", "G.mat", "--estimator", "hinf", "--order", "2", "-o", "small.mat"])
    assert f"least possible error: {estimator.lower_bound_:.6g}" in capsys.readouterr().out
    assert linf(G - load("small.mat")) == pytest.approx(estimator.error_bound_, rel=1e-4)


@pytest.mark.parametrize("anchor", [None, 0.0, 1.0])
@pytest.mark.parametrize("kind", ["loop", "channels"])
def test_the_gradient_is_that_of_the_norm(kind, anchor, dt, rng):
    def part(inputs, outputs, seed):
        return (
            SchurForm(as_system(random_system(4, inputs, outputs, dt, seed))).split().stable.system
        )

    problem = Problem((part(2, 3, 0),), None, None)
    peaks = rng.uniform(1, 2, (3, 2)) if kind == "channels" else None
    if kind == "loop":
        terms = {"offset": (4, 5), "left": (3, 5), "right": (4, 2), "feedback": (3, 2)}
        problem = replace(problem, **{name: part(*size, 1) for name, size in terms.items()})
    start = as_system(control.ss(1.2, [[1, 2]], [[1], [0], [2]], 0, dt) + random_system(5, dt=dt))
    sections, x = Sections.of(start, 1, anchor)
    same = sections.system(x)
    assert_same_response(*(control.ss(X.A, X.B, X.C, X.D, dt) for X in (same, start)))
    objective = Objective(sections, problem.own_samples, peaks)
    step = 1e-6 * rng.standard_normal(len(x))
    above, below = (objective.log_norm(objective.error(x + h), 2)[0] for h in (step, -step))
    gradient = objective.log_norm(objective.error(x), 2)[1]
    assert gradient @ step == pytest.approx((above - below) / 2, rel=1e-5)
