"""Charts of models of marks: the partial effects of a GAM, quantile residuals and mark densities."""

import math

import numpy as np
import pandas as pd
import shapely
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from scipy.special import ndtri

from geostpp.plots import canvas
from geostpp.plots.bundle import Bundle, grid_of
from geostpp.plots.maps import polygon_path
from geostpp.wording import number

_COLOURS = (canvas.BLUE, "#e69f00", canvas.ACCENT)
_AXES = {"season": "Day of the year", "direction": "Direction (degrees)"}
_MOST_POINTS = 400


def effect_maps_chart(result: Bundle, table: str, heading: bool) -> Figure:
    """Map each smooth of space on a scale of its own, which the slices of an interaction share."""
    frame, keys = result.tables[table], ["part", "predictor", "term"]
    reach = frame.assign(size=frame["effect"].abs()).groupby(keys)["size"].max()
    slices = [part for _, part in frame.groupby("slice")]
    columns = 2 if len(slices) == 4 else min(len(slices), 3)
    rows, pitch = math.ceil(len(slices) / columns), 9.8 / columns
    west, south, east, north = shapely.total_bounds(np.asarray(frame["geom"]))
    height = float(np.clip((pitch - 0.3) * (north - south) / (east - west), 1.2, 5))
    figure = canvas.blank(10.0, rows * (height + 1.15) + canvas.HEADING_INCHES * heading)
    outline = polygon_path(np.asarray(result.tables["window"]["geom"]))
    for index, part in enumerate(slices):
        left, bottom = (
            0.25 + pitch * (index % columns),
            0.75 + (height + 1.15) * (rows - 1 - index // columns),
        )
        axes, first = canvas.add_axes(figure, left, bottom, pitch - 0.3, height), part.iloc[0]
        grid, most = grid_of(result, part), max(reach[tuple(first[keys])], 0.01)
        effect = grid.spread(part["effect"].to_numpy(float))
        image = axes.imshow(effect, extent=grid.extent, cmap="RdBu_r", vmin=-most, vmax=most)
        image.set_clip_path(axes.add_patch(PathPatch(outline, fill=False, ec=canvas.INK, lw=0.6)))
        axes.set_axis_off()
        axes.set_title(canvas.wrap(first["label"], 36), size=9, color=canvas.INK, pad=3, **canvas.PLAIN)
        bar = figure.colorbar(
            image, canvas.add_axes(figure, left + pitch / 2 - 1.25, bottom - 0.2, 2.2, 0.1), location="bottom"
        )
        bar.ax.tick_params(labelsize=8)
        bar.set_label(
            f"Effect on {result.details['effect_units'][first['part']][first['predictor']]}", size=8
        )
    if heading:
        canvas.add_heading(figure, result, "Partial effects in space")
    return figure


def effect_curves_chart(result: Bundle, table: str, heading: bool) -> Figure:
    """Chart each smooth that is no map, with its 95% band."""
    groups = list(result.tables[table].groupby(["part", "predictor", "term"], sort=False))
    figure, panels = _panels(len(groups), min(len(groups), 3), heading)
    for axes, ((part, predictor, term), frame) in zip(panels, groups, strict=True):
        dated = frame["t"].notna().all()
        lines = frame.groupby(frame["label"].fillna(""), sort=False)
        for colour, (label, line) in zip(_COLOURS, lines, strict=False):
            x = line["t" if dated else "value"].to_numpy()
            axes.fill_between(x, line["lower"], line["upper"], color=colour, alpha=0.2, lw=0)
            axes.plot(x, line["effect"], color=colour, lw=1.5, label=label)
        if len(lines) > 1:
            for text in axes.legend(frameon=False, fontsize=7).get_texts():
                text.set(**canvas.PLAIN)
        if dated:
            canvas.date_ticks(axes, minticks=3, maxticks=6)
        axes.axhline(0, color=canvas.MUTED, ls=":", lw=1.1)
        margin = str(term).partition("(")[2][:-1].split(", ")[0]
        unit = result.details["effect_units"][part][predictor]
        title = f"{part}{' scale' * (predictor == 'scale')}: {term}"
        _label(axes, title, "" if dated else _AXES.get(margin, margin), f"Effect on {unit}")
    if heading:
        canvas.add_heading(figure, result, "Partial effects")
    return figure


def quantile_residuals_chart(result: Bundle, table: str, heading: bool) -> Figure:
    """Chart each part's residuals against normal quantiles, with their variogram and autocorrelation."""
    parts = list(result.tables["quantile_residuals"].groupby("part", sort=False))
    curves = result.tables["residual_dependence"]
    figure, panels = _panels(3 * len(parts), 3, heading)
    for row, (part, frame) in enumerate(parts):
        quantiles, in_space, in_time = panels[3 * row : 3 * row + 3]
        ordered = np.sort(frame["residual"].to_numpy(float))
        normal = ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
        shown = np.unique(np.searchsorted(normal, np.linspace(normal[0], normal[-1], _MOST_POINTS)))
        quantiles.axline((0, 0), slope=1, color=canvas.ACCENT, lw=1.1)
        quantiles.plot(normal[shown], ordered[shown], "o", color=canvas.INK, ms=2.5, mew=0)
        _label(quantiles, str(part), "Standard normal quantile", "Quantile residual")
        own = curves[curves["part"] == part]
        _against_band(in_space, own[own["curve"] == "variogram"], "r_km")
        in_space.set_ylim(0, 1.1 * in_space.get_ylim()[1])
        _label(in_space, "Variogram", "Distance (km)", "Semivariance")
        _against_band(in_time, own[own["curve"] == "autocorrelation"], "lag_days")
        _label(in_time, "Autocorrelation", "Lag (days)", "Correlation")
    if heading:
        canvas.add_heading(figure, result, "Quantile residuals, against independent normal ones")
    return figure


def _against_band(axes: Axes, curve: pd.DataFrame, x: str) -> None:
    at, estimate, theory, lower, upper = curve[[x, "estimate", "theory", "lower", "upper"]].to_numpy(float).T
    axes.fill_between(at, lower, upper, color=canvas.RULE, lw=0)
    axes.plot(at, theory, color=canvas.ACCENT, lw=1.1)
    axes.plot(at, estimate, "o-", color=canvas.INK, ms=3, lw=1)


def _panels(count: int, columns: int, heading: bool) -> tuple[Figure, list[Axes]]:
    rows, pitch = math.ceil(count / columns), 9.9 / columns
    figure = canvas.blank(10.0, 2.7 * rows + 0.1 + canvas.HEADING_INCHES * heading)
    places = (divmod(index, columns) for index in range(count))
    return figure, [
        canvas.add_axes(figure, 0.85 + pitch * column, 0.6 + 2.7 * (rows - 1 - row), pitch - 0.95, 1.85)
        for row, column in places
    ]


def _label(axes: Axes, title: str, x: str, y: str) -> None:
    axes.set_title(canvas.shorten(title, 40), loc="left", size=9.5, color=canvas.INK, pad=4, **canvas.PLAIN)
    canvas.label(axes, canvas.shorten(x, 40), y)
    canvas.tidy(axes, "y")


_MOST_PARTS = 10


def density_chart(result: Bundle, table: str, heading: bool) -> Figure:
    """Chart the densities, and the chances of exceeding each value beside the record's shares."""
    frame, mark = result.tables[table], canvas.shorten(result.details["mark"], 40)
    log, parts = result.details["log_scale"], list(frame.groupby("part", sort=False))
    figure = canvas.blank(10.0, 4.5 + canvas.HEADING_INCHES * heading)
    left, right = (canvas.add_axes(figure, x, 0.6, 3.95, 3.1) for x in (0.8, 5.8))
    for (name, part), colour in zip(parts[:_MOST_PARTS], colormaps["tab10"](range(10)), strict=False):
        x = part["value"].to_numpy(float)
        left.plot(x, part["density"] * (x * np.log(10) if log else 1), color=colour, lw=1.6)
        right.plot(
            x, part["p_above"].where(part["p_above"] > 0), color=colour, label=canvas.shorten(name, 26)
        )
        right.plot(x[::4], part["observed_above"].replace(0, np.nan)[::4], "o", color=colour, ms=2.5)
    least = frame["observed_above"].replace(0, np.nan).min()
    right.set(yscale="log", ylim=(least / 2, 1.2))
    right.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{number(100 * value)}%"))
    right.yaxis.set_minor_formatter(NullFormatter())
    left.set_ylim(bottom=0)
    labels = ("Density per tenfold step" if log else "Density", "Events above it (dots: recorded)")
    for axes, label in zip((left, right), labels, strict=True):
        if log:
            axes.set_xscale("log")
            axes.xaxis.set_major_locator(LogLocator(numticks=6))
            axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
        canvas.label(axes, mark, label)
        canvas.tidy(axes, "y")
        canvas.space_labels(axes)
    legend = right.legend(loc="lower left", bbox_to_anchor=(-1.4, 1.02), ncols=4, frameon=False, fontsize=9)
    for text in legend.get_texts():
        text.set(**canvas.PLAIN)
    if heading:
        some = f", the first {_MOST_PARTS} of {len(parts)} parts" * (len(parts) > _MOST_PARTS)
        canvas.add_heading(figure, result, f"Distribution of {mark}{some}")
    return figure
