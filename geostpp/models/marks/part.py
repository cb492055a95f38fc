"""One fitted part of a model of marks: the hurdle, the direction or a log-normal mark."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geostpp.data.parameters import Z_95, Parameter
from geostpp.design.bases import CYCLES, DIRECTION, SEASON, SPACE, TIME, SmoothBasis
from geostpp.design.columns import AdditiveDesign
from geostpp.design.variables import INSTANT, PLACE, Values
from geostpp.errors import InputError
from geostpp.geometry.grid import Cells
from geostpp.instants import to_datetimes
from geostpp.models.contract import ParentField
from geostpp.models.marks.distributions import LogNormal, VonMises
from geostpp.models.marks.formulas import HURDLE
from geostpp.models.marks.hurdle import Hurdle, fit_hurdle
from geostpp.numerics import gam
from geostpp.numerics.gam import PenalizedFit, TermFit
from geostpp.records import record
from geostpp.units import YEAR_DAYS

PREDICTORS = ("location", "scale")
_POINTS = 200
_SLICES = (1 / 6, 1 / 2, 5 / 6)
"""The quantiles of its other margin at which an interaction is shown."""
_SHOWN = {SEASON: YEAR_DAYS, DIRECTION: 180 / np.pi}
"""From a margin's own unit to days of the year, and degrees."""


@record("marks_part")
@dataclass(frozen=True, eq=False)
class MarkPart:
    """A part is named ``hurdle``, ``direction`` or after its column. ``rows`` picks its events.

    Directions in ``y`` are in degrees. The hurdle has one design, and the others a location's and a scale's.
    """

    name: str
    column: str
    rows: np.ndarray
    y: np.ndarray
    designs: tuple[AdditiveDesign, ...]
    result: Hurdle | PenalizedFit

    @classmethod
    def fit(
        cls,
        name: str,
        column: str,
        rows: np.ndarray,
        y: np.ndarray,
        designs: tuple[AdditiveDesign, ...],
        values: Values,
        parents: ParentField | None,
        height: tuple[float, float] | None = None,
    ) -> "MarkPart":
        result: Hurdle | PenalizedFit
        try:
            if name == HURDLE:
                matrix = designs[0].matrix(values)
                result = fit_hurdle(matrix, y, values[PLACE], values[INSTANT], parents, height)
            else:
                result = gam.fit(_distribution(name), y, *(each.blocks(values) for each in designs))
        except InputError as error:
            raise InputError(f"{column}: {error}") from None
        return cls(name, column, rows, y, designs, result)

    def label(self, predictor: int, term: str) -> str:
        return f"{self.name}{' scale' * predictor}: {term}"

    def normal(self, predictor: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients of the location or the scale, and their covariance."""
        if isinstance(self.result, Hurdle):
            return self.result.coefficients, self.result.covariance
        return self.result.coefficients[predictor], self.result.covariances[predictor]

    def smooths(self) -> Iterator[tuple[SmoothBasis, TermFit]]:
        if isinstance(self.result, PenalizedFit):
            fitted = {(each.parameter, each.name): each for each in self.result.terms}
            for predictor, design in enumerate(self.designs):
                yield from ((basis, fitted[predictor, basis.term.label]) for basis in design.bases)

    def parameters(self, predictor: int) -> list[Parameter]:
        """Return the coefficients of the location's or the scale's linear terms, in the user's units."""
        (mean, covariance), trend = self.normal(predictor), self.designs[predictor].linear
        own, unscale = slice(trend.free), trend.unscale
        estimate = unscale @ mean[own]
        if self.name == DIRECTION and not predictor:
            estimate[0] %= 360
        sd = np.sqrt((unscale @ covariance[own, own] @ unscale.T).diagonal().clip(0))
        rows = trend.parameters(estimate, sd)
        if isinstance(self.result, Hurdle) and (loading := self.result.loading) is not None:
            if loading:
                rows[0] = rows[0]._replace(note="where the field is 0, below its height at events")
            error = self.result.loading_sd or np.nan
            bounds = loading - Z_95 * error, loading + Z_95 * error
            rows.append(Parameter("field loading", loading, error, *bounds, role="field_loading"))
        return rows

    def predict(self, values: Values) -> np.ndarray:
        """Return the hurdle's probability (1, n), or the predictors (2, n) of the location and scale."""
        matrices = [each.matrix(values) for each in self.designs]
        if isinstance(self.result, Hurdle):
            return self.result.probability(matrices[0])[None]
        return self.result.predictors(*matrices)

    def residuals(self, values: Values, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return the probability, mean direction or median at the part's events, and quantile residuals."""
        if isinstance(self.result, Hurdle):
            return self.result.fitted, self.result.residuals(rng)
        eta = self.predict(values)
        fitted = eta[0] % 360 if self.name == DIRECTION else np.exp(eta[0])
        return fitted, _distribution(self.name).residuals(self.y, eta)

    def draw(
        self, values: Values, seen: list[np.ndarray], field: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw coefficients, then a record's marks. A term that has no value takes its mean over the fit.

        ``seen`` holds the designs at the fitted events. Each smooth keeps to the range that it has there,
        since simulated events also fall where it is only a plane carried on.
        """
        matrices = [np.nan_to_num(d.matrix(values), copy=False, posinf=0, neginf=0) for d in self.designs]
        if isinstance(self.result, Hurdle):
            return self.result.draw(matrices[0], rng, field).astype(float)
        drawn = [
            rng.multivariate_normal(*self.normal(k), method="eigh", check_valid="ignore") for k in (0, 1)
        ]
        eta = np.array(list(map(np.matmul, matrices, drawn)))
        for _, term in self.smooths():
            k, span = term.parameter, term.span
            effect, known = (each[k][:, span] @ drawn[k][span] for each in (matrices, seen))
            eta[k] += effect.clip(known.min(), known.max()) - effect
        return _distribution(self.name).draw(eta, rng)


def _distribution(name: str) -> LogNormal | VonMises:
    return VonMises() if name == DIRECTION else LogNormal()


def partial_effects(
    part: MarkPart, basis: SmoothBasis, term: TermFit, values: Values, cells: Cells
) -> Iterator[pd.DataFrame]:
    """Yield a smooth's map or curve, or three of them for an interaction."""
    names, (mean, covariance) = basis.term.margins, part.normal(term.parameter)
    main = names.index(SPACE) if SPACE in names else 0
    name, about = names[main], {"part": part.name, "predictor": PREDICTORS[term.parameter], "term": term.name}
    ends = (0, CYCLES[name]) if name in CYCLES else basis.ranges[main]
    along = cells.xy if name == SPACE else np.linspace(ends[0], ends[1], _POINTS)
    levels = [None]
    if names[1:]:
        levels = np.unique(np.quantile(basis.term.margins_at(values)[1 - main], _SLICES)).tolist()
    for level in levels:
        columns = basis.columns(
            [along if k == main else np.full(len(along), level) for k in range(len(names))]
        )
        effect = columns @ mean[term.span]
        sd = np.sqrt(((columns @ covariance[term.span, term.span]) * columns).sum(axis=1).clip(0))
        at = None if level is None else _level_text(names[1 - main], level)
        if name == SPACE:
            label = ", ".join(filter(None, [part.label(term.parameter, term.name), at]))
            surface = {"effect": effect, "effect_sd": sd}
            yield pd.DataFrame({**about, "slice": 0, "label": label, **cells.columns(), **surface})
            continue
        dates = to_datetimes(along if name == TIME else np.zeros(_POINTS))
        dates[np.full(_POINTS, name != TIME)] = np.datetime64("NaT")
        value = along - basis.span[0] if name == TIME else along * _SHOWN.get(name, 1)
        band = {"effect": effect, "lower": effect - Z_95 * sd, "upper": effect + Z_95 * sd}
        yield pd.DataFrame({**about, "label": at, "value": value, "t": dates, **band})


def _level_text(name: str, level: float) -> str:
    if name == TIME:
        return f"{pd.Timestamp(to_datetimes(np.array([level]))[0]):%Y-%m-%d %H:%M}"
    if name == SEASON:
        return f"day {level * YEAR_DAYS:.0f} of the year"
    return f"{name} {level * _SHOWN.get(name, 1):.4g}"
