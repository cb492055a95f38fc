import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

import geostpp as gs
from geostpp.checks.suite import check
from geostpp.models.mark_checks import likeness

pytestmark = pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")


def study_of(log_size, seed):
    rng = np.random.default_rng(seed)
    x, y, t = rng.uniform(0, [[100], [100], [1000]], (3, 1500))
    events = pd.DataFrame({"x": x, "y": y, "size": np.exp(log_size(x, y, t, rng))})
    return gs.Study.from_frames(events, shapely.box(0, 0, 100, 100), time=t)


def failures(model, study):
    rows = check(model.fit(study), seed=1).table()
    return set(rows.loc[rows["verdict"] == "fails", "subject"])


def test_likeness_keeps_its_size_when_the_variance_changes_from_place_to_place():
    rng, runs = np.random.default_rng(0), 400
    xy = rng.random((300, 2))
    p = np.array([likeness(rng.normal(0, np.exp(2 * xy[:, 0])), xy) for _ in range(runs)])
    assert stats.binomtest(int((p < 0.05).sum()), runs, 0.05).pvalue > 0.001


@pytest.mark.parametrize(
    ("log_size", "faults"),
    [
        (lambda x, y, t, rng: rng.normal(size=len(x)), set()),
        (lambda x, y, t, rng: rng.standard_t(3, len(x)), {"Distribution of size"}),
        (lambda x, y, t, rng: rng.normal(0.5 * np.sin(x / 4)), {"Pattern in space left in size"}),
        (lambda x, y, t, rng: rng.normal(0.5 * np.sin(t / 4)), {"Pattern in time left in size"}),
    ],
)
def test_a_marks_check_finds_what_was_planted(log_size, faults):
    assert failures(gs.Marks(mark="size", formula="1", seed=1), study_of(log_size, 0)) == faults


def test_an_exceedance_check_finds_spells_of_large_events():
    model = gs.Exceedance(mark="size", above=2, field=False)
    assert not failures(model, study_of(lambda x, y, t, rng: rng.normal(size=len(x)), 1))
    spells = study_of(lambda x, y, t, rng: rng.normal(np.sin(t / 4)), 1)
    assert failures(model, spells) == {"Pattern in time left in size"}


def test_simulated_exceedances_have_the_true_chance():
    study = study_of(lambda x, y, t, rng: rng.normal(x / 50 - 1), 2)
    fit = gs.Exceedance(mark="size", above=1, formula="x", field=False, season=False, years=False).fit(study)
    drawn = fit.simulate(50, seed=1).table()
    for half in (drawn[drawn.geometry.x < 50], drawn[drawn.geometry.x >= 50]):
        truth = stats.norm.cdf(half.geometry.x / 50 - 1).mean()
        assert half["above"].mean() == pytest.approx(truth, abs=4 * np.sqrt(0.25 / 750))
    with pytest.raises(gs.InputError, match="not how many events occur"):
        fit.simulate(end="1990-01-01")
