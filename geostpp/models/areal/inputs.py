"""A study's columns as checked arrays: counts, expected counts and the columns of formulas."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from geostpp.data.area_study import AreaStudy, expected_counts, numeric_column, population_at_risk
from geostpp.design.columns import Trend
from geostpp.design.variables import class_codes, class_covariate
from geostpp.errors import InputError, plural
from geostpp.geometry.adjacency import Graph
from geostpp.geometry.zonal import area_values
from geostpp.models.areal.likelihood import ArealProblem, draw_counts
from geostpp.models.areal.model import Areal, parse_formula
from geostpp.records import record

_LARGEST_COUNT = 1e12


@record("areal_design")
@dataclass(frozen=True, eq=False)
class StandardisedColumns:
    """Standardised columns (areas, names) without a constant. ``scale`` is what each was divided by."""

    matrix: np.ndarray
    names: tuple[str, ...]
    scale: np.ndarray
    redundant: tuple[str, ...] = ()


@record("areal_setting")
@dataclass(frozen=True, eq=False, kw_only=True)
class ArealData:
    """The checked data: ``counts`` and ``expected`` (areas, outcomes), each part's design, and the graph."""

    counts: np.ndarray
    expected: np.ndarray
    designs: dict[str, StandardisedColumns]
    graph: Graph

    def problem(self, model: Areal) -> ArealProblem:
        """Where nothing is expected a zero is certain, so it counts as missing."""
        exposed = self.expected > 0
        return ArealProblem(
            counts=np.where(exposed, self.counts, np.nan),
            log_offset=np.log(np.where(exposed, self.expected, 1)),
            presence_design=self.designs["presence"].matrix,
            count_design=self.designs["count"].matrix,
            weights=self.graph.matrix,
            structure=model._structure,
            likelihood=model.likelihood,
            priors=model._priors,
        )

    def draw(
        self, likelihood: str, predictors: tuple[np.ndarray, np.ndarray], rng: np.random.Generator
    ) -> np.ndarray:
        """Draw counts, which are zero where none is expected and NaN where the expected count is unknown."""
        return np.where(self.expected > 0, draw_counts(likelihood, *predictors, rng), 0 * self.expected)


def read_counts(study: AreaStudy, names: Sequence[str]) -> np.ndarray:
    """Return the counts (areas, outcomes), with NaN for a missing one."""
    columns = [numeric_column(study, name) for name in names]
    for name, counts in zip(names, columns, strict=True):
        known, what = ~np.isnan(counts), f"the count {name!r}"
        empty = "leave it empty if it is unknown"
        _refuse(study, counts < 0, counts, f"{what} is negative", f"correct it, or {empty}")
        _refuse(study, counts > _LARGEST_COUNT, counts, f"{what} is too large", f"correct it, or {empty}")
        _refuse(
            study,
            known & (counts != np.round(counts)),
            counts,
            f"{what} is not a whole number",
            "give numbers of events, not rates or expected counts",
        )
        if not (counts > 0).any():
            state = "zero in every area that has one" if known.any() else "missing in every area"
            raise InputError(f"{what} is {state}, so its risk cannot be estimated; leave that outcome out")
    return np.column_stack(columns)


def read_expected(
    study: AreaStudy,
    counts: np.ndarray,
    outcomes: Sequence[str],
    names: Sequence[str],
    population: str | None,
) -> np.ndarray:
    """Return the expected counts (areas, outcomes): as given, or shared out by population or by area."""
    columns = []
    for index, outcome in enumerate(outcomes):
        observed = counts[:, index]
        if names:
            name = names[index % len(names)]
            what, expected = f"the expected count {name!r}", numeric_column(study, name)
            _refuse(
                study,
                (expected < 0) | np.isinf(expected),
                expected,
                f"{what} is negative or infinite",
                "correct it",
            )
            _refuse(
                study,
                np.isnan(expected) & ~np.isnan(observed),
                observed,
                f"{what} is missing beside a known count of {outcome!r}",
                "fill it in, or leave the count empty too",
            )
        else:
            what = f"the population {population!r}" if population else "the size of the area"
            at_risk = population_at_risk(study, population) if population else shapely.area(study.geometries)
            expected = expected_counts(observed, at_risk)
        _refuse(
            study,
            (expected == 0) & (observed > 0),
            observed,
            f"{what} is zero beside a positive count of {outcome!r}",
            "no risk could give that count, so correct one of the two, or leave the count empty",
        )
        columns.append(expected)
    return np.column_stack(columns)


def read_design(study: AreaStudy, text: str) -> StandardisedColumns:
    """Evaluate a formula on the areas. Unless they are columns, ``x`` and ``y`` are the centroids in km."""
    formula, classes, values = parse_formula(text), {}, {}
    for name in formula.variables:
        if name in ("x", "y") and name not in study.columns:
            found = shapely.get_coordinates(shapely.centroid(study.geometries))[:, "xy".index(name)]
        else:
            found = area_values(study, name)
        if found.dtype == object:
            texts = [each if each is None else str(each) for each in found]
            labels = sorted({each for each in texts if each is not None})
            found, classes[name] = class_codes(texts, labels), class_covariate(labels)
        _refuse(
            study,
            np.isnan(found),
            None,
            f"the covariate {name!r} has no value",
            "fill it in, drop the term, or leave such areas out of the study with where",
        )
        values[name] = found
    trend = Trend.learn(formula, values, len(study), classes)
    kept = [name for name, note in trend.reported.items() if note is None]
    redundant = tuple(name for name, note in trend.reported.items() if note)
    return StandardisedColumns(
        trend.at(values, len(study))[:, 1:], tuple(kept[1:]), trend.scale[1:], redundant
    )


def _refuse(study: AreaStudy, bad: np.ndarray, values: np.ndarray | None, problem: str, remedy: str) -> None:
    if bad.any():
        first, others = int(bad.argmax()), int(bad.sum()) - 1
        found = "" if values is None else f" ({values[first]:.12g})"
        more = f" and in {plural(others, 'other')}" if others else ""
        raise InputError(f"{problem} in area {study.ids[first]!r}{found}{more}; {remedy}")
