"""Charts of summaries and tests: envelopes, Monte Carlo replicates, kernel estimates and relative hazard."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import BoundaryNorm, ListedColormap, LogNorm, PowerNorm
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from geostpp.plots import canvas
from geostpp.plots.bundle import Bundle
from geostpp.wording import number

_PANELS = 6
_GLOBAL, _POINTWISE = "#d5dfeb", "#aebfd6"
_AXES = {"r_km": "Distance (km)", "lag_days": "Lag (days)"}
_TESTS = {"erl": "Extreme rank length", "integrated": "integrated deviation"}
_SIGNED_P = [-1, -0.99, -0.95, -0.9, 0.9, 0.95, 0.99, 1]
"""Classes of 1 − p, signed by the side on which the estimate lies."""
_P_COLOURS = ["#2166ac", "#67a9cf", "#d1e5f0", "#f3f3f3", "#fddbc7", "#ef8a62", "#b2182b"]


def summary_chart(result: Bundle, table: str, heading: bool) -> Figure:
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


def _bars(result: Bundle, frame: pd.DataFrame, heading: bool) -> Figure:
    """Chart the parts of a figure that has no axis. The first row is the figure and the others its parts."""
    figure = canvas.blank(canvas.WIDTH, 2.2 + canvas.HEADING_INCHES * heading)
    axes = canvas.add_axes(figure, 1.7, 0.65, canvas.WIDTH - 2.0, 1.1)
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


def _verdict(result: Bundle) -> str:
    if "tests" not in result.tables:
        return f"Weighted by {result.details['weights']}" if result.details.get("weights") else ""
    rows = result.tables["tests"][["statistic", "p_value"]].itertuples(index=False)
    tests = ", ".join(f"{_TESTS.get(name, name)} p = {number(p)}" for name, p in rows)
    return f"{tests}; {result.details['replicates']:,} replicates of {result.details['null']}"


def _single(result: Bundle, frame: pd.DataFrame, x: str, top: float) -> tuple[Figure, Axes]:
    """Below an envelope, the same less the replicates' mean: a steep curve hides its own departures."""
    tested = frame["mean"].notna().any()
    below = 2.0 * tested
    figure = canvas.blank(canvas.WIDTH, 3.9 + below + top)
    axes = lowest = canvas.add_axes(figure, 1.0, 0.6 + below, canvas.WIDTH - 1.3, 3.2)
    _curve(axes, result, frame, x)
    axes.set_ylabel(result.details["label"], color=canvas.INK, **canvas.PLAIN)
    if tested:
        lowest = canvas.add_axes(figure, 1.0, 0.6, canvas.WIDTH - 1.3, 1.6)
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


def _space_time(result: Bundle, frame: pd.DataFrame, top: float) -> tuple[Figure, Axes]:
    lags = np.unique(frame["lag_days"])
    shown = lags[np.unique(np.linspace(0, len(lags) - 1, _PANELS).round().astype(int))]
    columns = 2 if len(shown) in (2, 4) else 3
    rows, step = math.ceil(len(shown) / columns), (canvas.WIDTH - 0.35) / columns
    figure = canvas.blank(canvas.WIDTH, 3.7 + 2.3 * rows + top)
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
    canvas.label(axes, _AXES["r_km"], _AXES["lag_days"])


def _curve(axes: Axes, result: Bundle, frame: pd.DataFrame, x: str, less: pd.Series | float = 0.0) -> None:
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


_BINS = 40
_COUNT_LABELS = {"close_pairs": "Pairs close in both space and time"}


def replicate_chart(result: Bundle, table: str, heading: bool) -> Figure:
    """Chart a histogram of the replicates of each statistic, with the record's value."""
    parts = list(result.tables[table].groupby("statistic", sort=False)["value"])
    tests = result.tables["tests"].set_index("statistic")
    columns = min(len(parts), 3)
    rows, step, pitch = (
        math.ceil(len(parts) / columns),
        (canvas.WIDTH - 0.25) / columns,
        2.0 + 1.4 * (columns == 1),
    )
    figure = canvas.blank(canvas.WIDTH, rows * pitch + 0.1 + canvas.HEADING_INCHES * heading)
    for index, (name, values) in enumerate(parts):
        row, column = divmod(index, columns)
        axes = canvas.add_axes(
            figure, 0.8 + column * step, 0.6 + (rows - 1 - row) * pitch, step - 0.8, pitch - 0.9
        )
        observed, p_value = tests.loc[name, ["value", "p_value"]]
        _histogram(axes, values.to_numpy(float), observed)
        axes.xaxis.set(
            major_locator=MaxNLocator(9 // columns, integer=name in _COUNT_LABELS),
            major_formatter=lambda value, _: number(float(f"{value:.9g}"), 3 if columns > 1 else 6),
        )
        title = f"Observed {number(observed)}, p = {number(p_value)}"
        axes.set_title(title, loc="left", size=9, color=canvas.ACCENT, pad=4)
        axes.set_xlabel(_COUNT_LABELS.get(str(name), str(name).upper()), color=canvas.INK, size=9.5)
        axes.set_ylabel("" if column else "Replicates", color=canvas.INK, size=9.5)
    if heading:
        canvas.add_heading(figure, result, result.details["title"])
    return figure


def _histogram(axes: Axes, values: np.ndarray, observed: float) -> None:
    values = values[np.isfinite(values)]
    bins: int | list[float] = _BINS
    if len(values) and (values == values.round()).all():  # or some bars would hold more whole numbers
        width = math.ceil((np.ptp(values) + 1) / _BINS)
        bins = list(np.arange(values.min(), values.max() + width + 1, width) - 0.5)
    axes.hist(values, bins, color="#9fb1c5")
    axes.axvline(observed, color=canvas.ACCENT, lw=1.8)
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    canvas.tidy(axes, "y")


_SCORES = {"likelihood": "Leave-one-out log likelihood", "cvl": "Sum of 1 / intensity, over its target"}


def rate_chart(result: Bundle, table: str, heading: bool) -> Figure:
    """Chart the smoothed rate over the observed one. Both break off where nothing was recorded."""
    figure = canvas.blank(canvas.WIDTH, 3.1 + canvas.HEADING_INCHES * heading)
    axes = canvas.add_axes(figure, 0.8, 0.45, canvas.WIDTH - 1.05, 2.3)
    frame = result.tables[table].sort_values("period_start")
    stretches = (frame["period_start"] != frame["period_end"].shift()).cumsum()
    for _, part in frame.groupby(stretches):
        edges = date2num([*part["period_start"], part["period_end"].iloc[-1]])
        bars = axes.stairs(part["observed"] / part["days"], edges, fill=True, color="#b9c4d0")
        style = "o-" if len(frame) <= 60 else "-"
        (line,) = axes.plot((edges[:-1] + edges[1:]) / 2, part["rate"], style, color=canvas.ACCENT, ms=4.5)
    canvas.date_ticks(axes)
    axes.yaxis.set_major_formatter(lambda y, _: number(y))
    axes.set_ylabel("Events a day", color=canvas.INK)
    axes.margins(x=0.01)
    labels = ["Observed", f"Smoothed over {number(result.details['time_bandwidth_days'])} days"]
    axes.legend(
        [bars, line],
        labels,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=2,
        frameon=False,
        borderaxespad=0,
    )
    canvas.tidy(axes, "y")
    if heading:
        canvas.add_heading(figure, result, "Kernel intensity in time")
    return figure


def bandwidth_chart(result: Bundle, table: str, heading: bool) -> Figure:
    """Chart the score of each bandwidth that was tried, in one panel for each margin."""
    margins = result.tables[table].groupby("margin")
    figure = canvas.blank(canvas.WIDTH, 3.5 + canvas.HEADING_INCHES * heading)
    width = canvas.WIDTH / len(margins)
    for index, (margin, part) in enumerate(margins):
        part = part.sort_values("bandwidth")
        chosen = part[part["chosen"]].iloc[0]
        axes = canvas.add_axes(figure, 1.1 + index * width, 0.6, width - 1.35, 2.5)
        low, high = part["bandwidth"].min() / 1.3, part["bandwidth"].max() * 1.3
        axes.set(xscale="log", xlim=(low, high))
        axes.plot(part["bandwidth"], part["score"].astype(float), "o-", color=canvas.BLUE, ms=4)
        axes.axvline(chosen["bandwidth"], color=canvas.ACCENT, lw=1)
        leads = (1,) if high / low > 100 else (1, 2, 5) if high / low > 6 else (1, 1.5, 2, 3, 5, 7)
        ticks = np.outer(10.0 ** np.arange(-6, 7), leads).ravel()
        axes.set(xticks=ticks, xlim=(low, high))
        axes.xaxis.set(major_formatter=lambda x, _: number(x), minor_formatter=NullFormatter())
        axes.yaxis.set_major_formatter(lambda y, _: number(y))
        if chosen["rule"] not in _SCORES:
            axes.set_yticks([])
        axes.set_xlabel(f"Bandwidth in {margin} ({chosen['unit']})", color=canvas.INK)
        axes.set_ylabel(_SCORES.get(chosen["rule"], ""), color=canvas.INK)
        axes.set_title(f"{number(chosen['bandwidth'])} {chosen['unit']}", size=10, color=canvas.ACCENT)
        canvas.tidy(axes, "y")
    if heading:
        canvas.add_heading(figure, result, "Choice of bandwidth")
    return figure


_APART = 0.09
"""How far from the other values a mass at zero is drawn, as a share of their range."""
_HEADROOM = 3


def hazard_chart(result: Bundle, table: str, heading: bool) -> Figure:
    """Chart the hazard. Nothing is drawn where the exposure is below the cut-off."""
    frame, details = result.tables[table], result.details
    figure = canvas.blank(10.0, 5.2 + canvas.HEADING_INCHES * heading)
    (_hazard_curve if len(details["axes"]) == 1 else _hazard_surface)(figure, frame, details)
    if heading:
        canvas.add_heading(figure, result, details["title"])
    return figure


def _hazard_curve(figure: Figure, frame: pd.DataFrame, details: Any) -> None:
    (about,) = details["axes"]
    top, bottom = canvas.add_axes(figure, 1, 2.0, 8.6, 2.8), canvas.add_axes(figure, 1, 0.75, 8.6, 1.0)
    frame = frame.assign(x=_positions(frame["value"], frame["label"], about))
    line, points = frame[frame["label"].isna()], frame[frame["label"].notna()]
    band = f"{100 * details['level']:g}% band" if "level" in details else None
    if len(line):
        top.fill_between(line.x, line.lower, line.upper, color=canvas.BLUE, alpha=0.22, lw=0, label=band)
        top.plot(line.x, line.hazard, color=canvas.INK, lw=1.7, label="Hazard")
        bottom.fill_between(line.x, line.exposure, color=canvas.MUTED, alpha=0.4, lw=0)
    if len(points):
        named = (None, None) if len(line) else (band, "Hazard")
        top.vlines(points.x, points.lower, points.upper, canvas.BLUE, lw=5, alpha=0.4, label=named[0] or "")
        top.plot(points.x, points.hazard, "o", color=canvas.INK, ms=5, clip_on=False, label=named[1])
        bottom.vlines(points.x, 0, points.exposure, canvas.MUTED, lw=9, alpha=0.6)
    top.axhline(details["mean_hazard"], color=canvas.ACCENT, ls=":", lw=1.2, label="Average")
    top.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize=9)
    for axes, label in ((top, details["label"]), (bottom, f"Exposure\n({details['exposure_unit']})")):
        axes.set(ylim=(0, None), xlim=bottom.get_xlim())
        axes.set_ylabel(label, color=canvas.INK, size=9)
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
        canvas.tidy(axes, "y")
    if len(line):  # the band may soar at the rarest values, which must not flatten the curve
        top.set_ylim(0, min(top.get_ylim()[1], _HEADROOM * frame["hazard"].max()))
    _ticks(bottom.xaxis, frame["value"], frame["label"], about)
    top.set(xticks=bottom.get_xticks(), xticklabels=[], xlim=bottom.get_xlim())


def _hazard_surface(figure: Figure, frame: pd.DataFrame, details: Any) -> None:
    rows = len(frame[["value2", "label2"]].drop_duplicates())
    sides = (frame["value"][::rows], frame["label"][::rows]), (frame["value2"][:rows], frame["label2"][:rows])
    (x, across), (y, up) = (_cells(*side, about) for side, about in zip(sides, details["axes"], strict=True))
    panels = (
        ("hazard", details["label"], "YlOrRd", 1.0),
        ("exposure", f"Exposure ({details['exposure_unit']})", "Blues", 0.5),
    )
    for index, (column, title, colours, power) in enumerate(panels):
        left = 1.2 + 4.5 * index
        axes: Axes = canvas.add_axes(figure, left, 0.75, 3.3, 4.0)
        values = frame[column].where(frame["hazard"].notna()).to_numpy(float).reshape(-1, rows)
        values = np.pad(values, (0, 1), constant_values=np.nan)[across][:, up]
        mesh = axes.pcolormesh(
            x, y, values.T, cmap=colormaps[colours], norm=PowerNorm(power, 0), rasterized=True
        )
        bar = figure.colorbar(mesh, canvas.add_axes(figure, left + 3.38, 0.75, 0.12, 4.0))
        bar.ax.tick_params(labelsize=8)
        bar.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
        axes.set_title(title, loc="left", size=9.5, color=canvas.INK)
        axes.tick_params(colors=canvas.MUTED, labelcolor=canvas.INK, labelsize=9)
        for axis, side, about in zip((axes.xaxis, axes.yaxis), sides, details["axes"], strict=True):
            _ticks(axis, *side, about)
        if index:
            axes.set(ylabel="", yticklabels=[])


def _positions(values: pd.Series, labels: pd.Series, about: Any) -> np.ndarray:
    """Classes stand at whole numbers, and a mass at zero a little before the other values."""
    alone = labels.notna().to_numpy()
    if alone.all():
        return np.arange(len(values), dtype=float)
    x = values.to_numpy(float, copy=True)
    if about["log"]:
        x[~alone] = np.log10(x[~alone])
    x[alone] = x[~alone].min() - _APART * np.ptp(x[~alone])
    return x


def _cells(values: pd.Series, labels: pd.Series, about: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges of a surface's cells along an axis and the row of each, which is -1 for a gap."""
    x, alone = _positions(values, labels, about), labels.notna().to_numpy()
    if alone.all():
        return np.arange(len(x) + 1) - 0.5, np.arange(len(x))
    line, rows = x[~alone], np.flatnonzero(~alone)
    edges = np.concatenate([line[:1], (line[1:] + line[:-1]) / 2, line[-1:]])
    if not alone.any():
        return edges, rows
    around = x[alone][0] + 0.6 * _APART * np.ptp(line) * np.array([-1, 1])
    return np.concatenate([around, edges]), np.concatenate([np.flatnonzero(alone), [-1], rows])


def _ticks(axis: Axis, values: pd.Series, labels: pd.Series, about: Any) -> None:
    x, alone = _positions(values, labels, about), labels.notna().to_numpy()
    ticks = dict(zip(x[alone], (canvas.shorten(each, 14) for each in labels[alone]), strict=True))
    if not alone.all():
        low, high = x[~alone].min(), x[~alone].max()
        marks = np.asarray(MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high))
        if about["log"]:
            leads = [1] if high - low > 3 else [1, 2, 5] if high - low > 0.8 else range(1, 10)
            marks = np.log10(np.outer(10.0 ** np.arange(np.floor(low), high), leads)).ravel()
        for mark in marks[(marks >= low - 1e-6) & (marks <= high + 1e-6)]:
            ticks[mark] = number(10**mark if about["log"] else round(mark, 10), 5)
    axis.set_ticks(list(ticks), list(ticks.values()), **canvas.PLAIN)
    if alone.sum() > 4 and axis.axis_name == "x":  # type: ignore[attr-defined]
        for text in axis.get_ticklabels():
            text.set(rotation=25, ha="right", size=8)
    axis.set_label_text(canvas.shorten(about["name"], 50), color=canvas.INK, size=9, **canvas.PLAIN)
