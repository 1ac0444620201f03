"""Vendors' libraries, what other simulators read otherwise, and the limits on a netlist."""

import gzip
import shlex
import subprocess
import sys
import warnings
from pathlib import Path

import control
import numpy as np
import pytest

from baltrunc import BalancedTruncation, LoadWarning, load, load_netlist, save_netlist
from baltrunc._cli import main
from baltrunc._io.spice.size import check_size
from tests import circuits
from tests.marks import needs_program, on_linux

pytestmark = pytest.mark.usefixtures("folder")

S = 2j
DIVIDER = "A divider\nV1 in 0 AC 1\nR0 in out 1k\n"
PART = ".subckt part a b\nR1 a b 7\n.ends\n"


def gain(body):
    Path("x.cir").write_text(f"{DIVIDER}{body}\n.end\n")
    return load_netlist("x.cir", inputs="V1", outputs="V(out)")(0).real


def part(text, **options):
    Path("parts.lib").write_text(f"* parts\n{text}")
    return load_netlist("parts.lib", subcircuit="part", **options)


def beside(*impedances):
    return 1 / sum(1 / each for each in impedances)


@pytest.mark.parametrize(
    ("element", "impedance"),
    [
        ("L1 a b 3 Rser=0.4", 0.4 + 3 * S),
        ("L1 a b 3 rser={0.2*2}, RPAR=5 Cpar=0.1", beside(0.4 + 3 * S, 5, 10 / S)),
        ("L1 a b 3 Rser=0.4 Rpar=0 m=2", 0.2 + 1.5 * S),
        ("C1 a b 0.5 Rser=2 Lser=3", 2 + 3 * S + 2 / S),
        ("C1 a b 0.5 Lser=3 RLshunt=4 Rpar=9 Cpar=1", beside(beside(3 * S, 4) + 2 / S, 9, 1 / S)),
        ("C1 a b 0.5 Rser=2 Lser=3 m=2", 1 + 1.5 * S + 1 / S),
        ("V1 a b 0 Rser=2 Cpar=1", beside(2, 1 / S)),
        ("R1 a b 3 noiseless", 3),
        ("R1 a b 3 tol=1 pwr=0.1", 3),
        ('C1 a b 0.5 V=6.3 Irms=0 Rser=2 Lser=0 mfg="A & B" pn="C1-0.5 (K)" type="X5R"', 2 + 2 / S),
        ("L1 a b 3 Ipk=2 Rser=0.4", 0.4 + 3 * S),
        ("R1 a b R=3 NOISELESS m=2", 1.5),
        ("L1 a b 1 Rser=1\nL2 c 0 1 Rser=2\nR2 c 0 1\nK1 L1 L2 0.5", 1 + S - S**2 / 4 / (3 + S)),
    ],
)
def test_the_parasitics_of_ltspice(element, impedance):
    assert part(f".subckt part a b\n{element}\n.ends\n")(S)[0, 0] == pytest.approx(1 / impedance)


FAULTS = {
    "defined twice": ".subckt other a\nR1 a 0 1\n.ends\n.subckt other a\nR1 a 0 2\n.ends\n",
    "the same pin twice": ".subckt other a a\nR1 a 0 1\n.ends\n",
    "is not read": ".subckt other a\n.if (1)\nR1 a 0 1\n.endif\n.ends\n",
    "name=value": ".subckt other a\n.param r 1\nR1 a 0 1\n.ends\n",
    "does not exist": ".subckt other a\n.lib standard.dio\nR1 a 0 1\n.ends\n",
    "closes no": ".subckt other a\nR1 a 0 1\n.ends\nR2 a 0 1\n.ends\n",
    "a diode": ".subckt other a\nD1 a 0 d\n.ends\n",
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_blocks_only_its_own_part(message):
    for text in (FAULTS[message] + PART, PART + FAULTS[message]):
        assert part(text)(0)[0, 0] == pytest.approx(1 / 7)
        with pytest.raises(ValueError, match=message):
            load_netlist("parts.lib", subcircuit="other")


def test_a_library_that_is_cut_off_or_repeats_itself():
    assert part(PART + PART.upper())(0)[0, 0] == pytest.approx(1 / 7)
    assert part(PART + ".subckt other a\nR1 a 0")(0)[0, 0] == pytest.approx(1 / 7)
    with pytest.raises(ValueError, match="other has no .ends"):
        part(".subckt other a\n" + PART)
    with pytest.warns(LoadWarning, match="standard.dio does not exist.*read without it"):
        assert part(".lib standard.dio\n" + PART)(0)[0, 0] == pytest.approx(1 / 7)


def test_a_parameter_that_only_the_caller_declares():
    core = ".subckt core a b params:\nR1 a b {r}\n.ends\n.subckt part a b\nX1 a b core params: "
    assert part(f".param r=1\n{core}r=7\n.ends\n")(0)[0, 0] == pytest.approx(1 / 7)
    with pytest.raises(ValueError, match="parameter rr is unknown"):
        part(f".param r=1\n{core}rr=7\n.ends\n")


def test_a_subcircuit_as_an_impedance():
    tee = ".subckt part a b\nR1 a m 1\nR2 b m 2\nC1 m 0 1\n.ends\n"
    impedance = part(tee, ports="impedance")
    np.testing.assert_allclose(impedance(S), np.diag([1, 2]) + 1 / S)
    assert impedance.input_labels == ["I(a)", "I(b)"]
    with pytest.raises(ValueError, match="floats"):
        part(PART, ports="impedance")
    with pytest.raises(ValueError, match="pins of a subcircuit"):
        load_netlist("parts.lib", ports="impedance")


@pytest.mark.parametrize(
    "body",
    [
        ".subckt s p\nR1 p $G_REF 1k\n.ends\nX1 out s\nR2 $g_ref 0 2k $ a comment",
        "R1 out 0 3k\n.PROBE64 V(alias(*)) I(alias(*))",
        ".options tnom=27 temp=27.0\nR1 out 0 3k tc1=0.004",
        # These only look like the doubts below.
        "R1 out m 3k\nL1 m 0 1u",
        "R1 out m 3k\nL1 m 0 1u Rser=0\n.backanno",
        "R1 out m 3k\nL1 m 0 1u\nL2 x 0 1u\nR2 x 0 1\nK1 L1 L2 0.5\n.backanno",
        "R1 out 0 {3*10^3*log(exp(1))}",
        ".option post parhier=local\n.param r=1k\n.subckt s p r=3k\nR1 p 0 {r}\n.ends\nX1 out s",
        ".option post\n.param r=3k\n.subckt s p r=3k\nR1 p 0 {r}\n.ends\nX1 out s",
        "R1 out 0 3k\nI1 out 0 PWL(0 0 1 1) r=0",
    ],
)
def test_what_loads_without_a_word(body):
    assert gain(body) == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("R1 out m 3k\nL1 m 0 1u\n.backanno", "line 5: LTspice puts 1 mOhm"),
        ("R1 out 0 {3*10^3}\n.backanno", "exclusive or"),
        (".param r={3*10^3}\nR1 out 0 {r}\n.probe64", "line 4: . is read as a power"),
        (".options timeint reltol=1e-4\nR1 out 0 {3k*log(exp(1))}", "base 10 in Xyce"),
        (
            ".option parhier=global\n.param r=1k\n.subckt s p r=3k\nR1 p 0 {r}\n.ends\nX1 out s",
            "HSPICE",
        ),
        ("R1 out 0 3k\nIload out 0 R=3k", "in LTspice it is a resistor"),
        (".lib parts.lib", "parts.lib, line 5: .* LTspice leaves it out"),
    ],
)
def test_what_another_simulator_reads_otherwise(body, message):
    Path("parts.lib").write_text(f"* parts\n{PART}Rdemo out 0 3k\n")
    with pytest.warns(LoadWarning, match=message):
        assert gain(body) == pytest.approx(0.75)


@pytest.mark.parametrize("options", ["temp=27", "tnom=27 temp=85", "tnom=27\n.temp 27 85"])
def test_a_temperature_that_may_not_be_the_nominal_one(options):
    with pytest.raises(ValueError, match="temperature coefficients"):
        gain(f".options {options}\nR1 out 0 3k tc1=0.004")


# What we write


@needs_program("ngspice")
def test_a_term_in_s_needs_no_inductor():
    save_netlist("x.cir", control.tf([1e-6, 1e-3, 2], 1) + control.tf(1e3, [1, 1e3]))
    assert {line[0] for line in Path("x.cir").read_text().splitlines()} <= set("*.RCEG")
    bench = f"bench\n.include {Path('x.cir').resolve()}\nV1 in 0 AC 1\nX1 in out x\n"
    hertz, values = circuits.simulate(bench, "ac dec 2 1 1e4", ["V(out)"])
    s = 2j * np.pi * hertz
    np.testing.assert_allclose(values[:, 0], 1e-6 * s**2 + 1e-3 * s + 2 + 1e3 / (s + 1e3), 1e-7)


def test_names_that_a_simulator_would_misread():
    for name in ("lib//lag", "GND"):
        with pytest.raises(ValueError, match="may not be gnd"):
            save_netlist("x.cir", control.ss(-1, 1, 2, 0), name=name)
    save_netlist("gnd.cir", control.ss(-1, 1, 2, 0))
    assert ".subckt model_gnd " in Path("gnd.cir").read_text()


# Limits


def refusal_within_limits():
    """The command's message, with 2 GB of address space. The time limit only ends a failure."""
    code = (
        "import resource as r, sys; r.setrlimit(r.RLIMIT_AS, (2 * 10**9,) * 2); "
        "r.setrlimit(r.RLIMIT_CPU, (60, 60)); from baltrunc._cli import main; sys.exit(main())"
    )
    run = subprocess.run(
        [sys.executable, "-c", code, "hsv", "x.cir"], capture_output=True, text=True
    )
    return run.stderr


@on_linux
@pytest.mark.parametrize("include", [".include rows.inc", ".lib rows.inc typical", "compressed"])
def test_a_flood_of_statements(include):
    rows = "R1 out 0 1\n" * 10_000
    Path("rows.inc").write_text(f".lib typical\n{rows}.endl\n" if ".lib" in include else rows)
    Path("x.cir").write_text(DIVIDER + f"{include}\n" * 1500)
    if include == "compressed":
        Path("x.cir").write_bytes(
            gzip.compress(DIVIDER.encode()) + gzip.compress(rows.encode()) * 1500
        )
    assert "over 10,000,000 statements" in refusal_within_limits()


def test_only_the_section_that_is_included_counts():
    unused = "R1 out 0 1\n" * 10_000
    Path("rows.inc").write_text(f".lib fast\n{unused}.endl\n.lib typical\n.param r=3k\n.endl\n")
    Path("x.cir").write_text(DIVIDER + ".lib rows.inc typical\n" * 1500)
    assert check_size(Path("x.cir")) is None


def test_pairs_of_coupled_inductors_count():
    names = [f"L{k}" for k in range(5000)]
    with pytest.raises(ValueError, match="line 4: with each pair of coupled inductors"):
        gain(f"K1 {' '.join(names)} 0.1")


@pytest.mark.parametrize("word", ["1", "a", "{", "(", "'", "1e", "$", "a(", "-"])
@pytest.mark.parametrize(
    "line", ["R1 out 0 {}_", "I1 out 0 {}_", "X1 out {}", ".include {}", "Q{}"]
)
def test_a_long_word_gives_a_short_message(line, word):
    with pytest.raises(ValueError, match="x.cir, line 4") as caught:
        gain(line.format("1" + word * 60_000))
    assert len(str(caught.value)) < 800


# Other formats, and users' text in advice


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("x.s1p", "! a load\n# MHz S RI R 50\n1 0.1 0\n2 0.1 0.01\n", "Touchstone.*scikit-rf"),
        ("x.txt", "# hz s db r 75\n1 -3 0\n2 -3 10\n", "Touchstone"),
        ("x.s2p", "#\n1 0 0 1 0 1 0 0 0\n", "Touchstone"),
        ("x.ts", "[Version] 2.0\n#\n[Number of Ports] 1\n1 0 0\n", "Touchstone"),
        ("x.spef", '// made\n*SPEF "IEEE 1481-1998"\n*C_UNIT 1 FF\n', "SPEF.*SPICE netlist"),
        ("x.lib", "* LTspice Encrypted File\n*\n* Begin:\n 6A 1F 03\n", "encrypted for LTspice"),
    ],
)
def test_formats_that_are_refused_by_name(name, text, message):
    Path(name).write_text(text)
    for read in (load, load_netlist):
        with pytest.raises(ValueError, match=message):
            read(name)


def test_a_library_without_subcircuits():
    with pytest.raises(ValueError, match=r"no subcircuit part: no line starts with \.subckt"):
        part("simulator lang=spectre\nsubckt part (a b)\nends part\n")


@needs_program("ngspice")
@pytest.mark.parametrize("ohms", [0, 1e-3])
def test_a_lossless_filter_under_bias_takes_no_more_steps_than_its_netlist(ohms):
    model = part(f".subckt part a b\nC1 a 0 10p\nL1 a m 100n\nR1 m b {ohms}\nC2 b 0 10p\n.ends\n")
    save_netlist("saved.lib", model, ports="admittance", name="part")
    bench = "V1 s 0 pulse(12 13 1n 1n 1n 20n 50n)\nRs s a 50\nX1 a b part\nRl b 0 50\n"
    steps = [
        len(circuits.simulate(Path(name).read_text() + bench, "tran 0.02n 50n", ["v(b)"])[0])
        for name in ("parts.lib", "saved.lib")
    ]
    assert steps[1] < 1.2 * steps[0]


def test_frequency_response_data_is_sent_to_scikit_rf():
    with pytest.raises(TypeError, match="FrequencyResponseData.*scikit-rf"):
        BalancedTruncation(2).fit(control.frd([1, 2], [1, 2]))


@pytest.mark.parametrize(
    "name", ["minreal", "beam.order=12", "x='\\U'", "BalancedTruncation max_iter"]
)
def test_a_users_name_stays_as_it_is_in_advice(name, capsys):
    Path(name).mkdir()
    for role, matrix in {"A": -np.eye(2), "B": np.ones((2, 1)), "C": np.ones((1, 2))}.items():
        np.savetxt(f"{name}/{role}25.txt", matrix)
    with warnings.catch_warnings(action="always"):
        assert main(["hsv", f"{name}/A25.txt"]) == 1
    message = capsys.readouterr().err
    assert f"Cannot load {name}/A25.txt" in message
    assert main(["hsv", *shlex.split(message.rpartition(" use ")[2].rstrip(".\n"))]) == 0


def test_the_advice_for_a_subcircuit_can_be_pasted(capsys):
    Path("w.lib").write_text("* parts\n.subckt coil_2.2u a\nR1 a m 1\nL1 m 0 2.2u\n.ends\n")
    assert main(["hsv", "w.lib"]) == 1
    advice = capsys.readouterr().err.rpartition("as with ")[2].rstrip(".\n")
    assert main(["hsv", "w.lib", *shlex.split(advice)]) == 0
