"""From the command's options to a model."""

from pathlib import Path
from typing import Any, NamedTuple

from .. import _advice as advice
from .._io.fem.ports import is_file
from .._io.fem.structure import load_structure
from .._io.loading import is_surely_netlist, load_with_paths
from .._io.paths import as_path, split_variable
from .._io.spice.reading import read_netlist
from .._structures.structure import find_structure
from .._systems.convert import as_system
from .._systems.second_order import SecondOrderSystem
from .arguments import EXPORT_FILES, EXPORT_OPTIONS, MODAL_OPTIONS, NETLIST_OPTIONS, PORT_OPTIONS


class Source(NamedTuple):
    """The model, the files that it came from, and the number of its elements if it is a circuit."""

    system: Any
    paths: list[Path]
    n_elements: int | None = None


def loaded(options: dict[str, Any]) -> Source:
    """What the options name."""
    file, dt, sources = (options[name] for name in ("file", "dt", "set"))
    repair = options["repair"]
    export = {name: options[name] for name in EXPORT_OPTIONS}
    if export["mass"]:
        paths = [export[name] for name in EXPORT_FILES if export[name]]
        ports = [port for name in PORT_OPTIONS for port in export[name]]
        paths += [as_path(port) for port in ports if is_file(port)]
        files = [split_variable(path)[0] for path in paths]
        return Source(load_structure(**export, repair=repair), files)
    of_modes = {name: export[name] for name in MODAL_OPTIONS if export[name] is not None}
    is_plain = file and file.is_file() and not (sources or dt or of_modes)
    if any(options[name] for name in NETLIST_OPTIONS) or (is_plain and is_surely_netlist(file)):
        chosen = {name: options[name] for name in NETLIST_OPTIONS}
        is_impedance = options["subcircuit"] and options["ports"] == "impedance"
        kind = "impedance" if is_impedance else "admittance"
        return Source(*read_netlist(file, **chosen, ports=kind, repair=bool(repair)))
    system, paths = load_with_paths(file, dt, dict(sources), repair)
    return Source(_with_modal_options(system, of_modes) if of_modes else system, paths)


def _with_modal_options(system: Any, options: dict[str, Any]) -> SecondOrderSystem:
    """The structure that a file holds, with further damping or a count of rigid modes."""
    if isinstance(system, SecondOrderSystem):
        return SecondOrderSystem._of(vars(system) | options)
    first_order = as_system(system)
    structure = find_structure(first_order)
    if structure is None or not structure.is_second_order or first_order.D.any():
        raise ValueError(
            f"{advice.parameter(next(iter(options)))} needs a model with a mass M and a stiffness "
            "K, and no feedthrough. Leave it out."
        )
    return SecondOrderSystem(
        structure.M,
        structure.K,
        structure.forces,
        structure.positions.T,
        damping=structure.damping,
        C_velocity=structure.velocities.T,
        inputs=first_order.inputs,
        outputs=first_order.outputs,
        repair=getattr(system, "repair", None),
        **options,
    )
