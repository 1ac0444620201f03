"""Accelerations, base motion, Rayleigh damping and singular mass matrices."""

import gzip
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import io, linalg, sparse

from baltrunc import (
    BalancedTruncation,
    FrequencyLimitedTruncation,
    ReductionWarning,
    ResponseDisplay,
    SecondOrderSystem,
    datasets,
    load,
    load_structure,
    metrics,
    save,
    save_report,
)
from baltrunc._cli import main
from tests import calculix
from tests.helpers import dense, is_stable, laplacian
from tests.marks import needs_program

pytestmark = pytest.mark.usefixtures("folder")


def by_solves(model, frequencies):
    """In python-control's shape. A damping ratio is written out from all modes."""
    M, K = dense(model.M), dense(model.K)
    alpha, beta = model.rayleigh or (0, 0)
    damping = alpha * M + beta * K + (0 if model.damping is None else dense(model.damping))
    if model.damping_ratio:
        inverse, shapes = linalg.eigh(M, K)
        forces = K @ shapes
        damping += forces * 2 * model.damping_ratio * np.sqrt(abs(inverse)) @ forces.T
    sensors = model.C, model.C_velocity, model.C_acceleration
    values = []
    for s in 1j * np.asarray(frequencies):
        C = sum(s**power * X for power, X in enumerate(sensors) if X is not None)
        values.append(C @ np.linalg.solve(s * s * M + s * damping + K, model.B))
    feedthrough = 0 if model.feedthrough is None else model.feedthrough
    return np.moveaxis(np.array(values) + feedthrough, 0, -1)


def assert_near(values, expected, tolerance):
    """Each output beside its own peak."""
    errors = abs(values - expected).max(axis=(1, 2)) / abs(expected).max(axis=(1, 2))
    assert errors.max() <= tolerance


def chain(n, massless=False, **options):
    """Displacement, velocity and acceleration where the force acts, and a mix of them."""
    masses = 1 + 0.3 * np.sin(np.arange(n))
    place = n // 3
    masses[place] *= not massless
    port = np.eye(n)[place]
    far = np.eye(n)[-2]
    zero = 0 * port
    return SecondOrderSystem(
        sparse.diags_array(masses),
        100.0 * n**2 * laplacian(n),
        port,
        [port, zero, zero, 1e3 * far],
        C_velocity=[zero, port, zero, zero],
        C_acceleration=[zero, zero, port, far],
        **options,
    )


DAMPINGS = {"rayleigh": {"rayleigh": (0.3, 2e-4)}, "ratio": {"damping_ratio": 0.02}}
BAND = (40.0, 140.0)  # it leaves out the first mode
IN_BAND = np.linspace(*BAND, 41)


@pytest.mark.parametrize("damping", DAMPINGS)
@pytest.mark.parametrize("massless", [False, True])
@pytest.mark.parametrize("n", [12, 250, 900])
def test_accelerations_in_a_band(n, massless, damping):
    model = chain(n, massless, **DAMPINGS[damping])
    exact = by_solves(model, IN_BAND)
    assert_near(model(1j * IN_BAND), exact, 1e-4)
    estimator = FrequencyLimitedTruncation(max_rel_error=1e-3, band=BAND)
    small = estimator.fit_transform(model)
    error = np.linalg.norm(small(1j * IN_BAND) - exact, 2, axis=(0, 1)).max()
    assert error <= 1e-3 * estimator.hsv_[0]
    assert error == pytest.approx(estimator.true_error_, abs=1e-4 * estimator.hsv_[0])
    assert is_stable(small)
    assert small.nstates <= 16
    assert any("M is singular" in text for text in estimator.repairs_) == massless


def test_every_order_of_a_band_is_stable_and_all_routes_agree():
    model = chain(250, massless=True, damping_ratio=0.02)
    estimator = FrequencyLimitedTruncation(15, band=BAND).fit(model)
    assert all(map(is_stable, estimator.reduce(range(8, 19))))
    values = estimator.reduce()(1j * IN_BAND)
    assert_near(values, by_solves(model, IN_BAND), 2e-3)
    for other in (estimator.transform(model), pickle.loads(pickle.dumps(estimator)).reduce()):
        assert_near(other(1j * IN_BAND), values, 1e-6)
    assert -2e-3 < estimator.score(model) < 0
    with pytest.raises(ValueError, match="would make the accelerations improper"):
        estimator.reduce(method="matchdc")


def test_a_family_with_accelerations():
    family = [chain(40, rayleigh=(0.3, beta)) for beta in (1e-4, 4e-4)]
    unseen = chain(40, rayleigh=(0.3, 2e-4))
    estimator = FrequencyLimitedTruncation(16, band=BAND).fit(family)
    with np.testing.suppress_warnings() as ignored:
        ignored.filter(ReductionWarning, "The reduced model")
        assert_near(estimator.transform(unseen)(1j * IN_BAND), by_solves(unseen, IN_BAND), 1e-2)
    plain = SecondOrderSystem(unseen.M, unseen.K, unseen.B, unseen.C, rayleigh=(0.3, 2e-4))
    with pytest.raises(ValueError, match="which outputs are accelerations"):
        estimator.transform(plain)


def test_a_large_plate():
    plate = datasets.make_plate((30, 12, 2))
    model = SecondOrderSystem(
        plate.M, plate.K, plate.B, C_acceleration=plate.C, damping=plate.damping
    )
    estimator = FrequencyLimitedTruncation(24, band=(100, 1e4))
    small = estimator.fit_transform(model)
    points = 1j * np.array([300, abs(small.poles()).min(), 3400, 9000])
    assert_near(small(points), points**2 * plate(points), 1e-3)
    assert estimator.solver_ == "krylov"
    with pytest.raises(ValueError, match=r"acceleration.*band=\(low, high\)"):
        BalancedTruncation(10).fit(model)
    ResponseDisplay.from_systems(model, small, frequencies=np.geomspace(100, 1e4, 200))
    save_report("plate.html", estimator)


@pytest.mark.parametrize("damping", DAMPINGS)
def test_a_few_masses_need_no_band(damping):
    model = chain(4, **DAMPINGS[damping])
    exact = by_solves(model, IN_BAND)
    assert_near(model.to_statespace()(1j * IN_BAND), exact, 1e-10)
    whole = BalancedTruncation().fit_transform(model)
    assert_near(whole(1j * IN_BAND), exact, 1e-8)
    assert metrics.hinf_error(model, whole) < 1e-8


def test_without_a_band_it_says_that_one_is_needed():
    with pytest.warns(ReductionWarning, match="Give the band"):
        BalancedTruncation(6).fit(chain(40, damping_ratio=0.02))
    for model in (chain(250, damping_ratio=0.02), chain(12, massless=True, damping_ratio=0.02)):
        for estimator in (BalancedTruncation(6), FrequencyLimitedTruncation(6)):
            with pytest.raises(ValueError, match="Give the band"):
                estimator.fit(model)


def write_tower(n):
    """Masses on springs, with two directions. The lowest is held by a penalty."""
    K = sparse.kron(1e4 * n**2 * laplacian(n, insulated=True), np.diag([1.0, 3.0])).tolil()
    K[0, 0] = K[1, 1] = 1e30
    io.mmwrite("K.mtx", K)
    io.mmwrite("M.mtx", sparse.eye_array(2 * n))
    np.savetxt("dofs.txt", [(node, way) for node in range(1, n + 1) for way in (1, 3)], "%d")
    return {"mass": "M.mtx", "stiffness": "K.mtx", "dofs": "dofs.txt"}


def test_one_mass_on_a_shaken_base_has_the_textbooks_transmissibility():
    io.mmwrite("K.mtx", sparse.csc_array([[400.0]]))
    io.mmwrite("M.mtx", sparse.csc_array([[4.0]]))
    np.savetxt("dofs.txt", [(7, 3)], "%d")
    ports = {kind: [(7, "UZ")] for kind in ("forces", "displacements", "accelerations")}
    model = load_structure(
        "M.mtx", "K.mtx", dofs="dofs.txt", base_motion="UZ", damping_ratio=0.1, **ports
    )
    s = 13j
    resonance = s**2 + 2 * s + 100
    expected = np.array([[1 / 4, -1], [s**2 / 4, 2 * s + 100]]) / resonance
    np.testing.assert_allclose(model(s), expected)
    assert model.input_labels == ["force_7_UZ", "base_UZ"]
    assert model.output_labels == ["displacement_7_UZ", "acceleration_7_UZ"]


@pytest.mark.parametrize("n", [8, 150])
def test_a_shaken_base_needs_no_band(n):
    top = [(n, "UZ"), (n, "UX")]
    model = load_structure(
        **write_tower(n), base_motion=["UZ"], accelerations=top, rayleigh=(0, 1e-4)
    )
    estimator = BalancedTruncation(max_rel_error=1e-2)
    small = estimator.fit_transform(model)
    frequencies = np.geomspace(1, 1e4, 30)
    assert (
        abs(small(1j * frequencies) - by_solves(model, frequencies)).max() <= estimator.error_bound_
    )
    np.testing.assert_allclose(model(0)[:, 0], [1, 0])


@pytest.mark.parametrize("name", ["x.mat", "x.npz"])
def test_files_and_pickles_keep_them(name):
    ports = {"forces": [(3, 1)], "base_motion": ["UX", 3], "accelerations": [(4, "UZ")]}
    model = load_structure(**write_tower(4), **ports, rayleigh=(0.5, 1e-4))
    save(name, model)
    for other in (load(name), pickle.loads(pickle.dumps(model))):
        assert (other.rayleigh, other.damping, other.C) == ((0.5, 1e-4), None, None)
        assert other.feedthrough.tolist() == [[0, 0, 1]]
        np.testing.assert_array_equal(other(90j), model(90j))


def test_rayleigh_damping_adds_to_any_other():
    M, K = np.eye(2), np.array([[200.0, -100], [-100, 100]])
    both = SecondOrderSystem(M, K, [0, 1], [0, 1], damping=np.diag([1.0, 0]), rayleigh=(2, 0.01))
    summed = SecondOrderSystem(M, K, [0, 1], [0, 1], damping=np.diag([1.0, 0]) + 2 * M + 0.01 * K)
    assert both(7j) == pytest.approx(summed(7j))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"base_motion": ["ROTX"]}, "no translation"),
        ({"base_motion": ["UY"]}, "no row of the export has that direction"),
        ({"base_motion": ["UZ", 3]}, "twice"),
        ({"base_motion": ["UZ"], "dofs": None}, "needs the direction of each row"),
        ({"forces": [5], "rayleigh": (1, -1)}, "must be a pair"),
        ({"forces": [5], "rayleigh": 0.01}, "must be a pair"),
        ({}, "at least one of forces or base_motion"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        load_structure(**write_tower(4) | options, accelerations=[6])


def test_the_command(capsys):
    files = write_tower(150)
    command = ["reduce", *(f"--{name}={file}" for name, file in files.items()), "-o", "small.mat"]
    command += ["--force", "150:UZ", "--base-motion", "UZ", "--acceleration", "150:UZ"]
    command += ["--rayleigh", "1", "2e-5", "--order", "12"]
    assert main(command) == 1
    assert "--band LOW HIGH" in capsys.readouterr().err
    assert main([*command, "--band", "50", "1500", "--plot", "x.png", "--report", "x.html"]) == 0
    top = [(150, 3)]
    model = load_structure(
        **files, forces=top, base_motion="UZ", accelerations=top, rayleigh=(1, 2e-5)
    )
    frequencies = np.linspace(50, 1500, 40)
    assert_near(load("small.mat")(1j * frequencies), by_solves(model, frequencies), 1e-3)


def test_the_field_at_a_resonance_is_complex():
    model = chain(30, rayleigh=(0.3, 2e-4))
    estimator = FrequencyLimitedTruncation(14, band=BAND)
    small = estimator.fit_transform(model)
    s = 63j
    state = np.linalg.solve(s * np.eye(14) - small.A, small.B[:, 0])
    exact = np.linalg.solve(
        dense((s**2 + 0.3 * s) * model.M + (1 + 2e-4 * s) * model.K), model.B[:, 0]
    )
    field = estimator.inverse_transform_states(state)
    assert abs(field[:30] - exact).max() < 1e-3 * abs(exact).max()
    back = estimator.transform_states(field.imag)
    np.testing.assert_allclose(back, state.imag, atol=1e-8 * abs(state).max())


def test_a_free_structure_needs_no_actuator_for_each_rigid_mode():
    plate = datasets.make_plate((8, 3, 1), free=True, damping_ratio=0.01)
    model = SecondOrderSystem(
        plate.M, plate.K, plate.B[:, 0], C_acceleration=plate.B[:, 0], damping_ratio=0.01
    )
    estimator = FrequencyLimitedTruncation(24, band=(100, 1.2e4))
    points = 1j * np.geomspace(100, 1.2e4, 30)
    small = estimator.fit_transform(model)
    assert estimator.n_unstable_ == 12
    assert abs(small(points) - model(points)).max() < 1e-3 * abs(model(points)).max()


def test_a_search_with_rigid_modes_that_are_too_slowly_damped_to_drop():
    plate = datasets.make_plate((4, 2, 1), free=True)
    model = SecondOrderSystem(plate.M, plate.K, plate.B, plate.C, rayleigh=(0.003, 1e-6))
    estimator = BalancedTruncation(max_rel_error=0.01, select="exact").fit(model)
    assert estimator.n_unstable_ == 12
    assert estimator.true_error_ <= 0.01 * estimator.hsv_[0]


@needs_program("ccx")
@pytest.mark.parametrize(
    ("kind", "counts"),
    [("C3D8I", (16, 2, 1)), ("S4", (16, 2, 1)), ("B31", (30, 1, 1)), ("C3D8", (16, 2, 1))],
)
def test_incompatible_modes_do_not_move_with_the_base(kind, counts):
    mesh, tip = calculix.cantilever(kind, counts)
    names = calculix.export(mesh)
    for name in (*names, "export.dof"):
        Path(f"{name}.gz").write_bytes(gzip.compress(Path(name).read_bytes()))
        Path(name).unlink()
    files = [f"{name}.gz" for name in names]
    part = load_structure(*files, base_motion="UZ", displacements=(tip, "UZ"), rayleigh=(0, 1e-6))
    # CalculiX's gravity leaves out the inertia of those modes, which is 0.3% for this wide beam.
    assert part(0).real == pytest.approx(calculix.sag(mesh), rel=0.01)


@needs_program("ccx")
@pytest.mark.parametrize("kind", ["C3D8I", "C3D8"])
def test_base_motion_of_a_half_model_whose_elements_all_touch_a_support(kind):
    mesh, tip = calculix.cantilever(kind, (20, 1, 2))
    side = re.findall(r"(?m)^(\d+),[^,]+,0,[^,]+$", mesh)
    mesh += "".join(f"\n{node},2,2" for node in side)
    part = load_structure(
        *calculix.export(mesh), base_motion="UZ", displacements=(tip, "UZ"), rayleigh=(0, 1e-6)
    )
    assert len(side) == 63
    assert part(0).real == pytest.approx(calculix.sag(mesh), rel=0.01)


@needs_program("ccx")
def test_a_base_needs_supports():
    mesh, tip = calculix.cantilever("C3D8I", (4, 1, 1))
    files = calculix.export(mesh.split("*BOUNDARY")[0].strip())
    with pytest.raises(ValueError, match="nothing holds the structure"):
        load_structure(*files, base_motion="UZ", displacements=(tip, "UZ"))


MESHES = {"C3D20R": (12, 2, 1), "C3D8R": (24, 4, 3), "S8R": (10, 2, 1)}


@needs_program("ccx")
@pytest.mark.parametrize("excitation", ["force", "base"])
@pytest.mark.parametrize("kind", MESHES)
def test_beside_the_steady_state_dynamics_of_calculix(kind, excitation):
    mesh, tip = calculix.cantilever(kind, MESHES[kind])
    rayleigh = 0, 3e-6
    loads = {"forces": [(tip, "UZ")]} if excitation == "force" else {"base_motion": ["UZ"]}
    # CalculiX 2.20 does not move the supports of a shell, so that gets the load of its inertia.
    is_relative = kind == "S8R" and excitation == "base"
    load = "*BASE MOTION,DOF=3,AMPLITUDE=FLAT,TYPE=ACCELERATION"
    if is_relative:
        load = "*DLOAD\nEALL,GRAV,1,0,0,-1"
    elif excitation == "force":
        load = "*CLOAD\nTIP,3,1"
    frequencies, displacements = calculix.steady_state(mesh, (20, 1500), rayleigh, load, 40)
    theirs = is_relative - frequencies**2 * displacements
    part = load_structure(
        *calculix.export(mesh), **loads, accelerations=[(tip, "UZ")], rayleigh=rayleigh
    )
    small = FrequencyLimitedTruncation(10, band=frequencies[[0, -1]]).fit_transform(part)
    assert abs(small(1j * frequencies) - theirs).max() < 0.01 * abs(theirs).max()
    assert is_stable(small)
