"""Information criteria of an areal fit, DIC and WAIC (Watanabe 2010), and the comparison of structures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from geostpp.data.result import ResultInCRS, name_the_crs
from geostpp.errors import InputError, warn
from geostpp.models.areal.likelihood import ArealProblem, Parameters, log_likelihood, predictors
from geostpp.models.areal.model import Areal
from geostpp.models.areal.structure import STRUCTURES, Declaration
from geostpp.records import record

Structures = str | Sequence[str] | Mapping[str, str | Declaration]
"""Names of structures, or declarations under names of the user's own."""

_FIGURES = ("dic", "pd", "dic_median", "pd_median", "waic", "pd_waic")
_READING = "Lower is better. A WAIC difference under twice its standard error tells little."


@record("areal_comparison", upgrades=[name_the_crs])
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class StructureComparison(ResultInCRS):
    """Information criteria of several structures, the fit's own first. Read them with :meth:`table`."""

    kind: ClassVar[str] = "comparison"

    _columns: dict[str, np.ndarray]

    def __repr__(self) -> str:
        table = self.table().to_string(
            index=False, float_format="{:.1f}".format, formatters={"r_hat": "{:.3f}".format}
        )
        return "\n".join([table, _READING, *self.notes])

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"structure_comparisons": pd.DataFrame(self._columns)}

    def details(self) -> dict[str, Any]:
        return {"structures": self._columns["structure"].tolist()}


def information_criteria(problem: ArealProblem, draws: Parameters) -> tuple[dict[str, float], np.ndarray]:
    """Return WAIC, and DIC at the posterior mean and median; then each known count's part of the WAIC."""
    known, count = ~np.isnan(problem.counts), len(draws.sd)

    def at(probit: np.ndarray, log_mean: np.ndarray) -> np.ndarray:
        return log_likelihood(
            problem.likelihood, problem.counts[known], probit[..., known], log_mean[..., known]
        )

    total, squares, density = np.zeros(known.sum()), np.zeros(known.sum()), np.full(known.sum(), -np.inf)
    for chunk in predictors(problem, draws):
        values = at(*chunk)
        total, squares = total + values.sum(axis=0), squares + (values**2).sum(axis=0)
        density = np.logaddexp(density, special.logsumexp(values, axis=0))
    variance = squares / count - (total / count) ** 2
    pointwise, deviance = -2 * (density - np.log(count) - variance), -2 * total.sum() / count
    statistics = {"mean_deviance": deviance}
    for suffix, centre in (
        ("", draws.map(lambda each: each.mean(axis=0, dtype=float))),
        ("_median", draws.map(lambda each: np.median(each, axis=0))),
    ):
        effective = deviance + 2 * at(*problem.predictors(centre)).sum()
        statistics |= {f"dic{suffix}": deviance + effective, f"pd{suffix}": effective}
    statistics |= {"waic": pointwise.sum(), "pd_waic": variance.sum()}
    return {name: float(value) for name, value in statistics.items()}, pointwise


class Candidate(NamedTuple):
    """What a comparison keeps of a fit."""

    statistics: dict[str, float]
    pointwise: np.ndarray
    converged: bool
    multimodality: str | None


def tabulate(fits: Mapping[str, Candidate], notes: list[str], crs: str | None) -> StructureComparison:
    table = pd.DataFrame(
        {
            "structure": label,
            **{name: fit.statistics[name] for name in (*_FIGURES, "r_hat")},
            "divergences": int(fit.statistics["divergences"]),
            "converged": fit.converged,
        }
        for label, fit in fits.items()
    )
    pointwise = np.array([fit.pointwise for fit in fits.values()])
    excess = pointwise - pointwise[int(table["waic"].argmin())]
    table.insert(7, "waic_difference", excess.sum(axis=1))
    table.insert(8, "waic_difference_se", excess.std(axis=1) * np.sqrt(excess.shape[1]))
    warned = [
        warn(f"the fit of {label} did not converge; {fit.multimodality or 'fit again with more draws'}")
        for label, fit in fits.items()
        if not fit.converged
    ]
    return StructureComparison(
        _columns={str(name): column.to_numpy() for name, column in table.items()},
        wkt=crs,
        converged=bool(table["converged"].all()),
        notes=(*notes, *warned),
    )


def rival_models(model: Areal, structures: Structures | None) -> tuple[dict[str, Any], list[str]]:
    """Return the models to fit, less those that coincide, as several do for one outcome or one part.

    By default they are all the named structures, and the model's own without each term.
    """
    given = STRUCTURES if structures is None else structures
    if isinstance(given, str):
        given = [each.strip() for each in given.split(",")]
    if not isinstance(given, Mapping):
        if not isinstance(given, Sequence) or not all(isinstance(each, str) for each in given):
            raise InputError(
                "structures must be names such as ['J3', 'S1'], or declarations under names of your own, "
                f"as in {{'mine': {{'shared': ['count']}}}}; got {structures!r}"
            )
        given = {name: name for name in given}
    for label, declared in given.items():
        if not isinstance(label, str) or not isinstance(declared, str | Mapping):
            raise InputError(
                f"each declaration to compare needs a name of its own, as in {{'mine': {dict(given)!r}}}"
            )
    seen, notes = {model._structure.links: model._label}, []
    rivals: dict[str, Any] = {}
    for label, declared in given.items():
        rival = replace(model, structure=declared)
        if (same := seen.setdefault(rival._structure.links, label)) != label:
            notes.append(f"{label} is the same model as {same} here")
        elif label != model._label:
            rivals[label] = rival
        elif rival._structure.links != model._structure.links:
            raise InputError(f"{label!r} names the fit's own structure; give the other one another name")
    if structures is None:
        rivals |= {f"{model._label} without {term}": each for term, each in model.reductions().items()}
    if not rivals:
        raise InputError(f"there is nothing to compare with {model._label}; name another structure")
    return rivals, notes
