"""Engineering designs: the CEC 2021 suite beside IPOPT, and the RE suite beside pymoo's NSGA-II.

Our time includes reading the formulas. IPOPT's leaves out the building of its model.
"""

import statistics
import time
import warnings

import designs
import numpy as np
import power_designs
import pytest
import suites
from ipopt_peer import Ipopt
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize

import npqna_fast as nq

POINTS, GENERATIONS, SEEDS = 100, 200, 5
# IPOPT's own default, in the units in which each constraint is written.
FEASIBLE = 1e-4
GENERATED = {
    "inverter-5": lambda: power_designs.inverter(25, 2, seed=0),
    "flow-12": lambda: power_designs.power_flow(12, seed=0),
}


def our_front(design, points, seed=0):
    try:
        with warnings.catch_warnings(action="ignore"):
            return nq.pareto_front(designs.build(design), points, seed=seed).x
    except ValueError as error:
        assert "infeasible" in str(error)
        return np.empty((0, len(design["lower"])))


def judged(design, x):
    """Return the hypervolume of the feasible points, by NumPy's reading of the formulas."""
    feasible = designs.violation(design, x) <= FEASIBLE
    return designs.hypervolume(design, designs.evaluate(design["objectives"], x[feasible]))


@pytest.mark.benchmark(group="A 100-point front of a constrained design, from its formulas")
@pytest.mark.parametrize("name", designs.CONTINUOUS_RCM)
def test_constrained(race, name):
    design = designs.read(name)
    if design["ipopt_hv"] in (None, 0):
        pytest.skip("IPOPT finds no feasible point, so its time to give up would say nothing")
    beside_ipopt(race, design)
    race.note(published=f"{design['published_hv'] or 0:.4f}")


@pytest.mark.benchmark(group="The same for an inverter and a power flow that are drawn at random")
@pytest.mark.parametrize("name", GENERATED)
def test_generated(race, name):
    beside_ipopt(race, GENERATED[name]())


def beside_ipopt(race, design):
    """Our time and hypervolume are means over the seeds, and the worst of each is noted too."""
    large = len(design["lower"]) > 10
    if large and not race.timed:
        pytest.skip("the small designs try the same code")
    points, starts, seeds = (POINTS, 20, SEEDS) if race.timed else (9, 2, 1)
    ipopt, seconds = Ipopt(design), [[] for _ in range(seeds)]

    def fronts():
        found = []
        for seed, times in enumerate(seconds):
            start = time.perf_counter()
            found.append(our_front(design, points, seed))
            times.append(time.perf_counter() - start)
        return found

    ours = race.ours(fronts, per=seeds, once=large)
    theirs = race.peer("IPOPT", lambda: ipopt.front(points, starts))
    assert all(len(x) and (designs.violation(design, x) <= FEASIBLE).all() for x in ours)
    volumes = [judged(design, x) for x in ours]
    race.note(
        n=len(design["lower"]),
        worst_ms=f"{1000 * max(map(statistics.median_low, seconds)):.1f}",
        hypervolume=f"{np.mean(volumes):.4f}",
        worst_hypervolume=f"{min(volumes):.4f}",
        IPOPT_hypervolume=f"{judged(design, theirs):.4f}",
    )


@pytest.mark.benchmark(group="A 100-point front of a design with max() in its formulas")
@pytest.mark.parametrize("name", designs.CONTINUOUS_RE)
def test_kinked(race, name):
    design = designs.read(name)
    points, generations = (POINTS, GENERATIONS) if race.timed else (9, 3)
    algorithm = NSGA2(points, eliminate_duplicates=False)
    ours = race.ours(lambda: our_front(design, points))
    theirs = race.peer(
        "pymoo",
        lambda: minimize(suites.Design(design), algorithm, ("n_gen", generations), seed=0).X,
    )
    assert len(ours)
    race.note(
        m=len(design["objectives"]),
        hypervolume=f"{judged(design, ours):.4f}",
        pymoo_hypervolume=f"{judged(design, theirs):.4f}",
    )
