"""Fitting the exceedance model: logistic regression with random effects of season, year and place.

logit P(mark > threshold) = trend + season + year + Matérn field. The effects' standard deviations and the
range maximise the Laplace approximation to their posterior, and an effect that adds too little is dropped.
"""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from geostpp.data.events import Events
from geostpp.data.parameters import Parameter
from geostpp.data.study import Study
from geostpp.design.columns import Trend
from geostpp.design.likelihood import QuadratureScheme, set_up
from geostpp.errors import GeostppError, InputError, plural, warn
from geostpp.geometry.mesh import Mesh
from geostpp.geometry.meshing import build_mesh
from geostpp.latent.effects import Effect, FixedEffects, IndependentEffect
from geostpp.latent.laplace import Approximation, Laplace
from geostpp.latent.likelihoods import Bernoulli, LinearPredictor, mean_probability
from geostpp.latent.priors import Hyperparameter, pc_range, pc_sd
from geostpp.latent.spde import MaternField
from geostpp.models.exceedance.fit import SEASON_ORDERS, ExceedanceFit, mark_values, waves
from geostpp.models.exceedance.model import Exceedance
from geostpp.numerics.newton import positive
from geostpp.numerics.threads import few_threads

_FEWEST = 5
"""Events needed on each side of the threshold."""
_VERTICES = 300
_SD_RATE = 2.0
"""Of the exponential prior on each effect's standard deviation: a 5% chance that it exceeds 1.5."""
_SD_BOUNDS = (math.log(0.01), math.log(5))
_EVIDENCE = 1.0
"""The gain in log evidence for which an optional effect is kept."""


class _Term(NamedTuple):
    """A random effect, its columns at the events, its sd, and whether it may be dropped."""

    effect: Effect
    columns: sparse.csr_array
    sd: Hyperparameter
    optional: bool = True


def estimate(model: Exceedance, study: Study) -> ExceedanceFit:
    """Estimate the model from the events whose mark is known. No random numbers are used."""
    missing = np.isnan(mark_values(model, study.events))
    _outcome(model, study.events.select(~missing))
    if missing.any():
        note = warn(
            f"{model.mark} is missing for {plural(int(missing.sum()), 'event')} "
            f"({study.events.name_some(missing)}), which the model of size leaves out"
        )
        study = replace(study, events=study.events.select(~missing), notes=(*study.notes, note))
    scheme = set_up(model.formula, study, study.period.steps("year"), zero_empty=False)
    try:
        with few_threads():
            return _fit(model, scheme, int(missing.sum()))
    except np.linalg.LinAlgError as error:
        raise GeostppError(f"the fit broke down ({error}); use fewer terms or a lower threshold") from None


def _fit(model: Exceedance, scheme: QuadratureScheme, missing: int) -> ExceedanceFit:
    study, trend, free = scheme.study, scheme.trend, scheme.trend.free
    events, period, edges = study.events, study.period, study.period.steps("year")
    above, year = _outcome(model, events), np.searchsorted(edges, events.t, side="right") - 1
    notes, loose = list(study.notes), _unbounded(scheme, above)
    if loose:
        notes.append(
            warn(
                f"the record does not bound {', '.join(loose)}: the events concerned all lie on one side "
                f"of {model.above:,.10g}, or there are none (separation), so the size of the effect comes "
                "from the prior; merge rare classes or use fewer terms"
            )
        )
    terms, mesh = [], None
    if model.season and period.duration >= 360 and events.resolution <= 32 and not _has_season(trend):
        terms.append(_season(events.t))
    if model.years and len(np.unique(year)) >= 3:
        terms.append(_years(year, len(edges) - 1))
    if model.field:
        mesh = build_mesh(study.window, vertices=_VERTICES)
        terms.append(_field(mesh, events.xy, study.window.diameter / 5))
    search = _Search(scheme, above, _prior_variances(trend), terms)
    if idle := search.idle():
        dropped = [each.effect for each in idle]
        search = _Search(
            scheme, above, _prior_variances(trend), [t for t in terms if t.effect not in dropped]
        )
    if not search.converged:
        notes.append(warn("the fit did not converge; do not rely on it, and try fewer terms"))

    laplace, found, predictor = search.laplace, search.found, search.likelihood.predictor
    # With rare outcomes a normal at the mode predicts too many; at the variational mean, those observed.
    mean = laplace.require(laplace.optimize(found.precisions, found.mode, found.variances), "mean")
    covariance, strengths = found.moments.own, search.parameters()
    sd = np.sqrt((trend.unscale @ covariance[:free, :free] @ trend.unscale.T).diagonal())
    rows = [
        row._replace(note="bounded by the prior only") if row.parameter in loose else row
        for row in trend.parameters(trend.unscale @ mean[:free], sd)
    ]
    rows += strengths
    rows += [Parameter(t.sd.name, 0.0, np.nan, np.nan, np.nan, "no sign of it", t.sd.role) for t in idle]
    kept = {row.role: row.estimate for row in strengths}
    chance = mean_probability(predictor(mean), found.variances[0])
    loss, effective = search.likelihood(found.mode)[0], laplace.effective_parameters(found)
    return ExceedanceFit(
        model=model,
        study=study,
        statistics={
            "events": len(events),
            "events_above": int(above.sum()),
            "events_without_mark": missing,
            "log_likelihood": -loss,
            "effective_parameters": effective,
            "aic": 2 * loss + 2 * effective,
        },
        converged=search.converged,
        notes=tuple(notes),
        trend=trend,
        lines=scheme.lines,
        edges=edges,
        expected=np.bincount(year, chance, len(edges) - 1),
        _seasonal="season_sd" in kept,
        _year_sd=kept.get("year_sd", 0.0),
        _field_mesh=mesh if "field_sd" in kept else None,
        _mean=mean,
        _covariance=covariance,
        _rows=tuple(map(tuple, rows)),
    )


def _optional_sd(name: str, role: str) -> Hyperparameter:
    """The exponential prior is taken on the sd's own scale, so that its mode is where the effect vanishes."""
    return Hyperparameter(name, role, -1.0, lambda theta: _SD_RATE * math.exp(theta))


def _season(t: np.ndarray) -> _Term:
    shares, sd = SEASON_ORDERS**-2.0, _optional_sd("season_sd", "season_sd")
    return _Term(IndependentEffect(np.tile(shares / shares.sum(), 2), sd), sparse.csr_array(waves(t)), sd)


def _years(year: np.ndarray, count: int) -> _Term:
    """It never vanishes: a few years cannot show that the next will be like them."""
    columns = sparse.csr_array((np.ones(len(year)), (np.arange(len(year)), year)), shape=(len(year), count))
    sd = Hyperparameter("year_sd", "year_sd", -1.0, pc_sd(math.log(2) / _SD_RATE))
    return _Term(IndependentEffect(np.ones(count), sd), columns, sd, optional=False)


def _field(mesh: Mesh, xy: np.ndarray, median_km: float) -> _Term:
    """The field is a dense effect, because the fit keeps its whole covariance."""
    range_km = Hyperparameter("range_km", "field_range", math.log(median_km), pc_range(median_km))
    sd = _optional_sd("sd", "field_sd")
    return _Term(MaternField(mesh, 1, [range_km, sd]), mesh.basis(xy), sd)


class _Search:
    """The most probable hyperparameters of some terms, beside a trend whose prior ``variances`` are given."""

    def __init__(
        self, scheme: QuadratureScheme, above: np.ndarray, variances: np.ndarray, terms: list[_Term]
    ):
        trend, self._terms = scheme.trend, terms
        fixed: Effect = FixedEffects(1 / variances)
        columns = {fixed: sparse.csr_array(scheme.at_events[:, : trend.free])}
        columns |= {each.effect: each.columns for each in terms}
        offset = scheme.at_events[:, trend.free :] @ trend.fixed
        self.likelihood = Bernoulli(LinearPredictor(columns, offset=offset), above)
        self.laplace = Laplace([self.likelihood], tolerance=1e-10)
        self._latest: np.ndarray | None = None
        prior, self.converged = self.laplace.hyperprior, True
        theta = prior.start
        if terms:
            bounds = [
                (h.start - 2, h.start + 3) if h.role == "field_range" else _SD_BOUNDS for h in prior.items
            ]
            best = optimize.minimize(
                self._objective, theta, jac=True, method="L-BFGS-B", bounds=bounds, options={"gtol": 0.02}
            )
            theta, self.converged = best.x, bool(best.success or np.abs(best.jac).max() < 0.2)
        self.found = self._evaluate(theta)

    def idle(self) -> list[_Term]:
        """Return the optional terms that the record does nearly as well without."""
        items, idle = self.laplace.hyperprior.items, []
        for term in (each for each in self._terms if each.optional):
            theta = self.found.point.copy()
            for each in term.effect.hyperparameters:
                theta[items.index(each)] = -12.0 if each is term.sd else each.start
            if self.laplace.evaluate(theta).value - self.found.value < _EVIDENCE:
                idle.append(term)
        return idle

    def parameters(self) -> list[Parameter]:
        """Return the hyperparameters, with intervals that are normal on the log scale."""
        if not self._terms:
            return []
        theta = self.found.point
        slope = self._objective(theta)[1]
        # Each term's sd comes before its range.
        items = self.laplace.hyperprior.items
        order = [items.index(each) for term in self._terms for each in term.effect.hyperparameters[::-1]]
        hessian = np.empty((len(theta), len(theta)))
        for k in order:
            hessian[k] = (self._objective(theta + 0.01 * (np.arange(len(theta)) == k))[1] - slope) / 0.01
        rows = self.laplace.hyperprior.wald(theta, positive(hessian, 0.25))
        return [rows[k] for k in order]

    def _objective(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        found = self._evaluate(theta)
        return found.value, found.gradient

    def _evaluate(self, theta: np.ndarray) -> Approximation:
        found = self.laplace.evaluate_from(theta, self._latest)
        self._latest = found.mode
        return found


def _outcome(model: Exceedance, events: Events) -> np.ndarray:
    """Tell which events lie above the threshold, if there are enough on both sides."""
    marks = mark_values(model, events)
    if not len(marks):
        raise InputError(f"{model.mark} is missing for every event of the study; choose another column")
    above = marks > model.above
    if min(above.sum(), (~above).sum()) < _FEWEST:
        raise InputError(
            f"{above.sum():,} of {plural(len(marks), 'event')} have {model._subject}, and the model needs "
            f"at least {_FEWEST} on each side; the values run from {marks.min():,.10g} to "
            f"{marks.max():,.10g}, so check their units or move the threshold"
        )
    return above


def _has_season(trend: Trend) -> bool:
    return any(
        "month" in factor.variables or (factor.kind == "harmonics" and factor.cycle_days is None)
        for factor in trend.factors
    )


def _prior_variances(trend: Trend) -> np.ndarray:
    """An sd of 2.5 for a number's own spread, and of 1.5 for a class against the baseline however rare."""
    if trend.columns[0] != ():
        return np.full(trend.free, 100.0)
    classes = [all(trend.factors[index].is_indicator for index, _ in each) for each in trend.columns]
    sd = np.where(classes, 1.5 * trend.scale, 2.5)[: trend.free]
    return np.append(100.0, sd[1:]) ** 2


def _unbounded(scheme: QuadratureScheme, above: np.ndarray) -> list[str]:
    """Name the coefficients that would run to infinity without a prior."""
    trend = scheme.trend
    variances = _Search(scheme, above, np.full(trend.free, 1e8), []).found.moments.own.diagonal()
    names = [name for name, reason in trend.reported.items() if not reason]
    return [name for name in itertools.compress(names, variances > 1e3) if trend.role(name) != "intercept"]
