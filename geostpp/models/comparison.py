"""A fit beside the fits that each lack one of its terms."""

import warnings
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from geostpp import progress
from geostpp.data.result import Result, ResultInCRS
from geostpp.errors import GeostppWarning, InputError, warn
from geostpp.models.contract import Fit, HasAreaCounts, HasOwnComparison
from geostpp.records import Fields, record, renamed

_CRITERIA = ("aic", "dic", "waic")


def name_the_criteria(fields: Fields) -> Fields:
    """The first upgrade of every stored :class:`Comparison`."""
    names = ("dropped", "criteria", "values", "each_converged", "wkt")
    return renamed(fields, **{f"_{name}": name for name in names})


@record("comparison", upgrades=[name_the_criteria])
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Comparison(ResultInCRS):
    """Information criteria as ``values`` (fits, criteria). The first fit, which drops None, is the full one.

    Lower is better, so a positive difference means that the dropped term earns its place.
    """

    kind: ClassVar[str] = "comparison"

    dropped: tuple[str | None, ...]
    criteria: tuple[str, ...]
    values: np.ndarray
    each_converged: tuple[bool, ...]

    def __repr__(self) -> str:
        columns: dict[str, np.ndarray] = {}
        for criterion, values in zip(self.criteria, self.values.T, strict=True):
            columns |= {criterion: values, f"{criterion} change": values - values[0]}
        table = pd.DataFrame(columns, index=["full model", *(f"without {term}" for term in self.dropped[1:])])
        reading = "A positive change means that the model is better with the term."
        return "\n".join([table.to_string(float_format="{:.1f}".format), reading, *self.notes])

    def tables(self) -> dict[str, pd.DataFrame]:
        count = len(self.criteria)
        columns = {
            "dropped": np.repeat(np.array(self.dropped, dtype=object), count),
            "criterion": list(self.criteria) * len(self.dropped),
            "value": self.values.ravel(),
            "difference": (self.values - self.values[0]).ravel(),
            "converged": np.repeat(self.each_converged, count),
        }
        return {"comparisons": pd.DataFrame(columns)}

    def details(self) -> dict[str, Any]:
        return {"criteria": list(self.criteria)}


def compare(fit: Fit, structures: Any = None) -> Result:
    """Refit without each term in turn, on the very events, window and period that the fit saw."""
    if structures is not None and not isinstance(fit, HasAreaCounts):
        raise InputError(
            f"only an areal fit has structures, and this is a {fit.model.family} fit; leave them out"
        )
    if isinstance(fit, HasOwnComparison):
        return fit.compare(structures)
    criteria = tuple(name for name in _CRITERIA if np.isfinite(fit.statistics.get(name, np.nan)))
    reductions = fit.model.reductions()
    if not criteria:
        raise InputError(
            f"a {fit.model.family} fit has no AIC, DIC or WAIC to compare; back-test the rival models instead"
        )
    if not reductions:
        raise InputError("the fit has no term to drop; compare a fit whose formula has covariates")
    statistics, converged = [fit.statistics], [bool(fit.converged)]
    for model in progress.track(reductions.values(), "Dropping terms"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GeostppWarning)  # the full fit has given them already
            reduced = model.fit(fit.study)
        statistics.append(reduced.statistics)
        converged.append(bool(reduced.converged))
    labels = ["the full fit", *(f"the fit without {term}" for term in reductions)]
    return Comparison(
        dropped=(None, *reductions),
        criteria=criteria,
        values=np.array([[each.get(name, np.nan) for name in criteria] for each in statistics]),
        each_converged=tuple(converged),
        wkt=fit.study.crs,
        converged=all(converged),
        notes=tuple(
            warn(f"{label} did not converge") for label, ok in zip(labels, converged, strict=True) if not ok
        ),
    )
