"""The kernel that chooses well-separated points, against a plain NumPy twin."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from npqna_fast._kernels.spread import farthest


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
