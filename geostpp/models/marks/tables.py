"""The views of a fit of marks: its smooths, their partial effects, and the residuals."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely

from geostpp.data.parameters import Z_95
from geostpp.data.window import Window
from geostpp.design.variables import INSTANT
from geostpp.geometry.grid import Cells, round_size, square_cells
from geostpp.instants import to_datetimes
from geostpp.models.marks.design import CYCLES, Basis, margins_at
from geostpp.models.marks.formula import DIRECTION, SEASON, SPACE, TIME
from geostpp.models.marks.inputs import PLACE, Values, select
from geostpp.models.marks.part import PREDICTORS, Part
from geostpp.models.marks.residuals import dependence
from geostpp.numerics.penalized import TermFit
from geostpp.numerics.replicates import stream
from geostpp.numerics.threads import few_threads
from geostpp.units import YEAR_DAYS

if TYPE_CHECKING:
    from geostpp.models.marks.fit import MarksFit

_CELLS, _POINTS = 2500, 200
_SLICES = (1 / 6, 1 / 2, 5 / 6)
"""The quantiles of its other margin at which an interaction is shown."""
_SHOWN = {SEASON: YEAR_DAYS, DIRECTION: 180 / np.pi}
"""From a margin's own unit to days of the year, and degrees."""


def cell_size(window: Window) -> float:
    return round_size(math.sqrt(window.area / _CELLS))


def of_fit(fit: "MarksFit") -> dict[str, pd.DataFrame]:
    """Return the views that have rows."""
    events, window = fit.study.events, fit.study.window
    cells = square_cells(window, cell_size(window))
    ids = np.arange(1, len(events) + 1) if events.ids is None else events.ids
    maps: list[pd.DataFrame] = []
    curves, residuals, dependences = [], [], []
    with few_threads():
        for number, part in enumerate(fit._parts):
            values = select(fit._values, part.rows)
            for basis, term in part.smooths():
                for frame in _effects(part, basis, term, values, cells):
                    if "geom" in frame:
                        maps.append(frame.assign(slice=len(maps) + 1))
                    else:
                        curves.append(frame)
            fitted, residual = part.residuals(values, stream(fit._seed, 0, number))
            xy, t, unit = values[PLACE], values[INSTANT], fit._turn / 360 if part.name == DIRECTION else 1
            rows = {
                "part": part.name,
                "event_id": ids[part.rows],
                "t": to_datetimes(t),
                "geom": shapely.points(xy),
            }
            found = {"observed": part.y * unit, "fitted": fitted * unit, "residual": residual}
            residuals.append(pd.DataFrame(rows | found))
            left = dependence(residual, xy, t, events.resolution, fit._seed)
            left.insert(0, "part", part.name)
            dependences.append(left)
    smooths = smooth_terms(fit._parts)
    views = {
        "smooth_terms": [smooths] if len(smooths) else [],
        "effect_maps": maps,
        "effect_curves": curves,
        "quantile_residuals": residuals,
        "residual_dependence": dependences,
    }
    return {view: pd.concat(frames, ignore_index=True) for view, frames in views.items() if frames}


def smooth_terms(parts: Sequence[Part]) -> pd.DataFrame:
    rows = [
        (part.name, PREDICTORS[term.parameter], term.name, term.stop - term.start, term.edf)
        for part in parts
        for _, term in part.smooths()
    ]
    return pd.DataFrame(rows, columns=["part", "predictor", "term", "coefficients", "edf"])


def _effects(part: Part, basis: Basis, term: TermFit, values: Values, cells: Cells) -> Iterator[pd.DataFrame]:
    """Yield a smooth's map or curve, or three of them for an interaction."""
    names, (mean, covariance) = basis.term.margins, part.normal(term.parameter)
    main = names.index(SPACE) if SPACE in names else 0
    name, about = names[main], {"part": part.name, "predictor": PREDICTORS[term.parameter], "term": term.name}
    ends = (0, CYCLES[name]) if name in CYCLES else basis.ranges[main]
    along = cells.xy if name == SPACE else np.linspace(ends[0], ends[1], _POINTS)
    levels = [None]
    if names[1:]:
        levels = np.unique(np.quantile(margins_at(basis.term, values)[1 - main], _SLICES)).tolist()
    for level in levels:
        columns = basis.columns(
            [along if k == main else np.full(len(along), level) for k in range(len(names))]
        )
        effect = columns @ mean[term.span]
        sd = np.sqrt(((columns @ covariance[term.span, term.span]) * columns).sum(axis=1).clip(0))
        at = None if level is None else _level_text(names[1 - main], level)
        if name == SPACE:
            label = ", ".join(filter(None, [part.label(term.parameter, term.name), at]))
            places = {
                "cell_id": np.arange(1, len(cells) + 1),
                "geom": cells.geometries,
                "area_km2": cells.area,
            }
            yield pd.DataFrame(
                {**about, "slice": 0, "label": label, **places, "effect": effect, "effect_sd": sd}
            )
            continue
        dates = to_datetimes(along if name == TIME else np.zeros(_POINTS))
        dates[np.full(_POINTS, name != TIME)] = np.datetime64("NaT")
        value = along - basis.span[0] if name == TIME else along * _SHOWN.get(name, 1)
        band = {"effect": effect, "lower": effect - Z_95 * sd, "upper": effect + Z_95 * sd}
        yield pd.DataFrame({**about, "label": at, "value": value, "t": dates, **band})


def _level_text(name: str, level: float) -> str:
    if name == TIME:
        return f"{pd.Timestamp(to_datetimes(np.array([level]))[0]):%Y-%m-%d %H:%M}"
    if name == SEASON:
        return f"day {level * YEAR_DAYS:.0f} of the year"
    return f"{name} {level * _SHOWN.get(name, 1):.4g}"
