import copy
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import control
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import baltrunc
from baltrunc import BalancedTruncation, HankelDisplay, datasets
from tests.helpers import (
    assert_same_response,
    heated_rod,
    linf,
    random_system,
    with_algebraic_part,
)

OPTIONS = {
    "BalancedTruncation": {},
    "FrequencyWeightedTruncation": {"output_weight": control.ss([], [], [], 2.0)},
    "FrequencyLimitedTruncation": {"band": (0, 2), "enforce_stability": True},
    "TimeLimitedTruncation": {"interval": (0, 30)},
    "StochasticTruncation": {},
    "CoprimeTruncation": {},
    "PositiveRealTruncation": {},
    "BoundedRealTruncation": {"gamma": 3},
}


@pytest.fixture(params=OPTIONS)
def estimator(request):
    return getattr(baltrunc, request.param)(4, **OPTIONS[request.param])


@pytest.fixture
def ladder(dt):
    ladder = datasets.make_rlc_ladder(5, resistance=0.4)
    return ladder.sample(dt, "bilinear") if dt else ladder


@pytest.mark.parametrize(
    "check",
    [
        "check_no_attributes_set_in_init",
        "check_parameters_default_constructible",
        "check_get_params_invariance",
        "check_set_params",
        "check_estimator_cloneable",
        "check_estimator_repr",
        "check_do_not_raise_errors_in_init_or_set_params",
        "check_mixin_order",
    ],
)
def test_scikit_learn_checks(estimator, check):
    getattr(estimator_checks, check)(type(estimator).__name__, type(estimator)())


def test_all_routes_give_one_model(estimator, ladder):
    model = estimator.fit_transform(ladder)
    assert (model.nstates, model.dt, model.input_labels) == (4, ladder.dt, ["current"])
    for other in (
        estimator.transform(ladder),
        estimator.reduce(),
        estimator.reduce([6, 4])[1],
        make_pipeline(clone(estimator)).fit(ladder).transform(ladder),
        pickle.loads(pickle.dumps(estimator)).reduce(4),
        clone(pickle.loads(pickle.dumps(estimator))).fit_transform([ladder])[0],
        clone(estimator).fit_transform([ladder, ladder])[1],
        clone(estimator).set_params(algorithm="two-step").fit_transform(ladder),
        clone(estimator).set_params(algorithm="balancing-free").fit_transform(ladder),
        clone(estimator).fit_transform(with_algebraic_part(ladder)),
    ):
        assert_same_response(other, model, 1e-8)
    assert HankelDisplay.from_estimator(estimator).order == 4


def test_full_order_is_exact(estimator, ladder):
    assert_same_response(estimator.set_params(order=None).fit_transform(ladder), ladder, 1e-7)


def test_static_gain(estimator):
    assert estimator.set_params(order=0).fit_transform(control.tf(0.5, 1)).D == 0.5


def test_matchdc(estimator, ladder):
    if isinstance(estimator, baltrunc.TimeLimitedTruncation):
        assert "method" not in estimator.get_params()
    else:
        model = estimator.set_params(method="matchdc").fit_transform(ladder)
        assert model.dcgain() == pytest.approx(ladder.dcgain(), rel=1e-11)


def test_score_is_the_same_for_a_descriptor_form(estimator, ladder):
    descriptor = with_algebraic_part(ladder)
    expected = estimator.fit(ladder).score(ladder)
    assert -1 < expected < 0
    assert estimator.fit(descriptor).score(descriptor) == pytest.approx(expected, rel=1e-5)


def test_score_is_the_relative_error(dt):
    system = random_system(dt=dt)
    bt = BalancedTruncation(4).fit(system)
    assert bt.score(system) == pytest.approx(-linf(system - bt.reduce()) / linf(system), rel=1e-6)


def test_not_fitted(estimator):
    for call in (estimator.transform, estimator.score, estimator.reduce):
        with pytest.raises(NotFittedError):
            call(random_system())


@pytest.mark.parametrize("options", [{}, {"solver": "adi"}, {"backend": "slycot"}])
@pytest.mark.parametrize("layout", ["C", "F"])
def test_the_users_matrices_are_neither_changed_nor_shared(options, layout, method):
    system = random_system()
    system.A, system.B = np.array(system.A, order=layout), np.array(system.B, order=layout)
    original = copy.deepcopy(system)
    bt = BalancedTruncation(4, method=method, **options).fit(system)
    bt.transform(system).D[:] = 0
    for name in "ABCD":
        np.testing.assert_array_equal(getattr(system, name), getattr(original, name))
        getattr(system, name)[:] = 0
    assert_same_response(bt.reduce(), bt.transform(original), 1e-12)


def test_reduce_and_a_failed_fit_change_nothing():
    bt = BalancedTruncation(4).fit(random_system())
    before = pickle.dumps(bt)
    bt.reduce([2, 9])
    with pytest.raises(ValueError, match="too small"):
        bt.fit(control.ss(np.diag(np.arange(1.0, 6)), np.ones((5, 1)), np.ones((1, 5)), 0))
    assert pickle.dumps(bt) == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": -1}, "order=-1"),
        ({"order": 2.5}, "order=2.5"),
        ({"order": True}, "order=True"),
        ({"order": "3"}, "order='3'"),
        ({"order": 2, "max_error": 1}, "order=2 and max_error=1 conflict"),
        ({"max_error": 0}, "max_error=0"),
        ({"max_rel_error": np.nan}, "max_rel_error=nan"),
        ({"method": "dc"}, "method='dc'.*'matchdc'"),
        ({"algorithm": None}, "algorithm=None"),
        ({"backend": "slycot", "solver": "adi"}, "conflict"),
        ({"alpha": 0.5}, "alpha=0.5.*alpha <= 0"),
        ({"tol": -1}, "tol=-1"),
        ({"n_jobs": 0}, "n_jobs=0"),
    ],
)
def test_bad_parameters(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        BalancedTruncation(**options).fit(random_system())


@pytest.mark.parametrize(
    ("fitted_dt", "change", "message"),
    [(0, {"n": 5}, "X has 5 states.*12"), (0, {"dt": 0.1}, "dt=0.1"), (0.1, {"dt": 0.2}, "dt=0.2")],
)
def test_transform_of_another_kind_of_system(fitted_dt, change, message):
    with pytest.raises(ValueError, match=message):
        BalancedTruncation(3).fit(random_system(dt=fitted_dt)).transform(random_system(**change))


def test_pickle_holds_arrays_and_plain_values_only():
    bt = BalancedTruncation(3, solver="adi").fit(heated_rod(30))
    text = [value for _, value, _ in pickletools.genops(pickle.dumps(bt)) if isinstance(value, str)]
    modules = {value for value in text if value.startswith(("baltrunc", "scipy", "control"))}
    assert modules == {BalancedTruncation.__module__}


def test_pickles_of_format_1_still_open():
    """The file holds each of OPTIONS, fitted to the descriptor system that follows them."""
    *estimators, system = pickle.loads((Path(__file__).parent / "format_1.pickle").read_bytes())
    assert [type(estimator).__name__ for estimator in estimators] == list(OPTIONS)
    for estimator in estimators:
        fresh = clone(estimator).fit(system)
        assert_same_response(estimator.reduce(6), fresh.reduce(6), 1e-8)
        assert_same_response(estimator.transform(system), fresh.reduce(), 1e-8)


def test_reduced_plant_replaces_the_original_in_a_loop():
    plant = datasets.make_beam(10, damping=0.1)
    plant.update_names(name="plant")
    controller = control.tf(2, [1, 2], name="pi")

    def loop(model):
        connections = [["plant.force", "pi.y[0]"], ["pi.u[0]", "-plant.deflection"]]
        return control.interconnect(
            [model, controller], connections, inplist="pi.u[0]", outlist="plant.deflection"
        )

    small = BalancedTruncation(10).fit_transform(plant)
    assert_same_response(loop(small), loop(plant), 1e-3)
    assert_same_response(control.feedback(small * controller), loop(small))


def test_native_back_end_works_without_slycot():
    script = """
import sys
sys.modules["slycot"] = None
import control, pytest, baltrunc
G = control.tf([[[1], [1]]], [[[1, 1], [1, 3, 2]]])
bt = baltrunc.BalancedTruncation(max_rel_error=0.5, select="exact").fit(G)
assert bt.order_ == baltrunc.minreal(baltrunc.balred(G, 1)).nstates == 1
with pytest.raises(ImportError, match="pip install"):
    bt.set_params(backend="slycot").fit(G)
with pytest.raises(ImportError, match="pip install"):
    baltrunc.compare_with_slicot(G, 1)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
