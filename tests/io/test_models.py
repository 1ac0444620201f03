"""Whole models and exports under other programs' names, and what users are told of them."""

import gzip
import os
import re
import stat
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import control
import h5py
import numpy as np
import pytest
from scipy import io, linalg, sparse
from sklearn.pipeline import make_pipeline

import baltrunc
from baltrunc import LoadWarning, load, load_structure, save
from baltrunc._cli import main
from baltrunc._io import saving
from tests.helpers import dense
from tests.marks import may_repair

from . import writers
from .test_files import PLAIN, SYSTEM, A, B, C, assert_is, mat, write_market  # noqa: F401

pytestmark = pytest.mark.filterwarnings("error::baltrunc.LoadWarning")
M = np.diag([2.0, 5, 3])


def suggested(path):
    """The result of the call that the refusal shows."""
    with pytest.raises(ValueError, match=r"use load\(") as refusal, warnings.catch_warnings():
        load(path)
    with warnings.catch_warnings(action="ignore"):
        return eval(re.search(r"use (load\(.*\)), or --set", str(refusal.value))[1])


def test_unused_matrices_are_named_with_their_remedy(mat):  # noqa: F811
    path = mat(PLAIN | {"M": M, "G": np.ones((3, 1)), "x0": B, "Q": np.eye(2)})
    with pytest.warns(LoadWarning, match="E='M'.*=None") as caught:
        load(path)
    assert set(re.findall(r"(\w+)=None", str(caught[0].message))) == {"M", "G"}
    np.testing.assert_array_equal(load(path, E="M", G=None).E, M)
    assert_is(load(path, M=None, G=None), SYSTEM)
    with pytest.raises(ValueError, match="Mass= names no part"):
        load(path, Mass="M")


def test_sibling_files_are_used_or_named(tmp_path):
    write_market(tmp_path, "{}.mtx")
    (tmp_path / "E.mtx.gz").write_bytes(gzip.compress(writers.market(M).encode()))
    np.testing.assert_array_equal(dense(load(tmp_path).E), M)
    with pytest.warns(LoadWarning, match="E.mtx.gz"):
        load(**{name: tmp_path / f"{name}.mtx" for name in "ABC"})
    (tmp_path / "E.mtx.gz").unlink()
    np.save(tmp_path / "E.npy", M)
    with pytest.warns(LoadWarning, match="E='E.npy'"):
        load(tmp_path)
    np.testing.assert_array_equal(dense(load(tmp_path, E="E.npy").E), M)


@pytest.mark.parametrize(
    "variables",
    [
        {"A": A, "B1": np.ones((3, 2)), "B2": B, "C1": np.ones((2, 3)), "C2": C},
        PLAIN | {"E": np.ones((3, 2))},
        {"sysA": A, "sysB": B, "sysC": C},
        {"Asys": A, "Bsys": B, "Csys": C},
    ],
)
def test_a_refusal_shows_the_call(variables, mat):  # noqa: F811
    assert_is(suggested(mat(variables)), SYSTEM)


def test_what_lies_beside_a_named_matrix(mat):  # noqa: F811
    path = mat(PLAIN | {"E": M, "Ts": 0.1})
    with pytest.warns(LoadWarning, match="E='model.mat:E'"):
        assert load(**{name: f"{path}:{name}" for name in "ABC"}).dt == 0.1
    with pytest.warns(LoadWarning, match="E='E'"):
        assert load(mat({"outer": {"inner": PLAIN, "E": M, "Ts": 0.1}})).dt == 0.1
    with pytest.warns(LoadWarning, match="InputDelay=None"):
        load(mat(PLAIN | {"InputDelay": 0.2, "TimeUnit": 1.0}))
    undamped = {"M": M, "C": np.zeros((0, 0)), "K": -A, "B": B, "F": C, "D": 0.5}
    assert load(mat(undamped))(0) == pytest.approx(SYSTEM(0) + 0.5)


def test_a_refusal_finds_the_other_files(tmp_path):
    write_market(tmp_path, "{}25.mtx")
    assert_is(suggested(tmp_path / "A25.mtx"), SYSTEM)


def test_sources(mat, tmp_path):  # noqa: F811
    path = mat({"one": PLAIN, "two": {"A": -A, "B": C.T, "C": C}})
    assert_is(load(path, A="one.A"), SYSTEM)
    assert_is(load(path, A="-two.A", B="one.B", C="two.B'"), SYSTEM)
    sparse.save_npz(tmp_path / "a.npz", sparse.csr_array(A))
    assert_is(load(A=tmp_path / "a.npz", B=f"{path}:one.B", C=C), SYSTEM)
    np.testing.assert_array_equal(load(A=A, B=B, C="B'").C, B.T)


def test_mechssdata_and_a_damping_named_C(mat):  # noqa: F811
    structure = {"M": M, "C": 0.1 * M, "K": -A, "B": B}
    loaded = load(mat(structure | {"F": C, "G": 2 * C, "D": 7.0}))
    expected = (C + 2j * C) @ np.linalg.solve(-M + 0.1j * M - A, B) + 7
    assert loaded(1j) == pytest.approx(expected.item())
    with pytest.warns(LoadWarning, match="damping='C'"):
        load(mat(structure))
    assert load(mat(structure), damping="C", C=C, Cv=2 * C, D=7)(1j) == pytest.approx(
        expected.item()
    )


def test_comsol_and_modelica(mat, tmp_path):  # noqa: F811
    loaded = load(
        mat({"str": {"Mc": M, "MA": A, "MB": B, "C": C, "D": 0.0, "Null": np.ones((5, 3))}})
    )
    assert_is(loaded, baltrunc.DescriptorSystem(A, B, C, E=M))
    names = np.array(["a.x\0 ", "a.y", "a.z", "in.u", "out.y"])
    variables = {"nx": 3, "ABCD": np.block([[A, B], [C, np.zeros((1, 1))]]), "xuyName": names}
    io.savemat(tmp_path / "dslin.mat", variables, format="4")
    loaded = load(tmp_path / "dslin.mat")
    assert_is(loaded, control.ss(A, B, C, 0, inputs="in_u", outputs="out_y"))
    save(tmp_path / "again.npz", loaded)
    assert load(tmp_path / "again.npz").state_labels == ["a.x", "a.y", "a.z"]


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_matlab_objects_with_a_delay_and_a_time_unit(version, tmp_path, monkeypatch):
    from matio import save_to_mat
    from matio.utils.matclass import MatlabOpaque

    delay = np.array([[(np.array([[0.5]]), np.zeros((1, 1)))]], [("Input", "O"), ("Output", "O")])
    fields = {
        "a": A,
        "b": B,
        "c": C,
        "d": np.zeros((1, 1)),
        "e": np.zeros((0, 0)),
        "Ts": np.zeros((1, 1)),
    }
    data = MatlabOpaque(properties=fields | {"Delay": delay}, classname="ltipack.ssdata")
    system = MatlabOpaque(
        properties={"Data_": data, "TimeUnit_": np.array(["hours"])}, classname="ss"
    )
    save_to_mat(str(path := tmp_path / "sys.mat"), {"sys": system}, version=version)
    with pytest.warns(LoadWarning, match="delay of up to 0.5"):
        load(path, TimeUnit=None)
    with pytest.warns(LoadWarning, match="hours"):
        load(path, Delay=None)
    assert_is(load(path, Delay=None, TimeUnit=None), SYSTEM)
    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.raises(ImportError, match=r"baltrunc\[matlab\]"):
        load(path)


def test_hdf5_of_octave_and_of_others(tmp_path):
    with (
        h5py.File(tmp_path / "octave.mat", "w") as octave,
        h5py.File(tmp_path / "x.h5", "w") as other,
    ):
        for name, value in PLAIN.items():
            other[name] = value
            octave[f"{name}/type"], octave[f"{name}/value"] = np.bytes_("matrix"), value.T
            octave[name].attrs["OCTAVE_NEW_FORMAT"] = 1
    assert_is(load(tmp_path / "octave.mat"), SYSTEM)
    with pytest.raises(ValueError, match="neither MATLAB nor Octave"):
        load(tmp_path / "x.h5")


@pytest.mark.parametrize(
    "content", [b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", b"just words", b"Octave-1-L\0"]
)
def test_an_unknown_format_is_not_called_damaged(content, tmp_path):
    (tmp_path / "x.mat").write_bytes(content)
    with pytest.raises(ValueError, match="unknown format|binary format") as refusal:
        load(tmp_path / "x.mat")
    assert "damaged" not in str(refusal.value).rpartition("x.mat")[2]


def test_unrelated_variables_are_not_read(mat):  # noqa: F811
    huge = {"events": sparse.csc_array((20_000_001, 1))}
    assert_is(load(mat(PLAIN | huge)), SYSTEM)


def test_unrelated_fields_are_not_read(tmp_path):
    io.savemat(tmp_path / "m.mat", {"m": {"events": sparse.csc_array((20_000_001, 1))} | PLAIN})
    assert_is(load(tmp_path / "m.mat"), SYSTEM)


def test_no_memory_is_named(tmp_path, monkeypatch, capsys):
    def exhausted(*_, **__):
        raise MemoryError

    io.savemat(tmp_path / "m.mat", PLAIN)
    monkeypatch.setattr(io, "loadmat", exhausted)
    assert main(["hsv", str(tmp_path / "m.mat")]) == 1
    assert "not enough memory" in capsys.readouterr().err


def test_loading_in_threads_leaves_the_filters_alone(tmp_path):
    save(tmp_path / "m.mat", SYSTEM)
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(load, [tmp_path / "m.mat"] * 100))
    assert warnings.filters == before


def test_saving_respects_permissions(tmp_path, monkeypatch):
    path, modes = tmp_path / "m.mat", []
    save(path, SYSTEM)
    path.chmod(0o440)
    with pytest.raises(PermissionError, match="write-protected"):
        save(path, 2 * SYSTEM)
    path.chmod(0o640)
    monkeypatch.setitem(
        saving._WRITERS, ".mat", lambda file, _: modes.append(os.fstat(file.fileno()))
    )
    save(path, SYSTEM)
    assert [stat.S_IMODE(status.st_mode) for status in (*modes, path.stat())] == [0o600, 0o640]


@pytest.mark.parametrize(
    "arguments",
    [["~/in.mat"], ["--set=A=~/in.mat", "--set=B=~/in.mat", "--set=C=B'", "--set=D=None"]],
)
def test_no_input_is_overwritten(arguments, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("HOME", str(tmp_path))
    save(tmp_path / "in.mat", SYSTEM)
    assert main(["reduce", *arguments, "--order=1", "-o", str(tmp_path / "in.mat")]) == 1
    assert "never overwritten" in capsys.readouterr().err
    assert_is(load(tmp_path / "in.mat"), SYSTEM)


def test_the_command_on_a_windows_console(tmp_path):
    save(tmp_path / "m.mat", SYSTEM)
    code = (
        "import baltrunc as b, baltrunc._cli as c;"
        "print(b.compare_with_slicot(b.datasets.make_beam(3), 2)); exit(c.main())"
    )
    arguments = ["reduce", "m.mat", "--alpha", "-1e-6", "--order=1", "-o", "ω.mat"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    output = subprocess.check_output(
        [sys.executable, "-c", code, *arguments], cwd=tmp_path, env=environment
    )
    assert b"observed error: " in output
    assert (tmp_path / "ω.mat").exists()


def test_python_control_and_scikit_learn_settings(monkeypatch):
    monkeypatch.setitem(control.config.defaults, "control.default_dt", True)
    assert baltrunc.datasets.make_beam(3).dt == baltrunc.datasets.make_rlc_ladder(3).dt == 0
    autonomous = control.ss(-np.eye(2), np.zeros((2, 0)), np.eye(2), np.zeros((2, 0)), 0)
    np.testing.assert_allclose(baltrunc.gram(autonomous, "o"), np.eye(2) / 2)
    pipeline = make_pipeline(baltrunc.BalancedTruncation(2)).set_output(transform="default")
    assert pipeline.fit_transform(SYSTEM).nstates == 2


@pytest.fixture
def export(tmp_path):
    """Three springs in a row. The first node is fixed, and the middle one has no mass."""
    labels, K = [(3, 2), (5, 2), (9, 2)], 100 * np.array([[1e34, -1, 0], [-1, 2, -1], [0, -1, 1]])
    (tmp_path / "M").write_text(writers.abaqus(np.diag([1.0, 0, 2]), labels))
    (tmp_path / "K").write_text(writers.abaqus(K, labels, both=False))
    return tmp_path / "M", tmp_path / "K"


def test_abaqus_rows_are_aligned_and_fixed_ones_dropped(export):
    model = load_structure(*export, forces=[(9, "uy")], displacements=["5:2"], velocities=[2])
    assert model.output_labels == ["displacement_5_UY", "velocity_2"]
    np.testing.assert_allclose(model(3j)[:, 0], np.array([0.5, 3j]) / (50 - 2 * 9))


@pytest.mark.parametrize(
    ("forces", "message"),
    [
        ([(3, 2)], "fixed"),
        ([(9, "UX")], "has 9:UY"),
        ([(4, 2)], "from 3 to 9"),
        ([3], "0 to 2"),
        ((5, 2), "or two rows"),
        ([], "at least one"),
    ],
)
def test_bad_ports(forces, message, export):
    with pytest.raises(ValueError, match=message):
        load_structure(*export, forces=forces, displacements=[2])


@pytest.mark.parametrize("retyping", writers.RETYPINGS)
def test_ansys_mapping(retyping, tmp_path):
    (tmp_path / "K").write_text(writers.harwell_boeing(-A))
    mapping = "    Matrix Eqn   Node    DOF\n  1  51  UY  \n  2  51  ROTZ\n  3   7  UY  \n"
    (tmp_path / "map").write_bytes(writers.RETYPINGS[retyping](mapping))
    ports = {"forces": [(51, 6)], "velocities": [(7, "UY")]}
    model = load_structure(tmp_path / "K", tmp_path / "K", dofs=tmp_path / "map", **ports)
    assert (model.B.argmax(), model.C_velocity.argmax()) == (1, 2)
    with pytest.raises(ValueError, match="as dofs"):
        load_structure(tmp_path / "K", tmp_path / "K", **ports)


@pytest.mark.parametrize("text", ['5,"UY"\n5,"UZ"\n7,"UY"\n', ",0,1\n0,5,UY\n1,5,UZ\n2,7,UY\n"])
def test_dofs_from_a_spreadsheet_or_pandas(text, tmp_path):
    (tmp_path / "K").write_text(writers.harwell_boeing(-A))
    (tmp_path / "map").write_text(text)
    ports = {"forces": [(5, 3)], "velocities": [(7, "UY")]}
    model = load_structure(tmp_path / "K", tmp_path / "K", dofs=tmp_path / "map", **ports)
    assert (model.B.argmax(), model.C_velocity.argmax()) == (1, 2)


def test_a_small_d_beside_capitals_is_named(tmp_path):
    io.savemat(path := tmp_path / "m.mat", {"A": A, "B": SYSTEM.B, "C": SYSTEM.C, "d": 0.5})
    with pytest.warns(baltrunc.LoadWarning, match="d is taken as the feedthrough"):
        assert load(path).D == 0.5
    assert (load(path, D="d").D, load(path, d=None).D) == (0.5, 0)


# Files as other programs wrote them


@pytest.mark.parametrize(
    "name", ["recipe", "default_text", "hdf5", "v7_struct_note2", "v7_struct_sparse_logical"]
)
def test_octave_samples(name, data):
    assert load(data / f"files/octave/{name}.mat")(1j) == pytest.approx(SYSTEM(1j))


def test_matlab_samples(data):
    plant = load(data / "files/matlab/ss_simulink.mat")
    assert (plant.nstates, plant.ninputs, plant.output_labels[0]) == (12, 4, "Simulator/Mux(1)")
    assert np.linalg.matrix_rank(load(data / "files/matlab/dss.mat").E) == 3
    expected = -3175.38404679 * 9j / ((9j + 20.45) ** 2 + 504.35**2)
    assert load(data / "files/matlab/zpk.mat")(9j) == pytest.approx(expected)
    assert load(data / "files/matlab/mechssdata.mat").noutputs == 1
    assert load(data / "files/modelica/dslin.mat", C=np.eye(2)).state_labels[1] == "gen1.gen.w"


@pytest.mark.parametrize(
    ("name", "states"),
    [
        ("files/names/he6.mat", 20),
        ("files/names/dlr2_3.mat", 40),
        ("files/names/A25.mtx", 625),
        ("files/names/ieee5_B_continuos.mat", 37),
        ("models/MNA_1.mat", 578),
        ("models/frame.mat", 1104),
    ],
)
def test_samples_with_other_names(name, states, data):
    assert suggested(data / name).nstates == states


@may_repair
def test_the_rotor_from_abaqus_and_from_ansys(data, tmp_path):
    abaqus = [data / f"files/abaqus/rotorDiscTest{name}1.mtx" for name in ("MASS", "STIF")]
    *ansys, dofs = (
        data / f"files/ansys/rotorAnsys{name}.txt"
        for name in ("MassMatrixSparse", "StiffnessMatrixSparse", "MatrixDofMappingVector")
    )
    first = load_structure(*abaqus, forces=[4], displacements=[4])
    second = load_structure(*ansys, dofs=dofs, forces=[(2, "UY")], displacements=[(2, "UY")])
    ours, theirs = (linalg.eigvalsh(dense(s.K), dense(s.M))[6:] ** 0.5 for s in (first, second))
    ratio = ours[0] / theirs[0]
    assert max(ratio, 1 / ratio) == pytest.approx(10, rel=1e-4)
    np.testing.assert_allclose(ours, ratio * theirs, 1e-4)
    assert second.B.argmax() == 3 * 18 + 1  # node 2 is the 19th of the mapping
    damped = load_structure(*ansys, forces=[4], displacements=[4], damping_ratio=0.01)
    with pytest.warns(baltrunc.RepairWarning):
        assert baltrunc.BalancedTruncation(30).fit(damped).n_unstable_ == 12
    ports = [f"--{kind}={row}" for kind in ("force", "displacement") for row in (4, 100)]
    files = [
        f"--mass={abaqus[0]}",
        f"--stiffness={abaqus[1]}",
        f"-o={tmp_path}/small.mat",
        f"--plot={tmp_path}/a.png",
    ]
    with warnings.catch_warnings(action="ignore", category=baltrunc.HiddenPoleWarning):
        assert main(["reduce", *files, *ports, "--damping-ratio=0.01", "--order=30"]) == 0
    assert load(tmp_path / "small.mat").nstates == 30
    assert (tmp_path / "a.png").exists()


def test_beam_samples(data):
    mass, stiffness, damping = (data / f"files/ansys/{name}Matrix.matrix" for name in "MKC")
    ports = {"forces": [(51, "UY")], "displacements": [(51, 2)]}
    beam = load_structure(
        mass, stiffness, damping=damping, dofs=stiffness.with_suffix(".mapping"), **ports
    )
    assert (beam.K[0, 0], beam.K[2, 0], beam.K[0, 2]) == (
        0.481688458219953e10,
        *[-0.240844229109977e10] * 2,
    )
    files = (data / f"files/abaqus/model_{name}1.mtx" for name in ("MASS", "STIF"))
    element = load_structure(*files, forces=[(2, 1)], displacements=[(2, 1)])
    assert element.M.shape == (14, 14)
    assert (linalg.eigvalsh(dense(element.K)) < 1e-6).sum() == 6
