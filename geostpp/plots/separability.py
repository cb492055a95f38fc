"""The surfaces of a separability test, and the matrix of p-values of many pairs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis, YAxis
from matplotlib.colors import CenteredNorm, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator

from geostpp.plots import canvas
from geostpp.plots.bundle import Bundle
from geostpp.wording import MONTHS, number

_PANEL, _PITCH = 2.45, 3.75  # inches
_MOST_PARTS = 12
_PANELS = {"joint": "Joint", "separable": "Separable", "difference": "Joint less separable"}
_MONTH_STARTS = np.array([0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334]) + 1
_LEVELS = {
    "0.01 or less": "#d6604d",
    "0.01 to 0.05": "#f7b799",
    "over 0.05": "#dbe7f1",
    "not tested": "#f1f2f4",
}


def surface_chart(result: Bundle, table: str, heading: bool) -> Figure:
    """Chart the joint surface, the separable one and their difference, in a row for each part."""
    parts = list(result.tables[table].groupby("part", sort=False, dropna=False))[:_MOST_PARTS]
    figure = canvas.blank(canvas.WIDTH, _PITCH * len(parts) + canvas.HEADING_INCHES * heading)
    outcomes = result.tables["separability_tests"].fillna({"part": ""}).set_index("part")
    for index, (part, frame) in enumerate(parts):
        bottom, name = _PITCH * (len(parts) - 1 - index), "" if pd.isna(part) else str(part)
        _surfaces(figure, frame, result.details, bottom)
        row, up = outcomes.loc[name], figure.get_size_inches()[1]
        text = f"{number(row['events'])} events; {row['statistic'].upper()} by {row['method']}: "
        text += f"adjusted p = {number(row['p_adjusted'])}" if name else f"p = {number(row['p_value'])}"
        text = f"{canvas.shorten(name, 40)}: {text}" if name else text
        figure.text(
            0.25 / canvas.WIDTH, (bottom + 3.55) / up, text, size=10, color=canvas.INK, **canvas.PLAIN
        )
    if heading:
        canvas.add_heading(figure, result, result.details["title"])
    return figure


def _surfaces(figure: Figure, frame: pd.DataFrame, details: Mapping[str, Any], bottom: float) -> None:
    """Draw every node as an equal tile, since nodes are evenly spaced on the scale that was smoothed."""
    sides = list(zip(("first", "second"), details["axes"], strict=True))
    if sides[1][1]["kind"] in ("time", "season") and sides[0][1]["kind"] != "time":
        sides.reverse()
    (across, x_axis), (up, y_axis) = sides
    shared = Normalize(0, frame[["joint", "separable"]].max().max())
    for index, (column, title) in enumerate(_PANELS.items()):
        left, signed = 0.95 + index * (_PANEL + 0.22), column == "difference"
        axes = canvas.add_axes(figure, left, bottom + 1.15, _PANEL, 2.05)
        grid = frame.pivot(index=f"{up}_value", columns=f"{across}_value", values=column)
        style: dict[str, Any] = {
            "cmap": "RdBu_r" if signed else "YlOrRd",
            "aspect": "auto",
            "origin": "lower",
        }
        norm = CenteredNorm() if signed else shared
        image = axes.imshow(grid.to_numpy(float), norm=norm, interpolation="nearest", **style)
        _ticks(axes.xaxis, frame, across, x_axis)
        _ticks(axes.yaxis, frame, up, y_axis)
        rows, columns = np.nonzero(grid.notna().to_numpy())
        axes.set(xlim=(columns.min() - 0.5, columns.max() + 0.5), ylim=(rows.min() - 0.5, rows.max() + 0.5))
        axes.set_facecolor("#d9dce0")
        axes.spines[:].set_color(canvas.RULE)
        axes.tick_params(colors=canvas.MUTED, labelcolor=canvas.INK, labelsize=8, labelleft=not index)
        axes.set_title(title, loc="left", size=9, color=canvas.INK, pad=4)
        label: dict[str, Any] = {"color": canvas.INK, "size": 9, **canvas.PLAIN}
        axes.set_xlabel(canvas.shorten(x_axis["name"], 36), labelpad=2, **label)
        axes.set_ylabel("" if index else canvas.shorten(y_axis["name"], 30), **label)
        if index != 1:
            bar = canvas.add_axes(figure, left, bottom + 0.55, _PANEL if signed else 2 * _PANEL + 0.22, 0.1)
            key = figure.colorbar(image, cax=bar, orientation="horizontal", ticks=MaxNLocator(4))
            key.set_label("" if signed else canvas.shorten(details["unit"], 85), **label)
            bar.xaxis.set_major_formatter(lambda value, _: number(float(f"{value:.6g}")))
            bar.tick_params(labelsize=8, length=2)


def _ticks(axis: Axis, frame: pd.DataFrame, side: str, about: Mapping[str, Any]) -> None:
    nodes = frame.drop_duplicates(f"{side}_value").sort_values(f"{side}_value")
    values, classes = nodes[f"{side}_value"].to_numpy(float), nodes[f"{side}_class"]
    named, at = classes.notna().to_numpy(), np.arange(len(nodes))
    most = 14 if isinstance(axis, YAxis) else max(3, 44 // max(named.sum(), 1))
    places, names = list(at[named]), [canvas.shorten(each, most) for each in classes[named]]
    if (~named).sum() > 1:
        values, at = values[~named], at[~named]
        if about["kind"] == "season":
            known = frame.loc[frame["joint"].notna(), f"{side}_value"]
            stride = 1 if known.max() - known.min() < 185 else 2
            ticks, texts = _MONTH_STARTS[::stride], [month[:3] for month in MONTHS[::stride]]
            values, at = np.append(min(values[0], 1), values), np.append(-0.5, at)
        else:
            wide = about["log"] and values[-1] > 30 * values[values > 0].min()
            locator = LogLocator(numticks=6) if wide else MaxNLocator(4, steps=[1, 2, 5, 10])
            ticks = np.asarray(
                locator.tick_values(values[values > 0].min() if wide else values[0], values[-1])
            )
            texts = [f"{each:g}" if about["kind"] == "time" else number(round(each, 9), 6) for each in ticks]
        for tick, text in zip(ticks, texts, strict=True):
            place = np.interp(tick, values, at)
            room = values[0] <= tick <= values[-1] and (isinstance(axis, YAxis) or place < 0.95 * at[-1])
            if room and all(abs(place - each) > len(at) / 16 for each in places):
                places.append(place)
                names.append(text)
    axis.set_ticks(places, names, **canvas.PLAIN)


def pair_matrix(result: Bundle, table: str, heading: bool) -> Figure:
    """Chart the adjusted p-value of each pair: as a matrix or, within parts, with a column for each part."""
    frame = result.tables[table]
    first, second = (
        frame[f"{side}_variable"].map(lambda name: canvas.shorten(name, 28)) for side in ("first", "second")
    )
    rows, columns = (
        (first + " × " + second, frame["part"]) if frame["part"].notna().any() else (second, first)
    )
    row, column = (pd.factorize(each)[0] for each in (rows, columns))
    across, up = column.max() + 1, row.max() + 1
    left = 0.4 + 0.075 * rows.str.len().max()
    below = 0.4 + 0.045 * min(columns.str.len().max(), 28)
    figure = canvas.blank(canvas.WIDTH, 0.42 * up + below + 0.45 + canvas.HEADING_INCHES * heading)
    axes = canvas.add_axes(figure, left, below, min(canvas.WIDTH - left - 0.3, 1.2 * across), 0.42 * up)
    p, level = frame["p_adjusted"].to_numpy(float), np.full((up, across), np.nan)
    level[row, column] = np.where(np.isnan(p), 3, np.searchsorted([0.01, 0.05], p - 1e-12))
    axes.pcolormesh(level, cmap=ListedColormap(list(_LEVELS.values())), vmin=-0.5, vmax=3.5, ec="white", lw=2)
    for x, y, value in zip(column, row, p, strict=True):
        axes.text(x + 0.5, y + 0.5, number(value, 2), ha="center", va="center", size=9, color=canvas.INK)
    _name_tiles(axes, rows, columns)
    swatches = [Patch(fc=colour, label=name) for name, colour in _LEVELS.items()]
    corner = (0.2 / canvas.WIDTH, (below + 0.42 * up + 0.05) / figure.get_size_inches()[1])
    words = Patch(visible=False, label="Adjusted p-value:")
    figure.legend(
        handles=[words, *swatches],
        loc="lower left",
        bbox_to_anchor=corner,
        ncols=5,
        frameon=False,
        fontsize=9,
    )
    if heading:
        canvas.add_heading(figure, result, result.details["title"])
    return figure


def _name_tiles(axes: Axes, rows: pd.Series, columns: pd.Series) -> None:
    names = [canvas.shorten(each, 28) for each in columns.unique()]
    axes.set_xticks(
        np.arange(len(names)) + 0.5, names, rotation=30, ha="right", rotation_mode="anchor", **canvas.PLAIN
    )
    axes.set_yticks(np.arange(rows.nunique()) + 0.5, list(rows.unique()), **canvas.PLAIN)
    axes.invert_yaxis()
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0, labelsize=9, labelcolor=canvas.INK)
