"""Separability tests as results: of one pair, of every pair, and within the parts of a study."""

import itertools
import math
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geostpp import limits, progress
from geostpp.checks.envelopes import noted
from geostpp.checks.partitions import partition, range_labels
from geostpp.data.period import year_fraction
from geostpp.data.result import columns_of
from geostpp.data.seasons import MONTHS, Seasons
from geostpp.data.study import Study
from geostpp.errors import InputError, plural, warn
from geostpp.instants import date_text, to_datetimes, to_days
from geostpp.models.contract import Fit
from geostpp.numerics.replicates import resolve_seed
from geostpp.records import record
from geostpp.summaries.results import Test, plain_field_names, replicate_columns
from geostpp.summaries.separability import pair
from geostpp.summaries.separability.axes import KernelAxis
from geostpp.summaries.separability.pair import Separability
from geostpp.summaries.separability.variables import Variable, by_name, chosen, covariates_used
from geostpp.units import YEAR_DAYS, Distance, Duration, days, kilometres

LEVEL = 0.05
EVENTS_ONLY = "a separability test uses the fit's events, and not its model"
_COLUMNS = (
    *("first_variable", "second_variable", "part", "events", "method"),
    *("statistic", "value", "p_value", "p_adjusted", "note"),
)


@record("separability_test", upgrades=[plain_field_names])
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SeparabilityTest(Test):
    """Whether variables act on the rate of events apart.

    :meth:`table` gives the statistics, ``table("separability_tests")`` a row for each pair and part, and
    ``table("separability")`` the surfaces of one pair, or ``table("separability_maps")`` if one is space.
    """

    _public = ("p_value",)

    def __repr__(self) -> str:
        frame = self.table()
        if len(every := self.table("separability_tests")) > 1:
            frame = every.drop(columns=["statistic", "value", "note"]).dropna(axis="columns", how="all")
            frame = frame.assign(events=frame["events"].map("{:,.0f}".format, na_action="ignore"))
        rows = frame.to_string(index=False, na_rep="", float_format="{:.4g}".format).splitlines()
        findings = [textwrap.fill(each, 110) for each in self.departures()]
        return "\n".join([*self.heading(), *map(str.rstrip, rows), *findings, *self.notes])

    def departures(self) -> list[str]:
        return list(self.about["findings"])


@dataclass(frozen=True)
class _Outcome:
    """One pair in one part, or why it could not be tested."""

    first: str
    second: str
    part: str | None
    found: pair.Separability | None
    refusal: str | None = None

    @property
    def name(self) -> str:
        return f"{self.first} × {self.second}" + (f" within {self.part}" if self.part else "")

    @property
    def row(self) -> tuple[Any, ...]:
        """Its line of ``separability_tests``, before any adjustment."""
        names, found = (self.first, self.second, self.part), self.found
        if found is None:
            return (*names, np.nan, None, None, np.nan, np.nan, np.nan, self.refusal)
        method = found.method + (f" in blocks of {found.block:.3g} {found.block_unit}" if found.block else "")
        result = found.default.lower(), found.statistics[found.default], found.p_value, np.nan
        return (*names, found.used, method, *result, "; ".join(found.notes) or None)


def separability(
    subject: Study | Fit,
    /,
    *,
    between: str | Iterable[str] | None = None,
    within: str | Iterable[str] | None = None,
    bandwidth: Any = None,
    log: Any = None,
    method: str = "auto",
    block: Duration | Distance | None = None,
    cutoff: float = pair.DEFAULT_CUTOFF,
    count: int | None = None,
    seed: int | None = None,
) -> Test:
    """Test each pair of the variables ``between``, in the whole study or ``within`` each of its parts.

    Every test takes the same seed, so a line of a table can be made again alone, with its surfaces.
    """
    study, seed = subject.study if isinstance(subject, Fit) else subject, resolve_seed(seed)
    with noted() as notes:
        variables = chosen(study, between, within)
        parts: dict[Any, Study] = {None: study} if within is None else partition(study, within)
        jobs = list(itertools.product(itertools.combinations(variables, 2), parts))
        widths, logs = by_name(bandwidth, "bandwidth", variables), by_name(log, "log", variables)
        settings = {"method": method, "cutoff": cutoff, "count": _count(count, len(jobs)), "seed": seed}
        outcomes = []
        for two, part in progress.track(jobs, "Testing pairs") if len(jobs) > 1 else jobs:
            names = two[0].name, two[1].name
            own = {"bandwidths": [widths.get(n) for n in names], "log": [logs.get(n) for n in names]}
            options: dict[str, Any] = settings | own | {"block": _block(block, two, len(variables) > 2)}
            try:
                outcomes.append(_Outcome(*names, part, pair.separability(parts[part], *names, **options)))
            except InputError as error:
                outcomes.append(_Outcome(*names, part, None, str(error)))
        remarks = _remarks(outcomes)
    if isinstance(subject, Fit):
        remarks.append(EVENTS_ONLY)
    about = {
        **{"replicates": settings["count"], "seed": seed, "variables": [each.name for each in variables]},
        "covariates_used": covariates_used(study, variables, within),
        "title": "Separability of "
        + (" and ".join(each.name for each in variables) if len(variables) == 2 else "every pair")
        + (f", within {len(parts)} parts" if within is not None else ""),
    }
    return _result(study, outcomes, about, [*notes, *remarks])


def holm(p_values: np.ndarray) -> np.ndarray:
    """Adjust p-values for their number, however they depend on one another. NaN is no test."""
    order = np.argsort(p_values)[: np.isfinite(p_values).sum()]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return adjusted


def _count(count: int | None, tests: int) -> int:
    """By default, enough replicates for an adjusted p-value to reach half the level."""
    if count is None:
        return min(1000 * math.ceil(2 * tests / LEVEL / 1000) - 1, limits.REPLICATES)
    count = limits.require_count("count", count, limits.REPLICATES)
    if tests / (count + 1) > LEVEL:
        warn(
            f"with {plural(count, 'replicate')} and {plural(tests, 'test')}, nothing can be rejected at "
            f"{LEVEL:.0%}; give a count of {math.ceil(tests / LEVEL) - 1:,} or more"
        )
    return count


def _block(block: Duration | Distance | None, two: Sequence[Variable], many: bool) -> Any:
    """Among many pairs, a distance is for those that vary in space alone, and a duration for the rest."""
    if block is None or not many:
        return block
    spatial = all(each.domain == {"space"} for each in two)
    try:
        return None if days(block, zero=True) and spatial else block
    except InputError:
        kilometres(block, "block", zero=True)
        return block if spatial else None


def _remarks(outcomes: Sequence[_Outcome]) -> list[str]:
    """Warn of what was refused or left out, and return the other notes of a single pair."""
    if not any(each.found for each in outcomes):
        first = outcomes[0]
        raise InputError(f"within {first.part}: {first.refusal}" if first.part else str(first.refusal))
    refused: dict[str, list[str]] = {}
    remarks, alone = [], len({(each.first, each.second) for each in outcomes}) == 1
    for each in outcomes:
        if each.refusal:
            refused.setdefault(each.refusal, []).append(each.name)
        for note in each.found.notes if each.found else ():
            text = f"within {each.part}: {note}" if each.part else note
            if note.startswith("left out"):
                warn(text)
            elif alone:
                remarks.append(note if all(note in o.found.notes for o in outcomes if o.found) else text)
    for reason, names in refused.items():
        warn(f"not tested ({', '.join(names)}): {reason}")
    return remarks


def _result(study: Study, outcomes: Sequence[_Outcome], about: dict[str, Any], notes: list[str]) -> Test:
    table = pd.DataFrame([each.row for each in outcomes], columns=list(_COLUMNS))
    table["p_adjusted"] = holm(table["p_value"].to_numpy())
    tested = {each.part: each.found for each in outcomes if each.found}
    found, views = next(iter(tested.values())), {}
    if len(about["variables"]) == 2:
        frame = pd.concat([surface_rows(each, part) for part, each in tested.items()])
        if "slice" in frame:
            frame["slice"] = pd.factorize(frame["label"])[0] + 1
        views["separability_maps" if "geom" in frame else "separability"] = columns_of(frame)
        sizes = {
            round(float(np.diff(axis.cells.x_edges)[0]), 9)
            for each in tested.values()
            for axis in each.axes
            if axis.cells
        }
        about = about | describe(found) | ({"cell_km": sizes.pop()} if len(sizes) == 1 else {})
    if len(outcomes) == 1:
        order = sorted(found.statistics, key=lambda name: name != found.default)
        rows = tuple((name.lower(), found.statistics[name], found.p_values[name]) for name in order)
        names = [name.lower() for name in found.statistics]
        views["test_replicates"] = replicate_columns(dict(zip(names, found.replicates.T, strict=True)))
        about = about | {"events": found.used, "left_out": found.left_out}
        about["null"] = f"a separable rate, by {table['method'][0]}"
    else:
        ranked = table.dropna(subset="p_value").sort_values("p_value", kind="stable")
        rows = tuple(
            (outcomes[k].name, table["value"][k].item(), table["p_adjusted"][k].item()) for k in ranked.index
        )
        about = about | {"null": "a separable rate, with p-values adjusted by Holm's method"}
    views["separability_tests"] = columns_of(table)
    about["findings"] = tuple(_findings(outcomes, table["p_adjusted"].to_numpy()))
    return SeparabilityTest.of(study, about, notes=notes, rows=rows, views=views)


def _findings(outcomes: Sequence[_Outcome], adjusted: np.ndarray) -> Iterable[str]:
    rejected = [each for each, p in zip(outcomes, adjusted, strict=True) if p <= LEVEL + 1e-12]
    tests, only = int(np.isfinite(adjusted).sum()), outcomes[0]
    if len(outcomes) == 1 and only.found:
        which = f"({only.found.default}, p = {only.found.p_value:.3g})"
        verdict = "rejected" if rejected else "not rejected"
        yield f"The separability of {only.first} and {only.second} is {verdict} at {LEVEL:.0%} {which}."
        if rejected:
            yield from filter(None, [largest_excess(only.found)])
    elif rejected:
        names = "; ".join(each.name for each in rejected)
        yield f"Separability is rejected at {LEVEL:.0%} in {len(rejected)} of {tests} tests: {names}."
    else:
        yield f"Separability is rejected at {LEVEL:.0%} in none of {plural(tests, 'test')}."
    count = next(each.found.count for each in outcomes if each.found)
    if tests / (count + 1) > LEVEL:
        yield "There were too few replicates for any rejection, so this says nothing."
    elif not rejected:
        yield "A product of factors is tenable, though a weak dependence takes many events to show."
    elif only.part:
        yield "These parts do not remove the dependence. Cut finer or elsewhere, or model the two together."
    else:
        yield (
            "A model that multiplies a factor for each will miss such dependence. Model the two together, or "
            "test again within seasons or classes."
        )


_QUARTERS = Seasons.parse("01-01,04-01,07-01,10-01").labels
_MONTH_ENDS = np.cumsum([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_MOST_SPANS = 5


def surface_rows(found: Separability, part: str | None) -> pd.DataFrame:
    """Return the rows of ``separability`` or, if an axis is space, of ``separability_maps``."""
    frame = _maps(found) if any(axis.cells for axis in found.axes) else _nodes(found)
    if part and "label" in frame:
        frame["label"] = part + ": " + frame["label"]
    return frame.assign(part=part, difference=frame["joint"] - frame["separable"])


def describe(found: Separability) -> dict[str, Any]:
    """Return what a picture needs to label the surfaces."""
    marks = [axis for axis in found.axes if axis.kind == "mark" and axis.labels is None]
    per = [*found.unit.split(), *(f"unit of {'ln ' * axis.log}{axis.name}" for axis in marks)]
    axes = [
        {"name": axis.name, "kind": axis.kind, "log": axis.log, "bandwidth": axis.bandwidth}
        for axis in found.axes
    ]
    return {"axes": axes, "unit": " per ".join(["Events", *per])}


def largest_excess(found: Separability) -> str | None:
    """Say in which ranges of the two the joint surface most exceeds the separable one, allowing for noise."""
    if any(axis.cells for axis in found.axes):
        return None
    (rows, down), (columns, across) = (_slices(found, side) for side in (0, 1))
    joint, separable = (
        down.T @ np.nan_to_num(each * found.exposure) @ across for each in (found.joint, found.separable)
    )
    i, j = np.unravel_index(np.argmax((joint - separable) / np.sqrt(separable + 1)), joint.shape)
    if not joint[i, j] > separable[i, j] + 1:
        return None
    return (
        f"The clearest excess is at {rows[i]} and {columns[j]}: about {joint[i, j]:,.0f} events on the joint "
        f"surface, against {separable[i, j]:,.0f} on the separable one."
    )


def _nodes(found: Separability) -> pd.DataFrame:
    columns: dict[str, np.ndarray] = {}
    for side, axis, index in zip(("first", "second"), found.axes, np.indices(found.joint.shape), strict=True):
        columns |= {
            f"{side}_value": _shown(axis)[index.ravel()],
            f"{side}_class": axis.node_labels[index.ravel()],
        }
    return pd.DataFrame(columns | {"joint": found.joint.ravel(), "separable": found.separable.ravel()})


def _shown(axis: KernelAxis) -> np.ndarray:
    """Times become years with a fraction, and the season the day of the year, from 1."""
    if axis.kind == "time":
        return 1970 + to_datetimes(axis.grid).astype("datetime64[Y]").astype(int) + year_fraction(axis.grid)
    return axis.grid + (axis.kind == "season")


def _maps(found: Separability) -> pd.DataFrame:
    """Sum each surface over a few slices of the other variable, into events per km²."""
    side = int(found.axes[0].cells is not None)
    cells = found.axes[1 - side].cells
    assert cells is not None
    (labels, shares), columns = _slices(found, side), {}
    exposure = np.moveaxis(found.exposure, side, 0)
    # A cell's exposure comes from a sample of points, so only its spread over the other variable is used.
    spread = np.where(exposure.any(axis=0), exposure, exposure.sum(axis=1, keepdims=True))
    per_km2 = spread / spread.sum(axis=0) * exposure.sum() / cells.area.sum()
    for name, rate in (("joint", found.joint), ("separable", found.separable)):
        events = np.moveaxis(rate, side, 0) * per_km2
        known = shares.T @ np.isfinite(events) > 0
        columns[name] = np.where(known, shares.T @ np.nan_to_num(events), np.nan).ravel()
    index, cell = np.divmod(np.arange(len(labels) * len(cells)), len(cells))
    places = {"cell_id": cell + 1, "geom": cells.geometries[cell], "area_km2": cells.area[cell]}
    return pd.DataFrame(
        {"slice": index + 1, "label": np.array(labels, dtype=object)[index], **places, **columns}
    )


def _slices(found: Separability, side: int, monthly: bool = False) -> tuple[list[str], np.ndarray]:
    """Return the names of a few ranges of an axis, and the share (nodes, ranges) of each node in each."""
    axis = found.axes[side]
    if axis.labels is not None:
        labels, shares = [f"{axis.name} {label}" for label in axis.labels], np.eye(len(axis))
    else:
        nodes = axis.grid[int(axis.zero) :]
        labels, cuts = _ranges(axis, found.counts.sum(axis=1 - side)[int(axis.zero) :], monthly)
        edges = np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]])
        below = ((cuts - edges[:-1, None]) / np.diff(edges)[:, None]).clip(0, 1)
        shares = np.diff(below, axis=1, prepend=0, append=1)
        if axis.kind == "season":  # the first node straddles New Year
            shares[0, [0, -1]] = 0.5
        if axis.zero:
            labels, shares = [f"{axis.name} 0", *labels], np.pad(shares, (1, 0))
            shares[0, 0] = 1
    exposure = found.exposure.sum(axis=1 - side) @ shares
    spill = (0.1 if monthly else 0.03) * (axis.kind == "season")  # binning spills over a cut
    kept = exposure > spill * exposure.sum()
    if axis.kind == "season" and kept.sum() < 2 and not monthly:  # over one slice, the surfaces are equal
        return _slices(found, side, monthly=True)
    return list(itertools.compress(labels, kept)), shares[:, kept]


def _ranges(axis: KernelAxis, counts: np.ndarray, monthly: bool) -> tuple[list[str], np.ndarray]:
    """Cut the year into quarters, time into whole years if it can, and numbers near the events' quartiles."""
    nodes = axis.grid[int(axis.zero) :]
    if axis.kind == "season":
        return (list(MONTHS), _MONTH_ENDS) if monthly else (_QUARTERS, _MONTH_ENDS[2::3])
    if axis.kind == "time" and np.ptp(nodes) >= 2 * YEAR_DAYS - 1:
        first, last = to_datetimes([nodes[0], nodes[-1] - 1e-3]).astype("datetime64[Y]")
        starts = np.arange(first, last + 1, math.ceil((int((last - first).astype(int)) + 1) / _MOST_SPANS))
        spans = zip(starts, [*(starts[1:] - 1), last], strict=True)
        return [" to ".join(dict.fromkeys(map(str, span))) for span in spans], to_days(starts[1:])
    if axis.kind == "time":
        edges = np.linspace(nodes[0], nodes[-1], 5)
        edges = np.unique(edges.round() if np.ptp(nodes) >= 4 else edges)
        return [f"{date_text(a)} to {date_text(b)}" for a, b in itertools.pairwise(edges)], edges[1:-1]
    quartiles = np.interp(np.array([0.25, 0.5, 0.75]) * counts.sum(), counts.cumsum() - counts / 2, nodes)
    digits = 2 + int(np.log10(max(np.abs(quartiles).max() / (np.ptp(quartiles) or np.ptp(nodes)) / 2, 1)))
    cuts = np.unique([float(f"{each:.{digits}g}") for each in quartiles])
    ranges = range_labels([f"{each:,.12g}" for each in cuts])
    ranges[0] = f"over 0, {ranges[0]}" if axis.zero else ranges[0]
    return [f"{axis.name} {each}" for each in ranges], cuts
