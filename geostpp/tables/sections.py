"""The sections of a report. A table's declaration names those that show it.

Each function takes the bundle and the table, and yields sections.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.figure import Figure

from geostpp.errors import plural
from geostpp.plots.bundle import Bundle, by_period, positions, span_text
from geostpp.plots.canvas import data_uri
from geostpp.plots.fits import draws_chart
from geostpp.plots.maps import MOST_PANELS, theme_map
from geostpp.plots.residuals import envelope_chart
from geostpp.plots.scores import history_chart
from geostpp.tables.table import Explained, ResultTable
from geostpp.wording import number, threshold_text

Section = dict[str, Any]
"""The name of a template in ``adapters/report`` under ``template``, and the values that it shows."""

_ROWS, _PLACES, _AREAS, _RAISED_AREAS, _FEATURES, _ORIGINS = 60, 8, 15, 8, 30, 12
"""The most that a section lists of each."""
_SURE = 0.95
_VERDICTS = ("fails", "doubtful", "passes", "skipped")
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


def sections_of(bundle: Bundle, table: ResultTable) -> Iterator[Section]:
    """Yield the sections that a table declares."""
    for each in table.report:
        if isinstance(each, Explained):
            yield from _explained(bundle, table, each)
        else:
            yield from globals()[each](bundle, table)


def _explained(bundle: Bundle, table: ResultTable, section: Explained) -> Iterator[Section]:
    words = _Words(bundle.details)
    title, text = section.title.format_map(words), section.text.format_map(words).strip()
    if section.column is None:
        yield _evidence(title, text, table.draw_chart(bundle))
        return
    for theme in table.themes_of(bundle):
        if theme.column == section.column:
            yield _evidence(title or theme.name, text, theme_map(bundle, table.name, theme, heading=False))


class _Words(dict[str, Any]):
    """Details as they stand in a sentence."""

    def __getitem__(self, key: str) -> str:
        value = super().__getitem__(key)
        if isinstance(value, list | tuple):
            return " ".join(value)
        return value if isinstance(value, str) else number(value)


def _evidence(title: str, text: str, figure: Figure) -> Section:
    return {"template": "evidence", "title": title, "text": text, "image": _image(figure)}


def _image(figure: Figure) -> str:
    return data_uri(figure, dpi=130)


def pictures(bundle: Bundle, table: ResultTable) -> Iterator[Section]:
    """Show a table by its maps, or else by its chart."""
    figures = [theme_map(bundle, table.name, theme, heading=False) for theme in table.themes_of(bundle)]
    if not figures and table.chart:
        figures = [table.draw_chart(bundle)]
    yield {
        "template": "other",
        "title": table.name.replace("_", " ").capitalize(),
        "explorable": table.read_out is not None,
        "images": [_image(each) for each in figures],
        "rows": [],
    }


def plain(bundle: Bundle, table: ResultTable) -> Iterator[Section]:
    """Show any table by its pictures, and by its rows unless they are geometry."""
    frame, (section,) = bundle.tables[table.name], pictures(bundle, table)
    if "geom" not in frame:
        section["rows"] = [list(map(_cell, row)) for row in frame.head(_ROWS).itertuples(index=False)]
    yield section | {
        "columns": {str(name): frame[name].dtype.kind in "fiu" for name in frame},
        "count": len(frame),
    }


def _cell(value: Any) -> str:
    return number(value, 5) if isinstance(value, float) or pd.isna(value) else str(value)


def tests(bundle: Bundle, table: ResultTable) -> Iterator[Section]:
    if len(bundle.tables.get("separability_tests", ())) > 1:
        return  # its own section lists the same rows
    frame, details = bundle.tables[table.name][["statistic", "value", "p_value"]], bundle.details
    rows = [(name, number(value, 5), number(p)) for name, value, p in frame.itertuples(index=False)]
    facts = {key: details.get(key) for key in ("null", "replicates")}
    yield {"template": "tests", "title": details.get("title", "Tests"), "rows": rows, **facts}


def summary_function(bundle: Bundle, table: ResultTable) -> Iterator[Section]:
    yield {
        "template": "summaries",
        "title": "The curve and its envelope" if "tests" in bundle.tables else bundle.details["title"],
        "label": bundle.details["label"],
        "findings": bundle.details.get("findings"),
        "image": _image(table.draw_chart(bundle)),
    }


def separability_verdicts(bundle: Bundle, table: ResultTable) -> Iterator[Section]:
    frame = bundle.tables[table.name]
    section = {"template": "separability", "findings": bundle.details["findings"], "rows": []}
    if len(frame) > 1:
        section["rows"] = [
            {**row, **{key: number(row[key]) for key in ("events", "p_value", "p_adjusted")}}
            | {key: "" for key in ("part", "method", "note") if pd.isna(row[key])}
            for row in frame.to_dict("records")
        ]
        section |= {"parted": frame["part"].notna().any(), "image": _image(table.draw_chart(bundle))}
    yield section


def crossings(bundle: Bundle, table: ResultTable) -> Iterator[Section]:
    frame = bundle.tables[table.name]
    yield {
        "template": "crossings",
        "image": _image(table.draw_chart(bundle)),
        "rows": frame.nlargest(_FEATURES, ["probability", "expected"]).to_dict("records"),
        "count": len(frame),
        "period": span_text(bundle.details),
    }


def total_risk(bundle: Bundle, table: ResultTable) -> Iterator[Section]:
    rows = [{"period": name, **part.iloc[0]} for name, part in by_period(bundle.tables[table.name])]
    yield {
        "template": "total",
        "rows": rows[:_ROWS],
        "periods": len(rows),
        "expected": bundle.tables[table.name]["expected"].sum(),
        "level": bundle.details.get("level", 0.9),
        "which": threshold_text(bundle.details, "only events with "),
        "past": _past_rate(bundle, bundle.tables[table.name]),
    }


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


def risk(bundle: Bundle, table: ResultTable) -> Iterator[Section]:
    frame = bundle.tables[table.name]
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
    for theme in table.themes_of(bundle):
        main = theme.over is None
        image = _image(theme_map(bundle, table.name, theme, heading=False, marks=marks if main else ()))
        section: Section = {
            "template": "risk" if main else "uncertainty",
            "image": image,
            "title": theme.title,
            **shared,
        }
        if main:
            share = None if flat else np.interp(0.1 * area[-1], area, expected) / expected[-1]
            section |= {"share": share, "places": places.to_dict("records"), "span": span_text(frame)}
            section["marks"] = marks if periods == 1 else []
        else:
            section["median"] = np.nanmedian(theme.values(frame))
        yield section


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


def area_risk(bundle: Bundle, table: ResultTable) -> Iterator[Section]:
    frame = bundle.tables[table.name]
    (period, first), *later = by_period(frame)
    for theme in table.themes_of(bundle):
        yield {
            "template": "areas",
            "image": _image(theme_map(bundle, table.name, theme, heading=False)),
            "rows": first.nlargest(_AREAS, "expected").to_dict("records"),
            "count": len(first),
            "period": period,
            "later": bool(later),
            "level": bundle.details.get("level", 0.9),
        }


def fitted(bundle: Bundle, table: ResultTable) -> Iterator[Section]:
    frame = bundle.tables[table.name]
    if "above" in bundle.details and bundle.kind != "fit":
        return  # the counts are those of events of every size
    image = _image(table.draw_chart(bundle))
    yield {"template": "fitted", "image": image, **frame[["observed", "expected"]].sum()}


def parameters(bundle: Bundle, table: ResultTable) -> Iterator[Section]:
    frame = bundle.tables[table.name]
    rows = frame.assign(note=frame["note"].astype(object).fillna("")).to_dict("records")
    yield {"template": "parameters", "readings": bundle.readings, "rows": rows}


def relative_risk(bundle: Bundle, table: ResultTable) -> Iterator[Section]:
    yield {
        "template": "relative_risk",
        "image": _image(theme_map(bundle, table.name, table.themes_of(bundle)[0], heading=False)),
        "outcomes": [_outcome(name, part) for name, part in by_period(bundle.tables[table.name])],
        "sure": _SURE,
    }


def _outcome(name: str, frame: pd.DataFrame) -> dict[str, Any]:
    ranked = frame.dropna(subset="relative_risk").nlargest(_RAISED_AREAS, ["p_exceed", "relative_risk"])
    return {
        "name": name,
        "events": int(frame["observed"].sum()),
        "known": int(frame["observed"].count()),
        "zeros": int((frame["observed"] == 0).sum()),
        "raised": int((frame["p_exceed"] > _SURE).sum()),
        "rows": ranked.to_dict("records"),
    }


def convergence(bundle: Bundle, table: ResultTable) -> Iterator[Section]:
    frame, details = bundle.tables[table.name], bundle.details
    text = (
        f"The sampler ran {plural(details['chains'], 'chain')} of {details['draws']:,} draws, with "
        f"{plural(int(frame['divergences'].max()), 'divergence')}. The worst R-hat is "
        f"{frame['r_hat'].max():.3f}, where 1 is ideal, and the least effective sample size is "
        f"{frame['effective_size'].min():,.0f}. Good chains overlap in a level band. The worst come first."
    )
    yield _evidence("How the sampler did", text, draws_chart(bundle, "posterior_draws", False))


def verdicts(bundle: Bundle, table: ResultTable) -> Iterator[Section]:
    rows = bundle.tables[table.name].sort_values(
        "verdict", key=lambda each: each.map(_VERDICTS.index), kind="stable"
    )
    advised = rows.dropna(subset="advice").groupby("advice", sort=False)["subject"]
    yield {
        "template": "verdicts",
        "rows": rows.to_dict("records"),
        "counts": {verdict: int((rows["verdict"] == verdict).sum()) for verdict in _VERDICTS},
        "advice": {advice: ", ".join(subjects) for advice, subjects in advised},
    }


def binned_residuals(bundle: Bundle, table: ResultTable) -> Iterator[Section]:
    bins = bundle.tables[table.name]
    season = bins["against"] == "month"
    covariates = (
        "Points above the band mark values with more events than the fit expects. The cumulative "
        "residual climbs over such values, and should mostly stay inside its band. Clustered events "
        "stray from these Poisson bands by chance; the verdicts on maps allow for that."
    )
    for title, text, part in (
        ("Season", "Each month of the year, summed over the record.", bins[season]),
        ("Against covariates", covariates, bins[~season]),
    ):
        if len(part):
            shown = replace(bundle, tables={**bundle.tables, table.name: part})
            yield _evidence(title, text, table.draw_chart(shown))


def envelopes(bundle: Bundle, table: ResultTable) -> Iterator[Section]:
    text = (
        "The black curve counts the record's close pairs of events, and the band holds those of records "
        "simulated from the model. Above the band, events cluster more than the model can explain."
    )
    for subject in bundle.details["envelopes"]:
        yield _evidence(subject, text, envelope_chart(bundle, table.name, False, subject))


def scores(bundle: Bundle, table: ResultTable) -> Iterator[Section]:
    frame = bundle.tables[table.name]
    if "model" not in frame:
        frame = frame.assign(model=bundle.details.get("forecast", "Forecast"))
    values = frame.pivot(index="metric", columns="model", values="value")[frame["model"].unique()]
    rivals = [model for model in values if model != bundle.details.get("baseline")]
    yield {
        "template": "scores",
        "span": span_text(bundle.details),
        "models": list(values),
        "rows": [(label, list(values.loc[name])) for name, label in _METRICS.items() if name in values.index],
        "verdicts": {model: _against_kernel(values[model]) for model in rivals},
    }


def track_record(backtest: Bundle) -> Section:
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
        "span": span_text(backtest.details),
        "details": backtest.details,
        "is_baseline": model == baseline,
        "verdict": _against_kernel(own),
        "own": own,
        "kernel": kernel,
        "rows": rows[-_ORIGINS:],
        "wins": sum(row["own"]["information_gain"] > row["kernel"]["information_gain"] for row in rows),
        "inside": int(totals["observed"].between(totals["lower"], totals["upper"]).sum()),
        "notes": backtest.notes,
        "image": _image(history_chart(backtest, "period_scores", False)),
    }


def _values(frame: pd.DataFrame, model: str) -> dict[str, float]:
    part = frame[frame["model"] == model]
    return dict(zip(part["metric"], part["value"], strict=True))


def _against_kernel(values: Any) -> str:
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
