"""The field's standard suites: as formulas beside pygmo's NSGA-II, and as functions beside pymoo's.

No box has its optimum at the centre or the origin. Hypervolumes are normalised by the peer's ranges
and measured from 1.1, and their ratio is the median over the seeds. A case that we lose is a row
like any other. Only a wrong answer fails. The formulas' rows also give the peer's mean time over
our mean time, and over that of our slowest seed.
"""

import os
import time
import warnings
from itertools import count

import moocore
import numpy as np
import pytest
import suites
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize

import npqna_fast as nq

POINTS, SEEDS, FORMULA_SEEDS = 100, 3, 7
# pymoo takes seconds for each front, so by default its one seed is set against each of ours.
PYMOO_SEEDS = int(os.environ.get("NPQNA_PYMOO_SEEDS", "1"))
# On these, pygmo's default operators reach a higher hypervolume than those of the NSGA-II paper.
# On the rest the paper's do, and by far on ZDT4, DTLZ1 and DTLZ3. Both take the same time.
BEST_WITH_DEFAULTS = {"DTLZ2", "DTLZ4", "DTLZ5", "DTLZ7", "DTLZ2-5"}
ROUNDING = 1e-9


def ratios(ours, theirs):
    """Our hypervolume over the peer's, for each of our fronts."""
    found = []
    for seed, fun in enumerate(ours):
        other = moocore.filter_dominated(theirs[seed % len(theirs)])
        ideal, span = other.min(axis=0), np.ptp(other, axis=0).clip(min=ROUNDING)
        ref = np.full(len(span), 1.1)
        own, peers = (moocore.hypervolume((f - ideal) / span, ref=ref) for f in (fun, other))
        found.append(own / peers)
    return found


def checked(twin, front):
    """Check a front against pymoo's version of the problem, and return its values."""
    assert np.all((twin.xl <= front.x) & (front.x <= twin.xu))
    true, violations = twin.evaluate(front.x, return_values_of=["F", "G"])
    np.testing.assert_allclose(front.fun, true, rtol=1e-7, atol=ROUNDING)
    assert violations is None or np.max(violations, initial=0) <= 1e-6
    return true


def note(race, fronts, found, **more):
    race.note(
        hypervolume_ratio=f"{np.median(found):.4f}",
        least=f"{min(found):.4f}",
        evaluations=int(np.median([front.nfev for front in fronts])),
        certified=int(np.median([front.converged.sum() for front in fronts])),
        **more,
    )


@pytest.mark.benchmark(group="A 100-point front of ZDT and DTLZ, as formulas")
@pytest.mark.parametrize("name", suites.SIZES)
def test_formulas(race, name):
    pg = pytest.importorskip("pygmo")
    twin, fronts, evolved = suites.black_box(name), {}, {}
    number, n, m = int(name.partition("-")[0][-1]), twin.n_var, twin.n_obj
    points, generations = (POINTS, 250) if race.timed else (8, 3)
    problem = nq.Problem(suites.formulas(name), lower=twin.xl, upper=twin.xu)
    # pygmo's own problems have fixed boxes. NSGA-II favours no point of one.
    compiled = pg.problem(pg.zdt(number, n) if name.startswith("ZDT") else pg.dtlz(number, n, m))
    operators = (
        {} if name in BEST_WITH_DEFAULTS else {"cr": 0.9, "eta_c": 20, "m": 1 / n, "eta_m": 20}
    )
    our_turns, its_turns = count(), count()
    our_times, its_times = {}, {}  # a seed's timed run replaces the one that warmed up

    def solve():
        seed, began = next(our_turns) % FORMULA_SEEDS, time.perf_counter()
        fronts[seed] = nq.pareto_front(problem, points, seed=seed)
        our_times[seed] = time.perf_counter() - began

    def evolve():
        seed, began = next(its_turns) % FORMULA_SEEDS, time.perf_counter()
        algorithm = pg.algorithm(pg.nsga2(generations, seed=seed, **operators))
        evolved[seed] = algorithm.evolve(pg.population(compiled, points, seed=seed)).get_f()
        its_times[seed] = time.perf_counter() - began

    race.duel(solve, "pygmo", evolve, rounds=FORMULA_SEEDS)
    ours = [checked(twin, front) for _, front in sorted(fronts.items())]
    found = ratios(ours, [evolved[seed] for seed in sorted(evolved)])
    times, usual = [*our_times.values()], np.mean([*its_times.values()] or np.nan)
    speeds = {"mean_ratio": usual / np.mean(times), "worst_seed": usual / max(times)}
    note(race, fronts.values(), found, n=n, **speeds)


@pytest.mark.benchmark(group="A 100-point front of a pymoo problem, in 20,000 evaluations")
@pytest.mark.parametrize("name", suites.BLACK_BOXES)
def test_black_boxes(race, name):
    twin = suites.black_box(name)
    problem = nq.Problem.from_pymoo(twin)
    points, generations, seeds = (POINTS, 200, SEEDS) if race.timed else (8, 60, 1)

    def solve(seed, budget=points * generations):
        return nq.pareto_front(problem, points, max_evals=budget, seed=seed)

    def evolve(seed):
        stop = ("n_gen", generations if race.timed else 3)
        algorithm = NSGA2(pop_size=POINTS, eliminate_duplicates=False)
        return twin.evaluate(
            minimize(twin, algorithm, stop, seed=seed).pop.get("X"), return_values_of=["F", "G"]
        )

    def feasible(fun, violations):
        return fun if violations is None else fun[(violations <= 0).all(axis=1)]

    with warnings.catch_warnings(action="ignore"):  # some of pymoo's problems divide by zero
        fronts = [race.ours(lambda: solve(0), once=True), *map(solve, range(1, seeds))]
        evolved = [race.peer("pymoo", lambda: evolve(0))]
        ours = [checked(twin, front) for front in fronts]
        assert max(front.nfev for front in fronts) <= points * generations
        if not race.timed:
            return
        theirs = [feasible(*found) for found in (*evolved, *map(evolve, range(1, PYMOO_SEEDS)))]
        free, tenth = solve(0, None), solve(0, points * generations // 10)
        others = ratios([checked(twin, free), checked(twin, tenth)], theirs[:1])
    note(
        race,
        fronts,
        ratios(ours, theirs),
        with_no_budget=f"{others[0]:.4f}",
        evaluations_then=free.nfev,
        with_a_tenth=f"{others[1]:.4f}",
    )
