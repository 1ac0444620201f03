"""From a user's matrices to the kind of `Model` that they are."""

from dataclasses import replace
from typing import Unpack

import numpy as np

from .. import _advice as advice
from .._core.system import System
from .._errors import GaveUpError
from .._linalg.arrays import Array
from .._structures.modes.modes import with_damping_matrix
from .._structures.repair.exported import repaired
from .._structures.repair.least_mass import with_least_mass
from .._structures.repair.origin import AS_GIVEN, Origin
from .._structures.structure import Structure, find_structure
from .dae.model import DescriptorModel, first_order_model
from .dae.polynomial import separate_polynomial
from .model import Known, Model, StateSpaceModel
from .symmetric import SymmetricModel

_WRITTEN_OUT = 200  # coordinates up to which a damping ratio becomes a dense damping matrix


def recognise(
    system: System,
    polynomial: Array | None = None,
    *,
    structure: Structure | None = None,
    **known: Unpack[Known],
) -> Model:
    """The model of ``system`` as it stands. Give its ``structure`` if that is known already."""
    structure = structure or _as_structure(system, known.get("origin", AS_GIVEN).repair)
    if structure is not None and structure.asymmetry is None:
        return SymmetricModel(structure, system, polynomial, **known)
    if structure is not None and not structure.is_second_order:
        structure = None
    kind = StateSpaceModel if system.E is None else DescriptorModel
    return kind(system, polynomial, structure=structure, **known)


def analyse(
    content: System | Structure,
    repair: bool | None,
    removable: Array | None = None,
    edge: float | None = None,
) -> Model:
    """The model of what the user gave, without its supports. It may still be improper.

    ``removable`` is a mask of the states that may be removed, by default all. ``edge`` is the
    highest frequency at which a structure matters, if there is one.
    """
    given = content if isinstance(content, Structure) else _as_structure(content, repair)
    structure, origin = given, Origin(repair)
    if given is not None and given.n_coordinates:
        is_large = given.is_second_order and SymmetricModel(given).is_large
        removable = None if removable is None else removable[: given.n_coordinates]
        structure, origin = repaired(given, is_large, removable)
    if isinstance(content, System) and structure is given:
        return recognise(content, structure=structure, origin=Origin(repair))
    assert structure is not None
    if structure.is_second_order:
        if edge is not None and structure.n_coordinates:
            structure, origin = with_least_mass(structure, origin, edge)
        return of_structure(structure, origin)
    system = structure.first_order_form()
    if isinstance(content, System) and content.E is None and structure.M.diagonal().all():
        system = replace(system, E=None)
    return recognise(system, structure=structure, origin=origin)


def _as_structure(system: System, repair: bool | None) -> Structure | None:
    """Its matrices if it could be a mesh, whether they are symmetric or not."""
    # In a dense model without E, someone has solved for the accelerations. The masses are lost.
    if system.E is None and not system.is_sparse:
        return None
    return find_structure(system, any_first_order=True, repair=repair)


def of_structure(structure: Structure, origin: Origin) -> Model:
    """The model of a mass, a damping and a stiffness. A symmetric one stays in that form."""
    if not structure.n_coordinates:
        return first_order_model(structure.first_order_form())
    has_potentials = structure.potentials.any()
    if structure.damping_ratio and has_potentials and SymmetricModel(structure).is_large:
        raise ValueError(
            f"{advice.parameter('damping_ratio')} does not take a large model with electric "
            "potentials, or with Lagrange multipliers that have a negative stiffness. Use Rayleigh "
            "damping in its place: alpha * M + beta * K, with the mechanical part of K."
        )
    if structure.damping_ratio and (has_potentials or structure.n_coordinates <= _WRITTEN_OUT):
        structure = with_damping_matrix(structure)
    model = SymmetricModel(structure, origin=origin)
    if structure.asymmetry is None:
        return model
    if structure.rigid_modes:
        raise ValueError(
            f"{advice.parameter('rigid_modes')} needs a symmetric model, but "
            f"{structure.asymmetry}. Leave it out."
        )
    if structure.damping_ratio:
        if model.is_large:
            raise ValueError(
                f"{advice.parameter('damping_ratio')} needs a large model to be symmetric, but "
                f"{structure.asymmetry}. Use Rayleigh damping in its place: add alpha * M + beta * "
                "K to damping."
            )
        structure = with_damping_matrix(structure)
    return DescriptorModel(structure.first_order_form(), structure=structure, origin=origin)


def made_proper(model: Model) -> Model:
    """``model`` with its polynomial part split off, and its free states pinned to zero."""
    if not isinstance(model, DescriptorModel):
        return model
    if isinstance(model, SymmetricModel) and model.modes_suffice:
        return model
    try:
        system, pencil = model.regularized()
    except (GaveUpError, np.linalg.LinAlgError):
        if isinstance(model, SymmetricModel) and model.has_no_multipliers:
            return model  # its modes will tell whether it is improper
        raise
    proper, polynomial = separate_polynomial(system, pencil)
    if proper is model.system:
        return model
    return recognise(
        proper,
        polynomial,
        pencil=pencil,
        origin=replace(model.origin, matrices=None),
        improper_B=None if polynomial is None else system.B,
    )
