"""The quadrat test against an intensity that was itself estimated from the events."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from geostpp import limits
from geostpp.checks import nulls
from geostpp.checks.envelopes import Null
from geostpp.checks.weights import TrendWeights
from geostpp.data.study import Study
from geostpp.errors import GeostppWarning, InputError
from geostpp.geometry.grid import Cells, square_cells
from geostpp.geometry.quadrature import cell_quadrature
from geostpp.models.contract import Fit, HasIntensity
from geostpp.models.loglinear import HasTrend
from geostpp.numerics.replicates import replicate
from geostpp.summaries.bandwidth import choose
from geostpp.summaries.counts import Quadrat, quadrat
from geostpp.summaries.kernel import KernelWeights
from geostpp.summaries.margins import InSpace
from geostpp.summaries.smoothing import Smoother
from geostpp.units import Distance

_Expected = Callable[[Study], np.ndarray]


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
        record = nulls.as_recorded(simulate(rng), study, (), rng)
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
        "cell_id": np.arange(1, len(cells) + 1),
        "geom": cells.geometries,
        "area_km2": cells.area,
        "observed": found.observed,
        "expected": found.expected,
        "pearson": (found.observed - found.expected) / np.where(scale > 0, scale, np.nan),
    }


def _smoothed(kernel: KernelWeights, cells: Cells) -> _Expected:
    smoother = Smoother(cells)

    def expected(study: Study) -> np.ndarray:
        places = InSpace(study)
        widths = places.bandwidths(choose(places, kernel.bandwidth).value, kernel.adaptive)
        return smoother.spread(study.events.xy, widths, np.ones(len(widths)))

    return expected


def _fitted(fit: HasIntensity, cells: Cells) -> _Expected:
    nodes = cell_quadrature(fit.study.window, cells, fit.grid_lines())
    if not isinstance(fit, HasTrend):
        fixed = nodes.on_cells(fit.integrated_intensity(nodes.xy, fit.study.period))
        return lambda study: fixed
    trend, design = TrendWeights(fit, fit.study), fit.design_at(nodes.xy, fit.study.period)
    return lambda study: nodes.on_cells(design.integrated_intensity(trend.estimate(study)))
