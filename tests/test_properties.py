"""Properties that hold for every system, on systems that Hypothesis draws."""

import control
import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from scipy import linalg

from baltrunc import BalancedTruncation, hsvd, load, metrics, save
from tests.helpers import assert_same_values, in_units, is_stable, linf, mixed

quick = settings(
    max_examples=60, derandomize=True, deadline=None, database=None,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
seeds = st.integers(0, 2**32 - 1)
methods = st.sampled_from(["truncate", "matchdc"])


@st.composite
def systems(draw, dts=(0, 0.1)):
    """Stable, with repeated poles, unreachable states and structure that Hypothesis favours."""
    rates, spins = st.sampled_from([0.02, 0.3, 1.0, 1.0, 4.0]), st.sampled_from([0, 0, 0.5, 2.5])
    modes = draw(st.lists(st.tuples(rates, spins), min_size=1, max_size=5))
    A = linalg.block_diag(*([[-a, w], [-w, -a]] if w else -a for a, w in modes))
    n, rng = len(A), np.random.default_rng(draw(seeds))
    A = A + draw(st.sampled_from([0, 0.1])) * np.triu(rng.standard_normal((n, n)), 2)
    inputs, outputs, density = (
        draw(st.integers(1, 3)),
        draw(st.integers(1, 3)),
        draw(st.floats(0.5, 1)),
    )
    B, C, D = (
        rng.standard_normal(shape) * (rng.random(shape) < density)
        for shape in ((n, inputs), (outputs, n), (outputs, inputs))
    )
    dt = draw(st.sampled_from(dts))
    system = control.ss(linalg.expm(A) if dt else A, B, C, D, dt)
    assume(hsvd(system)[0] > 1e-3)
    return mixed(system, draw(seeds)) if draw(st.booleans()) else system


@st.composite
def reductions(draw):
    """A system, its HSVs, and an order that cuts at a clear gap."""
    system = draw(systems())
    hsv = np.append(hsvd(system), 0)
    gaps = np.flatnonzero((hsv[1:] < 0.99 * hsv[:-1]) & (hsv[:-1] > 1e-6 * hsv[0]))
    return system, hsv, draw(st.sampled_from([0, *map(int, gaps + 1)]))


@quick
@given(systems(), seeds, st.integers(0, 12))
def test_hsvs_ignore_coordinates(system, seed, decades):
    units = 10 ** np.random.default_rng(seed).uniform(-decades, decades, system.nstates)
    for other in (mixed(system, seed), in_units(system, units)):
        assert_same_values(hsvd(other), hsvd(system), 1e-9)


@quick
@given(systems(dts=[0]), st.floats(-15, 15))
def test_hsvs_ignore_the_time_unit(system, exponent):
    rate = 10**exponent
    assert_same_values(
        hsvd(control.ss(rate * system.A, rate * system.B, system.C, 0)), hsvd(system), 1e-10
    )


@quick
@given(systems())
def test_hsvs_ignore_transposition(system):
    dual = control.ss(system.A.T, system.C.T, system.B.T, 0, system.dt)
    assert_same_values(hsvd(dual), hsvd(system), 1e-10)


@quick
@given(reductions(), methods)
def test_stable_and_between_the_bounds(reduction, method):
    system, hsv, order = reduction
    bt = BalancedTruncation(order, method=method)
    model = bt.fit_transform(system)
    error, rounding = metrics.hinf_error(system, model), 1e-9 * hsv[0]
    assert is_stable(model)
    assert hsv[order] - rounding <= error <= bt.error_bound_ + rounding
    assert error == pytest.approx(linf(system - model), rel=1e-5, abs=rounding)


@quick
@given(reductions())
def test_matchdc_keeps_the_static_gain(reduction):
    system, hsv, order = reduction
    model = BalancedTruncation(order, method="matchdc").fit_transform(system)
    np.testing.assert_allclose(model.dcgain(), system.dcgain(), rtol=0, atol=1e-10 * hsv[0])


@quick
@given(
    reductions(),
    methods,
    st.sampled_from(["square-root", "two-step", "balancing-free"]),
    st.sampled_from([{"solver": "schur"}, {"solver": "adi"}, {"backend": "slycot"}]),
)
def test_all_routes_agree(reduction, method, algorithm, route):
    system, hsv, order = reduction
    expected = BalancedTruncation(order, method=method).fit_transform(system)
    bt = BalancedTruncation(order, method=method, algorithm=algorithm, **route)
    assert metrics.hinf_error(bt.fit_transform(system), expected) <= 1e-5 * hsv[0]
    assert_same_values(bt.hsv_, hsv)


labels = st.text(st.characters(categories=["L", "N", "Zs", "Sm"]), min_size=1, max_size=6)


@quick
@given(
    systems(),
    st.sampled_from([0, 1.0, 1e-7, True, None]),
    st.sampled_from(["mat", "npz"]),
    st.data(),
)
def test_save_then_load_is_the_identity(tmp_path, system, dt, suffix, data):
    inputs, outputs = (
        data.draw(st.lists(labels, min_size=count, max_size=count, unique=True))
        for count in (system.ninputs, system.noutputs)
    )
    system = control.ss(*control.ssdata(system), dt, inputs=inputs, outputs=outputs)
    save(tmp_path / f"model.{suffix}", system)
    loaded = load(tmp_path / f"model.{suffix}")
    assert (repr(loaded.dt), loaded.input_labels, loaded.output_labels) == (
        repr(dt),
        inputs,
        outputs,
    )
    for ours, theirs in zip(control.ssdata(loaded), control.ssdata(system), strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)
