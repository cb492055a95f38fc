"""Maps of results and imports: one panel for each period or replicate, a legend and a scale bar."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke

from geostpp.errors import InputError, plural
from geostpp.plots import canvas
from geostpp.plots.bundle import (
    Bundle,
    area_labels,
    by_period,
    grid_of,
    is_gridded,
    span_text,
    stacked_by,
    study_text,
)
from geostpp.plots.themes import CROSSED, NO_VALUE, Classes, Theme, separability_themes
from geostpp.units import round_size, unit_km
from geostpp.wording import number, threshold_text

MOST_PANELS = 12
MOST_OUTLINES = 2000
"""More areas than this are drawn without outlines, which would hide their colours."""
_MOST_NAMES = 40
_PLATE = {"boxstyle": "round,pad=0.2", "fc": "white", "lw": 0, "alpha": 0.8}
"""The backing of a name on a map."""
_LEGEND, _MARGIN, _CAPTION = 2.0, 0.25, 0.28  # inches


def theme_map(
    result: Bundle,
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
        caveat = result.captions.intensity_map if "intensity" in frame else ""
        canvas.add_heading(figure, result, title, caveat)
    return figure


def separability_map(result: Bundle, table: str, heading: bool) -> Figure:
    """Map the joint surface, the separable one and their difference, in a row for each slice."""
    frame, every = result.tables[table], by_period(result.tables[table])
    slices, (difference, joint, separable) = every[:MOST_PANELS], separability_themes(frame)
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


def simulation_map(result: Bundle, table: str, heading: bool) -> Figure:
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


def _span(names: list[str], result: Bundle, key: str | None) -> str:
    if len(names) > MOST_PANELS:
        return f", the first {MOST_PANELS} of {len(names):,} {key or 'period'}s"
    name = "" if len(names) > 1 else names[0] or study_text(result.details)
    return f", {name}" if name else ""


def _panels(
    result: Bundle, frame: pd.DataFrame, names: list[str], heading: bool, legend: float, columns: int = 0
) -> tuple[Figure, list[Axes]]:
    """Lay out empty maps of the window, leaving ``legend`` inches free on the right."""
    window = result.tables.get("window")
    ground = np.asarray((frame if window is None else window)["geom"])
    west, south, east, north = shapely.total_bounds(ground)
    pad = 0.02 * max(east - west, north - south)
    west, south, east, north = west - pad, south - 3 * pad, east + pad, north + pad
    columns = columns or math.ceil(math.sqrt(len(names)))
    rows = math.ceil(len(names) / columns)
    width = (canvas.WIDTH - legend - 2 * _MARGIN) / columns
    height = float(np.clip(width * (north - south) / (east - west), 2.8 / rows, 7.5 / columns))
    captioned = len(names) > 1 or not legend
    pitch = height + _CAPTION * captioned
    figure = canvas.blank(canvas.WIDTH, rows * pitch + 0.2 + canvas.HEADING_INCHES * heading)
    outline = None if window is None else polygon_path(ground)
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


def _fill(axes: Axes, result: Bundle, frame: pd.DataFrame, values: np.ndarray, classes: Classes) -> None:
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
            _draw_lines(axes, members, colors=colour, lw=2.6, zorder=3.5)
        else:
            edge = colour if "cell_id" in frame or len(frame) > MOST_OUTLINES else canvas.MUTED
            axes.add_artist(PathPatch(polygon_path(members), fc=colour, ec=edge, lw=0.3))


def _draw_lines(axes: Axes, shapes: np.ndarray, **style: Any) -> None:
    lines = [shapely.get_coordinates(part) for part in shapely.get_parts(shapes)]
    axes.add_collection(LineCollection(lines, **style), autolim=False)


def _clip(artist: Artist, axes: Axes) -> None:
    """Keep to the window, which is a panel's first patch."""
    if axes.patches:
        artist.set_clip_path(axes.patches[0])


def polygon_path(polygons: np.ndarray) -> Path:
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
    style = {"size": 8, "clip_on": True, "bbox": _PLATE, **canvas.PLAIN}
    for name, point in zip(
        area_labels(frame, with_id=False), shapely.point_on_surface(np.asarray(frame["geom"])), strict=True
    ):
        if point is not None and not point.is_empty:
            axes.text(point.x, point.y, canvas.shorten(name, 18), ha="center", va="center", **style)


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
        bbox_to_anchor=(1 - (_LEGEND + 0.15) / canvas.WIDTH, height),
        alignment="left",
        frameon=False,
        fontsize=9.5,
        title_fontproperties={"size": 10, "weight": "bold"},
        labelspacing=0.35,
        handleheight=1.4,
    )


def input_map(result: Bundle) -> Figure:
    """Draw the events, window, areas or lines in the table that is named after the result's kind."""
    shapes = np.asarray(result.tables[result.kind]["geom"])
    figure, axes = _panel_around(result, shapes, True, 0)
    if result.kind == "events":
        size, many = float(np.clip(240 / np.sqrt(len(shapes)), 1, 4)), len(shapes) > 20_000
        x, y = shapely.get_coordinates(shapes).T
        axes.plot(x, y, "o", ms=size, mew=0, color=canvas.ACCENT, alpha=0.7, rasterized=many)
    elif result.kind == "lines":
        _draw_lines(axes, shapes, colors=canvas.BLUE, lw=1.3)
    elif result.kind == "areas":
        axes.add_artist(PathPatch(polygon_path(shapes), fc="#f1f2f4", ec=canvas.MUTED, lw=0.4))
    title = "The window" if result.kind == "window" else plural(len(shapes), result.kind.removesuffix("s"))
    canvas.add_heading(figure, result, title)
    return figure


def _panel_around(result: Bundle, shapes: np.ndarray, heading: bool, legend: float) -> tuple[Figure, Axes]:
    """Lay out one empty map that holds the shapes of an import, which has no window."""
    if not len(shapes):
        raise InputError(f"the table {result.name!r} has no rows; import it again with --replace")
    bounds = shapely.total_bounds(shapes).reshape(2, 2)
    box = shapely.envelope(shapely.multipoints(bounds)).buffer(0.02 * np.ptp(bounds, axis=0).max() or 1000)
    figure, (axes,) = _panels(result, pd.DataFrame({"geom": [box]}), [""], heading, legend)
    return figure, axes


_SECTORS = 16


def track_map(result: Bundle, table: str, heading: bool) -> Figure:
    """Map each line from a dot at its start, among the events that have no line."""
    tracks, events = result.tables["tracks"], result.tables["events"]
    ground = np.concatenate([np.asarray(tracks["geom"]), np.asarray(events["geom"])])
    figure, axes = _panel_around(result, ground, heading, _LEGEND)
    size, moved = float(np.clip(60 / np.sqrt(len(events)), 1, 4)), events["event_id"].isin(tracks["event_id"])
    for which, colour, label in ((~moved, "#a9b1ba", "No line"), (moved, canvas.INK, "Start of a track")):
        xy = shapely.get_coordinates(np.asarray(events["geom"][which]))
        axes.plot(*xy.T, "o", ms=size, mew=0, color=colour, label=label)
    broken = tracks["gap"].fillna(False).to_numpy(bool) if "gap" in tracks else np.zeros(len(tracks), bool)
    for rows, colour, label in ((~broken, canvas.BLUE, "Track"), (broken, canvas.ACCENT, "Track with a gap")):
        if rows.any():
            _draw_lines(axes, np.asarray(tracks["geom"])[rows], colors=colour, lw=1.3, label=label, zorder=3)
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


_MOST_ISLANDS = 12
_MOST_LINES = 5
"""Lines drawn for each area, where weights tell which matter most."""


def graph_map(result: Bundle, table: str, heading: bool) -> Figure:
    """Draw the areas and a line for each pair, whichever of the result's tables is asked for."""
    pairs, areas = result.tables["neighbours"], result.tables["neighbour_areas"]
    figure, (axes,) = _panels(result, areas, [""], heading, _LEGEND)
    shapes, alone = np.asarray(areas["geom"]), areas["neighbours"].to_numpy() == 0
    main = (areas["component"].to_numpy() == 1) & ~alone
    keys: list[Patch | Line2D] = []
    for members, colour, name in (
        (main, "#f1f2f4", "Largest group"),
        (~main & ~alone, "#f5d48f", "Other groups"),
        (alone, "#e9a19b", "No neighbour"),
    ):
        if members.any():
            axes.add_artist(PathPatch(polygon_path(shapes[members]), fc=colour, ec="#9aa3ad", lw=0.3))
            label = f"{name}:\n{plural(int(members.sum()), 'area')}"
            keys.append(Patch(fc=colour, ec=canvas.MUTED, lw=0.3, label=label))
    pairs = pairs[pairs["area_id"] < pairs["neighbour_id"]]
    if len(pairs):
        crowded = len(pairs) > _MOST_LINES * len(areas) and pairs["weight"].nunique() > 1
        drawn = pairs.nlargest(_MOST_LINES * len(areas), "weight") if crowded else pairs
        ends = shapely.get_coordinates(np.asarray(drawn["geom"])).reshape(-1, 2, 2)
        xy = np.insert(ends, 2, np.nan, axis=1).reshape(-1, 2)
        label = f"The {len(drawn):,} heaviest of\n" * crowded + plural(len(pairs), "pair")
        width = float(np.clip(25 / np.sqrt(len(drawn)), 0.1, 1.2))
        axes.plot(*xy.T, color=canvas.BLUE, lw=width, rasterized=len(drawn) > 20_000)
        keys.append(Line2D([], [], color=canvas.BLUE, lw=1.2, label=label))
    if alone.sum() <= _MOST_ISLANDS:  # an island may be too small to see
        for name, point in zip(
            area_labels(areas[alone], with_id=False), shapely.point_on_surface(shapes[alone]), strict=True
        ):
            axes.plot(point.x, point.y, "o", ms=4, mew=0, color=canvas.ACCENT)
            text = canvas.shorten(name, 18)
            axes.annotate(
                text, (point.x, point.y), (5, 5), textcoords="offset points", size=8, **canvas.PLAIN
            )
    anchor = (1 - (_LEGEND - 0.1) / canvas.WIDTH, 0.48)
    figure.legend(handles=keys, loc="center left", bbox_to_anchor=anchor, frameon=False, labelspacing=1)
    if heading:
        canvas.add_heading(figure, result, result.details["title"])
    return figure


_MOST_FEATURES = 25


def crossing_map(result: Bundle, table: str, heading: bool) -> Figure:
    """Map the features by their probability, whichever of the result's tables is asked for."""
    frame, sample = result.tables["crossings"], result.tables["crossing_tracks"]
    figure = theme_map(result, "crossings", CROSSED, heading=False, room=heading)
    axes, shapes = figure.axes[0], np.asarray(frame["geom"])
    tracks = np.asarray(sample["geom"][sample["replicate"] == sample["replicate"].min()])
    if len(tracks):
        xy, track = shapely.get_coordinates(tracks, return_index=True)
        xy = np.insert(xy, np.flatnonzero(np.diff(track)) + 1, np.nan, axis=0)
        (line,) = axes.plot(*xy.T, color=canvas.BLUE, lw=1.0, alpha=0.9, zorder=1.5, solid_capstyle="round")
        label = canvas.wrap("Tracks of one simulated record", 18)
        corner = figure.legends[0].get_window_extent().transformed(figure.transFigure.inverted())
        figure.legend([line], [label], loc="upper left", bbox_to_anchor=corner.p0, frameon=False, fontsize=9)
    if len(frame) <= _MOST_FEATURES:
        look = {"textcoords": "offset points", "size": 8, "bbox": _PLATE, "zorder": 5, **canvas.PLAIN}
        for name, point in zip(frame["feature_id"], map(_middle, shapes), strict=True):
            east = point.x > np.mean(axes.get_xlim())  # names point inwards, clear of the legend
            side: dict[str, Any] = {
                "xytext": (-5, 7) if east else (5, -13),
                "ha": "right" if east else "left",
            }
            axes.annotate(canvas.shorten(name, 18), (point.x, point.y), **side, **look)
    if heading:
        canvas.add_heading(figure, result, f"Chance of being crossed by a track, {span_text(result.details)}")
    return figure


def _middle(shape: shapely.Geometry) -> shapely.Point:
    return shape.point_on_surface() if shape.area else shape.interpolate(0.5, normalized=True)
