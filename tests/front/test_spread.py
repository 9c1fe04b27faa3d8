"""The kernels that spread points and mix supporting hyperplanes, against plain twins."""

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

from npqna_fast.front.bound.hyperplanes import mixed_supports
from npqna_fast.front.geometry.spread import farthest, neighbours, relax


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
