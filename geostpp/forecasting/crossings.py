"""The chance that a simulated track crosses each of a user's lines or areas."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import shapely
from scipy import special

from geostpp.data.result import ResultInCRS, name_the_crs
from geostpp.data.window import Window
from geostpp.errors import InputError, plural, warn
from geostpp.models.simulation import Simulation
from geostpp.records import record

TRACK = "track"
"""The mark that holds a simulated event's line."""
_SAMPLE_TRACKS, _SAMPLE_RECORDS = 5000, 5
_FEW_RECORDS = 100
_CHUNK = 100_000
_ROWS = 20


@record("crossings", upgrades=[name_the_crs])
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Crossings(ResultInCRS):
    """For each feature, the share of simulated records in which some track meets it."""

    kind: ClassVar[str] = "crossings"

    _features: dict[str, np.ndarray]
    _sample: dict[str, np.ndarray]
    _figures: dict[str, Any]
    window: Window | None

    def __repr__(self) -> str:
        table = pd.DataFrame(self._features).sort_values("probability", ascending=False, kind="stable")
        shown = table.set_index("feature_id")[["probability", "lower", "upper", "expected"]].head(_ROWS)
        figures = self._figures
        return "\n".join(
            [
                f"Crossings of {plural(len(table), 'feature')} from {figures['period_start']} to "
                f"{figures['period_end']}, in {plural(figures['replicates'], 'simulated record')}",
                shown.to_string(float_format="{:.3g}".format),
                *[f"and {len(table) - _ROWS:,} more in the view crossings"] * (len(table) > _ROWS),
                f"At least one is crossed with probability {figures['p_any']:.3g}.",
                *self.notes,
            ]
        )

    def backdrop(self) -> Window | None:
        return self.window

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"crossings": pd.DataFrame(self._features), "crossing_tracks": pd.DataFrame(self._sample)}

    def details(self) -> dict[str, Any]:
        return self._figures


def crossings(
    simulation: Simulation, ids: np.ndarray, shapes: np.ndarray, window: Window | None
) -> Crossings:
    """Count the tracks that touch each shape, in kilometres. A track counts once for a shape."""
    tracks, records = _tracks(simulation), len(simulation.counts)
    replicate = np.repeat(np.arange(records), simulation.counts)
    track, feature = _meetings(tracks, shapes)
    pairs, counts = np.unique(feature * records + replicate[track], return_counts=True)
    crossed, total, squares = (np.bincount(pairs // records, counts**k, len(shapes)) for k in (0.0, 1.0, 2.0))
    probability, expected = crossed / records, total / records
    spare = records - 1 or np.nan
    features = {
        "feature_id": np.asarray(ids, dtype=object),
        "geom": shapes,
        "probability": probability,
        "probability_se": np.sqrt(probability * (1 - probability) / spare),
        "lower": np.nan_to_num(special.betaincinv(crossed, records - crossed + 1, 0.025)) * (crossed > 0),
        "upper": np.where(crossed < records, special.betaincinv(crossed + 1, records - crossed, 0.975), 1),
        "expected": expected,
        "expected_se": np.sqrt((squares / records - expected**2).clip(0) / spare),
        "share_outside": _share_outside(shapes, window),
    }
    drawn = shapely.is_geometry(tracks)
    figures = {
        **simulation.details(),
        "p_any": len(np.unique(replicate[track])) / records,
        "tracks_per_record": float(drawn.sum() / records),
    }
    return Crossings(
        _features=features,
        _sample=_sample(simulation, tracks, replicate, track),
        _figures=figures,
        window=window,
        wkt=simulation.crs_wkt,
        converged=simulation.converged,
        notes=_cautions(features, records, shapely.length(tracks[drawn]), window),
    )


def _tracks(simulation: Simulation) -> np.ndarray:
    tracks = simulation.marks.get(TRACK)
    if tracks is None and not len(simulation.t):
        raise InputError("the simulation has no events; simulate more records or a longer period")
    if tracks is None or tracks.dtype != object or not shapely.is_valid_input(tracks).all():
        raise InputError(
            "the simulated events have no tracks; simulate from a fit of marks (`geostpp fit marks --cluster "
            "FIT`, or Marks(cluster=...) in Python) that has a direction, and either the mark length_km or "
            "both duration_days and speed_km_per_day, under those names"
        )
    return tracks


def _meetings(tracks: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """Return the numbers (2, n) of the tracks and shapes that meet.

    The tracks go in the tree, so that it is the shapes, which may be long and detailed, that are prepared.
    """
    found = [np.empty((2, 0), dtype=int)]
    for first in range(0, len(tracks), _CHUNK):
        shape, track = shapely.STRtree(tracks[first : first + _CHUNK]).query(shapes, predicate="intersects")
        found.append(np.array([track + first, shape]))
    return np.hstack(found)


def _share_outside(shapes: np.ndarray, window: Window | None) -> np.ndarray:
    if window is None:
        return np.full(len(shapes), np.nan)
    shapely.prepare(window.geometry)
    share, cut = np.zeros(len(shapes)), ~shapely.covers(window.geometry, shapes)
    size = shapely.area if shapely.get_dimensions(shapes).max() == 2 else shapely.length
    share[cut] = size(shapely.difference(shapes[cut], window.geometry)) / size(shapes[cut]).clip(1e-300)
    return share.round(6)


def _sample(
    simulation: Simulation, tracks: np.ndarray, replicate: np.ndarray, met: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the tracks of the first records that have any; one that is too large is thinned evenly."""
    which = np.flatnonzero(shapely.is_geometry(tracks))
    ends = np.cumsum(np.unique(replicate[which], return_counts=True)[1])[:_SAMPLE_RECORDS]
    which = which[: ends[ends <= _SAMPLE_TRACKS].max(initial=ends[0]) if len(ends) else 0]
    which = which[:: -(-len(which) // _SAMPLE_TRACKS) or 1]
    starts = np.cumsum(simulation.counts) - simulation.counts
    return {
        "replicate": replicate[which] + 1,
        "event_id": which - starts[replicate[which]] + 1,
        "geom": tracks[which],
        "crosses": np.isin(which, met),
    }


def _cautions(
    features: dict[str, np.ndarray], records: int, lengths: np.ndarray, window: Window | None
) -> tuple[str, ...]:
    def some(which: np.ndarray) -> str:
        ids = features["feature_id"][which]
        return f"{plural(len(ids), 'feature')} ({', '.join(map(str, ids[:5]))}{', ...' * (len(ids) > 5)})"

    notes, outside = [], features["share_outside"] > 0.001
    if records < _FEW_RECORDS:
        notes.append(
            warn(
                f"{plural(records, 'simulated record')} give only rough probabilities, as lower and upper "
                "show; simulate 1,000 or so with --count (count= in Python)"
            )
        )
    if outside.any():
        notes.append(
            warn(
                f"the window leaves out all or part of {some(outside)}; no track starts out there, so the "
                "probabilities are too low; fit on a larger window"
            )
        )
    limit = "tracks that would start outside the window or before the period are not simulated"
    if window is not None and len(lengths):
        reach, border = float(np.quantile(lengths, 0.9)), window.geometry.boundary
        shapely.prepare(border)
        if (near := shapely.dwithin(border, features["geom"], reach) & ~outside).any():
            limit += (
                f"; one track in ten is longer than {reach:.3g} km, and that near the window's edge the "
                f"probability may be too low for {some(near)}"
            )
    return (*notes, limit)
