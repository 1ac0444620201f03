"""An estimator as arrays and plain values. Pickles hold this, so every key here is a format.

A change needs a new `FORMAT`, and a migration from the one before in `migrations.py`.
"""

from collections.abc import Mapping
from typing import Any

import control

from .._balancing.hankel import HankelSVD
from .._balancing.projection import Projection
from .._check.second_opinion import SecondOpinion
from .._core.realization import Realization
from .._core.repairs import Repairs
from .._core.samples import Samples
from .._descent.descent import Certified
from .._gramians.family import average_system
from .._models.model import Model
from .._pipeline.fitted import Fitted
from .._structures.modes.modes import RitzBasis
from .._systems.convert import as_system
from .._systems.descriptor import DescriptorSystem
from .._systems.packing import as_statespace, pack_model, pack_system, unpack_model, unpack_system
from .migrations import MIGRATIONS

FORMAT = 4


def to_pickle(attributes: Mapping[str, Any], system_parameters: tuple[str, ...]) -> dict[str, Any]:
    """The state of an estimator. Its parameters and public attributes are plain already."""
    state = {**attributes, "_format": FORMAT}
    if "_fitted" in state:
        fitted = state["_fitted"]
        state["_fitted"] = _pack_fitted(fitted, state["order_"])
        # In the user's states it is among the public attributes.
        own = None if fitted.realization.is_identity else state["_own_projection"]
        state["_own_projection"] = _pack_projection(own)
    for name in system_parameters:  # python-control's systems cannot be pickled
        if isinstance(state[name], control.StateSpace | control.TransferFunction):
            state[name] = pack_system(as_system(state[name], name))
    return state


def from_pickle(state: Mapping[str, Any], system_parameters: tuple[str, ...]) -> dict[str, Any]:
    """The attributes of an estimator, from its state in any format."""
    attributes = dict(state)
    version = attributes.pop("_format")
    if version > FORMAT:
        raise ValueError("This estimator was pickled by a newer baltrunc. Upgrade to load it.")
    for older in range(version, FORMAT):
        attributes = MIGRATIONS[older](attributes)
    if "_fitted" in attributes:
        attributes["_fitted"] = _unpack_fitted(attributes["_fitted"])
        attributes["_own_projection"] = _unpack_projection(attributes["_own_projection"])
        if "error_bounds_" not in attributes:
            result = attributes["order_"], attributes["error_bound_"]
            attributes["error_bounds_"] = attributes["_fitted"].bounds_by_order(*result)
    for name in system_parameters:
        if isinstance(attributes[name], dict):
            system = unpack_system(attributes[name])
            is_proper = system.E is None
            attributes[name] = as_statespace(system) if is_proper else DescriptorSystem._of(system)
    return attributes


def _pack_fitted(fitted: Fitted, order: int) -> dict[str, Any]:
    """Of the descents, it keeps those at the fitted ``order``."""
    return {
        "models": [pack_model(model) for model in fitted.models],
        "realization": _pack_realization(fitted.realization),
        "svd": _pack_svd(fitted.svd),
        "bounds": fitted.bounds,
        "first_hsv": fitted.first_hsv,
        "n_unstable_balanced": fitted.n_unstable_balanced,
        "samples": [_pack_samples(samples) for samples in fitted.samples],
        "realization_error": fitted.realization_error,
        "solver_error": fitted.solver_error,
        "prereduction_error": fitted.prereduction_error,
        "opinions": [_pack_opinion(opinion) for opinion in fitted.opinions],
        "minimal": _pack_projection(fitted.minimal),
        "is_estimate": fitted.is_estimate,
        "repairs": _pack_repairs(fitted.repairs),
        "is_averaged": fitted.is_averaged,
        "descents": [
            {"anchor": anchor, "system": pack_system(result.system), "peak": result.peak}
            for (n_states, anchor), result in fitted.descents.items()
            if n_states == order
        ],
    }


def _unpack_fitted(state: dict[str, Any]) -> Fitted:
    models = [unpack_model(model) for model in state["models"]]
    return Fitted(
        models=models,
        realization=_unpack_realization(state["realization"], models),
        svd=_unpack_svd(state["svd"]),
        bounds=state["bounds"],
        first_hsv=state["first_hsv"],
        n_unstable_balanced=state["n_unstable_balanced"],
        samples=tuple(_unpack_samples(samples) for samples in state["samples"]),
        realization_error=state["realization_error"],
        solver_error=state["solver_error"],
        prereduction_error=state["prereduction_error"],
        opinions=tuple(_unpack_opinion(opinion) for opinion in state["opinions"]),
        minimal=_unpack_projection(state["minimal"]),
        is_estimate=state["is_estimate"],
        repairs=Repairs(**state["repairs"]),
        is_averaged=state["is_averaged"],
        descents=dict(map(_unpack_descent, state["descents"])),
    )


def _unpack_descent(state: dict[str, Any]) -> tuple[tuple[int, float | None], Certified]:
    system = unpack_system(state["system"])
    return (system.n_states, state["anchor"]), Certified(system, state["peak"])


def _pack_repairs(repairs: Repairs) -> dict[str, Any]:
    """What a further order needs. The bounds hold the effect of averaging."""
    return {
        "n_rigid": repairs.n_rigid,
        "dropped_stiffness": repairs.dropped_stiffness,
        "dropped_damping": repairs.dropped_damping,
    }


def _pack_realization(realization: Realization) -> dict[str, Any] | None:
    if realization.is_identity:
        return None
    matrices = realization.multiplied_out()
    return {
        "system": pack_system(realization.system),
        "right": matrices.right_map,
        "left": matrices.left_map,
        "basis": None if realization.basis is None else realization.basis.Q,
    }


def _unpack_realization(state: dict[str, Any] | None, models: list[Model]) -> Realization:
    if state is None:
        return Realization(average_system([model.system for model in models]))
    Q = state["basis"]
    basis = None if Q is None else RitzBasis(Q, models[0].symmetric_structure())
    return Realization(unpack_system(state["system"]), state["right"], state["left"], basis)


def _pack_svd(svd: HankelSVD) -> dict[str, Any]:
    return {
        "Lc": svd.Lc,
        "Lo": svd.Lo,
        "hankel": svd.hankel,
        "hsv": svd.hsv,
        "kept_right": svd.kept_right,
        "kept_left": svd.kept_left,
        "zero": svd.zero,
        "unresolved": svd.unresolved,
        "solver": svd.solver,
        "is_complete": svd.is_complete,
    }


def _unpack_svd(state: dict[str, Any]) -> HankelSVD:
    return HankelSVD(
        Lc=state["Lc"],
        Lo=state["Lo"],
        hankel=state["hankel"],
        hsv=state["hsv"],
        kept_right=state["kept_right"],
        kept_left=state["kept_left"],
        zero=state["zero"],
        unresolved=state["unresolved"],
        solver=state["solver"],
        is_complete=state["is_complete"],
    )


def _pack_samples(samples: Samples) -> dict[str, Any]:
    return {
        "points": samples.points,
        "values": samples.values,
        "uncertainty": samples.uncertainty,
        "sensitivity": samples.sensitivity,
    }


def _unpack_samples(state: dict[str, Any]) -> Samples:
    return Samples(state["points"], state["values"], state["uncertainty"], state["sensitivity"])


def _pack_opinion(opinion: SecondOpinion) -> dict[str, Any]:
    return {
        "rates": opinion.rates,
        "outputs": opinion.outputs,
        "inputs": opinion.inputs,
        "values": opinion.values,
        "uncertainty": opinion.uncertainty,
    }


def _unpack_opinion(state: dict[str, Any]) -> SecondOpinion:
    return SecondOpinion(
        rates=state["rates"],
        outputs=state["outputs"],
        inputs=state["inputs"],
        values=state["values"],
        uncertainty=state["uncertainty"],
    )


def _pack_projection(projection: Projection | None) -> dict[str, Any] | None:
    return None if projection is None else {"right": projection.right, "left": projection.left}


def _unpack_projection(state: dict[str, Any] | None) -> Projection | None:
    return None if state is None else Projection(state["right"], state["left"])
