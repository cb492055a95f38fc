"""Minimum contrast for the hierarchical cluster process and its special cases, Thomas and log-Gaussian Cox.

Each projection has the contrast Σ w (g^¼ − ĝ^¼)² over its bins: (3.6) and (3.7) of Albert-Green (2016), with
weights. The two stages of section 3.2.5 fit the parents' field beyond a dividing scale, then the offspring,
and a joint fit refines both. Cautions say which levels or scales the record does not identify.

A point holds log ω, log α, σ², log φ, and the log of the level of the curve among close pairs.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from geostpp.data.study import Study
from geostpp.errors import InputError, plural, require_choice
from geostpp.models.cluster.model import ALPHA_FROM, STRUCTURES
from geostpp.models.cluster.process import ClusterProcess, field_correlation
from geostpp.models.cluster.projections import (
    CHI_SQUARE,
    EmpiricalPCF,
    ProjectionAxis,
    WeightedPattern,
    study_axes,
    untie,
)
from geostpp.numerics.contrast import ContrastMinimum, minimum_contrast
from geostpp.numerics.replicates import stream
from geostpp.numerics.threads import few_threads

OMEGA, ALPHA, SIGMA2, PHI, LEVEL = range(5)
_FREE = {"hierarchical": [OMEGA, ALPHA, SIGMA2, PHI], "neyman-scott": [OMEGA, ALPHA], "lgcp": [SIGMA2, PHI]}
_POWER = 0.25
_MOST_SIGMA2 = 8.0

_NODES = 16
_CANDIDATES = 7
_STEPS = 12
_LEAST_EVENTS = 30
_LEAST_BINS = 6
_MOST_WEIGHT = 20.0
_CLOSE = 3.5
"""Pairs within this many ω along one axis are close: they hold 95% of siblings in space and 99% in time."""
_ROUNDS = 3
_CHANCE = 13.8
"""The 99.9% point of χ² with two degrees of freedom, those of a field."""

_LEAST_GAIN = 20.0
"""The gain in log likelihood below which an excess of pairs close in both space and time may be chance."""
LEAST_SIGMA2 = 0.05
"""The variance below which a field is too faint to have a range."""
NO_CLUSTERS = (
    "the events are no more clustered than chance makes them, in space or in time, so the fit has no field "
    "and next to no clusters, whose sizes mean nothing; a Poisson process will do"
)
_SEPARATION = 3.0
"""The least φ / ω at which the two levels leave different marks on a curve."""
_FEW_CLUSTERS = 20
_MISSED = 2.0
"""How far above the fit the first three points of a curve must lie to be worth a note."""
_NEAR = 0.01


@dataclass(frozen=True, eq=False)
class ContrastProblem:
    """A projection's curve, perhaps followed by that among close pairs, and the structure to fit to them.

    ``siblings`` holds for each curve the share of an event's siblings that it counts, over the share of all
    events that it would count by chance.
    """

    axis: ProjectionAxis
    count: int
    structure: str
    curves: tuple[EmpiricalPCF, ...]
    siblings: tuple[float, ...]
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, pattern: WeightedPattern, side: int, structure: str, *curves: EmpiricalPCF) -> Self:
        axis, count = pattern.axes[side], len(pattern.t)
        least, most = math.log(axis.edges[1]), math.log(axis.reach)
        lower = np.array([least, math.log(0.01), 0, least, -12])
        upper = np.array([most, math.log(10 * count), _MOST_SIGMA2, most, 12])
        return cls(axis, count, structure, curves, (1.0,) * len(curves), lower, upper)

    def given(self, other: ProjectionAxis, omega: float) -> Self:
        """Allow for the siblings that are lost along the other axis, where they spread by ``omega``."""
        shares = (other.kept(omega, c.within) / other.share[: c.within].sum() for c in self.curves)
        return replace(self, siblings=tuple(shares))

    @property
    def free(self) -> list[int]:
        return _FREE[self.structure] + [LEVEL] * (len(self.curves) - 1)

    @property
    def estimate(self) -> np.ndarray:
        return np.concatenate([curve.estimate for curve in self.curves])

    @property
    def precision(self) -> np.ndarray:
        return np.concatenate([curve.precision for curve in self.curves])

    def theory(self, points: np.ndarray) -> np.ndarray:
        """Return the curves, end to end, for a point or for each row of points.

        An estimate divides by the record's own count, so over all pairs it averages 1 whatever the process.
        The field's term is scaled to do the same.
        """
        axis, offspring = self.axis, self.structure != "lgcp"
        omega, alpha = (np.exp(points[..., each]) for each in (OMEGA, ALPHA))
        own = axis.siblings(omega) * (offspring * alpha[..., None] / self.count)
        field = np.ones_like(own)
        if self.structure != "neyman-scott":
            sigma2, phi, nodes = points[..., SIGMA2], np.exp(points[..., PHI]), _NODES if offspring else 2
            field = field_correlation(axis.middles, omega * offspring, sigma2, phi, axis.dimensions, nodes)
        field /= (field @ axis.share)[..., None]
        levels = (1 - self.siblings[0] * own @ axis.share).clip(1e-3), np.exp(points[..., LEVEL])
        parts = zip(self.curves, self.siblings, levels, strict=False)
        return np.concatenate([(own * s + field * b[..., None]) @ c.pool for c, s, b in parts], axis=-1)

    def value(self, point: np.ndarray) -> float:
        return float(np.mean(self.precision * (self.theory(point) ** _POWER - self.estimate**_POWER) ** 2))

    def minimize(
        self, starts: ArrayLike, free: list[int] | None = None, beyond: float = 0.0
    ) -> ContrastMinimum:
        """Vary the ``free`` parameters from the best start. The others are those of the first start."""
        free, starts = free or self.free, np.atleast_2d(np.asarray(starts, float))
        point = starts[0].clip(self.lower, self.upper)

        def theory(values: np.ndarray) -> np.ndarray:
            point[free] = values
            return self.theory(point)

        at = np.concatenate([curve.at for curve in self.curves])
        estimate = np.where(at >= beyond, self.estimate, np.nan)
        bounds = self.lower[free], self.upper[free]
        found = minimum_contrast(
            estimate, theory, starts[:, free], *bounds, power=_POWER, weights=self.precision
        )
        point[free] = found.point
        return found._replace(point=point)

    def field_starts(self, point: np.ndarray) -> np.ndarray:
        """Return the point with a spread of variances and ranges."""
        ranges = np.linspace(self.lower[PHI], self.upper[PHI], 9)[1:] - 0.2
        return np.array([[*point[:2], v, each, point[LEVEL]] for v in (0.2, 1, 2.5) for each in ranges])

    def offspring_starts(self, point: np.ndarray) -> np.ndarray:
        """Return the point with a spread of cluster sizes."""
        omegas = np.linspace(self.lower[OMEGA], self.upper[OMEGA], 9)[1:] - 0.2
        alphas = np.linspace(0, math.log(self.count / 4), 4)
        return np.array([[omega, alpha, *point[2:]] for omega in omegas for alpha in alphas])

    def two_stages(self, dividing: float | None, least: float) -> tuple[ContrastMinimum, np.ndarray]:
        """Fit the field beyond a dividing scale, then the offspring given the field, at the best scale.

        Also return the rows (scale, contrast) of the search, which starts from ``least`` if there is room.
        """
        at = self.curves[0].at
        least = np.clip(least, at[1], at[-4])
        tried = np.geomspace(least, at[-3], _CANDIDATES) if dividing is None else np.array([dividing])
        parents, minima = replace(self, structure="lgcp"), []
        for scale in tried:
            first = parents.minimize(self.field_starts(np.zeros(5)), beyond=min(scale, at[-3]))
            second = self.minimize(self.offspring_starts(first.point), [OMEGA, ALPHA])
            minima.append(second._replace(converged=first.converged and second.converged))
        return min(minima, key=lambda each: each.value), np.column_stack([tried, [m.value for m in minima]])

    def refit(self, estimates: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Return the minimum for each row of nearby estimates, by joint damped Gauss-Newton steps."""
        free, root, target = self.free, np.sqrt(self.precision), estimates**_POWER
        lower, upper, nudges = self.lower[free], self.upper[free], 1e-6 * np.eye(5)[free]
        points, damping = np.tile(start, (len(target), 1)), np.full(len(target), 1e-3)
        fitted, active = self.theory(points) ** _POWER, np.arange(len(target))
        for _ in range(_STEPS):
            here, residuals = points[active], root * (fitted[active] - target[active])
            slopes = root * (self.theory(here[:, None] + nudges) ** _POWER - fitted[active, None]) / 1e-6
            gradient = np.einsum("bpk,bk->bp", slopes, residuals)
            moving = np.where(gradient > 0, here[:, free] > lower + 1e-9, here[:, free] < upper - 1e-9)
            slopes *= moving[..., None]
            normal = slopes @ slopes.transpose(0, 2, 1)
            ridge = damping[active] * np.einsum("bpp->b", normal) / len(free) + 1e-12
            normal += ridge[:, None, None] * np.eye(len(free))
            step = np.linalg.solve(normal, (gradient * moving)[..., None])[..., 0]
            step /= np.abs(step).max(axis=1, keepdims=True).clip(1)
            here[:, free] = (here[:, free] - step).clip(lower, upper)
            trial = self.theory(here) ** _POWER
            better = np.square(root * (trial - target[active])).sum(axis=1) < np.square(residuals).sum(axis=1)
            points[active[better]], fitted[active[better]] = here[better], trial[better]
            damping[active] *= np.where(better, 0.1, 30)
            active = active[np.abs(step).max(axis=1) > 3e-3]
            if not len(active):
                break
        return points


class StructureFit(NamedTuple):
    """One structure's fit. Pairs hold space, then time."""

    process: ClusterProcess
    alphas: tuple[float, float]
    betas: tuple[float, float]
    contrasts: tuple[float, float]
    """The contrast of each projection's curve, comparable between structures."""
    converged: bool
    notes: tuple[str, ...]
    """What cannot be trusted in this structure's estimates."""
    problems: tuple[ContrastProblem, ...]
    points: tuple[np.ndarray, ...]


@dataclass(frozen=True, eq=False)
class ContrastFits:
    """The fits by structure. It holds every event's contributions, so it is not for storing.

    ``curves`` has for "space" and "time" the rows (separation, estimate, then the theory of each of
    ``STRUCTURES``), and ``searches`` the rows (dividing scale, contrast). ``notes`` concern the data.
    """

    solutions: dict[str, StructureFit]
    dividing_km: float
    dividing_days: float
    searches: dict[str, np.ndarray]
    curves: dict[str, np.ndarray]
    notes: tuple[str, ...]
    study: Study
    pattern: WeightedPattern
    alpha_from: str


def fit_structures(
    study: Study,
    intensity: np.ndarray | None = None,
    *,
    max_distance: float | None = None,
    max_lag: float | None = None,
    dividing_distance: float | None = None,
    dividing_lag: float | None = None,
    alpha_from: str = "both",
    joint: bool = True,
    seed: int = 0,
) -> ContrastFits:
    """Fit the three structures. Notes are returned, and the caller warns of those that apply.

    ``intensity`` is the trend at the events, up to a factor; α and β then hold where the trend has its mean.
    Curves reach ``max_distance`` km and ``max_lag`` days, by default a third of the study. A dividing scale
    is searched for unless given. Without ``joint``, the two stages have the last word. ``seed`` serves
    only to jitter ties.
    """
    require_choice("alpha_from", alpha_from, ALPHA_FROM)
    if len(study.events) < _LEAST_EVENTS:
        raise InputError(
            f"the study has {plural(len(study.events), 'event')}, and clusters cannot be measured from fewer "
            f"than {_LEAST_EVENTS}; use a longer period or a larger window, or fit a Poisson process"
        )
    xy, t, steps, notes = untie(study, stream(seed, 0, 0))
    weights = _weights(intensity, len(t), notes)
    pattern = WeightedPattern(xy, t, weights, study_axes(study, max_distance, max_lag))
    with few_threads():
        plain = [ContrastProblem.of(pattern, side, "hierarchical", pattern.curve(side)) for side in (0, 1)]
        given = dividing_distance, dividing_lag
        for problem, scale in zip(plain, given, strict=True):
            _require_curve(problem, scale)
        *close, gain = pattern.interaction()
        # Below about 2ω the first stage would take the clusters themselves for the field.
        stages = [plain[k].two_stages(given[k], close[k] * 2 / 3 * (gain >= _LEAST_GAIN)) for k in (0, 1)]
        flat = [gain < _LEAST_GAIN and _is_flat(problem) for problem in plain]
        solutions = {}
        for structure in STRUCTURES:
            problems = [replace(problem, structure=structure) for problem in plain]
            minima = (
                [each[0] for each in stages]
                if structure == "hierarchical"
                else [*map(_fit_one_level, problems)]
            )
            if structure != "lgcp":
                problems, minima = _correct_for_lost_siblings(problems, minima)
                if joint:
                    ceilings = given if structure == "hierarchical" else (None, None)
                    problems, minima = _fit_jointly(pattern, problems, minima, close, ceilings)
            minima = _without_noise(problems, minima, flat)
            solutions[structure] = _structure_fit(problems, minima, alpha_from, gain, steps)
    if all(flat):
        solutions = {name: each._replace(notes=(NO_CLUSTERS,)) for name, each in solutions.items()}
    searches = {problem.axis.name: search for problem, (_, search) in zip(plain, stages, strict=True)}
    km, days = (float(search[np.argmin(search[:, 1]), 0]) for search in searches.values())
    curves = {}
    for side, problem in enumerate(plain):
        at, values = problem.curves[0][:2]
        fitted = [each.problems[side].theory(each.points[side])[: len(at)] for each in solutions.values()]
        curves[problem.axis.name] = np.column_stack([at, values, *fitted])
    return ContrastFits(solutions, km, days, searches, curves, tuple(notes), study, pattern, alpha_from)


def _require_curve(problem: ContrastProblem, dividing: float | None) -> None:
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


def _fit_one_level(problem: ContrastProblem) -> ContrastMinimum:
    starts = problem.field_starts if problem.structure == "lgcp" else problem.offspring_starts
    return problem.minimize(starts(np.zeros(5)))


def _is_flat(problem: ContrastProblem) -> bool:
    """Say whether a field brings the curve no nearer than it would for independent events."""
    problem = replace(problem, structure="lgcp")
    nearer = problem.value(np.zeros(5)) - _fit_one_level(problem).value
    return nearer * len(problem.estimate) * CHI_SQUARE < _CHANCE


def _without_noise(
    problems: list[ContrastProblem], minima: list[ContrastMinimum], flat: list[bool]
) -> list[ContrastMinimum]:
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


def _correct_for_lost_siblings(
    problems: list[ContrastProblem], minima: list[ContrastMinimum]
) -> tuple[list[ContrastProblem], list[ContrastMinimum]]:
    """Raise α by the siblings that fell outside the study along the other axis. The curves stay the same."""
    problems = [
        problems[side].given(problems[1 - side].axis, math.exp(minima[1 - side].point[OMEGA]))
        for side in (0, 1)
    ]
    shifts = [np.eye(5)[ALPHA] * math.log(problem.siblings[0]) for problem in problems]
    return problems, [m._replace(point=m.point - shift) for m, shift in zip(minima, shifts, strict=True)]


def _fit_jointly(
    pattern: WeightedPattern,
    problems: list[ContrastProblem],
    minima: list[ContrastMinimum],
    close: list[float],
    dividing: tuple[float | None, float | None],
) -> tuple[list[ContrastProblem], list[ContrastMinimum]]:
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
        problem = ContrastProblem.of(pattern, side, problem.structure, problem.curves[0], near)
        problem = problem.given(other, omegas[1 - side])
        if scale := dividing[side]:
            problem.upper[OMEGA] = math.log(scale / 2)
        # A field finer than the clusters is blurred away, and would only mimic them.
        problem.lower[PHI] = min(math.log(before), problem.upper[PHI] - 1)
        starts = [minima[side].point]
        if turn < 2:
            shares = problem.axis.share @ (near.pool > 0)
            excess = (near.estimate - 1).clip(0) * (near.at < close[side]) @ shares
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


def _structure_fit(
    problems: list[ContrastProblem],
    minima: list[ContrastMinimum],
    alpha_from: str,
    gain: float,
    steps: tuple[float, float],
) -> StructureFit:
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
    return StructureFit(
        ClusterProcess(**values),
        (math.exp(logs[0]), math.exp(logs[1])),
        (log_rate - float(logs[0]), log_rate - float(logs[1])),
        (alone[0].value(space), alone[1].value(time)),
        all(each.converged for each in minima),
        tuple(_cautions(problems, [space, time], gain, steps)),
        tuple(problems),
        (space, time),
    )


def _cautions(
    problems: list[ContrastProblem], points: list[np.ndarray], gain: float, steps: tuple[float, float]
) -> Iterator[str]:
    """Yield the notes on one structure's fit. ``steps`` are the km and days within which ties were moved."""
    structure, alphas = problems[0].structure, [math.exp(point[ALPHA]) for point in points]
    if structure != "lgcp" and gain < _LEAST_GAIN:
        yield (
            "events close in space are hardly closer in time than others, so clusters cannot be told apart "
            "from a varying intensity, and alpha and omega mean little; the log-Gaussian Cox process may do"
        )
    elif structure != "lgcp":
        if max(alphas) > 2 * min(alphas):
            yield (
                f"the projections disagree on alpha, {alphas[0]:.3g} in space and {alphas[1]:.3g} in time, "
                "so the clusters are not of the one size and shape that the model assumes"
            )
        if (clusters := problems[0].count / math.sqrt(alphas[0] * alphas[1])) < _FEW_CLUSTERS:
            yield (
                f"the study holds only about {max(clusters, 1):.0f} clusters, too few for more than rough "
                "estimates, and intervals will be too narrow; use a longer period"
            )
    for problem, point, step in zip(problems, points, steps, strict=True):
        if structure != "lgcp" and gain >= _LEAST_GAIN:
            yield from _offspring_cautions(problem, point, step)
        if structure != "neyman-scott":
            yield from _field_cautions(problem, point)
        if structure == "hierarchical":
            yield from _finer_level_cautions(problem, point)


def _offspring_cautions(problem: ContrastProblem, point: np.ndarray, step: float) -> Iterator[str]:
    unit, omega = problem.axis.unit, math.exp(point[OMEGA])
    found = f"omega_{unit} ({omega:.3g})"
    if omega < step:
        yield f"{found} is below the {step:.3g} {unit} of the record's rounding, so it is an upper limit"
    elif point[OMEGA] < problem.lower[OMEGA] + _NEAR:
        yield f"{found} is the least that was tried; look for events that are recorded more than once"
    elif point[OMEGA] > problem.upper[OMEGA] - _NEAR:
        yield f"{found} is the most that the curve's reach or the dividing scale allows; raise that"


def _finer_level_cautions(problem: ContrastProblem, point: np.ndarray) -> Iterator[str]:
    at, estimate = problem.curves[0][:2]
    ratios = estimate / problem.theory(point)[: len(at)]
    missed = int(np.cumprod(ratios > _MISSED).sum())
    if missed >= 3:
        yield (
            f"pairs within {at[missed - 1]:.3g} {problem.axis.unit} are up to {ratios[:missed].max():.1f} "
            f"times as many as the fit expects, so the record has a finer level of clustering in "
            f"{problem.axis.name} than omega_{problem.axis.unit} describes"
        )


def _field_cautions(problem: ContrastProblem, point: np.ndarray) -> Iterator[str]:
    name, unit, both = problem.axis.name, problem.axis.unit, problem.structure == "hierarchical"
    omega, phi = math.exp(point[OMEGA]), math.exp(point[PHI])
    if point[SIGMA2] < LEAST_SIGMA2:
        lead = f"two scales of clustering cannot be told apart in {name}: " * both
        yield (
            f"{lead}sigma2_{name} is next to 0, so phi_{unit} means nothing"
            + "; the Neyman-Scott process may do" * both
        )
    elif both and phi < _SEPARATION * omega:
        yield (
            f"the two scales of clustering cannot be told apart in {name}: phi_{unit} ({phi:.3g}) is less "
            f"than {_SEPARATION:.0f} times omega_{unit} ({omega:.3g}), so sigma2_{name} and phi_{unit} are "
            "unreliable, and their intervals too narrow; compare with the Neyman-Scott process"
        )
    elif point[PHI] > problem.upper[PHI] - _NEAR:
        yield (
            f"phi_{unit} ({phi:.3g}) is as far as the curve reaches, so the field cannot be told apart from "
            f"a trend in {name}; add one to the formula, or use a larger study"
        )
    elif point[SIGMA2] > _MOST_SIGMA2 - _NEAR:
        yield f"sigma2_{name} is the most that was tried, {_MOST_SIGMA2:.0f}; look for repeated events"
