"""Rugged, constrained and many-objective suites as pymoo problems, and pymoo's fronts of them."""

import os
import warnings
from pathlib import Path

import moocore
import numpy as np
import pymoo
from pymoo.algorithms.moo.moead import MOEAD
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.core.problem import Problem
from pymoo.problems import get_problem
from pymoo.util.ref_dirs import get_reference_directions

POINTS = 100
# Twenty of bbob-biobj's 55 functions, at even steps, so that every group of them is there.
COCO_FUNCTIONS = np.linspace(1, 55, 20).round().astype(int).tolist()
COCO = [f"COCO{function}-{n}" for n in (5, 10, 20) for function in COCO_FUNCTIONS]
CONSTRAINED = [
    *(f"MW{number}" for number in range(1, 15)),
    *(f"CTP{number}" for number in range(1, 9)),
    *(f"DASCMOP{number}" for number in range(1, 10)),
    *("C1DTLZ1-3", "C1DTLZ3-3", "C2DTLZ2-3", "C3DTLZ1-3", "C3DTLZ4-3"),
]
UF = [f"UF{number}" for number in range(1, 11)]
MANY = [
    f"{name}-{m}" for m in (5, 8) for name in ("DTLZ1", "DTLZ2", "convex_DTLZ2", "DTLZ7", "WFG4")
]


class Pointwise(Problem):
    """A compiled function of one point."""

    def __init__(self, function, m, lower, upper):
        self.function = function
        super().__init__(n_var=len(lower), n_obj=m, xl=lower, xu=upper)

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = np.array([self.function(point) for point in x])


def black_box(name, instance=1):
    """A name ends in COCO's number of variables, or in the others' number of objectives."""
    family, _, size = name.partition("-")
    if family.startswith("COCO"):
        import cocoex

        chosen = f"dimensions: {size} function_indices: {family[4:]}"
        function = cocoex.Suite("bbob-biobj", f"instances: {instance}", chosen).get_problem(0)
        return Pointwise(function, 2, np.full(int(size), -5.0), np.full(int(size), 5.0))
    if family.startswith("UF"):
        import pygmo

        compiled = pygmo.problem(pygmo.cec2009(int(family[2:]), False, 30))
        return Pointwise(compiled.fitness, compiled.get_nobj(), *compiled.get_bounds())
    if family.startswith("DASCMOP"):
        return get_problem(family.lower(), 4 + instance)  # a triplet of difficulties
    if not size:
        return get_problem(family.lower())
    m = int(size)
    n = 2 * m + 18 if family.startswith("WFG") else m + (4 if family.endswith("1") else 9)
    problem = get_problem(family.lower(), n_var=n, n_obj=m)
    if "DTLZ" in family and not family.endswith(("6", "7")):  # the optimum was the box's centre
        shift = 0.137 * (np.arange(n) >= m - 1)
        problem.xl, problem.xu = problem.xl + shift, problem.xu + shift
    return problem


def peer_fronts(peer, name, budgets, instance=1):
    """Return the feasible values of a peer's population after each of these numbers of evaluations.

    The peers are slow, so their results are kept in the folder NPQNA_PEER_CACHE, if that is set.
    """
    label = "_".join(map(str, [pymoo.__version__, peer, name, instance, *budgets]))
    folder = os.environ.get("NPQNA_PEER_CACHE")
    path = Path(folder or "", f"{label}.npz")
    if folder and path.exists():
        with np.load(path) as kept:
            return list(kept.values())
    problem, fronts = black_box(name, instance), []
    algorithm = _algorithm(peer, problem.n_obj).setup(problem, seed=instance)
    with warnings.catch_warnings(action="ignore"):  # some of pymoo's problems divide by zero
        for budget in budgets:
            while algorithm.evaluator.n_eval < budget:
                algorithm.next()
            fun, feasible = algorithm.pop.get("F", "feas")
            fronts.append(fun[feasible])
    if folder:
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, *fronts)
    return fronts


def _algorithm(peer, m):
    if peer == "NSGA-II":
        return NSGA2(pop_size=POINTS, eliminate_duplicates=False)
    if m <= 3:
        directions = get_reference_directions("uniform", m, n_partitions=(99, 12)[m - 2])
    else:  # two layers, as the authors of NSGA-III advise: 85 directions in 5-D, and 72 in 8-D
        outer = get_reference_directions("uniform", m, n_partitions=4 if m == 5 else 2)
        inner = get_reference_directions("uniform", m, n_partitions=2, scaling=0.5)
        directions = np.concatenate([outer, inner])
    if peer == "NSGA-III":
        return NSGA3(directions, pop_size=POINTS, eliminate_duplicates=False)
    return MOEAD(directions, n_neighbors=15, prob_neighbor_mating=0.7)


def hypervolumes(fronts, least_span=1e-9):
    """Each front's, from 1.1, where the nondominated points of them all run from 0 to 1."""
    if not any(map(len, fronts)):
        return [0.0] * len(fronts)
    best = moocore.filter_dominated(np.concatenate(fronts))
    ideal, span = best.min(axis=0), np.ptp(best, axis=0).clip(min=least_span)
    measure = moocore.hypervolume if len(span) <= 5 else _estimate
    reference = np.full(len(span), 1.1)
    return [measure((fun - ideal) / span, ref=reference) if len(fun) else 0.0 for fun in fronts]


def _estimate(values, ref):
    return moocore.hv_approx(values, ref=ref, nsamples=1 << 15)
