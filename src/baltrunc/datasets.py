"""Physical models of any size, for examples, tests and benchmarks."""

import math
from numbers import Integral
from typing import Any

import control
import numpy as np
from scipy import linalg, sparse

from ._core.validation import check_number
from ._linalg.arrays import Matrix
from ._linalg.memory import require_memory
from ._meshes import elasticity, integrals, node_positions
from ._systems.descriptor import DescriptorSystem
from ._systems.nodal import GROUND, Netlist
from ._systems.second_order import SecondOrderSystem

__all__ = [
    "make_beam",
    "make_convection_diffusion",
    "make_heat_cube",
    "make_mass_spring_chain",
    "make_plate",
    "make_power_grid",
    "make_rlc_ladder",
    "make_stokes_flow",
]


def _check_size(name: str, value: int, dense_states: int = 0) -> None:
    if not isinstance(value, Integral) or value < 1:
        raise ValueError(f"{name}={value!r} must be a positive integer.")
    require_memory(4 * (dense_states * value) ** 2, f"{name}={value}", "Choose a smaller model.")


def _stencil(n: int, below: float, centre: float, above: float) -> Matrix:
    return (
        below * sparse.eye_array(n, k=-1)
        + centre * sparse.eye_array(n)
        + above * sparse.eye_array(n, k=1)
    )


def make_beam(n_elements: int = 50, *, damping: float = 0.01) -> control.StateSpace:
    """A finite-element cantilever beam, from the force at its tip to the deflection there.

    It is an Euler-Bernoulli beam of unit length, mass and bending stiffness, in cubic Hermite
    elements: the static gain is 1/3 and the first resonance is at 3.516 rad/s. The states are
    the elements' curvatures and the velocities, scaled so that their squares sum to twice the
    energy. Unlike nodal coordinates, these stay well conditioned on a fine mesh.

    Parameters
    ----------
    n_elements : int, default=50
        Each adds four states.
    damping : float, default=0.01
        The damping ratio of every mode.

    Returns
    -------
    control.StateSpace
        With the input ``"force"`` and the output ``"deflection"``.

    Examples
    --------
    >>> from baltrunc import datasets
    >>> beam = datasets.make_beam(10)
    >>> beam.nstates, round(float(beam.dcgain()), 6)
    (40, 0.333333)
    """
    _check_size("n_elements", n_elements, dense_states=4)
    h, n = 1 / n_elements, 2 * n_elements
    # An element's coordinates are the deflection and h times the slope, at both ends.
    pattern = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
    curvature = np.array([[0, -1, 0, 1], np.sqrt(3) * np.array([2, 1, -2, 1])]) / h**1.5
    M, S = np.zeros((n + 2, n + 2)), np.zeros((n, n + 2))
    for first in range(0, n, 2):
        M[first : first + 4, first : first + 4] += h / 420 * np.array(pattern)
        S[first : first + 2, first : first + 4] = curvature
    M, S = M[2:, 2:], S[:, 2:]  # the clamped end; the stiffness matrix is Sᵀ S
    L, tip = linalg.cholesky(M, lower=True), np.eye(n)[n - 2]
    G = linalg.solve_triangular(L, S.T, lower=True).T
    _, frequencies, modes = linalg.svd(G)
    friction = 2 * damping * (modes.T * frequencies) @ modes
    A = np.block([[np.zeros((n, n)), G], [-G.T, -friction]])
    B = np.concatenate([np.zeros(n), linalg.solve_triangular(L, tip, lower=True)])
    C = np.concatenate([np.linalg.solve(S.T, tip), np.zeros(n)])
    return control.ss(A, B[:, None], C[None], 0, dt=0, inputs="force", outputs="deflection")


def make_mass_spring_chain(
    n_masses: int = 50, *, stiffness: float = 1.0, damping: float = 0.02
) -> control.StateSpace:
    """A row of unit masses joined by springs, the first one also to a wall.

    Parameters
    ----------
    n_masses : int, default=50
        Each adds two states: the positions come first, then the velocities.
    stiffness : float, default=1.0
        Of each spring.
    damping : float, default=0.02
        Of the damper from each mass to the ground.

    Returns
    -------
    control.StateSpace
        From the ``"force"`` on the last mass to its ``"position"``.

    Examples
    --------
    >>> from baltrunc import datasets
    >>> round(float(datasets.make_mass_spring_chain(10, stiffness=2).dcgain()), 6)
    5.0
    """
    _check_size("n_masses", n_masses, dense_states=2)
    n, identity = n_masses, np.eye(n_masses)
    K = stiffness * _stencil(n, -1, 2, -1).toarray()
    K[-1, -1] = stiffness
    A = np.block([[0 * identity, identity], [-K, -damping * identity]])
    B, C = np.eye(2 * n, 1, 1 - 2 * n), np.eye(1, 2 * n, n - 1)
    return control.ss(A, B, C, 0, dt=0, inputs="force", outputs="position")


def make_rlc_ladder(n_sections: int = 50, *, resistance: float = 0.1) -> control.StateSpace:
    """The impedance of a lossy transmission line: a strictly passive system.

    Each section has a unit capacitor to ground and a unit inductor in series.

    Parameters
    ----------
    n_sections : int, default=50
        Each adds two states, a voltage and a current.
    resistance : float, default=0.1
        In series with the port and with each inductor. Each capacitor leaks with a
        conductance of the same size.

    Returns
    -------
    control.StateSpace
        From the ``"current"`` into the port to the ``"voltage"`` across it.

    Examples
    --------
    >>> from baltrunc import datasets
    >>> print(f"{datasets.make_rlc_ladder(10)(0.7j):.3f}")
    1.138-0.175j
    """
    _check_size("n_sections", n_sections, dense_states=2)
    A, B = _stencil(2 * n_sections, 1, -resistance, -1).toarray(), np.eye(2 * n_sections, 1)
    return control.ss(A, B, B.T, resistance, dt=0, inputs="current", outputs="voltage")


def make_convection_diffusion(
    n_grid: int = 100, *, velocity: tuple[float, float] = (20.0, 10.0)
) -> DescriptorSystem:
    """Heat that spreads and drifts in the unit square, whose edges are held at zero.

    The equation ``T' = ΔT − velocity · ∇T + source`` is discretized by central differences.

    Parameters
    ----------
    n_grid : int, default=100
        Interior points along each side, for ``n_grid ** 2`` states.
    velocity : pair of float, default=(20.0, 10.0)
        Of the flow, in x and y.

    Returns
    -------
    DescriptorSystem
        Sparse, from the ``"heat"`` put into the strip ``0.1 <= x <= 0.3`` to the mean
        ``"temperature"`` of the strip ``0.7 <= x <= 0.9``.

    Examples
    --------
    >>> from baltrunc import datasets
    >>> datasets.make_convection_diffusion(30)
    <DescriptorSystem: 900 states, 1 inputs, 1 outputs, sparse, dt=0>
    """
    _check_size("n_grid", n_grid)
    h = 1 / (n_grid + 1)
    along_x, along_y = (_stencil(n_grid, 1 + v * h / 2, -2, 1 - v * h / 2) / h**2 for v in velocity)
    x = np.tile(h * np.arange(1, n_grid + 1), n_grid)
    source, sensor = (abs(x - centre) <= max(0.1, h) for centre in (0.2, 0.8))
    A = sparse.kronsum(along_x, along_y, format="csc")
    return DescriptorSystem(A, source, sensor / sensor.sum(), inputs="heat", outputs="temperature")


def make_plate(
    bricks: int | tuple[int, int, int] = 30,
    *,
    free: bool = False,
    damping_ratio: float | None = None,
) -> SecondOrderSystem:
    """A steel plate of 0.6 × 0.2 × 0.04 m in eight-node bricks, as a finite-element export.

    The coordinates are the three displacements of each node, in metres.

    Parameters
    ----------
    bricks : int or tuple of three int, default=30
        Along the length, with cubic bricks as nearly as may be; or along each of the length, the
        width and the thickness.
    free : bool, default=False
        Leave out the clamp at ``x = 0``, which gives six rigid-body modes.
    damping_ratio : float, optional
        Of every mode. By default there is Rayleigh damping of 1% at 100 Hz and at 5 kHz.

    Returns
    -------
    SecondOrderSystem
        Sparse, from three forces in newtons to three displacements, all on the top face.

    Examples
    --------
    >>> from baltrunc import datasets
    >>> datasets.make_plate()
    <SecondOrderSystem: 2970 coordinates, 3 inputs, 3 outputs, sparse>
    """
    if not isinstance(bricks, tuple | list):
        _check_size("bricks", bricks)
        bricks = bricks, max(round(bricks / 3), 1), max(round(bricks / 15), 1)
    if len(bricks) != 3:
        raise ValueError(f"bricks={bricks!r} must be three positive integers.")
    for count in bricks:
        _check_size("bricks", count)
    require_memory(3000 * math.prod(bricks), f"bricks={bricks}", "Choose a smaller model.")
    lengths = (0.6, 0.2, 0.04)
    nodes = node_positions(bricks, lengths)
    first = 0 if free else 3 * np.count_nonzero(nodes[:, 0] == 0)
    K = elasticity(bricks, lengths, young=210e9, poisson=0.3)[first:, first:]
    M = 7850 * sparse.kron(
        integrals(bricks, lengths, None, None), sparse.eye_array(3), format="csc"
    )
    M = M[first:, first:]

    def ports(*places: tuple[float, float, int]) -> Matrix:
        matrix = np.zeros((len(places), 3 * len(nodes)))
        for row, (x, y, direction) in zip(matrix, places, strict=True):
            row[3 * np.argmin(np.linalg.norm(nodes - (x, y, 0.04), axis=1)) + direction] = 1
        return matrix[:, first:]

    low, high = 2 * np.pi * 100, 2 * np.pi * 5000
    return SecondOrderSystem(
        M,
        K,
        ports((0.6, 0.0, 2), (0.6, 0.2, 1), (0.32, 0.2, 2)).T,
        ports((0.6, 0.2, 2), (0.48, 0.0, 1), (0.4, 0.0, 2)),
        damping=0.02 / (low + high) * (low * high * M + K) if damping_ratio is None else None,
        damping_ratio=damping_ratio,
        inputs=["tip_fz", "tip_fy", "edge_fz"],
        outputs=["tip_z", "edge_y", "edge_z"],
    )


def make_heat_cube(n_bricks: int = 15, *, cooling: float = 1000.0) -> DescriptorSystem:
    """Heat conduction in an aluminium cube of 0.1 m, in eight-node bricks.

    The face ``x = 0`` is cooled. The states are the nodes' temperatures above the coolant's, in
    kelvins.

    Parameters
    ----------
    n_bricks : int, default=15
        Along each edge, for ``(n_bricks + 1) ** 3`` states.
    cooling : float, default=1000
        The heat transfer coefficient of that face, in W/(m² K).

    Returns
    -------
    DescriptorSystem
        Sparse, from the watts of two heaters to the temperatures at two points.

    Examples
    --------
    >>> from baltrunc import datasets
    >>> datasets.make_heat_cube(9)
    <DescriptorSystem: 1000 states, 2 inputs, 2 outputs, sparse, dt=0>
    """
    _check_size("n_bricks", n_bricks)
    check_number("cooling", cooling, "a coefficient of 0 or more", lambda value: value >= 0)
    require_memory(300 * n_bricks**3, f"n_bricks={n_bricks}", "Choose a smaller model.")
    bricks, lengths = (n_bricks,) * 3, (0.1,) * 3
    nodes, volume = node_positions(bricks, lengths), integrals(bricks, lengths, None, None)
    face = sparse.coo_array(([1.0], ([0], [0])), shape=(n_bricks + 1,) * 2)
    film = sparse.kron(face, integrals(bricks[1:], lengths[1:], None, None), format="csc")
    A = -237 * sum(integrals(bricks, lengths, axis, axis) for axis in range(3)) - cooling * film
    heaters, sensors = (
        np.linalg.norm(nodes - np.array(places)[:, None], axis=2)
        for places in (
            [(0.1, 0.03, 0.03), (0.06, 0.1, 0.07)],
            [(0.1, 0.06, 0.06), (0.03, 0.05, 0.1)],
        )
    )
    B = volume @ (heaters <= np.maximum(0.015, heaters.min(axis=1, keepdims=True))).T.astype(float)
    C = np.arange(len(nodes)) == np.argmin(sensors, axis=1)[:, None]
    labels: dict[str, Any] = {
        "inputs": ["heater_1", "heater_2"],
        "outputs": ["sensor_1", "sensor_2"],
    }
    return DescriptorSystem(A, B / B.sum(axis=0), C, None, 2700 * 900 * volume, dt=0, **labels)


def make_stokes_flow(n_cells: int = 30) -> DescriptorSystem:
    """The slow flow of water in a closed square of 10 mm, on a staggered grid: index 2.

    The states are the velocities in m/s, first along x and then along y, and the cells' pressures
    in pascals. The first cell's pressure is the zero of the others.

    Parameters
    ----------
    n_cells : int, default=30
        Along each side, for about ``3 * n_cells ** 2`` states.

    Returns
    -------
    DescriptorSystem
        Sparse, from two force densities in N/m³ to the mean velocities in two other patches.

    Examples
    --------
    >>> from baltrunc import datasets
    >>> datasets.make_stokes_flow(10)
    <DescriptorSystem: 279 states, 2 inputs, 2 outputs, sparse, dt=0>
    """
    _check_size("n_cells", n_cells)
    require_memory(200 * n_cells**2, f"n_cells={n_cells}", "Choose a smaller model.")
    n = max(n_cells, 2)
    h, density, viscosity = 0.01 / n, 1000.0, 1e-3
    slope = (sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n)) / h
    walls = sparse.diags_array(2 * np.isin(np.arange(n), [0, n - 1]) / h**2)  # half a cell away
    along, across = slope @ slope.T, slope.T @ slope + walls
    friction = sparse.block_diag([sparse.kronsum(across, along), sparse.kronsum(along, across)])
    cells = sparse.eye_array(n)
    gradient = sparse.vstack([sparse.kron(slope, cells), sparse.kron(cells, slope)], format="csc")
    gradient = gradient[:, 1:]
    A = sparse.block_array([[-viscosity * friction, -gradient], [-gradient.T, None]])
    E = sparse.diags_array(density * (np.arange(A.shape[0]) < friction.shape[0]))
    faces, centres = np.arange(1, n) / n, (np.arange(n) + 0.5) / n

    def patch(x: float, y: float, direction: int) -> Matrix:
        xs, ys = (centres, faces) if direction else (faces, centres)
        inside = np.outer(*(abs(v - c) <= max(0.1, 1 / n) for v, c in ((xs, x), (ys, y)))).ravel()
        return np.pad(inside, (direction * inside.size, (1 - direction) * inside.size + n * n - 1))

    B = np.column_stack([patch(0.3, 0.3, 0), patch(0.7, 0.3, 1)])
    C = np.array([patch(0.5, 0.7, 0), patch(0.3, 0.6, 1)])
    C = C / C.sum(axis=1, keepdims=True)
    return DescriptorSystem(
        A, B, C, E=E, inputs=["force_x", "force_y"], outputs=["flow_x", "flow_y"]
    )


def make_power_grid(n_nodes: int = 20, *, lead_inductance: float = 0.0) -> DescriptorSystem:
    """The impedance of a chip's supply grid, by modified nodal analysis: passive, of index 2.

    Wires of 0.5 Ω join a square of nodes, which share a load of 10 Ω, and 2 nF behind 10 mΩ. In one
    direction the wires add up to 100 pH. Each corner goes to ground through a bond wire of 1 nH
    and 0.5 Ω. Along one edge, capacitors in series with resistors join neighbours.
    The states are the nodes' voltages in volts and the inductors' currents in amperes.

    Parameters
    ----------
    n_nodes : int, default=20
        Along each side, for about ``4 * n_nodes ** 2`` states.
    lead_inductance : float, default=0
        In henries, in series with each port. It makes the impedance improper.

    Returns
    -------
    DescriptorSystem
        Sparse, from the currents into two nodes to their voltages.

    Examples
    --------
    >>> from baltrunc import datasets
    >>> round(float(datasets.make_power_grid(10)(0)[0, 0].real), 3)  # ohms
    0.496
    """
    _check_size("n_nodes", n_nodes)
    require_memory(300 * n_nodes**2, f"n_nodes={n_nodes}", "Choose a smaller model.")
    n, circuit = max(n_nodes, 2), Netlist()
    grid = circuit.nodes(n * n).reshape(n, n)
    circuit.chain(grid, GROUND, ("R", 0.01 * n**2), ("C", 2e-9 / n**2))
    circuit.add("R", grid, GROUND, 10.0 * n**2)
    circuit.add("R", grid[:, :-1], grid[:, 1:], 0.5)
    circuit.chain(grid[:-1], grid[1:], ("R", 0.5), ("L", 1e-10 / n))
    circuit.chain(grid[:: n - 1, :: n - 1], GROUND, ("L", 5e-10), ("R", 0.5), ("L", 5e-10))
    circuit.chain(grid[0, :-1], grid[0, 1:], ("R", 0.5), ("C", 1e-12), ("R", 0.5))
    ports = grid[[n // 4, n // 2], [n // 4, 3 * n // 4]]
    if lead_inductance:
        circuit.add("L", ports, ports := circuit.nodes(2), lead_inductance)
    E, A = circuit.equations()
    B = circuit.incidence(ports, GROUND).toarray()
    labels: dict[str, Any] = {
        "inputs": ["current_1", "current_2"],
        "outputs": ["voltage_1", "voltage_2"],
    }
    return DescriptorSystem(A, B, B.T, None, E, dt=0, **labels)
