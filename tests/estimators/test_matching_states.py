"""A projection is applied only to the states that it belongs to."""

import pickle

import control
import numpy as np
import pytest
from scipy import signal

from baltrunc import BalancedTruncation, DescriptorSystem, OrderWarning
from tests.helpers import assert_same_response, transfer_matrix

s = control.tf("s")


def lags(first=5.0):
    return 1 / ((first * s + 1) * (s + 1) * (0.05 * s + 1))


def modal(G):
    residues, poles, _ = signal.residue(G.num[0][0], G.den[0][0])
    return control.ss(np.diag(poles), np.ones((3, 1)), residues, 0)


def named(order, names=("heater", "wall", "sensor")):
    blocks = [
        control.ss(-rate, rate, 1, 0, inputs=f"s{k}", outputs=f"s{k + 1}", name=name)
        for k, (rate, name) in enumerate(zip((0.2, 1, 20), names, strict=True))
    ]
    return control.interconnect([blocks[k] for k in order], inputs="s0", outputs="s3")


@pytest.mark.parametrize("forms", [(lags(), modal(lags())), (modal(lags()), lags())])
def test_two_forms_of_the_fitted_system_have_one_result(forms):
    bt = BalancedTruncation(2).fit(forms[0])
    assert_same_response(bt.transform(forms[1]), bt.reduce())
    assert bt.score(forms[1]) == pytest.approx(bt.score(forms[0]))


@pytest.mark.parametrize("forms", [(lags(), modal(lags(4))), (modal(lags()), lags(4))])
def test_a_transfer_function_shares_no_states_with_a_state_space(forms):
    bt = BalancedTruncation(2).fit(forms[0])
    for call in (bt.transform, bt.score, lambda other: bt.fit([forms[0], other])):
        with pytest.raises(ValueError, match="do not match.* transfer function"):
            call(forms[1])


def test_a_matrix_with_shared_unstable_poles_has_states_of_its_own():
    G, larger = (
        transfer_matrix([[k / (s - 1), 2 * k / (s - 1)], [k / (s + 2), k / (s + 3)]])
        for k in (1, 1.5)
    )
    bt = pickle.loads(pickle.dumps(BalancedTruncation().fit(G)))
    assert_same_response(bt.transform(G), bt.reduce())
    with pytest.raises(ValueError, match="share unstable poles"):
        bt.transform(larger)
    family = BalancedTruncation().fit([G, larger])
    np.testing.assert_allclose(family.transform(larger)(1j), 1.5 * G(1j))


def test_the_companion_form_has_a_transfer_functions_states():
    other = lags(4)
    companion = control.ss(*signal.tf2ss(other.num[0][0], other.den[0][0]))
    bt = BalancedTruncation(2).fit(lags())
    assert_same_response(bt.transform(companion), bt.transform(other))


def test_states_are_matched_by_their_labels():
    first, second = named([0, 1, 2]), named([1, 2, 0])
    bt = pickle.loads(pickle.dumps(BalancedTruncation(2).fit(first)))
    assert_same_response(bt.transform(second), bt.reduce())
    assert bt.score(second) == pytest.approx(bt.score(first))
    for member in BalancedTruncation(2).fit_transform([first, second]):
        assert_same_response(member, bt.reduce())


def test_other_labels_say_nothing_unless_one_has_moved():
    bt = BalancedTruncation(2).fit(named([0, 1, 2]))
    assert_same_response(bt.transform(named([0, 1, 2], ("a", "wall", "c"))), bt.reduce())
    with pytest.raises(ValueError, match="wall.* is its state 0 in place of 1"):
        bt.transform(named([1, 0, 2], ("a", "wall", "c")))


def cooled_rods(films):
    G = 10 * (2 * np.eye(30) - np.eye(30, k=1) - np.eye(30, k=-1))
    G[0, 0] = G[-1, -1] = 10
    heater, face = np.eye(30)[0], np.diag(np.eye(30)[-1])
    return [DescriptorSystem(-G - g * face, heater, heater, E=0.05 * np.eye(30)) for g in films]


def test_a_member_that_another_dwarfs_is_named():
    with pytest.warns(OrderWarning, match="member 2 .* of its own gain"):
        BalancedTruncation(max_rel_error=0.01).fit(cooled_rods([4e-4, 4e-2, 4]))
    small = BalancedTruncation(max_rel_error=0.01).fit_transform(cooled_rods([1, 4]))
    assert [member.dcgain() for member in small] == pytest.approx([3.9, 3.15], rel=0.01)
