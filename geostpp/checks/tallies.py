"""Observed against expected counts: residuals, χ², the probability integral transform (PIT), and periods."""

from collections.abc import Iterable

import numpy as np
from scipy import special, stats

from geostpp.data.period import Period
from geostpp.data.result import Columns
from geostpp.data.study import Study
from geostpp.errors import InputError, require_choice
from geostpp.forecasting.predictive import at_nodes, count_quantile
from geostpp.geometry.quadrature import CellQuadrature
from geostpp.models.contract import HasIntensity
from geostpp.summaries.intensity import observed_steps
from geostpp.units import LONGEST_DAYS, STEPS

_LEAST_EXPECTED = 5


def residual_columns(observed: np.ndarray, expected: np.ndarray) -> Columns:
    """Return counts with their raw and Pearson residuals. The latter is NaN where nothing is expected."""
    raw = observed - expected
    pearson = raw / np.sqrt(np.where(expected > 0, expected, np.nan))
    return {"observed": observed.astype(np.int64), "expected": expected, "raw": raw, "pearson": pearson}


def with_interval(observed: np.ndarray, expected: np.ndarray) -> Columns:
    """Add the counts between which 95% of Poisson counts fall."""
    lower, upper = (count_quantile(expected[:, None], each) for each in (0.025, 0.975))
    return {**residual_columns(observed, expected), "lower": lower, "upper": upper}


def chi_square(observed: np.ndarray, expected: np.ndarray) -> float:
    """Return the p-value of counts given their total, pooling neighbours until each expects five events."""
    if not observed.sum() > 0 or not expected.sum() > 0:
        return np.nan
    expected = expected * observed.sum() / expected.sum()
    group, held = np.zeros(len(expected), dtype=int), 0.0
    for index in range(1, len(expected)):
        held += expected[index - 1]
        group[index] = group[index - 1] + (held >= _LEAST_EXPECTED)
        held *= held < _LEAST_EXPECTED
    if expected[group == group[-1]].sum() < _LEAST_EXPECTED:
        group = group.clip(max=max(group[-1] - 1, 0))
    observed, expected = np.bincount(group, observed), np.bincount(group, expected)
    return float(stats.chi2.sf(((observed - expected) ** 2 / expected).sum(), len(expected) - 1))


def masses(fit: HasIntensity, nodes: CellQuadrature, period: Period) -> np.ndarray:
    """Return the events expected at each node during a period."""
    return at_nodes(fit, nodes, period) * nodes.area


def during(period: Period, intervals: Iterable[Iterable[float]]) -> Period | None:
    """Return what was observed of some sorted, disjoint intervals, or None if nothing was."""
    spans = np.array(intervals, dtype=float).reshape(-1, 2).clip(period.start, period.end)
    spans = spans[period.observed(*spans.T) > 1e-9]
    if not len(spans):
        return None
    between = zip(spans[:-1, 1].tolist(), spans[1:, 0].tolist(), strict=True)
    return Period(float(spans[0, 0]), float(spans[-1, 1])).without([*period.gaps, *between])


def spans_of(study: Study, step: str | None) -> np.ndarray:
    """Return the start and end (n, 2) of each step that was observed at all, or of the whole study."""
    period = study.period
    if step is None:
        return np.array([[period.start, period.end]])
    if LONGEST_DAYS[require_choice("step", step, STEPS)] < study.events.resolution:
        raise InputError(
            f"the times of the events are rounded to about {study.events.resolution:.0f} days, so they "
            f"cannot be counted by {step}; use a longer step"
        )
    return np.column_stack(observed_steps(period, step))


def usable_steps(study: Study) -> list[str]:
    """Return the steps that the events' times can resolve, the longest first."""
    return [step for step in STEPS if step == "year" or LONGEST_DAYS[step] >= study.events.resolution]


MOST_LEVERAGE = 0.85
"""Beyond this, the rest of the record says too little about a count to predict it."""

_BINS = 10
_SCORES = special.ndtri((np.arange(64) + 0.5) / 64)
_SCORES /= _SCORES.std()
_ROWS = 20_000


def left_out_pit(observed: np.ndarray, means: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the PIT of counts from draws (counts, draws) of their means given the whole record.

    The log of a mean is taken to be normal. The count's own likelihood gave it the precision ``expected``
    and the pull ``observed - expected``; taking both back leaves what the other counts say. The result is
    NaN where nothing is expected or the leverage is too high.
    """
    expected, uniform = means.mean(axis=1), rng.random(len(observed))
    pit = np.full(len(observed), np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = np.log(means.clip(min=1e-300)).var(axis=1, ddof=1)
    leverage = variance * expected
    usable = np.flatnonzero((expected > 0) & (leverage <= MOST_LEVERAGE))
    for rows in np.split(usable, range(_ROWS, len(usable), _ROWS)):
        count, spread = observed[rows], variance[rows] / (1 - leverage[rows])
        centre = np.log(expected[rows]) - variance[rows] / 2 - spread * (count - expected[rows])
        others = np.exp((centre[:, None] + np.sqrt(spread)[:, None] * _SCORES).clip(-700, 700))
        above = special.pdtr(count[:, None], others).mean(axis=1)
        chance = stats.poisson.pmf(count[:, None], others).mean(axis=1)
        pit[rows] = (above - uniform[rows] * chance).clip(0, 1)
    return pit


def mixture_pit(observed: np.ndarray, means: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the PIT of counts from draws (counts, draws) of their means that did not see them."""
    count = observed[:, None]
    above, chance = special.pdtr(count, means).mean(axis=1), stats.poisson.pmf(count, means).mean(axis=1)
    return np.where(means.any(axis=1), (above - rng.random(len(observed)) * chance).clip(0, 1), np.nan)


def histogram(pit: np.ndarray) -> Columns:
    """Count the values in ten bins, with the counts between which 95% of uniform ones fall."""
    observed, edges = np.histogram(pit[np.isfinite(pit)], _BINS, (0, 1))
    lower, upper = stats.binom.ppf([0.025, 0.975], observed.sum(), 1 / _BINS).astype(np.int64)
    same = {"expected": observed.sum() / _BINS, "lower": lower, "upper": upper}
    return {
        "low": edges[:-1],
        "high": edges[1:],
        "observed": observed,
        **{name: np.full(_BINS, value) for name, value in same.items()},
    }
