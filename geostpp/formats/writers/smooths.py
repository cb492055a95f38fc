"""The report's sections on a model of marks."""

from typing import Any

from geostpp.formats.bundle import Bundle
from geostpp.plots.effects import EFFECT_CHARTS

_EVIDENCE = {
    "effect_maps": (
        "Partial effects in space",
        "Each map shows what one smooth adds, with all else held fixed, on the scale named under it. "
        "Its mean over the events is zero, and it says little where there were none.",
    ),
    "effect_curves": (
        "Partial effects",
        "Each curve shows what one smooth adds, with all else held fixed, and its 95% band.",
    ),
    "quantile_residuals": (
        "Quantile residuals",
        "If a part is right, its residuals follow the straight line, and about 19 in 20 points of the "
        "variogram and autocorrelation lie in the grey band. A variogram that starts low, or a positive "
        "autocorrelation, means that events near one another are more alike than the model allows, and that "
        "its intervals and p-values are too small.",
    ),
}


def effects_section(bundle: Bundle, table: str) -> list[dict[str, Any]]:
    title, text = _EVIDENCE[table]
    figure = EFFECT_CHARTS[table](bundle, table, False)
    return [{"template": "evidence", "title": title, "text": text, "figure": figure}]
