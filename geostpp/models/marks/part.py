"""One fitted part of a model of marks: the hurdle, the direction or a log-normal mark."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geostpp.data.parameters import Z_95, Parameter
from geostpp.design.variables import INSTANT
from geostpp.errors import InputError
from geostpp.models.cluster.process import ClusterProcess
from geostpp.models.marks.design import Basis, Design
from geostpp.models.marks.families import LogNormal, VonMises
from geostpp.models.marks.formula import DIRECTION
from geostpp.models.marks.hurdle import Hurdle, fit_hurdle
from geostpp.models.marks.inputs import PLACE, Values
from geostpp.numerics import penalized
from geostpp.numerics.penalized import PenalizedFit, TermFit
from geostpp.records import record

HURDLE = "hurdle"
PREDICTORS = ("location", "scale")


@record("marks_part")
@dataclass(frozen=True, eq=False)
class Part:
    """A part is named ``hurdle``, ``direction`` or after its column. ``rows`` picks its events.

    Directions in ``y`` are in degrees. The hurdle has one design, and the others a location's and a scale's.
    """

    name: str
    column: str
    rows: np.ndarray
    y: np.ndarray
    designs: tuple[Design, ...]
    result: Hurdle | PenalizedFit

    @classmethod
    def fit(
        cls,
        name: str,
        column: str,
        rows: np.ndarray,
        y: np.ndarray,
        designs: tuple[Design, ...],
        values: Values,
        process: ClusterProcess | None,
        height: tuple[float, float] | None = None,
    ) -> "Part":
        result: Hurdle | PenalizedFit
        try:
            if name == HURDLE:
                matrix = designs[0].matrix(values)
                result = fit_hurdle(matrix, y, values[PLACE], values[INSTANT], process, height)
            else:
                result = penalized.fit(_family(name), y, *(each.blocks(values) for each in designs))
        except InputError as error:
            raise InputError(f"{column}: {error}") from None
        return cls(name, column, rows, y, designs, result)

    @property
    def edf(self) -> float:
        return self.result.degrees_of_freedom if isinstance(self.result, Hurdle) else self.result.edf

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for each in self.designs for name in each.terms.variables))

    def label(self, predictor: int, term: str) -> str:
        return f"{self.name}{' scale' * predictor}: {term}"

    def normal(self, predictor: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients of the location or the scale, and their covariance."""
        if isinstance(self.result, Hurdle):
            return self.result.coefficients, self.result.covariance
        return self.result.coefficients[predictor], self.result.covariances[predictor]

    def smooths(self) -> Iterator[tuple[Basis, TermFit]]:
        if isinstance(self.result, PenalizedFit):
            fitted = {(each.parameter, each.name): each for each in self.result.terms}
            for predictor, design in enumerate(self.designs):
                yield from ((basis, fitted[predictor, basis.term.label]) for basis in design.bases)

    def parameters(self) -> list[Parameter]:
        """Return the coefficients of the linear terms, in the user's units."""
        rows = []
        for predictor, design in enumerate(self.designs):
            (mean, covariance), trend = self.normal(predictor), design.linear
            own, unscale = slice(trend.free), trend.unscale
            estimate = unscale @ mean[own]
            if self.name == DIRECTION and not predictor:
                estimate[0] %= 360
            sd = np.sqrt((unscale @ covariance[own, own] @ unscale.T).diagonal().clip(0))
            rows += [
                row._replace(parameter=self.label(predictor, row[0]))
                for row in trend.parameters(estimate, sd)
            ]
        if isinstance(self.result, Hurdle) and (loading := self.result.loading) is not None:
            if loading:
                rows[0] = rows[0]._replace(note="where the field is 0, below its height at events")
            error = self.result.loading_sd or np.nan
            bounds = loading - Z_95 * error, loading + Z_95 * error
            rows.append(Parameter(self.label(0, "field loading"), loading, error, *bounds))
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
        return fitted, _family(self.name).residuals(self.y, eta)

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
        return _family(self.name).draw(eta, rng)


def _family(name: str) -> LogNormal | VonMises:
    return VonMises() if name == DIRECTION else LogNormal()
