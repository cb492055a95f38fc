"""P-values of counts from simulated records, for fits whose counts are not Poisson about their intensity."""

from typing import NamedTuple

import numpy as np

from geostpp.data.events import Events
from geostpp.geometry.grid import Cells
from geostpp.models.base import Fit
from geostpp.numerics.replicates import replicate
from geostpp.units import to_datetimes


class CountTests(NamedTuple):
    """P-values of the counts by period, by month, in the most surprising cell, and in all cells."""

    periods: float
    months: float
    worst_cell: float
    cells: float


def count_tests(fit: Fit, period_starts: np.ndarray, cells: Cells, count: int, seed: int) -> CountTests:
    """Rank the record's counts among those of ``count`` simulated ones."""
    simulate = fit._simulator(fit.study.period, conditional=False)

    def tally(events: Events) -> list[np.ndarray]:
        period = np.searchsorted(period_starts[1:], events.t, side="right")
        month = to_datetimes(np.floor(events.t)).astype("datetime64[M]").astype(int) % 12
        bins = (period, len(period_starts)), (month, 12), (cells.locate(events.xy) + 1, len(cells) + 1)
        return [np.bincount(index, minlength=size) for index, size in bins]

    simulated = replicate(lambda rng: tally(simulate(rng)), count, seed, "Simulating counts")
    periods, months, places = map(_departures, zip(tally(fit.study.events), *simulated, strict=True))
    statistics = periods.sum(axis=1), months.sum(axis=1), places.max(axis=1), places.sum(axis=1)
    return CountTests(*(float(np.mean(each >= each[0])) for each in statistics))


def _departures(counts: tuple[np.ndarray, ...]) -> np.ndarray:
    """Squared distances from the mean of all the records, on the scale that steadies a count's variance."""
    roots = np.sqrt(np.array(counts) + 3 / 8)
    return (roots - roots.mean(axis=0)) ** 2
