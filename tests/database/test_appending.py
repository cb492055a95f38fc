import pandas as pd
import pytest
import shapely

import geostpp as gs

pytestmark = pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")


def fires(days, **marks):
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")
    return pd.DataFrame({"lon": [5 + day / 1000 for day in days], "lat": 43.5, "date": dates, **marks})


def weather(start, end):
    dates = pd.date_range(start, end)
    return pd.DataFrame({"date": dates, "heat": dates.day % 7})


@pytest.fixture
def db():
    with gs.connect(":memory:") as db:
        db.import_window(shapely.box(5, 43, 6, 44), name="w", crs=4326)
        yield db


def test_overlap_is_not_doubled_and_true_duplicates_survive(db):
    db.import_events(fires([1, 2, 2], ha=[1, None, None]), name="e", append=True)
    more = fires([2, 2, 2, 3, 3], ha=[None, None, None, 0.5, 0.5], cause=[None, None, None, "a", "a"])
    report = db.import_events(more, name="e", append=True)
    assert (report.rows_kept, report.rows_present) == (3, 2)
    assert db.import_events(more, name="e", append=True).rows_kept == 0
    table = db.sql("FROM e ORDER BY event_id")
    assert list(table.event_id) == [1, 2, 3, 4, 5, 6]
    assert list(table.t.dt.day) == [2, 3, 3, 3, 4, 4]


def test_a_series_gains_days_and_refuses_other_values(db):
    db.import_series(weather("2020-01-01", "2020-01-10"), name="s")
    assert db.import_series(weather("2020-01-08", "2020-01-15"), name="s", append=True).rows_kept == 5
    with pytest.raises(gs.InputError, match=r"other values.*2020-01-15"):
        db.import_series(weather("2020-01-15", "2020-01-20").assign(heat=0.5), name="s", append=True)
    assert len(db.sql("FROM s")) == 15


def test_a_fit_is_stale_only_if_what_it_saw_changes(db):
    def stale():
        return "stale" in db.info().set_index("name").description["fit"]

    db.import_events(fires(range(1, 60), ha=1), name="e")
    db.import_series(weather("2020-01-01", "2020-02-29"), name="s")
    study = db.study(events="e", window="w", start="2020-01-01", end="2020-03-01")
    db.fit(gs.Poisson(formula="heat"), study, name="fit")
    db.import_events(fires([70], ha=0.5, cause="a"), name="e", append=True)
    db.import_series(weather("2020-03-01", "2020-03-09"), name="s", append=True)
    assert db.sql("SELECT max(ha) - min(ha) AS d FROM e").d[0] == 0.5
    assert not stale()
    db.import_events(fires([5], ha=2), name="e", append=True)
    assert stale()
    db.fit(gs.Poisson(), study, name="fit", replace=True)
    assert stale()
