"""Large runs: two workers against one, the caller's serial share, and ten million starts."""

import json
import subprocess
import sys
import time

import numpy as np
import pytest
from oracle import CRITICAL
from paper_twins import PaperTwin

import npqna_fast as nq
from npqna_fast import problems
from npqna_fast.parallel import processes
from npqna_fast.runs import schedule

NUMBER = 3  # two variables and few iterations, so that the caller has the hardest job


def compiled(race, number=NUMBER):
    return problems.paper(number), 500_000 if race.timed else 2000


def slow_python(race):
    """A function that holds the interpreter for about a millisecond."""
    centres = np.array([[0.0, 0.0], [2.0, 2.0]])

    def fun(x):
        sum(i * i for i in range(20_000))
        return ((x - centres) ** 4).sum(axis=1)

    problem = nq.Problem.from_function(
        fun, lambda x: 4 * (x - centres) ** 3, n=2, lower=-5, upper=5
    )
    return problem, 200 if race.timed else 4


def _two_workers_against_one(race, problem, count, rounds, *, cold):
    def run(workers):
        return nq.multistart(problem, count, seed=0, workers=workers, progress=False)

    def alone():
        if cold:
            processes.spares.dismiss()
        return run(1)

    two, one = race.duel(lambda: run(2), "1 worker", alone, rounds=rounds)
    race.note(starts=count)
    assert one.success.all()
    assert one.x.tobytes() == two.x.tobytes()
    return two


@pytest.mark.benchmark(group="Two workers, compiled starts, no process idle beforehand")
@pytest.mark.parametrize(("number", "rounds"), [(NUMBER, 15), (5, 3)], ids=["short", "long"])
def test_two_workers_compiled(race, number, rounds):
    """The short run goes to threads, and the long one to processes."""
    problem, count = compiled(race, number)
    runs = _two_workers_against_one(race, problem, count, rounds, cold=True)
    assert PaperTwin(number).criticality(runs.x[-1]) <= CRITICAL


@pytest.mark.benchmark(group="Two workers, a slow Python function")
@pytest.mark.parametrize("state", ["idle", "still to start"])
def test_two_workers_python(race, state):
    _two_workers_against_one(race, *slow_python(race), 3, cold=state != "idle")


@pytest.mark.benchmark(group="The caller's serial share, per start")
@pytest.mark.parametrize(
    "case", ["compiled", "compiled, checkpoint", "problem 5, checkpoint", "slow Python"]
)
def test_serial_share(race, case, monkeypatch, tmp_path):
    """The caller's CPU time, over all its threads, while it only feeds workers."""
    monkeypatch.setattr(schedule, "_FEW_WORKERS", 0)
    monkeypatch.setattr("npqna_fast.parallel.workers._THREAD_SECONDS", 0)
    problem, count = (slow_python if case == "slow Python" else compiled)(race)
    count *= 1 if case == "slow Python" else 4
    if case.startswith("problem 5"):
        problem, count = problems.paper(5), count // 2
    checkpoint = tmp_path / "checkpoint" if "checkpoint" in case else None

    def run(starts, **keywords):
        began = time.process_time()
        runs = nq.multistart(problem, starts, seed=0, progress=False, **keywords)
        assert runs.success.all()
        return (time.process_time() - began) / starts

    run(count // 4, workers=2)
    solving = run(count // 4)
    feeding = race.ours(lambda: run(count, workers=2, checkpoint=checkpoint), per=count, once=True)
    race.note(
        solving_us=solving * 1e6,
        feeding_us=feeding * 1e6,
        serial_share=f"{feeding / solving:.2%}",
        projected_cores=solving / feeding,
    )


LARGE_RUN = """
import json, resource, sys
import npqna_fast as nq

number, count, workers = map(int, sys.argv[1:])
runs = nq.multistart(nq.problems.paper(number), count, seed=0, workers=workers)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
peak *= 1 if sys.platform == "darwin" else 1024
arrays = [*vars(runs).values(), *runs.qp_counts.values()]
size = sum(getattr(array, "nbytes", 0) for array in arrays)
print(json.dumps([runs.elapsed, peak, size, int(runs.success.sum())]))
"""


@pytest.mark.benchmark(group="Ten million starts, each run in a new process")
@pytest.mark.parametrize("workers", [1, 2])
def test_ten_million_starts(race, workers):
    def run(count):
        command = [sys.executable, "-c", LARGE_RUN, str(NUMBER), str(count), str(workers)]
        *figures, converged = json.loads(subprocess.check_output(command))
        assert converged == count
        return figures

    million = 1_000_000 if race.timed else 1000
    short, _, _ = run(million)
    long, peak, size = race.ours(lambda: run(10 * million), once=True)
    race.note(
        call_seconds=long,
        one_million_seconds=short,
        time_ratio=long / short,
        peak_MB=peak / 1e6,
        arrays_MB=size / 1e6,
        memory_ratio=peak / size,
    )
    assert not race.timed or peak <= 2 * size


@pytest.mark.benchmark(group="One small call of multistart")
@pytest.mark.parametrize("count", [1, 100])
def test_a_small_call(race, count):
    problem = problems.paper(NUMBER)
    assert race.ours(lambda: nq.multistart(problem, count, seed=0)).success.all()
