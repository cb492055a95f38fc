"""The report's section on crossings."""

from typing import Any

from geostpp.formats.bundle import Bundle
from geostpp.plots.crossings import crossing_map
from geostpp.plots.wording import period_text

_ROWS = 30


def crossings_section(bundle: Bundle, table: str) -> list[dict[str, Any]]:
    frame = bundle.tables[table]
    return [
        {
            "template": "crossings",
            "figure": crossing_map(bundle, table, False),
            "rows": frame.nlargest(_ROWS, ["probability", "expected"]).to_dict("records"),
            "count": len(frame),
            "period": period_text(bundle.details["period_start"], bundle.details["period_end"]),
        }
    ]
