"""`PositiveRealTruncation` with a ``matched_load``, judged by scattering matrices from samples."""

import pickle

import control
import numpy as np
import pytest

from baltrunc import PositiveRealTruncation, datasets, load, load_netlist, save
from baltrunc._cli import main
from tests.helpers import linf, response

FREQUENCIES = np.geomspace(1e2, 1e13, 1000)


def scattering(model, load):
    G = response(model, FREQUENCIES)
    identity = np.eye(G.shape[1])
    return (G - load * identity) @ np.linalg.inv(G + load * identity)


def error(model, small, load):
    return np.linalg.norm(scattering(model, load) - scattering(small, load), 2, axis=(1, 2)).max()


def choke(path, shunt):
    """A winding between two pins. Its admittance is far larger at rest than in its stop band."""
    lines = [".subckt choke n0 m12", "Rend n12 m12 1m"]
    for k in range(12):
        lines += [
            f"L{k} n{k} m{k} {2e-6 * 0.7**k}",
            f"R{k} m{k} n{k + 1} 2m",
            f"Rp{k} n{k} n{k + 1} {400 * 0.8**k}",
            f"C{k} n{k + 1} g{k} 0.2p",
            f"Rg{k} g{k} 0 20",
        ]
    lines += [f"Cpad{pin} {pin} 0 1p" for pin in shunt]
    (path / "choke.cir").write_text("\n".join(["choke", *lines, ".ends", ""]))
    return load_netlist(path / "choke.cir", subcircuit="choke")


@pytest.mark.parametrize("select", ["bound", "exact"])
@pytest.mark.parametrize(
    "shunt", [[], ["n0"], ["n0", "m12"]], ids=["proper", "one pad", "two pads"]
)
def test_a_choke_keeps_its_scattering_parameters(shunt, select, tmp_path):
    model = choke(tmp_path, shunt)
    estimator = PositiveRealTruncation(max_error=0.01, matched_load=1 / 50, select=select)
    small = estimator.fit_transform(model)
    seen = error(model, small, 1 / 50)
    assert estimator.observed_error_ <= seen * 1.001
    assert seen <= min(0.01, estimator.error_bound_)
    assert np.linalg.norm(scattering(small, 1 / 50), 2, axis=(1, 2)).max() <= 1 + 1e-9
    assert estimator.order_ < 16
    if select == "exact":
        assert estimator.true_error_ == pytest.approx(seen, rel=1e-2)
        assert error(model, estimator.reduce(estimator.order_ - 1), 1 / 50) > 0.01
    size = np.linalg.norm(scattering(model, 1 / 50), 2, axis=(1, 2)).max()
    assert estimator.score(model) == pytest.approx(-seen / size, rel=1e-2)


def test_the_admittances_own_tolerance_does_not(tmp_path):
    model = choke(tmp_path, [])
    small = PositiveRealTruncation(max_rel_error=0.01, select="exact").fit_transform(model)
    assert error(model, small, 1 / 50) > 0.1


@pytest.mark.parametrize("lossless", [False, True])
def test_the_bound_and_the_error_by_slicot(lossless, dt):
    G = datasets.make_rlc_ladder(12, resistance=0.3)
    G = G + control.ss(control.tf([1, 0], [1, 0, 2])) if lossless else G
    G = G.sample(dt, "bilinear") if dt else G
    estimator = pickle.loads(pickle.dumps(PositiveRealTruncation(6, matched_load=2.0).fit(G)))
    for order in (3, 6, 9):
        S, Sr = (1 - 2 * control.feedback(1, X / 2.0) for X in (G, estimator.reduce(order)))
        assert linf(S - Sr) <= estimator.error_bounds_[order]
        if order == 6:
            assert estimator.score(G) == pytest.approx(-linf(S - Sr) / linf(S), rel=1e-4)


def test_a_large_network():
    grid = datasets.make_power_grid(45)
    estimator = PositiveRealTruncation(max_error=0.01, matched_load=0.1, select="exact")
    small = estimator.fit_transform(grid)
    assert estimator.solver_ == "adi"
    points = 1j * np.geomspace(1e5, 1e13, 12)
    G, Gr = (np.moveaxis(X(points, squeeze=False), -1, 0) for X in (grid, small))
    inverses = [np.linalg.inv(X / 0.1 + np.eye(G.shape[1])) for X in (G, Gr)]
    assert 2 * np.linalg.norm(inverses[0] - inverses[1], 2, axis=(1, 2)).max() <= 0.01


@pytest.mark.parametrize("value", [0, -50, np.inf])
def test_bad_loads(value):
    with pytest.raises(ValueError, match="matched_load.*50 for an impedance"):
        PositiveRealTruncation(2, matched_load=value).fit(datasets.make_rlc_ladder(5))


def test_command(folder, capsys):
    model = choke(folder, ["n0"])
    save("choke.mat", model)
    options = "--estimator passive --matched-load 1/50 --max-error 0.01 -o small.mat"
    assert not main(["reduce", "choke.mat", *options.split()])
    assert (
        "scattering matrix\nthe ports of this admittance are terminated by 50 ohm"
        in capsys.readouterr().out
    )
    assert error(model, load("small.mat"), 0.02) <= 0.01
