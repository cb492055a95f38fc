"""The search over the number of scales and their sizes, by AIC on one set of nodes."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from geostpp import limits
from geostpp.data.study import Study
from geostpp.errors import InputError
from geostpp.geometry.grid import round_size
from geostpp.geometry.neighbours import kd_tree
from geostpp.models.geyer.estimation import Regression
from geostpp.models.geyer.scales import STEP_DAYS, Clock, Scale
from geostpp.numerics.replicates import counting, share

_COLUMNS = ("candidate", "scales", "scale", "r_km", "lag_days", "saturation", "gamma", "aic", "converged")


def default_distances(study: Study) -> list[float]:
    """Return round distances up to about the greatest from an event to its nearest neighbour."""
    xy, widest = study.events.xy, math.sqrt(study.window.area) / 8
    furthest = kd_tree(xy).query(xy, 2)[0].max() if len(xy) > 1 else 0
    return sorted({round_size(min(furthest or widest, widest) / 2.2**k) for k in range(5)})


def default_lags(clock: Clock) -> list[float]:
    """Return one to five long steps, or else a day, a week, a month and a year, within half of the study."""
    length = STEP_DAYS[clock.step or "day"]
    lags = [k * length for k in range(1, 6)] if length > 1 else [1.0, 7.0, 30.0, 365.0]
    half = clock.period.duration / 2
    return [lag for lag in lags if lag <= half] or [0.0 if clock.step else half / 5]


def candidates(pool: Sequence[Scale], most: int) -> list[tuple[int, ...]]:
    """List every choice of at most so many scales whose distances grow and whose lags do not shrink."""

    def longer(chosen: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
        yield chosen
        for index, each in enumerate(pool if len(chosen) < most else ()):
            if not chosen or (each.r_km > (last := pool[chosen[-1]]).r_km and each.lag_days >= last.lag_days):
                yield from longer((*chosen, index))

    found = list(islice(longer(()), limits.CANDIDATES + 1))
    if len(found) > limits.CANDIDATES:
        raise InputError(
            f"the search has more than {limits.CANDIDATES:,} candidates; "
            "give fewer distances, lags or saturations, or a lower max_scales"
        )
    return sorted(found, key=len)


def search(
    regression: Regression, pool: Sequence[Scale], choices: Sequence[tuple[int, ...]], start: np.ndarray
) -> tuple[tuple[int, ...], np.ndarray]:
    """Fit every candidate. Return the best, and a row for each scale of each, from the lowest AIC up."""
    usable = {index for index in range(len(pool)) if not regression.unbounded(index)}
    choices = [each for each in choices if set(each) <= usable]
    start = regression.solve((), start).point

    def attempt(which: tuple[int, ...]) -> tuple[bool, float, np.ndarray]:
        found = regression.solve(which, np.append(start, np.zeros(len(which))))
        return not found.converged, 2 * found.value + 2 * len(found.point), found.point[len(start) :]

    with counting("Searching scales", len(choices)) as advance:
        fits = share(attempt, choices, advance)
    order, rows = sorted(range(len(fits)), key=lambda index: fits[index][:2]), []
    for rank, index in enumerate(order, 1):
        (failed, aic, log_gamma), which = fits[index], choices[index]
        parts: list[tuple[float, ...]] = [
            (k + 1, *pool[each], np.exp(min(log_gamma[k], 700))) for k, each in enumerate(which)
        ]
        rows += [(rank, len(which), *part, aic, not failed) for part in parts or [(math.nan,) * 5]]
    return choices[order[0]], np.array(rows, float)


def search_table(rows: np.ndarray) -> pd.DataFrame:
    """Return the rows of the view ``scale_search``."""
    kinds = {"candidate": int, "scales": int, "scale": "Int64", "converged": bool}
    return pd.DataFrame(rows, columns=_COLUMNS).astype(kinds)
