"""``relative_to="each"``."""

import pickle

import control
import numpy as np
import pytest
from scipy import linalg, sparse

from baltrunc import (
    AccuracyWarning,
    BalancedTruncation,
    DescriptorSystem,
    HInfinityApproximation,
    OrderWarning,
    SecondOrderSystem,
    datasets,
    load,
    save,
)
from baltrunc._cli import main
from tests.designs import flexible_plant
from tests.helpers import laplacian, linf, mixed, response, structure_response, with_poles

KINDS = BalancedTruncation, HInfinityApproximation


def relative_errors(G, model):
    """From a fine grid. In such units, SLICOT's norm is off by a tenth in discrete time."""
    frequencies = np.append(0, np.geomspace(0.1, np.pi / G.dt if G.dt else 1e3, 12_000))
    values = response(G, frequencies)
    return abs(values - response(model, frequencies)).max(axis=0) / abs(values).max(axis=0)


def with_crosstalk(dt=0):
    """Two strong channels in different units, and a faint coupling with dynamics of its own."""
    strong = control.append(flexible_plant(0, 4), flexible_plant(1, 4))
    G = np.diag([1e5, 1e-3]) * (strong + 1e-3 * flexible_plant(2, 4, 2)) * np.diag([1, 1e-2])
    return G.sample(0.05) if dt else G


@pytest.mark.parametrize("kind", KINDS)
def test_every_channel_meets_it_with_the_least_order(kind, dt):
    G = with_crosstalk(dt)
    estimator = kind(max_rel_error=0.1, relative_to="each")
    worst = relative_errors(G, estimator.fit_transform(G)).max()
    assert worst <= 0.1
    assert estimator.true_error_ == pytest.approx(worst, rel=1e-3)
    assert estimator.score(G) == pytest.approx(-worst, rel=1e-3)
    assert estimator.observed_error_ <= estimator.true_error_ <= estimator.error_bound_
    assert relative_errors(G, estimator.reduce(estimator.order_ - 1)).max() > 0.1
    assert relative_errors(G, kind(max_rel_error=0.1).fit_transform(G)).max() > 0.5
    assert (
        pickle.loads(pickle.dumps(estimator)).reduce(max_rel_error=0.1).nstates == estimator.order_
    )


def test_units_do_not_matter():
    G = flexible_plant(3, 10, 3)
    scaled = np.diag([1e9, 1, 1e-7]) * G * np.diag([1e-6, 1e4, 1])
    first, second = (
        BalancedTruncation(max_rel_error=0.2, relative_to="each").fit(X) for X in (G, scaled)
    )
    assert first.order_ == second.order_ < 20
    assert first.true_error_ == pytest.approx(second.true_error_, rel=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_a_channel_that_is_zero_to_rounding_takes_no_states(kind):
    first, second = (datasets.make_rlc_ladder(15, resistance=r) for r in (0.3, 0.7))
    G = mixed(control.append(first, second))
    assert 0 < abs(G(1j)[0, 1]) < 1e-12
    estimator = kind(max_rel_error=0.01, relative_to="each")
    model = estimator.fit_transform(G)
    alone = [kind(max_rel_error=0.01, relative_to="each").fit(X).order_ for X in (first, second)]
    assert estimator.order_ <= sum(alone) + 1
    assert linf(model[0, 1]) <= 0.01 * max(linf(first), linf(second))


def test_a_sensor_that_no_input_reaches():
    """It lies upstream in a flow."""
    n = 30
    A = (
        np.diag(-np.linspace(1, 3, n))
        + np.eye(n, k=-1)
        + 0.3 * np.eye(n, k=1) * (np.arange(n) != 10)
    )
    G = control.ss(A, np.eye(n)[:, [12]], np.eye(n)[[3, 14, 20]], 0)
    seen = BalancedTruncation(max_rel_error=1e-3, relative_to="each").fit(G[1:, :])
    assert BalancedTruncation(max_rel_error=1e-3, relative_to="each").fit(G).order_ == seen.order_


def test_a_faint_channel_is_not_taken_for_zero():
    G = control.append(flexible_plant(0, 2), flexible_plant(1, 2))
    G = G + np.array([[1e-9], [0]]) * flexible_plant(2, 2) * np.array([[0, 1]])
    model = BalancedTruncation(max_rel_error=0.05, relative_to="each").fit_transform(G)
    assert linf(G[0, 1] - model[0, 1]) <= 0.05 * linf(G[0, 1])


def test_a_channel_that_is_too_faint_to_resolve_is_named():
    """The tip of a cooled fin feels 2e-13 of what its base does."""
    n = 3000
    A = sparse.csc_array(-(n**2) * laplacian(n, insulated=True) - 900 * sparse.eye_array(n))
    ports = sparse.eye_array(n, format="csr")
    fin = DescriptorSystem(A, ports[[0, n // 2]].T, ports[[0, n // 3, n - 1]])
    with pytest.warns(AccuracyWarning, match=r"from u\[0\] to y\[2\] is too faint"):
        BalancedTruncation(max_rel_error=0.01, relative_to="each").fit(fin)


def test_kept_poles_and_a_constant_channel():
    G = with_poles(flexible_plant(0, 8, 2), [[0.0]])
    G = control.append(G, control.ss([], [], [], 3.0))
    estimator = BalancedTruncation(max_rel_error=0.2, relative_to="each").fit(G)
    assert estimator.n_unstable_ == 1
    assert 0 < estimator.true_error_ <= 0.2
    assert estimator.order_ < G.nstates


def cooled(h, n):
    """A square plate, cooled at one edge, with ports at that edge and away from it."""
    line = laplacian(n, insulated=True)
    edge = sparse.diags_array(np.arange(n * n) < n, dtype=float)
    B = np.zeros((n * n, 2))
    B[:n, 0] = 1 / n
    B[n * n - n // 3, 1] = 1
    return DescriptorSystem(sparse.csc_array(-sparse.kronsum(line, line) - h * edge), B, B.T)


@pytest.mark.parametrize("n", [12, 70])
def test_every_member_meets_it(n):
    family = [cooled(h, n) for h in np.geomspace(1e-4, 1, 5)]
    estimator = BalancedTruncation(max_rel_error=0.01, relative_to="each")
    frequencies = np.append(0, np.geomspace(1e-8, 10, 20))
    worst = 0
    for member, model in zip(family, estimator.fit_transform(family), strict=True):
        G = np.array([member(1j * w) for w in frequencies])
        errors = abs(G - response(model, frequencies)).max(axis=0) / abs(G).max(axis=0)
        worst = max(worst, errors.max())
    assert 0.9 * estimator.true_error_ <= worst <= estimator.true_error_ * (1 + 1e-4) <= 0.01
    assert estimator.order_ < 25
    assert estimator.score(cooled(0.03, n)) > -0.02
    with pytest.warns(OrderWarning, match='relative_to="each"'):
        BalancedTruncation(max_rel_error=0.01).fit(family)


def test_a_large_structure_with_a_sensor_that_symmetry_silences():
    """A membrane, driven on its axis. The third sensor is the difference of two mirrored points."""
    n = 47
    line = laplacian(n)
    K = sparse.csc_array(sparse.kronsum(line, 1.7 * line))
    M = sparse.eye_array(n * n, format="csc")
    unit = np.eye(n)
    middle = unit[n // 2]
    B = np.kron(unit[12], middle)[:, None]
    C = [B[:, 0], 1e-6 * np.kron(unit[40], middle), np.kron(unit[20], unit[5] - unit[-6])]
    rates = np.sqrt(linalg.eigvalsh(K.toarray(), subset_by_index=[0, 30]))
    model = SecondOrderSystem(M, K, B, np.array(C), damping=0.5 * K)
    estimator = BalancedTruncation(max_rel_error=0.02, relative_to="each")
    small = estimator.fit_transform(model)
    assert estimator.solver_ == "krylov"
    assert estimator.order_ < 30
    G = structure_response(model, rates)
    errors = abs(G - response(small, rates)).max(axis=0) / abs(G).max(axis=0)
    assert errors[:2].max() <= 0.02


def test_initial_states():
    cube = datasets.make_heat_cube(5)
    warm = np.full(cube.nstates, 20.0)
    estimator = BalancedTruncation(max_rel_error=1e-3, relative_to="each")
    model = estimator.fit_transform(cube, initial_states=warm)
    assert estimator.true_error_ <= 1e-3
    np.testing.assert_allclose(model.C @ estimator.transform_states(warm), 20, rtol=0.02)


def test_conflicts():
    G = flexible_plant(0)
    with pytest.raises(ValueError, match="conflict.*Give max_rel_error"):
        BalancedTruncation(max_error=0.1, relative_to="each").fit(G)
    with pytest.raises(ValueError, match="conflict.*Give max_rel_error"):
        BalancedTruncation(4, relative_to="each").fit(G).reduce(max_error=0.1)
    with pytest.raises(ValueError, match="Weights and relative_to"):
        HInfinityApproximation(4, relative_to="each", input_weight=2).fit(G)
    with pytest.raises(ValueError, match='Did you mean relative_to="each"'):
        BalancedTruncation(4, relative_to="Each").fit(G)


def test_command(folder):
    G = with_crosstalk()
    save("G.mat", G)
    options = "--max-rel-error 0.1 --relative-to each -o small.mat"
    assert not main(["reduce", "G.mat", *options.split()])
    assert relative_errors(G, load("small.mat")).max() <= 0.1
