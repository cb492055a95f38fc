"""Maps of a result: one panel for each period or replicate, a legend and a scale bar."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke

from geostpp.data.result import unit_km
from geostpp.errors import plural
from geostpp.geometry.grid import round_size
from geostpp.plots import canvas
from geostpp.plots.classes import NO_VALUE, Classes
from geostpp.plots.grids import grid_of, is_gridded
from geostpp.plots.themes import Theme, themes_of
from geostpp.plots.wording import Shown, area_labels, by_period, stacked_by, study_text
from geostpp.wording import number, threshold_text

MOST_PANELS = 12
MOST_OUTLINES = 2000
"""More areas than this are drawn without outlines, which would hide their colours."""
_MOST_NAMES = 40
_TREND_ALONE = "The map is the trend alone: the model does not say where storms and systems form."
_WIDTH, _LEGEND, _MARGIN, _CAPTION = 9.0, 2.0, 0.25, 0.28  # inches


def theme_map(
    result: Shown,
    table: str,
    theme: Theme,
    *,
    heading: bool = True,
    marks: Sequence[shapely.Point] = (),
    room: bool = False,
) -> Figure:
    """Map a theme with the same classes in every period. ``marks`` are numbered from 1.

    ``room`` leaves space for a heading of the caller's own.
    """
    frame = result.tables[table]
    classes, periods = theme.classes(frame), by_period(frame)
    names = [name for name, _ in periods[:MOST_PANELS]]
    figure, panels = _panels(result, frame, names, heading or room, _LEGEND)
    for axes, (_, part) in zip(panels, periods, strict=False):
        _fill(axes, result, part, theme.values(part), classes)
        for rank, point in enumerate(marks if len(panels) == 1 else (), 1):
            _mark(axes, point, rank)
    if "area_id" in frame and len(panels) == 1 and len(frame) <= _MOST_NAMES:
        _name_areas(panels[0], frame)
    lacking = "area_id" in frame and not np.isfinite(theme.values(frame)).all()
    _legend(figure, theme.title, classes, lacking=lacking)
    if heading:
        title = theme.name + threshold_text(result.details, " of " if theme.over is None else ", ")
        title += _span([name for name, _ in periods], result, stacked_by(frame))
        trend = result.details.get("family") == "cluster" and table in ("risk", "fitted_intensity")
        canvas.add_heading(figure, result, title, _TREND_ALONE if trend else "")
    return figure


def separability_map(result: Shown, table: str, heading: bool = True) -> Figure:
    """Map the joint surface, the separable one and their difference, in a row for each slice."""
    frame, every = result.tables[table], by_period(result.tables[table])
    slices, (difference, joint, separable) = every[:MOST_PANELS], themes_of(table, frame)
    shown = [
        (joint, joint.classes(frame)),
        (separable, joint.classes(frame)),
        (difference, difference.classes(frame)),
    ]
    names = [f"{canvas.shorten(name, 44)}\n{theme.name}" for name, _ in slices for theme, _ in shown]
    figure, panels = _panels(result, frame, [""] * len(names), heading, _LEGEND, 3)
    for index, (axes, name) in enumerate(zip(panels, names, strict=True)):
        part, (theme, classes) = slices[index // 3][1], shown[index % 3]
        _fill(axes, result, part, theme.values(part), classes)
        axes.set_title(name, size=7.5, color=canvas.INK, pad=1, y=1, **canvas.PLAIN)
    apart = 1.3 / figure.get_size_inches()[1]
    _legend(figure, joint.title, shown[0][1], 0.48 + apart)
    _legend(figure, difference.title, shown[2][1], 0.48 - apart)
    if heading:
        more = f", the first {len(slices)} of {len(every)} slices" if len(every) > len(slices) else ""
        canvas.add_heading(figure, result, result.details["title"] + more)
    return figure


def simulation_map(result: Shown, table: str, heading: bool = True) -> Figure:
    """Map the first few simulated records."""
    frame = result.tables[table]
    replicates = [part for _, part in zip(range(6), frame.groupby("replicate"), strict=False)]
    names = [f"Replicate {key}: {plural(len(part), 'event')}" for key, part in replicates] or ["No events"]
    figure, panels = _panels(result, frame, names, heading, 0)
    for axes, (_, part) in zip(panels, replicates, strict=False):
        x, y = shapely.get_coordinates(np.asarray(part["geom"])).T
        size = float(np.clip(240 / math.sqrt(len(x) * len(panels)), 1, 3.5))
        axes.plot(x, y, "o", ms=size, mew=0, color=canvas.ACCENT, alpha=0.7, rasterized=len(x) > 20_000)
    if heading:
        canvas.add_heading(figure, result, "Simulated events")
    return figure


def _span(names: list[str], result: Shown, key: str | None) -> str:
    if len(names) > MOST_PANELS:
        return f", the first {MOST_PANELS} of {len(names):,} {key or 'period'}s"
    name = "" if len(names) > 1 else names[0] or study_text(result.details)
    return f", {name}" if name else ""


def _panels(
    result: Shown, frame: pd.DataFrame, names: list[str], heading: bool, legend: float, columns: int = 0
) -> tuple[Figure, list[Axes]]:
    """Lay out empty maps of the window, leaving ``legend`` inches free on the right."""
    window = result.tables.get("window")
    ground = np.asarray((frame if window is None else window)["geom"])
    west, south, east, north = shapely.total_bounds(ground)
    pad = 0.02 * max(east - west, north - south)
    west, south, east, north = west - pad, south - 3 * pad, east + pad, north + pad
    columns = columns or math.ceil(math.sqrt(len(names)))
    rows = math.ceil(len(names) / columns)
    width = (_WIDTH - legend - 2 * _MARGIN) / columns
    height = float(np.clip(width * (north - south) / (east - west), 2.8 / rows, 7.5 / columns))
    captioned = len(names) > 1 or not legend
    pitch = height + _CAPTION * captioned
    figure = canvas.blank(_WIDTH, rows * pitch + 0.2 + canvas.HEADING_INCHES * heading)
    outline = None if window is None else _path(ground)
    panels = []
    for index, name in enumerate(names):
        row, column = divmod(index, columns)
        axes = canvas.add_axes(
            figure, _MARGIN + column * width, 0.1 + (rows - 1 - row) * pitch, width, height
        )
        axes.set(xlim=(west, east), ylim=(south, north), aspect="equal", xticks=[], yticks=[])
        axes.set_axis_off()
        if captioned:
            size = 9 if len(name) < 14 * width else 6
            axes.set_title(name, size=size, color=canvas.INK, pad=2, y=1, **canvas.PLAIN)
        if outline is not None:
            axes.add_artist(PathPatch(outline, fc="#f1f2f4", lw=0, zorder=-1))
            axes.add_artist(PathPatch(outline, fill=False, ec=canvas.INK, lw=0.9 / columns**0.5, zorder=3))
        panels.append(axes)
    _scale_bar(panels[(rows - 1) * columns], unit_km(result.crs))
    return figure, panels


def _fill(axes: Axes, result: Shown, frame: pd.DataFrame, values: np.ndarray, classes: Classes) -> None:
    geometry, index = np.asarray(frame["geom"]), classes.index(values)
    if is_gridded(result, frame):
        grid = grid_of(result, frame)
        image = axes.imshow(
            grid.spread(np.where(index < 0, np.nan, index)),
            extent=grid.extent,
            origin="upper",
            cmap=ListedColormap(classes.colours),
            vmin=-0.5,
            vmax=len(classes.colours) - 0.5,
            interpolation="nearest",
        )
        _clip(image, axes)
        return
    if "vertex_id" in frame and (index >= 0).all() and len(classes.colours) > 1:
        x, y = shapely.get_coordinates(geometry).T
        _clip(axes.tricontourf(x, y, values, levels=classes.edges, colors=classes.colours), axes)
        return
    for each in np.unique(index if "area_id" in frame else index[index >= 0]):
        colour, members = classes.colours[each] if each >= 0 else NO_VALUE, geometry[index == each]
        if shapely.get_dimensions(members[0]) == 0:
            axes.plot(*shapely.get_coordinates(members).T, "o", ms=4, mew=0, color=colour)
        elif shapely.get_dimensions(members[0]) == 1:
            lines = [shapely.get_coordinates(part) for part in shapely.get_parts(members)]
            axes.add_collection(LineCollection(lines, colors=colour, lw=2.6, zorder=3.5), autolim=False)
        else:
            edge = colour if "cell_id" in frame or len(frame) > MOST_OUTLINES else canvas.MUTED
            axes.add_artist(PathPatch(_path(members), fc=colour, ec=edge, lw=0.3))


def _clip(artist: Artist, axes: Axes) -> None:
    """Keep to the window, which is a panel's first patch."""
    if axes.patches:
        artist.set_clip_path(axes.patches[0])


def _path(polygons: np.ndarray) -> Path:
    """Join polygons in one path. Holes stay empty because they wind the other way."""
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(polygons)))
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    codes = np.full(len(xy), Path.LINETO)
    codes[np.diff(ring, prepend=-1) > 0] = Path.MOVETO
    codes[np.diff(ring, append=len(rings)) > 0] = Path.CLOSEPOLY
    return Path(xy, codes)


def _mark(axes: Axes, point: shapely.Point, rank: int) -> None:
    axes.annotate(
        str(rank),
        (point.x, point.y),
        xytext=(14, 14),
        textcoords="offset points",
        ha="center",
        va="center",
        size=8,
        weight="bold",
        color=canvas.INK,
        bbox={"boxstyle": "circle,pad=0.22", "fc": "white", "ec": canvas.INK, "lw": 0.7},
        arrowprops={"arrowstyle": "-", "color": canvas.INK, "lw": 0.9, "shrinkA": 0, "shrinkB": 0},
        zorder=5,
    )
    axes.plot(point.x, point.y, "o", ms=3.5, mfc="white", mec=canvas.INK, mew=0.6, zorder=6)


def _name_areas(axes: Axes, frame: pd.DataFrame) -> None:
    plate = {"boxstyle": "round,pad=0.2", "fc": "white", "lw": 0, "alpha": 0.8}
    for name, point in zip(
        area_labels(frame, with_id=False), shapely.point_on_surface(np.asarray(frame["geom"])), strict=True
    ):
        if point is not None and not point.is_empty:
            text = canvas.shorten(name, 18)
            axes.text(
                point.x,
                point.y,
                text,
                size=8,
                ha="center",
                va="center",
                clip_on=True,
                bbox=plate,
                **canvas.PLAIN,
            )


def _scale_bar(axes: Axes, km_per_unit: float) -> None:
    (west, east), (south, north) = axes.get_xlim(), axes.get_ylim()
    km = round_size((east - west) * km_per_unit / 6)
    x, y = west + 0.02 * (east - west), south + 0.02 * (north - south)
    axes.plot([x, x + km / km_per_unit], [y, y], color=canvas.INK, lw=2.5, solid_capstyle="butt", zorder=4)
    axes.annotate(
        f"{number(km)} km" if km >= 1 else f"{number(1000 * km)} m",
        (x + km / km_per_unit, y),
        xytext=(5, 0),
        textcoords="offset points",
        va="center",
        size=9,
        color=canvas.INK,
        path_effects=[withStroke(linewidth=2, foreground="white")],
    )


def _legend(
    figure: Figure, title: str, classes: Classes, height: float = 0.48, lacking: bool = False
) -> None:
    keys = [
        *zip(classes.colours[::-1], classes.labels[::-1], strict=True),
        *[(NO_VALUE, "no value")] * lacking,
    ]
    figure.legend(
        [Patch(fc=colour, ec=canvas.MUTED, lw=0.3) for colour, _ in keys],
        [label for _, label in keys],
        title=canvas.wrap(title, 19),
        loc="center left",
        bbox_to_anchor=(1 - (_LEGEND + 0.15) / _WIDTH, height),
        alignment="left",
        frameon=False,
        fontsize=9.5,
        title_fontproperties={"size": 10, "weight": "bold"},
        labelspacing=0.35,
        handleheight=1.4,
    )
