"""Charts of summary functions, with their theory and envelopes."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from geostpp.plots import canvas
from geostpp.plots.wording import Shown
from geostpp.wording import number

_WIDTH = 9.0
_PANELS = 6
_GLOBAL, _POINTWISE = "#d5dfeb", "#aebfd6"
_AXES = {"r_km": "Distance (km)", "lag_days": "Lag (days)"}
_TESTS = {"erl": "Extreme rank length", "integrated": "integrated deviation"}
_SIGNED_P = [-1, -0.99, -0.95, -0.9, 0.9, 0.95, 0.99, 1]
"""Classes of 1 − p, signed by the side on which the estimate lies."""
_P_COLOURS = ["#2166ac", "#67a9cf", "#d1e5f0", "#f3f3f3", "#fddbc7", "#ef8a62", "#b2182b"]


def summary_chart(result: Shown, table: str, heading: bool = True) -> Figure:
    """Chart a summary: one curve, or a panel for each of a few lags above a surface of all of them."""
    frame = result.tables[table]
    distances, lags = frame["r_km"].nunique(), frame["lag_days"].nunique()
    if not distances and not lags:
        return _bars(result, frame, heading)
    top = 0.75 + canvas.HEADING_INCHES * heading
    if distances > 1 and lags > 1:
        figure, first = _space_time(result, frame, top)
    else:
        figure, first = _single(result, frame, "r_km" if distances >= lags else "lag_days", top)
    across, up = figure.get_size_inches()
    corner = (0.2 / across, 1 - (top - 0.75) / up)
    handles, labels = first.get_legend_handles_labels()
    style = {"frameon": False, "fontsize": 8.5, "columnspacing": 1.2, "handlelength": 1.6, "borderaxespad": 0}
    figure.legend(handles, labels, loc="upper left", bbox_to_anchor=corner, ncols=6, **style)
    figure.text(0.25 / across, corner[1] - 0.42 / up, _verdict(result), size=9, color=canvas.INK)
    if heading:
        canvas.add_heading(figure, result, result.details["title"])
    return figure


def _bars(result: Shown, frame: pd.DataFrame, heading: bool) -> Figure:
    """Chart the parts of a figure that has no axis. The first row is the figure and the others its parts."""
    figure = canvas.blank(_WIDTH, 2.2 + canvas.HEADING_INCHES * heading)
    axes = canvas.add_axes(figure, 1.7, 0.65, _WIDTH - 2.0, 1.1)
    names = [name.replace("_", " ").capitalize() for name in frame["statistic"]]
    values = frame["estimate"].tolist()
    bars = axes.barh(names[1:], values[1:], 0.6, color=canvas.BLUE)
    axes.bar_label(bars, [number(each) for each in values[1:]], padding=3, size=9)
    axes.invert_yaxis()
    axes.margins(x=0.12)
    axes.set_title(f"{names[0]}: {number(values[0])}", loc="left", size=10, color=canvas.INK)
    axes.set_xlabel(result.details["label"], color=canvas.INK)
    canvas.tidy(axes, "x")
    if heading:
        canvas.add_heading(figure, result, result.details["title"])
    return figure


def _verdict(result: Shown) -> str:
    if "tests" not in result.tables:
        return f"Weighted by {result.details['weights']}" if result.details.get("weights") else ""
    rows = result.tables["tests"][["statistic", "p_value"]].itertuples(index=False)
    tests = ", ".join(f"{_TESTS.get(name, name)} p = {number(p)}" for name, p in rows)
    return f"{tests}; {result.details['replicates']:,} replicates of {result.details['null']}"


def _single(result: Shown, frame: pd.DataFrame, x: str, top: float) -> tuple[Figure, Axes]:
    """Below an envelope, the same less the replicates' mean: a steep curve hides its own departures."""
    tested = frame["mean"].notna().any()
    below = 2.0 * tested
    figure = canvas.blank(_WIDTH, 3.9 + below + top)
    axes = lowest = canvas.add_axes(figure, 1.0, 0.6 + below, _WIDTH - 1.3, 3.2)
    _curve(axes, result, frame, x)
    axes.set_ylabel(result.details["label"], color=canvas.INK, **canvas.PLAIN)
    if tested:
        lowest = canvas.add_axes(figure, 1.0, 0.6, _WIDTH - 1.3, 1.6)
        _curve(lowest, result, frame, x, frame["mean"])
        lowest.set_ylabel("Less the mean", color=canvas.INK)
        lowest.set_xlim(axes.get_xlim())
    fixed = _at(frame, "lag_days" if x == "r_km" else "r_km")
    lowest.set_xlabel(_AXES[x] + (f", at {fixed}" if fixed else ""), color=canvas.INK)
    return figure, axes


def _at(frame: pd.DataFrame, column: str) -> str:
    value = frame[column].iloc[0]
    unit = "km" if column == "r_km" else "day" if value == 1 else "days"
    return "" if pd.isna(value) else f"{number(float(value))} {unit}"


def _space_time(result: Shown, frame: pd.DataFrame, top: float) -> tuple[Figure, Axes]:
    lags = np.unique(frame["lag_days"])
    shown = lags[np.unique(np.linspace(0, len(lags) - 1, _PANELS).round().astype(int))]
    columns = 2 if len(shown) in (2, 4) else 3
    rows, step = math.ceil(len(shown) / columns), (_WIDTH - 0.35) / columns
    figure = canvas.blank(_WIDTH, 3.7 + 2.3 * rows + top)
    for index, lag in enumerate(shown):
        row, column = divmod(index, columns)
        axes = canvas.add_axes(figure, 0.95 + column * step, 3.9 + 2.3 * (rows - 1 - row), step - 0.8, 1.8)
        part = frame[frame["lag_days"] == lag]
        _curve(axes, result, part, "r_km")
        axes.set_title(f"Lag {_at(part, 'lag_days')}", loc="left", size=9, color=canvas.INK, pad=4)
        if column == 0:
            axes.set_ylabel(result.details["label"], color=canvas.INK, size=9, **canvas.PLAIN)
        if index + columns >= len(shown):
            axes.set_xlabel(_AXES["r_km"], color=canvas.INK, size=9)
    _surface(figure, frame)
    return figure, max(figure.axes, key=lambda each: len(each.get_legend_handles_labels()[1]))


def _surface(figure: Figure, frame: pd.DataFrame) -> None:
    """Map the local p-values of a test, or else the ratio to the theory. Each point gets an equal tile."""
    axes, bar = (canvas.add_axes(figure, left, 0.6, width, 2.3) for left, width in ((0.95, 6.3), (7.4, 0.15)))
    tested = frame["p_value"].notna().any()
    if tested:
        title, colours = "Local p-values", ListedColormap(_P_COLOURS)
        values = np.sign(frame["estimate"] - frame["mean"]) * (1 - frame["p_value"] + 1e-9)
        norm: BoundaryNorm | LogNorm = BoundaryNorm(_SIGNED_P, len(_P_COLOURS))
    else:
        title, colours = "Ratio to a Poisson process", "RdBu_r"  # type: ignore[assignment]
        values = (frame["estimate"] / frame["theory"].where(frame["theory"] > 0)).clip(lower=0)
        reach = float(np.exp(np.abs(np.log(values[values > 0])).to_numpy().max(initial=np.log(2))))
        norm, values = LogNorm(1 / reach, reach), values.clip(lower=1 / reach)
    grid = frame.assign(value=values).pivot(index="lag_days", columns="r_km", values="value")
    key = figure.colorbar(axes.pcolormesh(grid.to_numpy(), cmap=colours, norm=norm), cax=bar)
    if tested:
        names = ["≤ 0.01, below", "≤ 0.05, below", "≤ 0.1, below", "over 0.1"]
        names += [name.replace("below", "above") for name in names[2::-1]]
        key.set_ticks(list(np.convolve(_SIGNED_P, [0.5, 0.5], "valid")), labels=names)
    else:
        ticks = list(reach ** np.linspace(-1, 1, 5))
        key.set_ticks(ticks, labels=[number(float(each), 2) for each in ticks])
    bar.minorticks_off()
    bar.tick_params(labelsize=8.5, length=0)
    for axis, points in ((axes.xaxis, grid.columns), (axes.yaxis, grid.index)):
        picked = np.arange(len(points))[:: -math.ceil(len(points) / 10)]
        axis.set_ticks(picked + 0.5, [number(each) for each in points[picked]])
    axes.tick_params(colors=canvas.MUTED, labelcolor=canvas.INK, labelsize=9)
    axes.spines[:].set_color(canvas.RULE)
    axes.set_title(title, loc="left", size=9, color=canvas.INK, pad=4)
    axes.set_xlabel(_AXES["r_km"], color=canvas.INK, size=9)
    axes.set_ylabel(_AXES["lag_days"], color=canvas.INK, size=9)


def _curve(axes: Axes, result: Shown, frame: pd.DataFrame, x: str, less: pd.Series | float = 0.0) -> None:
    at = frame[x].to_numpy(float)
    y = frame.drop(columns="statistic").astype(float).sub(less, axis="index")
    few = len(frame) <= 12
    axes.plot(at, y["estimate"], "o-" if few else "-", color=canvas.INK, lw=1.6, ms=3.5, label="Observed")
    if y["mean"].isna().all():
        if y["theory"].notna().any():
            axes.plot(at, y["theory"], "--" if len(at) > 1 else "_", color=canvas.BLUE, label="Poisson")
    else:
        if not isinstance(less, pd.Series) and y["theory"].notna().any():
            axes.plot(at, y["theory"], ":", color=canvas.MUTED, lw=1.2, label="Poisson")
        axes.plot(at, y["mean"], "--", color=canvas.BLUE, lw=1.1, label="Mean of replicates")
        level = f"{100 * result.details['level']:g}%"
        for prefix, colour, name in (("", _GLOBAL, "global"), ("pointwise_", _POINTWISE, "pointwise")):
            bounds, label = (y[f"{prefix}lower"], y[f"{prefix}upper"]), f"{level} {name}"
            if len(at) > 1:
                axes.fill_between(at, *bounds, color=colour, lw=0, label=label)
            else:
                axes.vlines(at, *bounds, color=colour, lw=14, label=label, zorder=1)
        outside = ((y["estimate"] > y["upper"]) | (y["estimate"] < y["lower"])).to_numpy()
        if outside.any():
            size = 4.5 if few else 2.8
            axes.plot(at[outside], y["estimate"][outside], "o", color=canvas.ACCENT, ms=size, label="Outside")
    axes.yaxis.set(
        major_locator=MaxNLocator(6, steps=[1, 2, 5, 10]),
        major_formatter=lambda value, _: number(round(float(value), 12), 4),
    )
    axes.margins(x=0.02)
    canvas.tidy(axes, "y")
