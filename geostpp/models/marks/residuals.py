"""Diagnostics of quantile residuals (Dunn and Smyth 1996): normality, variogram and autocorrelation."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
import shapely
from scipy import stats
from sklearn.neighbors import KDTree

from geostpp.data.parameters import Z_95
from geostpp.data.verdicts import Verdict, judge, skipped
from geostpp.instants import to_days
from geostpp.models.mark_checks import FEWEST, NOTE, pattern_verdicts
from geostpp.models.marks.formulas import HURDLE
from geostpp.numerics.replicates import stream

_PAIRS = 40_000
"""Pairs beyond which a bin is sampled. Each bin is sampled apart, since close pairs are rare and say most."""
_FEWEST_PAIRS = 5
_SMOOTH = "Add a covariate, or give the smooths of space and time more basis functions."

Pairs = tuple[np.ndarray, np.ndarray]


def dependence(
    residuals: np.ndarray, xy: np.ndarray, t: np.ndarray, resolution: float, seed: int
) -> pd.DataFrame:
    """Return both curves, each with the value and 95% band that independent residuals would give.

    Events come in order of time. The variogram spans a third of their extent, and the autocorrelation a tenth
    of a long record or at least five steps of its clock. Bins widen with distance and with lag.
    """
    rng, count, rows = stream(seed, 1), len(t), []
    z, variance = residuals - residuals.mean(), residuals.var()
    steps = np.linspace(0, 1, int(np.clip(np.sqrt(count), 5, 15)) + 1)
    for first, second in _in_space(xy, np.hypot(*np.ptp(xy, axis=0)) / 3 * steps**1.5, rng):
        if (pairs := len(first)) >= _FEWEST_PAIRS:
            # An event's own square recurs in all its pairs, which adds to the error unless all have as many.
            partners = np.bincount(np.concatenate([first, second]), minlength=count)
            error = np.sqrt(variance**2 * pairs + np.var(z**2) / 4 * count * partners.var()) / pairs
            distance, estimate = np.hypot(*(xy[first] - xy[second]).T), (z[first] - z[second]) ** 2 / 2
            rows.append(("variogram", distance.mean(), np.nan, pairs, estimate.mean(), variance, error))
    longest = max(np.ptp(t) / (10 if count > 300 else 3), 5 * resolution)
    for first, second in _in_time(t, longest * steps**2, rng):
        if (pairs := len(first)) >= _FEWEST_PAIRS:
            lag, estimate = t[second] - t[first], z[first] * z[second] / variance
            rows.append(("autocorrelation", np.nan, lag.mean(), pairs, estimate.mean(), 0.0, pairs**-0.5))
    table = pd.DataFrame(rows, columns=["curve", "r_km", "lag_days", "pairs", "estimate", "theory", "error"])
    reach = Z_95 * table.pop("error")
    return table.assign(lower=table["theory"] - reach, upper=table["theory"] + reach)


def _in_space(xy: np.ndarray, edges: np.ndarray, rng: np.random.Generator) -> Iterator[Pairs]:
    """Yield the pairs of each bin, among as many events as have about ``_PAIRS`` within its outer edge."""
    one, other = rng.integers(len(xy), size=(2, _PAIRS))
    apart, order = np.hypot(*(xy[one] - xy[other]).T), rng.permutation(len(xy))
    for low, high in pairwise(edges):
        some = order[: int(_PAIRS * np.sqrt(2 / ((apart <= high).sum() + 1)))]
        near = KDTree(xy[some]).query_radius(xy[some], high)
        first, second = np.repeat(some, list(map(len, near))), some[np.concatenate(near)]
        distance = np.hypot(*(xy[first] - xy[second]).T)
        kept = (first < second) & (distance >= low) & (distance < high)
        yield first[kept], second[kept]


def _in_time(t: np.ndarray, edges: np.ndarray, rng: np.random.Generator) -> Iterator[Pairs]:
    """Yield the pairs of each bin, or a sample of them without repeats."""
    ends = np.maximum(np.searchsorted(t, t + edges[:, None]), np.arange(1, len(t) + 1))
    for start, partners in zip(ends, np.diff(ends, axis=0), strict=False):
        before, total = np.cumsum(partners) - partners, int(partners.sum())
        picks = np.arange(total) if total <= _PAIRS else rng.choice(total, _PAIRS, replace=False)
        first = np.searchsorted(before, picks, side="right") - 1
        yield first, start[first] + picks - before[first]


def check_residuals(residuals: pd.DataFrame) -> tuple[list[Verdict], str]:
    """Judge the rows of the view ``quantile_residuals``, part by part."""
    rows = []
    for part, found in residuals.groupby("part", sort=False):
        if part == HURDLE:  # its quantile residuals are mostly their own random part
            residual = (found["observed"] - found["fitted"]).to_numpy()
        else:
            rows.append(_shape(part, residual := found["residual"].to_numpy()))
        xy, t = shapely.get_coordinates(found["geom"]), to_days(found["t"].to_numpy())
        rows += pattern_verdicts(part, residual, xy, t, _SMOOTH)
    return rows, NOTE


def _shape(part: str, residual: np.ndarray) -> Verdict:
    """D'Agostino and Pearson's test, which allows for a fitted location and scale."""
    subject = f"Distribution of {part}"
    if len(residual) < FEWEST:
        return skipped(subject, "there are too few events")
    shape = f"skewness {stats.skew(residual):.2f}, excess kurtosis {stats.kurtosis(residual):.2f}"
    return judge(
        subject,
        float(stats.normaltest(residual).pvalue),
        f"The quantile residuals are as good as normal ({shape}).",
        f"The quantile residuals are not normal ({shape}), so the chances of extreme values are off.",
        "Look for rounded or capped values, or let the scale vary with scale_formula. For the chance of a "
        "large value, fit an exceedance model, which assumes no shape.",
    )
