"""Rounded positions are found once, by the study, and scattered over their squares."""

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import geostpp as gs
from geostpp.cli import main
from geostpp.data.events import Events
from geostpp.data.study import jitter_like
from geostpp.database.forecasts import _later_events
from geostpp.models.cluster.projections import untie

pytestmark = pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")
BOX = shapely.box(0, 0, 100, 100)
EXACT = np.random.default_rng(0).uniform(0, 100, (1000, 2))
ROUNDED = EXACT // 5 * 5 + 2.5


def study_of(xy, window=BOX, **options):
    return gs.Study.from_frames(xy, window, time=np.linspace(0.5, 364.5, len(xy)), **options)


def test_rounded_events_are_uniform_in_their_squares_and_the_others_stay():
    xy = np.vstack([ROUNDED[:400], EXACT[400:]])
    xy[:200, 0] += np.linspace(0, 0.5, 200)  # nudged along one axis
    with pytest.warns(gs.GeostppWarning, match="40% of the positions are rounded to a grid of 5 km"):
        study = study_of(xy)
    moved = study.events.xy[:400]
    assert (study.rounding.km, study.rounding.share) == (5, pytest.approx(0.4, abs=0.005))
    assert (moved // 5 == xy[:400] // 5).all()
    assert stats.kstest((moved % 5).ravel(), "uniform", (0, 5)).pvalue > 0.001
    assert (study.events.xy != xy)[400:].any(axis=1).sum() <= stats.binom.ppf(0.999, 600, 0.001)


@pytest.mark.parametrize(("steps", "turn"), [((3, 3), 0), ((2.5, 2.5), 0), ((3.2, 4.4), 0.05)])
def test_a_grid_may_have_any_steps_and_direction(steps, turn):
    axes = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    nodes = ((10 + 0.8 * EXACT) @ axes.T / steps).round()
    study = study_of(nodes * steps @ axes)
    assert (study.rounding.km, study.rounding.share) == (max(steps), 1)
    offsets = study.events.xy @ axes.T / steps - nodes
    assert stats.kstest(offsets.ravel(), "uniform", (-0.5, 1)).pvalue > 0.001


@pytest.mark.parametrize(
    "xy",
    [EXACT, np.vstack([EXACT[:300], np.repeat(EXACT[300:340], 20, axis=0)]), np.unique(ROUNDED, axis=0)],
    ids=["exact", "busy sites", "a plantation"],
)
def test_positions_that_were_not_rounded_are_kept(xy):
    study = study_of(xy)
    assert_array_equal(study.events.xy, xy)
    assert (study.rounding.km, study.notes) == (0, ())


def test_later_events_are_scattered_only_if_they_are_rounded_too():
    nodes = EXACT // 3.3 * 3.3 + 0.1
    study, times = study_of(nodes), np.arange(50.0)
    moved = (jitter_like(study, Events(EXACT[:50], times)).xy != EXACT[:50]).any(axis=1)
    assert moved.sum() <= stats.binom.ppf(0.999, 50, 0.01)  # those on a node by chance
    assert (jitter_like(study, Events(nodes[:50], times)).xy != nodes[:50]).all()


def test_ties_off_the_grid_are_still_jittered_for_a_cluster_fit():
    study = study_of(np.vstack([ROUNDED[:400], np.repeat(EXACT[400:500], 6, axis=0)]))
    untied = untie(study, np.random.default_rng(0))
    assert study.rounding.km == 5 and "600 of 1,000 events have tied positions" in untied.notes[0]
    assert len(np.unique(untied.xy, axis=0)) == 1000


def test_rounding_may_be_turned_off_or_stated():
    assert_array_equal(study_of(ROUNDED, rounding="none").events.xy, ROUNDED)
    assert 0.99 < np.abs(study_of(EXACT, rounding="2000 m").events.xy - EXACT).max() <= 1
    for bad, message in (("yes", "auto, none or the side"), (-1, "auto, none"), (500, "wider than")):
        with pytest.raises(gs.InputError, match=message):
            study_of(EXACT, rounding=bad)


def test_summaries_see_no_false_clusters():
    raw, allowed = (
        gs.summary("k", study_of(ROUNDED, rounding=each), distances=[1]).table()["estimate"].iloc[0]
        for each in ("none", "auto")
    )
    assert raw == pytest.approx(25, rel=0.15)  # a whole square's events are within reach
    assert allowed == pytest.approx(np.pi, rel=0.25)  # three standard errors of 157 pairs


def test_an_islet_does_not_take_the_events_of_its_square():
    islet = shapely.box(52, -3, 53, -2)
    xy = np.vstack([ROUNDED, np.tile([52.5, -2.5], (200, 1))])
    moved = study_of(xy, BOX | islet).events.xy[1000:]
    assert shapely.contains_xy(islet, *moved.T).sum() <= stats.binom.ppf(0.999, 200, 1 / 25)
    assert shapely.contains_xy(BOX | islet, *moved.T).all()
    assert np.abs(moved - [52.5, -2.5]).max() < 7.5


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("rounding") / "rounded.duckdb"
    dates = pd.date_range("2001-01-01", "2004-12-31", len(ROUNDED)).normalize()
    with gs.connect(path, crs=25830) as db:
        db.import_window(shapely.box(4e5, 44e5, 5e5, 45e5), name="w", crs=25830)
        frame = pd.DataFrame(1000 * ROUNDED + [4e5, 44e5], columns=["x", "y"]).assign(date=dates)
        db.import_events(frame, name="e", crs=25830)
    return path


def test_the_option_is_alike_in_python_on_the_command_line_and_in_sql(path):
    with pytest.raises(SystemExit, match=r"^0$"):
        main(
            [
                "fit",
                "poisson",
                str(path),
                "--name=a",
                "--events=e",
                "--window=w",
                "--rounding=none",
            ]
        )
    with gs.connect(path) as db:
        db.sql("CALL geostpp_fit('poisson', name := 'b', events := 'e', window := 'w', rounding := '2km')")
        assert_allclose(db.load("a").study.events.xy, ROUNDED + np.array([400, 4400]))
        stated = db.study(events="e", window="w", rounding=2)
        assert_array_equal(db.load("b").study.events.xy, stated.events.xy)
        assert db.load("b").study.rounding.km == 2


def test_counts_in_finer_cells_say_so(path):
    with gs.connect(path) as db:
        assert not db.count(events="e", window="w", cell=10, name="wide").notes
        with pytest.warns(gs.GeostppWarning, match="known only to about 5 km, so cells of 2.5 km"):
            db.count(events="e", window="w", cell=2.5, name="narrow")


def test_a_finer_map_says_so_and_is_scored_on_scattered_events(path):
    with gs.connect(path) as db:
        fit = db.fit(gs.Poisson(), db.study(events="e", window="w", end="2004-01-01"), name="f")
        assert not db.forecast(fit, name="coarse", cell=5, draws=20).notes
        with pytest.warns(gs.GeostppWarning, match="known only to about 5 km, so cells of 2.5 km"):
            assert db.forecast(fit, name="fine", cell=2.5, draws=20).notes
        span = db.study(events="e", window="w", start="2004-01-01").period
        later = _later_events(db._store, "e", None, fit.study, span, True).xy
        assert stats.kstest((later % 5).ravel(), "uniform", (0, 5)).pvalue > 0.001
