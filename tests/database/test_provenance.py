"""What a result rests on is recorded alike by every method, and known to every connection."""

import dataclasses
import json
import subprocess
import sys

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from pandas.testing import assert_frame_equal

import geostpp as gs
from geostpp.database.provenance import Provenance

pytestmark = pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")

STUDY = {"events": "fires", "window": "region", "start": "2001-01-01", "end": "2005-01-01"}
GEYER = {"scales": ["1km,30d,1"], "bootstrap": 0, "dummies": 500, "seed": 1}
BACKTEST = {"origins": 1, "cell": 10, "draws": 20, "seed": 1}


@pytest.fixture
def path(tmp_path):
    rng = np.random.default_rng(0)
    x, y = ([500_000, 4_400_000] + 20_000 * rng.beta(2, [3, 2], (300, 2))).T
    dates = np.datetime64("2001-01-01") + rng.integers(1461, size=300)
    square = geopandas.GeoSeries([shapely.box(5e5, 44e5, 520e3, 4420e3)], crs=25830)
    with gs.connect(tmp_path / "a.duckdb") as db:
        db.import_window(square, name="region")
        fires = pd.DataFrame({"x": x, "y": y, "date": dates, "ha": rng.exponential(10, 300)})
        db.import_events(fires, name="fires", crs=25830)
    return tmp_path / "a.duckdb"


def specification(db, name):
    return json.loads(db.sql("FROM _geostpp.results WHERE name = ?", params=[name]).specification[0])


def is_stale(db, name):
    return "is stale" in db.info().set_index("name").description[name]


def test_another_connection_knows_a_study_and_a_fit(path):
    with gs.connect(path) as first:
        study = first.study(**STUDY)
        first.fit(gs.Poisson(), study, name="twin")
        fit = first.fit(gs.Poisson(), study, name="flat")
    with gs.connect(path) as second:
        second.simulate(fit, name="fake", seed=1)
        assert second.drop(fit, cascade=True) == ["flat", "fake"]
        second.sql("DELETE FROM fires WHERE event_id = 1")
        second.fit(gs.Poisson(), study, name="late")
        assert is_stale(second, "late")


def test_a_study_given_other_events_is_watched_beyond_those_first_drawn(path):
    with gs.connect(path) as db:
        short, whole = db.study(**STUDY | {"end": "2003-01-01"}), db.study(**STUDY)
        db.fit(gs.Poisson(), dataclasses.replace(short, notes=("kept",)), name="short")
        db.fit(gs.Poisson(), dataclasses.replace(short, events=whole.events, period=whole.period), name="all")
        db.sql("DELETE FROM fires WHERE year(t) = 2004")
        assert is_stale(db, "all") and not is_stale(db, "short")


def test_a_study_of_areas_remembers_the_table_that_it_was_drawn_from(path):
    with gs.connect(path) as db:
        db.count(name="cells", events="fires", window="region", cell=5)
        study = db.study(areas="cells")
        db.sql("UPDATE cells SET obs = obs + 1")
        with db._store.reading():
            provenance = Provenance(db._store, "late", "fit", replace=False)
            provenance.watch_study(study)
        assert provenance.inputs == study.source.seen != db.study(areas="cells").source.seen


def test_a_fit_can_be_taken_apart_as_a_dataclass(path):
    with gs.connect(path) as db:
        fit = gs.Database.fit(self=db, model=gs.Poisson(), study=db.study(**STUDY), name="flat")
    assert dataclasses.asdict(fit)["study"]["source"]["events"] == "fires"


def test_a_back_test_takes_a_stored_trend_and_keeps_its_test_years_from_it(path):
    with gs.connect(path) as db:
        db.import_events("SELECT geom, t FROM fires", name="copy")
        db.fit(gs.Poisson(formula="x"), db.study(**STUDY | {"events": "copy"}), name="p")
        study = db.study(**STUDY)
        named = db.backtest(gs.Geyer(trend="p", **GEYER), study, name="named", **BACKTEST)
        honest = gs.Poisson(formula="x").fit(db.study(**STUDY | {"end": "2004-01-01"}))
        given = db.backtest(gs.Geyer(trend=honest, **GEYER), study, name="given", **BACKTEST)
        assert_frame_equal(named.table(), given.table())
        assert specification(db, "named")["models"]["geyer"]["trend"] == "p"
        db.sql("DELETE FROM copy WHERE event_id = 1")
        assert is_stale(db, "named") and not is_stale(db, "given")


def test_a_forecast_of_large_events_stores_that_the_days_before_were_observed(path, monkeypatch):
    with gs.connect(path) as db:
        fit = db.fit(gs.Poisson(), db.study(**STUDY), name="all")
        db.fit(gs.Exceedance(mark="ha", above=10, field=False), db.study(**STUDY), name="large")
        monkeypatch.setattr(type(fit), "history_days", 30)
        db.forecast(fit, name="next", size="large", observed=True, cell=10, draws=20)
        assert specification(db, "next")["observed"] is True


FAMILY = """
from __future__ import annotations
from dataclasses import dataclass
from geostpp.models.specification import Model, option
from geostpp.records import record

@record("outsider")
@dataclass(frozen=True, kw_only=True)
class Outsider(Model):
    "A family from another package."
    family, title, estimator = "outsider", "outsider", "elsewhere_fit:estimate"
    times: int = option(1, help="A whole number.")
"""
ESTIMATOR = """
from dataclasses import dataclass, fields
import geostpp as gs
from geostpp.records import record
from geostpp.models.poisson.fit import PoissonFit

@record("outsider_fit")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class OutsiderFit(PoissonFit): ...

def estimate(model, study):
    fit = gs.Poisson().fit(study)
    own = {"model": model, "statistics": {"times": 2 * model.times}}
    return OutsiderFit(**{each.name: getattr(fit, each.name) for each in fields(fit)} | own)
"""
REGISTER = """
import geostpp as gs
from geostpp.models.families import FAMILIES
FAMILIES["outsider"] = "elsewhere:Outsider"
"""
STORE = """
gs.connect("a.duckdb").sql(
    "CALL geostpp_fit('outsider', name := 'a', events := 'fires', window := 'region', times := 2)")
from geostpp.cli import main
main("fit outsider a.duckdb --name b --events fires --window region --times 3".split())
"""
LOAD = 'print([gs.connect("a.duckdb").load(name).statistics["times"] for name in "ab"])'


@pytest.mark.slow
def test_a_family_from_another_package_needs_one_line_of_registration(path):
    path.with_name("elsewhere.py").write_text(FAMILY, encoding="utf-8")
    path.with_name("elsewhere_fit.py").write_text(ESTIMATOR, encoding="utf-8")
    run = [sys.executable, "-c"]
    subprocess.check_output([*run, REGISTER + STORE], cwd=path.parent)
    assert subprocess.check_output([*run, REGISTER + LOAD], cwd=path.parent, text=True).strip() == "[4, 6]"


def test_a_fit_is_stale_once_the_fit_that_it_rests_on_is_replaced(path):
    with gs.connect(path) as db:
        study = db.study(**STUDY)
        db.fit(gs.Poisson(), study, name="p")
        db.fit(gs.Geyer(trend="p", **GEYER), study, name="g")
        db.fit(gs.Poisson(), study, name="p", replace=True)
        assert not is_stale(db, "g")
        db.fit(gs.Poisson(formula="x"), study, name="p", replace=True)
        assert is_stale(db, "g")
