"""The sections of a report on residuals or on a check."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from matplotlib.figure import Figure

from geostpp.formats.bundle import Bundle
from geostpp.plots.maps import theme_map
from geostpp.plots.residuals import covariate_chart, envelope_chart, period_chart, pit_chart
from geostpp.plots.themes import themes_of
from geostpp.wording import number

_ORDER = ("fails", "doubtful", "passes", "skipped")
_PEARSON = (
    "Red places had more events than the fit expects and blue ones fewer, in standard deviations of a "
    "Poisson count. Under a good model about 19 in 20 lie within ±2, and the colours form no patches."
)
_MAPS = {"area_residuals": "areas", "mesh_residuals": "the mesh's Voronoi cells", "residuals": "cells"}


def sections(bundle: Bundle) -> Iterator[dict[str, Any]]:
    """Yield the verdicts, if there are any, and then the evidence, each with a ``figure`` to be drawn."""
    tables = bundle.tables
    if "checks" in tables:
        rows = tables["checks"].sort_values("verdict", key=lambda each: each.map(_ORDER.index), kind="stable")
        advised = rows.dropna(subset="advice").groupby("advice", sort=False)["subject"]
        yield {
            "template": "verdicts",
            "rows": rows.to_dict("records"),
            "counts": {verdict: int((rows["verdict"] == verdict).sum()) for verdict in _ORDER},
            "advice": {advice: ", ".join(subjects) for advice, subjects in advised},
        }
    if "period_residuals" not in tables:  # an areal fit has verdicts alone
        return
    yield _evidence(
        "Counts by period",
        "About 19 counts in 20 should fall inside their interval.",
        period_chart(bundle, "period_residuals", False),
    )
    if "binned_residuals" in tables:
        bins = tables["binned_residuals"]
        season = bins["against"] == "month"
        for title, text, part in (
            ("Season", "Each month of the year, summed over the record.", bins[season]),
            (
                "Against covariates",
                "Points above the band mark values with more events than the fit expects. The cumulative "
                "residual climbs over such values, and should mostly stay inside its band. Clustered events "
                "stray from these Poisson bands by chance; the verdicts on maps allow for that.",
                bins[~season],
            ),
        ):
            if len(part):
                shown = replace(bundle, tables={**tables, "binned_residuals": part})
                yield _evidence(title, text, covariate_chart(shown, "binned_residuals", False))
    smoothed = (
        f"Observed less expected events, smoothed over {number(bundle.details['bandwidth_km'])} km. "
        "A broad patch points to something there that the model lacks."
    )
    for table, places in _MAPS.items():
        for theme in themes_of(table, tables[table]) if table in tables else ():
            title, text = (
                (f"Residuals on {places}", _PEARSON) if theme.column == "pearson" else (theme.name, smoothed)
            )
            yield _evidence(title, text, theme_map(bundle, table, theme, heading=False))
    yield _evidence(
        "Spread of counts (PIT)",
        f"Each count in the {bundle.details['pit_places']} is set against what the rest of the record "
        "predicts for it. Level bars are good. High ends mean that counts vary more than the model allows, "
        "and a hump that they vary less.",
        pit_chart(bundle, "pit_histogram", False),
    )
    for subject in bundle.details.get("envelopes", ()):
        yield _evidence(
            subject,
            "The black curve counts the record's close pairs of events, and the band holds those of records "
            "simulated from the model. Above the band, events cluster more than the model can explain.",
            envelope_chart(bundle, "check_envelopes", False, subject),
        )


def _evidence(title: str, text: str, figure: Figure) -> dict[str, Any]:
    return {"template": "evidence", "title": title, "text": text, "figure": figure}
