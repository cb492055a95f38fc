"""Risk by size in a database, from the command line to the report."""

import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import geostpp as gs
from geostpp.cli import main
from geostpp.database.results import bundle_of


def run(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main([str(each) for each in arguments])
    assert not stopped.value.code


@pytest.fixture(scope="module")
def db(example, tmp_path_factory):
    path = tmp_path_factory.mktemp("size") / "fires.duckdb"
    with gs.connect(path) as db:
        db.import_events(example / "fires.csv", name="fires", crs="EPSG:25830")
        db.import_window(example / "boundary.geojson", name="region")
    study = ["--events", "fires", "--window", "region", "--end", "2007-01-01"]
    run("fit", "poisson", path, "--name", "all", *study)
    size = ["--mark", "burnt_ha", "--above", 35, "--formula", "x", "--no-field"]
    run("fit", "exceedance", path, "--name", "large", *study, *size)
    run("forecast", path, "all", "--size", "large", "--name", "next", "--cell", "20km", "--seed", 1)
    with gs.connect(path) as db:
        yield db


def test_the_forecast_is_of_large_fires_and_remembers_it(db):
    past = db.sql("SELECT count(*) / 9 AS n FROM fires WHERE burnt_ha > 35 AND t < '2007-01-01'").n
    assert_allclose(db.sql("FROM total_risk WHERE forecast = 'next'").expected, past, rtol=0.2)
    stored = db.load("next")
    assert "events with burnt_ha above 35" in repr(stored)
    assert_frame_equal(stored._size.parameters, db.load("large").parameters)
    again = db.forecast("all", size=db.load("large"), name="again", cell=20, seed=1)
    assert_frame_equal(again.table(), stored.table())
    assert_allclose(
        db.sql("FROM exceedance ORDER BY cell_id").probability, stored._size.table("exceedance").probability
    )


def test_reports_speak_of_odds_and_of_large_fires(db, tmp_path):
    db.export("large", tmp_path / "fit.html")
    db.export("next", tmp_path / "next.html")
    fit, forecast = ((tmp_path / name).read_text(encoding="utf-8") for name in ("fit.html", "next.html"))
    assert "er odds" in fit and "more events" not in fit and "fewer events" not in fit
    assert "Risk forecast for 2007: events with burnt_ha above 35" in forecast
    assert "every size alike" not in forecast
    assert db.plot("next").texts[0].get_text() == "Risk of burnt_ha above 35, 2007"
    assert (bundle_of(db._store, "next").tables["events"].burnt_ha > 35).all()


@pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")
def test_only_large_fires_are_scored(db):
    came = db.sql("SELECT count(*) AS n FROM fires WHERE burnt_ha > 35 AND t >= '2007-01-01'").n[0]
    scores = db.score("next").table().set_index("metric").value
    assert scores["observed"] == came
    assert_allclose(scores["expected"], db.load("next").table("total_risk").expected, rtol=1e-6)
    db.forecast("all", name="every", cell=20)
    with pytest.raises(gs.InputError, match="events of other sizes"):
        db.score("next", against="every")


def test_terms_can_be_compared(db):
    assert db.compare("large", name="terms").dropped == (None, "x")


@pytest.mark.parametrize("verb", ["forecast", "residuals"])
def test_verbs_that_need_a_rate_are_refused(db, verb):
    with pytest.raises(gs.InputError, match="not how many events occur"):
        getattr(db, verb)("large", name="refused")


def test_size_must_be_an_exceedance_fit(db):
    with pytest.raises(gs.InputError, match="must be an exceedance fit, got a poisson fit"):
        db.forecast("all", size="all", name="refused")
