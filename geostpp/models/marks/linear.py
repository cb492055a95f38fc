"""The linear terms of a formula of marks, fixed to the events that it is fitted to."""

import itertools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from geostpp.data.covariates import Covariate
from geostpp.design.columns import Trend, list_columns, products
from geostpp.design.formula import Formula
from geostpp.design.variables import INSTANT
from geostpp.models.marks.inputs import Values

_ALIASED = 1e-11


def learn_linear(formula: Formula, values: Values, covariates: Mapping[str, Covariate]) -> Trend:
    """Return standardised columns, less those that the earlier ones imply."""
    seen = [np.atleast_1d(factor.values(values)) for factor in formula.factors]
    factors = tuple(each.learn(x, x, covariates) for each, x in zip(formula.factors, seen, strict=True))
    named, _ = list_columns(formula, factors)
    count = len(named)
    raw = Trend(factors, tuple(named.values()), np.empty(0), np.zeros(count), np.ones(count), 0.0, {}, {})
    matrix = linear_matrix(raw, values)
    centre, sd = matrix.mean(axis=0), matrix.std(axis=0)
    scale = np.where(sd > 1e-12 * np.abs(centre), sd, np.inf)
    centre[0], scale[0] = 0, 1
    matrix = (matrix - centre) / scale
    gram, kept = matrix.T @ matrix / len(matrix), np.zeros(count, bool)
    for k in range(count):
        kept[k] = gram[k, k] > _ALIASED
        if kept[k]:
            gram = gram - np.outer(gram[k], gram[k]) / gram[k, k]
    return replace(
        raw,
        columns=tuple(itertools.compress(raw.columns, kept)),
        centre=centre[kept],
        scale=scale[kept],
        reported={name: None if keep else "redundant" for name, keep in zip(named, kept, strict=True)},
        spread=dict(zip(named, sd.tolist(), strict=True)),
    )


def linear_matrix(trend: Trend, values: Values) -> np.ndarray:
    """Return the columns at events; NaN where a variable has no value, or a class is new."""
    count = len(values[INSTANT])
    bases = {index: factor.columns(values, count) for index, factor in enumerate(trend.factors)}
    return (products(trend.columns, bases, count) - trend.centre) / trend.scale
