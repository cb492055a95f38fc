"""The report's sections on a separability test and on relative hazard."""

from typing import Any

import pandas as pd

from geostpp.formats.bundle import Bundle
from geostpp.plots.figures import CHARTS
from geostpp.wording import number

_SURFACES = (
    "The joint surface is smoothed from the events as they are. The separable one is what would be expected "
    "if the two acted apart. In their difference, red marks more events than that and blue fewer. Some "
    "difference arises by chance, most of all where events are many; the p-value says whether this is more."
)


def verdict_sections(bundle: Bundle, table: str) -> list[dict[str, Any]]:
    frame = bundle.tables[table]
    section = {"template": "separability", "findings": bundle.details["findings"], "rows": []}
    if len(frame) == 1:
        return [section]
    rows = [
        {**row, **{key: number(row[key]) for key in ("events", "p_value", "p_adjusted")}}
        | {key: "" for key in ("part", "method", "note") if pd.isna(row[key])}
        for row in frame.to_dict("records")
    ]
    more = {
        "rows": rows,
        "parted": frame["part"].notna().any(),
        "figure": CHARTS[table](bundle, table, False),
    }
    return [section | more]


def surface_section(bundle: Bundle, table: str) -> list[dict[str, Any]]:
    figure = CHARTS[table](bundle, table, False)
    return [{"template": "evidence", "title": "Where they differ", "text": _SURFACES, "figure": figure}]


def hazard_section(bundle: Bundle, table: str) -> list[dict[str, Any]]:
    meaning = "The hazard is the number of events at a value, divided by the exposure: how often it occurred."
    text, figure = " ".join([meaning, *bundle.details["findings"]]), CHARTS[table](bundle, table, False)
    return [{"template": "evidence", "title": bundle.details["label"], "text": text, "figure": figure}]
