"""The inhomogeneous Poisson process."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.errors import GeostppError, warn
from geostpp.models.base import Model, Parameter, Scenarios, Simulator, require_study
from geostpp.models.trend.fit import TrendFit
from geostpp.models.trend.formula import Formula
from geostpp.models.trend.likelihood import integrate
from geostpp.models.trend.preparation import Setup, set_up
from geostpp.models.trend.sampling import sample_events
from geostpp.numerics.newton import DenseSolver, Optimum, minimize
from geostpp.records import record


@record("poisson")
@dataclass(frozen=True, kw_only=True)
class Poisson(Model):
    """Independent events whose log intensity, per km² per day, is linear in a formula's terms.

    Parameters
    ----------
    formula : str
        Terms in covariates, ``x``, ``y`` and ``t``, such as ``"spline(elevation) + landuse"``.
    """

    family: ClassVar[str] = "poisson"

    formula: str = "1"

    def __post_init__(self) -> None:
        Formula.parse(self.formula)

    def fit(self, study: Study) -> "PoissonFit":
        """Estimate the coefficients by maximum likelihood."""
        edges = require_study(study).period.steps("year")
        setup = set_up(self.formula, study, edges)
        optimum = maximize_likelihood(setup)
        integral = integrate(setup.design, setup.cells.area, optimum.point, curvature=True)
        covariance = np.linalg.pinv(integral.hessian, rcond=1e-15, hermitian=True)
        names = [name for name, reason in setup.trend.reported.items() if not reason]
        loose = [name for name, variance in zip(names, covariance.diagonal(), strict=True) if variance > 1e8]
        notes = setup.study.notes
        if loose or not optimum.converged:
            which = f"the data do not bound {', '.join(loose)}" if loose else "the fit did not converge"
            notes += (warn(f"{which}; merge rare classes or use fewer terms"),)
        return PoissonFit(
            model=self,
            study=setup.study,
            statistics={
                "events": len(setup.at_events),
                "expected_events": float(integral.totals.sum()),
                "log_likelihood": -optimum.value,
                "aic": 2 * optimum.value + 2 * (len(names) + int((setup.trend.fixed < 0).sum())),
            },
            converged=optimum.converged and not loose,
            notes=notes,
            _trend=setup.trend,
            _lines=setup.lines,
            _edges=edges,
            _expected=np.bincount(setup.design.step, integral.totals, len(edges) - 1),
            _coefficients=optimum.point,
            _covariance=covariance,
        )

    def _reductions(self) -> dict[str, Model]:
        formulas = Formula.parse(self.formula).reductions()
        return {term: replace(self, formula=formula) for term, formula in formulas.items()}


def maximize_likelihood(setup: Setup) -> Optimum:
    """Minimise the negative Poisson log likelihood over the trend's free coefficients."""
    trend, design, area = setup.trend, setup.design, setup.cells.area
    sums = setup.at_events.sum(axis=0)

    def objective(beta: np.ndarray) -> tuple[float, np.ndarray]:
        integral = integrate(design, area, beta)
        gradient = integral.gradients.sum(axis=0) - sums[: trend.free]
        return float(integral.totals.sum() - sums @ trend.complete(beta)), gradient

    def factorize(beta: np.ndarray) -> DenseSolver:
        hessian = integrate(design, area, beta, curvature=True).hessian
        return DenseSolver(hessian + 1e-14 * np.trace(hessian) * np.eye(len(beta)))

    start = np.zeros(trend.free)
    with np.errstate(over="ignore", invalid="ignore"):
        total = integrate(design, area, start).totals.sum()
    if not 0 < total < np.inf:
        raise GeostppError("the offset is too large to be a logarithm; write it as offset(log(...))")
    if trend.columns[0] == ():
        start[0] = np.log(len(setup.at_events) / total) * trend.scale[0]
    return minimize(objective, factorize, start)


@record("poisson_fit")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PoissonFit(TrendFit):
    """Maximum-likelihood estimates. Forecasts allow for their sampling error."""

    _coefficients: np.ndarray
    _covariance: np.ndarray

    def _parameters(self) -> list[Parameter]:
        unscale = self._trend.unscale
        sd = np.sqrt(np.abs((unscale @ self._covariance @ unscale.T).diagonal()))
        return self._trend.parameters(unscale @ self._coefficients, sd)

    def _intensity(self, xy: np.ndarray, t: np.ndarray) -> np.ndarray:
        trend = self._trend
        return np.exp(trend.matrix(self.study.covariates, xy, t) @ trend.complete(self._coefficients))

    def _density(self, xy: np.ndarray, period: Period) -> np.ndarray:
        design = self._design(xy, period)
        chunks = design.chunks(design.course(self._coefficients))
        return sum((np.exp(log_density).sum(axis=0) for _, _, log_density in chunks), np.zeros(len(xy)))

    def _scenarios(self, edges: np.ndarray, draws: int, rng: np.random.Generator) -> Scenarios:
        errors = self._errors(draws, rng).astype(np.float32)

        def scenarios(xy: np.ndarray, index: int) -> np.ndarray:
            design = self._design(xy, Period(edges[index], edges[index + 1]))
            _, density, columns = next(design.by_step(self._coefficients))
            return np.exp(columns.astype(np.float32) @ errors) * density.astype(np.float32)[:, None]

        return scenarios

    def _simulator(self, period: Period, conditional: bool) -> Simulator:
        design = self._design(self._cells.xy, period)

        def simulate(rng: np.random.Generator) -> Events:
            error = self._errors(1, rng)[:, 0] if conditional else 0
            return sample_events(design, self._cells, self._coefficients + error, rng)

        return simulate

    def _errors(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Draw the estimates' errors (free, draws), except in directions that the data do not bound."""
        variances, directions = np.linalg.eigh(self._covariance)
        root = directions * np.sqrt(np.where((variances > 0) & (variances < 1e8), variances, 0))
        return root @ directions.T @ rng.standard_normal((len(root), draws))
