"""Goodness-of-fit checks, run together: residuals, the PIT, the quadrat test and envelopes of L."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
from sklearn.neighbors import KDTree

from geostpp import limits
from geostpp.checks import verdicts
from geostpp.checks.envelopes import Null, envelope
from geostpp.checks.quadrats import CountTests, count_tests, covariate_tests, estimated_quadrat, quadrat
from geostpp.checks.residuals import has_seasons, residuals, voronoi_map
from geostpp.checks.results import Check, Residuals, Verdicts
from geostpp.checks.tallies import during, spans_of
from geostpp.data.covariates import Covariate, Raster
from geostpp.data.result import columns_of
from geostpp.data.study import Study
from geostpp.data.verdicts import Verdict, skipped
from geostpp.errors import InputError
from geostpp.forecasting.predictive import fitted_on_cells
from geostpp.geometry.grid import square_cells
from geostpp.instants import to_datetimes, to_days
from geostpp.models.contract import Fit, HasIntensity, LacksIntensity
from geostpp.models.loglinear import HasTrend
from geostpp.numerics.replicates import resolve_seed, stream
from geostpp.summaries.results import CURVE_COLUMNS
from geostpp.summaries.second_order import L
from geostpp.units import round_size

_MOST_UNUSED = 12
_LEAST_FREEDOM = 10
_MOST_WITHOUT_PIT = 0.2
"""The share of cells. Busy ones go without first, so the histogram of the rest leans to the low end."""
_TRIALS, _HALVINGS = 8, 6
_PAIRS = 1.5e6
"""The close pairs that one record may have; it bounds the distances of the envelopes."""
_IN_SPACE, _IN_SPACE_TIME = "Clustering in space", "Clustering in space and time"
_QUADRAT = "Quadrat test"
_BURSTS = (
    "If clustering in space and time lasts once the other checks pass, events come in local bursts: add a "
    "weather series or stack, look for events recorded twice, or use an LGCP with a shorter step."
)
_ONLY_BURSTS = (
    "In space alone they are not, so the misfit is one of local bursts, which the model lacks: it matters "
    "for counts over days, more than for the map of a year."
)


def check(
    fit: Fit, *, covariates: Mapping[str, Covariate] | None = None, count: int = 99, seed: int | None = None
) -> Check | Verdicts:
    """Run every check that suits a fit. :meth:`Database.check` describes the arguments."""
    count, seed = limits.require_count("count", count, limits.REPLICATES, least=19), resolve_seed(seed)
    if isinstance(fit, LacksIntensity):
        return Verdicts._of(fit, *fit.verdicts(seed), seed)
    fit = fit.require_intensity()
    covariates, used = fit.study.covariates if covariates is None else covariates, list(fit.study.covariates)
    unused = [name for name in covariates if name not in used]
    names, left_out = [*used, *unused[:_MOST_UNUSED], "x", "y"], dict[str, str]()
    found = residuals(fit, against=names, covariates=covariates, seed=seed, left_out=left_out)
    if fit.field_mesh is not None:
        from_mesh = voronoi_map(fit, found._settings["cell_km"], seed)
        found = replace(found, _maps={**found._maps, "mesh_residuals": from_mesh})
    notes = list(found.notes)
    if unused[_MOST_UNUSED:]:
        notes.append(f"not checked: {', '.join(unused[_MOST_UNUSED:])}; take residuals against them by name")
    if fit.field_mesh is not None:
        notes.append(
            "the field was fitted to these same events, so it passes checks of counts easily; "
            "the PIT and the checks of clustering are the stricter ones"
        )
    if (known := fit.study.rounding) and known.share >= 0.1:
        notes.append(
            f"{known.share:.0%} of the positions are known only to about {known.km:g} km, so the checks say "
            "little of shorter distances and of finer rasters"
        )
    advice = (
        "Fit an LGCP, which allows for hot spots that the covariates miss, or add one that explains them."
        if fit.field_mesh is None
        else "The field misses local detail: use a finer mesh, or add a covariate such as roads or towns."
    )
    simulated, ranked = None, {}
    if fit.dependent_events:
        starts = to_days(found.tables()["period_residuals"]["period_start"])
        cells = square_cells(fit.study.window, found._settings["cell_km"])
        simulated = count_tests(fit, starts, cells, count, seed)
        ranked = covariate_tests(
            fit, covariates, [each for each in names if each not in left_out], count, seed
        )
    rows = [*_of_residuals(found, fit, covariates, names, left_out, advice, simulated, ranked)]
    tests, envelopes = [], {}
    null = cache(partial(Null.of, fit, weighted=True))
    try:
        if isinstance(fit, HasTrend) and fit.field_mesh is None and not simulated:
            squares = estimated_quadrat(null(), fit, None, count, seed)
        else:
            squares = quadrat(fit.study, expected=partial(fitted_on_cells, fit, fit.study.window), seed=seed)
            squares = squares._replace(p_value=simulated.cells) if simulated else squares
        tests.append((_QUADRAT, squares.statistic, squares.p_value))
        rows.append(verdicts.quadrats(_QUADRAT, squares, advice))
    except InputError as error:
        rows.append(skipped(_QUADRAT, str(error)))
    for subject, statistic, remedy in ((_IN_SPACE, _spatial, advice), (_IN_SPACE_TIME, _space_time, _BURSTS)):
        try:
            envelopes[subject] = test = envelope(statistic(null(), seed), null(), count=count, seed=seed)
        except InputError as error:
            rows.append(skipped(subject, str(error)))
            continue
        tests.append((subject, *test.rows[0][1:]))
        row = verdicts.clustering(subject, test, remedy)
        if row.advice == _BURSTS and rows[-1].verdict == "passes":  # clustering in space
            row = row._replace(finding=f"{row.finding} {_ONLY_BURSTS}")
        rows.append(row)
        notes += [each for each in test.notes if each not in fit.study.notes]
    if note := _shared_places(fit.study):
        notes.append(note)
    curves = [each.curve_table()[list(CURVE_COLUMNS)].assign(subject=key) for key, each in envelopes.items()]
    return Check(
        _verdicts=columns_of(pd.DataFrame(rows).astype({"p_value": float})),
        _residuals=found,
        _curves=columns_of(pd.concat(curves)) if curves else {},
        _tests=tuple(tests),
        _about={"replicates": count, "envelopes": {key: each.about for key, each in envelopes.items()}},
        converged=fit.converged,
        notes=tuple(dict.fromkeys(notes)),
    )


def _monthly_excess(fit: HasIntensity) -> float:
    """Return the variance of a month's count from year to year over a Poisson variance, or 1 if it is less.

    This is the quasi-Poisson dispersion about the fit, once each month and each year has a level of its own.
    """
    study, spans = fit.study, spans_of(fit.study, "month")
    cells = square_cells(study.window, round_size(math.sqrt(study.window.area) / 15))
    periods = (during(study.period, span) for span in spans)
    expected = np.array(
        [fit.integrated_intensity(cells.xy, each) @ cells.area if each else 0 for each in periods]
    )
    observed = np.diff(np.searchsorted(study.events.t, spans), axis=1)[:, 0]
    year, month = np.divmod(to_datetimes(spans[:, 0]).astype("datetime64[M]").astype(int), 12)
    for group in (year - year.min(), month) * 10:  # iterative proportional fitting
        expected = (
            expected * (np.bincount(group, observed) / np.bincount(group, expected).clip(1e-300))[group]
        )
    used = expected > 0
    freedom = used.sum() - len(set(year[used])) - len(set(month[used])) + 1
    pearson = ((observed - expected)[used] ** 2 / expected[used]).sum()
    return max(1.0, float(pearson / freedom)) if freedom >= _LEAST_FREEDOM else 1.0


def _of_residuals(
    found: Residuals,
    fit: HasIntensity,
    covariates: Mapping[str, Covariate],
    names: list[str],
    left_out: dict[str, str],
    advice: str,
    simulated: CountTests | None,
    ranked: Mapping[str, float],
) -> Iterator[Verdict]:
    by_period, by_month, worst_cell, _ = simulated or (None,) * 4
    tables = found.tables()
    bins = dict(list(tables["binned_residuals"].groupby("against")))
    curves = dict(list(tables["cumulative_residuals"].groupby("against")))
    excess = verdicts.excess_variance(tables["residuals"])
    yield verdicts.periods(tables["period_residuals"], by_period)
    if not has_seasons(fit.study):
        yield skipped("Season", "the record is shorter than a year, or its times do not tell the month")
    for name in dict.fromkeys(["month"] * ("month" in bins) + names):
        if name in left_out:
            yield skipped(f"Covariate {name}", left_out[name])
        else:
            mapped = name in ("x", "y") or isinstance(covariates.get(name), Raster)
            used, known = name in fit.study.covariates, by_month if name == "month" else ranked.get(name)
            scale = excess if mapped else 1
            if name == "month" and name not in covariates and not simulated:
                scale = _monthly_excess(fit)
            yield verdicts.covariate(name, bins[name], curves.get(name), used, scale, known)
    yield verdicts.extremes(tables["residuals"], found._settings["cell_km"], advice, worst_cell)
    spread = verdicts.calibration(tables["pit_histogram"], advice)
    cells = tables["residuals"]
    lost = cells["pit"][cells["expected"] > 0].isna().mean()
    if fit.long_range_dependence:
        reason = "cells share their clusters, so one record's histogram is uneven even under the right model"
        spread = skipped(spread.subject, reason)
    elif lost > _MOST_WITHOUT_PIT:
        reason = (
            f"the fit follows {lost:.0%} of the cells too closely to leave their counts out, and the others "
            "are the quiet ones, whose histogram is uneven even under the right model; use a back-test"
        )
        spread = skipped(spread.subject, reason)
    yield spread


def _spatial(null: Null, seed: int) -> L:
    return L(distances=_distances(null, seed, 40, 1))


def _space_time(null: Null, seed: int) -> L:
    duration = null.study.period.duration
    step = null.study.events.resolution or min(1.0, duration / 120)
    lags = [step * each for each in (1, 3, 7, 14, 30) if step * each <= duration / 4]
    if not lags:
        raise InputError("the times of the events are too coarse for the length of the record")
    return L(distances=_distances(null, seed, 10, min(1, 4 * lags[-1] / duration)), lags=lags)


def _distances(null: Null, seed: int, count: int, share: float) -> list[float]:
    """Shorten the distances until trial records have few enough close pairs, of which a share is visited.

    A strong field packs far more pairs into a replicate than the number of events would suggest.
    """
    trials = [null.simulate(stream(seed, 2, index)).xy for index in range(_TRIALS)]
    reach = round_size(math.sqrt(null.study.window.area) / 12)
    for _ in range(_HALVINGS):
        squares = (np.unique(np.floor(xy / reach) @ [1, 1j], return_counts=True)[1] for xy in trials)
        if share * math.pi * np.mean([each @ (each - 1.0) for each in squares]) <= _PAIRS:
            break
        reach = round_size(reach / 2)
    return (reach * np.arange(1, count + 1) / count).tolist()


def _shared_places(study: Study) -> str | None:
    """Say so if many events stand almost on top of another, far more than their density would give."""
    count = len(study.events)
    if count < 20:
        return None
    near = 0.03 * math.sqrt(study.window.area / count)
    share = np.mean(KDTree(study.events.xy).query(study.events.xy, k=2)[0][:, 1] <= near)
    if share < 0.2:
        return None
    return (
        f"{share:.0%} of the events lie within {1000 * near:,.3g} m of another. If positions were rounded "
        "to a grid or an address, that alone fails the checks of small cells and short distances; "
        "fit again with --rounding and the distance to which they are known"
    )
