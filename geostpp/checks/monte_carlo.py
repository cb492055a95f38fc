"""Monte Carlo tests of counts and covariates, for fits whose counts are not Poisson about their intensity."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from geostpp.data.covariates import Covariate
from geostpp.data.events import Events
from geostpp.design.variables import Variables
from geostpp.geometry.grid import Cells
from geostpp.instants import to_datetimes
from geostpp.models.contract import HasIntensity
from geostpp.numerics.replicates import replicate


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
