"""The global search alone, on functions whose fronts are known."""

import itertools

import moocore
import numpy as np
import pytest

from npqna_fast.front.search.rays import most_volume
from npqna_fast.front.search.stage import Evaluated, Search


def searched(fun, lower, upper, evaluations, violation=None, allowed=None, seed=0):
    """Return the best points, their values, and every point that was evaluated."""
    seen = []

    def evaluate(x):
        seen.append(x.copy())
        return Evaluated(x, fun(x), np.zeros(len(x)) if violation is None else violation(x))

    box = np.array(lower, float), np.array(upper, float)
    search = Search(evaluate, box, fun(box[0][None]).shape[1], 50, seed, allowed)
    search.sample(evaluations)
    search.run(evaluations - search.spent, 3, fine=True, restarts=True)
    x, values, _ = search.archive.rows()
    rows, seen = search.best_rows(), np.concatenate(seen)
    assert len(np.unique(seen, axis=0)) == len(seen) == search.spent <= evaluations
    assert ((box[0] <= seen) & (seen <= box[1])).all()
    return x[rows], values[rows], seen


def line(distance):
    """A straight front along x1, on which ``distance`` of the other variables is 0."""
    return lambda x: np.column_stack([x[:, 0], 1 - x[:, 0]]) + distance(x[:, 1:])[:, None]


def rate_on_the_line(tolerance, *arguments, **keywords):
    """The share of seeds whose points lie on the line, and all along it."""
    passed = []
    for seed in range(10):
        values = searched(*arguments, **keywords, seed=seed)[1]
        values = values[values.max(axis=1) < 100]
        widest = np.diff(np.sort([0, *values[:, 0].clip(0, 1), 1])).max()
        passed.append(np.median(values.sum(axis=1)) <= 1 + tolerance and widest <= 0.05)
    return np.mean(passed)


def ripples(y):
    return ((y - 0.37) ** 2 + 3 - 3 * np.cos(9 * (y - 0.37))).sum(axis=1)


def test_scans_find_the_best_of_very_many_basins():
    assert rate_on_the_line(1e-4, line(ripples), [0] + [-4] * 8, [1] + [7] * 8, 4000) >= 0.9


def test_scans_cross_a_wall_of_infeasible_points():
    def wall(x):
        return np.maximum(4 - np.abs(ripples(x[:, 1:]) - 4.5), 0)

    assert rate_on_the_line(1e-4, line(ripples), [0] + [-4] * 6, [1] + [7] * 6, 6000, wall) >= 0.7


def test_restarts_follow_a_kinked_valley():
    def valley(y):
        z = np.abs(y - 0.3)
        return z.mean(axis=1) + np.abs(z - np.roll(z, 1, axis=1)).sum(axis=1)

    assert rate_on_the_line(0.01, line(valley), [0] * 6, [1] * 6, 6000) >= 0.7


def test_steps_and_holes_are_no_obstacle():
    def stairs(y):
        steps = np.floor(20 * np.abs(y - 0.62)).sum(axis=1)
        return np.where(y[:, 0] < 0.3, np.nan, steps)

    assert rate_on_the_line(1e-12, line(stairs), [0] * 5, [1] * 5, 2000) >= 0.9


@pytest.mark.parametrize("penalty", [1e6, 1e10, 1e30])
@pytest.mark.parametrize("upper", [1.02, 4])
def test_a_penalty_sets_no_range(penalty, upper):
    def fun(x):
        values = line(lambda y: np.abs(y - 0.3).sum(axis=1))(x)
        values[x[:, 0] > 1, 0] = penalty  # the other objective is best there
        return values

    assert rate_on_the_line(0.01, fun, [0] * 4, [upper, 1, 1, 1], 3000) >= 0.9


def test_a_small_feasible_set_is_found_and_kept_to():
    def violation(x):
        return np.maximum(np.linalg.norm(x - 0.7, axis=1) - 0.05, 0)

    runs = [
        searched(lambda x: x[:, :2].copy(), [0] * 5, [1] * 5, 6000, violation, seed=seed)
        for seed in range(10)
    ]
    assert not any(violation(x).any() for x, _, _ in runs)
    least = np.array([values.sum(axis=1).min() for _, values, _ in runs])
    assert np.mean(least <= 1.4 - 0.048 * np.sqrt(2)) >= 0.8


def test_discrete_variables_take_only_their_values():
    allowed = [np.arange(1.0, 13), [0.1, 0.25, 0.7, 3.0], np.arange(-3.0, 4)]

    def fun(x):
        a, b, c = x.T
        return np.column_stack([a * b + c**2, 9 / a + 1 / b + np.abs(c - 1)])

    _, values, seen = searched(fun, [1, 0.1, -3], [12, 3, 3], 5000, allowed=allowed)
    every = np.array(list(itertools.product(*allowed)))
    assert set(map(tuple, seen)) <= set(map(tuple, every))
    assert set(map(tuple, values)) == set(map(tuple, moocore.filter_dominated(fun(every))))


def test_the_choice_by_volume_is_as_good_as_the_exact_greedy_one():
    points = np.abs(np.random.default_rng(0).standard_normal((150, 3)))
    points /= np.linalg.norm(points, axis=1, keepdims=True)

    def volume(rows):
        return moocore.hypervolume(points[rows], ref=[1.1] * 3)

    exact = [0]
    while len(exact) < 12:
        exact.append(max(range(150), key=lambda row: volume([*exact, row])))
    chosen = most_volume(1.1 - points, np.array([0]), 12, 2048)
    assert len(set(chosen)) == 12
    assert volume(chosen) >= 0.99 * volume(exact)
