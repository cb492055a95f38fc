"""Estimation of a Geyer model: the choice of scales by AIC, the trend and the γ, and their standard errors.

Errors come from a parametric bootstrap or, for a large record, from a sandwich estimate over blocks.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from geostpp import limits
from geostpp.data.events import Events
from geostpp.data.study import Study
from geostpp.errors import GeostppError, InputError, plural, warn
from geostpp.geometry.neighbours import kd_tree
from geostpp.models.geyer.fit import GeyerFit
from geostpp.models.geyer.interaction import STEP_DAYS, Clock
from geostpp.models.geyer.model import Geyer, Scale
from geostpp.models.geyer.pseudolikelihood import (
    Border,
    DummyScheme,
    Regression,
    expected_counts,
    require_estimable,
    saturated,
    set_up_trend,
    with_dummies,
)
from geostpp.numerics.replicates import counting, replicate, resolve_seed, share, stream
from geostpp.numerics.threads import few_threads
from geostpp.units import round_size

_BOOTSTRAP = 79
_BOOTSTRAP_EVENTS = 1000
"""The largest record that is bootstrapped unless the user asks."""
_MOST_EXCESS = 3.0
"""Under the model the conditional intensity integrates, on average, to the number of events."""


def estimate(model: Geyer, study: Study) -> GeyerFit:
    """Choose the scales unless they are given, estimate the trend and the γ, and then their errors."""
    assert not isinstance(model.trend, str)  # Model.fit refuses a name
    setup = set_up_trend(model.formula, model.trend, study)
    study, seed, hard = setup.study, resolve_seed(model.seed), model.hard_cylinder
    clock, searching = Clock.of(study, model.step), not model.scales and (not hard or any(model.search_grid))
    pool = _pool(model, study, clock) if searching else model.cylinders
    choices = _candidates(pool, model.max_scales) if searching else []
    with few_threads():
        pool = saturated(study.events, clock, pool, hard, given=not searching)
        border = Border.of(model.border, study.window, clock, pool, hard)
        placement = model.placement if model.method == "logistic" else "cubes"
        scheme = DummyScheme.of(setup, clock, placement, model.dummies, pool[0] if pool else hard)
        scheme, regression = with_dummies(
            scheme, clock.interaction(pool, hard), border, seed, grow=model.dummies is None
        )
        which, table = tuple(range(len(pool))), np.empty((0, 0))
        if searching:
            which, table = _search(regression, pool, choices, scheme.poisson)
        scales, free = [pool[index] for index in which], setup.trend.free
        require_estimable(regression, which, scales)
        found = regression.solve(which, np.append(scheme.poisson, np.zeros(len(which))))
    interaction, counts = clock.interaction(scales, hard), expected_counts(setup, found.point[:free])
    notes = study.notes + _cautions(found.converged, scales, found.point[free:], hard, searching)
    if (excess := regression.excess(which, found.point)) > _MOST_EXCESS:
        notes += (
            warn(
                f"the fitted conditional intensity expects about {excess:.2g} times the events recorded, "
                "as when events pile up on a few places; the model may explode when simulated, so use "
                "lower saturations or the method 'pseudo'"
            ),
        )
    fit = GeyerFit(
        model=model,
        study=study,
        statistics={
            "events": len(study.events),
            "events_used": regression.events,
            "dummy_points": len(regression.t) - regression.events,
            "log_pseudo_likelihood": -found.value,
            "aic": 2 * found.value + 2 * len(found.point),
        },
        converged=found.converged,
        notes=notes,
        trend=setup.trend,
        lines=setup.lines,
        edges=study.period.steps("year"),
        expected=counts * len(study.events) / counts.sum(),
        _level=float(len(study.events) / counts.sum()),
        _coefficients=found.point[:free],
        _log_gamma=found.point[free:],
        _interaction=interaction,
        _whole=clock.step,
        _scales=np.array(scales, float).reshape(-1, 3),
        _covariance=np.full((len(found.point),) * 2, np.nan),
        _bootstrap=np.empty((0, len(found.point))),
        _search=table,
        _seed=seed,
    )

    def refit(events: Events, rng: np.random.Generator) -> np.ndarray:
        try:
            again = Regression.of(scheme, events, interaction, border, rng)
        except InputError:  # no event was simulated
            return found.point * np.nan
        return again.solve(range(len(which)), found.point).point

    return _with_errors(fit, refit, lambda: regression.block_covariance(which, found.point, interaction))


def _with_errors(
    fit: GeyerFit,
    refit: Callable[[Events, np.random.Generator], np.ndarray],
    by_blocks: Callable[[], np.ndarray],
) -> GeyerFit:
    """Bootstrap; or, if that would be slow or cannot be done, compare blocks of the record."""
    small = len(fit.study.events) <= _BOOTSTRAP_EVENTS
    count, notes = _BOOTSTRAP * small if fit.model.bootstrap is None else fit.model.bootstrap, fit.notes
    if fit.model.bootstrap == 0 or not fit.converged:
        return fit
    try:
        if count:
            simulate = fit.simulator(fit.study.period, False)
            seed = int(stream(fit._seed, 1).integers(2**62))
            draws = np.array(replicate(lambda rng: refit(simulate(rng), rng), count, seed, "Bootstrap"))
            draws = draws[np.isfinite(draws).all(axis=1)]
            if len(draws) < count / 2:
                raise InputError("most simulated records were empty")
            return replace(fit, _bootstrap=draws, _covariance=np.atleast_2d(np.cov(draws.T)))
    except GeostppError as error:
        notes += (warn(f"there is no bootstrap: {error}"),)
    covariance = by_blocks()
    if np.isfinite(covariance).all():
        notes += ("the intervals come from the scatter between blocks of the record, not from a bootstrap",)
    elif not count:
        notes += (
            warn("the scales are too large to compare blocks of the record; for intervals, give bootstrap"),
        )
    return replace(fit, notes=notes, _covariance=covariance)


def _cautions(
    converged: bool, scales: list[Scale], log_gamma: np.ndarray, hard: Scale | None, searched: bool
) -> tuple[str, ...]:
    notes = [] if converged else ["the fit did not converge; use fewer terms or fewer scales"]
    if searched and not scales:
        notes.append("no scale improves on the trend alone, so the fit has none")
    for number, (scale, value) in enumerate(zip(scales, log_gamma, strict=True), 1):
        if math.isinf(scale.saturation) and value > 0 and not hard:
            notes.append(
                f"gamma_{number} is above 1, and a Strauss component cannot attract: events would pile up "
                "without end; give the scale a saturation"
            )
    return tuple(map(warn, notes))


def _pool(model: Geyer, study: Study, clock: Clock) -> list[Scale]:
    distances, lags, saturations = model.search_grid
    distinct = {clock.reach(lag): lag for lag in lags or _default_lags(clock)}.values()
    sizes = itertools.product(distances or _default_distances(study), distinct, saturations or [math.nan])
    pool = list(itertools.starmap(Scale, sizes))
    if len(pool) > limits.CYLINDERS:
        raise InputError(
            f"the search has {plural(len(pool), 'cylinder')} and the limit is {limits.CYLINDERS}; "
            "give fewer distances, lags or saturations"
        )
    return pool


def _default_distances(study: Study) -> list[float]:
    """Return round distances up to about the greatest from an event to its nearest neighbour."""
    xy, widest = study.events.xy, math.sqrt(study.window.area) / 8
    furthest = kd_tree(xy).query(xy, 2)[0].max() if len(xy) > 1 else 0
    return sorted({round_size(min(furthest or widest, widest) / 2.2**k) for k in range(5)})


def _default_lags(clock: Clock) -> list[float]:
    """Return one to five long steps, or else a day, a week, a month and a year, within half of the study."""
    length = STEP_DAYS[clock.step or "day"]
    lags = [k * length for k in range(1, 6)] if length > 1 else [1.0, 7.0, 30.0, 365.0]
    half = clock.period.duration / 2
    return [lag for lag in lags if lag <= half] or [0.0 if clock.step else half / 5]


def _candidates(pool: Sequence[Scale], most: int) -> list[tuple[int, ...]]:
    """List every choice of at most so many scales whose distances grow and whose lags do not shrink."""

    def longer(chosen: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
        yield chosen
        for index, each in enumerate(pool if len(chosen) < most else ()):
            if not chosen or (each.r_km > (last := pool[chosen[-1]]).r_km and each.lag_days >= last.lag_days):
                yield from longer((*chosen, index))

    found = list(itertools.islice(longer(()), limits.CANDIDATES + 1))
    if len(found) > limits.CANDIDATES:
        raise InputError(
            f"the search has more than {limits.CANDIDATES:,} candidates; "
            "give fewer distances, lags or saturations, or a lower max_scales"
        )
    return sorted(found, key=len)


def _search(
    regression: Regression, pool: Sequence[Scale], choices: Sequence[tuple[int, ...]], start: np.ndarray
) -> tuple[tuple[int, ...], np.ndarray]:
    """Fit every candidate. Return the best, and a row for each scale of each, from the lowest AIC up."""
    usable = {index for index in range(len(pool)) if not regression.unbounded(index)}
    choices = [each for each in choices if set(each) <= usable]
    start = regression.solve((), start).point

    def attempt(which: tuple[int, ...]) -> tuple[bool, float, np.ndarray]:
        found = regression.solve(which, np.append(start, np.zeros(len(which))))
        return not found.converged, 2 * found.value + 2 * len(found.point), found.point[len(start) :]

    with counting("Searching scales", len(choices)) as advance:
        fits = share(attempt, choices, advance)
    order, rows = sorted(range(len(fits)), key=lambda index: fits[index][:2]), []
    for rank, index in enumerate(order, 1):
        (failed, aic, log_gamma), which = fits[index], choices[index]
        parts: list[tuple[float, ...]] = [
            (k + 1, *pool[each], np.exp(min(log_gamma[k], 700))) for k, each in enumerate(which)
        ]
        rows += [(rank, len(which), *part, aic, not failed) for part in parts or [(math.nan,) * 5]]
    return choices[order[0]], np.array(rows, float)
