"""Likelihood-ratio tests and AIC for the terms of a fit of marks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from geostpp import progress
from geostpp.data.covariates import Covariate
from geostpp.design.columns import AdditiveDesign
from geostpp.design.variables import Values, select
from geostpp.errors import InputError, warn
from geostpp.models.comparison import Comparison, name_the_criteria
from geostpp.models.contract import Fit, ParentField
from geostpp.models.marks.formulas import parse_formula
from geostpp.models.marks.hurdle import Hurdle
from geostpp.models.marks.part import MarkPart
from geostpp.numerics.gam import PenalizedFit, likelihood_ratio
from geostpp.numerics.threads import few_threads
from geostpp.records import record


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


def compare_terms(
    fit: Fit,
    parts: Sequence[MarkPart],
    values: Values,
    kinds: Mapping[str, Covariate],
    parents: ParentField | None,
) -> MarksComparison:
    """Refit one part at a time without each of its terms, on the same events and with the same bases."""
    jobs = [
        (part, predictor, term, rest)
        for part in parts
        for predictor, design in enumerate(part.designs)
        for term, rest in design.formula.reductions().items()
    ]
    rows: dict[str, tuple[float, tuple[float, float, float], bool]] = {}
    if isinstance(hurdle := parts[0].result, Hurdle) and hurdle.loading is not None:
        ratio, p = hurdle.field_test()
        rows[parts[0].label(0, "field")] = ratio - 2, (ratio, 1.0, p), True
    if not jobs and not rows:
        raise InputError("the fit has no term to drop; compare a fit whose formulas have terms")
    with few_threads():
        for part, predictor, term, rest in progress.track(jobs, "Dropping terms"):
            own, designs = select(values, part.rows), list(part.designs)
            designs[predictor] = AdditiveDesign.learn(
                parse_formula(rest), designs[predictor].bases, own, kinds
            )
            less = MarkPart.fit(part.name, part.column, part.rows, part.y, tuple(designs), own, parents)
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


def _test(smaller: MarkPart, larger: MarkPart) -> tuple[float, float, float]:
    """A linear term counts its columns, however the smoothness of the other terms adjusts to its loss."""
    df = sum(each.linear.free for each in larger.designs) - sum(each.linear.free for each in smaller.designs)
    if not df and isinstance(smaller.result, PenalizedFit) and isinstance(larger.result, PenalizedFit):
        return likelihood_ratio(smaller.result, larger.result)
    ratio = max(2 * (larger.result.log_likelihood - smaller.result.log_likelihood), 0.0)
    return ratio, df, float(chdtrc(df, ratio)) if df else 1.0
