"""Decks for CalculiX, and what it computes from them. The units are mm, t and s."""

import itertools
import re
import subprocess
from pathlib import Path

import numpy as np

# The corners and the midpoints of a quadratic element, in half steps.
_FACE = [(0, 0), (2, 0), (2, 2), (0, 2)]
_EDGES = [(1, 0), (2, 1), (1, 2), (0, 1)]
_SHELL = [(*place, 0) for place in _FACE + _EDGES]
_BRICK = [
    (*place, z)
    for places, z in [(_FACE, 0), (_FACE, 2), (_EDGES, 0), (_EDGES, 2), (_FACE, 1)]
    for place in places
]
_LINEAR_BRICK = _BRICK[:8]
_BEAM = [(0, 0, 0), (1, 0, 0), (2, 0, 0)]
_SHAPES = {
    "C3D20R": _BRICK,
    "C3D8R": _LINEAR_BRICK,
    "C3D8": _LINEAR_BRICK,
    "C3D8I": _LINEAR_BRICK,
    "S4": _SHELL[:4],
    "S8R": _SHELL,
    "B31": _BEAM[::2],
    "B32R": _BEAM,
}


def cantilever(kind, counts, lengths=(200, 40, 6)):
    """The mesh of a steel strip that is clamped at x = 0, and the node at a free corner."""
    numbers = {}
    elements = []
    for cell in itertools.product(*map(range, counts)):
        places = [tuple(2 * np.array(cell) + place) for place in _SHAPES[kind]]
        elements.append([numbers.setdefault(place, len(numbers) + 1) for place in places])
    steps = np.divide(lengths, counts) / 2
    lines = ["*NODE,NSET=NALL"]
    lines += [f"{n},{','.join(f'{x:.9g}' for x in steps * place)}" for place, n in numbers.items()]
    lines.append(f"*ELEMENT,TYPE={kind},ELSET=EALL")
    for index, nodes in enumerate(elements, 1):
        fields = list(map(str, [index, *nodes]))
        lines.append(",\n".join(filter(None, map(",".join, [fields[:12], fields[12:]]))))
    section = {
        "S": f"*SHELL SECTION,ELSET=EALL,MATERIAL=STEEL\n{lengths[2]}",
        "C": "*SOLID SECTION,ELSET=EALL,MATERIAL=STEEL",
        "B": "*BEAM "
        f"SECTION,ELSET=EALL,MATERIAL=STEEL,SECTION=RECT\n{lengths[2]},{lengths[1]}\n0,0,1",
    }[kind[0]]
    tip = numbers[max(numbers)]
    lines += ["*MATERIAL,NAME=STEEL", "*ELASTIC", "210000,0.3", "*DENSITY", "7.85e-9", section]
    lines += ["*NSET,NSET=FIX", *(f"{n}," for place, n in numbers.items() if not place[0])]
    lines += ["*NSET,NSET=TIP", f"{tip},", "*AMPLITUDE,NAME=FLAT", "0,1,1e6,1"]
    lines += ["*BOUNDARY", f"FIX,1,{3 if kind[0] == 'C' else 6}"]
    return "\n".join(lines), tip


def _run(name, text):
    Path(f"{name}.inp").write_text(text + "\n")
    run = subprocess.run(["ccx", name], capture_output=True, text=True, check=False)
    assert "*ERROR" not in run.stdout, run.stdout[-600:]


def export(mesh):
    """The files of its mass and its stiffness."""
    _run("export", f"{mesh}\n*STEP\n*FREQUENCY,SOLVER=MATRIXSTORAGE\n*END STEP")
    return "export.mas", "export.sti"


def sag(mesh):
    """The tip's displacement under a gravity of 1 along −z."""
    step = "*STEP\n*STATIC\n*DLOAD\nEALL,GRAV,1,0,0,-1\n*NODE PRINT,NSET=TIP\nU\n*END STEP"
    _run("static", f"{mesh}\n{step}")
    return float(Path("static.dat").read_text().split()[-1])


def steady_state(mesh, hertz, rayleigh, load, n_modes=60):
    """The frequencies in rad/s, and the tip's absolute displacement along z.

    A load on a shell's node must be declared when the modes are found, if only with zero.
    """
    steps = [
        *("*STEP", "*FREQUENCY,STORAGE=YES", str(n_modes), "*CLOAD", "TIP,3,0", "*END STEP"),
        *("*STEP", "*STEADY STATE DYNAMICS", "{},{},7,3".format(*hertz)),
        *("*MODAL DAMPING,RAYLEIGH", ",,{:g},{:g}".format(*rayleigh)),
        *(load, "*NODE PRINT,NSET=TIP", "U", "*END STEP"),
    ]
    _run("harmonic", "\n".join([mesh, *steps]))
    pattern = r"displacements .* time +(\S+)\s+\d+ +\S+ +\S+ +(\S+)"
    values = np.array(re.findall(pattern, Path("harmonic.dat").read_text()), float)
    return 2 * np.pi * values[::2, 0], values[::2, 1] + 1j * values[1::2, 1]
