"""`load_netlist` beside ngspice and closed forms, and on bad input."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from baltrunc import BalancedTruncation, LoadWarning, PositiveRealTruncation, load, load_netlist
from baltrunc._cli import main
from tests import circuits
from tests.marks import needs_program

LAG = "A lag\nV1 in 0 AC 1\nR1 in out 1k\nC1 out 0 1u\n.print ac V(out)\n"

pytestmark = pytest.mark.usefixtures("folder")


def loaded(text, **options):
    Path("x.cir").write_text(text, "utf-8")
    return load_netlist("x.cir", **options)


def ohms(elements):
    """The static resistance from the node a to ground."""
    return loaded(f"title\nI1 0 a 1\n{elements}\n", outputs="V(a)")(0).real


@needs_program("ngspice")
@pytest.mark.parametrize("seed", range(12))
def test_random_networks_agree_with_ngspice(seed):
    netlist, outputs = circuits.random_network(np.random.default_rng(seed))
    for index, name in enumerate(["Vin", "Iin"]):
        text = netlist.replace("VOLTS", str(1 - index)).replace("AMPERES", str(index))
        hertz, theirs = circuits.simulate(text, "ac dec 2 100 1e7", outputs)
        ours = loaded(text, inputs=name, outputs=outputs)(2j * np.pi * hertz)[:, 0].T
        np.testing.assert_allclose(ours, theirs, 1e-7, 1e-11 * abs(theirs).max())


SAMPLES = {
    "bus8bit8seg.sp": ("Iin1", "V(TDn2a9)", -0.1716685 - 0.2580045j),
    "Tree_l7.sp": ("V1", "V(n7_64)", 0.09063635 + 0.005384771j),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_published_netlists_load_and_reduce(name, data):
    source, output, at_a_gigahertz = SAMPLES[name]
    system = load(data / "files/spice" / name)
    assert system.input_labels == [source]
    row = system.output_labels.index(output)
    assert system(2e9j * np.pi, squeeze=False)[row, 0] == pytest.approx(at_a_gigahertz, 1e-6)
    bt = BalancedTruncation(max_rel_error=0.01).fit(system)
    assert abs(bt.reduce()(2e9j * np.pi, squeeze=False)[row, 0] - at_a_gigahertz) < bt.error_bound_


@needs_program("ngspice")
@pytest.mark.parametrize("name", SAMPLES)
def test_published_netlists_agree_with_ngspice(name, data):
    path = data / "files/spice" / name
    system = load_netlist(path)
    text = path.read_text().replace("sin(0 1 1e8)", "DC 0 AC 1")
    hertz, theirs = circuits.simulate(text, "ac dec 5 1e7 1e10", system.output_labels)
    np.testing.assert_allclose(system(2j * np.pi * hertz, squeeze=False)[:, 0].T, theirs, 1e-6)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *{"1M": 1e-3, "1MEG": 1e6, "2.2kOhm": 2200, "1e3k": 1e6, "5µ": 5e-6, "3Ω": 3}.items(),
        *{"1T": 1e12, "2g": 2e9, "1F": 1e-15, "10mil": 254e-6, ".5": 0.5, "1D2": 100}.items(),
        *{"r = 5": 5, "6 m=3": 2, "2 scale=4": 8, "2 tc1=1m noisy=0": 2, "-4": -4}.items(),
        *{"{1 + 2*3}": 7, "'(1+2) / 4k'": 7.5e-4, "{-2**2 + 10}": 6, "{2^-1}": 0.5}.items(),
        *{"{sqrt(max(4, 9))}": 3, "{8/4/2 - 2 - 3}": -4, "{2*pi}": 2 * np.pi}.items(),
        *{"7 ; 8": 7, "7 $ 8": 7, "7 // 8": 7, "\n* why\n\n+ 9": 9, "\\\n9": 9}.items(),
    ],
)
def test_values(text, value):
    assert ohms(f"R1 a 0 {text}") == pytest.approx(value, 1e-14)


@pytest.mark.parametrize(
    ("elements", "value"),
    [
        ("r1 A GND late\n.PARAM late = 2 * early early=3", 6),
        (".param r=5\n.subckt s p r={2*r}\nR1 p 0 {r}\n.ends\nX1 a s", 10),
        (
            ".param r=5\n.subckt s p r=1\n.param q={r*r}\nR1 p 0 q\n.ends\nX1 a s params: r={r+1}",
            36,
        ),
        (".subckt s p\n.subckt t p\nR1 p a 1\nR2 a 0 2\n.ends\nX1 p t\n.ends s\nX1 a s", 3),
        (".subckt s (p) (r=1)\nR1 p 0 r\n.ends\nX1 (a) s (r=4)", 4),
        (".global v\n.subckt s p\nR1 p v 1\n.ends\nX1 a s\nR1 v 0 2", 3),
        (".subckt s p\nV1 p q 0\nR1 q 0 9\nF1 p 0 V1 2\n.ends\nX1 a s m=3", 1),
        (".subckt s p\nV1 p q 0\nH1 q 0 V1 6\n.ends\nX1 a s m=3", 2),
        ("R1 a b 0\nR2 a b 0\nV2 b c 5\nR3 c 0 4\nI2 c 0 PULSE(0 1 1n 1n)", 4),
        ("G1 a 0 (a,0) 0.25", 4),
        ("G1 a 0 a 0 -0.25 m=-1", 4),
        (".param r=1\n.param f(x)={2*x} r=5\nR1 a 0 r $W/L=2\n.option rseries=0", 5),
        ("R1 a $N_0001 1\nR2 $N_0001 0 2 $ why\nI2 a 0 DC 2A\nC1 a 0 5a", 3),
        (".param f(x)={2*x}\n.func g(x) {x}\nR1 a 0 {pwr(2, 3) + (-2)**2*-1}", 4),
        ("G1 a 0 POLY(2) (a,0) (0,a) 7 0.5 0.25", 4),
        ("R1 a 0 1\n.control\nD1 a 0\n.endc\n.model d D(is=1)\n.options reltol=1u\n.end\nnotes", 1),
    ],
)
def test_syntax(elements, value):
    system = loaded(f"title\nI1 0 a 1\n{elements}\n", inputs="i1", outputs="V(a)")
    assert system(0) == pytest.approx(value, 1e-13)


def test_includes_and_libraries_are_found_beside_their_parent(folder):
    (folder / "my parts").mkdir()
    (folder / "my parts/one.inc").write_text("R1 a b 1\n.lib 'corners.lib' SLOW\n.end\n")
    corners = ".lib fast\n.param r=2\n.endl\n.lib slow\n.param r=3\n.endl slow\n"
    (folder / "my parts/corners.lib").write_text(corners, "utf-16")
    assert ohms('.include "my parts\\one.inc"\nR2 b 0 {r}') == pytest.approx(4)


def test_three_windings_and_an_ideal_coupling():
    text = "t\nI1 0 a\nL1 a 0 1\nL2 b 0 4\nL3 c 0 9\nK1 L1 L2 L3 1\nR1 b 0 8\nR2 c 0 18\n"
    system = loaded(text, outputs=["V(a)", "V(c)"])
    np.testing.assert_allclose(system(2j)[:, 0], np.array([1, 3]) * 2j / (1 + 2j))


@pytest.mark.filterwarnings("ignore::baltrunc.LoadWarning")
def test_a_subcircuit_is_an_admittance():
    text = ".subckt pi a b gnd\nR1 a b 2\nC1 a gnd 3\nL1 b 0 5\nI1 a b 1\n.ends\n"
    system = loaded(text, subcircuit="PI")
    assert (system.input_labels, system.output_labels) == (["V(a)", "V(b)"], ["I(a)", "I(b)"])
    np.testing.assert_allclose(system(1j), [[0.5 + 3j, -0.5], [-0.5, 0.5 + 1 / 5j]])
    with pytest.raises(ValueError, match="subcircuit='pi'"):
        load("x.cir")


def test_switched_off_supplies_leave_an_rc_network_symmetric():
    system = loaded("t\nI1 a 0\nVdd s 0 1.8\nR1 s a 1\nC1 a 0 1\n", inputs="I1", outputs="V(a)")
    assert system.nstates == 1


@pytest.mark.parametrize(
    ("elements", "message"),
    [
        ("D1 a 0 d", "line 3: D1 is a diode"),
        ("\nM1 a b 0 0 n\n+ w=1u", "line 4: M1 is a transistor"),
        ("T1 a 0 b 0 z0=50 td=1n", "line 3: T1 is a transmission line"),
        (".subckt s p\nQ1 p 0 0 q\n.ends\nX1 a s", "line 4: Q1 is a transistor"),
        ("E1 a 0 VALUE={V(b)*2}", "behavioural"),
        ("E1 a 0 POLY(1) b 0 0 1 2", "not linear"),
        ("R1 a 0 {rr}", "line 3: in R1, the parameter rr is unknown"),
        ("R1 a 0 {r}\n.param r={2*q}", "line 4: the parameter q is unknown"),
        ("R1 a 0 1\nI2 a 0 DC {q}", "the parameter q is unknown"),
        ("L1 a 0 1u Qser=2", "line 3: the parameter qser is unknown"),
        (".subckt s p\nR1 p 0 1\n.ends\nX1 a s r=2", "line 6: the parameter r is unknown"),
        ("R1 a 0 p\n.param p={q} q={p}", "depends on itself"),
        ("R1 a 0 4k7", "cannot be read at 4k7"),
        ("R1 a 0 1x", "simulators differ"),
        ("R1 a 0 {2**3**2}", "cannot be read"),
        ("R1 a 0 {1/0}", "has no value"),
        ("R1 a 0 {9**999}", "has no value"),
        ("R1 a 0 1e999", "not finite"),
        ("R1 a 0 {__import__('os').system('true')}", "no function"),
        ("R1 a 0 {" + "(" * 5000 + "}", "nested too deeply"),
        ("R1 a 0 1 tc1=1m\n.temp 80", "temperature"),
        ("R1 a 0", "takes two nodes and a value"),
        ("R1 a 0 1\nr1 a 0 1", "two elements named r1"),
        ("R1 a 0 1\nR2 b c 1\nC1 b c 1", "floats, so the voltages at b, c are"),
        ("R1 a 0 1\nG1 a 0 b 0 1", "voltages at b are"),
        ("R1 a 0 1\nI2 a b 1\nR2 b c 1", "voltages at b, c are"),
        ("V9 z 0 1\nV1 a 0 1\nV2 a b 1\nR1 b c 0\nV3 c 0 1", "sources V1, V2, V3 form a loop"),
        ("V1 a 0 1\nE1 a 0 b 0 2\nR1 b 0 1", "sources V1, E1 form a loop"),
        ("R1 a 0 1\nF1 a 0 R1 2", "line 4: r1 is no voltage source"),
        ("L1 a 0 1\nK1 L1 L2 0.5", "line 4: l2 is no positive inductor"),
        ("L1 a 0 1\nL2 a 0 1\nK1 L1 L2 1.5", "between -1 and 1"),
        ("X1 a s", "s is not defined"),
        (".subckt s p q\n.ends\nX1 a s", "1 nodes, and s has 2 pins"),
        (".subckt s p gnd\nR1 p gnd 1\n.ends\nX1 0 a s", "pin gnd of s is global"),
        (".subckt s p\nR1 p 0 1", "no .ends"),
        (".subckt s p\nX1 p t\n.ends\n.subckt t p\nX1 p s\n.ends\nX1 a s", "s → t → s"),
        (".include x.cir", "includes itself"),
        (".include missing.inc", "line 3: the included file missing.inc does not exist"),
        (".include /dev/zero", "does not exist"),
        (".if (1)\nR1 a 0 1\n.endif", ".if is not read"),
        ("R1 a 0 1\n.options rshunt=1e6", "rshunt"),
        ("R1 a 0 1\n.options rseries=1", "rseries"),
        (".func max(a,b) {a+b}\nR1 a 0 {max(1,2)}", "new meaning"),
        (".param z=1 max(a,b)={a+b}\nR1 a 0 {max(1,2)}", "new meaning"),
        (".param m=1\n.subckt s p r=1\nR1 p 0 r\n.ends\nX1 a s m=2 r={m}", "also sets"),
        (".param i=2A\nR1 a 0 {1/i}", "amperes"),
        ("R1 a 0 {5+-2**2}", "cannot be read at"),
        ("R1 a 0 {9+(-2)**3}", "simulators differ"),
        ("G1 a 0 POLY(1) a 0 2", "simulators differ"),
        (".param r=7\n.subckt s p r=1 q=1\nR1 p 0 q\n.ends\nX1 a s r=2 q={r}", "also sets"),
    ],
    ids=lambda text: text[:30],
)
def test_refusals(elements, message):
    with pytest.raises(ValueError, match=f"Cannot load x.cir: .*{message}"):
        ohms(elements)


@pytest.mark.parametrize(("fan", "levels"), [(10, 12), (1, 3000)])
def test_floods_of_instances_are_refused_before_any_is_made(fan, levels):
    lines = [".subckt s0 p\nR1 p 0 1\n.ends"]
    for level in range(1, levels):
        instances = [f"X{index} p s{level - 1}" for index in range(fan)]
        lines += [f".subckt s{level} p", *instances, ".ends"]
    with pytest.raises(ValueError, match="10,000,000 elements or 50 levels"):
        ohms("\n".join([*lines, f"X1 a s{levels - 1}"]))


def test_a_flood_of_includes(folder):
    for level in range(30):
        (folder / f"{level}.inc").write_text(f".include {level + 1}.inc\n" * 2)
    (folder / "30.inc").write_text("* nothing\n")
    with pytest.raises(ValueError, match="number over 2000"):
        ohms(".include 0.inc")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": "R1"}, "no independent source. It has V1"),
        ({"inputs": ["V1", "v1"]}, "twice"),
        ({"inputs": []}, "at least one"),
        ({"outputs": "out"}, "is no signal"),
        ({"outputs": "V(nowhere)"}, "no node nowhere"),
        ({"outputs": "I(R1)"}, "0 V in series"),
        ({"subcircuit": "s"}, "no subcircuit s"),
        ({"subcircuit": "s", "inputs": "V1"}, "Leave out inputs"),
    ],
)
def test_bad_ports(options, message):
    with pytest.raises(ValueError, match=message):
        loaded(LAG, **options)


@pytest.mark.parametrize("text", [LAG.replace("A lag", "R9 out 0 1k"), f"{LAG}.end\nR9 out 0 1k"])
def test_an_element_that_is_not_used_gives_a_warning(text):
    with pytest.warns(LoadWarning, match="not used"):
        assert loaded(text)(0) == pytest.approx(1)


def test_a_command_that_changes_the_circuit_gives_a_warning():
    with pytest.warns(LoadWarning, match="line 7: this command changes the circuit"):
        loaded(f"{LAG}.control\nalter R1 5k\n.endc\n")


@pytest.mark.parametrize(
    ("elements", "message"),
    [
        ("C1 a gnd! 1p\nR2 gnd! b 1", "Nothing ties gnd! to ground"),
        ("C1 a VSS 1p\nC2 b VSS 1p", "Nothing ties vss to ground"),
        ("V1 x 0 DC 1.8\nR2 x a 1k", "line 4: this source is switched off"),
        ("G1 a 0 POLY(1) a 0 1m 1m", "line 4: this source is switched off"),
        ("L1 a 0 1\nL2 b 0 1\nL3 a b 1\nK1 L1 L2 .9\nK2 L2 L3 .9", "negative energy"),
    ],
)
def test_what_a_subcircuit_may_not_mean_gives_a_warning(elements, message):
    with pytest.warns(LoadWarning, match=message):
        loaded(f"title\n.subckt s a b\nR1 a b 1\n{elements}\n.ends\n", subcircuit="s")


def test_pins_that_are_global_or_ground():
    text = "title\n.global vss\n.subckt s PINS\nV1 a b 0\nR1 b vss 2\n.ends\n"
    with pytest.raises(ValueError, match="global node vss. Add that to its pins"):
        loaded(text.replace("PINS", "a"), subcircuit="s")
    assert loaded(text.replace("PINS", "a vss"), subcircuit="s")(0)[0] == pytest.approx([0.5, -0.5])
    with pytest.warns(LoadWarning, match="pin gnd of s is ground"):
        loaded(text.replace("PINS", "a vss gnd"), subcircuit="s")


@pytest.mark.parametrize("title", ["+5V rail", ".1uF filter", "25 °C", "Low pass filter order 2"])
def test_odd_titles_and_the_code_page_of_windows(title):
    text = LAG.replace("A lag", title).replace("1u", "1µF").replace(" in ", " nä ")
    Path("x.cir").write_bytes(text.replace("out", "nö").encode("cp1252"))
    assert load_netlist("x.cir")(1000j) == pytest.approx(0.5 - 0.5j)


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1", "utf-16-le", "utf-32"])
def test_a_micro_sign_after_much_plain_text(encoding):
    text = LAG.replace("A lag", "A lag" + "\n* a comment" * 30_000).replace("1u", "1µ")
    Path("x.cir").write_bytes(text.encode(encoding))
    assert load_netlist("x.cir")(1000j) == pytest.approx(0.5 - 0.5j)


@pytest.mark.parametrize(("comment", "rest"), [("utf-8", "latin-1"), ("latin-1", "utf-8")])
def test_a_comment_in_another_encoding(comment, rest):
    text = LAG.replace("A lag", "").replace("1u", "1µF")
    Path("x.cir").write_bytes("A lag\n* © Müller".encode(comment) + text.encode(rest))
    assert load_netlist("x.cir")(1000j) == pytest.approx(0.5 - 0.5j)


@pytest.mark.parametrize("farads", [1e-9, 1e-8, 1e-7, 1e-6])
def test_a_makers_model_of_a_capacitor_stays_passive(farads):
    """It has no path to ground, and next to no loss over six decades."""
    lines = [f"C0 a n0 {farads}", "R0 a n0 5g", "L1 n5 m 0.2n", "L2 m k 50p", "R8 m k .2"]
    for k in range(1, 6):
        lines += [
            f"C{k} n{k - 1} n{k} {120 * farads}",
            f"R{k} n{k - 1} n{k} {1e-3 / 10**k / farads}",
        ]
    part = loaded("\n".join([".subckt s a b", *lines, "R9 k b 20m", ".ends"]), subcircuit="s")
    pr = PositiveRealTruncation(max_rel_error=1e-3)
    small = pr.fit_transform(part)
    s = 1j * np.geomspace(1e2, 1e11, 91)
    assert abs(small(s) - part(s)).max() <= pr.error_bound_ + 1e-9
    assert small(s)[0, 0].real.min() > -1e-9
    assert abs(small.D).max() < 1e-12  # no resistance had to be added


def test_a_network_of_medium_size_needs_no_dense_riccati_equation():
    lines = [f"R{k} n{k} n{k + 1} 1\nC{k} n{k + 1} 0 1p" for k in range(1600)]
    text = "\n".join([".subckt s a", "L1 a n0 1n", *lines, "Rend n1600 0 50", ".ends"])
    wire = loaded(text, subcircuit="s")
    pr = PositiveRealTruncation(max_rel_error=1e-3)
    small = pr.fit_transform(wire)
    s = 1j * np.geomspace(1e3, 1e13, 41)
    assert pr.solver_ == "adi"
    assert abs(small(s) - wire(s)).max() <= pr.error_bound_
    assert small(s).real.min() >= 0


def test_the_command_keeps_a_subcircuits_name_and_its_kind_of_ports(capsys):
    Path("x.cir").write_text(".subckt 744-1.5u a\nR1 a b 1\nC1 b 0 1\n.ends\n")
    command = ["reduce", "x.cir", "--subcircuit=744-1.5u", "--order=1", "-o=y.cir"]
    assert main(command) == 0
    assert "add --ports admittance" in capsys.readouterr().err
    assert main([*command, "--ports=admittance"]) == 0
    assert "elements, more than the 2 of the netlist" in capsys.readouterr().err
    assert load_netlist("y.cir", subcircuit="744-1.5u")(1j) == pytest.approx(0.5 + 0.5j)
    Path("x.cir").write_text(".subckt 744-1.5u a\nR1 a 0 1\nC1 a 0 1\n.ends\n")
    assert main([*command, "--ports=impedance"]) == 0
    assert "An impedance" in Path("y.cir").read_text()
    assert load_netlist("y.cir", subcircuit="744-1.5u")(1j) == pytest.approx(1 + 1j)


def test_a_capacitor_in_attofarads():
    assert loaded(LAG.replace("1u", "5A"))(2e14j) == pytest.approx(0.5 - 0.5j)


def test_a_resistor_of_one_ohm_is_no_support():
    sections = [f"L{k} n{k} n{k + 1} 1u\nC{k} n{k + 1} m{k} 1n\nR{k} m{k} 0 1\n" for k in range(4)]
    ladder = loaded(f"title\nV1 n0 0\n{''.join(sections)}", outputs="V(n4)")
    assert BalancedTruncation(8).fit_transform(ladder)(1e7j) == pytest.approx(ladder(1e7j))


@pytest.mark.parametrize("name", ["lag.cir", "lag.txt", "lag"])
def test_load_tells_a_netlist_by_its_content(name, folder):
    (folder / name).write_text(LAG)
    assert load(name)(1000j) == pytest.approx(0.5 - 0.5j)


def test_the_command_and_its_advice(folder, capsys):
    (folder / "lag.cir").write_text(LAG.replace(".print", "*"))
    command = ["reduce", "lag.cir", "--order=1", "-o=small.mat"]
    assert main(command) == 1
    assert "--output 'V(out)'" in capsys.readouterr().err
    assert main([*command, "--output", "V(out)", "--output", "I(V1)", "--input", "V1"]) == 0
    np.testing.assert_allclose(load("small.mat")(1000j)[:, 0], [0.5 - 0.5j, -5e-4 - 5e-4j])


def test_the_command_overwrites_no_included_file(folder, capsys):
    (folder / "parts.cir").write_text("R2 out 0 1k\n")
    (folder / "lag.cir").write_text(f"{LAG}.include parts.cir\n")
    for name in ("parts.cir", "lag.cir"):
        assert main(["reduce", "lag.cir", "--order=1", "-o", name]) == 1
        assert "never overwritten" in capsys.readouterr().err
    assert (folder / "parts.cir").read_text() == "R2 out 0 1k\n"


SOUND = circuits.random_network(np.random.default_rng(0), 2)[0].replace("VOLTS", "1")
SOUND = SOUND.replace("AMPERES", "1") + "\n.print ac v(out) i(vin)\n"
PIECES = [
    *"\n\0 +-*/(){}'\"=,.;$\\0e",
    "",
    "\n.ends\n",
    "\n.subckt ",
    "\n.lib ",
    "\n.inc ",
    " m=",
    "\nX",
    " Rser=1",
    " Lser=1n Cpar=1p Rpar=",
    " noiseless",
    " $G_",
    " params: q=",
    "\n.backanno\n",
    "\n.option parhier=global\n",
    "\n.options temp=27 tnom=",
    "\n.probe64 ",
]


@settings(
    max_examples=400, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck)
)
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(SOUND)),
            st.integers(0, 12),
            st.sampled_from(PIECES) | st.text(max_size=3),
        ),
        min_size=1,
        max_size=3,
    )
)
def test_a_garbled_netlist_is_loaded_or_refused_by_name(edits):
    text = SOUND
    for place, length, piece in edits:
        text = text[:place] + piece + text[place + length :]
    with warnings.catch_warnings(action="ignore", category=LoadWarning):
        try:
            outcome = np.isfinite(loaded(text).A.data).all()
        except ValueError as error:
            outcome = str(error).startswith("Cannot load x.cir: ") and str(error).endswith(".")
    assert outcome


def impedance(elements):
    return loaded(f"title\nI1 0 a AC 1\n{elements}", outputs="V(a)")(1j)


def test_the_spellings_of_kicad_and_ltspice():
    assert impedance("R1 a Net-(R1-Pad2) 2\nL1 Net-(R1-Pad2) 0 3 Rser=0") == pytest.approx(2 + 3j)
    assert impedance("L1 a 0 3 Rser=0.0 Cpar={0p}") == pytest.approx(3j)
    divider = "title\nI1 0 a AC 1\nR1 a Net-(R1-Pad2) 2\nR2 Net-(R1-Pad2) 0 3"
    assert loaded(divider, outputs="V(Net-(R1-Pad2))")(1j) == pytest.approx(3)
    assert loaded(divider, outputs="V(a, net-(r1-pad2))")(1j) == pytest.approx(2)


@pytest.mark.parametrize(
    ("elements", "value", "message"),
    [
        (".param r=2\n.step param r list 3 4\nR1 a 0 {r}", 2, "line 4: the steps are not applied"),
        (".subckt s p\nR1 p 0 8 m=2\n.ends\nX1 a s m=4", 1, "line 4: simulators differ"),
        (".subckt s p\nR1 p 0 8 m=2\n.ends\nX1 a s m=1", 4, "line 4: simulators differ"),
        (".subckt s p\nVs p q\nR1 q 0 9\nF1 p 0 Vs 2\n.ends\nX1 a s m=3", 1, "line 6: simulators"),
        ("L1 a 0 4 m=2\nL2 b 0 1\nR2 b 0 1e12\nK1 L1 L2 0.5", 2j, "line 6: simulators differ"),
    ],
)
def test_what_a_simulator_would_do_otherwise_gives_a_warning(elements, value, message):
    with pytest.warns(LoadWarning, match=message):
        assert impedance(elements) == pytest.approx(value)
