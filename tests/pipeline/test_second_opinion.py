"""With the fit's analysis corrupted on purpose, the second opinion alone gives the warning."""

import ast
import pickle
from pathlib import Path

import numpy as np
import pytest

import baltrunc
from baltrunc import (
    AccuracyWarning,
    BalancedTruncation,
    FrequencyLimitedTruncation,
    OrderWarning,
    SecondOrderSystem,
)
from tests import meshes

OBJECTION = "A solve with the model's own matrices"
pytestmark = pytest.mark.filterwarnings("ignore::baltrunc.ReductionWarning")


def test_it_imports_nothing_that_a_fit_computes_with():
    source = Path(baltrunc.__file__).parent
    pending = [("_check", "second_opinion")]
    seen = set()
    while pending:
        module = pending.pop()
        path = source.joinpath(*module).with_suffix(".py")
        if module in seen or not path.exists():
            continue
        seen.add(module)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                target = (*module[: -node.level], *(node.module or "").split("."))
                target = tuple(filter(None, target))
                pending += [target, *((*target, name.name) for name in node.names)]
    assert ("_linalg", "factor", "lu") in seen
    assert {module for module in seen if module[0] != "_linalg"} == {
        ("_check", "second_opinion"),
        ("_check", "real_axis"),
        ("_advice",),
        ("_errors",),
        ("_core", "user_matrices"),
        ("_core", "system"),
        ("_core", "response"),
    }


def cantilever(cells, ratio=0.02):
    mesh = meshes.solid(np.random.default_rng(0), cells)
    M, K = meshes.supported(mesh, "penalty")
    port = np.eye(1, M.shape[0], M.shape[0] - 1)
    damping = {"damping_ratio": ratio} if ratio else {"damping": 20 * M + 1e-6 * K}
    return SecondOrderSystem(M, K, port, port, **damping)


def objections(estimator, system):
    with pytest.warns(AccuracyWarning) as caught:
        estimator.fit(system)
    assert not any("above the minimal order" in str(warning.message) for warning in caught)
    return [warning for warning in caught if OBJECTION in str(warning.message)]


@pytest.mark.parametrize(
    ("fault", "ratio"),
    [("corrupt_shift", 0.02), ("call_all_poles_marginal", None), ("call_first_modes_rigid", 0.02)],
)
def test_a_corrupted_analysis_of_a_large_model_is_caught(fault, ratio, faults, dense_limit):
    dense_limit(100)
    system = cantilever((30, 4), ratio)
    getattr(faults, fault)()
    faults.forbid_retries()
    estimator = BalancedTruncation(max_rel_error=0.02)
    assert objections(estimator, system)
    assert estimator.error_bound_ > 0

    faults.silence_second_opinion()
    with pytest.warns() as caught:
        estimator.set_params(order=1000, max_rel_error=None).fit(system)
    assert not any(isinstance(warning.message, AccuracyWarning) for warning in caught)


def test_an_objection_brings_in_another_solver(faults, dense_limit):
    dense_limit(100)
    system = cantilever((30, 4), ratio=None)
    expected = BalancedTruncation(4).fit(system)
    faults.call_all_poles_marginal()
    estimator = BalancedTruncation(max_rel_error=0.02).fit(system)
    assert (estimator.solver_, estimator.n_unstable_) == ("adi", 0)
    np.testing.assert_allclose(estimator.hsv_[:4], expected.hsv_[:4], rtol=1e-4)


@pytest.mark.parametrize("ratio", [0.02, None])
def test_a_corrupted_analysis_of_a_small_model_is_caught(ratio, faults):
    faults.call_first_modes_rigid()
    assert objections(BalancedTruncation(8), cantilever((8, 2), ratio))


def test_a_variant_without_a_bound_has_its_realization_checked(faults):
    faults.call_first_modes_rigid()
    assert objections(FrequencyLimitedTruncation(8, band=(0, 1e5)), cantilever((8, 2)))


def test_a_wrongly_removed_support_is_caught(faults):
    faults.fix_coordinate(-3)
    assert objections(BalancedTruncation(8), cantilever((8, 2)))


def test_later_orders_get_the_same_opinion_also_after_pickling(faults):
    system = cantilever((8, 2), ratio=None)
    estimator = pickle.loads(pickle.dumps(BalancedTruncation(8).fit(system)))
    with pytest.warns(OrderWarning, match="above the minimal order"):
        estimator.reduce(1000)
    faults.blind_usual_check()
    faults.corrupt_reduced_gain()
    with pytest.warns(AccuracyWarning, match=OBJECTION):
        estimator.reduce(1000)
