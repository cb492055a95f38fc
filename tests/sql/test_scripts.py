import json
import subprocess
import sys

import duckdb
import numpy as np
import pandas as pd
import pytest

import geostpp as gs
from geostpp.cli import main
from geostpp.database.verbs import VERBS
from geostpp.models.families import FAMILIES, model_class

RECORD = """
CREATE TEMP TABLE raw AS
SELECT 5e5 + hash(i, 1) % 9973 AS x, 44e5 + hash(i, 2) % 9967 AS y, DATE '2001-01-01' + (i * 3)::INT AS t,
    ['é;', 'b'][i % 2 + 1] AS cause
FROM range(608) r(i);  -- a comment; with a semicolon
CALL geostpp_init(25830);
CALL geostpp_import_window('SELECT ST_MakeEnvelope(5e5, 44e5, 51e4, 441e4) AS geom',
    name := 'region', crs := 25830);
CALL geostpp_import_events('FROM raw', name := 'fires', crs := 25830);
"""
STUDY = "events := 'fires', window := 'region'"
FIT = f"CALL geostpp_fit('poisson', name := 'fit', {STUDY})"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("scripts") / "a.duckdb"
    gs.connect(path).sql(RECORD)
    return path.read_bytes()


@pytest.fixture
def db(original, tmp_path):
    (tmp_path / "a.duckdb").write_bytes(original)
    return gs.connect(tmp_path / "a.duckdb")


def command(*args):
    with pytest.raises(SystemExit) as stop:
        main(["sql", *map(str, args)])
    return stop.value.code


@pytest.mark.filterwarnings("ignore:left out")
def test_a_script_gets_what_python_gets(db):
    found = db.sql(
        """SET VARIABLE cause = 'é;';
           CREATE TEMP TABLE settings AS SELECT 2.5 AS cell;
           call GEOSTPP_FIT(
               'Poisson', name => 'a' || 1, formula = 'x + y', events := 'fires', "window" := 'region',
               start := TIMESTAMPTZ '2001-02-01 02:00:00+02',
               end := (SELECT date_trunc('year', max(t)) FROM fires),
               where := format('cause = ''{}''', getvariable('cause')), /* ; */ unobserved := [2002],
           );
           CREATE TABLE kept AS FROM settings;
           CALL geostpp_forecast('a1', name := 'f1', cell := (FROM settings), draws := 20, seed := $seed);
           FROM risk WHERE forecast = $name""",
        params={"seed": 3, "name": "f1"},
    )
    study = db.study(
        events="fires",
        window="region",
        start="2001-02-01",
        end="2005-01-01",
        where="cause = 'é;'",
        unobserved=[2002],
    )
    db.fit(gs.Poisson(formula="x + y"), study, name="a2")
    truth = db.forecast("a2", name="f2", cell=2.5, draws=20, seed=3).table()
    np.testing.assert_array_equal(found[["expected", "p_any"]], truth[["expected", "p_any"]])
    tables = db.sql("SHOW TABLES")["name"].tolist()
    assert "kept" in tables and "settings" not in tables


def test_the_other_verbs(db, tmp_path):
    listing = db.sql(
        f"""{FIT};
            CALL geostpp_summary('k', name := 'k', {STUDY}, distances := [0.5, 1],
                lags := [INTERVAL 36 HOUR]);
            CALL geostpp_test('quadrat', name := 'even', {STUDY}, cell := 5);
            CALL geostpp_test('quadrat', fit := 'fit', name := 'fits', cell := 5, count := 19);
            CALL geostpp_backtest(models := ['poisson'], name := 'back', {STUDY}, formula := 'x',
                origins := 1, cell := 5, draws := 20);
            CALL geostpp_count(name := 'cells', {STUDY}, cell := '5 km');
            CALL geostpp_drop('even');
            CALL geostpp_info()"""
    )
    assert listing["name"].tolist() == ["region", "fires", "cells", "fit", "k", "fits", "back"]
    assert db.sql("SELECT r_km, lag_days FROM summaries").to_numpy().tolist() == [[0.5, 1.5], [1, 1.5]]
    written = db.sql("CALL geostpp_export('fit', ?, view := 'parameters')", params=[str(tmp_path / "p.csv")])
    assert len(pd.read_csv(written["path"].item())) == 1


def test_every_method_and_model_is_within_reach():
    methods = {name for name in dir(gs.Database) if not name.startswith("_")}
    assert methods - set(VERBS) == {"close", "crs", "load", "plot", "sql", "study"}
    models = {each for name in gs.__all__ if hasattr(each := getattr(gs, name), "family")}
    assert {model_class(name) for name in FAMILIES} == models
    assert [model_class(name).family for name in FAMILIES] == list(FAMILIES)


def test_the_file_is_free_during_a_fit(db, tmp_path, monkeypatch):
    write = "import duckdb, sys; duckdb.connect(sys.argv[1]).execute('CREATE TABLE other AS SELECT 7')"
    fit = gs.Poisson.fit

    def slow(model, study):
        subprocess.run([sys.executable, "-c", write, tmp_path / "a.duckdb"], check=True)
        return fit(model, study)

    monkeypatch.setattr(gs.Poisson, "fit", slow)
    assert db.sql(f"CREATE TABLE mine (a INT); {FIT}; FROM other").iloc[0, 0] == 7


def test_an_error_names_its_statement_and_what_was_kept(db):
    script = f"""CREATE TABLE one (a INT);
        {FIT};
        CREATE TABLE two (a INT);

        FROM nowhere;
        CALL geostpp_drop('fit')"""
    with pytest.raises(gs.InputError, match=r"(?s)statement 4, on line 5 \(FROM nowhere\).*1 to 2 were kept"):
        db.sql(script)
    assert {"one", "two"} & set(db.sql("SHOW TABLES")["name"]) == {"one"}
    with pytest.raises(gs.InputError, match=r"(?s)statement 2.*'fit' exists already.*Statement 1 was kept"):
        db.sql(f"DROP TABLE one; {FIT}")


@pytest.mark.parametrize(
    "last, message",
    [
        ("SELEC 1", "syntax error"),
        ("SELECT 'never ends", "unterminated"),
        ("CALL geostpp_forcast('fit')", "did you mean 'geostpp_forecast'"),
        ("CALL geostpp_forecast('fit', name := 'f', cel := 2)", "did you mean 'cell'"),
        ("CALL geostpp_forecast('fit')", "needs the argument 'name'"),
        ("CALL geostpp_forecast('fit', 'f')", "only fit may go without a name"),
        ("CALL geostpp_forecast('fit', name := 'f', name := 'g')", "given twice"),
        ("CALL geostpp_forecast('fit', name := 'f' cell := 2)", "name cannot be read"),
        ("CALL geostpp_drop('a') CALL geostpp_drop('b')", "semicolon"),
        ("COMMIT", "leave out BEGIN"),
    ],
)
def test_mistakes_of_form_stop_a_script_before_it_starts(tmp_path, last, message):
    with pytest.raises(gs.InputError, match=rf"(?s)statement 5.*{message}.*Nothing was run"):
        gs.connect(tmp_path / "new.duckdb").sql(RECORD + last)
    assert not list(tmp_path.iterdir())


def test_mistakes_of_value(db):
    for call, message in [
        (f"CALL geostpp_fit('lgpc', name := 'a', {STUDY})", "did you mean 'lgcp'"),
        (f"CALL geostpp_fit('poisson', name := 'a', {STUDY}, fromula := 'x')", "did you mean 'formula'"),
        (f"CALL geostpp_fit('exceedance', name := 'a', {STUDY})", "needs the argument 'mark'"),
        ("CALL geostpp_fit('poisson', name := 'a', events := fires)", "single quotes"),
        ("CALL geostpp_fit('poisson', name := 'a')", "needs both events"),
        (f"CALL geostpp_backtest('lgcp', name := 'a', {STUDY})", r"as models := \['lgcp'\]"),
        (f"CALL geostpp_backtest(['lgcp'], name := 'a', {STUDY})", "name of a stored fit.*models"),
        (
            "CALL geostpp_forecast('fit', 'f')",
            r"geostpp_forecast\(fit, name := ...\), which also takes periods",
        ),
        ("CALL forecast('fit', name := 'f')", "write CALL geostpp_forecast"),
        (f"{FIT}; {FIT}", r"\(replace := true in SQL\)"),
        ("CALL geostpp_import_events('mine', name := 'b')", "for a table give 'FROM mine'"),
        ("FROM fit", "the fit 'fit' is not a table.* views parameters"),
        ("CREATE TABLE mine AS FROM fit", "the fit 'fit' is not a table"),
        ("CALL geostpp_drop(unnest(['a', 'b']))", "one value"),
        ("CALL geostpp_info() 'never ends; FROM risk", "unterminated"),
        ("FROM geostpp_info()", "write CALL geostpp_info"),
        (f"CREATE TEMP TABLE fires AS FROM fires LIMIT 9; {FIT}", "'fires' hides"),
    ]:
        with pytest.raises(gs.GeostppError, match=message):
            db.sql(call)
    with pytest.raises(gs.GeostppError, match="read-only"):
        gs.connect(db._store.path, read_only=True).sql(FIT)


@pytest.mark.parametrize(
    "query, usage",
    [
        ("FROM risk_at('f', -4, 40)", "risk_at(forecast, point), as in FROM risk_at('next', ST_Point("),
        ("SELECT RISK_AT('f', ST_Point(0, 0))", "as in FROM risk_at("),
        ("FROM risk_in_areas('f', region)", "as in FROM risk_in_areas('next', 'towns')"),
        ("FROM risk_in_areas('f', 'regoin')", 'did you mean "region"?'),
        ("FROM counts_in_areas('region', 'fires')", "events names a table with geom and t"),
        ("FROM space_time_neighbours('fires', '1km', '7d')", "(events, within_km, within_days)"),
        ("SET VARIABLE a = 1; FROM riskiest_cells('f', top := 3)", "riskiest_cells(forecast, n := 10, "),
    ],
)
def test_a_macro_given_wrong_arguments_says_how_to_write_it(db, query, usage):
    with pytest.raises(gs.InputError) as refused:
        db.sql(query)
    assert usage in str(refused.value) and "Candidate" not in str(refused.value)


def test_a_cell_meant_in_metres_is_pointed_out(db):
    for call in ("geostpp_forecast('fit', name := 'f', draws := 20", f"geostpp_count(name := 'c', {STUDY}"):
        with pytest.warns(gs.GeostppWarning, match="500 km is larger than the window.*'500 m'"):
            db.sql(f"{FIT[:-1]}, replace := true); CALL {call}, cell := 500)")


def test_a_mistake_beside_a_macro_is_not_blamed_on_it(db):
    with pytest.raises(gs.InputError, match=r'^Binder Error: Referenced column "colour"'):
        db.sql("SELECT colour FROM counts_in_areas('fires', 'region')")


def test_a_script_runs_beside_another_connection_of_the_program(db, tmp_path):
    with duckdb.connect(tmp_path / "a.duckdb") as con:
        db.sql(f"CREATE TEMP TABLE t AS SELECT 1; {FIT}; FROM t")
        assert con.sql("SELECT name FROM results").fetchall() == [("fit",)]


def test_only_a_script_that_imports_creates_a_database(tmp_path, capsys):
    assert command(tmp_path / "new.duckdb", "CREATE TABLE a (b INT)") == 1
    assert command(tmp_path / "new.duckdb", "pipeline.sql") == 1
    assert command(tmp_path / "new.duckdb", "--file", tmp_path / "none.sql") == 1
    errors = capsys.readouterr().err
    assert "no database at" in errors and "--file pipeline.sql" in errors and "none.sql: No such" in errors
    assert not list(tmp_path.iterdir())


@pytest.mark.manual
def test_the_example_pipeline(example, tmp_path, monkeypatch, capsys):
    (tmp_path / "examples").symlink_to(example.parents[1])
    monkeypatch.chdir(tmp_path)
    assert not command("pipeline.duckdb", "--file", "examples/pipeline.sql", "--format", "json")
    printed = capsys.readouterr()
    towns = {row["town"]: row for row in json.loads(printed.out)}
    fires = pd.read_csv(example / "fires.csv").query("date >= '2007'")
    km = np.hypot(fires.x - 412_760, fires.y - 4_412_720) / 1000
    assert (km < 29.8).sum() <= towns["Toledo"]["observed"] <= (km < 30.2).sum()
    assert len(towns) == 5 and all(row["expected"] > 0 for row in towns.values())
    assert "wrote pipeline.qgz" in printed.err and (tmp_path / "pipeline.gpkg").exists()
