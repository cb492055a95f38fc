"""The map of the chance that each line or area is crossed, under one simulated record's tracks."""

from typing import Any

import numpy as np
import shapely
from matplotlib.figure import Figure

from geostpp.plots import canvas
from geostpp.plots.maps import theme_map
from geostpp.plots.themes import themes_of
from geostpp.plots.wording import Shown, period_text

_MOST_NAMES = 25


def crossing_map(result: Shown, table: str, heading: bool = True) -> Figure:
    """Map the features by their probability, whichever of the result's tables is asked for."""
    frame, sample = result.tables["crossings"], result.tables["crossing_tracks"]
    figure = theme_map(result, "crossings", themes_of("crossings", frame)[0], heading=False, room=heading)
    axes, shapes = figure.axes[0], np.asarray(frame["geom"])
    tracks = np.asarray(sample["geom"][sample["replicate"] == sample["replicate"].min()])
    if len(tracks):
        xy, track = shapely.get_coordinates(tracks, return_index=True)
        xy = np.insert(xy, np.flatnonzero(np.diff(track)) + 1, np.nan, axis=0)
        (line,) = axes.plot(*xy.T, color=canvas.BLUE, lw=1.0, alpha=0.9, zorder=1.5, solid_capstyle="round")
        label = canvas.wrap("Tracks of one simulated record", 18)
        corner = figure.legends[0].get_window_extent().transformed(figure.transFigure.inverted())
        figure.legend([line], [label], loc="upper left", bbox_to_anchor=corner.p0, frameon=False, fontsize=9)
    if len(frame) <= _MOST_NAMES:
        plate = {"boxstyle": "round,pad=0.2", "fc": "white", "lw": 0, "alpha": 0.8}
        look: dict[str, Any] = {
            "textcoords": "offset points",
            "size": 8,
            "bbox": plate,
            "zorder": 5,
        }
        for name, point in zip(frame["feature_id"], map(_middle, shapes), strict=True):
            east = point.x > np.mean(axes.get_xlim())  # names point inwards, clear of the legend
            side: dict[str, Any] = {
                "xytext": (-5, 7) if east else (5, -13),
                "ha": "right" if east else "left",
            }
            axes.annotate(canvas.shorten(name, 18), (point.x, point.y), **side, **look, **canvas.PLAIN)
    if heading:
        period = period_text(result.details["period_start"], result.details["period_end"])
        canvas.add_heading(figure, result, f"Chance of being crossed by a track, {period}")
    return figure


def _middle(shape: shapely.Geometry) -> shapely.Point:
    return shape.point_on_surface() if shape.area else shape.interpolate(0.5, normalized=True)
