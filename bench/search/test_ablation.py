"""What each stage and rule earns: fronts with it switched off, against fronts with everything on.

The problems are those of ``unseen``, each with a seed of its own. Hypervolumes are measured where
the two fronts together run from 0 to 1. An end is lost if the other's is 1% of a range better.
Unevenness is the standard deviation of the distances to nearest neighbours, over their mean.
"""

import os
import warnings
from functools import cache, partialmethod
from unittest.mock import patch

import global_suites
import moocore
import numpy as np
import pytest
import unseen
from scipy.spatial import KDTree

import npqna_fast as nq
from npqna_fast.front.context import Context, Outcome
from npqna_fast.front.geometry import selection
from npqna_fast.front.routes.searched import GlobalSearch
from npqna_fast.front.search import stage
from npqna_fast.front.stages.finish import Bridge
from npqna_fast.front.stages.search import Sample
from npqna_fast.front.stages.searcher import Searcher

POINTS, EACH = 50, int(os.environ.get("NPQNA_ABLATION_PROBLEMS", "20"))
FIRST = int(os.environ.get("NPQNA_ABLATION_FIRST", "1000"))
STAGES = [
    *("search", "extremes", "trial", "rescan", "local solves", "ends", "spread", "polish"),
    *("challenge", "rivals", "audit", "probe", "extend"),
]


def without_stage(name):
    """The stage ends at once, as if its share of a budget were spent."""
    run = Context.run

    def skipping(context, step, *rest, **keywords):
        return None if step.name == name else run(context, step, *rest, **keywords)

    return patch.object(Context, "run", skipping)


def with_fields(kind, **fields):
    return patch.object(kind, "__init__", partialmethod(kind.__init__, **fields))


def _unrelaxed(search, allowance, scan=stage.Search._scan_elite):
    search._constrained = False
    scan(search, allowance)


SWITCHES = {
    **{name: without_stage(name) for name in STAGES},
    "bridge": patch.object(Bridge, "run", lambda self, *_: Outcome(self.pool)),
    "a large sample of formulas": with_fields(Sample, numbers=0),
    "scans": patch.object(stage, "_SCAN_LEAST", np.inf),
    "scans that ignore constraints": patch.object(stage.Search, "_scan_elite", _unrelaxed),
    "restarts": patch.object(stage, "_RESTART_LEAST", np.inf),
    "patience under a budget": with_fields(GlobalSearch, idle_with_budget=GlobalSearch.idle),
    "tracing where solves are cheap": patch.object(GlobalSearch, "_can_trace", lambda *_: False),
    "breeding from solves alone": patch.object(Searcher, "keep_only_solves", lambda _: None),
    "choice by volume": patch.object(selection, "by_volume", selection.evenly),
}


@cache
def cases(timed):
    families = unseen.FAMILIES if timed else [unseen.rippled]
    seeds = range(FIRST, FIRST + (EACH if timed else 1))
    return [
        (family.__name__, seed, *family(np.random.default_rng([seed, number])))
        for number, family in enumerate(families)
        for seed in seeds
    ]


def fronts(timed):
    """Return each problem's values, which are none if no point was found, and evaluations."""
    found = []
    for _, seed, problem, budget in cases(timed):
        try:
            with warnings.catch_warnings(action="ignore"):
                front = nq.pareto_front(
                    problem, POINTS if timed else 6, max_evals=budget, seed=seed
                )
            found.append((front.fun, front.nfev))
        except ValueError as error:
            assert "infeasible" in str(error) or "found no point" in str(error)
            found.append((np.empty((0, problem.m)), budget or np.nan))
    return found


whole = cache(fronts)


def unevenness(values):
    gaps = KDTree(values).query(values, 2)[0][:, 1] if len(values) > 2 else np.ones(1)
    return gaps.std() / gaps.mean()


def compared(ours, others):
    """Return the change in hypervolume, whether each front has a short end, and the unevenness."""
    best = moocore.filter_dominated(np.concatenate([ours, others]))
    span = np.ptp(best, axis=0).clip(min=1e-3)
    one, other = global_suites.hypervolumes([ours, others], least_span=1e-3)
    short = [
        ((fun.min(axis=0, initial=np.inf) - best.min(axis=0)) > 0.01 * span).any()
        for fun in (ours, others)
    ]
    return (
        one / max(one, other) - other / max(one, other),
        *short,
        *map(unevenness, (ours / span, others / span)),
    )


@pytest.mark.benchmark(group="Fronts of unseen problems, with one stage or rule switched off")
@pytest.mark.parametrize("name", SWITCHES)
def test_without(race, name):
    if race.timed:
        pytest.importorskip("cocoex")
    everything = whole(race.timed)
    with SWITCHES[name]:
        found = race.ours(lambda: fronts(race.timed), once=True)
    rows = [k for k, (fun, _) in enumerate(everything) if len(fun) or len(found[k][0])]
    table = np.array([compared(found[k][0], everything[k][0]) for k in rows])
    change, worst = table[:, 0], cases(race.timed)[rows[table[:, 0].argmin()]]
    costs = np.log([found[k][1] / everything[k][1] for k in rows])
    assert np.isfinite(table).all()
    race.note(
        hypervolume=f"{change.mean():+.2%}",
        worse_and_better=f"{np.sum(change < -0.01)}, {np.sum(change > 0.01)} of {len(rows)}",
        worst=f"{change.min():+.1%} ({worst[0]} {worst[1]})",
        ends_lost_and_won=f"{table[:, 1].sum():.0f}, {table[:, 2].sum():.0f}",
        unevenness=f"{np.mean(table[:, 3] - table[:, 4]):+.3f}",
        evaluations=f"{np.exp(np.nanmean(costs)):.2f}",
    )
