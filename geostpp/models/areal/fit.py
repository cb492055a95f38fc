"""A fitted areal model: its parameters in plain words, its views, its draws for ArviZ, and simulation."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NoReturn

import numpy as np
import pandas as pd
from scipy.special import ndtr

from geostpp import limits, progress
from geostpp.data.area_study import AreaStudy, keep_columns
from geostpp.data.parameters import Parameter
from geostpp.data.result import Result
from geostpp.data.verdicts import Verdict
from geostpp.errors import GeostppWarning, InputError, plural
from geostpp.extras import require_extra
from geostpp.instants import Date
from geostpp.models.areal import posterior
from geostpp.models.areal.checks import check_areal, loading_prior
from geostpp.models.areal.comparison import Candidate, StructureComparison, Structures, rival_models, tabulate
from geostpp.models.areal.inputs import ArealData
from geostpp.models.areal.likelihood import ArealProblem, Parameters, flatten, log_likelihood
from geostpp.models.areal.model import Areal
from geostpp.models.areal.posterior import Columns
from geostpp.models.areal.structure import ArealPriors
from geostpp.models.contract import HasAreaCounts, HasOwnComparison
from geostpp.models.readings import UNCLEAR, Details, Reader, Reading, Say, change, interval, read_term
from geostpp.numerics.chains import have_mixed
from geostpp.numerics.replicates import replicate, resolve_seed, stream
from geostpp.records import record
from geostpp.wording import chance, number

_PARTS = {"count": "the count", "presence": "the presence"}


def _whose(outcome: str, part: str, details: Details) -> str:
    if part == "presence":
        return f"{outcome}, presence"
    return outcome if details["likelihood"] == "poisson" else f"{outcome}, where present"


def _percentages(low: float, high: float) -> str:
    return f"(95% interval {chance(low)} to {chance(high)})"


def _absence(row: Parameter, rows: list[Parameter], details: Details) -> Reading:
    (outcome,) = details["about"][row.parameter]
    besides = " Where it is present, a count may still be zero." * (details["likelihood"] == "zip")
    return Reading(
        f"{outcome}: absence",
        f"In an average area, the chance that it is absent is {chance(ndtr(row.estimate))} "
        f"{_percentages(ndtr(row.lower), ndtr(row.upper))}.{besides}",
    )


def _probit_change(estimate: float, lower: float, upper: float) -> str:
    return (
        f"{'More' if estimate > 0 else 'Less'} often present: the probit changes by {number(estimate, 2)} "
        f"(95% interval {number(lower, 2)} to {number(upper, 2)})." + UNCLEAR * (lower <= 0 <= upper)
    )


def _loading(row: Parameter, rows: list[Parameter], details: Details) -> Reading:
    field, part, outcome = details["about"][row.parameter]
    subject = f"{_whose(outcome, part, details)}: the field “{field}” higher by 1"
    return Reading(subject, _EFFECTS[part](row.estimate, row.lower, row.upper))


def _named_loading(row: Parameter, rows: list[Parameter], details: Details) -> Reading:
    (name,) = details["about"][row.parameter]
    return Reading(
        f"The loading “{name}”",
        f"Where its field is higher by 1, the log count or the probit of presence that it loads on is higher "
        f"by {number(row.estimate, 2)}{interval(row)}.",
    )


def _difference(row: Parameter, rows: list[Parameter], details: Details) -> Reading:
    field, part, first, second = details["about"][row.parameter]
    stronger, weaker = (first, second) if row.estimate > 0 else (second, first)
    verdict = (
        "The record does not show clearly that it weighs more on one than on the other"
        if row.lower <= 0 <= row.upper
        else f"It weighs more on {stronger} than on {weaker}"
    )
    return Reading(
        f"The field “{field}” in {_PARTS[part]} of {first} and {second}",
        f"{verdict}. The first loading less the second is {number(row.estimate, 2)}{interval(row)}.",
    )


def _spatial_share(row: Parameter, rows: list[Parameter], details: Details) -> Reading:
    part, outcome = details["about"][row.parameter]
    return Reading(
        f"{outcome}: spatial pattern in {_PARTS[part]}",
        f"{chance(row.estimate).capitalize()} {_percentages(row.lower, row.upper)} of the variation that the "
        "covariates leave is shared with neighbours. The rest is each area's own.",
    )


def _field_share(row: Parameter, rows: list[Parameter], details: Details) -> Reading:
    field, part, outcome = details["about"][row.parameter]
    return Reading(
        f"{outcome}: the field “{field}” in {_PARTS[part]}",
        f"It makes {chance(row.estimate)} {_percentages(row.lower, row.upper)} of the spatial pattern.",
    )


def _unstructured(row: Parameter, rows: list[Parameter], details: Details) -> Reading:
    (outcome,) = details["about"][row.parameter]
    low, middle, high = (number(math.exp(each), 2) for each in (row.lower, row.estimate, row.upper))
    return Reading(
        f"{outcome}: differences between single areas",
        f"Beyond the fields and covariates, an area's rate is commonly up to {middle} times higher or lower "
        f"than usual (95% interval {low} to {high}).",
    )


def _term(row: Parameter, rows: list[Parameter], details: Details) -> Reading | None:
    """Read a coefficient among the others of its part and outcome, as if they were a model of their own."""
    term, part, outcome = details["about"][row.parameter]
    own = [
        each._replace(parameter=details["about"][each.parameter][0])
        for each in rows
        if each.role == "coefficient" and details["about"][each.parameter][1:] == (part, outcome)
    ]
    about = {"covariates": {name: {"sd": spread} for name, spread in details["spreads"][part].items()}}
    found = read_term(row._replace(parameter=term), own, about, say=_EFFECTS[part])
    return found and Reading(f"{_whose(outcome, part, details)}: {found.subject}", found.text)


_EFFECTS: dict[str, Say] = {"count": change, "presence": _probit_change}
AREAL_READERS: dict[str, Reader] = {
    "coefficient": _term,
    "threshold": _absence,
    "loading": _loading,
    "named_loading": _named_loading,
    "loading_difference": _difference,
    "unstructured_sd": _unstructured,
    "spatial_share": _spatial_share,
    "field_share": _field_share,
}
"""Their ``details["about"]`` names the subjects of each parameter."""


_DIMENSIONS = {
    **dict.fromkeys(("threshold", "intercept", "sd"), ("outcome",)),
    "presence_coef": ("outcome", "presence_term"),
    "count_coef": ("outcome", "count_term"),
    "loading": ("link",),
    "field": ("area", "field_name"),
    "unstructured": ("area", "outcome"),
    "count": ("observation",),
}
_BINS = 30
_FIGURES = (
    "DIC {dic:.1f} (pD {pd:.1f}), by medians {dic_median:.1f} (pD {pd_median:.1f}); "
    "WAIC {waic:.1f} (pD {pd_waic:.1f}).\n"
    "Posterior predictive p-values: Pearson {p_pearson:.2f}, deviance {p_deviance:.2f}."
)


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
        areas = _by_area(self._study, "outcome", self.outcomes, summary)
        return {
            "simulated_counts": pd.DataFrame(rows),
            "simulated_areas": areas.astype(dict.fromkeys(("first_count", "lower", "upper"), "Int64")),
        }

    def details(self) -> dict[str, Any]:
        return {"replicates": len(self.counts), "seed": self.seed}


@record("areal_fit")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ArealFit(HasAreaCounts, HasOwnComparison):
    """The posterior of an areal model. Estimates are medians, and intervals are 95% HPD intervals."""

    readers = AREAL_READERS
    _public = ("to_arviz",)

    model: Areal
    study: AreaStudy  # type: ignore[assignment]
    _setting: ArealData
    _scalars: Columns
    _sampler: Columns
    _latent: Columns
    """The fields and unstructured effects of every ``_thin``-th draw."""
    _thin: int
    _estimates: dict[str, tuple[float, ...]]
    _mixing: Columns
    _risk: Columns
    _effects: Columns
    _waic: np.ndarray

    def to_arviz(self, *, fields: bool = True) -> Any:
        """Return the draws for ArviZ: an ``InferenceData``, or with ArviZ 1 an xarray ``DataTree``.

        Parameters
        ----------
        fields
            Include the areas' effects, the pointwise log likelihood and predicted counts. In a large fit
            these are kept for only some of the draws, and then only those draws are returned.
        """
        problem, designs, thin = self._problem, self._setting.designs, self._thin if fields else 1
        structure, known, ids = problem.structure, ~np.isnan(problem.counts), self.study.ids
        draws = {name: each[:, ::thin] for name, each in self._scalars.items()} | (
            self._latent if fields else {}
        )
        for part, design in designs.items():
            draws[f"{part}_coef"] = draws[f"{part}_coef"] / design.scale
        if problem.likelihood == "poisson":
            del draws["threshold"]
        groups = {
            "posterior": {name: each for name, each in draws.items() if each.size},
            "sample_stats": {name: each[:, ::thin] for name, each in self._sampler.items()},
            "observed_data": {"count": problem.counts[known]},
        }
        if fields:
            predictors = problem.predictors(self._kept)
            pointwise = log_likelihood(problem.likelihood, problem.counts, *predictors)
            replicates = self._setting.draw(problem.likelihood, predictors, stream(self.model.seed or 0, 2))
            groups["log_likelihood"] = {"count": pointwise[..., known]}
            groups["posterior_predictive"] = {"count": replicates[..., known]}
        coords = {
            "outcome": structure.outcomes,
            "link": structure.loadings,
            "field_name": structure.fields,
            "area": ids,
            "observation": [f"{structure.outcomes[j]}:{ids[i]}" for i, j in np.argwhere(known)],
            **{f"{part}_term": design.names for part, design in designs.items()},
        }
        labels = {
            "coords": {name: list(each) for name, each in coords.items()},
            "dims": {name: list(each) for name, each in _DIMENSIONS.items()},
        }
        arviz, attrs = require_extra("arviz"), {"converged": int(self.converged), "thin": thin}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups, **labels, posterior_attrs=attrs)
        return arviz.from_dict(groups, **labels, attrs={"posterior": attrs})

    def simulate(  # type: ignore[override]
        self, count: int = 1, *, start: Date | None = None, end: Date | None = None, seed: int | None = None
    ) -> CountSimulation:
        """Simulate ``count`` sets of counts by area, each from another draw of the posterior."""
        if start is not None or end is not None:
            raise InputError("counts by area have no dates; leave start and end out")
        count, seed = limits.require_count("count", count, limits.REPLICATES), resolve_seed(seed)
        problem, draws = self._problem, flatten(self._kept)
        if (rows := count * problem.counts.size) > limits.RESULT_ROWS:
            raise InputError(
                f"{plural(count, 'record')} would hold {rows:,} counts and the limit is "
                f"{limits.RESULT_ROWS:,}; simulate fewer records"
            )
        limits.require_memory(200.0 * rows, "this simulation", "simulate fewer records")

        def one(rng: np.random.Generator) -> np.ndarray:
            index = rng.integers(len(draws.sd))
            return self._setting.draw(
                problem.likelihood, problem.predictors(draws.map(lambda each: each[index])), rng
            )

        return CountSimulation(
            counts=np.array(replicate(one, count, seed, "Simulating")),
            outcomes=problem.structure.outcomes,
            seed=seed,
            converged=self.converged,
            _study=keep_columns(self.study, []),
        )

    def __repr__(self) -> str:
        model, figures = self.model, self.statistics
        mixing = pd.DataFrame(self._mixing).set_index("parameter")
        table = self.parameters.drop(columns="note").join(mixing)
        formats = {"r_hat": "{:.3f}".format, "effective_size": "{:,.0f}".format}
        state = "" if self.converged else " (DID NOT CONVERGE)"
        return "\n".join(
            [
                f"areal fit{state} to {plural(len(self.study), 'area')}: "
                f"structure {model._label}, {model.likelihood} likelihood",
                table.to_string(na_rep="", float_format="{:.3g}".format, formatters=formats),
                f"Medians and 95% HPD intervals from {plural(model.chains, 'chain')} of {model.draws:,} "
                f"draws, with {plural(int(figures['divergences']), 'divergence')}.",
                _FIGURES.format_map(figures),
                *self.notes,
            ]
        )

    @property
    def _problem(self) -> ArealProblem:
        return self._setting.problem(self.model)

    @property
    def _kept(self) -> Parameters:
        """The stored draws of every unknown, (chain, draw, ...)."""
        return Parameters(
            **{name: each[:, :: self._thin] for name, each in self._scalars.items()}, **self._latent
        )

    @property
    def _parameters(self) -> posterior.Quantities:
        return posterior.parameters(self._scalars, self._problem, self._setting.designs)

    @cached_property
    def _quantities(self) -> posterior.Quantities:
        """Everything that has an estimate, with its role."""
        structure, kept = self.model._structure, self._kept
        return (
            self._parameters
            | posterior.differences(structure, kept.loading)
            | posterior.shares(structure, kept)
        )

    def compare(self, structures: Structures | None = None) -> StructureComparison:
        """Fit each rival to the same areas and graph."""
        rivals, notes = rival_models(self.model, structures)
        fits = {self.model._label: self._candidate()}
        for label, model in progress.track(rivals.items(), "Comparing structures"):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", GeostppWarning)  # the table says how each went
                rival = replace(model, neighbours=self._setting.graph, distance=None).fit(self.study)
            fits[label] = rival._candidate()
        return tabulate(fits, notes, self.study.crs)

    def _candidate(self) -> Candidate:
        modes = posterior.multimodality(self.model._structure, self._scalars["loading"])
        return Candidate(self.statistics, self._waic, bool(self.converged), modes)

    def estimates(self) -> list[Parameter]:
        return [
            Parameter(name, a, b, c, d, role=self._quantities[name].role)
            for name, (a, b, c, d) in self._estimates.items()
        ]

    def readings(self, details: Details) -> list[Reading]:
        return super().readings(
            {**details, "about": {name: each.about for name, each in self._quantities.items()}}
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        named = {name: each.draws for name, each in self._parameters.items()}
        setting, diverging = self._setting, self._sampler["diverging"]
        given = {"observed": setting.counts, "expected": setting.expected}
        risk = _by_area(self.study, "outcome", self.model.counts, given | self._risk)
        mixing, (chain, draw) = pd.DataFrame(self._mixing), np.indices(diverging.shape).reshape(2, -1) + 1
        found = {
            "relative_risk": risk.astype({"observed": "Int64"}),
            "area_fields": _by_area(
                self.study, "field", list(posterior.effects(self.model._structure, self._kept)), self._effects
            ),
            "convergence": mixing.assign(
                mixed=list(map(have_mixed, mixing["r_hat"], mixing["effective_size"])),
                divergences=int(diverging.sum()),
            ),
            "posterior_draws": pd.DataFrame(
                {
                    "parameter": np.repeat(np.array(list(named), dtype=object), len(draw)),
                    "chain": np.tile(chain, len(named)),
                    "draw": np.tile(draw, len(named)),
                    "value": np.ravel(list(named.values())),
                    "diverged": np.tile(diverging.ravel().astype(bool), len(named)),
                }
            ),
        }
        names = [f"loading[{name}]" for name in self.model._structure.loadings]
        if histograms := [_histogram(name, named[name].ravel(), self.model._priors) for name in names]:
            found["loading_densities"] = pd.concat(histograms, ignore_index=True)
        return super().tables() | found

    def details(self) -> dict[str, Any]:
        model = self.model
        return {
            "family": model.family,
            "structure": model._label,
            "outcomes": list(model.counts),
            "areas": len(self.study),
            "spreads": {
                part: dict(zip(design.names, design.scale.tolist(), strict=True))
                for part, design in self._setting.designs.items()
            },
            **{
                name: getattr(model, name)
                for name in ("likelihood", "formula", "presence_formula", "threshold")
            },
            **{name: getattr(model, name) for name in ("loading_prior", "chains", "draws", "seed")},
        }

    def verdicts(self, seed: int) -> tuple[list[Verdict], str]:
        return check_areal(
            self, self._problem, posterior.Draws(self._scalars, self._kept, self._thin, self._sampler), seed
        )

    def require_intensity(self) -> NoReturn:
        raise InputError(
            "an areal fit describes counts by area, and has no intensity in space and time to forecast "
            "from or test; read its view relative_risk, or use simulate, compare, check or export"
        )

    def simulator(self, period: object, conditional: bool) -> NoReturn:
        self.require_intensity()


def _by_area(
    study: AreaStudy, key: str, names: Sequence[str], columns: Mapping[str, np.ndarray]
) -> pd.DataFrame:
    """Stack columns (areas, names) into one row for each name and area."""
    return pd.DataFrame(
        {
            key: np.repeat(np.array(names, dtype=object), len(study)),
            "area_id": np.tile(study.ids, len(names)),
            "geom": np.tile(study.geometries, len(names)),
            **{name: values.T.ravel() for name, values in columns.items()},
        }
    )


def _histogram(name: str, draws: np.ndarray, priors: ArealPriors) -> pd.DataFrame:
    """Both densities are means over the bins, so that they can be compared bin by bin."""
    prior = loading_prior(priors)
    edges = np.linspace(0, max(np.quantile(draws, 0.99), prior.ppf(0.75)), _BINS + 1)
    return pd.DataFrame(
        {
            "parameter": name,
            "low": edges[:-1],
            "high": edges[1:],
            "prior": np.diff(prior.cdf(edges)) / edges[1],
            "posterior": np.histogram(draws, edges)[0] / (len(draws) * edges[1]),
        }
    )
