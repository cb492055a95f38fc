import itertools

import numpy as np
import pytest
import shapely
from scipy.spatial.distance import pdist

from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.data.window import Window
from geostpp.errors import InputError
from geostpp.summaries import knox as module
from geostpp.summaries.knox import knox


def study_of(xy, t):
    order = np.argsort(t)
    return Study(Events(xy[order], t[order]), Window(shapely.box(-1, -1, 2, 2)), Period(-10, 110))


def test_counts_and_p_value_match_every_permutation(monkeypatch):
    xy, t = (
        np.array([[0, 0], [0.1, 0], [0.2, 0], [1, 1], [1, 0.9], [0.5, 0.5]]),
        np.array([1.0, 2, 4, 8, 9, 10]),
    )
    near = pdist(xy) < 0.11
    counts = np.array([np.sum(near & (pdist(np.c_[list(each)]) <= 1)) for each in itertools.permutations(t)])
    found = knox(study_of(xy, t), "100 m", "1 d", 1999, 0)
    assert found.observed == counts[0] == 2
    assert found.expected == pytest.approx(counts.mean())
    exact = np.mean(counts >= 2)
    assert found.p_value == pytest.approx(exact, abs=3 * np.sqrt(exact * (1 - exact) / 1999))
    kept = knox(study_of(xy, t), 0.1, 1, 49, 1)
    monkeypatch.setattr(module, "_KEPT_PAIRS", 1)
    assert knox(study_of(xy, t), 0.1, 1, 49, 1) == kept


def test_size_is_five_per_cent_when_places_and_times_cluster_independently():
    rng, trials = np.random.default_rng(0), 600
    studies = (study_of(rng.beta(2, 5, (120, 2)), 100 * rng.beta(2, 2, 120)) for _ in range(trials))
    rate = np.mean([knox(study, 0.2, 15, 19, seed).p_value <= 0.05 for seed, study in enumerate(studies)])
    assert rate == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / trials))


def test_clusters_in_space_and_time_are_found():
    rng = np.random.default_rng(1)
    events = np.repeat(rng.random((30, 3)), 3, axis=0) + rng.normal(0, 0.01, (90, 3))
    found = knox(study_of(events[:, :2], 100 * events[:, 2]), 0.05, 5, 99, 0)
    assert found.observed > 3 * found.expected
    assert found.p_value == 0.01


@pytest.mark.parametrize(
    ("size", "arguments", "message"),
    [
        (2, (1, 1), "at least 3"),
        (5, (50, 1), "larger than"),
        (5, (1, 500), "longer than"),
        (5, (1, 1, 0), "permutations"),
    ],
)
def test_bad_input_is_explained(size, arguments, message):
    with pytest.raises(InputError, match=message):
        knox(study_of(np.zeros((size, 2)), np.zeros(size)), *arguments)
