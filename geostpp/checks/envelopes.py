"""Simulation envelopes, pointwise and global, of any summary function under any model that simulates."""

import numbers
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from geostpp import limits
from geostpp.checks import nulls
from geostpp.checks.weights import refitted_weights
from geostpp.data.study import Study
from geostpp.errors import GeostppWarning, InputError, plural, warn
from geostpp.models.contract import HasIntensity
from geostpp.models.simulation import Simulator
from geostpp.numerics.replicates import replicate, resolve_seed
from geostpp.summaries import global_envelopes
from geostpp.summaries.results import Test
from geostpp.summaries.statistic import Curves, Intensity, Statistic


@dataclass(frozen=True)
class Null:
    """A hypothesis: how to simulate it and, if a summary is to be weighted, how to estimate the intensity.

    ``words`` and ``weights`` say the same to a reader.
    """

    study: Study
    simulate: Simulator
    words: str
    intensity: Intensity | None = None
    weights: str | None = None
    converged: bool = True

    @classmethod
    def of(cls, source: Study | HasIntensity, weighted: bool) -> "Null":
        """Return complete randomness for a study, or the model of a fit.

        A latent field is drawn afresh. Drawn from its posterior it would carry the record's own clusters into
        every replicate, and almost any model would pass.
        """
        if isinstance(source, Study):
            return cls(source, nulls.uniform(source), "a homogeneous Poisson process")
        simulate = source.simulator(source.study.period, conditional=False)
        intensity, weights = refitted_weights(source) if weighted else (None, None)
        return cls(source.study, simulate, "the fitted model", intensity, weights, source.converged)


def envelope(
    statistic: Statistic,
    null: Study | HasIntensity | Null,
    *,
    count: int = 199,
    seed: int | None = None,
    level: float = 0.95,
) -> Test:
    """Compare a summary function of the data with those of ``count`` records simulated under a null.

    A study stands for a homogeneous Poisson process. A fit stands for its model, and a statistic that can be
    weighted is then weighted by the fit's trend. The result's tests are ``erl`` and ``integrated``.
    """
    count = limits.require_count("count", count, limits.REPLICATES)
    if not isinstance(level, numbers.Real) or not 0.5 <= level < 1:
        raise InputError(f"level must be a probability from 0.5 to under 1, such as 0.95, got {level!r}")
    if (1 - level) * (count + 1) < 1 - 1e-9:
        raise InputError(
            f"{plural(count, 'replicate')} cannot give a {100 * level:g}% envelope; "
            f"use a count of at least {np.ceil(1 / (1 - level) - 1 - 1e-9):,.0f}, or a lower level"
        )
    seed = resolve_seed(seed)
    null = null if isinstance(null, Null) else Null.of(null, statistic.weighted)
    with noted() as notes:
        statistic = statistic.settled(null.study)
        observed = statistic.curves(null.study, null.intensity)
    limits.require_memory(
        64.0 * count * len(observed.estimate),
        f"{plural(count, 'curve')} of {len(observed.estimate):,} points",
        "use fewer replicates, distances or lags",
    )
    work = _Replicate(statistic, null, len(observed.estimate))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GeostppWarning)  # they would be about records that nobody sees
        simulated = np.array(replicate(work, count, seed, "Simulating the envelope"))
    simulated, usable = _usable(observed.estimate, simulated, level, notes)
    rows, columns = _compare(observed, simulated, usable, level)
    about = {"null": null.words, "weights": null.weights, "replicates": len(simulated), "seed": seed}
    about |= statistic.describe() | {"level": float(level)}
    about["title"] += ", envelope test"
    return Test.of(
        null.study,
        about,
        notes=notes,
        converged=null.converged,
        rows=rows,
        curves=observed._asdict() | columns,
        simulated=simulated,
    )


@contextmanager
def noted() -> Iterator[list[str]]:
    """Pass on each warning of a block once, and list ours for a result's notes when the block ends."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as met:
        warnings.simplefilter("always", GeostppWarning)
        yield notes
    for text, each in {str(each.message): each for each in met}.items():
        warnings.warn(each.message, stacklevel=3)
        if issubclass(each.category, GeostppWarning):
            notes.append(text)


class _Replicate:
    """Simulates one record and keeps only its curve. It holds no database, so it can be sent to a process."""

    def __init__(self, statistic: Statistic, null: Null, points: int) -> None:
        self._statistic, self._simulate, self._intensity = statistic, null.simulate, null.intensity
        self._marks = [mark] if (mark := getattr(statistic, "mark", None)) else []
        events = null.study.events
        events = replace(events, marks={name: events.marks[name] for name in self._marks})
        self._study, self._points = replace(null.study, events=events, covariates={}), points

    def __call__(self, rng: np.random.Generator) -> np.ndarray:
        study = nulls.as_recorded(self._simulate(rng), self._study, self._marks, rng)
        try:
            if len(study.events) > 1:
                return self._statistic.curves(study, self._intensity).estimate
        except (InputError, np.linalg.LinAlgError):  # too few events to estimate the intensity
            pass
        return np.full(self._points, np.nan)


def _usable(
    observed: np.ndarray, simulated: np.ndarray, level: float, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the replicates that have a curve, and the points at which every curve has a value."""
    count, simulated = len(simulated), simulated[np.isfinite(simulated).any(axis=1)]
    usable = np.isfinite(observed) & np.isfinite(simulated).all(axis=0)
    if (1 - level) * (len(simulated) + 1) < 1 - 1e-9:
        raise InputError(
            f"only {len(simulated):,} of {plural(count, 'replicate')} had enough events for the summary; "
            "use more replicates, or a study with more events"
        )
    if not usable.any():
        raise InputError(
            "there is no distance or lag at which the record and every replicate have a value; "
            "use shorter ones, another correction, or a study with more events"
        )
    if len(simulated) < count:
        notes.append(warn(f"{plural(count - len(simulated), 'replicate')} had too few events; left out"))
    if not usable.all():
        notes.append(
            f"the tests leave out {plural(int((~usable).sum()), 'point')} where a curve has no value"
        )
    return simulated, usable


def _compare(
    observed: Curves, simulated: np.ndarray, usable: np.ndarray, level: float
) -> tuple[tuple[tuple[str, float, float], ...], dict[str, np.ndarray]]:
    """Return the rows of the view ``tests``, and the envelopes' columns of the view ``summaries``."""
    curves = np.vstack([observed.estimate, simulated])[:, usable]
    erl, lower, upper = global_envelopes.rank_test(curves, level)
    integrated, local = global_envelopes.deviation_test(
        curves, global_envelopes.widths(observed.r_km, observed.lag_days)[usable]
    )
    values = {"lower": lower, "upper": upper, "mean": curves[1:].mean(axis=0), "p_value": local}
    values["pointwise_lower"], values["pointwise_upper"] = global_envelopes.pointwise(curves, level)
    columns = {name: np.full(len(usable), np.nan) for name in values}
    for name, each in values.items():
        columns[name][usable] = each
    return (("erl", *erl), ("integrated", *integrated)), columns
