"""Our own threads follow the affinity and the limits on BLAS."""

import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from baltrunc import BalancedTruncation, datasets
from baltrunc._linalg import arrays, threads
from baltrunc._linalg.factor import sparse_lu


@pytest.mark.parametrize(
    ("cores", "limit", "expected"), [(8, 3, 3), (2, 6, 2), (8, 1, 1), (1, 4, 1)]
)
def test_the_count_is_the_smaller_of_the_cores_and_the_limit(cores, limit, expected, monkeypatch):
    monkeypatch.setattr(threads, "_cores", lambda: cores)
    together = threading.Barrier(expected)

    def work(item):
        together.wait(30)
        return item, threading.get_ident(), threads.thread_count()

    with threadpool_limits(limit, "blas"), threads.one_blas_thread():
        items, names, shares = zip(*threads.in_threads(work, range(6)), strict=True)
    assert items == tuple(range(6))
    assert len(set(names)) == expected
    assert set(shares) == {1}


@pytest.mark.parametrize(
    "options", [{"solver": "adi"}, {"linear_solver": "multigrid"}, {"linear_solver": "superlu"}]
)
def test_results_do_not_depend_on_the_count(options, monkeypatch):
    monkeypatch.setattr(arrays, "_THREAD_MIN_PRODUCTS", 0)
    monkeypatch.setattr(sparse_lu, "_MIN_ENTRIES_FOR_THREADS", 0)
    cube = datasets.make_heat_cube(9)
    values = []
    for count in (1, 5):
        monkeypatch.setattr(threads, "_cores", lambda count=count: count)
        monkeypatch.setattr(threads._ONE_THREAD, "users_limit", lambda count=count: count)
        values.append(BalancedTruncation(8, **{"solver": "krylov"} | options).fit(cube).hsv_[:8])
    np.testing.assert_allclose(*values, rtol=0, atol=1e-10 * values[0][0])
