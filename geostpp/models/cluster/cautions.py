"""What to tell the reader of a cluster fit whose levels or scales the record does not pin down."""

import math
from collections.abc import Iterator

import numpy as np

from geostpp.models.cluster.contrasts import ALPHA, MOST_SIGMA2, OMEGA, PHI, SIGMA2, Problem

LEAST_GAIN = 20.0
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


def cautions(
    problems: list[Problem], points: list[np.ndarray], gain: float, steps: tuple[float, float]
) -> Iterator[str]:
    """Yield the notes on one structure's fit. ``steps`` are the km and days within which ties were moved."""
    structure, alphas = problems[0].structure, [math.exp(point[ALPHA]) for point in points]
    if structure != "lgcp" and gain < LEAST_GAIN:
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
        if structure != "lgcp" and gain >= LEAST_GAIN:
            yield from _of_offspring(problem, point, step)
        if structure != "neyman-scott":
            yield from _of_field(problem, point)
        if structure == "hierarchical":
            yield from _of_finer_level(problem, point)


def _of_offspring(problem: Problem, point: np.ndarray, step: float) -> Iterator[str]:
    unit, omega = problem.axis.unit, math.exp(point[OMEGA])
    found = f"omega_{unit} ({omega:.3g})"
    if omega < step:
        yield f"{found} is below the {step:.3g} {unit} of the record's rounding, so it is an upper limit"
    elif point[OMEGA] < problem.lower[OMEGA] + _NEAR:
        yield f"{found} is the least that was tried; look for events that are recorded more than once"
    elif point[OMEGA] > problem.upper[OMEGA] - _NEAR:
        yield f"{found} is the most that the curve's reach or the dividing scale allows; raise that"


def _of_finer_level(problem: Problem, point: np.ndarray) -> Iterator[str]:
    at, estimate = problem.curves[0][:2]
    ratios = estimate / problem.theory(point)[: len(at)]
    missed = int(np.cumprod(ratios > _MISSED).sum())
    if missed >= 3:
        yield (
            f"pairs within {at[missed - 1]:.3g} {problem.axis.unit} are up to {ratios[:missed].max():.1f} "
            f"times as many as the fit expects, so the record has a finer level of clustering in "
            f"{problem.axis.name} than omega_{problem.axis.unit} describes"
        )


def _of_field(problem: Problem, point: np.ndarray) -> Iterator[str]:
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
    elif point[SIGMA2] > MOST_SIGMA2 - _NEAR:
        yield f"sigma2_{name} is the most that was tried, {MOST_SIGMA2:.0f}; look for repeated events"
