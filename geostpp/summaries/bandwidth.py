"""Bandwidth selection for kernel estimates of the intensity.

Cronie and van Lieshout's (2018) rule solves Σ_i 1 / λ(x_i) = |W|. Likelihood cross-validation maximises
Σ_i log λ_{−i}(x_i) − ∫ λ. Scott's (1992) rule is sd × n^(−1 / (d + 4)).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from geostpp.errors import InputError, plural, suggestion, warn
from geostpp.numerics.threads import few_threads, side_by_side
from geostpp.records import record
from geostpp.summaries.kernel import MarginalPattern

DEFAULT_RULE = "cvl"
RULES = {"cvl": "Cronie–van Lieshout", "likelihood": "likelihood cross-validation", "scott": "Scott's rule"}
_TOLERANCE = 2e-3


@record("bandwidth")
@dataclass(frozen=True, eq=False)
class Bandwidth:
    """A kernel's standard deviation in km or days, with the values that its rule tried and their scores."""

    value: float
    rule: str = "given"
    tried: np.ndarray = field(default_factory=lambda: np.empty(0))
    scores: np.ndarray = field(default_factory=lambda: np.empty(0))
    notes: tuple[str, ...] = ()


def parse_bandwidth(
    option: float | str | None, what: str, measure: Callable[[float | str, str], float]
) -> float | str:
    """Return the name of a rule, or a number in the units of ``measure``."""
    if option is None:
        return DEFAULT_RULE
    if not isinstance(option, str) or any(map(str.isdigit, option)):
        return measure(option, what)
    if option.lower() not in RULES:
        raise InputError(
            f"{what} {option!r} is neither a number with a unit nor a rule; {suggestion(option, RULES)}"
        )
    return option.lower()


def choose_bandwidth(events: MarginalPattern, option: float | str) -> Bandwidth:
    """Return the bandwidth that a parsed option stands for."""
    if not isinstance(option, str):
        least, most = events.extent * 1e-6, events.extent * 1e3
        if not least <= option <= most:
            raise InputError(
                f"{events.option} {option:g} {events.unit} is out of scale with a study {events.extent:,.4g} "
                f"{events.unit} across; give one from {least:.2g} to {most:.2g} {events.unit}"
            )
        return Bandwidth(option)
    if len(events) < 2:
        raise InputError(
            f"a rule cannot choose {events.option} from {plural(len(events), 'event')}; give it with a unit"
        )
    low, high = math.log(events.finest), math.log(events.extent / 2)
    scores: dict[float, float] = {}
    with few_threads():
        best = _SEARCHES[option](events, low, high, scores)
    notes = []
    if not low + _TOLERANCE < best < high - _TOLERANCE:
        narrow = best < (low + high) / 2
        best = low if narrow else high
        cause = (
            "events that repeat or were rounded have this effect; use another rule or give a value"
            if narrow
            else "the events show little sign of a varying intensity"
        )
        notes.append(
            warn(
                f"{events.option} by {RULES[option]} ended at the {'lower' if narrow else 'upper'} limit "
                f"of its search, {math.exp(best):.3g} {events.unit}: {cause}"
            )
        )
    tried = sorted(scores)
    return Bandwidth(
        math.exp(best),
        option,
        np.array([math.exp(x) for x in tried]),
        np.array([scores[x] for x in tried]),
        tuple(notes),
    )


def log_likelihood(events: MarginalPattern, bandwidth: float) -> float:
    """Return the leave-one-out Poisson log likelihood. The estimate integrates to the number of events."""
    intensity = events.leave_one_out(events.bandwidths(bandwidth))
    return float(np.log(np.maximum(intensity, np.finfo(float).tiny)).sum() - len(events))


def _scott(events: MarginalPattern, low: float, high: float, scores: dict[float, float]) -> float:
    spread = np.maximum(events.coordinates.std(axis=0, ddof=1), 1e-300)
    return float(np.log(spread).mean() - math.log(len(events)) / (events.dimensions + 4))


def _likelihood(events: MarginalPattern, low: float, high: float, scores: dict[float, float]) -> float:
    def loss(x: float) -> float:
        scores[x] = log_likelihood(events, math.exp(x))
        return -scores[x]

    # Clusters within a trend give the curve several peaks, so the whole range is scanned first.
    ladder = np.linspace(low, high, math.ceil((high - low) / math.log(2)) + 1)
    best = int(np.argmin(side_by_side(loss, ladder.tolist(), len(events) > 2000)))
    bounds = ladder[max(best - 1, 0)], ladder[min(best + 1, len(ladder) - 1)]
    minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 2 * _TOLERANCE})
    return max(sorted(scores), key=scores.__getitem__)


def _cronie_van_lieshout(
    events: MarginalPattern, low: float, high: float, scores: dict[float, float]
) -> float:
    """Find where the reciprocals of the intensities at the events sum to the size of the domain."""

    @cache
    def excess(x: float) -> float:
        scores[x] = float((1 / events.uncorrected(events.bandwidths(math.exp(x)))).sum() / events.size)
        return math.log(scores[x])

    x = min(max(_scott(events, low, high, scores), low), high)
    step = -math.log(2) if excess(x) > 0 else math.log(2)
    while (further := min(max(x + step, low), high)) != x:
        if excess(further) * excess(x) <= 0:
            return float(brentq(excess, x, further, xtol=_TOLERANCE))
        x = further
    return x


_SEARCHES = {"cvl": _cronie_van_lieshout, "likelihood": _likelihood, "scott": _scott}
