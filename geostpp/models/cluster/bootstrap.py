"""Loh's marked-point block bootstrap, calibrated by a double bootstrap (Albert-Green, 2016, 3.2.6)."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from geostpp import limits
from geostpp.models.cluster.minimum_contrast import (
    ALPHA,
    LEAST_SIGMA2,
    OMEGA,
    PHI,
    SIGMA2,
    ContrastFits,
    ContrastProblem,
)
from geostpp.models.cluster.model import ALPHA_FROM, LEAST_RESAMPLES
from geostpp.numerics.replicates import replicate

_LEVEL = 0.95
_BATCH = 5
"""Resamples in one replicate. The first of them is resampled in turn."""
_SECOND = 25
_HALF = 4
"""Tiles along the side of half a block. Blocks start at any tile."""
_BLOCKS = {2: (3, 8), 1: (4, 48)}
"""The least and most blocks along a side, by dimension."""
_SCALES = 4.0
"""A block's side, in multiples of the larger of φ and 2ω."""
_BETA = 4
"""The column of a draw that holds β, after those of the point."""

Interval = tuple[float, float, float]


def intervals(found: ContrastFits, structure: str, count: int, seed: int) -> dict[str, Interval]:
    """Return the standard deviation and calibrated 95% limits of each parameter, from ``count`` resamples.

    Names are the fields of ``ClusterProcess`` that the structure estimates, and with offspring also
    ``alpha_space``, ``alpha_time``, ``beta_space`` and ``beta_time``. A range gets NaN if its field has
    next to no variance, or if it never leaves the end of its search.
    """
    count = limits.require_count("bootstrap", count, limits.REPLICATES, LEAST_RESAMPLES)
    solution, rows = found.solutions[structure], {}
    works, centres = [], []
    for side, (problem, point) in enumerate(zip(solution.problems, solution.points, strict=True)):
        halves = _half_blocks(found, side, problem, _blocks_along(problem, point))
        light = replace(problem, curves=tuple(c._replace(marks=np.empty(0)) for c in problem.curves))
        log_rate = solution.betas[side] + math.log(solution.alphas[side])
        works.append(partial(_draws, light, _start(problem, point), log_rate, halves))
        centres.append(_stabilized(point, np.array(solution.betas[side])))
    batches = math.ceil(count / _BATCH)
    draws = np.array(replicate(lambda rng: [work(rng) for work in works], batches, seed, "bootstrap"))
    for side, (problem, centre) in enumerate(zip(solution.problems, centres, strict=True)):
        first = draws[:, side, :_BATCH].reshape(-1, 5)[:count]
        low, high = calibrated(centre, first, draws[:, side, 0], draws[:, side, _BATCH:])
        name, unit = problem.axis.name, problem.axis.unit
        names = f"omega_{unit}", f"alpha_{name}", f"sigma2_{name}", f"phi_{unit}", f"beta_{name}"
        sd, low, high = np.nanstd(_natural(first), axis=0, ddof=1), _natural(low), _natural(high)
        for column in {*problem.free, _BETA}:
            rows[names[column]] = float(sd[column]), float(low[column]), float(high[column])
        unknown = centre[SIGMA2] ** 2 < LEAST_SIGMA2 or high[PHI] - low[PHI] < 1e-3
        if PHI in problem.free and unknown:
            rows[names[PHI]] = math.nan, math.nan, math.nan
    # Both projections see the same clusters, so their errors are taken to move together.
    weights = np.array(ALPHA_FROM[found.alpha_from])
    betas = np.array([rows["beta_space"], rows["beta_time"]])
    if structure == "lgcp":  # each projection sees one of two independent fields, so variances add
        beta = solution.process.beta
        sd, below, above = np.hypot(*(betas - [0, beta, beta]))
        del rows["beta_space"], rows["beta_time"]
        return {**rows, "beta": (float(sd), float(beta - below), float(beta + above))}
    alphas = np.array([rows["alpha_space"], rows["alpha_time"]])
    rows["alpha"] = tuple(np.prod(alphas ** weights[:, None], axis=0).tolist())
    rows["beta"] = tuple((weights @ betas).tolist())
    return rows


def calibrated(
    estimate: np.ndarray, first: np.ndarray, parents: np.ndarray, second: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return percentile limits of ``first`` (resamples, parameters), each moved as in (3.8) and (3.9).

    ``second`` (parents, resamples, parameters) holds resamples of the ``parents``. A limit moves by as much
    as the parents' own limits must, for a share √0.95 of them to lie on the right side of the estimate.
    """
    tails, each = [(1 - _LEVEL) / 2, (1 + _LEVEL) / 2], math.sqrt(_LEVEL)
    seen = np.isfinite(parents).all(axis=1)
    low, high = np.nanquantile(first, tails, axis=0)
    lows, highs = np.nanquantile(second[seen], tails, axis=1)
    low = low + np.nanquantile(estimate - lows, 1 - each, axis=0)
    high = high + np.nanquantile(estimate - highs, each, axis=0)
    return np.minimum(low, estimate), np.maximum(high, estimate)


def _start(problem: ContrastProblem, point: np.ndarray) -> np.ndarray:
    """A field of no variance has an arbitrary range, from which no resample might find one."""
    start = point.copy()
    if point[SIGMA2] < LEAST_SIGMA2:
        start[PHI] = (problem.lower[PHI] + problem.upper[PHI]) / 2
    return start


def _blocks_along(problem: ContrastProblem, point: np.ndarray) -> int:
    """Blocks are as many as can be while each still spans the dependence."""
    axis, scales = problem.axis, [problem.axis.edges[1]]
    if OMEGA in problem.free:
        scales.append(2 * math.exp(point[OMEGA]))
    if PHI in problem.free and point[SIGMA2] >= LEAST_SIGMA2:
        scales.append(math.exp(point[PHI]))
    return int(np.clip(axis.size ** (1 / axis.dimensions) / _SCALES / max(scales), *_BLOCKS[axis.dimensions]))


def _half_blocks(found: ContrastFits, side: int, problem: ContrastProblem, blocks: int) -> np.ndarray:
    """Sum over the half block that starts at each tile, wrapping round the study.

    The last axis holds the marks, the events' weights, and the share of the study.
    """
    pattern, window, period = found.pattern, found.study.window, found.study.period
    tiles, dimensions = 2 * _HALF * blocks, problem.axis.dimensions
    if side == 0:
        corner, far = np.reshape(window.bounds, (2, 2))
        place = (pattern.xy - corner) / (far - corner)
        middles = (np.indices((tiles, tiles)).reshape(2, -1).T + 0.5) / tiles
        cover = window.contains(corner + middles * (far - corner)).reshape(tiles, tiles) + 1e-9
    else:
        place = (period.observed(period.start, pattern.t) / period.duration)[:, None]
        cover = np.ones(tiles)
    values = np.column_stack([*(c.marks for c in problem.curves), pattern.weights, np.zeros(len(place))])
    sums = np.zeros((*cover.shape, values.shape[1]))
    np.add.at(sums, tuple((place * tiles).astype(int).clip(0, tiles - 1).T), values)
    sums[..., -1] = cover / cover.sum()
    for axis in range(dimensions):
        sums = np.sum([np.roll(sums, -shift, axis) for shift in range(_HALF)], axis=0)
    return sums


def _draws(
    problem: ContrastProblem, point: np.ndarray, log_rate: float, halves: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Refit a batch of resamples, then resamples of the first one's half blocks. Empty ones give NaN."""
    tiles, dimensions = len(halves), halves.ndim - 1
    blocks = (tiles // (2 * _HALF)) ** dimensions
    corners = _HALF * np.indices((2,) * dimensions).reshape(dimensions, 1, 1, -1)
    starts = (rng.integers(tiles, size=(dimensions, _BATCH, blocks, 1)) + corners) % tiles
    pieces = halves[tuple(starts)].reshape(_BATCH, -1, halves.shape[-1])
    size = pieces.shape[1]
    again = rng.multinomial(size, np.full(size, 1 / size), _SECOND) @ pieces[0]
    sums = np.vstack([pieces.sum(axis=1), again])
    seen, draws = sums[:, :-2].any(axis=1), np.full((len(sums), 5), np.nan)
    if seen.any():
        marks, events, cover = sums[seen, :-2], sums[seen, -2], sums[seen, -1]
        points = problem.refit(marks / events[:, None], point)
        rates = log_rate + np.log(events / problem.count / cover)
        draws[seen] = _stabilized(points, rates - points[:, ALPHA] * (ALPHA in problem.free))
    return draws


def _stabilized(points: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """Limits are moved on scales where errors are about even: logarithms, and σ for σ²."""
    values = points.copy()
    values[..., SIGMA2], values[..., _BETA] = np.sqrt(points[..., SIGMA2]), beta
    return values


def _natural(values: np.ndarray) -> np.ndarray:
    natural = np.exp(values)
    natural[..., SIGMA2], natural[..., _BETA] = values[..., SIGMA2].clip(0) ** 2, values[..., _BETA]
    return natural
