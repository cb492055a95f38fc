"""The events and the exposure of one or two variables, gathered on their axes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geostpp.data.study import Study
from geostpp.errors import InputError, plural
from geostpp.summaries.separability.axes import Bins, KernelAxis, cross_validated, make_axis
from geostpp.summaries.separability.variables import Units, Variable, by_name, units, variable

FEWEST_EVENTS = 20

Bandwidths = Mapping[str, float | str | None] | Sequence[float | str | None] | float | str | None
Logs = Mapping[str, bool | None] | Sequence[bool | None] | bool | None


@dataclass(frozen=True, eq=False)
class Sample:
    """Events and exposure on one or two axes.

    ``kept`` marks the study's events that have every value, and ``events`` bins them on each axis. For each
    axis, ``units`` are the pieces of exposure that have a value, and ``exposed`` bins those. If ``shared``,
    both variables are functions of time or both of space, and their units are the same. A mark has no
    units: its exposure is the width of its nodes, which makes its estimates densities.
    """

    variables: tuple[Variable, ...]
    axes: tuple[KernelAxis, ...]
    kept: np.ndarray
    events: tuple[Bins, ...]
    units: tuple[Units | None, ...]
    exposed: tuple[Bins | None, ...]
    shared: bool
    notes: tuple[str, ...]

    @property
    def used(self) -> int:
        return int(self.kept.sum())

    @property
    def left_out(self) -> int:
        return len(self.kept) - self.used

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def exposure_unit(self) -> str:
        """'day', 'km²', 'km² day', or nothing for marks alone."""
        domain = frozenset().union(*(each.domain for each in self.variables))
        return " ".join(unit for key, unit in (("space", "km²"), ("time", "day")) if key in domain)

    @cached_property
    def counts(self) -> np.ndarray:
        """The events at each node."""
        return tabulate(self.events, self.shape)

    @cached_property
    def margins(self) -> tuple[np.ndarray, ...]:
        """The exposure at the nodes of each axis."""
        return tuple(map(_margin, self.axes, self.units, self.exposed))

    @cached_property
    def exposure(self) -> np.ndarray:
        """The exposure at each node."""
        if self.shared and self.units[0] is not None:
            return tabulate([each for each in self.exposed if each], self.shape, self.units[0].weight)
        return self.margins[0] if len(self.axes) == 1 else np.outer(*self.margins)

    def smooth(self, tables: np.ndarray) -> np.ndarray:
        """Return the kernel sums of tables whose last dimensions are the axes."""
        tables = tables @ self.axes[-1].kernel
        return tables if len(self.axes) == 1 else self.axes[0].kernel @ tables

    def supported(self, cutoff: float) -> np.ndarray:
        """Tell which nodes have enough exposure near them for a rate.

        Of a covariate's values, the rarest are cut off, up to a share ``cutoff`` of the exposure.
        """
        if isinstance(cutoff, bool) or not isinstance(cutoff, int | float) or not 0 <= cutoff <= 0.5:
            raise InputError(f"cutoff is a share of the exposure from 0 to 0.5, got {cutoff!r}")
        if self.shared:
            cutoff *= any(axis.is_covariate for axis in self.axes)
            return _dense(self.smooth(self.exposure), self.exposure, cutoff)
        masks = [
            _dense(axis.kernel @ margin, margin, cutoff * axis.is_covariate)
            for axis, margin in zip(self.axes, self.margins, strict=True)
        ]
        return masks[0] if len(masks) == 1 else np.outer(*masks)


def tabulate(bins: Sequence[Bins], shape: Sequence[int], weight: np.ndarray | None = None) -> np.ndarray:
    """Return the number of values, or their weight, at each node of one or two axes."""
    index, share = joint_bins(bins, shape)
    share = share if weight is None else share * weight
    return np.bincount(index.ravel(), share.ravel(), math.prod(shape)).reshape(shape)


def joint_bins(bins: Sequence[Bins], shape: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat nodes, of one or two axes, among which each value is shared, and their shares."""
    if len(bins) == 1:
        return bins[0].index, bins[0].share
    return bins[0].index[:, None] * shape[1] + bins[1].index, bins[0].share[:, None] * bins[1].share


def gather(study: Study, names: Sequence[str], *, bandwidths: Bandwidths = None, log: Logs = None) -> Sample:
    """Put a study's events and exposure on the axes of one or two named variables.

    ``bandwidths`` and ``log`` are given by name, in order, or once for all. A bandwidth is a kernel's
    standard deviation or a rule, ``"scott"`` or ``"likelihood"``.
    """
    variables = tuple(variable(study, name) for name in names)
    if len({each.name for each in variables}) < len(variables):
        raise InputError(f"{variables[0].name!r} is named twice; name two different variables")
    widths, logs = by_name(bandwidths, "bandwidths", variables), by_name(log, "log", variables)
    kept, notes = _usable(study, variables)
    shared = len(variables) == 2 and bool(variables[0].domain & variables[1].domain)
    pieces: list[Units | None] = []
    possible: list[np.ndarray] = []
    for group in [variables] if shared else [(each,) for each in variables]:
        found, seen = _exposed(study, group, notes)
        pieces += [found] * len(group)
        possible += seen
    dimensions = max(
        1, sum(each.labels is None for each in variables), 2 * any(each.kind == "space" for each in variables)
    )
    axes, events, exposed = [], [], []
    for each, piece, values in zip(variables, pieces, possible, strict=True):
        own, width, scale = each.at_events[kept], widths.get(each.name), logs.get(each.name)
        axis = make_axis(study, each, own, values, bandwidth=width, log=scale, dimensions=dimensions)
        if width == "likelihood":
            margin = _margin(axis, piece, axis.bins(values) if piece else None)
            best = cross_validated(axis, axis.bins(own), margin)
            if best is not None:
                axis = make_axis(study, each, own, values, bandwidth=max(best, _finest(axis)), log=scale)
        if axis.log and scale is None:
            notes.append(f"{axis.name} is skewed, so it was smoothed on a log scale")
        if axis.zero:
            notes.append(f"the zeros of {axis.name} were kept as a class of their own")
        if axis.cells is None and axis.bandwidth and axis.bandwidth < 1.01 * axis.widths[2] and not width:
            notes.append(
                f"most values of {axis.name} crowd into a sliver of its range, so detail among them is lost; "
                "look for stray values, such as a code for missing"
            )
        axes.append(axis)
        events.append(axis.bins(own))
        exposed.append(axis.bins(values) if piece else None)
    return Sample(
        variables, tuple(axes), kept, tuple(events), tuple(pieces), tuple(exposed), shared, tuple(notes)
    )


def _finest(axis: KernelAxis) -> float:
    return float(axis.widths.max() ** 0.5 if axis.cells else axis.widths[2])


def _margin(axis: KernelAxis, pieces: Units | None, bins: Bins | None) -> np.ndarray:
    return axis.widths if pieces is None or bins is None else bins.total(len(axis), pieces.weight)


def _dense(near: np.ndarray, exposure: np.ndarray, cutoff: float) -> np.ndarray:
    seen = exposure > 0
    order = np.argsort(near[seen])
    below = np.cumsum(exposure[seen][order])
    return near >= near[seen][order][np.searchsorted(below, cutoff * below[-1])] * (1 - 1e-9)


def _known(values: np.ndarray) -> np.ndarray:
    return ~np.isnan(values if values.ndim == 1 else values[:, 0])


def _usable(study: Study, variables: Sequence[Variable]) -> tuple[np.ndarray, list[str]]:
    kept, notes = np.ones(len(study.events), dtype=bool), []
    for each in variables:
        lacking = kept & ~_known(each.at_events)
        if lacking.any():
            where = {"series": "on days ", "raster": "at places "}.get(each.kind, "")
            notes.append(
                f"left out {plural(int(lacking.sum()), 'event')} {where}with no value of {each.name} "
                f"({study.events.name_some(lacking)})"
            )
        kept &= ~lacking
    if kept.sum() < FEWEST_EVENTS:
        raise InputError(
            f"too few events: {kept.sum()} with a value of {' and '.join(each.name for each in variables)}, "
            f"and at least {FEWEST_EVENTS} are needed; "
            + "; ".join([*notes, "use a longer period or a larger window"])
        )
    return kept, notes


def _exposed(
    study: Study, group: Sequence[Variable], notes: list[str]
) -> tuple[Units | None, list[np.ndarray]]:
    """Return the units on which every variable of a group has a value, and those values."""
    if not group[0].domain:
        return None, [np.empty(0)]
    pieces = units(study, group)
    values = [each.at(pieces.xy, pieces.t) for each in group]
    known = np.logical_and.reduce([_known(each) for each in values])
    names = " or ".join(each.name for each in group if each.covariate)
    if not known.any():
        raise InputError(f"next to none of the study has a value of {names}; use a window that it covers")
    if known.all():
        return pieces, values
    domain = frozenset().union(*(each.domain for each in group))
    unit = " ".join(word for key, word in (("space", "km²"), ("time", "days")) if key in domain)
    lost = pieces.weight[~known].sum()
    notes.append(
        f"left out of the exposure {lost:,.6g} {unit} ({lost / pieces.weight.sum():.1%}) "
        f"with no value of {names}"
    )
    return pieces.select(known), [each[known] for each in values]
