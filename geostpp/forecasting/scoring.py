"""Scoring a predictive distribution against the events that came, on a grid of cells, blocks and areas.

:func:`score_on_grid` gives the scores of each period, and :func:`score_tables` pools them into the views that
a score and a back-test share.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
import shapely

from geostpp import limits
from geostpp.data.areas import Areas
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.window import Window
from geostpp.errors import plural
from geostpp.forecasting import scoring_rules as rules
from geostpp.forecasting.predictive import Predictive, chance_of_any, summarise_counts
from geostpp.geometry.grid import square_cells
from geostpp.geometry.quadrature import cell_quadrature
from geostpp.instants import to_datetimes
from geostpp.models.contract import HasIntensity
from geostpp.models.kernel.fit import UNIFORM
from geostpp.numerics.replicates import stream
from geostpp.units import Distance, kilometres, round_size


def block_size(window: Window, cell: float, blocks: Distance | None) -> float:
    """Return the side of the blocks as a whole number of cells; by default, to give about 30 of them."""
    size = round_size(math.sqrt(window.area / 30)) if blocks is None else kilometres(blocks, "blocks")
    return cell * max(round(size / cell), 1)


class ScoringGrid:
    """The places on which forecasts are scored: cells, square blocks of them, areas and the whole window."""

    def __init__(self, window: Window, cell: float, blocks: float, areas: Areas | None) -> None:
        self.window, self.areas, self.cells = window, areas, square_cells(window, cell)
        centres = (self.cells.boxes[:, :2] + self.cells.boxes[:, 2:]) / 2
        squares = np.floor(centres / blocks).astype(np.int64)
        self.squares, block = np.unique(squares, axis=0, return_inverse=True)
        self.block = block.ravel()
        """The number of each cell's block."""

    def count(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the events in each cell, and in the window, each area and each block."""
        cell = self.cells.assign(xy)
        outlines = () if self.areas is None else self.areas.geometries
        tree = shapely.STRtree(shapely.points(xy))
        regions = [len(xy), *(len(tree.query(outline, "intersects")) for outline in outlines)]
        blocks = np.bincount(self.block[cell], minlength=len(self.squares))
        return np.bincount(cell, minlength=len(self.cells)), np.concatenate([regions, blocks])

    def labels(self) -> dict[str, list]:
        ids = [] if self.areas is None else list(self.areas.ids)
        return {
            "place": ["total"] + ["area"] * len(ids) + ["block"] * len(self.squares),
            "area_id": [None, *ids, *(f"{x},{y}" for x, y in self.squares.tolist())],
        }


@dataclass(frozen=True, eq=False)
class Scores:
    """The scores of one period: arrays over the grid's cells, and ``counts`` for its larger places."""

    grid: ScoringGrid
    period: Period
    observed: np.ndarray
    expected: np.ndarray
    p_any: np.ndarray
    log_score: np.ndarray
    crps: np.ndarray
    pit: np.ndarray
    counts: pd.DataFrame


def score_on_grid(
    fits: Sequence[HasIntensity],
    grid: ScoringGrid,
    edges: np.ndarray,
    events: Events,
    *,
    level: float,
    draws: int,
    seeds: tuple[int, int],
    periods: int | None = None,
    gaps: Sequence[tuple[float, float]] = (),
) -> list[Scores]:
    """Score the first periods of an equal mixture of fits. The seeds are those of the draws and the PIT."""
    nodes, cells = cell_quadrature(grid.window, grid.cells, fits[0].grid_lines(), grid.areas), len(grid.cells)
    first_block = nodes.regions.shape[0]
    limits.require_memory(
        32.0 * draws * (first_block + len(grid.squares)),
        "scoring",
        "use larger blocks, or fewer areas or draws",
    )
    predictive = Predictive(fits, nodes, edges, draws, seeds[0], gaps=gaps)
    scores = []
    for index, ends in enumerate(list(pairwise(edges.tolist()))[:periods]):
        period, rng = Period(*ends).without(gaps), stream(seeds[1], 0, index)
        observed, totals = grid.count(events.xy[period.contains(events.t)])
        expected = nodes.on_cells(predictive.mean[index])
        means = np.zeros((len(totals), predictive.draws))
        uniform, p_any, on_cells = rng.random(cells), np.zeros(cells), np.zeros((3, cells))
        for run, part in predictive.draw_cells(index, means[:first_block]):
            p_any[run] = np.minimum(chance_of_any(part), -np.expm1(-expected[run]))
            on_cells[:, run] = rules.count_scores(part, observed[run], uniform[run])
            for block in np.unique(grid.block[run]):
                means[first_block + block] += part[grid.block[run] == block].sum(axis=0, dtype=float)
        log_score, crps, pit = rules.count_scores(means, totals, rng.random(len(totals)))
        interval = summarise_counts(means, level)
        counts = {
            **grid.labels(),
            "observed": totals,
            "expected": np.append(nodes.regions @ predictive.mean[index], np.bincount(grid.block, expected)),
            **{"lower": interval["lower"], "upper": interval["upper"]},
            **{"pit": pit, "log_score": log_score, "crps": crps},
        }
        table = pd.DataFrame(counts)
        scores.append(
            Scores(grid, period, observed, expected, p_any, on_cells[0], on_cells[1], on_cells[2], table)
        )
    return scores


References = Mapping[str, Sequence[np.ndarray]]
"""By the end of the names of its metrics, another forecast's expected counts in the cells of each period."""

_AXIS = np.unique(np.concatenate([np.linspace(0, 1, 201), np.geomspace(1e-4, 5e-3, 12)]))
_PIT_BINS = 10


def metrics(
    scores: Sequence[Scores], references: References, level: float, *, equal: bool
) -> dict[str, float]:
    """Score periods together, with the same weight for each period if ``equal`` and else for each event."""
    observed, p_any = _joined(scores, "observed"), _joined(scores, "p_any")
    weight = np.concatenate(
        [each.observed / (max(each.observed.sum(), 1) if equal else 1) for each in scores]
    )
    hit, block = observed > 0, np.concatenate([each.grid.block for each in scores])

    def at_events(maps: Sequence[np.ndarray], uniform: float = 0.0) -> np.ndarray:
        pairs = zip(maps, scores, strict=True)
        return np.concatenate(
            [rules.information_gains(one, step.grid.cells.area, uniform) for one, step in pairs]
        )[hit]

    own = [each.expected for each in scores]
    gain = at_events(own)
    found = {"information_gain": _mean(gain, weight[hit])}
    for name, maps in references.items():
        with np.errstate(invalid="ignore"):
            test = rules.paired_test(gain - at_events(maps), weight[hit], block[hit])
        stem = f"information_gain_over_{name}"
        found |= {stem: test.mean, f"{stem}_se": test.se, f"{stem}_p": test.p}
        found |= {f"{stem}_lower": test.mean - test.margin, f"{stem}_upper": test.mean + test.margin}
    if impossible := observed[hit][np.isinf(gain)].sum():
        found["information_gain_mixed"] = _mean(at_events(own, UNIFORM), weight[hit])
    groups = [[each] for each in scores] if equal else [scores]
    areas = [rules.area_under(*_roc(group)) for group in groups]
    found |= {
        "top_10_share": float(np.interp(0.1, _AXIS, _captured(scores, equal))),
        "log_score": _joined(scores, "log_score").mean(),
        "crps": _joined(scores, "crps").mean(),
        "brier": np.mean((p_any - hit) ** 2),
        "roc_area": pd.Series(areas).mean(),
    }
    for place, rows in pd.concat([each.counts for each in scores]).groupby("place", sort=False):
        found[f"{place}_coverage"] = rows["observed"].between(rows["lower"], rows["upper"]).mean()
        if place != "total":
            found[f"{place}_pit_coverage"] = ((rows["pit"] - 0.5).abs() <= level / 2).mean()
        found |= {f"{place}_{name}": rows[name].to_numpy().mean() for name in ("log_score", "crps")}
    found |= {"observed": observed.sum(), "expected": np.concatenate(own).sum()}
    return {name: float(value) for name, value in (found | {"events_at_zero_risk": impossible}).items()}


def score_tables(
    model: str, scores: Sequence[Scores], references: References, level: float, *, equal: bool
) -> dict[str, pd.DataFrame]:
    """Return one model's scores over all periods, under ``overall``, and its rows of the other views."""
    by_period, counts = [], []
    for index, step in enumerate(scores):
        start, end = to_datetimes([step.period.start, step.period.end])
        alone = metrics(
            [step], {name: [maps[index]] for name, maps in references.items()}, level, equal=equal
        )
        by_period.append(_with_keys(_long(alone), period_start=start, period_end=end))
        counts.append(_with_keys(step.counts, period_start=start, period_end=end))
    found = {
        "overall": _long(metrics(scores, references, level, equal=equal)),
        "period_scores": pd.concat(by_period),
        "score_counts": pd.concat(counts),
        "score_curves": _curves(scores, equal),
    }
    return {view: _with_keys(frame, model=model) for view, frame in found.items()}


def score_notes(subject: str, overall: pd.DataFrame) -> list[str]:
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


def _curves(scores: Sequence[Scores], equal: bool) -> pd.DataFrame:
    chance, hit = _joined(scores, "p_any"), _joined(scores, "observed") > 0
    forecast, happened, cases = rules.reliability(chance, hit)
    false_alarms, hits = _roc(scores)
    # Evenly along the curve, so that a few hundred points draw it however many cells there are.
    kept = np.unique(np.searchsorted(false_alarms + hits, np.linspace(0, 2, 401)).clip(0, len(hits) - 1))
    curves = {
        "roc": {"x": false_alarms[kept], "y": hits[kept]},
        "capture": {"x": _AXIS, "y": _captured(scores, equal)},
        "reliability": {"x": forecast, "y": happened, "cases": cases},
    }
    counts = pd.concat([each.counts for each in scores])
    pits = {place: counts["pit"][counts["place"] == place].to_numpy() for place in ("block", "area")}
    for place, pit in {"cell": _joined(scores, "pit"), **pits}.items():
        if len(pit):
            cases = np.histogram(pit, _PIT_BINS, (0, 1))[0]
            middles = (np.arange(_PIT_BINS) + 0.5) / _PIT_BINS
            curves[f"{place}_pit"] = {"x": middles, "y": cases / len(pit), "cases": cases}
    frames = [_with_keys(pd.DataFrame(columns), curve=name) for name, columns in curves.items()]
    return pd.concat(frames).dropna(subset=["x", "y"])


def _roc(scores: Sequence[Scores]) -> tuple[np.ndarray, np.ndarray]:
    return rules.roc(_joined(scores, "p_any"), _joined(scores, "observed") > 0)


def _captured(scores: Sequence[Scores], equal: bool) -> np.ndarray:
    """Rank the cells of each period by themselves, and average the shares of the events."""
    busy = [each for each in scores if each.observed.any()]
    if not busy:
        return np.full(len(_AXIS), np.nan)
    curves = [np.interp(_AXIS, *rules.capture(s.expected, s.grid.cells.area, s.observed)) for s in busy]
    return np.average(curves, axis=0, weights=None if equal else [each.observed.sum() for each in busy])


def _mean(values: np.ndarray, weights: np.ndarray) -> float:
    return float(values @ weights / weights.sum()) if len(values) else np.nan


def _joined(scores: Sequence[Scores], name: str) -> np.ndarray:
    return np.concatenate([getattr(each, name) for each in scores])


def _long(values: Mapping[str, float]) -> pd.DataFrame:
    return pd.DataFrame({"metric": list(values), "value": list(values.values())})


def _with_keys(frame: pd.DataFrame, **columns: object) -> pd.DataFrame:
    return frame.assign(**columns)[[*columns, *frame.columns]]
