"""Structures and three-dimensional meshes, checked by direct solves."""

import tempfile
import warnings
from functools import partial
from unittest import mock

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu

import baltrunc
from baltrunc import BalancedTruncation, DescriptorSystem, datasets
from baltrunc._linalg.factor import pardiso
from baltrunc._linalg.factor.lu import LU
from baltrunc._linalg.factor.ordering import Pattern, permuted, superlu_options
from tests import meshes
from tests.helpers import triple_chain

from .check import check_share
from .scaling import RELEASE, measure, opinion_share
from .timing import Race, race, timed, timed_with_check


def _fit(system, order, **options):
    estimator = BalancedTruncation(order, **options)
    return estimator, estimator.fit_transform(system)


def _check_structure(structure, estimator, model, frequencies):
    for s in 1j * np.asarray(frequencies):
        Z = sparse.csc_array(structure.K + s * structure.damping + s * s * structure.M)
        q = LU(Z).solve(structure.B + 0j)
        assert abs(Z @ q - structure.B).max() < 1e-5
        assert np.linalg.norm(structure.C @ q - model(s), 2) <= estimator.error_bound_


def _without_pardiso():
    return mock.patch.object(pardiso, "is_installed", return_value=False)


def _modal_analysis(model):
    """40 modes, with SuperLU in our own METIS order."""
    order = Pattern.of(model.K).fill_reducing_order()
    lu = splu(permuted(model.K, order), "NATURAL", **superlu_options(is_3d=True))
    positions = np.argsort(order)
    inverse = LinearOperator(model.K.shape, lambda x: lu.solve(x[order])[positions], dtype=float)
    return eigsh(model.K, 40, model.M, sigma=0, OPinv=inverse)[0]


def plate():
    rayleigh, ratio = (datasets.make_plate((75, 25, 5), damping_ratio=z) for z in (None, 0.01))
    rows = (
        ("Rayleigh damping", rayleigh, "auto", 1.5, 3),
        ("Rayleigh damping, SuperLU", rayleigh, "superlu", 1.5, 3),
        ("Rayleigh damping, PARDISO", rayleigh, "pardiso", 3, 6),
        ("damping ratio", ratio, "auto", 1.2, 2),
        ("damping ratio, SuperLU", ratio, "superlu", 0.7, 2),
    )
    pardiso.require_pardiso()
    theirs, eigenvalues = timed(lambda: _modal_analysis(rayleigh))
    natural = np.sqrt(np.sort(eigenvalues))
    for name, model, solver, floor, aim in rows:
        with _without_pardiso():
            seconds, check, (estimator, reduced) = timed_with_check(
                partial(_fit, model, 20, linear_solver=solver), 2
            )
        np.testing.assert_allclose(np.sort(abs(reduced.poles()))[:6:2], natural[:3], rtol=1e-4)
        if model is rayleigh and solver == "auto":
            _check_structure(model, estimator, reduced, natural[[20]])
        result = Race(seconds, theirs, reduced, natural, check)
        yield result.row(f"Plate, 70,200 states, {name}", "modal analysis", floor, aim)


def spinning_plate():
    for name, ratio in (("Rayleigh damping", None), ("damping ratio", 0.01)):
        at_rest = datasets.make_plate((40, 12, 3), damping_ratio=ratio)
        model = meshes.spinning_plate((40, 12, 3), 300, damping_ratio=ratio)
        result = race(partial(_fit, model, 20), partial(_fit, at_rest, 20), 2)
        estimator, reduced = result.our_result
        if ratio is None:
            _check_structure(model, estimator, reduced, np.sort(abs(reduced.poles()))[::6])
        finer = _fit(model, 30)[0].hsv_
        np.testing.assert_allclose(estimator.hsv_[:20], finer[:20], rtol=0, atol=1e-6 * finer[0])
        yield result.row(f"Spinning plate, 12,480 states, {name}", "at rest", 1 / 4, 1 / 1.5)


def exact_structure():
    model = datasets.make_plate((20, 7, 2), free=True, damping_ratio=0.003)
    with warnings.catch_warnings(action="ignore", category=baltrunc.HiddenPoleWarning):
        exact = partial(_fit, model, None, max_rel_error=0.02, select="exact")
        order = exact()[0].order_
        result = race(exact, partial(_fit, model, order), 1)
        estimator = result.their_result[0]
        errors = [
            baltrunc.metrics.hinf_error(model, estimator.reduce(r)) for r in (order - 2, order)
        ]
    assert errors[0] > 0.02 * estimator.hsv_[0] >= errors[1]
    yield result.row('Free plate, 3,024 states, `select="exact"`', f"order {order}", 1 / 3, 1 / 1.5)


def heat_cube():
    cube = datasets.make_heat_cube(35)
    theirs, lu = timed(lambda: splu(cube.A))
    with _without_pardiso():
        seconds, check, (estimator, model) = timed_with_check(partial(_fit, cube, 10), 3)
    static = -cube.C @ lu.solve(cube.B)
    assert np.linalg.norm(static - model.dcgain(), 2) <= estimator.error_bound_
    result = Race(seconds, theirs, model, lu, check)
    yield result.row("Heat cube, 46,656 states, order 10", "one `splu`", 7, 15)

    big = measure("big_cube", 99)
    assert abs(np.subtract(big["gain"], big["static"])).max() <= big["bound"]
    assert not big["warnings"]
    yield (
        f"\nHeat cube, 10⁶ states: {big['time']:.0f} s, {big['time'] / seconds:.0f} times as long "
        f"(floor 35, aim 22), and {big['peak'] / 1e9:.2f} GB at the peak (floor 4, aim 2.5). "
        f"{opinion_share(big)}\n"
    )


def cube_by_superlu():
    runs = [[measure("cube_by_superlu", 35, r) for r in (None, "91f3bce")] for _ in range(2)]
    ours, theirs = (min(run[side]["time"] for run in runs) for side in (0, 1))
    assert abs(np.subtract(*(each["gain"] for each in runs[0]))).max() <= runs[0][0]["bound"]
    yield (
        f"\nHeat cube by SuperLU: {ours:.3g} s, {ours / theirs:.2f} of release 0.2's (floor 1, aim "
        "0.5).\n"
    )


def tetrahedra():
    mesh, nodes = meshes.tetrahedra(np.random.default_rng(0), 64_000, 1e4)
    ports = 1.0 * (np.arange(len(nodes))[:, None] == np.argsort(nodes.sum(axis=1))[[-1, 30_000]])
    system = DescriptorSystem(
        -mesh.K - sparse.diags_array(0.01 * mesh.fixed), ports, ports.T, E=mesh.M
    )
    ours, theirs = (partial(_fit, system, 10, linear_solver=s) for s in ("multigrid", "pardiso"))
    seconds, check, (estimator, _) = timed_with_check(ours, 3)
    their_seconds, (reference, _) = timed(theirs)
    np.testing.assert_allclose(
        estimator.hsv_[:11], reference.hsv_[:11], 0, 1e-6 * reference.hsv_[0]
    )
    result = Race(seconds, their_seconds, estimator, reference, check)
    yield result.row("Tetrahedra, 64,000 nodes, contrast 10⁴, multigrid", "PARDISO", 0.5)


def chain():
    model = triple_chain(2000)
    seconds, ours = timed(lambda: _fit(model, 20))
    _check_structure(model, *ours, np.geomspace(1e-4, 10, 60))
    first_order = DescriptorSystem.from_second_order(
        model.M, model.K, model.B, model.C, damping=model.damping
    )
    with tempfile.TemporaryDirectory() as folder:
        baltrunc.save(f"{folder}/chain.npz", first_order)
        old = measure("stored", f"{folder}/chain.npz", released=RELEASE)
    peer = RELEASE + ", unconverged" * bool(old["warnings"])
    result = Race(seconds, old["time"], ours, None, check_share(lambda: _fit(model, 20)))
    yield result.row("Triple chain, 12,002 states, order 20", peer, 10, 50)


def big_plate():
    fit = measure("big_plate", 0)
    assert abs(np.subtract(fit["gain"], fit["static"])).max() <= fit["bound"]
    assert not fit["warnings"]
    peak = f"{fit['peak'] / 1e9:.2f} GB at the peak (floor 8, aim 5)"
    yield f"\nPlate, 570,240 states, with PARDISO: {fit['time']:.0f} s, {peak}."
    yield f"{opinion_share(fit)}\n"


def constraints():
    for kind, name in (("flow", "Stokes flow"), ("circuit", "Power grid")):
        fit = min((measure("constrained", kind) for _ in range(2)), key=lambda fit: fit["time"])
        assert abs(np.subtract(fit["gain"], fit["static"])).max() <= fit["bound"]
        assert not fit["warnings"]
        yield (
            f"\n{name}, {fit['states']:,} states, order 10: {fit['time']:.1f} s, which is "
            f"{fit['time'] / fit['lu']:.1f} LUs (limit 40, aim 15), and "
            f"{fit['peak'] / 1e9:.2f} GB (limit 4). {opinion_share(fit)}"
        )


WORKS = (
    plate,
    spinning_plate,
    exact_structure,
    heat_cube,
    cube_by_superlu,
    tetrahedra,
    chain,
    constraints,
    big_plate,
)
