"""Factors that are common to both polynomials of a transfer function, and their look-alikes."""

import control
import numpy as np
import pytest
from scipy import signal

import baltrunc
from baltrunc import BalancedTruncation, HiddenPoleWarning, balred, hsvd, metrics, minreal
from tests.helpers import assert_same_response, mixed, random_system, transfer_matrix, with_poles
from tests.marks import may_hide_poles

s = control.tf("s")
LOOP = 4 * (3 * s + 1) / (s * (s - 1) * (s + 3))


def test_a_cancelled_unstable_pole_is_named_and_takes_no_state():
    with pytest.warns(HiddenPoleWarning, match=r"cancels .* \(1, 0\)"):
        bt = BalancedTruncation().fit(LOOP / (1 + LOOP))
    assert (bt.n_states_in_, bt.n_unstable_) == (3, 0)
    assert_same_response(bt.reduce(), control.ss(control.feedback(LOOP)))


@may_hide_poles
@pytest.mark.parametrize("kind", ["CoprimeTruncation", "HankelNormApproximation"])
def test_each_variant_sees_the_closed_loop(kind):
    forms = 1 / (1 + LOOP), control.feedback(1, LOOP)
    first, second = (getattr(baltrunc, kind)().fit(form).hsv_ for form in forms)
    np.testing.assert_allclose(first, second, rtol=1e-8)


@may_hide_poles
@pytest.mark.parametrize(
    "factor",
    [s, s**3, (s - 2) ** 2, s**2 + 4, (s**2 + 1) ** 2, (s + 1e-6) * (s - 1e7), (s + 1) ** 4],
)
def test_multiple_undamped_and_widely_spread_factors(factor):
    G = 0.7 * factor / (0.3 * factor * (s + 2))
    np.testing.assert_allclose(hsvd(G), [7 / 12], rtol=1e-9)
    assert metrics.hinf_norm(G) == pytest.approx(7 / 6)


def test_a_stable_common_factor_gives_no_warning():
    L = 5 / ((s + 1) * (s**2 + s + 9))
    assert BalancedTruncation().fit(L / (1 + L)).n_states_in_ == 3


def test_a_zero_equal_to_a_pole_cancels_it():
    with pytest.warns(HiddenPoleWarning, match="cancels"):
        values = hsvd(signal.ZerosPolesGain([1 + 2j, 1 - 2j], [1 - 2j, -2, 1 + 2j], 1))
    np.testing.assert_allclose(values, [0.25])


@may_hide_poles
def test_each_entry_of_a_matrix_is_cancelled():
    G = transfer_matrix([[LOOP / (1 + LOOP), 1 / (s + 7)]])
    bt = BalancedTruncation().fit(G)
    assert (bt.order_, bt.n_unstable_) == (4, 0)


@pytest.mark.parametrize("gap", [1e-3, 1e-6, 1e-9])
def test_an_unstable_pole_beside_a_zero_stays(gap):
    bt = BalancedTruncation().fit((s - 1 - gap) / ((s - 1) * (s + 2)))
    assert (bt.order_, bt.n_unstable_) == (2, 1)


@pytest.mark.parametrize("dt", [0.1, 0.01, 1e-3])
def test_a_fast_sampled_plant_keeps_its_zeros(dt):
    plant = ((s + 1.5) * (s + 2.5) / ((s + 1) * (s + 2) * (s + 3))).sample(dt)
    assert balred(plant, 3).nstates == 3
    assert len(minreal(plant, verbose=False).poles()) == 3


@pytest.mark.parametrize(
    ("plant", "dt"),
    [
        ((s + 3.09) * (s + 0.52) / ((s + 0.31) * (s + 0.4) * (s + 0.43)), 1e-4),
        ((s**2 + 0.02 * s + 1) / (s**2 + s + 1) * (s + 2) / (s + 5), 1e-5),
        ((s + 1) * (s + 2) * (s + 3) / ((s + 0.5) * (s + 1.5) * (s + 2.01) * (s + 4)), 1e-3),
    ],
)
def test_a_factor_that_only_rounding_allows_is_not_cancelled(plant, dt):
    sampled = plant.sample(dt, "tustin")
    assert len(minreal(sampled, verbose=False).poles()) == len(plant.poles())


def test_a_long_moving_average_loses_its_integrator_without_a_warning():
    average = control.tf([1] + [0] * 99 + [-1], [100, -100] + [0] * 99, 1)
    assert len(minreal(average, verbose=False).poles()) == 99
    assert metrics.hinf_norm(average) == pytest.approx(1)


@pytest.mark.parametrize(("leak", "count"), [(1e-10, 2), (1e-8, 3)])
def test_a_sum_with_repeated_shifted_integrators(leak, count):
    G = (s + 2) * (s**2 + 0.1 * s + 90) / ((s + leak) ** count * (s + 5) * (s**2 + 0.2 * s + 100))
    assert len(minreal(G + G, verbose=False).poles()) == count + 3


def test_a_pole_that_cancels_in_some_entries_alone_gives_no_warning():
    speed = control.tf([1, 0], [1, 2, 0])
    assert BalancedTruncation().fit(transfer_matrix([[1 / (s * (s + 2))], [speed]])).order_ == 2


def test_a_sweep_may_start_where_a_zero_meets_a_pole():
    first, second = ((s + zero) / ((s + 1) * (s + 2) * (s + 5) * (s + 9)) for zero in (2, 2.5))
    small = BalancedTruncation(3).fit(first).transform(second)
    assert small.nstates == 3
    assert metrics.hinf_error(second, small) < metrics.hinf_error(second, first)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("seed", range(8))
def test_the_entries_of_a_converted_matrix_share_their_integrator(seed, dt):
    pytest.importorskip("slycot")
    plant = mixed(with_poles(random_system(3, 2, 2, seed=seed), 0.0))
    plant = plant.sample(dt) if dt else plant
    bt = BalancedTruncation(4).fit(control.tf(plant))
    assert bt.n_unstable_ == 1
    assert_same_response(bt.reduce(), plant, 1e-7, np.geomspace(0.01, 10, 20))


def test_the_shared_integrator_of_a_sampled_matrix_stays_at_one():
    pytest.importorskip("slycot")
    B, C = [[1, 2], [3, -1], [1, 1], [2, 1]], [[1, 1, 2, 1], [2, -1, 1, 3]]
    plant = control.ss(np.diag([0.0, -1, -3, -10]), B, C, 0).sample(0.01)
    bt = BalancedTruncation(4).fit(control.tf(plant))
    assert bt.n_unstable_ == 1
    assert_same_response(bt.reduce(), plant, 1e-6, np.geomspace(0.01, 10, 20))


def test_a_family_in_which_one_member_has_a_common_factor():
    family = [(s + zero) / ((s + 1) * (s + 4)) for zero in (0.5, 1, 2)]
    bt = BalancedTruncation(2).fit(family)
    for member in family:
        assert bt.transform(member).dcgain() == pytest.approx(member.dcgain())
