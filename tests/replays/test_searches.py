"""Ranks of many searches at once, against counting."""

import numpy as np
import pytest

from stoptables.replays.searches import Searches, rank


@pytest.mark.parametrize("lower", [False, True])
@pytest.mark.parametrize("distinct", [1, 4, 10**9])
@pytest.mark.parametrize("lengths", [[1], [1, 1, 1], [2, 1], [64], [65], [300, 1, 7, 128, 129, 2]])
def test_ranks_equal_a_count_of_those_ahead(lengths, distinct, lower):
    score = np.random.default_rng(distinct).integers(distinct, size=sum(lengths)).astype(float)
    found = rank(Searches(np.array(lengths), score), lower)
    expected = []
    for own in np.split(-score if lower else score, np.cumsum(lengths)[:-1]):
        for i, x in enumerate(own):
            relative = 1 + (own[:i] >= x).sum()
            expected.append((relative, relative + (own[i + 1 :] > x).sum(), x in own[:i]))
    assert list(zip(found.relative, found.final, found.tied, strict=True)) == expected


def test_the_two_zeros_are_equal_scores():
    found = rank(Searches(np.array([3]), np.array([-0.0, 0.0, -0.0])), lower=False)
    assert found.final.tolist() == [1, 2, 3]
    assert found.tied.tolist() == [False, True, True]
