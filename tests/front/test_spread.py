"""The kernels that sift and spread points and mix supporting hyperplanes, against plain twins."""

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

from npqna_fast.front.bound.hyperplanes import mixed_supports
from npqna_fast.front.geometry import tables
from npqna_fast.front.geometry.dominance import best_rivals, nondominated, threats
from npqna_fast.front.geometry.spread import clear_of, farthest, neighbours, relax


def plain_farthest(points, known, count, radius):
    room = cdist(points, known).min(axis=1)
    taken, gaps = [], []
    while len(taken) < count and room.max() > radius:
        taken.append(room.argmax())
        gaps.append(room.max())
        room = np.minimum(room, np.linalg.norm(points - points[taken[-1]], axis=1))
    return taken, gaps


@pytest.mark.parametrize("seed", range(30))
def test_farthest_matches_its_twin(seed):
    rng = np.random.default_rng(seed)
    d = rng.integers(1, 7)
    points, known = (rng.random((rng.integers(1, most), d)) for most in (400, 30))
    arguments = points, known, rng.integers(0, 500), rng.choice([0, 0.05, 0.3])
    taken, gaps = farthest(*arguments)
    expected, expected_gaps = plain_farthest(*arguments)
    assert taken.tolist() == expected
    np.testing.assert_allclose(gaps, expected_gaps)


def test_empty_and_repeated_points():
    points = np.array([[0.0, 1], [0, 1], [2, 1]])
    assert len(farthest(points[:0], points, 5, 0)[0]) == 0
    assert sorted(points[farthest(points, points[:0], 5, 0)[0], 0]) == [0, 2]
    with pytest.raises(ValueError, match="columns"):
        farthest(points, np.zeros((1, 3)), 1, 0)


@pytest.mark.parametrize("seed", range(10))
def test_relax_matches_its_twin(seed):
    rng = np.random.default_rng(seed)
    points, charges = rng.random((300, 2 + seed % 2)), rng.uniform(0.3, 1, 300)
    reach, chosen = 0.6, np.arange(40)
    push = np.maximum(reach**2 / (cdist(points, points) ** 2 + (reach / 10) ** 2) - 1, 0) ** 2
    push *= np.outer(charges, charges)
    moved = relax(points, charges, chosen, 3, reach, 2)
    for i in [*range(39, 2, -1)] * 2:
        chosen[i] = push[np.delete(chosen, i)].sum(axis=0).argmin()
    assert moved.tolist() == chosen.tolist()


@pytest.mark.parametrize("seed", range(10))
def test_neighbours_match_their_twin(seed):
    points, reach = np.random.default_rng(seed).random((80, 3)), 0.1 + 0.1 * seed
    expected = set()
    for i, steps in enumerate(points - points[:, None]):
        centred, apart = steps - steps.mean(axis=1, keepdims=True), np.linalg.norm(steps, axis=1)
        sides = np.hstack([centred, -centred]).argmax(axis=1)
        for side in range(6):
            if len(near := np.flatnonzero((sides == side) & (apart > 0) & (apart < reach))):
                expected.add(frozenset([i, near[apart[near].argmin()]]))
    pairs = neighbours(points, reach).T
    assert len(pairs) == len(expected)
    assert set(map(frozenset, pairs)) == expected


@pytest.mark.parametrize("m", [2, 3])
def test_mixed_supports_are_those_of_a_linear_program(m):
    rng = np.random.default_rng(m)
    normals, weights = rng.dirichlet(np.ones(m), (2, 40))
    supports, near = rng.random(40), rng.integers(-1, 40, (40, 6), dtype=np.intp)
    mixed = mixed_supports(normals, near, weights, supports)
    for normal, rows, support in zip(normals, near, mixed, strict=True):
        rows = rows[rows >= 0]
        best = linprog(-supports[rows], A_eq=weights[rows].T, b_eq=normal)
        assert support == (pytest.approx(-best.fun) if best.success else -np.inf)


def awkward_table(rng, m):
    """Rows with ties, repeats, both zeros, infinities, or values over many powers of ten."""
    values = rng.normal(size=(rng.integers(1, rng.choice([10, 100, 500])), m))
    if rng.random() < 0.5:  # few then dominate each other
        values = np.abs(values) / np.linalg.norm(values, axis=1, keepdims=True)
    if rng.random() < 0.4:
        values = values.round(rng.integers(3))
    if rng.random() < 0.3:
        values[rng.random(values.shape) < 0.02] = np.inf
    return values ** rng.choice([1, 31])


@pytest.mark.parametrize("m", [1, 2, 3, 4, 7, 20])
def test_nondominated_matches_its_twin(m):
    rng = np.random.default_rng(m)
    for _ in range(40):
        values = awkward_table(rng, m)
        covers = (values[:, None] <= values).all(axis=2)
        beats = covers & (~covers.T | np.triu(covers, 1))
        assert nondominated(values).tolist() == (~beats.any(axis=0)).tolist()
    assert nondominated(values[:0]).shape == (0,)


@pytest.mark.parametrize("count", [300, 40_000])
def test_a_trade_drops_the_points_that_gain_too_little(count):
    values = np.random.default_rng(0).random((count, 3)) ** 4
    kept = nondominated(values, 0.05)
    assert kept.tolist() == nondominated(values + 0.05 * values.sum(axis=1)[:, None]).tolist()
    assert 0 < kept.sum() < nondominated(values).sum()


@pytest.mark.parametrize("seed", range(20))
def test_loops_over_tables_match_numpy(seed):
    rng = np.random.default_rng(seed)
    values = awkward_table(rng, 4)[:, 1:]
    assert tables.order_by(values, 1).tolist() == values[:, 1].argsort(kind="stable").tolist()
    values = values.clip(-1e3, 1e3)
    low, high = tables.extent(values)
    np.testing.assert_array_equal([low, high], [values.min(axis=0), values.max(axis=0)])
    ideal, span, live = tables.ranges(values, np.array([0, 1e4, 0]), 7.0)
    assert not live[1] and (span == np.where(live, high - low, 7)).all()
    np.testing.assert_array_equal(tables.normalised(values, ideal, span), (values - low) / span)
    strides = np.linalg.norm(values[2:] - values[:-2], axis=1)
    np.testing.assert_allclose(tables.chords_of(values, 2), strides)
    parts = np.split(values, np.sort(rng.integers(len(values), size=4)))
    rows = np.flatnonzero(rng.random(len(values)) < 0.3)
    np.testing.assert_array_equal(tables.gathered(parts, rows), values[rows])
    with pytest.raises(IndexError, match="among the parts"):
        tables.gathered(parts, np.array([len(values)]))


@pytest.mark.parametrize("seed", range(10))
def test_the_tour_and_the_lowest_rows_match_numpy(seed):
    rng = np.random.default_rng(seed)
    values = rng.uniform(-0.3, 1, (rng.integers(1, 200), 2 + seed % 3)).round(2)
    strips = (values[:, 0] * np.sqrt(len(values) / 2)).astype(int)
    along = (values[:, 1] - values[:, -1]) * (1 - 2 * (strips % 2))
    assert tables.tour(values).tolist() == np.lexsort((along, strips)).tolist()
    shares = rng.random(values.shape[1]) / 100
    mixed = values + shares * values.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(mixed[tables.lowest_rows(values, shares)].diagonal(), mixed.min(0))


def test_the_best_rival_dominates_by_the_most():
    values = np.array([[1.0, 1], [0, 3], [3, 0.2]])
    rivals = np.array([[0.9, 1], [0.5, 0.5], [-9, 3.5], [3, 0.19]])
    assert best_rivals(values, rivals, 0.0).tolist() == [1, -1, 3]
    assert best_rivals(values, rivals, 0.1).tolist() == [1, -1, -1]


@pytest.mark.parametrize("m", [1, 2, 3, 6])
def test_threats_match_their_twin(m):
    rng = np.random.default_rng(m)
    for _ in range(30):
        values, front = awkward_table(rng, m + 1), awkward_table(rng, m)[: rng.integers(1, 200)]
        own = values[:, :m]
        as_good = (own[:, None] <= front).all(axis=2).any(axis=1)
        expected = as_good | (own < front.min(axis=0)).any(axis=1)
        assert threats(values, front).tolist() == expected.tolist()


@pytest.mark.parametrize("known", [0, 3, 80])
def test_points_are_clear_of_the_known_ones(known):
    points, others = np.split(np.random.default_rng(known).random((300 + known, 3)), [300])
    expected = cdist(points, others).min(axis=1, initial=np.inf) > 0.15
    assert clear_of(points, others, 0.15).tolist() == expected.tolist()
