"""From each older format of a pickled estimator to the next. `pickles.py` has the current one."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from .._structures.damping_ratio import DampingRatio
from .._structures.structure import find_structure
from .._systems.packing import pack_structure, unpack_system

State: TypeAlias = dict[str, Any]


def _from_format_1(state: State) -> State:
    """Format 1 made no check, so it saw no error. `reduce` takes samples as it needs them.

    Of a family only the summed Gramians were stored. Their σ1 over the number of members stands in
    for the largest member's, which it equals if the members are alike.
    """
    if "_fitted" not in state:
        return state
    old = state["_fitted"]
    systems = old["members"]
    fitted = {
        "members": [
            {"system": system, "exact": None, "transfer": None, "is_cascade": False}
            for system in systems
        ],
        "svd": old["svd"],
        "bounds": old["bounds"],
        "n_unstable_balanced": old["n_unstable_balanced"],
        "samples": [_no_samples(system["D"].shape) for system in systems],
        "stage": None,
        "minimal": None,
        "defect": 0.0,
        "left_out": 0.0,
        "first_hsv": old["svd"]["hsv"].max(initial=0.0) / len(systems),
    }
    return state | {
        "_fitted": fitted,
        "_is_family": old["is_family"],
        "_stage_projection": None,
        "observed_error_": 0.0,
    }


def _no_samples(shape: tuple[int, int]) -> State:
    values = np.zeros((0, *shape), complex)
    return {"points": values[:, 0, 0], "values": values, "doubt": np.zeros(0), "noise": values.real}


def _from_format_2(state: State) -> State:
    """Format 2 lacks some parameters, and holds a structure in first-order form."""
    is_balanced_truncation = "backend" in state
    state = {"max_iter": None, "linear_solver": "auto", **state}
    if is_balanced_truncation:
        state.setdefault("scale_channels", False)
    if "_fitted" not in state:
        return state

    old = state["_fitted"]
    state.setdefault("n_iter_", 0)
    # `from_pickle` derives ``error_bounds_``. The rest was not stored.
    state |= {"true_error_": None, "initial_state_scale_": np.zeros(0), "_warnings": []}
    if is_balanced_truncation:
        n_outputs, n_inputs = old["members"][0]["system"]["D"].shape
        state.setdefault("input_scale_", np.ones(n_inputs))
        state.setdefault("output_scale_", np.ones(n_outputs))
    if "beta" in state:
        state.setdefault("beta_", state["beta"])
    own = state.pop("_stage_projection")
    state["_own_projection"] = own and {"right": own[0], "left": own[1]}
    is_complete = len(state["hsv_"]) == len(old["svd"]["hsv"])
    state["_fitted"] = {
        "models": [
            _model_from_format_2(member) | {"free_states": None, "n_initial_inputs": 0}
            for member in old["members"]
        ],
        "realization": old["stage"],
        "svd": {"solver": "adi", **old["svd"], "is_complete": is_complete},
        "bounds": old["bounds"],
        "first_hsv": old["first_hsv"],
        "n_unstable_balanced": old["n_unstable_balanced"],
        "samples": [
            {
                "points": samples["points"],
                "values": samples["values"],
                "uncertainty": samples["doubt"],
                "sensitivity": samples["noise"],
            }
            for samples in old["samples"]
        ],
        "realization_error": old["defect"],
        "solver_error": old["left_out"],
        "prereduction_error": np.inf if old["stage"] else 0.0,  # it was not stored
        "opinions": [],
        "minimal": old["minimal"],
    }
    return state


def _model_from_format_2(member: State) -> State:
    system = member["system"]
    polynomial = member.get("polynomial")
    if ratio := system.get("damping_ratio"):
        structure = find_structure(unpack_system(system))
        assert structure is not None
        packed = pack_structure(replace(structure, damping_ratio=DampingRatio.of(ratio)))
        return {"kind": "structure", "structure": packed, "polynomial": polynomial}
    if not (member["transfer"] or member["exact"] or member["is_cascade"]):
        return {"kind": "matrices", "system": system, "polynomial": polynomial}
    return {
        "kind": "transfer function",
        "system": system,
        "polynomial": polynomial,
        "original": member["transfer"],
        "unrounded": member["exact"],
        "is_cascade": member["is_cascade"],
    }


def _from_format_3(state: State) -> State:
    """Format 3 did not record its repairs, and had no proof for an iteration's bound."""
    state = _with_parameters_of_format_4(state)
    if "_fitted" not in state:
        return state
    old = state["_fitted"]
    is_estimate = state["solver_"] in ("adi", "krylov")
    dropped = np.inf if state["n_unstable_"] else 0.0  # any kept pole may have been made rigid
    fitted = old | {
        "models": [_model_from_format_3(model) for model in old["models"]],
        "is_estimate": is_estimate,
        "repairs": {"n_rigid": None, "dropped_stiffness": dropped, "dropped_damping": 0.0},
        "is_averaged": False,
        "descents": [],
    }
    added = {"bound_is_estimate_": is_estimate, "repairs_": [], "_state_names": None}
    added |= {"_order_warnings": []}
    if "backend" in state:
        added |= {"_channel_peaks": None}
    if "band" in state:
        added |= {"_accelerations": None, "_has_least_mass": False}
    if "plant" in state:  # its γ was not computed
        added |= {"_is_generalized": False, "_full_gamma": None, "gamma_": None}
    return state | added | {"_fitted": fitted}


def _with_parameters_of_format_4(state: State) -> State:
    if "backend" in state:
        return state | {"relative_to": "largest"}
    if "plant" in state:
        loop = {"generalized_plant": None, "max_gamma": None, "refine": False, "verbose": False}
        return state | loop
    # Of the estimators with a method, only `PositiveRealTruncation` had no parameter of its own.
    of_others = {"gamma", "factorization", "beta", "band", "input_weight"}
    if "method" in state and not of_others & state.keys():
        return state | {"matched_load": None}
    return state


def _model_from_format_3(model: State) -> State:
    model = model | {"repair": None, "repairs": []}
    if model["kind"] == "structure":
        model["structure"] = model["structure"] | {"skew": []}
    if model["kind"] == "transfer function":
        model["is_merged"] = False
    return model


MIGRATIONS: dict[int, Callable[[State], State]] = {
    1: _from_format_1,
    2: _from_format_2,
    3: _from_format_3,
}
