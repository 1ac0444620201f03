"""`ControllerTruncation` with a generalized plant, and with a descent."""

import pickle

import control
import numpy as np
import pytest
from sklearn.base import clone

from baltrunc import ControllerTruncation, StabilityWarning, save_report
from tests.builders import lqg
from tests.designs import flexible_plant, gamma, mixed_sensitivity
from tests.helpers import (
    assert_same_response,
    assert_same_values,
    gramians,
    is_stable,
    linf,
    values_of,
)


def with_reference(dt):
    """From a reference, a load and the control to the error, the effort, and ``[r, y]``."""
    G = flexible_plant(4, 5)
    G = G.sample(0.05) if dt else G
    C = np.vstack([-G.C, 0 * G.C, 0 * G.C, G.C])
    D = [[0.2, 0, 0], [0, 0, 0.5], [1, 0, 0], [0, 0, 0]]
    P = control.ss(G.A, np.hstack([0 * G.B, G.B, G.B]), C, D, G.dt)
    return P, lqg(G) * np.array([[0.3, -1]])


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("seed", [1, 2, 6])
def test_the_smallest_controller_that_keeps_gamma(seed, refine):
    P, K = mixed_sensitivity(seed)
    limit = 1.05 * gamma(P, K)
    estimator = ControllerTruncation(generalized_plant=P, max_gamma=limit, refine=refine)
    model = estimator.fit_transform(K)
    assert estimator.gamma_ == pytest.approx(gamma(P, model), rel=1e-5)
    assert estimator.gamma_ <= limit
    assert estimator.order_ <= {1: (5, 4), 2: (14, 9), 6: (10, 4)}[seed][refine]
    unstable, kept = (np.sort_complex(X.poles()[X.poles().real > 0]) for X in (K, model))
    assert len(unstable) == (2 if seed == 2 else 0)
    np.testing.assert_allclose(kept, unstable, atol=1e-14 * abs(K.A).max())  # K has a pole near 1e9
    with np.testing.suppress_warnings() as ignored:
        ignored.filter(StabilityWarning)
        smaller = estimator.reduce(range(estimator.n_unstable_, estimator.order_))
    assert all(gamma(P, each) > limit for each in smaller)


def test_the_gramians_are_blocks_of_the_closed_loops(dt):
    P, K = with_reference(dt)
    own = slice(P.nstates, None)
    Wc, Wo = (W[own, own] for W in gramians(P.lft(K)))
    estimator = ControllerTruncation(generalized_plant=P).fit(K)
    assert estimator.n_unstable_ == 0
    assert_same_values(estimator.hsv_, values_of(Wc, Wo), 1e-6)


@pytest.mark.parametrize("method", ["truncate", "matchdc"])
def test_references_in_both_time_bases(method, dt):
    P, K = with_reference(dt)
    plain = ControllerTruncation(4, generalized_plant=P, method=method).fit(K)
    refined = clone(plain).set_params(refine=True).fit(K)
    for estimator in (plain, refined):
        assert estimator.gamma_ == pytest.approx(gamma(P, estimator.reduce()), rel=1e-5)
        rise = max(estimator.gamma_ / gamma(P, K) - 1, 0)
        assert estimator.score(K) == pytest.approx(-rise, abs=1e-5)
    assert refined.gamma_ < 0.99 * plain.gamma_
    if method == "matchdc":
        np.testing.assert_allclose(refined.reduce().dcgain(), K.dcgain(), rtol=1e-9)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_very_fast_pole_of_hinfsyn_is_the_first_to_go():
    s = control.tf("s")
    G = 200 / (10 * s + 1) / (0.05 * s + 1) ** 2
    P = control.augw(G, (s / 1.5 + 10) / (s + 1e-3), control.ss([], [], [], 1))
    K = control.hinfsyn(P, 1, 1)[0]
    model = ControllerTruncation(3, generalized_plant=P, refine=True).fit_transform(K)
    assert abs(K.poles()).max() > 1e6 > 1e3 > abs(model.poles()).max()
    assert gamma(P, model) < 1.02 * gamma(P, K)


def test_a_further_state_does_not_lose_the_loop():
    s = control.tf("s")
    G = control.ss(1 / (2 * s**2 + 20 * s + 1e3) * (1 + 0.3 * s**2 / (s**2 + 20 * s + 1e6)))
    notch = (s**2 + 20 * s + 1e6) / (s**2 + 1e3 * s + 1e6)
    K = 5e4 * (s / 50 + 1) / (s / 600 + 1) * (1 + 20 / s) * notch / (s / 1e4 + 1)
    estimator = ControllerTruncation(3, plant=G, refine=True)
    assert is_stable(control.feedback(G, estimator.fit_transform(K)))


def test_a_tolerance_is_one_on_gamma():
    P, K = mixed_sensitivity(1)
    relative = ControllerTruncation(generalized_plant=P, max_rel_error=0.05).fit(K)
    absolute = ControllerTruncation(generalized_plant=P, max_gamma=1.05 * gamma(P, K)).fit(K)
    assert relative.order_ == absolute.order_
    assert relative.true_error_ == pytest.approx(relative.gamma_ - gamma(P, K), abs=1e-5)


def test_the_full_controllers_own_gamma_can_be_kept():
    P, K = mixed_sensitivity(0)
    estimator = ControllerTruncation(generalized_plant=P, max_gamma=gamma(P, K)).fit(K)
    assert estimator.gamma_ <= gamma(P, K) * (1 + 1e-5)


def test_a_plain_plant_is_refined_too(dt):
    G = flexible_plant(5, 5, 2)
    G = G.sample(0.05) if dt else G
    K = lqg(G)
    plain = ControllerTruncation(6, plant=G).fit(K)
    refined = ControllerTruncation(6, plant=G, refine=True).fit(K)
    T, Tr = (control.feedback(G * X, np.eye(2)) for X in (K, refined.reduce()))
    assert refined.score(K) == pytest.approx(-linf(T - Tr) / linf(T), rel=1e-4)
    assert refined.gamma_ == pytest.approx(linf(Tr), rel=1e-5)
    assert refined.score(K) > 0.8 * plain.score(K)


def test_pickles_reports_and_projections(folder):
    P, K = mixed_sensitivity(4)
    estimator = ControllerTruncation(generalized_plant=P, max_gamma=2 * gamma(P, K), refine=True)
    model = estimator.fit_transform(K)
    stored = pickle.loads(pickle.dumps(estimator))
    for other in (stored.reduce(), stored.transform(K), clone(stored).fit_transform(K)):
        assert_same_response(other, model, 1e-12)
    with pytest.raises(ValueError, match="no projection.*refine=False"):
        estimator.projections()
    with pytest.raises(ValueError, match="refine=True takes one system"):
        clone(estimator).fit([K, K])
    save_report("page.html", estimator.set_params(refine=False).fit(K))
    assert "order=3, generalized_plant=generalized_plant)" in (folder / "page.html").read_text(
        "utf-8"
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"K": lambda K: -K}, "does not stabilize the generalized_plant.*try -K"),
        ({"K": lambda K: control.append(K, K)}, "4 outputs and 2 inputs.*sizes do not fit"),
        ({"K": lambda K: K.sample(0.1, "bilinear")}, "time base"),
        ({"max_gamma": 0.1}, "max_gamma=0.1 is missed by the full controller, whose γ is"),
        ({"max_gamma": -1}, "positive"),
        ({"max_gamma": 9, "order": 3}, "at most one of"),
        ({"plant": control.tf(1, [1, 1])}, "not both"),
        ({"weighting": "input"}, "is for a plant"),
        (
            {"generalized_plant": None, "plant": control.tf(1, [1, 1]), "max_gamma": 2},
            "needs a generalized_plant",
        ),
    ],
)
def test_bad_input(change, message):
    P, K = mixed_sensitivity(6)
    parameters = {"generalized_plant": P} | change
    K = parameters.pop("K", lambda K: K)(K)
    with pytest.raises(ValueError, match=message):
        ControllerTruncation(**parameters).fit(K)
