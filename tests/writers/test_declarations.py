"""The declarations of result tables: that they match the schema, and that one is all a new table needs."""

import pkgutil
import subprocess
import sys
from dataclasses import replace

import pytest

import geostpp as gs
from geostpp.formats.writers import write
from geostpp.plots.themes import Theme
from geostpp.store.names import VIEWS
from geostpp.tables import catalogue, sections
from geostpp.tables.catalogue import TABLES
from geostpp.tables.figures import figure
from geostpp.tables.table import Explained, ResultTable
from tests.writers import bundles


@pytest.fixture
def db(tmp_path):
    with gs.connect(tmp_path / "a.duckdb") as db:
        db.import_window(bundles.EXAMPLE / "boundary.geojson", name="region")
        yield db


def test_every_stored_table_of_results_is_declared_once_and_has_a_view(db):
    query = "FROM duckdb_columns() WHERE schema_name = '_geostpp' AND column_name = 'result'"
    stored, names = set(db.sql(query).table_name), [table.name for table in TABLES]
    assert len(names) == len(set(names))
    assert "risk" in stored and stored <= set(names) & VIEWS


def test_every_chart_and_section_that_is_named_exists():
    for table in TABLES:
        assert table.chart is None or callable(pkgutil.resolve_name(f"geostpp.plots.{table.chart}"))
        assert all(isinstance(each, Explained) or callable(getattr(sections, each)) for each in table.report)


def test_one_declaration_gives_a_view(db):
    db.sql("CREATE TABLE _geostpp.trends AS SELECT 'a' AS result, 0.5::DOUBLE AS slope")
    db.sql(ResultTable("trends", "summary", ordered=True).view_sql())
    assert db.sql("FROM trends").to_dict("records") == [{"summary": "a", "slope": 0.5}]


def test_one_declaration_gives_a_map_a_section_and_a_read_out(tmp_path, monkeypatch):
    table = ResultTable(
        "trends",
        themes=[Theme(name="Trend", title="Yearly change", column="slope")],
        report=[Explained("Where it rose", "In cells of {cell_km} km.", "slope")],
        read_out={"area_km2": "Size of the cell"},
    )
    monkeypatch.setattr(catalogue, "TABLES", [*TABLES, table])
    source = bundles.forecast()
    bundle = replace(source, tables={"trends": source.tables["risk"].rename(columns={"intensity": "slope"})})
    assert figure(bundle).texts[0].get_text() == "Trend, 2007"
    page = write(bundle, tmp_path / "trends.html")[0].read_text(encoding="utf-8")
    assert all(text in page for text in ("<h2>Where it rose</h2>", "In cells of 10 km.", "Size of the cell"))


def test_the_declarations_load_neither_matplotlib_nor_scipy():
    script = "import sys, geostpp.tables.catalogue; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not {"matplotlib", "scipy"} & set(loaded.split())
