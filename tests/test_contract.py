"""What every family does alike: fit, save, reopen in a new process, simulate, forecast, check and export."""

import dataclasses
import html
import json
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pyogrio
import pytest

import geostpp as gs
from geostpp.models.families import FAMILIES, model_class
from tests.fixtures.make_schema_1 import CRS, add_inputs

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")]

FIRES = {"events": "fires", "window": "region", "start": "2002-01-01", "end": "2005-01-01"}
STORMS = {"events": "storms", "window": "region", "start": "2004-01-01", "end": "2005-01-01"}
COUNTS = {"counts": "obs_arson,obs_lightning", "expected": "exp_arson,exp_lightning"}
CASES = {
    "recommended": (FIRES, {"formula": "elevation"}),
    "kernel": (FIRES, {}),
    "lgcp": (FIRES, {"formula": "elevation", "mesh": "lattice"}),
    "poisson": (FIRES, {"formula": "elevation + cover"}),
    "shot-noise": (STORMS, {"memory": 3, "bootstrap": 0, "seed": 1}),
    "geyer": (FIRES, {"scales": [(1, 30, 2)], "bootstrap": 0, "seed": 1}),
    "cluster": (STORMS, {"bootstrap": 0, "seed": 1}),
    "exceedance": (FIRES, {"mark": "burnt_ha", "above": 2}),
    "seasonal-marks": (FIRES, {"mark": "burnt_ha"}),
    "marks": (FIRES, {"mark": "burnt_ha", "seed": 1}),
    "areal": ({"areas": "grid"}, COUNTS | {"chains": 2, "draws": 50, "tune": 100, "seed": 1}),
}
WITHOUT_A_RATE = ("exceedance", "marks", "areal")
FORECAST = {"cell": 5, "areas": "districts", "draws": 50, "seed": 1}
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


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """The database, once another process has simulated and forecast from it, and the fits."""
    path = tmp_path_factory.mktemp("contract") / "all.duckdb"
    with gs.connect(path, crs=CRS) as db:
        add_inputs(db)
        db.count(name="grid", events="fires", window="region", cell=4, by="cause")
        fits = {
            family: db.fit(model_class(family)(**settings), db.study(**study), name=family)
            for family, (study, settings) in CASES.items()
        }
        work = {family: None if family in WITHOUT_A_RATE else FORECAST for family in CASES}
        subprocess.run([sys.executable, "-c", REOPEN, path, json.dumps(work)], check=True)
        yield db, fits


def assert_same(one, other):
    assert (one.converged, one.notes, repr(one)) == (other.converged, other.notes, repr(other))
    tables, others = one._tables(), other._tables()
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
        span = forecast.table("total_risk").iloc[0]
        usual = len(fit.study.events) / fit.study.period.duration * (span.period_end - span.period_start).days
        assert 1 / 3 < totals[0] / usual < 3

    verdicts = db.check(fit, out=tmp_path / "check.html", count=19, seed=1).table()
    assert set(verdicts["verdict"]) <= {"passes", "doubtful", "fails", "skipped"}
    assert set(verdicts["verdict"]) != {"skipped"}
    page = html.unescape((tmp_path / "check.html").read_text(encoding="utf-8"))
    assert all(subject in page for subject in verdicts["subject"])

    project, package = db.export(family, tmp_path / "fit.qgz")
    assert zipfile.is_zipfile(project)
    assert len(pyogrio.read_dataframe(package, layer="parameters")) == len(fit.parameters)
