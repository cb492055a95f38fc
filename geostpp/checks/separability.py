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
from geostpp.checks import surfaces
from geostpp.checks.envelopes import noted
from geostpp.checks.partitions import partition
from geostpp.data.result import columns_of
from geostpp.data.study import Study
from geostpp.errors import InputError, plural, warn
from geostpp.models.contract import Fit
from geostpp.numerics.replicates import resolve_seed
from geostpp.records import record
from geostpp.summaries.results import Test, plain_field_names, replicate_columns
from geostpp.summaries.separability import pair
from geostpp.summaries.separability.variables import Variable, by_name, chosen
from geostpp.units import Distance, Duration, days, kilometres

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
        "covariates_used": _covariates(study, variables, within),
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


def _covariates(study: Study, variables: Sequence[Variable], within: object) -> list[str]:
    """Name the covariates that the result rests on."""
    names = {each.name.removeprefix("covariate:").lower() for each in variables if each.covariate}
    if isinstance(within, str):
        names |= {within.strip().lower(), within.rpartition(":")[0].strip().lower()}
    return [name for name in study.covariates if name.lower() in names]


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
        frame = pd.concat([surfaces.surface_rows(each, part) for part, each in tested.items()])
        if "slice" in frame:
            frame["slice"] = pd.factorize(frame["label"])[0] + 1
        views["separability_maps" if "geom" in frame else "separability"] = columns_of(frame)
        sizes = {
            round(float(np.diff(axis.cells.x_edges)[0]), 9)
            for each in tested.values()
            for axis in each.axes
            if axis.cells
        }
        about = about | surfaces.describe(found) | ({"cell_km": sizes.pop()} if len(sizes) == 1 else {})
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
            yield from filter(None, [surfaces.largest_excess(only.found)])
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
