"""Nastran's files, Fortran's formats, and the headings of tables."""

import bz2
import gzip
from pathlib import Path

import numpy as np
import pytest

from baltrunc import load, load_structure

pytestmark = pytest.mark.usefixtures("folder")

K = np.array([[200.0, -100.0], [-100.0, 100.0]])


def compliance(path, port, **options):
    return load_structure(path, path, forces=[port], displacements=[port], **options)(0).real


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("module", [gzip, bz2])
def test_a_compressed_op4(module, binary):
    from pyyeti import nastran  # here, since importing it changes how NumPy prints

    nastran.op4.write("job.op4", {"kaa": K, "maa": np.eye(2)}, binary=binary)
    Path("job.op4.z").write_bytes(module.compress(Path("job.op4").read_bytes()))
    assert compliance("job.op4.z", 1) == pytest.approx(0.02)


def test_an_op4_whose_header_has_no_format():
    lines = []
    for name, matrix in (("KAA", K), ("MAA", np.eye(2))):
        lines.append(f"{2:8d}{2:8d}{6:8d}{2:8d}{name}")
        for index, column in enumerate([*matrix, [1.0]], 1):
            lines += [f"{index:8d}{1:8d}{len(column):8d}", "".join(f"{x:16.9E}" for x in column)]
    Path("job.op4").write_text("\n".join(lines) + "\n")
    assert compliance("job.op4", 1) == pytest.approx(0.02)


@pytest.mark.parametrize(
    "card", ["CQUAD4,1,1,1,2,3,4", "CELAS2  1       10.     1       3", "$ a remark"]
)
def test_dmig_behind_many_other_cards(card):
    matrices = (
        "DMIG,KAAX,0,6,2,0\nDMIG,KAAX,1,3,,1,3,50.\nDMIG,MAAX,0,6,2,0\nDMIG,MAAX,1,3,,1,3,1.\n"
    )
    Path("job.dat").write_text(f"{card}\n" * 20_000 + matrices)
    assert compliance("job.dat", (1, 3)) == pytest.approx(0.02)


@pytest.mark.parametrize(
    "table",
    [
        "dof,node\n1,1\n2,1\n1,2\n2,2",
        "A title\n\nDirection;Node ID\nUX;1\nUY;1\n;\nUX;2\nUY;2",
        "node dof row\n2 2 4\n1 1 1\n1 2 2\n2 1 3",
        ",dof,node\n0,1,1\n1,2,1\n2,1,2\n3,2,2",
        '"dof","node","direction"\n1,1,1\n2,1,2\n3,2,1\n4,2,2',
        "dof,node\n1.0,1.0\n2.0,1.0\n1E+00,2.000e+00\n2.,2",
        "node,dof\n1,1\n1,2\n2,1\n2,2",
    ],
)
def test_the_headings_of_a_dofs_table(table):
    np.savetxt("K.txt", np.diag([2.0, 4, 5, 10]), "%.1f")
    Path("dofs.csv").write_text(table + "\n")
    assert compliance("K.txt", (1, 2), dofs="dofs.csv") == pytest.approx(0.25)


@pytest.mark.parametrize("cell", ["n/a", "NaN", "#DIV/0!", "1.5"])
def test_a_dofs_table_with_a_cell_that_is_no_direction(cell):
    np.savetxt("K.txt", np.diag([2.0, 4]), "%.1f")
    Path("dofs.csv").write_text(f"node,dof\n1,{cell}\n1,2\n")
    with pytest.raises(ValueError, match="does not fit its headings"):
        compliance("K.txt", (1, 2), dofs="dofs.csv")


@pytest.mark.parametrize(
    ("form", "values", "expected"),
    [
        ("(6F5.1)", "  -10 -2.5", [-1, -2.5]),
        ("(6G13.5)", " -0.10000E-03  -2.5000    ", [-1e-4, -2.5]),
        ("(6G13.5)", "  -2.5000     -0.10000E-03", [-2.5, -1e-4]),
        ("(6E13.5)", "           -1         -2.5", [-1, -2.5]),
    ],
)
def test_fortrans_formats_in_harwell_boeing(form, values, expected):
    def write(values):
        head = [
            "A title",
            f"{3:14d}{1:14d}{1:14d}{1:14d}{0:14d}",
            f"RUA{2:25d}{2:14d}{2:14d}{0:14d}",
        ]
        lines = [*head, f"{'(3I5)':16}{'(3I5)':16}{form}", "    1    2    3", "    1    2", values]
        Path("A.rua").write_text("\n".join(lines) + "\n")
        return load(A="A.rua", B=np.ones(2), C=np.ones(2)).A

    np.testing.assert_allclose(write(values), np.diag(expected))
    if values.endswith("E-03"):
        with pytest.raises(ValueError, match="cut off"):
            write(values[:-1])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("1+2i 3+0i\n1 2\n3 4", r"line 1 has '1\+2i'"),
        ("(1+2j),(3+0j)\n(1+2j),(3+0j)", "line 1 has .*no real number"),
        ("1,2\nabc,4", "line 2 has 'abc'"),
    ],
)
def test_a_cell_that_is_no_real_number_is_named(table, message):
    Path("A.txt").write_text(table + "\n")
    with pytest.raises(ValueError, match=message):
        load(A="A.txt", B=np.ones(2), C=np.ones(2))
