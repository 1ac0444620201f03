import math

import control
import joblib
import numpy as np
import pytest
from dask.distributed import Client, LocalCluster
from sklearn.model_selection import GridSearchCV, cross_val_score, validation_curve
from sklearn.pipeline import make_pipeline

from baltrunc import BalancedTruncation, DescriptorSystem, ReductionWarning, datasets, metrics
from tests.helpers import (
    assert_same_response,
    assert_same_values,
    gramians,
    heated_rod,
    linf,
    mixed,
    random_system,
    values_of,
    with_poles,
)


def ladders(*resistances):
    return [datasets.make_rlc_ladder(8, resistance=resistance) for resistance in resistances]


FAMILY = ladders(0.3, 0.4, 0.5, 0.35, 0.45, 0.42)


@pytest.mark.parametrize("options", [{}, {"backend": "slycot"}, {"solver": "adi"}])
def test_values_come_from_the_summed_gramians(options):
    bt = BalancedTruncation(6, **options).fit(FAMILY)
    assert_same_values(bt.hsv_, values_of(*np.sum([gramians(member) for member in FAMILY], axis=0)))
    assert bt.error_bound_ is None
    assert [model.nstates for model in bt.reduce(4)] == [4] * len(FAMILY)


def test_unseen_members_and_the_worst_score():
    bt, unseen = BalancedTruncation(8).fit(FAMILY), ladders(0.33, 0.7)
    errors = [linf(G - Gr) / linf(G) for G, Gr in zip(unseen, bt.transform(unseen), strict=True)]
    assert max(errors) < 0.02
    assert bt.score(unseen) == pytest.approx(-max(errors), rel=1e-5)


def test_tolerance_is_met_by_every_member():
    bt = BalancedTruncation(max_error=0.02).fit(FAMILY)
    worst = [
        max(map(metrics.hinf_error, FAMILY, models))
        for models in bt.reduce([bt.order_ - 1, bt.order_])
    ]
    assert worst[1] <= 0.02 < worst[0]


def test_members_with_different_mass_matrices():
    rod = heated_rod(40)
    family = [DescriptorSystem(rod.A, rod.B, rod.C, E=rod.E * heavier) for heavier in (1, 1.5, 2)]
    assert BalancedTruncation(8).fit(family).score(family) > -1e-4


@pytest.mark.parametrize("poles", [(0.0, 0.0), (0.5, 0.6)])
def test_unstable_members(poles):
    family = [mixed(with_poles(member, pole)) for member, pole in zip(FAMILY, poles, strict=False)]
    bt = BalancedTruncation(11).fit(family)
    assert bt.n_unstable_ == 1
    for model, pole in zip(bt.reduce(), poles, strict=True):
        assert model.poles().real.max() == pytest.approx(pole, abs=1e-9)
    assert bt.score(family) > -0.01


def test_member_whose_unstable_mode_moves_is_scored_by_its_peak_error():
    fitted = with_poles(FAMILY[0], 0.5)
    unseen = with_poles(FAMILY[0], 0.5)
    unseen.A[-1, 0] = unseen.A[8, -1] = 1e-4
    bt = BalancedTruncation(3).fit(fitted)
    expected = linf(unseen - bt.transform(unseen)) / linf(FAMILY[0])
    assert bt.score(unseen) == pytest.approx(-expected, rel=1e-3)


def test_member_that_comes_out_unstable():
    fitted = control.ss(np.diag([-1.0, -9]), [[1], [0]], [[1, 0]], 0)
    stable = control.ss([[1, 3], [-3, -2]], [[1], [0]], [[1, 0]], 0)
    bt = BalancedTruncation(1).fit(fitted)
    with pytest.warns(ReductionWarning, match="member 1 .*is unstable"):
        bt.transform([fitted, stable])
    assert bt.score([fitted, stable]) == -math.inf


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n": 5}, "5 states"),
        ({"inputs": 1}, "1 inputs"),
        ({"outputs": 1}, "1 outputs"),
        ({"dt": 1}, "dt=1"),
    ],
)
def test_mismatched_member_is_named(change, message):
    with pytest.raises(ValueError, match=f"member 2 .*{message}"):
        BalancedTruncation(2).fit([random_system(), random_system(), random_system(**change)])


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_model_selection(n_jobs):
    options = {"cv": 3, "n_jobs": n_jobs, "error_score": "raise"}
    grid = {"balancedtruncation__order": [2, 8]}
    search = GridSearchCV(make_pipeline(BalancedTruncation()), grid, **options).fit(FAMILY)
    scores = cross_val_score(BalancedTruncation(8), FAMILY, **options)
    curve = validation_curve(
        BalancedTruncation(), FAMILY, None, param_name="order", param_range=[2, 8], **options
    )[1]
    assert search.transform(FAMILY)[0].nstates == 8
    assert scores[0] == pytest.approx(BalancedTruncation(8).fit(FAMILY[2:]).score(FAMILY[:2]))
    assert search.best_score_ == pytest.approx(scores.mean())
    np.testing.assert_allclose(curve[1], scores)


def test_workers_warnings_reach_the_user():
    hidden = with_poles(FAMILY[0], 0.5)
    hidden.B[-1] = 0
    with pytest.warns(ReductionWarning, match="member 1 .*actuator"):
        BalancedTruncation(9, n_jobs=2).fit([with_poles(FAMILY[1], 0.5), hidden])


def test_dask_cluster():
    serial = BalancedTruncation(6).fit(FAMILY)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            spread = BalancedTruncation(6, n_jobs=2).fit(FAMILY)
            assert spread.score(FAMILY) == pytest.approx(serial.score(FAMILY))
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(executed.values()) > 0
    assert_same_response(spread.reduce()[0], serial.reduce()[0])
