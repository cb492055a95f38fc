"""Relative hazard as a result: its options, its rows and what it says."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from geostpp import limits
from geostpp.checks.envelopes import noted
from geostpp.data.study import Study
from geostpp.errors import InputError, plural, warn
from geostpp.numerics.replicates import resolve_seed
from geostpp.records import record
from geostpp.summaries.results import Summary, plain_field_names
from geostpp.summaries.separability.hazard import Hazard, estimate
from geostpp.summaries.separability.variables import Variable, by_name, covariates_used, variable
from geostpp.units import days, kilometres

_EXAMPLE = "--covariates temperature,humidity (covariates= in Python)"
_FEWEST_REPLICATES = 20
_PRINTED_ROWS = 16
_CUTOFF = 0.002
"""Less than a test's: extreme weather is what a hazard is read for, and its band shows the doubt."""


@record("hazard_summary", upgrades=[plain_field_names])
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class HazardSummary(Summary):
    """The rate of events at each value of one or two covariates. :meth:`table` gives its rows."""

    def __repr__(self) -> str:
        frame, axes = self.table().dropna(subset="hazard"), self.about["axes"]
        lines = [*self.heading(), *(textwrap.fill(each, 110) for each in self.about["findings"])]
        if len(axes) == 1:
            if frame["label"].isna().any():
                frame = frame.iloc[np.unique(np.linspace(0, len(frame) - 1, _PRINTED_ROWS).astype(int))]
            shown = frame[["hazard", "lower", "upper", "relative"]].dropna(axis="columns", how="all")
            names = frame["label"].where(frame["label"].notna(), frame["value"].map("{:.4g}".format))
            shown.insert(0, axes[0]["name"], names, allow_duplicates=True)
            lines.append(shown.to_string(index=False, float_format="{:.4g}".format))
        return "\n".join([*lines, *self.notes])

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"relative_hazard": pd.DataFrame(self.curves)}


def hazard(
    study: Study,
    /,
    *,
    covariates: str | Iterable[str] | None = None,
    bandwidth: Any = None,
    log: Any = None,
    cutoff: float = _CUTOFF,
    block: Any = None,
    bootstrap: int = 499,
    level: float = 0.95,
    seed: int | None = None,
) -> Summary:
    """Estimate events per day, or per km² for a raster, as a function of one or two ``covariates``."""
    variables, seed = _chosen(study, covariates), resolve_seed(seed)
    bootstrap = limits.require_count("bootstrap", bootstrap, limits.REPLICATES, 0)
    if 0 < bootstrap < _FEWEST_REPLICATES:
        raise InputError(
            f"a band needs a bootstrap of {_FEWEST_REPLICATES} or more, got {bootstrap}; 0 is none"
        )
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level must be a probability between 0 and 1, such as 0.95, got {level!r}")
    names = [each.name for each in variables]
    widths, logs = by_name(bandwidth, "bandwidth", variables), by_name(log, "log", variables)
    with noted() as notes:
        found = estimate(
            study,
            names,
            bandwidths=[widths.get(name) for name in names],
            log=[logs.get(name) for name in names],
            sizes=_sizes(block, variables),
            cutoff=cutoff,
            level=level,
            bootstrap=bootstrap,
            seed=seed,
        )
        sample = found.sample
        for note in (each for each in sample.notes if each.startswith("left out")):
            warn(note)
    mean = float(sample.used / sample.exposure.sum())
    about: dict[str, Any] = {
        "title": f"Relative hazard by {' and '.join(names)}",
        "label": " per ".join(["Events", *sample.exposure_unit.split()]),
        "exposure_unit": sample.exposure_unit.replace("day", "days"),
        "axes": [{"name": each.name, "log": each.log, "bandwidth": each.bandwidth} for each in sample.axes],
        "blocks": {each.unit: float(each.size) for each in found.blocks},
        "covariates_used": covariates_used(study, variables),
        **{"events": sample.used, "left_out": sample.left_out, "mean_hazard": mean},
        **({"level": float(level), "replicates": bootstrap, "seed": seed} if bootstrap else {}),
    }
    about["findings"] = tuple(_findings(found, about))
    return HazardSummary.of(study, about, notes=[*notes, *sample.notes], curves=_rows(found, mean))


def _chosen(study: Study, covariates: str | Iterable[str] | None) -> list[Variable]:
    known = list(study.covariates)
    if covariates is None:
        if len(known) != 1:
            has = f"this study has {', '.join(known)}" if known else "import a series or a raster first"
            raise InputError(f"a hazard needs one or two covariates, as in {_EXAMPLE}; {has}")
        covariates = known
    if isinstance(covariates, str):
        covariates = [each.strip() for each in covariates.split(",")]
    names = list(covariates) if isinstance(covariates, Iterable) else []
    if not 1 <= len(names) <= 2:
        raise InputError(f"a hazard is by one or two covariates, got {covariates!r}; give {_EXAMPLE}")
    # Only a covariate will do, so a mark of the same name is no rival.
    rivals = {name.lower() for name in study.events.marks} & {name.lower() for name in known}
    found = [variable(study, f"covariate:{n}" if str(n).lower() in rivals else n) for n in names]
    for each in found:
        if each.kind == "mark":
            raise InputError(
                f"{each.name!r} is a mark, known only at events, so there is no telling how often each value "
                "occurred; import it as a series or a raster"
            )
        if each.kind in ("space", "time"):
            raise InputError(f"{each.name!r} is not a covariate; the summary 'intensity' gives that rate")
    return found


def _sizes(block: Any, variables: Sequence[Variable]) -> dict[str, float]:
    """Read a duration, a distance or one of each. A bare number is in days if a covariate changes in time."""
    domain = frozenset().union(*(each.domain for each in variables))
    given = block.split(",") if isinstance(block, str) else block
    sizes = {}
    for each in [] if block is None else given if isinstance(given, list | tuple) else [block]:
        if domain == {"space"}:
            sizes["space"] = kilometres(each, "block", zero=True)
            continue
        try:
            sizes["time"] = days(each, "block", zero=True)
        except InputError:
            if "space" not in domain:
                raise
            sizes["space"] = kilometres(each, "block", zero=True)
    return sizes


def _rows(found: Hazard, mean: float) -> dict[str, np.ndarray]:
    sample, size = found.sample, found.hazard.size
    rows = {"value": np.empty(0), "label": np.empty(0)}
    rows |= {"value2": np.full(size, np.nan), "label2": np.full(size, None)}
    for suffix, axis, index in zip(("", "2"), sample.axes, np.indices(sample.shape), strict=False):
        rows["value" + suffix], rows["label" + suffix] = axis.grid[index], axis.node_labels[index]
    rows |= {"events": sample.counts, "exposure": sample.exposure, "hazard": found.hazard}
    rows |= {"lower": found.lower, "upper": found.upper, "relative": found.hazard / mean}
    return {name: each.ravel() for name, each in rows.items()}


def _findings(found: Hazard, about: dict[str, Any]) -> Iterable[str]:
    sample, mean = found.sample, about["mean_hazard"]

    def at(flat: np.intp) -> str:
        node = np.unravel_index(flat, sample.shape)
        where = " and ".join(
            f"{axis.name} {axis.node_labels[k] or format(axis.grid[k], '.4g')}"
            for axis, k in zip(sample.axes, node, strict=True)
        )
        band = f" ({found.lower[node]:.3g} to {found.upper[node]:.3g})" if "level" in about else ""
        return f"{found.hazard[node]:.3g}{band} at {where}"

    yield (
        f"{about['label']} average {mean:.3g}. The estimate runs from {at(np.nanargmin(found.hazard))} "
        f"to {at(np.nanargmax(found.hazard))}."
    )
    if smoothed := [axis for axis in sample.axes if axis.bandwidth]:
        widths = (f"{axis.bandwidth:.3g} in {'ln ' * axis.log}{axis.name}" for axis in smoothed)
        yield f"The bandwidth is {' and '.join(widths)}."
    if "level" in about:
        blocks = " and of ".join(
            f"{each.size:.3g} {each.unit}" if each.size else "one day" if each.unit == "days" else "one pixel"
            for each in found.blocks
        )
        yield (
            f"The {100 * about['level']:g}% band is for each value alone, from {about['replicates']:,} "
            f"resamplings of blocks of {blocks} (seed {about['seed']})."
        )
    hidden = np.isnan(found.hazard)
    if (share := sample.exposure[hidden].sum() / sample.exposure.sum()) > 0:
        yield (
            f"No hazard is given for the rarest values, which hold {100 * share:.2g}% of the exposure and "
            f"about {plural(round(sample.counts[hidden].sum()), 'event')}; a cutoff of 0 shows them."
        )
