"""Forecasts from stored fits, their scores, and back-tests."""

from typing import TYPE_CHECKING, Any

from geostpp.data import assembly
from geostpp.data.area_study import require_study
from geostpp.data.assembly import strays_aside
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.study import Study, jitter_like
from geostpp.database.histories import default_start, outline_of, recent_history, refreshed
from geostpp.database.provenance import Provenance, load, require_stored, stored_fit
from geostpp.database.studies import events_seen
from geostpp.errors import InputError, warn
from geostpp.instants import Date, date_text
from geostpp.models.contract import Fit, require_size
from geostpp.store import inputs, loading
from geostpp.store.connection import Store
from geostpp.store.results import ResultEntry
from geostpp.units import Distance

if TYPE_CHECKING:
    from geostpp.forecasting.backtest import Backtest, Models
    from geostpp.forecasting.forecast import Forecast
    from geostpp.forecasting.scores import Score


def forecast(
    store: Store,
    fit: str | Fit,
    *,
    name: str,
    periods: int = 1,
    step: str | None = None,
    start: Date | None = None,
    cell: Distance | None = None,
    areas: str | None = None,
    size: str | Fit | None = None,
    threshold: float | None = None,
    level: float = 0.9,
    draws: int = 1000,
    climatology: bool = False,
    observed: bool = False,
    seed: int | None = None,
    replace: bool = False,
) -> "Forecast":
    """Forecast from a fit, into the views ``risk``, ``area_risk`` and ``total_risk``.

    Parameters
    ----------
    fit
        The name of a stored fit, or what :meth:`fit` or :meth:`load` returned.
    name
        The name of the forecast.
    periods
        The number of periods, one after another.
    step : {"year", "month", "week", "day"}, optional
        The length of a period. By default the fit's step, or a year.
    start
        The first day. By default that of the first whole step after the study. A shot-noise forecast
        is conditioned on the events before it, and by default follows any appended since the fit.
    cell
        The side of the cells, in kilometres or as text with a unit. By default a round size that gives
        about 5,000 to 25,000 cells.
    areas
        The name of imported areas for which to predict counts.
    size
        A stored fit of :class:`Exceedance`, or its name: forecast only the events above its threshold.
    threshold
        The intensity, in events per km² in a period, that ``p_exceed`` refers to. By default twice the
        forecast's mean over the window.
    level
        The probability that the intervals of counts hold.
    draws
        The number of draws of the intensity behind probabilities and quantiles.
    climatology
        Where a covariate has no future values, average over its recorded years.
    observed
        For a shot-noise forecast, state that the days from the last recorded event to ``start`` were
        watched and had no events. Otherwise they count as unknown.
    seed
        Drawn and recorded if not given.
    replace
        Replace a forecast of this name.
    """
    from geostpp.forecasting.forecast import forecast

    options: dict[str, Any] = {
        **{"periods": periods, "step": step, "start": start, "cell": cell, "threshold": threshold},
        **{"level": level, "draws": draws, "climatology": climatology, "seed": seed},
    }
    with store.reading():
        provenance = Provenance(store, name, "forecast", replace)
        fitted, used = refreshed(store, provenance.parent_fit(fit).require_intensity())
        assert provenance.parent is not None
        if start is None:
            options["start"] = default_start(store, fitted, provenance.parent.specification)
        history, seen = recent_history(store, fitted, options["start"], observed)
        stated = {"observed": observed} if fitted.history_days else {}
        if size is not None:
            entry, sizes = stored_fit(store, size)
            sizes, also = refreshed(store, require_size(sizes))
            fitted, used, size = require_size(sizes).thin(fitted), sorted({*used, *also}), entry.name
        provenance.watch(used)
        outlines = provenance.areas(areas)
        provenance.inputs |= seen
    result = forecast(fitted, areas=outlines, history=history, **options)
    return provenance.save(result, {**options, **stated, "areas": areas, "size": size})


def score(
    store: Store,
    forecast: "str | Forecast",
    *,
    name: str | None = None,
    events: str | None = None,
    where: str | None = None,
    against: "str | Forecast | None" = None,
    periods: int | None = None,
    blocks: Distance | None = None,
    observed: bool = False,
    seed: int | None = None,
    replace: bool = False,
) -> "Score":
    """Score a forecast against the events that came, into the view ``scores``.

    Parameters
    ----------
    forecast
        The name of a stored forecast, or what :meth:`forecast` or :meth:`load` returned.
    name
        The name of the scores. By default the forecast's with ``_score``, replaced on every call.
    events, where
        The imported events and a SQL condition on them. By default those of the fit's study.
    against
        Another forecast of the same periods and cells, for a paired test of their information gains.
    periods
        Score only this many of the first periods.
    blocks
        The side of the square blocks on which counts are checked and by which the paired test groups
        events, in kilometres or as text with a unit. By default a round size that gives about 30.
    observed
        State that the whole period was watched, although the record of events does not span it.
    seed
        Seed of the randomised PIT. By default the forecast's.
    replace
        Replace scores of this name.
    """
    from geostpp.forecasting.scores import score, scored_span

    with store.reading():
        parent, made = _stored_forecast(store, forecast)
        if name is None:
            name, replace = f"{parent.name[:114]}_score", True
        provenance = Provenance(store, name, "score", replace)
        provenance.parent = parent
        if parent.parent is None or parent.orphaned:
            raise InputError(
                f"the fit behind the forecast {parent.name!r} has been replaced, so its predictive "
                "distribution is lost; forecast again from the new fit, and score that"
            )
        fit = load(store, parent.parent, "fit")[1]
        rival = None if against is None else _stored_forecast(store, against)
        source = fit.study.source
        events = source.get("events") if events is None else events
        where = source.get("where") if where is None else where
        if events is None:
            raise InputError(
                f"the fit of {parent.name!r} was not drawn from a table of events; import the later "
                "events and name them with --events (events= in Python)"
            )
        span = scored_span(made, periods)
        span = span.without(assembly.unobserved_intervals(source.get("unobserved")))
        later = _later_events(store, events, where, fit.study, span, observed)
        provenance.inputs |= events_seen(store, events, outline_of(fit.study), span, where)
    options: dict[str, Any] = {"periods": periods, "blocks": blocks, "seed": seed}
    result = score(made, fit, later, against=rival and (rival[0].name, rival[1]), **options)
    options |= {"events": events, "where": where, "against": rival and rival[0].name, "observed": observed}
    return provenance.save(result, options)


def backtest(
    store: Store,
    models: "Models | str | Fit",
    study: Study | None = None,
    *,
    name: str,
    origins: int = 3,
    step: str | None = None,
    cell: Distance | None = None,
    areas: str | None = None,
    size: str | Fit | None = None,
    blocks: Distance | None = None,
    draws: int = 400,
    climatology: bool = False,
    seed: int | None = None,
    replace: bool = False,
) -> "Backtest":
    """Forecast each of a record's last steps from all before it, into the view ``backtests``.

    Parameters
    ----------
    models
        A specification, a list of them or a dict of labels to them; the kernel map is always added.
        Or a stored fit or its name, for its model and study; reports on its forecasts then show the test.
    study
        From :meth:`study`, unless a fit is given.
    name
        The name of the back-test.
    origins
        The number of steps to forecast.
    step : {"year", "month", "week", "day"}, optional
        Their length. By default the models' step, or a year.
    cell, areas, draws
        As in :meth:`forecast`.
    size
        A stored fit of :class:`Exceedance`, or its name: test on the events above its threshold.
        Its model is fitted again at each origin, and the kernel map is that of those events.
    blocks
        As in :meth:`score`.
    climatology
        Hide the values that covariates took in the step being forecast, and use earlier years'.
    seed
        Drawn and recorded if not given.
    replace
        Replace a back-test of this name.
    """
    from geostpp.forecasting.backtest import backtest, labelled

    stored = isinstance(models, str | Fit)
    if stored and study is not None:
        raise InputError(
            "a stored fit brings its own study; leave the study out, or give models such as "
            "geostpp.Recommended() in place of the fit"
        )
    with store.reading():
        provenance = Provenance(store, name, "backtest", replace)
        if isinstance(models, str | Fit):
            fit = provenance.parent_fit(models).require_intensity()
            assert provenance.parent is not None
            study, step, family = fit.study, step or fit.forecast_step, fit.model.family
            names = {key: provenance.parent.specification.get(key) for key in fit.model.references()}
            resolved = {family: (fit.model, {"family": family, **fit.model.settings(), **names})}
        else:
            study = require_study(study)
            provenance.watch_study(study)
            resolved = {label: provenance.resolve(model) for label, model in labelled(models).items()}
        large = None
        if size is not None:
            size, sizes = provenance.other_fit(size)
            large = require_size(sizes).model
        outlines = provenance.areas(areas)
    options: dict[str, Any] = {
        **{"origins": origins, "step": step, "cell": cell, "blocks": blocks},
        **{"draws": draws, "climatology": climatology, "seed": seed},
    }
    named = {label: model for label, (model, _) in resolved.items()}
    result = backtest(named, study, areas=outlines, size=large, **options)
    if not stored:
        provenance.watch_covariates(study, result.details()["used"])
    described = {label: description for label, (_, description) in resolved.items()}
    options |= {"areas": areas, "size": size, "models": described, "study": study.source}
    return provenance.save(result, options)


def _stored_forecast(store: Store, forecast: "str | Forecast") -> "tuple[ResultEntry, Forecast]":
    if isinstance(forecast, str):
        return load(store, forecast, "forecast")
    if getattr(forecast, "kind", None) != "forecast":
        raise InputError(f"give a stored forecast or its name, not a {type(forecast).__name__}")
    return require_stored(store, forecast, "forecast"), forecast


def _later_events(
    store: Store, name: str, where: str | None, study: Study, span: Period, observed: bool
) -> Events:
    """Return the events of a span in the window of a fit, if the record covers that span."""
    if span.gaps:
        raise InputError(
            f"{span} has not been observed throughout: the fit's study marks {Period(*span.gaps[0])} as "
            "unobserved; score the periods before with --periods (periods= in Python)"
        )
    with store.reading() as con:
        record = inputs.find_input(con, name, "events")
        found, inside = loading.load_events(store, record, outline_of(study), where)
        whole = assembly.span_of(loading.record_dates(con, record, where))
    first, last = whole.edges
    if found.resolution > 1.1 * span.duration:
        raise InputError(f"the times of {name!r} are too coarse for {span}; forecast longer periods")
    if not observed and (first > span.start or last < span.end):
        state = "has been observed only in part" if first < span.end and last > span.start else None
        inside_fit = " and so lies within the fitted period" if last <= study.period.end else ""
        raise InputError(
            f"the forecast period, {span}, {state or 'has not been observed'}: the record {name!r} runs "
            f"from {date_text(first)} to {date_text(last)}{inside_fit}{strays_aside(found, whole)}. "
            "Import the later events and name them with --events, or append them, or score fewer --periods. "
            "If the time was watched and nothing happened, say so with --observed "
            "(observed=True in Python)"
        )
    during = span.contains(found.t)
    if during.any() and not (during & inside).any():
        warn(f"all the events of {name!r} in {span} lie outside the window; check their CRS")
    return jitter_like(study, found.select(during & inside))
