"""Which variables a separability test is between, and the options that belong to each."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from geostpp.data.study import Study
from geostpp.errors import InputError, suggestion, warn
from geostpp.summaries.separability.variables import COORDINATES, Variable, variable

MOST_VARIABLES = 20
_MOST_CLASSES = 24
_EXAMPLE = "--between burnt_ha,season (between= in Python)"


def chosen(study: Study, between: str | Iterable[str] | None, without: object = None) -> list[Variable]:
    """Return the variables that are named or, if none is, all that apply but the one named ``without``."""
    if between is None:
        found = [each for each in _applicable(study) if each.name != without]
    elif isinstance(between, Iterable):
        names = [each.strip() for each in between.split(",")] if isinstance(between, str) else between
        found = [variable(study, name) for name in names]
    else:
        raise InputError(f"between takes the names of variables, got {between!r}; give {_EXAMPLE}")
    names = [each.name for each in found]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"{name!r} is named twice; name different variables, as in {_EXAMPLE}")
    if not 2 <= len(found) <= MOST_VARIABLES:
        raise InputError(
            f"a separability test is between 2 to {MOST_VARIABLES} variables, and there are {len(found)} "
            f"({', '.join(names) or 'none'}); name them, as in {_EXAMPLE}"
        )
    return found


def by_name(option: Any, what: str, variables: Sequence[Variable]) -> dict[str, Any]:
    """Read an option that is given once for all, in order, or by name, as in ``"season=20d,wind=2"``."""
    names = [each.name for each in variables]
    if isinstance(option, str) and ("," in option or "=" in option):
        pairs = [[side.strip() for side in each.rsplit("=", 1)] for each in option.split(",")]
        if len({len(pair) for pair in pairs}) > 1:
            raise InputError(f"{what} {option!r} names some variables and not others; name all or none")
        option = {pair[0]: pair[1] for pair in pairs} if "=" in option else [pair[0] for pair in pairs]
    if isinstance(option, Mapping):
        known = {name.lower(): name for name in names}
        for key in (key for key in option if str(key).lower() not in known):
            raise InputError(
                f"{what} names {key!r}, which is not being tested; {suggestion(str(key), names)}"
            )
        return {known[str(key).lower()]: value for key, value in option.items()}
    if isinstance(option, str) or not isinstance(option, Sequence | np.ndarray):
        takes = [each for each in variables if each.labels is None]
        return {each.name: option for each in takes if what != "log" or each.kind not in COORDINATES}
    if len(option) != len(names):
        raise InputError(f"{what} needs one value for each of {', '.join(names)}, got {len(option)}")
    return dict(zip(names, option, strict=True))


def _applicable(study: Study) -> list[Variable]:
    marks, covariates = study.events.marks, study.covariates
    names = [
        *COORDINATES,
        *(f"mark:{name}" if name in COORDINATES or name in covariates else name for name in marks),
        *(f"covariate:{name}" if name in COORDINATES or name in marks else name for name in covariates),
    ]
    found: list[Variable] = []
    passed_over = []
    for name in names:
        try:
            each = variable(study, name)
        except InputError as error:  # one raster that misses the window must not stop the rest
            passed_over.append(f"{name} ({str(error).partition(';')[0]})")
            continue
        if reason := _unfit(study, each, found):
            passed_over.append(f"{name} ({reason})")
        else:
            found.append(each)
    if passed_over:
        warn(f"not tested, since they were not named: {'; '.join(passed_over)}")
    return found


def _unfit(study: Study, candidate: Variable, found: Sequence[Variable]) -> str | None:
    """Say why a variable would only crowd the table, or return None."""
    known = np.isfinite(candidate.at_events)
    values = candidate.at_events[known]
    distinct = np.unique(values)
    if len(distinct) < 2:
        return "constant" if len(distinct) else "no values"
    if candidate.labels is not None and len(distinct) > _MOST_CLASSES:
        return f"{len(distinct):,} classes"
    for other in (each for each in found if each.kind == candidate.kind):
        if _alike(values, other.at_events[known], 1 - 1e-9):
            return f"the same as {other.name}"
    if candidate.kind == "mark" and candidate.labels is None:
        if len(distinct) == len(values) and (distinct == distinct.round()).all():
            return "an identifier"
        if any(_alike(values, each, 0.99) for each in (*study.events.xy[known].T, study.events.t[known])):
            return "a copy of a coordinate"
    return None


def _alike(first: np.ndarray, second: np.ndarray, correlation: float) -> bool:
    return bool(np.ptp(second) > 0 and abs(np.corrcoef(first, second)[0, 1]) > correlation)
