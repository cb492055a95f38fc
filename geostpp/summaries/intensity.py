"""Kernel estimates of the intensity: on cells and periods as a result, and at the events as weights."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from geostpp.data.period import Period
from geostpp.data.result import Result
from geostpp.data.study import Study, warn_of_fine_cells
from geostpp.errors import InputError, plural, require_choice
from geostpp.geometry.grid import cell_size, square_cells
from geostpp.instants import date_text, to_datetimes
from geostpp.numerics.threads import few_threads, side_by_side
from geostpp.records import record
from geostpp.summaries.bandwidth import RULES, Bandwidth, choose_bandwidth, parse_bandwidth
from geostpp.summaries.kernel import InSpace, InTime, MarginalPattern
from geostpp.summaries.smoothing import density, rasterise
from geostpp.summaries.statistic import Margin
from geostpp.units import LONGEST_DAYS, STEPS, Distance, Duration, days, kilometres

DOMAINS = ("space", "time", "spacetime")
_REACH = 8.0


@record("intensity_estimate")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class KernelIntensity(Result):
    """A kernel estimate of the intensity. Read it with :meth:`table`.

    ``_expected`` holds the smoothed count of each period, and ``_on_cells`` the events per km² as (periods,
    cells). ``_places`` numbers those cells along the rows of the grid over the window's bounding box.
    """

    _public = ("adaptive", "cell", "domain", "step", "study")
    kind: ClassVar[str] = "intensity"

    study: Study
    domain: str
    adaptive: bool
    _in_space: Bandwidth | None
    _in_time: Bandwidth | None
    cell: float | None
    step: str | None
    _starts: np.ndarray
    _ends: np.ndarray
    _expected: np.ndarray
    _places: np.ndarray
    _on_cells: np.ndarray

    def __repr__(self) -> str:
        parts = [f"on cells of {self.cell:g} km"] if self.cell else []
        parts += [f"over {plural(len(self._starts), self.step)}"] if self.step else []
        what = f"{'adaptive ' * self.adaptive}kernel intensity of {plural(len(self.study.events), 'event')}"
        widths = [
            f"bandwidth in {margin}: {each.value:.4g} {unit}"
            + (f", by {RULES[each.rule]}" if each.rule in RULES else "")
            for margin, unit, each in self._bandwidths
        ]
        return "\n".join([" ".join([what, *parts]), *widths, *self.notes])

    def backdrop(self) -> Study:
        return self.study

    @property
    def crs_wkt(self) -> str | None:
        return self.study.crs

    @property
    def _bandwidths(self) -> list[tuple[str, str, Bandwidth]]:
        both = (("space", "km", self._in_space), ("time", "days", self._in_time))
        return [(margin, unit, each) for margin, unit, each in both if each is not None]

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {}
        periods = {"period_start": to_datetimes(self._starts), "period_end": to_datetimes(self._ends)}
        if self.cell is not None:
            cells = square_cells(self.study.window, self.cell)
            keys = cells.row * (len(cells.x_edges) - 1) + cells.column
            found = np.searchsorted(self._places, keys).clip(max=len(self._places) - 1)
            values = np.where(self._places[found] == keys, self._on_cells[:, found], 0)
            tables["kernel_intensity"] = pd.DataFrame(
                {name: np.repeat(each, len(cells)) for name, each in periods.items()}
                | {name: np.tile(each, len(self._starts)) for name, each in cells.columns().items()}
                | {"expected": (values * cells.area).ravel(), "intensity": values.ravel()}
            )
        if self.step is not None:
            t, expected = self.study.events.t, self._expected
            observed_days = self.study.period.observed(self._starts, self._ends)
            tables["kernel_rate"] = pd.DataFrame(
                {
                    **periods,
                    "days": observed_days,
                    "observed": np.searchsorted(t, self._ends) - np.searchsorted(t, self._starts),
                    "expected": expected,
                    "rate": expected / observed_days,
                }
            )
        tables["bandwidths"] = pd.concat([_search(*each) for each in self._bandwidths], ignore_index=True)
        return tables

    def details(self) -> dict[str, Any]:
        details = {
            "domain": self.domain,
            "adaptive": self.adaptive,
            "bandwidth_km": self._in_space and self._in_space.value,
            "time_bandwidth_days": self._in_time and self._in_time.value,
            "cell_km": self.cell,
            "step": self.step,
            "start": date_text(self.study.period.start),
            "end": date_text(self.study.period.end),
            "events": len(self.study.events),
            "area_km2": self.study.window.area,
        }
        return {name: value for name, value in details.items() if value is not None}


def kernel_intensity(
    study: Study,
    *,
    domain: str = "space",
    bandwidth: Distance | None = None,
    time_bandwidth: Duration | None = None,
    adaptive: bool = False,
    cell: Distance | None = None,
    step: str | None = None,
) -> KernelIntensity:
    """Estimate the intensity with Gaussian kernels, each scaled to lie wholly in the window and the period.

    Parameters
    ----------
    domain
        ``"space"`` for one map, ``"time"`` for a curve, ``"spacetime"`` for a map of each period.
    bandwidth, time_bandwidth
        The kernel's standard deviation in km and in days, or a rule: ``"cvl"`` (the default),
        ``"likelihood"`` or ``"scott"``.
    adaptive
        Narrow the kernels where events are dense and widen them where they are sparse.
    cell
        The side of the cells in km.
    step
        The length of the periods: ``"year"``, ``"month"``, ``"week"`` or ``"day"``.
    """
    require_choice("domain", domain, DOMAINS)
    unused = {
        "space": {"time_bandwidth": time_bandwidth, "step": step},
        "time": {"bandwidth": bandwidth, "cell": cell},
    }
    for name, value in unused.get(domain, {}).items():
        if value is not None:
            raise InputError(f"the domain {domain!r} has no use for {name}; leave it out, or use 'spacetime'")
    option = parse_bandwidth(bandwidth, "bandwidth", kilometres)
    time_option = parse_bandwidth(time_bandwidth, "time_bandwidth", days)
    if not len(study.events):
        raise InputError("the study has no events to smooth; use a larger window or a longer period")

    in_space = in_time = size = None
    starts, ends = np.array([study.period.start]), np.array([study.period.end])
    if domain != "space":
        times = InTime(study)
        in_time = choose_bandwidth(times, time_option)
        step = _default_step(study, domain, in_time.value) if step is None else step
        starts, ends = observed_steps(study.period, step)
        time_widths = times.bandwidths(in_time.value, adaptive)
        kept, reach = times.kept(time_widths), _REACH * time_widths.max()

    def masses(period: int) -> tuple[slice, np.ndarray]:
        """Return the events whose kernels reach a period, and the share of each that falls in it."""
        if in_time is None:
            return slice(None), np.ones(len(study.events))
        near = slice(*np.searchsorted(study.events.t, [starts[period] - reach, ends[period] + reach]))
        return near, times.within(starts[period], ends[period], time_widths, near) / kept[near]

    places, on_cells = np.empty(0, int), np.empty((len(starts), 0))
    if domain != "time":
        size = cell_size(study.window, cell, len(starts), what="map", fewer="a longer step")
        events = InSpace(study)
        in_space, exposure = choose_bandwidth(events, option), rasterise(study.window, size)
        widths, places = events.bandwidths(in_space.value, adaptive), np.flatnonzero(exposure.share)

        def smooth(period: int) -> np.ndarray:
            near, shares = masses(period)
            return density(exposure, study.events.xy[near], widths[near], shares).ravel()[places]

        with few_threads():
            on_cells = np.array(side_by_side(smooth, range(len(starts)), len(starts) > 1))
    return KernelIntensity(
        study=replace(study, covariates={}),
        domain=domain,
        adaptive=bool(adaptive),
        _in_space=in_space,
        _in_time=in_time,
        cell=size,
        step=step,
        _starts=starts,
        _ends=ends,
        _expected=np.array([masses(period)[1].sum() for period in range(len(starts))]),
        _places=places,
        _on_cells=on_cells,
        notes=(
            *(note for each in (in_space, in_time) if each for note in each.notes),
            *(warn_of_fine_cells(study, size) if size else ()),
        ),
    )


def observed_steps(period: Period, step: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the starts and ends of the steps, cut to the period, in which anything was observed."""
    edges = period.steps(require_choice("step", step, STEPS)).clip(period.start, period.end)
    observed = period.observed(edges[:-1], edges[1:]) > 0
    return edges[:-1][observed], edges[1:][observed]


def _default_step(study: Study, domain: str, bandwidth: float) -> str:
    """Return the shortest step that the times can tell apart, of which there are few enough to show."""
    length = study.period.end - study.period.start
    least = length / 12 if domain == "spacetime" else max(length / 4000, min(bandwidth / 8, length / 100))
    least = max(least, study.events.resolution)
    return next((step for step, longest in LONGEST_DAYS.items() if longest >= least), "year")


def _search(margin: str, unit: str, bandwidth: Bandwidth) -> pd.DataFrame:
    tried = np.union1d(bandwidth.tried, [bandwidth.value])
    return pd.DataFrame(
        {
            "margin": margin,
            "rule": bandwidth.rule,
            "bandwidth": tried,
            "unit": unit,
            "score": pd.Series(bandwidth.scores, bandwidth.tried, float).reindex(tried).to_numpy(),
            "chosen": tried == bandwidth.value,
        }
    )


class KernelWeights:
    """A leave-one-out, edge-corrected Gaussian estimator of the intensity at a study's events.

    In space and time together it is the product of the two margins over the number of events.
    The options are those of :func:`kernel_intensity`, and a rule chooses again for every study.
    """

    def __init__(
        self,
        bandwidth: Distance | None = None,
        time_bandwidth: Duration | None = None,
        adaptive: bool = False,
    ) -> None:
        self.bandwidth = parse_bandwidth(bandwidth, "bandwidth", kilometres)
        self.time_bandwidth = parse_bandwidth(time_bandwidth, "time_bandwidth", days)
        self.adaptive = adaptive

    def __call__(self, study: Study, margin: Margin) -> np.ndarray:
        require_choice("margin", margin, ("space", "time", "both"))
        count = len(study.events)
        if count < 2:  # no other event to estimate from
            return np.zeros(count)
        if margin == "space":
            return self._at_events(InSpace(study), self.bandwidth)
        if margin == "time":
            return self._at_events(InTime(study), self.time_bandwidth)
        return self(study, "space") * self(study, "time") / count

    def _at_events(self, events: MarginalPattern, option: float | str) -> np.ndarray:
        with few_threads():
            return events.leave_one_out(
                events.bandwidths(choose_bandwidth(events, option).value, self.adaptive)
            )
