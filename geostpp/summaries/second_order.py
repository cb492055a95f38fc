"""Second-order summaries: Ripley's K, Besag's L and the pair correlation, in space, in time and in both.

    K(r) = 1 / |W| Σ_{i ≠ j} 1[d_ij ≤ r] e_ij / (λ(x_i) λ(x_j))

The edge correction e is Ripley's isotropic one, the translation one or the border method. With a varying λ
this is the inhomogeneous K of Baddeley, Møller and Waagepetersen (2000), which Gabriel and Diggle (2009)
extend to space-time. The pair correlation puts a kernel in place of the indicator.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import NamedTuple, Self

import numpy as np

from geostpp import limits
from geostpp.data.study import Study
from geostpp.data.window import Window
from geostpp.errors import InputError, plural, require_choice
from geostpp.geometry.edges import boundary_distance, isotropic_weights, translation_weights
from geostpp.geometry.neighbours import TIE, Pairs, Points, map_pairs
from geostpp.records import record
from geostpp.summaries import _tally, options
from geostpp.summaries._tally import axis
from geostpp.summaries.statistic import Curves, Intensity, Margin, Statistic
from geostpp.summaries.timeline import Timeline
from geostpp.units import Distance, Duration, days, kilometres

_ROUNDING = 1e-13
_Weigh = Callable[[Pairs], np.ndarray]


class WeightedEvents(NamedTuple):
    """The events at one end of the pairs. One over an event's intensity is ``unit`` times its ``mass``.

    Events that are not ``kept`` form no pairs, but still count towards the measure of the domain.
    """

    xy: np.ndarray
    t: np.ndarray
    mass: np.ndarray
    unit: float
    kept: np.ndarray | None = None

    @property
    def paired(self) -> np.ndarray:
        return self.mass if self.kept is None else self.mass * self.kept


@dataclass(frozen=True)
class PairSum:
    """Sums over a table of distances by lags. An axis that the domain lacks holds the one value 0."""

    window: Window
    timeline: Timeline
    domain: str
    correction: str
    space: _tally.Breaks
    time: _tally.Breaks

    def estimate(self, centres: WeightedEvents, others: WeightedEvents, same: bool) -> np.ndarray:
        """Return Σ weight / (intensity × intensity) over pairs, per unit of the domain's measure."""
        own = None
        if self.domain == "time":  # events of one date act as one, which spares most of the pairs
            own = _merged(centres._replace(mass=centres.mass**2)).mass if same else None
            centres, others, same = _merged(centres), _merged(others), False
        stops = self._stops(centres)
        weigh = self._weights(centres, others, own)
        smooth = bool(self.space.width or self.time.width)
        tally, lagged = _tally.smooth if smooth else _tally.steps, self.domain == "lagged"

        flat, border = self.domain == "space" and not smooth, self.correction == "border"
        # Where both orders of a pair weigh alike, it is found once.
        once = same and not lagged and (self.correction in ("none", "translation") or (flat and border))
        last_rows = stops[: len(stops) if border else 0, 0].copy()

        def work(pairs: Pairs) -> np.ndarray:
            if flat:
                weight = weigh(pairs) if weigh else np.empty(0)
                return _tally.rings(self.space, pairs, weight, last_rows, once)[:, None]
            first, _, distance, lag = pairs
            weight = weigh(pairs) if weigh else np.ones(len(first))
            return tally(self.space, self.time, first, distance, lag, weight, stops, lagged) * (1 + once)

        table = np.zeros((len(self.space.values), len(self.time.values)))
        for part in map_pairs(
            work,
            Points(centres.xy, centres.t),
            self.space.reach,
            None if self.domain == "space" else self.time.reach,
            others=None if same else Points(others.xy, others.t),
            once=once,
        ):
            table += part
        if not smooth:
            table = table.cumsum(axis=0) if lagged else table.cumsum(axis=0).cumsum(axis=1)
            if border:  # what was added and taken away again leaves crumbs
                table[table < _ROUNDING * table.max()] = 0
        measure = self._measure(centres, stops)
        return table * centres.unit * others.unit / np.where(measure > 0, measure, np.nan)

    def kept_share(self, centres: WeightedEvents, others: WeightedEvents, same: bool) -> np.ndarray:
        """Return the share of its Poisson value that the lagged sum keeps, given the days that were kept."""
        step, lags = self.timeline.step, self.time.values
        here, there = _merged(centres), _merged(others)
        sums = np.zeros(len(lags))
        for column, lag in enumerate(lags):
            steps = np.floor((here.t + lag) / step), np.floor(there.t / step)
            _, early, late = np.intersect1d(*steps, return_indices=True)
            sums[column] = here.mass[early] @ there.mass[late]
            if same and not lag:
                sums[column] -= np.sum(centres.paired**2)
        whole = self.window.area**2 * self.timeline.overlap(lags) * step
        return np.maximum(sums, 0) * centres.unit * others.unit / np.where(whole > 0, whole, np.nan)

    def _weights(
        self, centres: WeightedEvents, others: WeightedEvents, own: np.ndarray | None
    ) -> _Weigh | None:
        """Return what weighs pairs, unless all weigh 1.

        ``own`` is the part of a merged event's pairing with itself that pairs single events so.
        """
        factors: list[_Weigh] = []
        here, there = centres.paired, others.paired
        if own is not None or (here != 1).any() or (there != 1).any():

            def masses(pairs: Pairs) -> np.ndarray:
                product = here[pairs.first] * there[pairs.second]
                return product if own is None else product - own[pairs.first] * (pairs.first == pairs.second)

            factors.append(masses)
        spatial, temporal = self.domain != "time", self.domain in ("time", "spacetime")
        if self.correction == "isotropic":
            if spatial:
                factors.append(isotropic_weights(self.window, centres.xy))
            if temporal:
                factors.append(
                    lambda pairs: self.timeline.isotropic_weights(centres.t[pairs.first], pairs.lag)
                )
        elif self.correction == "translation":
            if spatial:
                factors.append(translation_weights(self.window, centres.xy, others.xy, self.space.reach))
            if temporal:
                factors.append(lambda pairs: self.timeline.translation_weights(pairs.lag))

        def weigh(pairs: Pairs) -> np.ndarray:
            weight = factors[0](pairs)
            for factor in factors[1:]:
                weight *= factor(pairs)
            return weight

        return weigh if factors else None

    def _stops(self, centres: WeightedEvents) -> np.ndarray:
        """Count the distances and the lags at which each event may serve as a centre."""
        stops = np.tile([len(self.space.values), len(self.time.values)], (len(centres.t), 1))
        if self.correction == "border":
            if self.domain != "time":
                room = (
                    boundary_distance(self.window, centres.xy, 1.01 * self.space.reach + TIE)
                    - self.space.width
                )
                stops[:, 0] = np.searchsorted(self.space.values, room + TIE)
            if self.domain in ("time", "spacetime"):
                room = self.timeline.margin(centres.t) - self.time.width
                stops[:, 1] = np.searchsorted(self.time.values, room + TIE)
        return stops

    def _measure(self, centres: WeightedEvents, stops: np.ndarray) -> np.ndarray:
        """The size of the domain of the centres. The border method estimates it from those that served."""
        period, lags = self.timeline.period, self.time.values
        if self.correction != "border":
            area = 1.0 if self.domain == "time" else self.window.area
            if self.domain == "lagged":
                return area * self.timeline.overlap(lags) * self.timeline.step
            return np.array(area if self.domain == "space" else area * period.duration)
        served = np.zeros((len(self.space.values) + 1, len(lags) + 1))
        if self.domain == "lagged":
            for column, lag in enumerate(lags, start=1):
                seen = period.contains(centres.t + lag)
                np.add.at(served[:, column], stops[seen, 0], centres.mass[seen] * self.timeline.step)
        else:
            np.add.at(served, (stops[:, 0], stops[:, 1]), centres.mass)
            served = served[:, ::-1].cumsum(axis=1)[:, ::-1]
        return served[::-1].cumsum(axis=0)[::-1][1:, 1:] * centres.unit


def _merged(side: WeightedEvents) -> WeightedEvents:
    t, which = np.unique(side.t, return_inverse=True)
    return WeightedEvents(np.zeros((len(t), 2)), t, np.bincount(which, side.paired), side.unit)


DOMAINS = ("space", "time", "spacetime", "lagged")
CORRECTIONS = ("none", "border", "translation", "isotropic")

_MARGINS: dict[str, Margin] = {"space": "space", "time": "time", "spacetime": "both", "lagged": "both"}


@dataclass(frozen=True, kw_only=True)
class _SecondOrder(Statistic):
    distances: Sequence[Distance] | None = None
    lags: Sequence[Duration] | None = None
    domain: str | None = None
    correction: str = "isotropic"
    mark: str | None = None
    types: Sequence[str | float] | None = None
    min_count: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "distances", options.quantities(self.distances, kilometres, "distance"))
        object.__setattr__(self, "lags", options.quantities(self.lags, days, "lag"))
        domain = require_choice("domain", self._domain, DOMAINS)
        require_choice("correction", self.correction, CORRECTIONS)
        if domain == "space" and self.lags is not None:
            raise InputError("the domain 'space' has no lags; leave them out, or use the domain 'spacetime'")
        if domain == "time" and self.distances is not None:
            raise InputError("the domain 'time' has no distances; leave them out, or use 'spacetime'")
        if limits.require_count("min_count", self.min_count, 2**31, 0) and domain != "lagged":
            raise InputError("min_count truncates the domain 'lagged' only; use that, or leave it out")
        if (self.mark is None) != (self.types is None):
            raise InputError(
                "mark and types go together, as in mark='cause', types=('lightning', 'accident')"
            )
        if self.types is not None:
            types = np.asarray(self.types, object)
            if types.shape != (2,) or not all(isinstance(each, str | Real) for each in types):
                raise InputError(f"types must be two values of the column {self.mark!r}, got {self.types!r}")
            object.__setattr__(self, "types", tuple(e if isinstance(e, str) else float(e) for e in types))

    @property
    def _domain(self) -> str:
        return self.domain or ("space" if self.lags is None else "spacetime")

    def settled(self, study: Study) -> Self:
        domain = self._domain
        first, second = self._members(study)
        for kind, members in zip(self.types or (), (first, second), strict=False):
            if not members.any():
                options.check_type(study, str(self.mark), kind)
        if (count := int((first | second).sum())) < 2:
            which = f" of type {self.types[0]!r}" if self.types else ""
            raise InputError(
                f"pairs need at least 2 events and the study has {plural(count, 'event')}{which}; "
                "use a larger window or a longer period"
            )
        distances, lags = self.distances, self.lags
        if domain != "time":
            distances = distances or options.default_distances(study, 100 if domain == "space" else 50)
            options.check_distances(np.asarray(distances), study)
        if domain != "space":
            timeline = self._timeline(study)
            lags = lags or options.default_lags(timeline, domain)
            options.check_lags(np.asarray(lags), timeline)
            if domain == "lagged":
                options.check_whole_lags(np.asarray(lags), timeline)
                if not self._busy(timeline.t).any():
                    raise InputError(
                        f"min_count={self.min_count} leaves out every event: the busiest step of time has "
                        f"{np.unique(timeline.t, return_counts=True)[1].max():,}; lower it"
                    )
            elif self.correction == "isotropic":
                options.warn_of_long_lags(float(np.max(lags)), timeline)
        options.check_size(len(distances or [0]) * len(lags or [0]))
        return replace(self, distances=distances, lags=lags, domain=domain)

    def curves(self, study: Study, intensity: Intensity | None = None) -> Curves:
        if self.domain is None or not self._complete:
            return self.settled(study).curves(study, intensity)
        radii, rows = np.unique(np.asarray(self.distances or [0], float), return_inverse=True)
        lags, columns = np.unique(np.asarray(self.lags or [0], float), return_inverse=True)
        timeline, (width, lag_width) = self._timeline(study), self._widths
        total = PairSum(
            study.window, timeline, self.domain, self.correction, axis(radii, width), axis(lags, lag_width)
        )
        estimate, share = np.full((len(radii), len(lags)), np.nan), np.ones(len(lags))
        first, second = self._members(study)
        if first.any() and second.any() and (first | second).sum() >= 2:
            same = bool((first == second).all())
            centres = self._weighted(study, timeline, first, intensity)
            others = centres if same else self._weighted(study, timeline, second, intensity)
            if same and intensity is None and self.domain in ("space", "time"):
                others = others._replace(unit=others.unit * first.sum() / (first.sum() - 1))
            estimate = total.estimate(centres, others, same)
            if self.min_count > 1:
                share = total.kept_share(centres, others, same)
        area = np.ones(1) if self.domain == "time" else self._areas(radii)
        span = self._spans(lags, timeline) if self.domain in ("time", "spacetime") else np.ones(len(lags))
        estimate, theory = self._scaled(estimate, np.outer(area, span * share), area[:, None], span)
        r, lag = np.meshgrid(
            np.asarray(self.distances or [np.nan]), np.asarray(self.lags or [np.nan]), indexing="ij"
        )
        asked = np.ix_(rows, columns)
        return Curves(r.ravel(), lag.ravel(), estimate[asked].ravel(), theory[asked].ravel())

    @property
    def _complete(self) -> bool:
        return bool((self.distances or self.domain == "time") and (self.lags or self.domain == "space"))

    @property
    def _widths(self) -> tuple[float, float]:
        return 0.0, 0.0

    def _areas(self, radii: np.ndarray) -> np.ndarray:
        """The km² over which neighbours are summed at each distance."""
        return np.pi * radii**2

    def _spans(self, lags: np.ndarray, timeline: Timeline) -> np.ndarray:
        """The days over which neighbours are summed at each lag."""
        return timeline.span(lags)

    def _scaled(
        self, estimate: np.ndarray, theory: np.ndarray, area: np.ndarray, span: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Turn sums over pairs into the summary."""
        return estimate, theory

    def _timeline(self, study: Study) -> Timeline:
        return Timeline.of(study, 1.0 if self._domain == "lagged" else 0.0)

    def _members(self, study: Study) -> list[np.ndarray]:
        if self.types is None:
            return [np.ones(len(study.events), bool)] * 2
        return [options.of_type(study, str(self.mark), kind) for kind in self.types]

    def _busy(self, t: np.ndarray) -> np.ndarray:
        _, step, counts = np.unique(t, return_inverse=True, return_counts=True)
        return counts[step] >= self.min_count

    def _weighted(
        self, study: Study, timeline: Timeline, chosen: np.ndarray, intensity: Intensity | None
    ) -> WeightedEvents:
        margin = _MARGINS[self._domain]
        size = 1.0 if margin == "time" else study.window.area
        size *= 1.0 if margin == "space" else timeline.period.duration
        xy = study.events.xy if self.types is None else study.events.xy[np.flatnonzero(chosen)]
        if self.types is not None and intensity is not None:
            study = replace(study, events=study.events.select(chosen))
        mass = np.ones(len(xy)) if intensity is None else _inverse(intensity(study, margin), study)
        # A fit knows only the total of all types, so a type's intensity is scaled to fit its own events.
        unit = 1.0 if intensity is not None and self.types is None else size / mass.sum()
        busy = self._busy(timeline.t)[chosen] if self.min_count > 1 else None
        return WeightedEvents(xy, timeline.t[chosen], mass, unit, busy)


@record("k_function")
@dataclass(frozen=True, kw_only=True)
class K(_SecondOrder):
    """Ripley's K: the expected number of further events near an event, over the intensity.

    Parameters
    ----------
    distances, lags
        Kilometres and days, or text with units. Pairs at exactly a distance or a lag count.
    domain
        'space' (the default with no lags); 'spacetime' (the default with lags) for pairs within a distance
        and within a lag either way; 'time'; or 'lagged' for the spatial K between days exactly a lag apart.
    correction
        For edges: 'isotropic', 'translation', 'border' or 'none'.
    mark, types
        A column and two of its values, to count events of the second type around those of the first.
    min_count
        In the lagged domain, days with fewer events than this add nothing.
    """

    kind, title = "k", "K function"

    @property
    def label(self) -> str:
        return {"time": "K (days)", "spacetime": "K (km² days)"}.get(self._domain, "K (km²)")


@record("l_function")
@dataclass(frozen=True, kw_only=True)
class L(_SecondOrder):
    """K as a length: the radius at which a Poisson process has as many neighbours; in time, the lag.

    It takes the options of :class:`K`.
    """

    kind, title = "l", "L function"

    @property
    def label(self) -> str:
        return "L (days)" if self._domain == "time" else "L (km)"

    def _scaled(
        self, estimate: np.ndarray, theory: np.ndarray, area: np.ndarray, span: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        if self.domain == "time":
            return estimate / 2, theory / 2
        return np.sqrt(_over(estimate, np.pi * span)), np.sqrt(_over(theory, np.pi * span))


@record("pair_correlation")
@dataclass(frozen=True, kw_only=True)
class PairCorrelation(_SecondOrder):
    """How much more often pairs occur at a distance and lag than under a Poisson process.

    It takes the options of :class:`K`, and these.

    Parameters
    ----------
    width, lag_width
        The half-widths of the Epanechnikov kernels over distances and over lags: kilometres and days, or
        text with units.
    """

    kind, title = "pcf", "Pair correlation"
    label = title

    width: Distance | None = None
    lag_width: Duration | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.width is not None:
            if self._domain == "time":
                raise InputError("the domain 'time' has no distances to smooth; give lag_width, not width")
            object.__setattr__(self, "width", kilometres(self.width, "width"))
        if self.lag_width is not None:
            if self._domain in ("space", "lagged"):
                raise InputError(f"the domain {self._domain!r} does not smooth lags; leave out lag_width")
            object.__setattr__(self, "lag_width", days(self.lag_width, "lag_width"))

    def settled(self, study: Study) -> Self:
        base = super().settled(study)
        (width, lag_width), timeline = base._widths, base._timeline(study)
        count = math.sqrt(math.prod(int(each.sum()) for each in base._members(study)))
        if base.domain != "time":
            # Stoyan's rule. Pairs that must also be close in time are fewer, and need a wider kernel.
            stoyan = 0.15 * math.sqrt(study.window.area / count)
            widest = np.max(np.asarray(base.distances))
            width = width or (stoyan if base.domain == "space" else max(stoyan, widest / 10))
            options.check_distances([width], study)
        if base.domain in ("time", "spacetime"):
            longest = np.max(np.asarray(base.lags))
            lag_width = lag_width or max(longest / 10, timeline.step, 0.15 * timeline.period.duration / count)
            options.check_lags([lag_width], timeline)
        return replace(base, width=width or None, lag_width=lag_width or None)

    @property
    def _complete(self) -> bool:
        widths = (self.width or self.domain == "time") and (
            self.lag_width or self.domain in ("space", "lagged")
        )
        return bool(widths) and super()._complete

    @property
    def _widths(self) -> tuple[float, float]:
        return float(self.width or 0), float(self.lag_width or 0)

    def _areas(self, radii: np.ndarray) -> np.ndarray:
        """The kernel's integral over the plane. Dividing by 2πr instead would be biased near 0."""
        width = self._widths[0]
        low = np.maximum(-radii / width, -1)
        return 2 * np.pi * width * (radii * _kernel_above(low) + width * (1 - low**2) ** 2 / 4)

    def _spans(self, lags: np.ndarray, timeline: Timeline) -> np.ndarray:
        width, step = self._widths[1], timeline.step
        if not step:
            return 2 * width * _kernel_above(np.maximum(-lags / width, -1))
        spans = []
        for lag in lags:
            near = np.arange(max(0, math.ceil((lag - width) / step)), math.floor((lag + width) / step) + 1)
            spans.append(step * np.sum((2 - (near == 0)) * (1 - ((near * step - lag) / width) ** 2)))
        return np.array(spans)

    def _scaled(
        self, estimate: np.ndarray, theory: np.ndarray, area: np.ndarray, span: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return _over(estimate, area * span), _over(theory, area * span)


def _kernel_above(low: np.ndarray) -> np.ndarray:
    """The integral of 1 − u² from ``low`` to 1."""
    return 2 / 3 - low + low**3 / 3


def _over(values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return values / np.where(sizes > 0, sizes, np.nan)


def _inverse(intensity: np.ndarray, study: Study) -> np.ndarray:
    values = np.asarray(intensity, float)
    if (bad := ~(np.isfinite(values) & (values > 1e-150))).any():
        raise InputError(
            f"the intensity is zero or missing at {plural(int(bad.sum()), 'event')} "
            f"({study.events.name_some(bad)}), and pairs are weighted by its inverse; "
            "use a wider bandwidth, or a model that covers every event"
        )
    return 1 / values
