"""The quadrat test: Pearson's X² = Σ (observed − expected)² / expected over square cells.

Its p-value is a Monte Carlo one: from multinomial draws if the intensity is given, and from simulated records
if the intensity was estimated from the same events. For fits whose counts are not Poisson about their
intensity, counts by period, month and cell, and covariates at the events, are ranked among simulations too.
"""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geostpp import limits
from geostpp.checks.envelopes import Null, as_recorded
from geostpp.checks.weights import TrendWeights
from geostpp.data.covariates import Covariate
from geostpp.data.events import Events
from geostpp.data.study import Study
from geostpp.design.variables import Variables
from geostpp.errors import GeostppWarning, InputError
from geostpp.geometry.grid import Cells, cell_side, square_cells
from geostpp.geometry.quadrature import cell_quadrature
from geostpp.instants import to_datetimes
from geostpp.models.contract import Fit, HasIntensity
from geostpp.models.loglinear import HasTrend
from geostpp.numerics.replicates import replicate, resolve_seed, stream
from geostpp.summaries import options
from geostpp.summaries.bandwidth import choose_bandwidth
from geostpp.summaries.intensity import KernelWeights
from geostpp.summaries.kernel import InSpace
from geostpp.summaries.smoothing import Smoother
from geostpp.units import Distance, round_size

_DRAWN_AT_ONCE = 1_000_000
_Expected = Callable[[Study], np.ndarray]


class Quadrat(NamedTuple):
    """Pearson's chi-square over ``cells`` cells, and its Monte Carlo p-value from ``count`` draws.

    ``observed`` and ``expected`` are the counts in each of the window's square cells.
    """

    statistic: float
    p_value: float
    cells: int
    cell_km: float
    count: int  # type: ignore[assignment]
    seed: int
    observed: np.ndarray
    expected: np.ndarray


def quadrat(
    study: Study,
    cell: Distance | None = None,
    expected: Callable[[Cells], np.ndarray] | None = None,
    count: int = 999,
    seed: int | None = None,
) -> Quadrat:
    """Test whether counts in cells vary more than a Poisson process with the same total allows.

    Parameters
    ----------
    cell
        The side of the cells in km. By default a round size that gives about 100 cells, or 5 events in each.
    expected
        Gives the expected count in each cell, of which only the proportions matter. By default, its area.
    count
        Multinomial draws behind the p-value, which therefore holds however small the expected counts.
    """
    total, seed = options.require_events(study, "the quadrat test"), resolve_seed(seed)
    count = limits.require_count("count", count, limits.REPLICATES)
    default = round_size(math.sqrt(study.window.area / np.clip(total / 5, 4, 100)))
    size = default if cell is None else cell_side(cell, study.window)
    cells = square_cells(study.window, size)
    weights = cells.area if expected is None else np.asarray(expected(cells), float)
    if weights.shape != cells.area.shape or not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(
            f"expected must give a finite count of zero or more for each of {len(cells):,} cells"
        )
    place = cells.assign(study.events.xy)
    if (impossible := weights[place] == 0).any():
        raise InputError(
            f"no event is expected in the cell of {study.events.name_some(impossible)}; "
            "the model rules out what was observed"
        )
    counts = np.bincount(place, minlength=len(cells)), total * weights / weights.sum()
    observed, weights = counts[0][weights > 0], weights[weights > 0]
    if len(weights) < 2:
        raise InputError(f"cells of {size:g} km leave only one to count in; use smaller cells")
    chances = weights / weights.sum()

    def pearson(counts: np.ndarray) -> np.ndarray:
        return (counts - total * chances) ** 2 @ (1 / (total * chances))

    statistic, rng, batch = float(pearson(observed)), stream(seed), max(_DRAWN_AT_ONCE // len(chances), 1)
    draws = (rng.multinomial(total, chances, min(batch, count - done)) for done in range(0, count, batch))
    extreme = sum(np.count_nonzero(pearson(each) >= statistic * (1 - 1e-10)) for each in draws)
    return Quadrat(statistic, float(1 + extreme) / (1 + count), len(chances), size, count, seed, *counts)


def estimated_quadrat(
    null: Null, estimator: HasIntensity | KernelWeights, cell: Distance | None, count: int, seed: int
) -> Quadrat:
    """Compare Pearson's statistic with those of replicates, each against its own estimate.

    An estimate follows the counts it came from, so holding it fixed would make the test too lenient.
    """
    count = limits.require_count("count", count, limits.REPLICATES)
    size = quadrat(null.study, cell, count=1, seed=seed).cell_km
    cells = square_cells(null.study.window, size)
    expected = _fitted(estimator, cells) if isinstance(estimator, Fit) else _smoothed(estimator, cells)
    study, simulate = replace(null.study, covariates={}), null.simulate

    def counts(record: Study) -> tuple[np.ndarray, np.ndarray]:
        place = cells.locate(record.events.xy)
        observed, means = np.bincount(place[place >= 0], minlength=len(cells)), expected(record)
        return observed, np.maximum(means * observed.sum() / means.sum(), 1e-100)

    def pearson(observed: np.ndarray, means: np.ndarray) -> float:
        return float(((observed - means) ** 2 / means).sum())

    def work(rng: np.random.Generator) -> float:
        record = as_recorded(simulate(rng), study, (), rng)
        try:
            return pearson(*counts(record)) if len(record.events) > 1 else np.nan
        except (InputError, np.linalg.LinAlgError):  # too few events to estimate the intensity
            return np.nan

    found = counts(study)
    statistic = pearson(*found)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GeostppWarning)
        simulated = np.array(replicate(work, count, seed, "Simulating counts"))
    simulated = simulated[np.isfinite(simulated)]
    p_value = (1 + np.sum(simulated >= statistic * (1 - 1e-10))) / (1 + len(simulated))
    return Quadrat(statistic, float(p_value), len(cells), size, len(simulated), seed, *found)


def quadrat_columns(study: Study, found: Quadrat) -> dict[str, np.ndarray]:
    """Return the columns of the view ``quadrat_counts``."""
    cells, scale = square_cells(study.window, found.cell_km), np.sqrt(found.expected)
    return {
        **cells.columns(),
        "observed": found.observed,
        "expected": found.expected,
        "pearson": (found.observed - found.expected) / np.where(scale > 0, scale, np.nan),
    }


def _smoothed(kernel: KernelWeights, cells: Cells) -> _Expected:
    smoother = Smoother(cells)

    def expected(study: Study) -> np.ndarray:
        places = InSpace(study)
        widths = places.bandwidths(choose_bandwidth(places, kernel.bandwidth).value, kernel.adaptive)
        return smoother.spread(study.events.xy, widths, np.ones(len(widths)))

    return expected


def _fitted(fit: HasIntensity, cells: Cells) -> _Expected:
    nodes = cell_quadrature(fit.study.window, cells, fit.grid_lines())
    if not isinstance(fit, HasTrend):
        fixed = nodes.on_cells(fit.integrated_intensity(nodes.xy, fit.study.period))
        return lambda study: fixed
    trend, design = TrendWeights(fit, fit.study), fit.design_at(nodes.xy, fit.study.period)
    return lambda study: nodes.on_cells(design.integrated_intensity(trend.estimate(study)))


class CountTests(NamedTuple):
    """P-values of the counts by period, by month, in the most surprising cell, and in all cells."""

    periods: float
    months: float
    worst_cell: float
    cells: float


def count_tests(
    fit: HasIntensity, period_starts: np.ndarray, cells: Cells, count: int, seed: int
) -> CountTests:
    """Rank the record's counts among those of ``count`` simulated ones."""
    simulate = fit.simulator(fit.study.period, conditional=False)

    def tally(events: Events) -> list[np.ndarray]:
        period = np.searchsorted(period_starts[1:], events.t, side="right")
        month = to_datetimes(np.floor(events.t)).astype("datetime64[M]").astype(int) % 12
        bins = (period, len(period_starts)), (month, 12), (cells.locate(events.xy) + 1, len(cells) + 1)
        return [np.bincount(index, minlength=size) for index, size in bins]

    simulated = replicate(lambda rng: tally(simulate(rng)), count, seed, "Simulating counts")
    periods, months, places = map(_departures, zip(tally(fit.study.events), *simulated, strict=True))
    statistics = periods.sum(axis=1), months.sum(axis=1), places.max(axis=1), places.sum(axis=1)
    return CountTests(*(float(np.mean(each >= each[0])) for each in statistics))


def covariate_tests(
    fit: HasIntensity, covariates: Mapping[str, Covariate], names: list[str], count: int, seed: int
) -> dict[str, float]:
    """Rank the distribution of each variable over the events among those of simulated records."""
    variables = Variables(names, covariates, 0)
    simulate = fit.simulator(fit.study.period, conditional=False)
    simulated = replicate(lambda rng: _values(variables, simulate(rng)), count, seed, "Simulating values")
    records = [_values(variables, fit.study.events), *simulated]
    found = {}
    for name in names:
        seen = [each[name] for each in records if len(each[name])]
        if len(records[0][name]) and len(seen) > 1:
            cuts = np.quantile(np.concatenate(seen), np.linspace(0.05, 0.95, 19), method="lower")
            shares = np.array([np.searchsorted(each, cuts, side="right") / len(each) for each in seen])
            distance = np.abs(shares - shares.mean(axis=0)).max(axis=1)
            found[name] = float(np.mean(distance >= distance[0]))
    return found


def _values(variables: Variables, events: Events) -> dict[str, np.ndarray]:
    """Return each variable's sorted values at the events, thinned evenly to about a thousand."""
    values = variables.at(variables.names, events.xy, events.t)
    step = len(events) // 1000 + 1
    return {name: np.sort(each[np.isfinite(each)])[step // 2 :: step] for name, each in values.items()}


def _departures(counts: tuple[np.ndarray, ...]) -> np.ndarray:
    """Squared distances from the mean of all the records, on the scale that steadies a count's variance."""
    roots = np.sqrt(np.array(counts) + 3 / 8)
    return (roots - roots.mean(axis=0)) ** 2
