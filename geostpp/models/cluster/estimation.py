"""Minimum contrast for the hierarchical cluster process and its two special cases."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from geostpp.data.study import Study
from geostpp.errors import InputError, plural, require_choice
from geostpp.models.cluster.cautions import LEAST_GAIN, NO_CLUSTERS, cautions
from geostpp.models.cluster.contrasts import ALPHA, FREE, LEVEL, OMEGA, PHI, SIGMA2, Minimum, Problem
from geostpp.models.cluster.process import ClusterProcess
from geostpp.models.cluster.projections import CHI_SQUARE, Pattern
from geostpp.models.cluster.theory import Axis
from geostpp.models.cluster.ties import untie
from geostpp.numerics.replicates import stream
from geostpp.numerics.threads import few_threads

STRUCTURES = tuple(FREE)
ALPHA_FROM = {"both": (0.5, 0.5), "space": (1.0, 0.0), "time": (0.0, 1.0)}
"""The weights of the two projections in log α."""

_LEAST_EVENTS = 30
_LEAST_BINS = 6
_MOST_WEIGHT = 20.0
_CLOSE = 3.5
"""Pairs within this many ω along one axis are close: they hold 95% of siblings in space and 99% in time."""
_ROUNDS = 3
_CHANCE = 13.8
"""The 99.9% point of χ² with two degrees of freedom, those of a field."""


class Solution(NamedTuple):
    """One structure's fit. Pairs hold space, then time."""

    process: ClusterProcess
    alphas: tuple[float, float]
    betas: tuple[float, float]
    contrasts: tuple[float, float]
    """The contrast of each projection's curve, comparable between structures."""
    converged: bool
    notes: tuple[str, ...]
    """What cannot be trusted in this structure's estimates."""
    problems: tuple[Problem, ...]
    points: tuple[np.ndarray, ...]


@dataclass(frozen=True, eq=False)
class Estimate:
    """The fits by structure. It holds every event's contributions, so it is not for storing.

    ``curves`` has for "space" and "time" the rows (separation, estimate, then the theory of each of
    ``STRUCTURES``), and ``searches`` the rows (dividing scale, contrast). ``notes`` concern the data.
    """

    solutions: dict[str, Solution]
    dividing_km: float
    dividing_days: float
    searches: dict[str, np.ndarray]
    curves: dict[str, np.ndarray]
    notes: tuple[str, ...]
    study: Study
    pattern: Pattern
    alpha_from: str


def estimate(
    study: Study,
    intensity: np.ndarray | None = None,
    *,
    max_distance: float | None = None,
    max_lag: float | None = None,
    dividing_distance: float | None = None,
    dividing_lag: float | None = None,
    alpha_from: str = "both",
    polish: bool = True,
    seed: int = 0,
) -> Estimate:
    """Fit the three structures. Notes are returned, and the caller warns of those that apply.

    ``intensity`` is the trend at the events, up to a factor; α and β then hold where the trend has its mean.
    Curves reach ``max_distance`` km and ``max_lag`` days, by default a third of the study. A dividing scale
    is searched for unless given. Without ``polish``, the two stages have the last word. ``seed`` serves
    only to jitter ties.
    """
    require_choice("alpha_from", alpha_from, ALPHA_FROM)
    if len(study.events) < _LEAST_EVENTS:
        raise InputError(
            f"the study has {plural(len(study.events), 'event')}, and clusters cannot be measured from fewer "
            f"than {_LEAST_EVENTS}; use a longer period or a larger window, or fit a Poisson process"
        )
    xy, t, steps, notes = untie(study, stream(seed, 0, 0))
    pattern = Pattern(xy, t, _weights(intensity, len(t), notes), study_axes(study, max_distance, max_lag))
    with few_threads():
        plain = [Problem.of(pattern, side, "hierarchical", pattern.curve(side)) for side in (0, 1)]
        given = dividing_distance, dividing_lag
        for problem, scale in zip(plain, given, strict=True):
            _require_curve(problem, scale)
        *close, gain = pattern.interaction()
        # Below about 2ω the first stage would take the clusters themselves for the field.
        stages = [plain[k].two_stages(given[k], close[k] * 2 / 3 * (gain >= LEAST_GAIN)) for k in (0, 1)]
        flat = [gain < LEAST_GAIN and _is_flat(problem) for problem in plain]
        solutions = {}
        for structure in STRUCTURES:
            problems = [replace(problem, structure=structure) for problem in plain]
            minima = [each[0] for each in stages] if structure == "hierarchical" else [*map(_alone, problems)]
            if structure != "lgcp":
                problems, minima = _with_losses(problems, minima)
                if polish:
                    ceilings = given if structure == "hierarchical" else (None, None)
                    problems, minima = _polish(pattern, problems, minima, close, ceilings)
            minima = _without_noise(problems, minima, flat)
            solutions[structure] = _solution(problems, minima, alpha_from, gain, steps)
    if all(flat):
        solutions = {name: each._replace(notes=(NO_CLUSTERS,)) for name, each in solutions.items()}
    searches = {problem.axis.name: search for problem, (_, search) in zip(plain, stages, strict=True)}
    km, days = (float(search[np.argmin(search[:, 1]), 0]) for search in searches.values())
    curves = {}
    for side, problem in enumerate(plain):
        at, values = problem.curves[0][:2]
        fitted = [each.problems[side].theory(each.points[side])[: len(at)] for each in solutions.values()]
        curves[problem.axis.name] = np.column_stack([at, values, *fitted])
    return Estimate(solutions, km, days, searches, curves, tuple(notes), study, pattern, alpha_from)


def study_axes(study: Study, distance: float | None = None, lag: float | None = None) -> tuple[Axis, Axis]:
    """Return bins of distance and of lag, from well below the spacing of events."""
    window, period, count = study.window, study.period, max(len(study.events), 1)
    km = _reach("max_distance", distance, window.diameter, "km")
    days = _reach("max_lag", lag, period.end - period.start, "days")
    return (
        Axis.of_window(window, min(km / 300, math.sqrt(window.area / count) / 100), km),
        Axis.of_period(period, min(days / 300, period.duration / count / 100), days),
    )


def _reach(name: str, value: float | None, extent: float, unit: str) -> float:
    if value is not None and not 0 < value <= extent:
        raise InputError(f"{name} must lie between 0 and the study's {extent:.4g} {unit}, got {value!r}")
    return extent / 3 if value is None else float(value)


def _require_curve(problem: Problem, dividing: float | None) -> None:
    axis = problem.axis
    if len(problem.curves[0].at) < _LEAST_BINS:
        raise InputError(
            f"too few pairs of events lie within {axis.reach:.3g} {axis.unit} of each other to measure "
            "clusters; use a study with more events, or let the curves reach further"
        )
    if dividing is not None and not 4 * axis.edges[1] < dividing < axis.reach:
        name = "dividing_distance" if axis.unit == "km" else "dividing_lag"
        raise InputError(
            f"{name} must lie between {4 * axis.edges[1]:.3g} and the {axis.reach:.3g} "
            f"{axis.unit} that the curve reaches, got {dividing!r}; leave it out to have it searched for"
        )


def _weights(intensity: np.ndarray | None, count: int, notes: list[str]) -> np.ndarray:
    if intensity is None:
        return np.ones(count)
    if np.shape(intensity) != (count,) or not (np.isfinite(intensity) & (intensity > 0)).all():
        raise InputError("the trend must be positive and finite at every event; use a simpler formula")
    weights = 1 / intensity
    most = _MOST_WEIGHT * np.minimum(weights, np.quantile(weights, 0.99)).mean()
    if capped := int((weights > most).sum()):
        notes.append(
            f"the trend is next to nothing at {plural(capped, 'event')}, whose weight in the pair "
            f"correlations was held to {_MOST_WEIGHT:.0f} times the usual; a simpler formula may suit better"
        )
    weights = weights.clip(max=most)
    return weights / weights.mean()


def _alone(problem: Problem) -> Minimum:
    starts = problem.field_starts if problem.structure == "lgcp" else problem.offspring_starts
    return problem.minimize(starts(np.zeros(5)))


def _is_flat(problem: Problem) -> bool:
    """Say whether a field brings the curve no nearer than it would for independent events."""
    problem = replace(problem, structure="lgcp")
    nearer = problem.value(np.zeros(5)) - _alone(problem).value
    return nearer * len(problem.estimate) * CHI_SQUARE < _CHANCE


def _without_noise(problems: list[Problem], minima: list[Minimum], flat: list[bool]) -> list[Minimum]:
    """Drop what was fitted to flat curves: under wide clusters, a field of any variance leaves no mark."""
    kept = []
    for problem, minimum, dropped in zip(problems, minima, flat, strict=True):
        point = minimum.point.copy()
        if dropped:
            point[SIGMA2] = 0
        if all(flat):
            point[OMEGA] = (problem.lower[OMEGA] + problem.upper[OMEGA]) / 2
            point[[ALPHA, LEVEL]] = problem.lower[ALPHA], 0
        kept.append(minimum._replace(point=point, converged=minimum.converged or all(flat)))
    return kept


def _with_losses(problems: list[Problem], minima: list[Minimum]) -> tuple[list[Problem], list[Minimum]]:
    """Raise α by the siblings that fell outside the study along the other axis. The curves stay the same."""
    problems = [
        problems[side].given(problems[1 - side].axis, math.exp(minima[1 - side].point[OMEGA]))
        for side in (0, 1)
    ]
    shifts = [np.eye(5)[ALPHA] * math.log(problem.siblings[0]) for problem in problems]
    return problems, [m._replace(point=m.point - shift) for m, shift in zip(minima, shifts, strict=True)]


def _polish(
    pattern: Pattern,
    problems: list[Problem],
    minima: list[Minimum],
    close: list[float],
    dividing: tuple[float | None, float | None],
) -> tuple[list[Problem], list[Minimum]]:
    """Fit all parameters at once, to each projection and to its pairs that are close along the other axis.

    Siblings are a small part of a projection's pairs and most of the close ones. What is close depends on ω,
    so the axes take turns until it settles.
    """
    problems, minima, omegas = list(problems), list(minima), [each / 3 for each in close]
    for turn in range(2 * _ROUNDS):
        side = turn % 2
        problem, other, before = problems[side], pattern.axes[1 - side], omegas[side]
        within = int(np.clip(np.searchsorted(other.edges, _CLOSE * omegas[1 - side]), 1, other.used))
        near = problem.curves[-1] if problem.curves[-1].within == within else pattern.curve(side, within)
        problem = Problem.of(pattern, side, problem.structure, problem.curves[0], near)
        problem = problem.given(other, omegas[1 - side])
        if scale := dividing[side]:
            problem.upper[OMEGA] = math.log(scale / 2)
        # A field finer than the clusters is blurred away, and would only mimic them.
        problem.lower[PHI] = min(math.log(before), problem.upper[PHI] - 1)
        starts = [minima[side].point]
        if turn < 2:
            excess = (near.estimate - 1).clip(0) * (near.at < close[side]) @ _shares(problem.axis, near.pool)
            guess = np.zeros(5)
            guess[[OMEGA, ALPHA]] = np.log([before, max(excess * problem.count / problem.siblings[1], 0.1)])
            starts += [*problem.field_starts(guess)]
        found = problem.minimize(starts[turn < 2 :])
        if turn < 2:
            found = min(found, problem.minimize(starts[0]), key=lambda each: each.value)
        problems[side], minima[side], omegas[side] = problem, found, math.exp(found.point[OMEGA])
        if turn >= 2 and abs(math.log(omegas[side] / before)) < 0.03:
            break
    return problems, minima


def _shares(axis: Axis, pool: np.ndarray) -> np.ndarray:
    return axis.share @ (pool > 0)


def _solution(
    problems: list[Problem], minima: list[Minimum], alpha_from: str, gain: float, steps: tuple[float, float]
) -> Solution:
    structure, (space, time) = problems[0].structure, (each.point for each in minima)
    log_rate = math.log(problems[0].count / problems[0].axis.size / problems[1].axis.size)
    logs = np.array([space[ALPHA], time[ALPHA]]) * (structure != "lgcp")
    log_alpha = float(logs @ ALPHA_FROM[alpha_from])
    values = {"beta": log_rate - log_alpha, "alpha": math.exp(log_alpha)}
    for problem, point in zip(problems, (space, time), strict=True):
        axis = problem.axis
        if structure != "lgcp":
            values[f"omega_{axis.unit}"] = math.exp(point[OMEGA])
        if structure != "neyman-scott":
            values[f"sigma2_{axis.name}"] = float(point[SIGMA2]) * bool(point[SIGMA2] > 1e-4)
            values[f"phi_{axis.unit}"] = math.exp(point[PHI])
    alone = [replace(each, curves=each.curves[:1]) for each in problems]
    return Solution(
        ClusterProcess(**values),
        (math.exp(logs[0]), math.exp(logs[1])),
        (log_rate - float(logs[0]), log_rate - float(logs[1])),
        (alone[0].value(space), alone[1].value(time)),
        all(each.converged for each in minima),
        tuple(cautions(problems, [space, time], gain, steps)),
        tuple(problems),
        (space, time),
    )
