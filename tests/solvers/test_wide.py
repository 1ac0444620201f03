"""Far more outputs than inputs, or the reverse, beside the dense solver."""

import pickle
from unittest import mock

import numpy as np
import pytest
from scipy import sparse

from baltrunc import (
    BalancedTruncation,
    DescriptorSystem,
    FrequencyLimitedTruncation,
    SecondOrderSystem,
    datasets,
    metrics,
)
from baltrunc._core.response import gains, response, schur_response
from baltrunc._core.samples import direct_samples
from baltrunc._core.system import System
from baltrunc._linalg.factor.lu import LU
from baltrunc._progress import Progress
from baltrunc._solvers.growth import growing
from baltrunc._solvers.options import SolverOptions
from baltrunc._solvers.spaces import in_a_space
from baltrunc._systems.convert import as_model
from tests import meshes
from tests.helpers import dense


def nodes(n, count):
    return np.eye(n)[np.linspace(0, n - 1, count).astype(int)]


def widened(model, count, side="outputs"):
    C = nodes(model.nstates, count)
    if side == "inputs":
        return DescriptorSystem(model.A.T, C.T, model.B.T, E=model.E, dt=model.dt)
    return DescriptorSystem(model.A, model.B, C, E=model.E, dt=model.dt)


def plate(kind, side):
    model = datasets.make_plate((12, 3, 1), free=kind == "free")
    if kind == "spinning":
        model = meshes.spinning_plate((12, 3, 1), 300)
    damping = {"damping_ratio": 0.02} if kind == "ratio" else {"damping": model.damping}
    if kind == "damper":
        damping["damping"] = model.damping + sparse.diags_array(50 * nodes(model.M.shape[0], 3)[1])
    B, C = model.B[:, :2], nodes(model.M.shape[0], 40)
    B, C = (B, C) if side == "outputs" else (C.T, B.T)
    sensors = {"C_velocity" if kind == "velocities" else "C": C}
    return SecondOrderSystem(model.M, model.K, B, **sensors, **damping)


def assert_like_the_dense_solver(model, order, accuracy, **options):
    ours = BalancedTruncation(order, **options).fit(model)
    theirs = BalancedTruncation(order, solver="schur").fit(model)
    count = order - theirs.n_unstable_
    np.testing.assert_allclose(
        ours.hsv_[:count], theirs.hsv_[:count], rtol=0, atol=accuracy * theirs.hsv_[0]
    )
    error, least = (metrics.hinf_error(model, fit.reduce(order)) for fit in (ours, theirs))
    assert ours.observed_error_ <= 1.001 * error <= ours.error_bound_
    assert error <= 1.1 * least
    return ours


@pytest.mark.parametrize("side", ["outputs", "inputs"])
@pytest.mark.parametrize("count", [30, 512])
@pytest.mark.parametrize("linear_solver", ["auto", "multigrid"])
def test_diffusion(linear_solver, count, side):
    model = widened(datasets.make_heat_cube(7), count, side)
    assert_like_the_dense_solver(model, 10, 1e-6, solver="krylov", linear_solver=linear_solver)


@pytest.mark.parametrize("sides", [1, 2])
def test_multigrid_proves_a_tight_tolerance(sides, monkeypatch):
    tolerance = 1e-4
    if sides == 2:  # the bound of one side stalls, as rounding makes it do in a large mesh
        monkeypatch.setattr("baltrunc._structures.bound.wide._SAFETY", 1e40)
    runs = mock.Mock(wraps=in_a_space)
    monkeypatch.setattr("baltrunc._solvers.krylov.in_a_space", runs)
    model = widened(datasets.make_heat_cube(12), 12)
    fit = BalancedTruncation(
        max_rel_error=tolerance, solver="krylov", linear_solver="multigrid"
    ).fit(model)
    assert (runs.call_count, fit.bound_is_estimate_) == (sides, False)
    assert (
        abs(fit.reduce().dcgain() - model(0)).max() <= fit.error_bound_ <= tolerance * fit.hsv_[0]
    )


@pytest.mark.parametrize("side", ["outputs", "inputs"])
@pytest.mark.parametrize("kind", ["rayleigh", "ratio", "velocities", "free", "damper", "spinning"])
def test_structures(kind, side):
    order = 24 if kind == "free" else 12
    assert_like_the_dense_solver(plate(kind, side), order, 1e-3, solver="krylov")


def flow(kind):
    model = datasets.make_convection_diffusion(20)
    A, identity = sparse.csc_array(model.A), sparse.eye_array(400, format="csc")
    if kind == "unstable":
        A = A - 1.2 * np.linalg.eigvals(dense(A)).real.max() * identity
    if kind == "discrete":
        return DescriptorSystem(identity + A / abs(A).sum(axis=0).max(), model.B, model.C, dt=1)
    return DescriptorSystem(A, model.B, model.C)


@pytest.mark.parametrize("side", ["outputs", "inputs"])
@pytest.mark.parametrize("kind", ["stable", "unstable", "discrete"])
def test_adi(kind, side):
    fit = assert_like_the_dense_solver(widened(flow(kind), 400, side), 8, 1e-7, solver="adi")
    assert (fit.solver_, fit.n_unstable_) == ("adi", 3 * (kind == "unstable"))


def test_adi_takes_all_ports_for_values_that_the_narrow_side_does_not_resolve():
    fit = assert_like_the_dense_solver(widened(flow("stable"), 40), 17, 1e-9, solver="adi")
    assert fit.error_bound_ < 1.1 * 2 * fit.hsv_[17:].sum()


@pytest.mark.parametrize("solver", ["krylov", "adi"])
def test_no_solve_has_a_column_for_each_output(solver, monkeypatch):
    widths = []
    solve = LU.solve

    def counting(self, R, *arguments, **options):
        if len(R) == 729:
            widths.append(R.shape[1])
        return solve(self, R, *arguments, **options)

    monkeypatch.setattr(LU, "solve", counting)
    BalancedTruncation(8, solver=solver).fit(widened(datasets.make_heat_cube(8), 729))
    assert 0 < max(widths) < 20


@pytest.mark.parametrize("side", ["outputs", "inputs"])
@pytest.mark.parametrize("kind", ["heat", "multigrid", "rayleigh", "ratio", "velocities"])
def test_the_bound_holds_at_every_size_of_the_space(kind, side):
    is_heat = kind in ("heat", "multigrid")
    system = widened(datasets.make_heat_cube(7), 60, side) if is_heat else plate(kind, side)
    model = as_model(system, "X")
    options = SolverOptions(linear_solver="multigrid" if kind == "multigrid" else "auto")
    full = model.schur_form().split().stable.system
    rates = abs(np.linalg.eigvals(full.A))
    points = 1j * np.append(0, np.unique(rates.round(3))[:: 8 if is_heat else 2])
    truth = schur_response(full, points)
    stages = in_a_space(model, options, Progress(None), lambda space: list(growing(space, 60)))
    for stage in stages:
        error = gains(truth - schur_response(stage.stable, points)).max() / stage.unit
        assert stage.is_proven
        assert error <= stage.error() <= 1000 * error


@pytest.mark.parametrize("transpose", [False, True])
def test_samples_from_mixed_ports(transpose):
    rng = np.random.default_rng(0)
    A, B, C, D = (rng.standard_normal(shape) for shape in ((30, 30), (30, 2), (90, 30), (90, 2)))
    system = System(A, B, C, D).transposed() if transpose else System(A, B, C, D)
    points = np.array([0, 2j, 1 + 1j])
    np.testing.assert_allclose(
        direct_samples(system, points).values, response(system, points), 1e-9
    )


def test_a_band_a_family_and_a_pickle():
    model = plate("ratio", "outputs")
    points = 1j * np.linspace(100, 6000, 60)
    small = FrequencyLimitedTruncation(12, band=(100, 6000)).fit_transform(model)
    assert abs(small(points) - model(points)).max() < 1e-3 * abs(model(points)).max()
    family = [widened(datasets.make_heat_cube(7, cooling=h), 512) for h in (1e3, 1e4)]
    fit = BalancedTruncation(16, solver="krylov").fit(family)
    for member, small in zip(
        family, pickle.loads(pickle.dumps(fit)).transform(family), strict=True
    ):
        assert abs(small.dcgain() - member(0)).max() < 1e-2 * abs(member(0)).max()
