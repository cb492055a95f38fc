"""The multi-scale Geyer model's specification, and the steps of its fit."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

import numpy as np

from geostpp import limits
from geostpp.data.events import Events
from geostpp.data.study import Study
from geostpp.errors import GeostppError, InputError, plural, warn
from geostpp.models.contract import Fit, HasIntensity
from geostpp.models.geyer import search
from geostpp.models.geyer.dummies import Scheme, expected_counts, set_up_trend
from geostpp.models.geyer.estimation import Border, Regression, require_estimable, saturated, with_dummies
from geostpp.models.geyer.fit import GeyerFit
from geostpp.models.geyer.scales import Clock, Scale, parse_saturation, parse_scale, require_order
from geostpp.models.loglinear import LogLinearFit
from geostpp.models.specification import (
    Model,
    bootstrap_option,
    count_option,
    formula_option,
    option,
    seed_option,
)
from geostpp.numerics.replicates import replicate, resolve_seed, stream
from geostpp.numerics.threads import few_threads
from geostpp.records import record
from geostpp.units import STEPS, Distance, Duration, days, kilometres

_BOOTSTRAP = 79
_BOOTSTRAP_EVENTS = 1000
"""The largest record that is bootstrapped unless the user asks."""
_MOST_EXCESS = 3.0
"""Under the model the conditional intensity integrates, on average, to the number of events."""


@record("geyer")
@dataclass(frozen=True, kw_only=True)
class Geyer(Model):
    """A multi-scale Geyer process: events attract (γ > 1) or inhibit (γ < 1) one another within cylinders."""

    family = "geyer"
    title = "multi-scale Geyer process"
    backtest_options = MappingProxyType({"saturations": (1, 2), "max_scales": 2, "bootstrap": 0})

    formula: str = formula_option("Terms of the log trend, which are estimated together with the γ.")
    trend: "Fit | str | None" = option(
        None,
        help="In place of a formula, a Poisson or kernel fit. The trend is β times its intensity.",
        metavar="FIT",
        refers_to="fit",
    )
    scales: Sequence[Any] = option(
        (),
        help="Cylinders from small to large, each a distance, a lag and a saturation, as '500m,365d,4'. "
        "'strauss' is no saturation; if left out, it is the most neighbours of any event. With neither "
        "scales nor a hard core, the scales are searched for.",
        metavar="R,Q,S",
        repeated=True,
    )
    hard_core: Any = option(
        None,
        help="A distance and a lag, as '100m,30d', within both of which no two events lie.",
        metavar="R,Q",
    )
    step: str | None = option(
        None,
        help="Count lags in whole periods. By default in those to which the times were rounded, if any.",
        choices=STEPS,
    )
    method: str = option(
        "logistic",
        help="The logistic likelihood, or the Berman–Turner pseudo-likelihood with counting weights.",
        choices=("logistic", "pseudo"),
    )
    dummies: int | None = count_option(
        None,
        "About how many dummy points to use. By default enough to fill the smallest cylinders.",
        least=100,
        most=limits.DUMMY_POINTS,
    )
    placement: str = option(
        "trend", help="How the logistic method spreads them.", choices=("trend", "uniform")
    )
    border: str = option(
        "none",
        help="The edges near which events count as neighbours only.",
        choices=("none", "space", "space-time"),
    )
    distances: Sequence[Distance] = option((), help="Distances to search among, as 500m,2km.", metavar="LIST")
    lags: Sequence[Duration] = option((), help="Lags to search among, as 1y,2y.", metavar="LIST")
    saturations: Sequence[float | str] = option(
        (), help="Saturations to search among. By default the most seen.", metavar="LIST"
    )
    max_scales: int = count_option(3, "The most scales that the search combines.", most=10)
    bootstrap: int | None = bootstrap_option(
        None,
        "The simulated records behind the intervals; 0 for none. By default 79 for up to 1,000 events, and "
        "for a larger record intervals from the scatter between its blocks.",
    )
    seed: int | None = seed_option()

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("scales", "distances", "lags", "saturations"):
            object.__setattr__(self, name, _listed(name, getattr(self, name)))
        if not isinstance(self.hard_core, str | None):
            object.__setattr__(self, "hard_core", _listed("hard_core", self.hard_core))
        require_order(self._scales, self._hard)
        is_map = isinstance(self.trend, HasIntensity) and self.trend.static_intensity is not None
        if not is_map and not isinstance(self.trend, str | LogLinearFit | None):
            found = f"a {self.trend.model.family} fit" if isinstance(self.trend, Fit) else repr(self.trend)
            raise InputError(f"the trend must be a Poisson or kernel fit, got {found}")
        if self.trend is not None and self.formula.strip() != "1":
            raise InputError("the trend comes from a formula or from an earlier fit; give one of the two")
        if any(self._grid) and self.scales:
            raise InputError("give either the scales, or distances, lags and saturations to search among")

    def estimate(self, study: Study) -> GeyerFit:
        """Choose the scales unless they are given, estimate the trend and the γ, and then their errors."""
        if isinstance(self.trend, str):
            raise InputError(f"the trend {self.trend!r} is a name; fit with db.fit, or give the fit itself")
        setup = set_up_trend(self.formula, self.trend, study)
        study, seed, hard = setup.study, resolve_seed(self.seed), self._hard
        clock, searching = Clock.of(study, self.step), not self.scales and (not hard or any(self._grid))
        pool = self._pool(study, clock) if searching else self._scales
        choices = search.candidates(pool, self.max_scales) if searching else []
        with few_threads():
            pool = saturated(study.events, clock, pool, hard, given=not searching)
            border = Border.of(self.border, study.window, clock, pool, hard)
            placement = self.placement if self.method == "logistic" else "cubes"
            scheme = Scheme.of(setup, clock, placement, self.dummies, pool[0] if pool else hard)
            scheme, regression = with_dummies(
                scheme, clock.interaction(pool, hard), border, seed, grow=self.dummies is None
            )
            which, table = tuple(range(len(pool))), np.empty((0, 0))
            if searching:
                which, table = search.search(regression, pool, choices, scheme.poisson)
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
            model=self,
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

        return self._with_errors(
            fit, refit, lambda: regression.block_covariance(which, found.point, interaction)
        )

    def _with_errors(
        self,
        fit: GeyerFit,
        refit: Callable[[Events, np.random.Generator], np.ndarray],
        by_blocks: Callable[[], np.ndarray],
    ) -> GeyerFit:
        """Bootstrap; or, if that would be slow or cannot be done, compare blocks of the record."""
        small = len(fit.study.events) <= _BOOTSTRAP_EVENTS
        count, notes = _BOOTSTRAP * small if self.bootstrap is None else self.bootstrap, fit.notes
        if self.bootstrap == 0 or not fit.converged:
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
            notes += (
                "the intervals come from the scatter between blocks of the record, not from a bootstrap",
            )
        elif not count:
            notes += (
                warn(
                    "the scales are too large to compare blocks of the record; for intervals, give bootstrap"
                ),
            )
        return replace(fit, notes=notes, _covariance=covariance)

    def reductions(self) -> dict[str, Model]:
        raise InputError(
            "Geyer fits with different terms have different dummy points, so their AICs cannot be compared; "
            "read the intervals, compare the terms in a Poisson fit, or search for the scales"
        )

    @property
    def _scales(self) -> list[Scale]:
        return [parse_scale(each) for each in self.scales]

    @property
    def _hard(self) -> Scale | None:
        return None if self.hard_core is None else parse_scale(self.hard_core, "hard core")

    @property
    def _grid(self) -> tuple[list[float], list[float], list[float]]:
        return (
            sorted({kilometres(each, "a distance") for each in self.distances}),
            sorted({days(each, "a lag", zero=True) for each in self.lags}),
            sorted({parse_saturation(each) for each in self.saturations}),
        )

    def _pool(self, study: Study, clock: Clock) -> list[Scale]:
        distances, lags, saturations = self._grid
        distinct = {clock.reach(lag): lag for lag in lags or search.default_lags(clock)}.values()
        sizes = itertools.product(
            distances or search.default_distances(study), distinct, saturations or [math.nan]
        )
        pool = list(itertools.starmap(Scale, sizes))
        if len(pool) > limits.CYLINDERS:
            raise InputError(
                f"the search has {plural(len(pool), 'cylinder')} and the limit is {limits.CYLINDERS}; "
                "give fewer distances, lags or saturations"
            )
        return pool


def _listed(name: str, values: Any) -> tuple[Any, ...]:
    """Return a sequence as tuples, which can be stored. Text stands for one scale, or lists other values."""
    if isinstance(values, str):
        return (values,) if name == "scales" else tuple(values.split(","))
    try:
        return tuple(
            _listed(name, each) if isinstance(each, list | tuple | np.ndarray) else each for each in values
        )
    except TypeError:
        raise InputError(f"{name} must be a list, got {values!r}") from None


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
