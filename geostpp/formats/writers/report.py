"""One self-contained HTML page about a result, with a section for each table that it has."""

import base64
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.figure import Figure

from geostpp.errors import InputError
from geostpp.formats.bundle import Bundle
from geostpp.formats.writers import areal, diagnostics, explorer, performance, picture, separability
from geostpp.formats.writers.crossings import crossings_section
from geostpp.formats.writers.findings import (
    quadrats_section,
    replicates_section,
    summaries_section,
    tests_section,
)
from geostpp.formats.writers.smooths import effects_section
from geostpp.formats.writers.spreadsheet import positions
from geostpp.formats.writers.templates import render, script
from geostpp.plots.figures import CHARTS
from geostpp.plots.maps import MOST_PANELS, theme_map
from geostpp.plots.themes import themes_of
from geostpp.plots.wording import IMPORTS, by_period, period_text, provenance
from geostpp.wording import number, threshold_text

Section = dict[str, Any]
"""The name of a template in ``adapters/report`` under ``template``, and the values that it shows."""

_PLACES, _AREAS, _ROWS = 8, 15, 60
_SCRIPTS = ("map_data", "map_places", "map_view", "map_panel", "map")
_TITLES = {
    "forecast": "Risk forecast",
    "fit": "Fitted model",
    "check": "Model check",
    "score": "Scores of a forecast",
    "backtest": "Back-test",
    "comparison": "Comparison of fits",
}
_STATISTICS = {
    "dic": "DIC",
    "pd": "Effective parameters (DIC)",
    "dic_median": "DIC at the medians",
    "waic": "WAIC",
    "pd_waic": "Effective parameters (WAIC)",
    "p_pearson": "Predictive p, Pearson",
    "p_deviance": "Predictive p, deviance",
}
_BY_KIND = {
    **dict.fromkeys(("check", "residuals"), diagnostics.sections),
    **dict.fromkeys(("score", "backtest"), performance.sections),
}


def write(bundle: Bundle, path: Path, view: str | None) -> None:
    sections = _drawn(_BY_KIND[bundle.kind](bundle)) if bundle.kind in _BY_KIND else _by_table(bundle)
    if bundle.kind in IMPORTS and not any(each["images"] for each in sections):
        raise InputError(f"{bundle.name!r} is an import, with nothing to report; export it as .png or .qgz")
    if bundle.backtest:
        maps = [k for k, each in enumerate(sections) if each["template"] in ("risk", "uncertainty", "areas")]
        sections.insert(max(maps, default=-1) + 1, *_drawn([performance.track_record(bundle.backtest)]))
    title = _TITLES.get(bundle.kind, bundle.kind.capitalize())
    if "separability_tests" in bundle.tables or "relative_hazard" in bundle.tables:
        title = bundle.details["title"]
    if "relative_risk" in bundle.tables:
        title = "Relative risk by area"
    if "risk" in bundle.tables:
        title += f" for {_span(bundle.tables['risk'])}"
    title += threshold_text(bundle.details, ": events with ")
    marks: list[shapely.Point] = next((each["marks"] for each in sections if "marks" in each), [])
    code, digest = script(*(f"report/{name}.js" for name in _SCRIPTS))
    page = render(
        "report/page.html",
        title=title,
        bundle=bundle,
        provenance=provenance(bundle.details),
        sections=sections,
        facts=_facts(bundle),
        explorer=None if bundle.kind in _BY_KIND else explorer.explorer(bundle, marks),
        script=code,
        script_hash=digest,
    )
    path.write_text(page, encoding="utf-8")


def _by_table(bundle: Bundle) -> list[Section]:
    unlisted = [table for table in bundle.tables if table not in SECTIONS]
    return _drawn(
        section
        for table in [*unlisted, *SECTIONS]
        if table in bundle.tables and not bundle.tables[table].empty
        for section in SECTIONS.get(table, _other)(bundle, table)
    )


def _drawn(sections: Iterable[Section]) -> list[Section]:
    return [each | {"image": _image(each.pop("figure"))} if "figure" in each else each for each in sections]


def _image(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(picture.render(figure, "png", dpi=130)).decode()


def _span(frame: pd.DataFrame) -> str:
    return period_text(frame["period_start"].min(), frame["period_end"].max())


def _total(bundle: Bundle, table: str) -> list[Section]:
    rows = [{"period": name, **part.iloc[0]} for name, part in by_period(bundle.tables[table])]
    return [
        {
            "template": "total",
            "rows": rows[:_ROWS],
            "periods": len(rows),
            "expected": bundle.tables[table]["expected"].sum(),
            "level": bundle.details.get("level", 0.9),
            "which": threshold_text(bundle.details, "only events with "),
            "past": _past_rate(bundle, bundle.tables[table]),
        }
    ]


def _past_rate(bundle: Bundle, total: pd.DataFrame) -> float | None:
    """Return the record's mean count a year, if the forecast is for one year and so comparable with it."""
    fitted = bundle.tables.get("fitted")
    if fitted is None or len(total) != 1 or _days(total).round().item() not in (365, 366):
        return None
    if "above" in bundle.details:
        return bundle.details["above_per_year"]
    whole = fitted[(_days(fitted) >= 365) & (fitted["expected"] > 0)]  # an unobserved year expects none
    return float(whole["observed"].mean()) if len(whole) else None


def _days(frame: pd.DataFrame) -> pd.Series:
    return (frame["period_end"] - frame["period_start"]) / pd.Timedelta(days=1)


def _risk(bundle: Bundle, table: str) -> list[Section]:
    frame = bundle.tables[table]
    periods = len(by_period(frame))
    cells = frame.groupby("cell_id")[["expected", "intensity"]].sum()
    cells = cells.join(frame.drop_duplicates("cell_id").set_index("cell_id")[["geom", "area_km2", "p_any"]])
    cells = cells.sort_values("intensity", ascending=False, kind="stable")
    area, expected = (np.append(0, cells[each].cumsum()) for each in ("area_km2", "expected"))
    flat = cells["intensity"].iloc[0] <= 1.001 * cells["intensity"].iloc[-1]
    sizeable = cells[cells["area_km2"] >= cells["area_km2"].max() / 4]  # a sliver at the edge is no place
    peaks = sizeable.iloc[[] if flat else _peaks(np.asarray(sizeable["geom"]))]
    places = peaks.assign(
        **positions(np.asarray(peaks["geom"]), bundle.crs), times=peaks["intensity"] * area[-1] / expected[-1]
    )
    marks = list(shapely.points(places[["x", "y"]].to_numpy()))
    shared = {"periods": periods, "shown": min(periods, MOST_PANELS)}
    sections = []
    for theme in themes_of(table, frame):
        main = theme.over is None
        image = _image(theme_map(bundle, table, theme, heading=False, marks=marks if main else ()))
        section: Section = {
            "template": "risk" if main else "uncertainty",
            "image": image,
            "title": theme.title,
            **shared,
        }
        if main:
            share = None if flat else np.interp(0.1 * area[-1], area, expected) / expected[-1]
            section |= {"share": share, "places": places.to_dict("records"), "span": _span(frame)}
            section["marks"] = marks if periods == 1 else []
        else:
            section["median"] = np.nanmedian(theme.values(frame))
        sections.append(section)
    return sections


def _peaks(cells: np.ndarray) -> list[int]:
    """Pick from cells in falling order of risk, passing over those that belong to a peak already picked."""
    bounds = shapely.bounds(cells)
    xy = (bounds[:, :2] + bounds[:, 2:]) / 2
    apart = np.hypot(*np.ptp(xy, axis=0)) / 15
    free = np.arange(len(xy)) < max(len(xy) // 4, 1)  # a place outside the top quarter is no hot spot
    picked: list[int] = []
    while free.any() and len(picked) < _PLACES:
        picked.append(int(free.argmax()))
        free &= np.hypot(*(xy - xy[picked[-1]]).T) > apart
    return picked


def _areas(bundle: Bundle, table: str) -> list[Section]:
    frame = bundle.tables[table]
    (period, first), *later = by_period(frame)
    return [
        {
            "template": "areas",
            "image": _image(theme_map(bundle, table, theme, heading=False)),
            "rows": first.nlargest(_AREAS, "expected").to_dict("records"),
            "count": len(first),
            "period": period,
            "later": bool(later),
            "level": bundle.details.get("level", 0.9),
        }
        for theme in themes_of(table, frame)
    ]


def _fitted(bundle: Bundle, table: str) -> list[Section]:
    frame = bundle.tables[table]
    if "above" in bundle.details and bundle.kind != "fit":
        return []  # the counts are those of events of every size
    image = _image(CHARTS[table](bundle, table, False))
    return [{"template": "fitted", "image": image, **frame[["observed", "expected"]].sum()}]


def _parameters(bundle: Bundle, table: str) -> list[Section]:
    frame = bundle.tables[table]
    rows = frame.assign(note=frame["note"].astype(object).fillna("")).to_dict("records")
    return [{"template": "parameters", "readings": bundle.readings, "rows": rows}]


def _other(bundle: Bundle, table: str) -> list[Section]:
    """Show any table by its maps or chart, and by its rows unless they are geometry."""
    frame = bundle.tables[table]
    figures = [theme_map(bundle, table, theme, heading=False) for theme in themes_of(table, frame)]
    if not figures and table in CHARTS:
        figures = [CHARTS[table](bundle, table, False)]
    rows = (
        []
        if "geom" in frame or table in ("fit_curves", "mark_densities", "simulation_trace")
        else [list(map(_cell, row)) for row in frame.head(_ROWS).itertuples(index=False)]
    )
    return [
        {
            "template": "other",
            "title": table.replace("_", " ").capitalize(),
            "explorable": table in explorer.TABLES,
            "images": [_image(each) for each in figures],
            "columns": {str(name): frame[name].dtype.kind in "fiu" for name in frame},
            "rows": rows,
            "count": len(frame),
        }
    ]


def _cell(value: Any) -> str:
    return number(value, 5) if isinstance(value, float) or pd.isna(value) else str(value)


def _nothing(bundle: Bundle, table: str) -> list[Section]:
    return []


def _facts(bundle: Bundle) -> dict[str, str]:
    details = bundle.details
    facts = {
        "Fit": details.get("fit"),
        "Formula": details.get("formula"),
        "Formula of presence": details.get("presence_formula")
        if details.get("likelihood") != "poisson"
        else None,
        "Window": f"{number(details['area_km2'])} km²" if details.get("area_km2") else None,
        "Cells": f"{number(details['cell_km'])} km" if details.get("cell_km") else None,
        "Coordinate system": bundle.crs.name,
    }
    if "fit_statistics" in bundle.tables:
        for name, value in bundle.tables["fit_statistics"][["statistic", "value"]].itertuples(index=False):
            if details.get("family") == "areal" and name not in _STATISTICS:
                continue  # the check of the fit reads the p-values of each outcome
            label = _STATISTICS.get(name) or (
                name.upper() if name.endswith("ic") else name.replace("_", " ").capitalize()
            )
            facts[label] = number(value, 5)
    facts |= {"Seed": details.get("seed"), "geostpp version": details.get("version")}
    return {name: str(value) for name, value in facts.items() if value not in (None, "")}


SECTIONS: dict[str, Callable[[Bundle, str], list[Section]]] = {
    "separability_tests": separability.verdict_sections,
    "tests": tests_section,
    **dict.fromkeys(("separability", "separability_maps"), separability.surface_section),
    "summaries": summaries_section,
    "relative_hazard": separability.hazard_section,
    "quadrat_counts": quadrats_section,
    "test_replicates": replicates_section,
    "crossings": crossings_section,
    "crossing_tracks": _nothing,
    "neighbour_areas": _nothing,
    "total_risk": _total,
    "risk": _risk,
    "area_risk": _areas,
    "fitted_intensity": _other,
    "exceedance": _other,
    "relative_risk": areal.risk_sections,
    "area_fields": areal.field_sections,
    "simulated_areas": _other,
    "simulated_counts": _nothing,
    "structure_comparisons": _other,
    "fitted": _fitted,
    "fit_curves": _other,
    "parameters": _parameters,
    "loading_densities": areal.loading_sections,
    "posterior_draws": _nothing,
    "convergence": areal.chain_sections,
    "mark_densities": _other,
    "smooth_terms": _other,
    **dict.fromkeys(("effect_maps", "effect_curves", "quantile_residuals"), effects_section),
    "residual_dependence": _nothing,
    "scale_search": _other,
    "field": _other,
    **dict.fromkeys(("fit_statistics", "events", "window", "mesh"), _nothing),
}
"""The sections of each table, in the order of the page. A table that is not here is shown plainly, first."""
