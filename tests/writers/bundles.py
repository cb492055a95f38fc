"""Bundles made up from the Castilla-La Mancha record, with no model behind them."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pyproj
import shapely
from scipy.spatial import KDTree

from geostpp.data.parameters import Parameter
from geostpp.data.result import in_working_crs
from geostpp.data.window import Window
from geostpp.geometry.grid import square_cells
from geostpp.models.families import stored_captions
from geostpp.models.readings import READERS, read_parameters
from geostpp.plots.bundle import Bundle
from geostpp.tables.catalogue import declared
from geostpp.units import unit_km

EXAMPLE = Path(__file__).parents[2] / "examples" / "data" / "castilla-la-mancha"
FEET = "+proj=laea +lat_0=39.5 +lon_0=-3 +ellps=GRS80 +units=us-ft +type=crs"
AWKWARD = "=1+1 <script>\"a\" & 'b'</script> $\\nope{$ ]]> ñ\x07"

PARAMETERS = pd.DataFrame(
    [
        ("Intercept", -10.2, 0.1, -10.4, -10.0, None),
        ("elevation", -8e-4, 1.5e-4, -1.1e-3, -5e-4, None),
        ("landuse=2", 0.1, 0.1, -0.096, 0.296, None),
        ("landuse=10", np.nan, np.nan, np.nan, np.nan, "no events"),
        ("range_km", 61.0, 5.0, 52.0, 71.0, None),
        ("sd", 0.9, 0.05, 0.8, 1.0, None),
        ("rho", 0.85, 0.02, 0.81, 0.89, None),
    ],
    columns=["parameter", "estimate", "sd", "lower", "upper", "note"],
)
_ROLES = {
    "Intercept": "intercept",
    "range_km": "field_range",
    "sd": "field_sd",
    "rho": "field_autocorrelation",
}


def _periods(first, count):
    return [
        {"period_start": pd.Timestamp(year, 1, 1), "period_end": pd.Timestamp(year + 1, 1, 1)}
        for year in range(first, first + count)
    ]


@cache
def forecast(crs="EPSG:25830", cell=10.0, periods=1):
    """Risk is the count of past fires within 15 km, four times higher in each later period."""
    crs = pyproj.CRS(crs)
    fires = pd.read_csv(EXAMPLE / "fires.csv", parse_dates=["date"])
    points = (
        geopandas.GeoSeries.from_xy(fires.x, fires.y, crs=25830)
        .to_crs(crs)
        .scale(*[unit_km(crs)] * 2, origin=(0, 0))
        .to_numpy()
    )
    region = geopandas.read_file(EXAMPLE / "boundary.geojson").to_crs(crs).union_all()
    window = Window(shapely.transform(region, lambda xy: xy * unit_km(crs)))
    cells, blocks = square_cells(window, cell), square_cells(window, 100)
    near = 1 + KDTree(shapely.get_coordinates(points)).query_ball_point(cells.xy, 15, return_length=True)
    risk, areas, totals = [], [], []
    for index, period in enumerate(_periods(2007, periods)):
        intensity = 4**index * near / (10 * np.pi * 15**2)
        expected = intensity * cells.area
        columns = {"cell_id": np.arange(len(cells)), "geom": cells.geometries, "area_km2": cells.area}
        spread = {"intensity_sd": intensity / near**0.3, "intensity_q95": 2 * intensity}
        risk.append(
            pd.DataFrame(
                {
                    **period,
                    **columns,
                    "expected": expected,
                    "p_any": -np.expm1(-expected),
                    "intensity": intensity,
                    **spread,
                }
            )
        )
        ids = [f"{each:02}" for each in range(len(blocks))]
        counts = np.bincount(blocks.locate(cells.xy), expected, len(blocks))
        areas.append(pd.DataFrame({**period, "area_id": ids, "geom": blocks.geometries, **_counts(counts)}))
        totals.append(pd.DataFrame({**period, **_counts(expected.sum(keepdims=True))}))
    triangles = shapely.get_parts(
        shapely.delaunay_triangles(shapely.multipoints(square_cells(window, 40).xy))
    )
    observed = fires.groupby(fires.date.dt.year).size().to_numpy()[:9]
    tables = {
        "risk": pd.concat(risk, ignore_index=True),
        "area_risk": pd.concat(areas, ignore_index=True),
        "total_risk": pd.concat(totals, ignore_index=True),
        "parameters": PARAMETERS,
        "fit_statistics": pd.DataFrame({"statistic": ["events", "waic"], "value": [observed.sum(), 12345.6]}),
        "fitted": pd.DataFrame(_periods(1998, 9)).assign(observed=observed, expected=observed.mean()),
        "events": pd.DataFrame({"event_id": fires.index, "t": fires.date, "geom": points}),
        "window": pd.DataFrame({"geom": [window.geometry]}),
        "mesh": pd.DataFrame({"triangle_id": np.arange(len(triangles)), "geom": triangles}),
    }
    details = {
        **{"family": "lgcp", "formula": "elevation + landuse", "step": "year", "cell_km": cell, "level": 0.9},
        **{
            "start": "1998-01-01",
            "end": "2007-01-01",
            "events": int(observed.sum()),
            "area_km2": window.area,
        },
        "covariates": {
            "elevation": {"sd": 120.0},
            "landuse": {"labels": {"1": "urban", "2": "farm", "10": "park"}, "baseline": "1"},
        },
    }
    tables = {name: in_working_crs(frame, crs.to_wkt()) for name, frame in tables.items()}
    return Bundle(
        name="next",
        kind="forecast",
        readings=tuple(read(PARAMETERS, details)),
        crs=crs,
        tables=tables,
        details=details,
        captions=stored_captions(details),
    )


def themes_of(table, frame):
    return declared(table).themes_of(Bundle(name="", kind="", crs=None, tables={table: frame}))


def read(parameters, details, readers=READERS):
    rows = parameters[[name for name in Parameter._fields if name in parameters]].itertuples(index=False)
    rows = [Parameter(*row) for row in rows]
    return read_parameters(
        [row._replace(role=_ROLES.get(row.parameter, row.role)) for row in rows], details, readers
    )


def _counts(expected):
    lower, upper = np.floor(0.7 * expected), np.ceil(1.4 * expected)
    return {"expected": expected, "p_any": -np.expm1(-expected), "lower": lower, "upper": upper}


def _derived(kind, tables, *shared):
    source = forecast()
    return replace(
        source, name=kind, kind=kind, tables=tables | {name: source.tables[name] for name in shared}
    )


def fit():
    tables = forecast().tables
    vertices = tables["mesh"].centroid.rename("geom").to_frame().rename_axis("vertex_id").reset_index()
    wave = np.sin(vertices.geom.x / 5e4)
    field = pd.concat([vertices.assign(**each, mean=wave, sd=1.2 + wave) for each in _periods(1998, 2)])
    own = {
        "parameters": PARAMETERS,
        "fitted_intensity": tables["risk"][["cell_id", "geom", "area_km2", "expected", "intensity"]],
        "field": field.set_geometry("geom"),
    }
    return _derived("fit", own, "fit_statistics", "fitted", "mesh", "events", "window")


def simulation():
    events = forecast().tables["events"].head(900)
    simulated = events.assign(replicate=1 + events.event_id % 3)[["replicate", "t", "geom"]]
    return _derived("simulation", {"simulated_events": simulated}, "parameters", "window")


def comparison():
    rows = [
        ("elevation", "dic", 1020.0, 20.0),
        ("elevation", "waic", 1031.0, 21.0),
        ("slope", "dic", 998.0, -2.0),
    ]
    frame = pd.DataFrame(rows, columns=["dropped", "criterion", "value", "difference"])
    return _derived("comparison", {"comparisons": frame}, "events", "window")


def awkward():
    """A forecast that did not converge, with markup, formulas and mathematics in every text."""
    source = forecast()
    tables = {
        "area_risk": source.tables["area_risk"].assign(area_id=AWKWARD),
        "parameters": PARAMETERS.replace({"parameter": {"elevation": AWKWARD}}),
    }
    details = source.details | {"formula": AWKWARD, "covariates": {"landuse": {"labels": {"2": AWKWARD}}}}
    return replace(
        source,
        name=AWKWARD,
        tables=source.tables | tables,
        details=details,
        converged=False,
        notes=(AWKWARD,),
    )


OUTCOME = '</script><em>it\'s "$x_{" | [a:b]-ñ'


@cache
def areal():
    """An areal fit of two outcomes, with markup in names and one area where nothing is expected."""
    source, rng = forecast(), np.random.default_rng(0)
    cells = square_cells(
        Window(shapely.transform(source.tables["window"].geom.iloc[0], lambda xy: xy / 1000)), 40
    )
    blocks = in_working_crs(pd.DataFrame({"geom": cells.geometries}), source.crs.to_wkt())
    blocks.insert(0, "area_id", [f"</script><em>{each:02}" for each in blocks.index])
    outcomes, count = ["lightning", OUTCOME], len(blocks)
    risk = pd.concat([blocks.assign(outcome=each) for each in outcomes], ignore_index=True)
    ratio = np.where(risk.index % count == 0, np.nan, rng.lognormal(0, 1, len(risk)))
    risk = risk.assign(
        observed=pd.array(rng.integers(0, 99_999, len(risk)), dtype="Int64"),
        expected=10.0,
        fitted=10 * ratio,
        relative_risk=ratio,
        lower=ratio / 2,
        upper=2 * ratio,
        p_exceed=ratio**3 / (ratio**3 + 1.5**3),
        p_zero=np.exp(-ratio),
        pearson=np.log(ratio),
    )
    names = ["shared", *(f"unstructured:{each}" for each in outcomes)]
    fields = pd.concat([blocks.assign(field=each) for each in names], ignore_index=True)
    middle = rng.normal(size=len(fields))
    fields = fields.assign(
        estimate=middle, sd=rng.uniform(0.2, 1, len(fields)), lower=middle - 1, upper=middle + 1
    )
    details = {"family": "areal", "structure": "J2", "likelihood": "zip", "areas": count, "threshold": 1.5}
    tables = {"relative_risk": risk, "area_fields": fields}
    return Bundle(
        name="causes",
        kind="fit",
        crs=source.crs,
        tables=tables,
        details=details,
        captions=stored_captions(details),
    )
