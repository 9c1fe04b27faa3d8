"""Engineering designs: the CEC 2021 suite beside IPOPT, and the RE suite beside pymoo's NSGA-II.

Our time includes reading the formulas. IPOPT's leaves out the building of its model.
"""

import warnings

import designs
import numpy as np
import pytest
import suites
from ipopt_peer import Ipopt
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize

import npqna_fast as nq

POINTS, GENERATIONS = 100, 200
# IPOPT's own default, in the units in which each constraint is written.
FEASIBLE = 1e-4


def our_front(design, points):
    try:
        with warnings.catch_warnings(action="ignore"):
            return nq.pareto_front(designs.build(design), points).x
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
    if not race.timed and len(design["lower"]) > 10:
        pytest.skip("the small designs try the same code")
    points, starts = (POINTS, 20) if race.timed else (9, 2)
    ipopt = Ipopt(design)
    if design["ipopt_hv"] in (None, 0):
        pytest.skip("no feasible point is known, so the time to give up would say nothing")
    ours = race.ours(lambda: our_front(design, points), once=len(design["lower"]) > 10)
    theirs = race.peer("IPOPT", lambda: ipopt.front(points, starts))
    assert (designs.violation(design, ours) <= FEASIBLE).all()
    race.note(
        n=len(design["lower"]),
        hypervolume=f"{judged(design, ours):.4f}",
        IPOPT_hypervolume=f"{judged(design, theirs):.4f}",
        published=f"{design['published_hv'] or 0:.4f}",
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
