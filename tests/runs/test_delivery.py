"""Workers put their rows into the arrays and the checkpoint themselves."""

import os
import sys
import warnings

import numpy as np
import pytest
from run_tools import assert_same, fail, marked_starts, on_mark

import npqna_fast as nq
from npqna_fast import problems
from npqna_fast.parallel import workers
from npqna_fast.runs import delivery, result_store, schedule

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux shares the rows")

COUNT = 6000
PROBLEM = problems.paper(3)


@pytest.fixture(autouse=True)
def batches(monkeypatch):
    """Share even small runs. The list gets (rows delivered, rows logged) for each batch."""
    monkeypatch.setattr(result_store, "_SHARED_BYTES", 0)
    monkeypatch.setattr(result_store, "_DELIVERED_BYTES", 0)
    monkeypatch.setattr(workers, "_SMALL_N", 0)
    monkeypatch.setattr(schedule.Schedule, "_wanted", lambda self, *_, **__: self._store.count / 20)
    seen, store = [], result_store.ResultStore.store

    def noted(self, first, batch):
        seen.append(("x" not in batch.rows, batch.logged))
        store(self, first, batch)

    monkeypatch.setattr(result_store.ResultStore, "store", noted)
    return seen


@pytest.fixture(scope="module")
def alone():
    return nq.multistart(PROBLEM, COUNT, seed=0)


def run(path=None, **keywords):
    return nq.multistart(PROBLEM, COUNT, seed=0, checkpoint=path, **{"workers": 2, **keywords})


def test_the_caller_gets_no_rows_and_the_same_bits(alone, batches, tmp_path):
    assert_same(run(tmp_path / "log"), alone)
    assert set(batches) == {(True, True)}
    batches.clear()
    with warnings.catch_warnings(action="error"):
        assert_same(run(tmp_path / "log"), alone)
    assert not batches


def test_an_interrupted_run_keeps_its_rows_and_leaves_a_sound_file(alone, batches, tmp_path):
    def stop(done, total):
        if done > total / 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        run(tmp_path / "log", progress=stop)
    runs = caught.value.runs
    ended = np.flatnonzero(runs.status != nq.Status.NOT_RUN)
    assert len(ended) > COUNT / 3
    assert_same(runs, alone, ended)
    assert np.isnan(np.delete(runs.x, ended, axis=0)).all()
    batches.clear()
    with warnings.catch_warnings(action="error"):
        assert_same(run(tmp_path / "log"), alone)
    assert 0 < len(batches) <= 13


def test_given_starts_that_raised_are_left_out_of_the_checkpoint(batches, tmp_path):
    starts, problem = marked_starts(60, 31), on_mark(fail)
    for expected in (20, 1):
        batches.clear()
        with pytest.warns(RuntimeWarning, match="1 of 60 starts raised"):
            runs = nq.multistart(problem, starts, workers=2, checkpoint=tmp_path / "log")
        assert batches == [(True, True)] * expected
        assert np.flatnonzero(~runs.success).tolist() == [31]
        np.testing.assert_array_equal(runs.x0, starts)


@pytest.mark.parametrize(
    ("lost", "path"), [("memory", (False, False)), ("checkpoint", (True, False))]
)
def test_what_a_worker_cannot_reach_goes_through_the_caller(
    alone, batches, tmp_path, monkeypatch, lost, path
):
    (other := tmp_path / "other").write_bytes(b"untouched")

    def address(self, size):
        own = self._shared.address
        return own._replace(**{lost: getattr(own, lost)._replace(path=str(other))})

    monkeypatch.setattr(result_store.ResultStore, "address", address)
    assert_same(run(tmp_path / "log"), alone)
    assert set(batches) == {path}
    assert other.read_bytes() == b"untouched"
    batches.clear()
    assert_same(run(tmp_path / "log"), alone)
    assert not batches


def test_without_such_memory_the_run_is_the_same(alone, batches, monkeypatch):
    monkeypatch.delattr(delivery.os, "memfd_create")
    assert_same(run(), alone)
    assert set(batches) == {(False, False)}


def test_the_arrays_are_the_callers_own(alone):
    runs = run()
    runs.theta[:] = 7
    with warnings.catch_warnings(action="ignore"):  # that this process has threads
        child = os.fork()
    if not child:
        runs.x[:] = 0
        os._exit(0)
    os.waitpid(child, 0)
    assert (runs.theta == 7).all()
    np.testing.assert_array_equal(runs.x, alone.x)
