"""What every family does alike: fit, save, reopen in a new process, simulate, forecast, check and export.

The records are simulated here with known rates, from processes that the families contain.
"""

import dataclasses
import html
import json
import subprocess
import sys
import zipfile

import geopandas
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from rasterio.transform import Affine

import geostpp as gs
from geostpp.geometry.grid import square_cells
from geostpp.instants import boundary, to_datetimes
from geostpp.models.families import FAMILIES, model_class

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")]

CRS, CORNER, SIDE = 25830, np.array([500.0, 4400.0]), 20.0
FIRES = {"events": "fires", "window": "region", "start": "2001-01-01", "end": "2005-01-01"}
STORMS = {"events": "storms", "window": "region", "start": "2004-01-01", "end": "2005-01-01"}
COUNTS = {"counts": "obs_arson,obs_lightning", "expected": "exp_arson,exp_lightning"}
CASES = dict.fromkeys(FAMILIES, (FIRES, {})) | {
    "recommended": (FIRES, {"formula": "elevation"}),
    "kernel": (FIRES, {}),
    "lgcp": (FIRES, {"formula": "elevation", "mesh": "lattice"}),
    "poisson": (FIRES, {"formula": "elevation + cover"}),
    "shot-noise": (STORMS, {"memory": 3, "bootstrap": 0, "seed": 1}),
    "geyer": (FIRES, {"formula": "elevation", "scales": [(1, 30, 2)], "bootstrap": 0, "seed": 1}),
    "cluster": (STORMS, {"structure": "neyman-scott", "bootstrap": 0, "seed": 1}),
    "exceedance": (FIRES, {"mark": "burnt_ha", "above": 2}),
    "seasonal-marks": (FIRES, {"mark": "burnt_ha"}),
    "marks": (FIRES, {"mark": "burnt_ha", "seed": 1}),
    "areal": ({"areas": "grid"}, COUNTS | {"chains": 2, "draws": 500, "tune": 300, "seed": 1}),
}
WITHOUT_A_RATE = ("exceedance", "marks", "areal")
WITH_A_RATE = [family for family in FAMILIES if family not in WITHOUT_A_RATE]
FIRES_A_DAY, STORMS_A_DAY, STORM_SIZE = 0.8, 1.0, 3.0
FORECAST = {"cell": 5, "areas": "districts", "draws": 50, "seed": 1}
ERRORS = 4
"""The Monte Carlo standard errors within which two figures agree."""
REOPEN = """
import json, sys, warnings
import geostpp as gs

warnings.simplefilter("ignore")
with gs.connect(sys.argv[1]) as db:
    for family, forecast in json.loads(sys.argv[2]).items():
        db.simulate(family, name=f"{family} records", count=3, seed=1)
        if forecast:
            db.forecast(family, name=f"{family} next", **forecast)
"""


def add_records(db):
    """Fires are a Poisson process that rises to the east. Storms are a stationary Thomas process."""
    rng, (west, south), side = np.random.default_rng(1), 1000 * CORNER, 1000 * SIDE
    halves = shapely.box([west, west + side / 2], south, [west + side / 2, west + side], south + side)
    districts = geopandas.GeoDataFrame({"code": ["01", "02"]}, geometry=halves, crs=CRS)
    db.import_window(districts, name="region")
    db.import_areas(districts, name="districts")
    slope, place = np.linspace(-0.5, 0.5, 10), Affine(side / 10, 0, west, 0, -side / 10, south + side)
    db.import_raster((np.tile(slope, (10, 1)), place), name="elevation", crs=CRS)
    db.import_raster((rng.integers(1, 3, (10, 10)), place), name="cover", labels={1: "a", 2: "b"}, crs=CRS)
    ticks = np.linspace(-0.25, 1.25, 5) * side
    corners = [5 * row + column for row in range(4) for column in range(4)]
    triangles = [each for a in corners for each in ([a, a + 1, a + 6], [a, a + 6, a + 5])]
    db.import_mesh([[west + x, south + y] for y in ticks for x in ticks], triangles, name="lattice")

    def add_events(name, xy, days):
        events = pd.DataFrame(1000 * (CORNER + xy), columns=["x", "y"]).assign(
            date=to_datetimes(np.floor(days)),
            cause=rng.choice(["arson", "lightning"], len(xy)),
            burnt_ha=rng.lognormal(size=len(xy)),
        )
        db.import_events(events, name=name, crs=CRS)

    start, end = boundary(FIRES["start"]), boundary(FIRES["end"])
    count = rng.poisson(FIRES_A_DAY * (end - start))
    column = rng.choice(10, count, p=np.exp(slope) / np.exp(slope).sum())
    xy = np.column_stack([(column + rng.random(count)) / 10, rng.random(count)]) * SIDE
    add_events("fires", xy, rng.uniform(start, end, count))

    low, high = np.array([-3, -3, boundary(STORMS["start"]) - 6]), np.array([SIDE + 3, SIDE + 3, end + 6])
    parents = rng.uniform(low, high, (rng.poisson(STORMS_A_DAY * np.prod(high - low) / SIDE**2), 3))
    cells = rng.normal(np.repeat(parents, rng.poisson(STORM_SIZE, len(parents)), axis=0), [0.6, 0.6, 0.7])
    cells = cells[((cells[:, :2] > 0) & (cells[:, :2] < SIDE)).all(axis=1)]
    add_events("storms", cells[:, :2], cells[:, 2])


@pytest.fixture(scope="module")
def fitted(tmp_path_factory, request):
    """The database, once another process has simulated and forecast from it, and the fits asked for."""
    asked = {item.name.partition("[")[2].rstrip("]") for item in request.session.items}
    cases = {family: case for family, case in CASES.items() if family in asked}
    path = tmp_path_factory.mktemp("contract") / "all.duckdb"
    with gs.connect(path, crs=CRS) as db:
        add_records(db)
        db.count(name="grid", events="fires", window="region", cell=4, by="cause")
        fits = {
            family: db.fit(model_class(family)(**settings), db.study(**study), name=family)
            for family, (study, settings) in cases.items()
        }
        work = {family: None if family in WITHOUT_A_RATE else FORECAST for family in cases}
        subprocess.run([sys.executable, "-c", REOPEN, path, json.dumps(work)], check=True)
        yield db, fits


def assert_same(one, other):
    assert (one.converged, one.notes, repr(one)) == (other.converged, other.notes, repr(other))
    tables, others = one.tables(), other.tables()
    assert list(tables) == list(others)
    for view in tables:
        pd.testing.assert_frame_equal(tables[view], others[view], check_exact=True)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_keeps_the_contract(fitted, family, tmp_path):
    db, fit = fitted[0], fitted[1][family]
    assert fit.model.family == family
    assert type(fit.model) is getattr(gs, type(fit.model).__name__)
    assert all(field.kw_only for field in dataclasses.fields(fit.model))
    for frozen, field in ((fit, "notes"), (fit.model, dataclasses.fields(fit.model)[0].name)):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(frozen, field, None)

    assert_same(fit, db.load(family))
    stored = db.sql("FROM parameters WHERE fit = ?", params=[family]).set_index("parameter")
    figures = ["estimate", "sd", "lower", "upper"]
    assert len(stored) > 0
    np.testing.assert_array_equal(stored.loc[fit.parameters.index, figures], fit.parameters[figures])
    with pytest.raises(gs.InputError, match="already"):
        db.fit(fit.model, fit.study, name=family)

    records = fit.simulate(3, seed=1)
    assert_same(records, db.load(f"{family} records"))
    assert set(records.table()["replicate"]) == {1, 2, 3}

    if family in WITHOUT_A_RATE:
        with pytest.raises(gs.InputError, match=r"how many|no intensity"):
            db.forecast(fit, name="refused")
    else:
        forecast = db.forecast(fit, name=f"{family} here", **FORECAST)
        assert_same(forecast, db.load(f"{family} next"))
        totals = [forecast.table(view)["expected"].sum() for view in ("risk", "area_risk", "total_risk")]
        assert totals == pytest.approx([totals[0]] * 3, rel=1e-6)

    verdicts = db.check(fit, out=tmp_path / "check.html", seed=1).table()
    assert "passes" in set(verdicts["verdict"]) <= {"passes", "doubtful", "skipped"}, verdicts.to_string()
    page = html.unescape((tmp_path / "check.html").read_text(encoding="utf-8"))
    assert all(subject in page for subject in verdicts["subject"])

    project, package = db.export(family, tmp_path / "fit.qgz")
    assert zipfile.is_zipfile(project)
    assert len(pyogrio.read_dataframe(package, layer="parameters")) == len(fit.parameters)


def disagreements(db, fit, name):
    """Name the routes to 2006's counts in the two districts that differ from the forecast's integral."""
    rng, start, end = np.random.default_rng(2), boundary("2006"), boundary("2007")
    forecast = db.forecast(fit, name=name, step="year", start="2006-01-01", replace=True, **FORECAST)
    integral = forecast.table("area_risk")["expected"].to_numpy()

    def by_district(x, values):
        east = x > CORNER[0] + SIDE / 2
        return np.column_stack([values * ~east, values * east])

    x, y = rng.uniform(CORNER, CORNER + SIDE, (20_000, 2)).T
    volume, cells = SIDE**2 * (end - start), square_cells(fit.study.window, 0.25)
    drawn = fit.predictive_draws(np.array([start, end]), 1000, rng)(cells.xy, 0)
    records = fit.simulate(200, start="2006-01-01", end="2007-01-01", seed=3)
    samples = {
        "intensity": by_district(x, volume * fit.intensity(x, y, rng.uniform(start, end, len(x)))),
        "draws": drawn.T @ by_district(cells.xy[:, 0], cells.area),
        "simulation": np.add.reduceat(
            by_district(records.xy[:, 0], 1), records.counts.cumsum() - records.counts
        ),
    }
    # A family that forecasts from a few simulated futures repeats them among its draws.
    futures = np.unique(samples["draws"], axis=0)
    own = futures.var(axis=0) / len(futures) * (len(futures) < 100)
    found = [
        route
        for route, each in samples.items()
        if (abs(each.mean(axis=0) - integral) > ERRORS * np.sqrt(each.var(axis=0) / len(each) + own)).any()
    ]
    storms = fit.study.source["events"] == "storms"
    rate, dispersion = (STORMS_A_DAY * STORM_SIZE, 1 + STORM_SIZE) if storms else (FIRES_A_DAY, 1)
    error = np.sqrt(dispersion * rate / fit.study.period.duration)
    return found + ["truth"] * int(abs(integral.sum() / (end - start) - rate) > ERRORS * error)


@pytest.mark.parametrize("family", WITH_A_RATE)
def test_the_intensity_its_integral_draws_and_simulations_agree(fitted, family):
    assert disagreements(fitted[0], fitted[1][family], "later") == []


@pytest.mark.parametrize("family", WITH_A_RATE)
def test_a_doubled_intensity_breaks_the_contract(fitted, family, monkeypatch):
    fit = fitted[1][family]
    right = type(fit).intensity_at
    monkeypatch.setattr(type(fit), "intensity_at", lambda *given: 2 * right(*given))
    assert "intensity" in disagreements(fitted[0], fit, "doubled")


@pytest.mark.parametrize("family", ["poisson"])
def test_a_doubled_integral_breaks_the_contract(fitted, family, monkeypatch):
    fit = fitted[1][family]
    right = type(fit).integrated_intensity
    monkeypatch.setattr(type(fit), "integrated_intensity", lambda *given: 2 * right(*given))
    assert disagreements(fitted[0], fit, "doubled") == ["intensity", "draws", "simulation", "truth"]
