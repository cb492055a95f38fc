"""The specification of the exceedance model, and the steps of its fit."""

import itertools
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from geostpp.data.events import Events
from geostpp.data.parameters import Parameter
from geostpp.data.study import Study
from geostpp.design.columns import Trend
from geostpp.design.likelihood import QuadratureScheme, set_up
from geostpp.errors import GeostppError, InputError, plural, suggestion, warn
from geostpp.geometry.meshing import build_mesh
from geostpp.models.exceedance.effects import Search, field_effect, season_effect, year_effect
from geostpp.models.exceedance.fit import ExceedanceFit
from geostpp.models.exceedance.logistic import Logistic, mean_chance
from geostpp.models.specification import Model, formula_option, option
from geostpp.numerics.threads import few_threads
from geostpp.records import record
from geostpp.wording import Captions

_FEWEST = 5
"""Events needed on each side of the threshold."""
_VERTICES = 300


@record("exceedance")
@dataclass(frozen=True, kw_only=True)
class Exceedance(Model):
    """The probability that an event's mark exceeds a threshold, by place, season and covariates.

    Give its fit to a forecast as ``size`` to forecast the events above the threshold.
    """

    family = "exceedance"
    title = "exceedance model"
    backtest_options = None

    mark: str = option(help="A numeric column of the events, such as the burnt area.", metavar="COL")
    above: float = option(help="The threshold, in that column's units. An event at it is not above it.")
    formula: str = formula_option("Terms of the log odds, such as 'slope + landuse'.")
    field: bool = option(True, help="Allow a smooth map of the odds. It is kept if the record shows it.")
    season: bool = option(True, help="Allow a smooth yearly cycle, likewise.")
    years: bool = option(
        True, help="Allow the odds to differ from year to year, which widens the intervals of forecasts."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.mark, str) or not self.mark:
            raise InputError(f"mark must name a column of the events, such as 'burnt_ha', got {self.mark!r}")
        above = self.above
        if isinstance(above, bool) or not isinstance(above, numbers.Real) or not math.isfinite(above):
            raise InputError(f"above must be a number in the units of {self.mark}, such as 35, got {above!r}")
        object.__setattr__(self, "above", float(above))
        for name in ("field", "season", "years"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} must be True or False, got {getattr(self, name)!r}")

    def estimate(self, study: Study) -> ExceedanceFit:
        """Estimate the model from the events whose mark is known. No random numbers are used."""
        missing = np.isnan(self._marks(study.events))
        self._outcome(study.events.select(~missing))
        if missing.any():
            note = warn(
                f"{self.mark} is missing for {plural(int(missing.sum()), 'event')} "
                f"({study.events.name_some(missing)}), which the model of size leaves out"
            )
            study = replace(study, events=study.events.select(~missing), notes=(*study.notes, note))
        setup = set_up(self.formula, study, study.period.steps("year"), zero_empty=False)
        try:
            with few_threads():
                return self._fit(setup, int(missing.sum()))
        except np.linalg.LinAlgError as error:
            raise GeostppError(
                f"the fit broke down ({error}); use fewer terms or a lower threshold"
            ) from None

    @property
    def _subject(self) -> str:
        return f"{self.mark} above {self.above:,.10g}"

    def _marks(self, events: Events) -> np.ndarray:
        """Return the mark of each event, NaN where it is missing. Case does not matter, as in SQL."""
        names = {name.lower(): name for name in events.marks}
        name = self.mark if self.mark in events.marks else names.get(self.mark.lower())
        if name is None:
            remedy = suggestion(self.mark, list(events.marks)) if names else "they have only place and time"
            raise InputError(f"the events have no column {self.mark!r}; {remedy}")
        values = events.marks[name]
        if values.dtype.kind in "fiub":
            return values.astype(float)
        if (example := next((each for each in values if each is not None), None)) is not None:
            raise InputError(
                f"{name!r} holds text, such as {example!r}, and a threshold needs numbers; "
                "choose a numeric column, or convert this one and import the events again"
            )
        return np.full(len(values), np.nan)

    def _outcome(self, events: Events) -> np.ndarray:
        """Tell which events lie above the threshold, if there are enough on both sides."""
        marks = self._marks(events)
        if not len(marks):
            raise InputError(f"{self.mark} is missing for every event of the study; choose another column")
        above = marks > self.above
        if min(above.sum(), (~above).sum()) < _FEWEST:
            raise InputError(
                f"{above.sum():,} of {plural(len(marks), 'event')} have {self._subject}, and the model needs "
                f"at least {_FEWEST} on each side; the values run from {marks.min():,.10g} to "
                f"{marks.max():,.10g}, so check their units or move the threshold"
            )
        return above

    def _fit(self, setup: QuadratureScheme, missing: int) -> ExceedanceFit:
        study, trend, free = setup.study, setup.trend, setup.trend.free
        events, period, edges = study.events, study.period, study.period.steps("year")
        above, year = self._outcome(events), np.searchsorted(edges, events.t, side="right") - 1
        plain = Logistic(
            sparse.csr_array(setup.at_events[:, :free]),
            np.eye(free),
            setup.at_events[:, free:] @ trend.fixed,
            above.astype(float),
        )
        notes, loose = list(study.notes), _unbounded(plain, trend)
        if loose:
            notes.append(
                warn(
                    f"the record does not bound {', '.join(loose)}: the events concerned all lie on one side "
                    f"of {self.above:,.10g}, or there are none (separation), so the size of the effect comes "
                    "from the prior; merge rare classes or use fewer terms"
                )
            )
        effects, mesh = [], None
        if self.season and period.duration >= 360 and events.resolution <= 32 and not _has_season(trend):
            effects.append(season_effect(events.t))
        if self.years and len(np.unique(year)) >= 3:
            effects.append(year_effect(year, len(edges) - 1))
        if self.field:
            mesh = build_mesh(study.window, vertices=_VERTICES)
            effects.append(field_effect(mesh, events.xy, study.window.diameter / 5))
        search = Search(plain, _prior_variances(trend), effects)
        idle = search.idle()
        if idle:
            search = Search(plain, _prior_variances(trend), [each for each in effects if each not in idle])
        if not search.converged:
            notes.append(warn("the fit did not converge; do not rely on it, and try fewer terms"))

        logistic, posterior, strengths = search.logistic, search.posterior, search.parameters()
        centre = logistic.solve(search.variances, posterior.mode, posterior.spread)
        mean = logistic.rotation @ centre
        covariance = logistic.rotation @ posterior.covariance @ logistic.rotation.T
        sd = np.sqrt((trend.unscale @ covariance[:free, :free] @ trend.unscale.T).diagonal())
        rows = [
            row._replace(note="bounded by the prior only") if row.parameter in loose else row
            for row in trend.parameters(trend.unscale @ mean[:free], sd)
        ]
        rows += strengths
        rows += [Parameter(each.names[0], 0.0, np.nan, np.nan, np.nan, "no sign of it") for each in idle]
        kept = {row.parameter: row.estimate for row in strengths}
        chance = mean_chance(logistic.log_odds(centre), posterior.spread)
        loss = logistic.loss(logistic.log_odds(posterior.mode))
        effective = float((1 - posterior.covariance.diagonal() / search.variances).sum())
        return ExceedanceFit(
            model=self,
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
            lines=setup.lines,
            edges=edges,
            expected=np.bincount(year, chance, len(edges) - 1),
            _seasonal="season_sd" in kept,
            _year_sd=kept.get("year_sd", 0.0),
            _field_mesh=mesh if "sd" in kept else None,
            _mean=mean,
            _covariance=covariance,
            _rows=tuple(map(tuple, rows)),
        )

    @classmethod
    def captions(cls, details: Mapping[str, Any]) -> Captions:
        scale = "Coefficients act on the logarithm of the odds that an event is above the threshold."
        return Captions(title=cls.title, coefficients=scale, models_threshold=True)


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


def _unbounded(plain: Logistic, trend: Trend) -> list[str]:
    """Name the coefficients that would run to infinity without a prior."""
    variances = plain.approximate(np.full(trend.free, 1e8), np.zeros(trend.free)).covariance.diagonal()
    names = [name for name, reason in trend.reported.items() if not reason]
    return [name for name in itertools.compress(names, variances > 1e3) if name != "Intercept"]
