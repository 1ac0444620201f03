import control
import numpy as np
import pytest

from baltrunc import compare_with_slicot
from baltrunc._linalg import slicot
from tests.helpers import heated_rod, linf, random_system, with_poles


def test_agreement(dt, method):
    system = with_poles(random_system(dt=dt), 1.5)
    report = compare_with_slicot(system, 5, method=method)
    assert report.agrees
    assert (report.native_order, report.slicot_order) == (5, 5)
    assert max(report.hsv_gap, report.distance) < 1e-9
    expected = linf(system - report.slicot_model)
    assert [report.native_error, report.slicot_error] == pytest.approx([expected] * 2, rel=1e-5)
    assert str(report).splitlines()[1].split() == ["order", "5", "5"]
    assert "SLICOT agrees" in str(report)


def test_descriptor_systems():
    assert compare_with_slicot(heated_rod(30), 3).agrees
    with pytest.raises(ValueError, match="limited to 4000"):
        compare_with_slicot(heated_rod(5000), 3)


def test_disagreement_on_slow_poles():
    fast = random_system()
    report = compare_with_slicot(control.ss(1e-10 * fast.A, 1e-10 * fast.B, fast.C, 0), 4)
    assert not report.agrees
    assert report.native_order == 4
    assert "SLICOT disagrees" in str(report)
    assert report.slicot_order == 12  # it takes them all for marginal


def test_failure(monkeypatch):
    def fail(*arguments, **options):
        raise ArithmeticError("The reduction to\n Schur form failed.")

    monkeypatch.setattr(slicot, "reduce", fail)
    report = compare_with_slicot(random_system(), 4)
    assert np.isnan(report.distance)
    assert str(report).endswith("SLICOT failed.\nThe reduction to Schur form failed.")


def test_models_of_one_order_can_disagree(monkeypatch):
    usual = slicot.reduce
    monkeypatch.setattr(slicot, "reduce", lambda A, *rest, **kw: usual(1.001 * A, *rest, **kw))
    report = compare_with_slicot(random_system(), 4)
    assert report.slicot_order == report.native_order
    assert not report.agrees
