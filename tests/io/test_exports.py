"""The exports of Nastran and CalculiX, and Abaqus' substructures."""

import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from baltrunc import load, load_structure
from baltrunc._cli import main
from tests.marks import may_repair

with np.printoptions():  # importing it changes them
    from pyyeti import nastran

LABELS = [(7, 1), (7, 3), (12, 3), (900, 0)]
K = np.array([[4.0, -1, 0, 0], [-1, 5, -2, 0], [0, -2, 6, -0.5], [0, 0, -0.5, 3]]) * 1e6
M = np.diag([2.0, 0, 1.5, 1])

pytestmark = pytest.mark.usefixtures("folder")


def assert_ours(mass, stiffness, force, sensor, **options):
    """From the third row to the first."""
    model = load_structure(mass, stiffness, forces=[force], displacements=[sensor], **options)
    assert model(900j) == pytest.approx(np.linalg.inv(K - 900**2 * M)[0, 2], 1e-9)


def write_dmig(name="job.pch"):
    rows = pd.MultiIndex.from_tuples(LABELS, names=["id", "dof"])
    matrices = {"kaax": K, "maax": M}
    nastran.wtdmig(name, {key: pd.DataFrame(X, rows, rows) for key, X in matrices.items()})


def write_substructure(name="job.mtx", is_full=False):
    lines = ["**", f"*USER ELEMENT, NODES=  3, LINEAR{', UNSYMM' * is_full}", "** ELEMENT NODES"]
    lines += ["**   12,   7,", "**   -1", "   1,   3", "   2,   3", "   3,   1"]
    for kind, X in (("STIFFNESS", K), ("MASS", M)):
        lines.append(f"*MATRIX,TYPE={kind}")
        lines += [
            ", ".join(map(str, row[: 4 if is_full else k + 1])) + "," for k, row in enumerate(X)
        ]
    Path(name).write_text("\n".join(lines) + "\n")


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("layout", ["dense", "bigmat", "nonbigmat"])
@pytest.mark.parametrize("endian", "<>")
def test_op4(binary, layout, endian):
    matrices = {"mug1": np.ones((3, 4)), "kaa": K, "k4aa": 0.02 * K, "maa": M, "other": 2 * M}
    nastran.op4.write("job.op4", matrices, binary=binary, sparse=layout, endian=endian)
    assert_ours("job.op4", "job.op4", 2, 0)
    assert_ours("job.op4:MAA", "job.op4:kaa", 2, 0)


def test_op4_with_two_candidates_is_not_guessed_at():
    nastran.op4.write("job.op4", ["kaa", "kaa", "maa"], [2 * K, K, M])
    with pytest.raises(ValueError, match="Name one matrix, as in 'job.op4:kaa_1'"):
        assert_ours("job.op4", "job.op4", 2, 0)
    assert_ours("job.op4", "job.op4:kaa_2", 2, 0)


def test_a_stiffness_is_not_taken_for_the_mass():
    nastran.op4.write("job.op4", {"kaa": K})
    with pytest.raises(ValueError, match="and no M"):
        assert_ours("job.op4", "job.op4", 2, 0)


def test_dmig_with_rows_that_have_no_mass():
    write_dmig()
    assert_ours("job.pch", "job.pch", (12, "UZ"), (7, 1))


def test_dmig_in_free_fields_with_all_headers_first():
    lines = [
        "$ typed",
        "DMIG,K,0,6,2,0",
        "DMIG,M,0,1,1,0",
        "DMIG,M,5,,,5,,2.",
        "DMIG,K,5,,,5,,8.+2",
    ]
    Path("job.bdf").write_text("\n".join(lines) + "\n")
    model = load_structure("job.bdf", "job.bdf", forces=[(5, 0)], displacements=[(5, 0)])
    assert model(10j) == pytest.approx(1 / 600)


def fixed(first, *fields):
    width = 16 if "*" in first else 8
    return f"{first:8}" + "".join(f"{field:>{width}}" for field in fields)


COLUMN = fixed("DMIG", "K", 1, 3, "", 1, 3, "4.")
TERMS = (2, 3, "-1.", "", 3, 3, "-2.")
SPELLINGS = {
    "comments": [COLUMN + " $ a, b", "$ the rest", "", "# and", "// so on", fixed("", *TERMS)],
    "small, large": [COLUMN, fixed("*", *TERMS[:3]), fixed("*", *TERMS[4:])],
    "large, small": [fixed("DMIG*", "K", 1, 3), fixed("*", 1, 3, "4."), fixed("+", *TERMS)],
    "small, free": [COLUMN, ",2,3,-1.,,3,3,-2."],
    "one long line": ["dmig,k,1,3,,1,3,4.,,2,3,-1.,,3,3,-.2+1"],
    "large and free": ["DMIG*,K,1,3,,*A", "*A,1,3,4.D0,,*", "*,2,3,-1.", "*,3,3,-2."],
    "labels apart": ["DMIG,K,1,3,,1,3,4.,,+1", "GRID,1", "+1,2,3,-1.,,3,3,-2."],
    "tabs": ["DMIG\tK\t1\t3\t\t1\t3\t4.", "\t2\t3\t-1.\t\t3\t3\t-2."],
    "after the grid": [*(f"GRID,{k},,0.,0.,0." for k in range(1, 2000)), COLUMN, fixed("", *TERMS)],
}


def load_deck(lines, end="\n"):
    others = ["DMIG,K,0,6,2", "DMIG,M,0,6,2", "DMIG,K,2,3,,2,3,5.", "DMIG,K,3,3,,3,3,6."]
    others += [f"DMIG,M,{k},3,,{k},3,1." for k in (1, 2, 3)]
    Path("job.bdf").write_text("\n".join(lines + others) + end)
    return load_structure("job.bdf", "job.bdf", forces=[(1, 3)], displacements=[(1, 3)])


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_no_term_of_a_dmig_is_lost(spelling):
    model = load_deck(SPELLINGS[spelling], "\nENDDATA\nDMIG,K,3,3,,2,3,9.\n")
    np.testing.assert_array_equal(model.K.toarray(), [[4, -1, -2], [-1, 5, 0], [-2, 0, 6]])


def test_a_dmig_that_may_be_incomplete_is_refused():
    with pytest.raises(ValueError, match="includes another file"):
        load_deck([COLUMN, "INCLUDE 'more.pch'"])
    with pytest.raises(ValueError, match="Write its entry out"):
        load_deck([COLUMN, "=,=,*1,=="])
    with pytest.raises(ValueError, match="above its entry"):
        load_deck(["GRID,1", "+A,2,3,-1.", "DMIG,K,1,3,,1,3,4.,,+A"])
    write_dmig()
    Path("job.pch").write_text(Path("job.pch").read_text().rstrip()[:-6])
    with pytest.raises(ValueError, match="cut off within its last number"):
        assert_ours("job.pch", "job.pch", 2, 0)


def test_without_pyyeti_the_error_names_the_extra(monkeypatch):
    write_dmig()
    monkeypatch.setitem(sys.modules, "pyyeti", None)
    with pytest.raises(ImportError, match=r"baltrunc\[nastran\]"):
        assert_ours("job.pch", "job.pch", 2, 0)


@pytest.mark.parametrize("is_full", [False, True])
def test_a_substructure_keeps_the_order_of_its_nodes(is_full):
    write_substructure(is_full=is_full)
    assert_ours("job.mtx", "job.mtx", (7, 3), (12, 1))
    assert_ours("job.mtx", "job.mtx", 2, 0)


def test_calculix():
    for name, X in (("job.mas", M), ("job.sti", K)):
        rows = [f"{i + 1} {j + 1} {X[i, j]:20.13e}\n" for j in range(4) for i in range(j + 1)]
        Path(name).write_text("".join(rows))
    Path("job.dof").write_text("10.1\n10.3\n100.3\n101.1\n")
    assert_ours("job.mas", "job.sti", (100, 3), (10, "UX"))
    Path("job.dof").rename("rows.txt")
    assert_ours("job.mas", "job.sti", (100, 3), (10, "UX"), dofs="rows.txt")
    with pytest.raises(ValueError, match="Give the mass first"):
        assert_ours("job.sti", "job.mas", 2, 0)

    Path("job.dof").write_text("10.1\n10.3\n100.3\n10.3\n")  # as for a shell
    assert_ours("job.mas", "job.sti", (100, 3), 0)
    shell = load_structure("job.mas", "job.sti", forces=[(10, 3)], displacements=[(10, 3)])
    assert shell.B.T.tolist() == shell.C.tolist() == [[0, 0.5, 0, 0.5]]


def test_a_substructure_of_calculix_lists_a_node_for_each_row():
    write_substructure()
    matrices = Path("job.mtx").read_text().partition("*MATRIX")[1:]
    lines = ["*USER ELEMENT,NODES= 4,LINEAR", "** 5, 5, 6, 6", "1", "2, 2", "3, 1", "4, 2"]
    Path("job.mtx").write_text("\n".join([*lines, "".join(matrices)]))
    assert_ours("job.mtx", "job.mtx", (6, 1), (5, 1))


@pytest.mark.parametrize(
    "write",
    [
        write_dmig,
        write_substructure,
        lambda name: nastran.op4.write(name, {"kaa": K, "maa": M}),
        lambda name: nastran.op4.write(name, {"kaa": K, "maa": M}, binary=False, sparse="bigmat"),
    ],
)
def test_damaged_files_raise_only_value_errors(write, rng):
    write("job")
    content = Path("job").read_bytes()
    refusals = 0
    for place in rng.integers(len(content), size=60):
        garbled = content[:place] + rng.bytes(1) + content[place + 1 :]
        for damaged in (content[:place], garbled):
            Path("job").write_bytes(damaged)
            refusals += 1
            with suppress(ValueError):
                load_structure("job", "job", forces=[0], displacements=[0])
                refusals -= 1
    assert refusals > 50


# The files, a port, the rows, and a shift near the first flexible eigenvalue.
PUBLISHED = {
    "wing": ("nastran/wing.pch", "nastran/wing.pch", "101:UZ", 426, 3e3),
    "inboard": ("nastran/inboard.op4", "nastran/inboard.op4", "2", 32, 1e4),
    "substructure": ("abaqus/substructure.mtx", "abaqus/substructure.mtx", "2:UY", 52, 1e9),
    "solid": ("calculix/calculix.mas", "calculix/calculix.sti", "2:UY", 783, 2e5),
}


@pytest.mark.parametrize("name", PUBLISHED)
@pytest.mark.filterwarnings("ignore::baltrunc.HiddenPoleWarning")
@may_repair
def test_published_exports_reduce_with_one_command(name, data, capsys):
    *names, port, rows, shift = PUBLISHED[name]
    mass, stiffness = (data / "files" / each for each in names)
    command = ["reduce", f"--mass={mass}", f"--stiffness={stiffness}", "--damping-ratio=0.02"]
    command += [f"--force={port}", f"--displacement={port}", "--order=24", "-o=small.mat"]
    assert main(command) == 0
    printed = capsys.readouterr().out
    assert f"states: {2 * rows} -> 24\nunstable states kept: 12" in printed

    # The sum over all modes, of which the six lowest are rigid.
    model = load_structure(mass, stiffness, forces=[port], displacements=[port])
    masses, shapes = linalg.eigh(model.M.toarray(), (model.K + shift * model.M).toarray())
    masses, gains = np.maximum(masses[::-1], 0), (model.C @ shapes)[0, ::-1] ** 2
    springs = np.where(np.arange(rows) < 6, 0, 1 - shift * masses)
    s = 1j * np.sqrt(springs[6:20] / masses[6:20])
    terms = np.outer(s * s, masses) + np.outer(0.04 * s, np.sqrt(masses * springs)) + springs
    errors = abs(load("small.mat")(s) - (gains / terms).sum(axis=1))
    assert errors.max() <= float(printed.split("error bound: ")[1].split()[0])


def test_the_wing_has_the_matrices_that_pyyeti_finds(data):
    path = data / "files/nastran/wing.pch"
    model = load_structure(path, path, forces=[0], displacements=[0])
    theirs = nastran.rddmig(str(path))
    rows = theirs["kaax"].index
    np.testing.assert_array_equal(model.K.toarray(), theirs["kaax"])
    mass = theirs["maax"].reindex(index=rows, columns=rows, fill_value=0)
    np.testing.assert_array_equal(model.M.toarray(), mass)
