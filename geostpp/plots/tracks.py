"""The map of imported tracks, with a rose of their directions."""

import numpy as np
import pandas as pd
import shapely
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from geostpp.errors import InputError, plural
from geostpp.plots import canvas
from geostpp.plots.maps import _LEGEND, _panels
from geostpp.plots.wording import Shown

_SECTORS = 16


def track_map(result: Shown, table: str, heading: bool = True) -> Figure:
    """Map each line from a dot at its start, among the events that have no line."""
    tracks, events = result.tables["tracks"], result.tables["events"]
    if events.empty:
        raise InputError(f"the table {result.name!r} has no rows; import it again with --replace")
    ground = np.concatenate([np.asarray(tracks["geom"]), np.asarray(events["geom"])])
    bounds = shapely.total_bounds(ground).reshape(2, 2)
    box = shapely.envelope(shapely.multipoints(bounds)).buffer(0.02 * np.ptp(bounds, axis=0).max() or 1000)
    figure, (axes,) = _panels(result, pd.DataFrame({"geom": [box]}), [""], heading, _LEGEND)
    size, moved = float(np.clip(60 / np.sqrt(len(events)), 1, 4)), events["event_id"].isin(tracks["event_id"])
    for which, colour, label in ((~moved, "#a9b1ba", "No line"), (moved, canvas.INK, "Start of a track")):
        xy = shapely.get_coordinates(np.asarray(events["geom"][which]))
        axes.plot(*xy.T, "o", ms=size, mew=0, color=colour, label=label)
    broken = tracks["gap"].fillna(False).to_numpy(bool) if "gap" in tracks else np.zeros(len(tracks), bool)
    for rows, colour, label in ((~broken, canvas.BLUE, "Track"), (broken, canvas.ACCENT, "Track with a gap")):
        if rows.any():
            lines = [
                shapely.get_coordinates(each) for each in shapely.get_parts(np.asarray(tracks["geom"])[rows])
            ]
            axes.add_collection(
                LineCollection(lines, colors=colour, lw=1.3, label=label, zorder=3), autolim=False
            )
    across, up = figure.get_size_inches()
    left, top = 1 - _LEGEND / across, 1 - (0.1 + canvas.HEADING_INCHES * heading) / up
    figure.legend(
        loc="upper left", bbox_to_anchor=(left, top), frameon=False, fontsize=9, markerscale=4 / size
    )
    if "direction_deg" in tracks and tracks["direction_deg"].notna().any():
        place = (left + 0.3 / across, top - 2.65 / up, 1.25 / across, 1.25 / up)
        _rose(figure, place, tracks["direction_deg"].dropna().to_numpy(float))
    if heading:
        canvas.add_heading(
            figure, result, f"{plural(len(tracks), 'track')} of {plural(len(events), 'event')}"
        )
    return figure


def _rose(figure: Figure, place: tuple[float, float, float, float], degrees: np.ndarray) -> None:
    """A sector's area, not its radius, is its share of the tracks."""
    axes = figure.add_axes(place, projection="polar", theta_offset=np.pi / 2, theta_direction=-1)
    counts = np.bincount(np.round(degrees / 360 * _SECTORS).astype(int) % _SECTORS, minlength=_SECTORS)
    width = 2 * np.pi / _SECTORS
    axes.bar(
        np.arange(_SECTORS) * width, np.sqrt(counts), width, color=canvas.BLUE, ec="white", lw=0.5, zorder=3
    )
    axes.set_xticks(np.arange(4) * np.pi / 2, list("NESW"), size=8)
    axes.set_yticks([])
    axes.tick_params(pad=-3, grid_color=canvas.RULE)
    axes.spines["polar"].set_color(canvas.RULE)
    axes.set_title("Moving towards", size=9, color=canvas.INK)
