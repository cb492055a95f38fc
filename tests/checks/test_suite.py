from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

import geostpp as gs
from geostpp.checks.lurking import LurkingVariables
from geostpp.checks.suite import _monthly_excess, check
from geostpp.cli import main
from geostpp.data.covariates import Raster
from geostpp.data.study import allow_for_rounding
from geostpp.geometry.grid import square_cells
from geostpp.instants import to_datetimes
from geostpp.models.poisson.fit import PoissonFit
from tests.checks.residual_records import COVARIATES, study


def verdicts(formula, record, count=19):
    result = check(gs.Poisson(formula=formula).fit(record), covariates=COVARIATES, count=count, seed=1)
    return result.table().set_index("subject")


def test_a_true_model_passes():
    table = verdicts("height + harmonics(1)", study(1, count=1000, height=0.8, season=0.7))
    assert len(table) == 13 and table["p_value"].min() > 0.001
    assert (table["verdict"] == "passes").sum() >= 10


def test_omitted_terms_are_named():
    table = verdicts("1", study(2, count=1000, height=0.8, heat=0.6, season=0.7))
    for subject, term in (
        ("Unused covariate height", "spline(height)"),
        ("Unused covariate heat", "spline(heat)"),
        ("Season", "harmonics"),
    ):
        assert table.loc[subject, "verdict"] == "fails" and term in table.loc[subject, "advice"]


def test_clustering_is_exposed_and_not_blamed_on_a_map():
    table = verdicts("1", study(3, count=1000, litter=6), count=99)
    for subject in (
        "Spread of counts (PIT)",
        "Quadrat test",
        "Clustering in space",
        "Clustering in space and time",
    ):
        assert table.loc[subject, "verdict"] == "fails"
    assert "more clustered" in table.loc["Clustering in space", "finding"]
    assert table.loc[["Unused covariate height", "Unused covariate soil"], "p_value"].min() > 0.001


def test_the_season_allows_for_bursts():
    record = study(7, count=1000)
    bursts = replace(record, events=record.events.select(np.repeat(np.arange(len(record.events)), 5)))
    plain, bursty = (_monthly_excess(gs.Poisson().fit(each)) for each in (record, bursts))
    low, high = stats.chi2.ppf([0.001, 0.999], 33) / 33  # four years of twelve months
    assert plain < high and 5 * low < bursty < 5 * high


def test_rounded_events_say_nothing_of_a_raster_within_their_squares(monkeypatch):
    record = study(8, count=3000)
    stripes = Raster(np.tile([0.0, 1.0], (1, 20, 10)), 0, 100, 5, 5)
    xy = record.events.xy.copy()
    xy[::2, 0] = xy[::2, 0] // 10 * 10 + 7  # three quarters of the events are on the stripes
    exact = replace(record, events=replace(record.events, xy=xy), covariates={"stripes": stripes})
    rounded = replace(exact, events=replace(exact.events, xy=xy // 10 * 10 + 5), rounding=None)
    with pytest.warns(gs.GeostppWarning, match="grid of 10 km"):
        fit = replace(gs.Poisson(formula="stripes").fit(exact), study=allow_for_rounding(rounded))
    for pools, share in ((False, 0.5), (True, 0.75)):
        monkeypatch.setattr(PoissonFit, "pools_cells", pools)
        found = LurkingVariables(fit, square_cells(record.window, 10)).levels("stripes", fit.study.covariates)
        assert found.observed[1] / len(xy) == pytest.approx(share, abs=0.03)  # three standard errors


@pytest.mark.slow
def test_a_right_recommended_model_is_not_failed_by_the_pit_of_its_quiet_cells():
    record, rng = study(9, count=6000), np.random.default_rng(0)
    nodes = np.unique(record.events.xy // 5 * 5 + 2.5, axis=0)
    nodes = nodes[record.window.contains(nodes)]
    xy = rng.choice(nodes, len(record.events), p=rng.dirichlet(np.full(len(nodes), 0.7)))  # gamma effects
    with pytest.warns(gs.GeostppWarning, match="grid of 5 km"):
        fit = gs.Recommended().fit(replace(record, events=replace(record.events, xy=xy), rounding=None))
    row = check(fit, count=19, seed=1).table().set_index("subject").loc["Spread of counts (PIT)"]
    assert row["verdict"] == "skipped" and "too closely" in row["finding"]


def test_one_hot_spot_is_found_on_the_map():
    record = study(6, count=500)
    xy = record.events.xy.copy()
    xy[::10] = np.random.default_rng(0).uniform(41, 49, xy[::10].shape)  # ten times a cell's share
    table = verdicts("1", replace(record, events=replace(record.events, xy=xy)))
    assert table.loc["Residual map", "verdict"] == "fails"


def test_checks_that_cannot_run_are_skipped():
    record = study(4, count=100)
    events = replace(record.events.select(np.arange(1)), resolution=365.25)
    table = verdicts("1", replace(record, events=events))
    for subject in ("Season", "Counts by period", "Covariate heat", "Clustering in space"):
        assert table.loc[subject, "verdict"] == "skipped"


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    import geopandas

    path, events = tmp_path_factory.mktemp("checks") / "a.duckdb", study(5, count=400).events
    corner = np.array([400_000, 4_400_000])
    halves = shapely.transform(shapely.box([0, 5e4], 0, [5e4, 1e5], 1e5), lambda xy: xy + corner)
    points = shapely.points(events.xy * 1000 + corner)
    with gs.connect(path, crs=25830) as db:
        db.import_areas(geopandas.GeoDataFrame(geometry=halves, crs=25830), name="halves")
        frame = geopandas.GeoDataFrame({"time": to_datetimes(events.t)}, geometry=points, crs=25830)
        db.import_events(frame, name="events")
        db.fit(gs.Poisson(), db.study(events="events", window="halves"), name="flat/<b>")
    return path


def run(capsys, *args):
    with pytest.raises(SystemExit) as stop:
        main([str(each) for each in args])
    return stop.value.code, "".join(capsys.readouterr())


def test_the_command_reports_and_runs_again(database, capsys):
    report = database.with_name("a_flat_b__check.html")
    for _ in range(2):
        code, text = run(capsys, "check", database, "flat/<b>", "--count", 19, "--seed", 1)
        assert code == 0 and f"wrote {report}" in text
    page = report.read_text()
    assert page.index("Verdict") < page.index("<img") and "flat/<b>" not in page
    assert page.count("<img") == page.count('src="data:image/png') == 8
    with gs.connect(database) as db:
        stored = db.sql("FROM checks")
        pd.testing.assert_series_equal(stored["p_value"], db.load("flat/<b>_check").table()["p_value"])
        assert stored["subject"].is_unique and len(db.sql("FROM tests")) == 3


def test_residuals_are_stored_and_exported(database, capsys, tmp_path):
    options = ("--name", "r", "--areas", "halves", "--step", "year", "--against", "x", "--cell", "20km")
    code, text = run(capsys, "residuals", database, "flat/<b>", *options)
    assert code == 0 and "2 areas in 4 periods" in text
    with gs.connect(database) as db:
        for view in ("residuals", "area_residuals", "period_residuals"):
            assert abs(db.sql(f"SELECT sum(raw) FROM {view} WHERE name = 'r'").iloc[0, 0]) < 1e-4
        for suffix in ("qgz", "tif", "csv"):
            db.export("r", tmp_path / f"r.{suffix}")
        assert "−1 to 1" in (tmp_path / "r.qml").read_text()
        assert db.plot("r").legends[0].get_title().get_text() == "Pearson residual"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("nope",), "there is no fit named 'nope'"),
        (("flat/<b>", "--name", "n", "--count", 5), "count must be a whole number from 19"),
        (("flat/<b>", "--name", "n", "--out", "report.pdf"), "is an HTML file"),
        (("flat/<b>", "--name", "n", "--out", "no/such/report.html"), "there is no folder"),
        (("flat/<b>", "--name", "flat/<b>"), "is the name of a fit"),
    ],
)
def test_bad_input(database, capsys, options, message):
    code, text = run(capsys, "check", database, *options)
    assert code == 1 and message in text
