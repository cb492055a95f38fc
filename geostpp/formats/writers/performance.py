"""The sections of a report on scores, on a back-test, and on how a forecast's method did in the past."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from geostpp.formats.bundle import Bundle
from geostpp.plots.scores import curves_chart, history_chart
from geostpp.plots.wording import by_period, period_text

_ROWS = 12
_METRICS = {
    "information_gain": "Information gain over a uniform map, nats per event",
    "information_gain_over_kernel": "Information gain over the kernel map",
    "information_gain_over_kernel_p": "p-value of that difference",
    "information_gain_over_other": "Information gain over the other forecast",
    "information_gain_over_other_p": "p-value of that difference",
    "top_10_share": "Share of events in the riskiest 10% of the area",
    "roc_area": "Area under the ROC curve",
    "log_score": "Log score of counts in cells (lower is better)",
    "crps": "CRPS of counts in cells (lower is better)",
    "brier": "Brier score (lower is better)",
    "block_pit_coverage": "Share of blocks inside their interval, by PIT",
    "area_coverage": "Share of areas inside their interval",
    "total_coverage": "Share of totals inside their interval",
    "observed": "Events observed",
    "expected": "Events expected",
}


def sections(bundle: Bundle) -> Iterator[dict[str, Any]]:
    """Yield the report on a score or a back-test, each chart as a ``figure`` to be drawn."""
    if bundle.kind == "score":
        frame = bundle.tables["scores"].assign(model=bundle.details.get("forecast", "Forecast"))
    else:
        frame = bundle.tables["backtests"]
    values = frame.pivot(index="metric", columns="model", values="value")[frame["model"].unique()]
    rivals = [model for model in values if model != bundle.details.get("baseline")]
    yield {
        "template": "scores",
        "span": _span(bundle),
        "models": list(values),
        "rows": [(label, list(values.loc[name])) for name, label in _METRICS.items() if name in values.index],
        "verdicts": {model: _verdict(values[model]) for model in rivals},
    }
    yield {
        "template": "evidence",
        "title": "Period by period",
        "text": "The gain judges where events were expected, and the totals how many.",
        "figure": history_chart(bundle, "period_scores", False),
    }
    yield {
        "template": "evidence",
        "title": "Ranking and calibration",
        "text": "In the upper charts a curve that bows further above the diagonal ranks places better. "
        "Below, chances are honest if they follow the diagonal, and intervals if the bars end in the band.",
        "figure": curves_chart(bundle, "score_curves", False),
    }


def track_record(backtest: Bundle) -> dict[str, Any]:
    """Return the section on how the method of a fit did on the last steps of its record."""
    tables, baseline = backtest.tables, backtest.details["baseline"]
    model = tables["backtests"]["model"].iloc[0]
    totals = tables["score_counts"]
    totals = totals[(totals["model"] == model) & (totals["place"] == "total")]
    rows = [
        {"period": name, **total.iloc[0], "own": _values(part, model), "kernel": _values(part, baseline)}
        for (name, part), (_, total) in zip(
            by_period(tables["period_scores"]), by_period(totals), strict=True
        )
    ]
    own, kernel = (_values(tables["backtests"], each) for each in (model, baseline))
    return {
        "template": "track_record",
        "span": _span(backtest),
        "details": backtest.details,
        "is_baseline": model == baseline,
        "verdict": _verdict(own),
        "own": own,
        "kernel": kernel,
        "rows": rows[-_ROWS:],
        "wins": sum(row["own"]["information_gain"] > row["kernel"]["information_gain"] for row in rows),
        "inside": int(totals["observed"].between(totals["lower"], totals["upper"]).sum()),
        "notes": backtest.notes,
        "figure": history_chart(backtest, "period_scores", False),
    }


def _values(frame: pd.DataFrame, model: str) -> dict[str, float]:
    part = frame[frame["model"] == model]
    return dict(zip(part["metric"], part["value"], strict=True))


def _span(bundle: Bundle) -> str:
    return period_text(bundle.details["period_start"], bundle.details["period_end"])


def _verdict(values: Any) -> str:
    """Finish a sentence that starts with the name of a method."""
    gain, p = values["information_gain_over_kernel"], values["information_gain_over_kernel_p"]
    if math.isnan(gain):
        return "cannot be compared with the kernel map, because no event came."
    if math.isinf(gain):
        return "did worse than the kernel map: events came where it expected none at all."
    if abs(gain) < 0.005:
        return "did about as well as the kernel map."
    size = (
        f"on average it put {abs(math.expm1(gain)):.0%} {'more' if gain > 0 else 'less'} of its risk on the "
        "places where events then came"
    )
    side = "better" if gain > 0 else "worse"
    if math.isnan(p):
        return f"scored {side} than the kernel map, on too few places to rule out chance: {size}."
    if p > 0.05:
        return (
            f"scored {side} than the kernel map, but the difference is within what chance could give: {size}."
        )
    return f"did {side} than the kernel map, by more than chance would explain: {size}."
