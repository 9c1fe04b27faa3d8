"""Costly simulations: the front that a number of runs buys, beside Optuna, NSGA-II and SLSQP.

The peers' designs depend only on their seed and version, and Optuna takes minutes, so pytest's
cache keeps them. ``--cache-clear`` runs them again.
"""

import time
from importlib import metadata

import numpy as np
import pytest
import stand_ins
from models.simulations import Cantilever, share_of
from stand_ins import NAMES, share, stand_in

import npqna_fast as nq

POINTS = 100


@pytest.fixture
def cached(request):
    def recall(package, key, work):
        key = f"simulations/{package}-{metadata.version(package)}/{key}"
        if (found := request.config.cache.get(key, None)) is None:
            request.config.cache.set(key, found := work())
        return found

    return recall


def our_front(race, name, evaluations, seed):
    """Return the front, and the processor time that it took."""
    if not race.timed and (name != "tube" or seed):
        pytest.skip("one design tries the same code")
    problem, began = stand_in(name).problem(), time.process_time()
    front = race.ours(
        lambda: nq.pareto_front(problem, POINTS, max_evals=evaluations, seed=seed), once=True
    )
    seconds = time.process_time() - began
    assert len(front.history) <= evaluations
    np.testing.assert_allclose(stand_in(name).feasible(front.x), front.fun, rtol=1e-12)
    return front, seconds


@pytest.mark.benchmark(group="The share of the true hypervolume that 60 runs reach")
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", NAMES)
def test_sixty_runs(race, cached, name, seed):
    evaluations = 60 if race.timed else 12
    front, seconds = our_front(race, name, evaluations, seed)
    half = front.history.x[: evaluations // 2]
    race.note(ours=f"{share(name, front.x):.3f}", at_half=f"{share(name, half):.3f}")
    try:
        metadata.version("torch"), metadata.version("optuna")
    except metadata.PackageNotFoundError:
        return  # GPSampler needs PyTorch, which is too large to ask for
    fun, theirs = cached(
        "optuna",
        f"{name}-{evaluations}-{seed}",
        lambda: stand_ins.gp_sampler(stand_in(name), evaluations, seed),
    )
    reached = share_of(np.array(fun), stand_ins.true_front(name))
    race.note(GPSampler=f"{reached:.3f}", overhead_ratio=round(theirs / seconds, 1))


@pytest.mark.benchmark(group="The same beside NSGA-II, which gets five times as many runs")
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("evaluations", [200, 1000])
def test_more_runs(race, cached, name, evaluations):
    evaluations = evaluations if race.timed else evaluations // 25
    front, _ = our_front(race, name, evaluations, 0)
    points = cached(
        "pymoo",
        f"{name}-{evaluations}",
        lambda: stand_ins.nsga2(stand_in(name), 5 * evaluations, 0),
    )
    race.note(ours=f"{share(name, front.x):.4f}", NSGA2=f"{share(name, points):.4f}")


@pytest.mark.benchmark(group="The runs that 20 points of a truss take, with search=False")
@pytest.mark.parametrize("gradients", [True, False])
@pytest.mark.parametrize("size", [(2, 1), (3, 2), (4, 3), (6, 3)], ids=str)
def test_truss(race, size, gradients):
    if not race.timed and size != (2, 1):
        pytest.skip("the smallest tries the same code")
    truss, points = Cantilever(*size), 20 if race.timed else 4
    problem = truss.problem(jac=truss.jac if gradients else None)
    front = race.ours(lambda: nq.pareto_front(problem, points, search=False), once=True)
    theirs, runs = race.peer("SLSQP", lambda: stand_ins.slsqp_sweep(truss, points, gradients))
    assert len(front) == points
    assert abs(front.history["stress"][front.history.feasible]).max() <= 1 + 1e-9
    light, stiff = front.fun.min(axis=0) / theirs.min(axis=0) - 1
    race.note(bars=truss.n, runs=front.nfev, SLSQP_runs=runs, ratio=round(front.nfev / runs, 2))
    race.note(least_mass=f"{light:+.2%}", least_sag=f"{stiff:+.2%}")


@pytest.mark.benchmark(group="Workers on a simulation that sleeps for a second, with start-up")
def test_busy_workers(race):
    workers, evaluations, seconds = (8, 240, 1.0) if race.timed else (2, 8, 0.01)

    def run(design):
        time.sleep(seconds)
        a, b = design["a"], design["b"]
        return {"f": a @ a + b**2, "g": (a - 1) @ (a - 1) + b, "h": a.sum() * b}

    variables = {"a": (np.zeros(5), 1), "b": (-1, 1)}
    problem = nq.Problem.from_simulation(run, variables, ["f", "g"], constraints="h >= -1")
    began, used = time.perf_counter(), time.process_time()
    front = race.ours(
        lambda: nq.pareto_front(problem, 20, max_evals=evaluations, workers=workers), once=True
    )
    busy = front.nfev * seconds / (time.perf_counter() - began)
    assert front.nfev == len(np.unique(front.history.x, axis=0)) == evaluations
    race.note(
        workers=workers, busy=round(busy, 2), own_seconds=round(time.process_time() - used, 1)
    )
