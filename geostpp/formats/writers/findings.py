"""The report's sections on summary functions and tests."""

import base64
from typing import Any

from geostpp.formats.bundle import Bundle
from geostpp.formats.writers import picture
from geostpp.plots.curves import summary_chart
from geostpp.plots.wording import number


def tests_section(bundle: Bundle, table: str) -> list[dict[str, Any]]:
    frame, details = bundle.tables[table][["statistic", "value", "p_value"]], bundle.details
    rows = [(name, number(value, 5), number(p)) for name, value, p in frame.itertuples(index=False)]
    facts = {key: details.get(key) for key in ("null", "replicates")}
    return [{"template": "tests", "title": details.get("title", "Tests"), "rows": rows, **facts}]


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
