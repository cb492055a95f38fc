"""The dependence left in quantile residuals: their variogram, and their autocorrelation in time."""

import numpy as np
import pandas as pd

from geostpp.numerics.replicates import stream

_PAIRS = 400_000
"""Pairs that are looked at. Beyond this number they are sampled."""


def dependence(
    residuals: np.ndarray, xy: np.ndarray, t: np.ndarray, resolution: float, seed: int
) -> pd.DataFrame:
    """Return both curves, each with the value and 95% band that independent residuals would give.

    Events come in order of time. The variogram spans a third of their extent, in bins that widen with
    distance. The autocorrelation is that of pairs binned by lag, up to a tenth of the record or 5 steps.
    """
    rng, count = stream(seed, 1), len(t)
    z, variance = residuals - residuals.mean(), residuals.var()
    bins = int(np.clip(np.sqrt(count), 5, 15))
    reach = np.hypot(*np.ptp(xy, axis=0)) / 3
    first, second = _pairs(np.full(count, count), rng)
    distance = np.hypot(*(xy[first] - xy[second]).T)
    half_squares = (z[first] - z[second]) ** 2 / 2
    edges = reach * np.linspace(0, 1, bins + 1) ** 1.5
    in_space = _binned(distance, half_squares, edges, first, second, np.var(z**2) / 4, variance, variance)

    longest = max(np.ptp(t) / (10 if count > 300 else 3), 5 * resolution)
    first, second = _pairs(np.searchsorted(t, t + longest, side="right"), rng)
    products = z[first] * z[second] / (variance or 1)
    edges = longest * np.linspace(0, 1, bins + 1) ** 2
    in_time = _binned(t[second] - t[first], products, edges, first, second, 0.0, 1.0, 0.0)
    return pd.concat(
        [
            in_space.rename(columns={"at": "r_km"}).assign(curve="variogram", lag_days=np.nan),
            in_time.rename(columns={"at": "lag_days"}).assign(curve="autocorrelation", r_km=np.nan),
        ],
        ignore_index=True,
    )[["curve", "r_km", "lag_days", "pairs", "estimate", "theory", "lower", "upper"]]


def _pairs(ends: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs i < j < ends[i], or a sample of them without repeats."""
    partners = ends - np.arange(len(ends)) - 1
    before = np.cumsum(partners) - partners
    total = int(partners.sum())
    picks = np.arange(total) if total <= _PAIRS else np.unique(rng.integers(total, size=_PAIRS))
    first = np.searchsorted(before, picks, side="right") - 1
    return first, first + 1 + picks - before[first]


def _binned(
    apart: np.ndarray,
    values: np.ndarray,
    edges: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    shared: float,
    product_sd: float,
    theory: float,
) -> pd.DataFrame:
    """Average over bins. A pair's value is a product of its two residuals, plus a term of variance ``shared``
    for each of them. That term recurs in every pair of its event, and drops out with the overall variance
    where all events have equally many pairs."""
    which, count, rows = np.searchsorted(edges, apart, side="right") - 1, second.max(initial=0) + 1, []
    for number in range(len(edges) - 1):
        members = which == number
        if (pairs := int(members.sum())) >= 5:
            degrees = np.bincount(np.concatenate([first[members], second[members]]), minlength=count)
            error = 1.96 * np.sqrt(product_sd**2 * pairs + shared * count * degrees.var()) / pairs
            estimate = values[members].mean()
            rows.append((apart[members].mean(), pairs, estimate, theory, theory - error, theory + error))
    columns = ["at", "pairs", "estimate", "theory", "lower", "upper"]
    return pd.DataFrame(rows, columns=columns, dtype=float).astype({"pairs": int})
