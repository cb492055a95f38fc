"""The Poisson likelihood of a log-linear intensity: its set-up from a formula, and its maximum.

With λ = exp(z'β), the log likelihood is Σ z(events)'β - ∫ λ. The integral is a sum over a quadrature scheme
(Berman and Turner 1992), whose cells follow the rasters' own, so that it is exact for raster covariates.
Columns are standardised, and aliased ones dropped, before anything is estimated.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from geostpp.data.study import Study
from geostpp.design.bases import Factor
from geostpp.design.columns import NO_EVENTS, Trend, list_columns, unaliased
from geostpp.design.formula import Formula
from geostpp.design.quadrature import Design, TimeLayout, integrate
from geostpp.design.variables import INSTANT, Variables, restrict
from geostpp.errors import InputError, warn
from geostpp.geometry.grid import Cells, clip_grid
from geostpp.geometry.quadrature import Lines, grid_lines
from geostpp.numerics.newton import DenseSolver, Optimum, minimize

_SMOOTH_CELLS = 40_000
"""Cells over the window on which terms in x and y are integrated."""


@dataclass(frozen=True, eq=False)
class QuadratureScheme:
    """What the likelihood needs: the design on the quadrature cells, and its rows at the events."""

    study: Study
    trend: Trend
    cells: Cells
    design: Design
    at_events: np.ndarray

    @property
    def lines(self) -> Lines:
        return self.cells.x_edges, self.cells.y_edges


def set_up(
    text: str,
    study: Study,
    edges: np.ndarray,
    *,
    cell_km: float = math.inf,
    budget: float = 4e6,
    zero_empty: bool = True,
) -> QuadratureScheme:
    """Fix a formula to a study, on at most about ``budget`` cells no wider than ``cell_km``.

    A class without events has zero intensity, unless ``zero_empty`` is false and a prior will estimate it.
    """
    formula = Formula.parse(text)
    variables = Variables(formula.variables, study.covariates, study.period.start)
    study = restrict(study, variables.covariates)
    _require_resolution(formula, variables, study)
    layout = TimeLayout(formula.factors, variables, study.period, edges)
    if {"x", "y"} & variables.spatial:
        count = min(_SMOOTH_CELLS, 1e7 / len(layout.layer_times))
        cell_km = min(cell_km, math.sqrt(study.window.area / count))
    budget = min(budget, 1.5e8 / len(layout.layer_times))
    lines, stride = grid_lines(study.window, variables.rasters.values(), cell_km, budget)
    cells, events, notes = clip_grid(study.window, *lines), study.events, []
    if stride > 1 and variables.rasters:
        notes.append(f"the rasters are very fine, so the integral samples one cell in {stride} × {stride}")

    values = variables.at(variables.names, events.xy, events.t)
    factors = tuple(
        factor.learn(layout.domain(factor, cells.xy), np.atleast_1d(factor.values(values)), study.covariates)
        for factor in formula.factors
    )
    trend = _conditioned(_raw_trend(formula, factors, study, zero_empty), study, cells, values)
    for reason, consequence in (
        ("no events", "the fitted intensity there is zero"),
        ("redundant", "left out"),
    ):
        if names := [name for name, why in trend.reported.items() if why == reason]:
            cause = "no events in" if reason == "no events" else "constant, or implied by other terms:"
            notes.append(warn(f"{cause} {', '.join(names)}; {consequence}"))
    study = replace(study, notes=(*study.notes, *notes))
    design = Design(trend, study.covariates, cells.xy, study.period, edges)
    return QuadratureScheme(study, trend, cells, design, trend.matrix(study.covariates, events.xy, events.t))


def _require_resolution(formula: Formula, variables: Variables, study: Study) -> None:
    """Refuse terms that change within the interval to which times were rounded."""
    scales = {name: float(np.median(np.diff(times))) for name, times in variables.timed.items()}
    scales |= {name: days for name, days in (("month", 30), ("weekday", 1)) if name in variables.clock}
    for factor in formula.factors:
        if INSTANT in factor.variables:
            scales[factor.label] = (factor.cycle_days or 365.25) / factor.size / 2.5
    for name, days in scales.items():
        if days < (study.period.end - study.period.start) / 4e5 and name not in variables.timed:
            raise InputError(f"{name} has too many cycles in {study.period}; use a longer period for it")
        if study.events.resolution > 1.1 * days:
            raise InputError(
                f"{name} changes faster than the events' times can tell: they are known only to "
                f"{study.events.resolution:.3g} days; drop the term or use a coarser one"
            )


def _raw_trend(formula: Formula, factors: tuple[Factor, ...], study: Study, zero_empty: bool) -> Trend:
    named, offsets = list_columns(formula, factors)
    every = Trend.unscaled(factors, named.values(), study.period.start)
    at_events = every.matrix(study.covariates, study.events.xy, study.events.t)
    empty = {
        name: column
        for (name, column), values in zip(named.items(), at_events.T, strict=True)
        if zero_empty and not values.any() and all(factors[index].is_indicator for index, _ in column)
    }
    columns = [*(column for name, column in named.items() if name not in empty), *offsets, *empty.values()]
    return replace(
        Trend.unscaled(factors, columns, study.period.start),
        fixed=np.array([1.0] * len(offsets) + [NO_EVENTS] * len(empty)),
        reported={name: "no events" if name in empty else None for name in named},
    )


def _conditioned(raw: Trend, study: Study, cells: Cells, at_events: dict[str, np.ndarray]) -> Trend:
    """Rescale the columns and drop the redundant ones.

    A number in an interaction is first centred, provided that the columns kept can absorb the shift.
    """
    crossed = {index for column in raw.columns if len(column) > 1 for index, _ in column}
    shifts = {
        index: float(np.mean(factor.values(at_events)))
        for index, factor in enumerate(raw.factors)
        if index in crossed and factor.kind == "linear" and not factor.is_indicator
    }
    while True:
        factors = tuple(replace(each, shift=shifts.get(k, 0.0)) for k, each in enumerate(raw.factors))
        trend = replace(raw, factors=factors)
        design = Design(trend, study.covariates, cells.xy, study.period)
        design, area = design.pooled(cells.area)
        trend = _standardised(trend, design, area)
        design.rescale(trend)
        trend = _without_aliases(trend, design, area)
        kept = {frozenset(column) for column in trend.columns[: trend.free]}
        stuck = {part[0] for column in kept for part in column if column - {part} not in kept}
        if stuck.isdisjoint(shifts):
            return trend
        shifts = {index: shift for index, shift in shifts.items() if index not in stuck}


def _standardised(trend: Trend, raw: Design, area: np.ndarray) -> Trend:
    """Give each free column unit spread, centred if it varies in only one of space and time."""
    centre, scale, spread = trend.centre.copy(), trend.scale.copy(), {}
    days = raw.layout.days / raw.layout.days.sum()
    ground, layers = area / area.sum(), np.bincount(raw.layout.layer, days)

    def in_space(values: np.ndarray) -> float:
        return float((values @ ground * layers).sum())

    def in_time(values: np.ndarray) -> float:
        return float(days @ values)

    for k, column in enumerate(trend.columns[: trend.free]):
        space, time = raw.maps.one(raw.which[k]), raw.time[:, k]
        values, average = (space, in_space) if raw.mapped[k] else (time, in_time)
        size = math.sqrt(in_space(space**2) * in_time(time**2))
        if not column or len({raw.layout.spatial[index] for index, _ in column}) > 1:
            scale[k] = size or 1.0
            continue
        mean = average(values)
        sd = math.sqrt(average((values - mean) ** 2))
        if len(column) == 1 and trend.factors[column[0][0]].kind == "linear":
            spread[trend.factors[column[0][0]].label] = sd
        centre[k], scale[k] = (mean, sd) if trend.columns[0] == () and sd > 1e-9 * size else (0, size or 1.0)
    return replace(trend, centre=centre, scale=scale, spread=spread)


def _without_aliases(trend: Trend, design: Design, area: np.ndarray) -> Trend:
    """Drop each free column that the earlier ones imply wherever the intensity can be positive."""
    design.trend = replace(trend, fixed=np.minimum(trend.fixed, 0))  # offsets play no part
    gram = integrate(design, area, np.zeros(trend.free), curvature=True).hessian
    kept = np.append(unaliased(gram), np.ones(len(trend.fixed), bool))
    if not kept[: trend.free].any():
        raise InputError("every term of the formula is zero throughout the study; add an intercept")
    reported = dict(trend.reported)
    names = [name for name, reason in reported.items() if not reason]
    reported |= {name: "redundant" for name, keep in zip(names, kept, strict=False) if not keep}
    empty = [name for name, reason in reported.items() if reason == "no events"]
    for k, name in enumerate(empty, len(kept) - len(empty)):
        # A class that never occurs says nothing about its intensity.
        filled = np.count_nonzero(design.maps.one(design.which[k]), axis=1)
        if not np.any(np.broadcast_to(filled, len(design.maps))[design.layout.layer] * design.time[:, k]):
            kept[k], reported[name] = False, "redundant"
    return replace(
        trend,
        columns=tuple(itertools.compress(trend.columns, kept)),
        centre=trend.centre[kept],
        scale=trend.scale[kept],
        fixed=trend.fixed[kept[trend.free :]],
        reported=reported,
    )


def maximize_likelihood(setup: QuadratureScheme) -> Optimum:
    """Return the Poisson estimates of the trend's free coefficients."""
    return poisson_mle(*setup.design.pooled(setup.cells.area), setup.at_events)


def poisson_mle(design: Design, area: np.ndarray, at_events: np.ndarray) -> Optimum:
    """Minimise the negative Poisson log likelihood over the trend's free coefficients."""
    trend, sums = design.trend, at_events.sum(axis=0)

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
        raise InputError("the offset is too large to be a logarithm; write it as offset(log(...))")
    if trend.columns[0] == ():
        start[0] = np.log(len(at_events) / total) * trend.scale[0]
    return minimize(objective, factorize, start)
