"""Netlists to test with, and ngspice to judge them."""

import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np


def simulate(netlist, analysis, signals):
    """The frequencies or times of an ``analysis``, and a column for each of the ``signals``."""
    with tempfile.TemporaryDirectory() as folder:
        body = re.sub(r"(?im)^\.(end|op|ac|tran|print|probe)\b.*$", "", netlist)
        control = f"set numdgt=15\n{analysis}\nwrdata out.txt {' '.join(signals)}\nquit"
        Path(folder, "run.cir").write_text(f"{body}\n.control\n{control}\n.endc\n.end\n")
        run = subprocess.run(
            ["ngspice", "-b", "run.cir"], cwd=folder, capture_output=True, text=True, timeout=600
        )
        assert Path(folder, "out.txt").exists(), run.stdout + run.stderr
        assert "singular" not in run.stdout + run.stderr
        table = np.loadtxt(Path(folder, "out.txt"), ndmin=2)
    if analysis.startswith("ac"):
        return table[:, 0], table[:, 1::3] + 1j * table[:, 2::3]
    return table[:, 0], table[:, 1::2]


def random_network(rng, n=9):
    """A netlist with every element in a subcircuit that is used twice, and its outputs.

    The inputs are Vin and Iin, whose AC amplitudes are left to be formatted in.
    """

    def value(low, high, suffix):
        return f"{rng.uniform(low, high):.4g}{suffix}"

    def pair():
        return " ".join(rng.choice(["0", *nodes], 2, replace=False))

    nodes = ["a", "b", *(f"n{index}" for index in range(n))]
    lines = ["A random network", ".param unit=1k half={unit/2}", ".subckt cell a b params: r=1"]
    for index, node in enumerate(nodes):
        lines.append(f"R{index} {node} {rng.choice(['0', *nodes[:index]])} {{r*{value(1, 3, '')}}}")
        lines.append(f"C{index} {pair()} {value(1, 9, 'nF')}")
    for index in range(3):
        lines.append(f"L{index} l{index} {rng.choice(nodes)} {value(0.1, 2, 'mH')}")
        lines.append(f"Rl{index} l{index} {rng.choice(['0', *nodes])} {value(20, 90, '')}")
    lines += [f"K1 L0 L1 {value(-0.6, 0.6, '')}", f"K2 L2 L1 {value(0.1, 0.6, '')}"]
    lines += [f"Vs s {rng.choice(nodes)} DC 0", "Rs s 0 '2*half'"]
    lines += [f"E1 e 0 {pair()} {value(-0.5, 0.5, '')}", f"Re e {rng.choice(nodes)} 1k"]
    lines += [f"H1 h 0 Vs {value(-200, 200, '')}", f"Rh h {rng.choice(nodes)} .002Meg"]
    lines += [f"G1 {pair()}", f"+ {pair()} {value(-90, 90, 'u')} ; continued"]
    lines += [f"F1 {pair()} vs {value(-0.5, 0.5, '')}", ".ends"]
    lines += ["X1 in a cell r={unit}", "X2 a out CELL r={half}", "Rload out 0 3k"]
    lines += ["Vin in 0 DC 1 AC VOLTS", "Iin out a DC 0 AC AMPERES"]
    return "\n".join(lines), ["V(out)", "V(a,out)", "I(Vin)", "V(x2.n3)"]


def line(sections, ohms=20.0):
    """The subcircuit of a lossy line of 63 Ω, with the pins a and b."""
    nodes = ["a", *(f"n{index}" for index in range(1, sections)), "b"]
    lines = [".subckt line a b"]
    for k in range(sections):
        lines += [f"R{k} {nodes[k]} m{k} {ohms}", f"L{k} m{k} {nodes[k + 1]} 0.2n"]
        lines += [f"C{k} {nodes[k + 1]} 0 50f"]
    return "\n".join([*lines, ".ends\n"])


def coupled_lines(count, sections):
    """The subcircuit ``net`` of parallel lossy lines, with pins at both ends of each."""
    pins = [f"n{line}_{k}" for line in range(count) for k in (0, sections)]
    lines = ["* Lines", f".subckt net {' '.join(pins)}"]
    for line in range(count):
        for k in range(sections):
            here, ahead = f"{line}_{k}", f"{line}_{k + 1}"
            lines += [f"R{here} n{here} m{here} 2", f"L{here} m{here} n{ahead} 0.2n"]
            lines += [f"C{here} n{ahead} g{here} 50f", f"Rc{here} g{here} 0 5"]
            if line:
                lines += [f"K{here} L{here} L{line - 1}_{k} 0.2"]
                lines += [f"Cx{here} g{here} g{line - 1}_{k} 10f"]
    return "\n".join([*lines, ".ends\n"])


def grid(side, n_ports):
    """The subcircuit ``net`` of a supply grid, with pins at some of its nodes."""
    rng = np.random.default_rng(0)
    pins = [f"n{k}" for k in rng.choice(side * side, n_ports, replace=False)]
    lines = ["* Grid", f".subckt net {' '.join(pins)}"]
    for k in range(side * side):
        lines += [f"C{k} n{k} c{k} {rng.uniform(5, 20):.3g}p", f"Rc{k} c{k} 0 0.3"]
        if k % side:
            lines += [f"Rx{k} n{k - 1} x{k} 0.1", f"Lx{k} x{k} n{k} 10p"]
        if k >= side:
            lines += [f"Ry{k} n{k - side} y{k} 0.1", f"Ly{k} y{k} n{k} 10p"]
    for k in (0, side - 1, side * (side - 1), side * side - 1):
        lines += [f"Rb{k} n{k} b{k} 0.05", f"Lb{k} b{k} 0 0.5n"]
    return "\n".join([*lines, ".ends\n"])
