"""The report's sections on summary functions and tests."""

import base64
from typing import Any

from geostpp.formats.bundle import Bundle
from geostpp.formats.writers import picture
from geostpp.plots.curves import summary_chart
from geostpp.plots.maps import theme_map
from geostpp.plots.replicates import replicate_chart
from geostpp.plots.themes import themes_of
from geostpp.wording import number


def tests_section(bundle: Bundle, table: str) -> list[dict[str, Any]]:
    if len(bundle.tables.get("separability_tests", ())) > 1:
        return []  # its own section lists the same rows
    frame, details = bundle.tables[table][["statistic", "value", "p_value"]], bundle.details
    rows = [(name, number(value, 5), number(p)) for name, value, p in frame.itertuples(index=False)]
    facts = {key: details.get(key) for key in ("null", "replicates")}
    return [{"template": "tests", "title": details.get("title", "Tests"), "rows": rows, **facts}]


def quadrats_section(bundle: Bundle, table: str) -> list[dict[str, Any]]:
    text = (
        "Red cells had more events than expected and blue ones fewer, in standard deviations of a Poisson "
        "count. The statistic is the sum of their squares."
    )
    return [
        {"template": "evidence", "title": theme.name, "text": text}
        | {"figure": theme_map(bundle, table, theme, heading=False)}
        for theme in themes_of(table, bundle.tables[table])
    ]


def replicates_section(bundle: Bundle, table: str) -> list[dict[str, Any]]:
    text = (
        "The bars show what chance alone gives if the hypothesis holds, and the red line what the record "
        "gives. The p-value is the share of them at or beyond the line, counting the record itself."
    )
    figure = replicate_chart(bundle, table, False)
    return [
        {"template": "evidence", "title": "The record among its replicates", "text": text, "figure": figure}
    ]


def summaries_section(bundle: Bundle, table: str) -> list[dict[str, Any]]:
    details, png = bundle.details, picture.render(summary_chart(bundle, table, False), "png", dpi=130)
    return [
        {
            "template": "summaries",
            "title": "The curve and its envelope" if "tests" in bundle.tables else details["title"],
            "label": details["label"],
            "findings": details.get("findings"),
            "image": "data:image/png;base64," + base64.b64encode(png).decode(),
        }
    ]
