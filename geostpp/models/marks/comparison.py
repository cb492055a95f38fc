"""Likelihood-ratio tests and AIC for the terms of a fit of marks."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from geostpp import progress
from geostpp.errors import InputError, warn
from geostpp.models.comparison import Comparison, name_the_criteria
from geostpp.models.marks.design import Design
from geostpp.models.marks.hurdle import Hurdle
from geostpp.models.marks.inputs import select
from geostpp.models.marks.part import Part
from geostpp.numerics.penalized import PenalizedFit, likelihood_ratio
from geostpp.numerics.threads import few_threads
from geostpp.records import record

if TYPE_CHECKING:
    from geostpp.models.marks.fit import MarksFit


@record("marks_comparison", upgrades=[name_the_criteria])
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class MarksComparison(Comparison):
    """``_ratios`` holds each dropped term's likelihood ratio, degrees of freedom and p-value."""

    _ratios: np.ndarray

    def __repr__(self) -> str:
        table = pd.DataFrame(self._ratios, index=self.dropped[1:], columns=["likelihood ratio", "df", "p"])
        table.insert(0, "aic change", self.values[1:, 0] - self.values[0, 0])
        text = table.to_string(float_format="{:.1f}".format, formatters={"p": "{:.2g}".format})
        reading = f"The full model has AIC {self.values[0, 0]:.1f}; a positive change speaks for the term."
        return "\n".join([text, reading, *self.notes])

    def tables(self) -> dict[str, pd.DataFrame]:
        rows = [
            row
            for term, (ratio, df, p) in zip(self.dropped[1:], self._ratios, strict=True)
            for row in ((term, ratio, p), (f"{term}, degrees of freedom", df, np.nan))
        ]
        return super().tables() | {"tests": pd.DataFrame(rows, columns=["statistic", "value", "p_value"])}

    def details(self) -> dict[str, Any]:
        return super().details() | {"title": "Likelihood-ratio tests"}


def compare_terms(fit: "MarksFit") -> MarksComparison:
    """Refit one part at a time without each of its terms, on the same events and with the same bases."""
    process = None if fit._cluster is None else fit._cluster.process
    kinds = fit._inputs.kinds(fit.study.covariates)
    jobs = [
        (part, predictor, term, rest)
        for part in fit._parts
        for predictor, design in enumerate(part.designs)
        for term, rest in design.terms.reductions().items()
    ]
    rows: dict[str, tuple[float, tuple[float, float, float], bool]] = {}
    if isinstance(hurdle := fit._parts[0].result, Hurdle) and hurdle.loading is not None:
        ratio, p = hurdle.field_test()
        rows[fit._parts[0].label(0, "field")] = ratio - 2, (ratio, 1.0, p), True
    if not jobs and not rows:
        raise InputError("the fit has no term to drop; compare a fit whose formulas have terms")
    with few_threads():
        for part, predictor, term, rest in progress.track(jobs, "Dropping terms"):
            values, designs = select(fit._values, part.rows), list(part.designs)
            designs[predictor] = Design.of(rest, designs[predictor].bases, values, kinds)
            less = Part.fit(part.name, part.column, part.rows, part.y, tuple(designs), values, process)
            change = less.result.aic - part.result.aic
            rows[part.label(predictor, term)] = change, _test(less, part), bool(less.result.converged)
    changes, ratios, converged = zip(*rows.values(), strict=True)
    return MarksComparison(
        dropped=(None, *rows),
        criteria=("aic",),
        values=fit.statistics["aic"] + np.array([0.0, *changes])[:, None],
        each_converged=(bool(fit.converged), *converged),
        wkt=fit.study.crs,
        converged=bool(fit.converged) and all(converged),
        notes=tuple(warn(f"the fit without {term} did not converge") for term in rows if not rows[term][2]),
        _ratios=np.array(ratios),
    )


def _test(smaller: Part, larger: Part) -> tuple[float, float, float]:
    """A linear term counts its columns, however the smoothness of the other terms adjusts to its loss."""
    df = sum(each.linear.free for each in larger.designs) - sum(each.linear.free for each in smaller.designs)
    if not df and isinstance(smaller.result, PenalizedFit) and isinstance(larger.result, PenalizedFit):
        return likelihood_ratio(smaller.result, larger.result)
    ratio = max(2 * (larger.result.log_likelihood - smaller.result.log_likelihood), 0.0)
    return ratio, df, float(chdtrc(df, ratio)) if df else 1.0
