"""One module and one line of registration make a family that works everywhere. See docs/architecture.md."""

import html
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import geostpp as gs
from geostpp.cli import main
from geostpp.models.families import FAMILIES
from tests.test_contract import CORNER, CRS, FIRES, add_records, disagreements

REGISTRATION = {"gamma-cells": "tests.example_family.gamma_cells:GammaCells"}
STUDY = [f"--{name}={value}" for name, value in FIRES.items()]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("family") / "a.duckdb"
    with pytest.MonkeyPatch.context() as patch, gs.connect(path, crs=CRS) as db:
        for family, home in REGISTRATION.items():
            patch.setitem(FAMILIES, family, home)
        add_records(db)
        db.fit(gs.GammaCells(cell="10 km", prior_events=3), db.study(**FIRES), name="python")
        yield path


def run(*words):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, words)))
    return stop.value.code


def test_python_the_command_line_and_sql_store_the_same_fit(path):
    assert not run("fit", "gamma-cells", path, "--name=command", *STUDY, "--cell=10km", "--prior-events=3")
    with gs.connect(path) as db:
        study = ", ".join(f"\"{name}\" := '{value}'" for name, value in FIRES.items())
        db.sql(f"CALL geostpp_fit('gamma-cells', name := 'sql', cell := 10, prior_events := 3, {study})")
        stored = db.sql("SELECT fit, estimate FROM parameters WHERE parameter = 'contrast' ORDER BY fit")
        counts = np.histogram2d(*db.study(**FIRES).events.xy.T, CORNER[:, None] + [0, 10, 20])[0]
    assert list(stored["fit"]) == ["command", "python", "sql"]
    assert_allclose(stored["estimate"], (3 + counts.max()) / (3 + counts.min()))


def test_its_help_and_refusals_come_from_its_options(path, capsys):
    run("fit", "gamma-cells", "--help")
    words = "The weight of the prior, as events in each cell."
    assert f"--prior-events N {words}" in " ".join(capsys.readouterr().out.split())
    assert words in gs.GammaCells.__doc__
    assert run("fit", "gamma-cells", path, "--name=bad", *STUDY, "--prior-events=0") == 1
    assert "prior_events must be a whole number from 1 to 1,000" in capsys.readouterr().err


def test_its_forecast_is_negative_binomial(path):
    with gs.connect(path) as db:
        fit, risk = db.load("python"), db.forecast("python", name="next", step="day", cell=10, seed=1).table()
    chance = stats.nbinom.sf(0, fit.shape, fit.rate / (fit.rate + 100))
    assert_allclose(np.sort(risk["expected"]), np.sort(100 * fit.shape / fit.rate))
    assert_allclose(np.sort(risk["p_any"]), np.sort(chance), rtol=4 / np.sqrt(1000 * fit.shape.min()))


@pytest.mark.slow
def test_it_keeps_the_contract_and_is_back_tested(path):
    with gs.connect(path) as db:
        assert disagreements(db, db.load("python"), "later") == []
    assert not run("backtest", path, "--name=trial", *STUDY, "--models=gamma-cells", "--origins=1")


@pytest.mark.slow
def test_it_is_checked_and_reported_by_another_process(path, tmp_path):
    script = f"""
import geostpp as gs
gs.models.families.FAMILIES.update({REGISTRATION})
with gs.connect({str(path)!r}) as db:
    print(db.check("python", count=19, seed=1))
    db.export("python", {str(tmp_path / "fit.html")!r})
"""
    printed = subprocess.check_output(
        [sys.executable, "-c", script], text=True, cwd=Path(__file__).parents[2]
    )
    assert "passes   Counts by period" in printed
    page = html.unescape((tmp_path / "fit.html").read_text(encoding="utf-8"))
    assert "Poisson–gamma model fitted to" in page and "times the rate of the quietest" in page
