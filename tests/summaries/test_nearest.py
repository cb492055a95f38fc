import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.stats import CensoredData, ecdf

import geostpp as gs
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.window import Window
from geostpp.errors import InputError
from geostpp.summaries.nearest import F, G, J

# No probe lies on these edges, where it could be counted in or out.
OUTLINE = [(0.013, 0), (10, 1.007), (9.031, 10), (1, 8.011)]
WINDOW = Window(shapely.Polygon(OUTLINE, [[(4, 4), (6, 4), (5.003, 6.1)]]))


def study_of(xy):
    xy = xy[WINDOW.contains(xy)]
    return gs.Study(Events(xy, np.zeros(len(xy))), WINDOW, Period(0, 1))


def by_definition(points, nearest, r, correction):
    edge = shapely.distance(shapely.points(points), WINDOW.geometry.boundary)
    if correction == "kaplan-meier":
        return ecdf(CensoredData.right_censored(np.minimum(nearest, edge), edge < nearest)).cdf.evaluate(r)
    return np.array([(nearest[edge >= each * (correction == "border")] <= each).mean() for each in r])


@pytest.mark.parametrize("correction", ["none", "border", "kaplan-meier"])
@pytest.mark.parametrize(("count", "reach"), [(60, 0.9), (4000, 1.5)])  # measured outwards, and by a tree
def test_curves_match_their_definitions(correction, count, reach):
    study, r = study_of(np.random.default_rng(0).uniform(0, 10, (count, 2))), reach / np.array([1, 30, 3, 11])
    xy, line = study.events.xy, np.arange(40) / 4 + 0.125
    probes = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    probes = probes[WINDOW.contains(probes)]
    g = by_definition(xy, np.partition(cdist(xy, xy), 1)[:, 1], r, correction)
    f = by_definition(probes, cdist(probes, xy).min(axis=1), r, correction)
    options = {"distances": r, "correction": correction}
    assert_allclose(G(**options).curves(study).estimate, g, atol=1e-12)
    assert_allclose(F(**options, spacing="250 m").curves(study).estimate, f, atol=1e-12)
    j = J(**options, spacing=0.25).curves(study).estimate
    assert_allclose(j, (1 - g) / np.where(f < 1, 1 - f, np.nan), atol=1e-9)


@pytest.mark.parametrize("correction", ["border", "kaplan-meier"])
@pytest.mark.parametrize("statistic", [G, F, J])
def test_a_poisson_process_gives_the_theory(statistic, correction):
    rng, r = np.random.default_rng(1), np.array([0.1, 0.2, 0.3])
    summary = statistic(distances=r, correction=correction)
    runs = [summary.curves(study_of(rng.uniform(0, 10, (rng.poisson(400), 2)))) for _ in range(100)]
    truth = np.ones(3) if statistic is J else 1 - np.exp(-4 * np.pi * r**2)
    estimates = np.array([each.estimate for each in runs])
    assert (np.abs(estimates.mean(axis=0) - truth) < 4 * estimates.std(axis=0) / 10).all()
    assert_allclose(np.mean([each.theory for each in runs], axis=0), truth, rtol=0.025)


def test_a_neighbour_at_exactly_the_distance_counts():
    study = study_of(np.array([[2.1, 2], [2.4, 2], [2.4, 2.3]]))
    assert list(G(distances=[0.29, 0.3]).curves(study).estimate) == [0, 1]


def test_bad_input_is_explained_but_a_sparse_replicate_is_not_an_error():
    lone, pair = study_of(np.array([[2.0, 2]])), study_of(np.array([[2.0, 2], [3, 3]]))
    with pytest.raises(InputError, match="at least 2 events"):
        G().settled(lone)
    with pytest.raises(InputError, match="larger than the window"):
        F(distances=[500]).settled(pair)
    with pytest.raises(InputError, match="misses the window"):
        F(spacing=100).curves(pair)
    assert np.isnan(J().settled(pair).curves(lone).estimate).all()
