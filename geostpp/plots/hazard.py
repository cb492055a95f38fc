"""Relative hazard: a curve with its band above the exposure, or a surface over two covariates."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from geostpp.plots import canvas
from geostpp.plots.wording import Shown
from geostpp.wording import number

_APART = 0.09
"""How far from the other values a mass at zero is drawn, as a share of their range."""
_HEADROOM = 3


def hazard_chart(result: Shown, table: str, heading: bool = True) -> Figure:
    """Chart the hazard. Nothing is drawn where the exposure is below the cut-off."""
    frame, details = result.tables[table], result.details
    figure = canvas.blank(10.0, 5.2 + canvas.HEADING_INCHES * heading)
    (_curve if len(details["axes"]) == 1 else _surface)(figure, frame, details)
    if heading:
        canvas.add_heading(figure, result, details["title"])
    return figure


def _curve(figure: Figure, frame: pd.DataFrame, details: Any) -> None:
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


def _surface(figure: Figure, frame: pd.DataFrame, details: Any) -> None:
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
