"""From sheets to the rows of the views of scores."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from geostpp.errors import plural
from geostpp.forecasting import score_rules as rules
from geostpp.forecasting.score_sheets import Sheet
from geostpp.instants import to_datetimes
from geostpp.models.kernel.fit import UNIFORM

Rivals = Mapping[str, Sequence[np.ndarray]]
"""By the end of the names of its metrics, another forecast's expected counts in the cells of each sheet."""

_AXIS = np.unique(np.concatenate([np.linspace(0, 1, 201), np.geomspace(1e-4, 5e-3, 12)]))
_PIT_BINS = 10


def metrics(sheets: Sequence[Sheet], rivals: Rivals, level: float, *, equal: bool) -> dict[str, float]:
    """Score periods together, with the same weight for each period if ``equal`` and else for each event."""
    observed, p_any = _joined(sheets, "observed"), _joined(sheets, "p_any")
    weight = np.concatenate(
        [each.observed / (max(each.observed.sum(), 1) if equal else 1) for each in sheets]
    )
    hit, block = observed > 0, np.concatenate([each.board.block for each in sheets])

    def at_events(maps: Sequence[np.ndarray], uniform: float = 0.0) -> np.ndarray:
        pairs = zip(maps, sheets, strict=True)
        return np.concatenate([rules.gains(one, sheet.board.cells.area, uniform) for one, sheet in pairs])[
            hit
        ]

    own = [each.expected for each in sheets]
    gain = at_events(own)
    found = {"information_gain": _mean(gain, weight[hit])}
    for name, maps in rivals.items():
        with np.errstate(invalid="ignore"):
            test = rules.paired(gain - at_events(maps), weight[hit], block[hit])
        stem = f"information_gain_over_{name}"
        found |= {stem: test.mean, f"{stem}_se": test.se, f"{stem}_p": test.p}
        found |= {f"{stem}_lower": test.mean - test.margin, f"{stem}_upper": test.mean + test.margin}
    if impossible := observed[hit][np.isinf(gain)].sum():
        found["information_gain_mixed"] = _mean(at_events(own, UNIFORM), weight[hit])
    groups = [[each] for each in sheets] if equal else [sheets]
    areas = [rules.area_under(*_roc(group)) for group in groups]
    found |= {
        "top_10_share": float(np.interp(0.1, _AXIS, _captured(sheets, equal))),
        "log_score": _joined(sheets, "log_score").mean(),
        "crps": _joined(sheets, "crps").mean(),
        "brier": np.mean((p_any - hit) ** 2),
        "roc_area": pd.Series(areas).mean(),
    }
    for place, rows in pd.concat([each.counts for each in sheets]).groupby("place", sort=False):
        found[f"{place}_coverage"] = rows["observed"].between(rows["lower"], rows["upper"]).mean()
        if place != "total":
            found[f"{place}_pit_coverage"] = ((rows["pit"] - 0.5).abs() <= level / 2).mean()
        found |= {f"{place}_{name}": rows[name].to_numpy().mean() for name in ("log_score", "crps")}
    found |= {"observed": observed.sum(), "expected": np.concatenate(own).sum()}
    return {name: float(value) for name, value in (found | {"events_at_zero_risk": impossible}).items()}


def tables(
    model: str, sheets: Sequence[Sheet], rivals: Rivals, level: float, *, equal: bool
) -> dict[str, pd.DataFrame]:
    """Return one model's scores over all periods, under ``overall``, and its rows of the other views."""
    by_period, counts = [], []
    for index, sheet in enumerate(sheets):
        start, end = to_datetimes([sheet.period.start, sheet.period.end])
        alone = metrics([sheet], {name: [maps[index]] for name, maps in rivals.items()}, level, equal=equal)
        by_period.append(_led(_long(alone), period_start=start, period_end=end))
        counts.append(_led(sheet.counts, period_start=start, period_end=end))
    found = {
        "overall": _long(metrics(sheets, rivals, level, equal=equal)),
        "period_scores": pd.concat(by_period),
        "score_counts": pd.concat(counts),
        "score_curves": _curves(sheets, equal),
    }
    return {view: _led(frame, model=model) for view, frame in found.items()}


def remarks(subject: str, overall: pd.DataFrame) -> list[str]:
    """Explain the scores that are infinite or missing."""
    value = dict(zip(overall["metric"], overall["value"], strict=True))
    if not value["observed"]:
        return ["no event came, so the scores for each event and the ROC curve do not exist"]
    if not value["events_at_zero_risk"]:
        return []
    return [
        f"{plural(int(value['events_at_zero_risk']), 'event')} fell where {subject} expects none at all, so "
        "its information gain is minus infinity and its log score infinite; mixed with 1% uniform, as the "
        f"kernel map is, it gains {value['information_gain_mixed']:.3f}"
    ]


def _curves(sheets: Sequence[Sheet], equal: bool) -> pd.DataFrame:
    chance, hit = _joined(sheets, "p_any"), _joined(sheets, "observed") > 0
    forecast, happened, cases = rules.reliability(chance, hit)
    false_alarms, hits = _roc(sheets)
    # Evenly along the curve, so that a few hundred points draw it however many cells there are.
    kept = np.unique(np.searchsorted(false_alarms + hits, np.linspace(0, 2, 401)).clip(0, len(hits) - 1))
    curves = {
        "roc": {"x": false_alarms[kept], "y": hits[kept]},
        "capture": {"x": _AXIS, "y": _captured(sheets, equal)},
        "reliability": {"x": forecast, "y": happened, "cases": cases},
    }
    counts = pd.concat([each.counts for each in sheets])
    pits = {place: counts["pit"][counts["place"] == place].to_numpy() for place in ("block", "area")}
    for place, pit in {"cell": _joined(sheets, "pit"), **pits}.items():
        if len(pit):
            cases = np.histogram(pit, _PIT_BINS, (0, 1))[0]
            middles = (np.arange(_PIT_BINS) + 0.5) / _PIT_BINS
            curves[f"{place}_pit"] = {"x": middles, "y": cases / len(pit), "cases": cases}
    frames = [_led(pd.DataFrame(columns), curve=name) for name, columns in curves.items()]
    return pd.concat(frames).dropna(subset=["x", "y"])


def _roc(sheets: Sequence[Sheet]) -> tuple[np.ndarray, np.ndarray]:
    return rules.roc(_joined(sheets, "p_any"), _joined(sheets, "observed") > 0)


def _captured(sheets: Sequence[Sheet], equal: bool) -> np.ndarray:
    """Rank the cells of each period by themselves, and average the shares of the events."""
    busy = [each for each in sheets if each.observed.any()]
    if not busy:
        return np.full(len(_AXIS), np.nan)
    curves = [np.interp(_AXIS, *rules.capture(s.expected, s.board.cells.area, s.observed)) for s in busy]
    return np.average(curves, axis=0, weights=None if equal else [each.observed.sum() for each in busy])


def _mean(values: np.ndarray, weights: np.ndarray) -> float:
    return float(values @ weights / weights.sum()) if len(values) else np.nan


def _joined(sheets: Sequence[Sheet], name: str) -> np.ndarray:
    return np.concatenate([getattr(each, name) for each in sheets])


def _long(values: Mapping[str, float]) -> pd.DataFrame:
    return pd.DataFrame({"metric": list(values), "value": list(values.values())})


def _led(frame: pd.DataFrame, **columns: object) -> pd.DataFrame:
    return frame.assign(**columns)[[*columns, *frame.columns]]
