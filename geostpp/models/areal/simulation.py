"""Counts by area simulated from a fit."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from geostpp import limits
from geostpp.data.area_study import AreaStudy, keep_columns
from geostpp.data.result import Result
from geostpp.errors import InputError, plural
from geostpp.models.areal.criteria import flatten
from geostpp.models.areal.generating import draw_counts
from geostpp.models.areal.tables import by_area
from geostpp.numerics.replicates import replicate, resolve_seed
from geostpp.records import record

if TYPE_CHECKING:
    from geostpp.models.areal.fit import ArealFit


@record("areal_simulation")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class CountSimulation(Result):
    """Simulated ``counts`` (replicates, areas, outcomes); NaN where the expected count is unknown."""

    _public = ("counts", "outcomes", "seed")
    kind: ClassVar[str] = "simulation"

    counts: np.ndarray
    outcomes: tuple[str, ...]
    seed: int
    _study: AreaStudy

    def __repr__(self) -> str:
        totals = np.nansum(self.counts, axis=1).mean(axis=0)
        means = " and ".join(
            f"{total:,.1f} {name}" for name, total in zip(self.outcomes, totals, strict=True)
        )
        state = "" if self.converged else " (OF A FIT THAT DID NOT CONVERGE)"
        records = plural(len(self.counts), "record")
        return (
            f"<Simulation{state}: {records} of {plural(len(self._study), 'area')}, with {means} on average>"
        )

    @property
    def crs_wkt(self) -> str | None:
        return self._study.crs

    def tables(self) -> dict[str, pd.DataFrame]:
        counts = self.counts
        number, outcome, area = np.indices((len(counts), len(self.outcomes), len(self._study))).reshape(3, -1)
        lower, upper = np.quantile(counts, [0.025, 0.975], axis=0, method="inverted_cdf")
        summary = {"first_count": counts[0], "mean": counts.mean(axis=0), "lower": lower, "upper": upper}
        rows = {
            "replicate": number + 1,
            "outcome": np.array(self.outcomes, dtype=object)[outcome],
            "area_id": self._study.ids[area],
            "count": pd.array(counts[number, area, outcome], dtype="Int64"),
        }
        areas = by_area(self._study, "outcome", self.outcomes, summary)
        return {
            "simulated_counts": pd.DataFrame(rows),
            "simulated_areas": areas.astype(dict.fromkeys(("first_count", "lower", "upper"), "Int64")),
        }

    def details(self) -> dict[str, Any]:
        return {"replicates": len(self.counts), "seed": self.seed}


def predicted(
    fit: "ArealFit", probit: np.ndarray, log_mean: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw counts, which are zero where none is expected and NaN where the expected count is unknown."""
    expected = fit._setting.expected
    return np.where(expected > 0, draw_counts(fit.model.likelihood, probit, log_mean, rng), 0 * expected)


def simulate_counts(fit: "ArealFit", count: int, seed: int | None) -> CountSimulation:
    count, seed = limits.require_count("count", count, limits.REPLICATES), resolve_seed(seed)
    problem, draws = fit._problem, flatten(fit._kept)
    if (rows := count * problem.counts.size) > limits.RESULT_ROWS:
        raise InputError(
            f"{plural(count, 'record')} would hold {rows:,} counts and the limit is {limits.RESULT_ROWS:,}; "
            "simulate fewer records"
        )
    limits.require_memory(200.0 * rows, "this simulation", "simulate fewer records")

    def one(rng: np.random.Generator) -> np.ndarray:
        index = rng.integers(len(draws.sd))
        return predicted(fit, *problem.predictors(draws.map(lambda each: each[index])), rng)

    return CountSimulation(
        counts=np.array(replicate(one, count, seed, "Simulating")),
        outcomes=problem.structure.outcomes,
        seed=seed,
        converged=fit.converged,
        _study=keep_columns(fit.study, []),
    )
