"""Faults of a circuit that its graph shows, and that would make its equations singular."""

import bisect
import itertools
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._linalg.arrays import Array, Matrix
from .cards import NetlistError
from .circuit import Branch, Circuit
from .ports import listed


def parts(n_nodes: int, edges: Array) -> Array:
    """For each node the number of its connected part. That of ground is 0."""
    return np.asarray(csgraph.connected_components(_graph(n_nodes, edges), directed=False)[1])


def ends(branches: Sequence[Branch]) -> Array:
    """Their nodes, in shape (k, 2)."""
    return np.array([(each.first, each.second) for each in branches], int).reshape(-1, 2)


def _graph(n_nodes: int, edges: Array) -> Matrix:
    return sparse.csr_array((np.ones(len(edges)), tuple(edges.T.astype(np.int32))), (n_nodes,) * 2)


def check_grounded(circuit: Circuit, edges: Array) -> None:
    """Each part needs a way for current to leave it, and something that senses its voltage.

    ``edges`` are the elements with two ends.
    """
    drives, signals, *_ = zip(*circuit.controls, strict=True) if circuit.controls else ((), ())
    for controlled in (drives, signals):
        pairs = np.array([pair for pair in controlled if not isinstance(pair, str)], int)
        labels = parts(len(circuit.nodes), np.vstack([edges, pairs.reshape(-1, 2)]))
        if labels.any():
            names = listed(itertools.compress(circuit.nodes, labels == 1))
            raise NetlistError(
                f"a part of it floats, so the voltages at {names} are not fixed. Join that part to "
                "ground, which is node 0, or check those names. For the impedance of a part with "
                "two pins, call it from a subcircuit with one pin, and ground the other."
            )


def check_loops(circuit: Circuit, merged: Array) -> None:
    """Refuse voltage sources in a loop. ``merged`` joins the nodes that plain wires do."""
    sensed = {control.signal for control in circuit.controls}
    independent = [each for each in circuit.branches.values() if each.kind == "v"]
    # A loop with a controlled source is sound if the current in it acts on something.
    unsensed = [
        each for key, each in circuit.branches.items() if each.kind in "veh" and key not in sensed
    ]
    for sources in (independent, unsensed):
        if loop := _loop(len(merged), merged[ends(sources)]):
            raise NetlistError(
                f"the voltage sources {listed(sources[index].name for index in loop)} form a loop, "
                "so their current is not fixed. Remove one, or put a resistor in series."
            )


def _loop(n_nodes: int, edges: Array) -> list[int]:
    """The edges of one cycle. Empty if they form a forest."""

    def has_cycle(count: int) -> bool:
        return bool(n_nodes - parts(n_nodes, edges[:count]).max() - 1 < count)

    if not has_cycle(len(edges)):
        return []
    closing = bisect.bisect(range(len(edges) + 1), False, key=has_cycle) - 1
    start, node = edges[closing].tolist()
    before = csgraph.breadth_first_order(_graph(n_nodes, edges[:closing]), start, directed=False)[1]
    places = {frozenset(edge): index for index, edge in enumerate(edges[:closing].tolist())}
    loop = [closing]
    while node != start:
        loop.append(places[frozenset((node, before[node]))])
        node = before[node]
    return sorted(loop)
