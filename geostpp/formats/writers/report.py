"""One self-contained HTML page about a result, with a section for each table that it has."""

from pathlib import Path

from geostpp.errors import InputError
from geostpp.formats.writers.explorer import explorer
from geostpp.formats.writers.templates import render, script
from geostpp.plots.bundle import IMPORTS, Bundle, provenance
from geostpp.tables.catalogue import tables_of
from geostpp.tables.sections import sections_of, track_record
from geostpp.wording import number, threshold_text

_DIAGNOSES = ("check", "residuals", "score", "backtest")
"""The kinds of result whose reports show their diagnostic tables alone."""
_SCRIPTS = ("map_data", "map_places", "map_view", "map_panel", "map")
_TITLES = {
    "fit": "Fitted model",
    "check": "Model check",
    "score": "Scores of a forecast",
    "backtest": "Back-test",
    "comparison": "Comparison of fits",
}
_STATISTIC_LABELS = {
    "dic": "DIC",
    "pd": "Effective parameters (DIC)",
    "dic_median": "DIC at the medians",
    "waic": "WAIC",
    "pd_waic": "Effective parameters (WAIC)",
    "p_pearson": "Predictive p, Pearson",
    "p_deviance": "Predictive p, deviance",
}


def write(bundle: Bundle, path: Path, view: str | None) -> None:
    diagnosis = bundle.kind in _DIAGNOSES
    tables = [each for each in tables_of(bundle) if each.diagnostic or not diagnosis]
    filled = [table for table in tables if not bundle.tables[table.name].empty]
    sections = [section for table in filled for section in sections_of(bundle, table)]
    if bundle.kind in IMPORTS and not any(each["images"] for each in sections):
        raise InputError(f"{bundle.name!r} is an import, with nothing to report; export it as .png or .qgz")
    if bundle.backtest:
        maps = [k for k, each in enumerate(sections) if each["template"] in ("risk", "uncertainty", "areas")]
        sections.insert(max(maps, default=-1) + 1, track_record(bundle.backtest))
    usual = _TITLES.get(bundle.kind, bundle.kind.capitalize())
    title = next((table.title(bundle) for table in tables if table.title), usual)
    marks = next((each["marks"] for each in sections if "marks" in each), ())
    code, digest = script(*(f"report/{name}.js" for name in _SCRIPTS))
    page = render(
        "report/page.html",
        title=title + threshold_text(bundle.details, ": events with "),
        bundle=bundle,
        provenance=provenance(bundle),
        sections=sections,
        facts=_facts(bundle),
        explorer=None if diagnosis else explorer(bundle, marks),
        script=code,
        script_hash=digest,
    )
    path.write_text(page, encoding="utf-8")


def _facts(bundle: Bundle) -> dict[str, str]:
    details, captions = bundle.details, bundle.captions
    facts = {
        "Fit": details.get("fit"),
        "Formula": details.get("formula"),
        **captions.facts,
        "Window": f"{number(details['area_km2'])} km²" if details.get("area_km2") else None,
        "Cells": f"{number(details['cell_km'])} km" if details.get("cell_km") else None,
        "Coordinate system": bundle.crs.name,
    }
    if "fit_statistics" in bundle.tables:
        for name, value in bundle.tables["fit_statistics"][["statistic", "value"]].itertuples(index=False):
            if captions.statistics and name not in captions.statistics:
                continue
            label = _STATISTIC_LABELS.get(name) or (
                name.upper() if name.endswith("ic") else name.replace("_", " ").capitalize()
            )
            facts[label] = number(value, 5)
    facts |= {"Seed": details.get("seed"), "geostpp version": details.get("version")}
    return {name: str(value) for name, value in facts.items() if value not in (None, "")}
