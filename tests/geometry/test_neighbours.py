import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from geostpp.geometry import neighbours
from geostpp.geometry.neighbours import Points, close_pairs, map_pairs


def scatter(rng, count):
    return Points(
        rng.uniform(0, 10, (count, 2)) + np.array([500, 4400]), rng.integers(0, 30, count) + 13000.5
    )


@pytest.mark.parametrize("lag", [None, 0, 3])
@pytest.mark.parametrize("between", [False, True])
def test_chunks_hold_each_close_pair_once(monkeypatch, lag, between):
    monkeypatch.setattr(neighbours, "_CHUNK_PAIRS", 1000)
    rng = np.random.default_rng(0)
    centres = scatter(rng, 300)
    others = scatter(rng, 200) if between else centres
    distances, lags = cdist(centres.xy, others.xy), others.t - centres.t[:, None]
    close = (distances <= 2) & (between | (distances > 0)) & (abs(lags) <= (99 if lag is None else lag))
    pairs = close_pairs(centres, 2, lag, others=others if between else None)
    assert sorted(zip(pairs.first, pairs.second, strict=True)) == list(zip(*np.nonzero(close), strict=True))
    assert_allclose(pairs.distance, distances[pairs.first, pairs.second])
    assert_array_equal(pairs.lag, 0 if lag is None else lags[pairs.first, pairs.second])


def test_once_gives_each_pair_in_one_order(monkeypatch):
    monkeypatch.setattr(neighbours, "_CHUNK_PAIRS", 1000)
    points = scatter(np.random.default_rng(3), 300)
    found = np.sort(close_pairs(points, 2, once=True)[:2], axis=0).T.tolist()
    assert sorted(found) == np.argwhere(np.triu(cdist(points.xy, points.xy) <= 2, 1)).tolist()


def test_a_radius_of_zero_finds_repeats_and_nothing_finds_nothing():
    pairs = close_pairs(Points(np.array([[1.0, 1], [2, 2], [1, 1]])), 0)
    assert sorted(pairs.first) == [0, 2]
    assert not len(close_pairs(Points(np.empty((0, 2))), 1).first)


def test_chunks_stay_small_in_a_dense_cluster_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(neighbours, "_CHUNK_PAIRS", 20_000)
    rng = np.random.default_rng(1)
    points = Points(np.vstack([rng.uniform(0, 100, (2000, 2)), rng.normal(50, 0.01, (1000, 2))]))
    sizes = []
    for threads in "13":
        monkeypatch.setenv("GEOSTPP_THREADS", threads)
        sizes.append(list(map_pairs(lambda pairs: len(pairs.first), points, 1)))
    assert sizes[0] == sizes[1]
    assert sum(sizes[0]) > 999_000
    assert max(sizes[0]) <= 20_000 + len(points.xy)


def test_memory_does_not_grow_with_the_pairs(monkeypatch):
    monkeypatch.setenv("GEOSTPP_THREADS", "2")
    points = Points(np.random.default_rng(2).uniform(0, 1, (50_000, 2)))
    close_pairs(Points(points.xy[:9]), 1)
    tracemalloc.start()
    pairs = sum(map_pairs(lambda pairs: len(pairs.first), points, 0.03))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert pairs > 6e6
    assert peak < 50e6  # the pairs together would take 200 MB
