"""What a tolerance costs beside an order, and many outputs beside two."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy.sparse.linalg import splu

from baltrunc import (
    BalancedTruncation,
    DescriptorSystem,
    FrequencyLimitedTruncation,
    PositiveRealTruncation,
    datasets,
    load_netlist,
)
from tests import circuits

from .timing import race


def _netlist(text, **options):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "net.cir").write_text(text)
        return load_netlist(path, subcircuit="net", **options)


def searches():
    """For each work: its name, its model, its estimator without an order, and its tolerance."""
    strip = datasets.make_plate((34, 3, 2), damping_ratio=0.01)
    band = partial(FrequencyLimitedTruncation, band=(0, 2 * np.pi * 8000))
    passive = partial(PositiveRealTruncation, select="exact")
    return (
        ("Band, solid of 2,448 states", strip, band, 1e-3),
        ("Passive, three coupled lines", _netlist(circuits.coupled_lines(3, 15)), passive, 1e-2),
        (
            "Passive, grid with 20 ports",
            _netlist(circuits.grid(12, 20), ports="impedance"),
            passive,
            1e-2,
        ),
    )


def by_tolerance():
    for name, model, kind, tolerance in searches():
        search = partial(kind(max_rel_error=tolerance).fit, model)
        order = search().order_
        result = race(search, partial(kind(order).fit, model), 3)
        found = result.our_result
        assert result.their_result.observed_error_ <= 1.01 * found.true_error_
        yield result.row(f"{name}, by tolerance", f"order {order}", 1 / 3, 1 / 1.5)


def with_sensors(model, count):
    """With the temperatures of so many nodes as its outputs."""
    C = np.zeros((count, model.nstates))
    C[np.arange(count), np.linspace(0, model.nstates - 1, count).astype(int)] = 1
    return DescriptorSystem(model.A, model.B, C, E=model.E)


def many_outputs():
    cube, flow = datasets.make_heat_cube(20), datasets.make_convection_diffusion(100)
    rows = (
        ("Heat cube, 9,261 states", cube, 128, {}, 3, 1.3),
        ("The same", cube, cube.nstates, {}, 10, 3),
        ("The same by multigrid", cube, 128, {"linear_solver": "multigrid"}, 3, 1.3),
        ("Convection-diffusion, 10,000 states", flow, 128, {}, 3, 1.3),
    )
    for name, model, count, options, floor, aim in rows:
        wide, narrow = with_sensors(model, count), with_sensors(model, 2)
        fits = (partial(BalancedTruncation(10, **options).fit, each) for each in (wide, narrow))
        result = race(*fits, 2)
        fit = result.our_result
        static = -wide.C @ splu(wide.A).solve(wide.B)
        assert np.linalg.norm(static - fit.reduce(10).dcgain(), 2) <= fit.error_bound_
        yield result.row(f"{name}, {count:,} outputs", "2 outputs", 1 / floor, 1 / aim)


WORKS = by_tolerance, many_outputs
