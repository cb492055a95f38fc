"""Charts of residuals: by period, against covariates, the PIT histogram and the envelopes of a check."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from geostpp.plots import canvas
from geostpp.plots.bundle import Bundle
from geostpp.plots.summaries import summary_chart
from geostpp.wording import number

_BAND = "#d5dfeb"
_MOST_NAMES = 24
_AXES = {"x": "x (km)", "y": "y (km)", "t": "Days since the start", "month": "Month", "weekday": "Weekday"}


def period_chart(result: Bundle, table: str, heading: bool) -> Figure:
    """Chart the count of each period against the fitted one and its interval."""
    frame = result.tables[table].sort_values("period_start")
    figure, axes = _single(result, heading and "Observed and expected events by period")
    start, end = date2num(frame["period_start"]), date2num(frame["period_end"])
    _counts(axes, frame, (start + end) / 2, end - start)
    canvas.period_ticks(axes, frame, (start + end) / 2)
    _legend(axes)
    return figure


def pit_chart(result: Bundle, table: str, heading: bool) -> Figure:
    """Chart the PIT histogram, which is flat if counts vary as the model predicts."""
    frame = result.tables[table]
    places = result.details.get("pit_places", "cells")
    figure, axes = _single(result, heading and f"PIT of the counts in {places}")
    first = frame.iloc[0]
    axes.bar(frame["low"] + 0.05, frame["observed"], 0.092, color="#9fb1c5", label="Observed")
    axes.axhline(first["expected"], color=canvas.INK, lw=1.2, label="If the model is right")
    axes.hlines(
        [first["lower"], first["upper"]], 0, 1, color=canvas.INK, lw=0.8, ls="--", label="95% interval"
    )
    axes.set(xlim=(0, 1))
    _label(axes, "Where a count falls in its prediction, from 0 (lowest) to 1 (highest)", "Counts")
    _legend(axes)
    return figure


def covariate_chart(result: Bundle, table: str, heading: bool) -> Figure:
    """Chart each covariate in a row: its bins and, for a number, the cumulative residual beside them."""
    curves = result.tables.get("cumulative_residuals")
    rows = list(result.tables["binned_residuals"].groupby("against", sort=False))
    pitch = 2.6
    figure = canvas.blank(canvas.WIDTH, pitch * len(rows) + 0.15 + canvas.HEADING_INCHES * heading)
    for index, (key, bins) in enumerate(rows):
        name, bottom = canvas.shorten(_AXES.get(str(key), key), 50), 0.6 + pitch * (len(rows) - 1 - index)
        curve = (
            None
            if curves is None or not (curves["against"] == key).any()
            else curves[curves["against"] == key]
        )
        axes = canvas.add_axes(figure, 0.9, bottom, canvas.WIDTH - 1.15 if curve is None else 3.45, 1.8)
        if curve is None:
            _classes(axes, bins)
            _label(axes, name, "Events")
        else:
            _ratios(axes, bins, curve)
            _label(axes, name, "Observed / expected")
            beside = canvas.add_axes(figure, 5.3, bottom, 3.45, 1.8)
            beside.fill_between(
                curve["value"], curve["lower"], curve["upper"], color=_BAND, lw=0, label="95% band"
            )
            beside.axhline(0, color=canvas.BLUE, lw=1)
            beside.plot(curve["value"], curve["raw"], color=canvas.INK, lw=1.4, label="Observed − expected")
            _label(beside, name, "Cumulative residual")
            _legend(beside)
        _legend(axes)
    if heading:
        canvas.add_heading(figure, result, "Residuals against covariates")
    return figure


def envelope_chart(result: Bundle, table: str, heading: bool, subject: str | None = None) -> Figure:
    """Chart one envelope of a check, by default its first."""
    frame = result.tables[table]
    subject = subject or frame["subject"].iloc[0]
    part = frame[frame["subject"] == subject].rename(columns={"subject": "statistic"})
    details = {**result.details, **result.details["envelopes"][subject]}
    return summary_chart(replace(result, tables={table: part}, details=details), table, heading)


def _single(result: Bundle, title: str | bool) -> tuple[Figure, Axes]:
    figure = canvas.blank(canvas.WIDTH, 3.2 + canvas.HEADING_INCHES * bool(title))
    if title:
        canvas.add_heading(figure, result, str(title))
    return figure, canvas.add_axes(figure, 0.9, 0.6, canvas.WIDTH - 1.15, 2.25)


def _counts(axes: Axes, frame: pd.DataFrame, at: np.ndarray, width: np.ndarray | float) -> None:
    width = width * (0.7 if len(frame) <= 60 else 1)
    axes.bar(at, frame["upper"] - frame["lower"], width, frame["lower"], color=_BAND, label="95% interval")
    axes.hlines(
        frame["expected"], at - width / 2, at + width / 2, color=canvas.BLUE, lw=1.3, label="Expected"
    )
    _points(axes, frame, at, frame["observed"].to_numpy())
    top = max(frame["upper"].max(), frame["observed"].max(), 1)
    axes.set_ylim(-0.02 * top, 1.06 * top)
    axes.margins(x=0.01)
    _label(axes, "", "Events")


def _classes(axes: Axes, bins: pd.DataFrame) -> None:
    at, stride = np.arange(len(bins)), math.ceil(len(bins) / _MOST_NAMES)
    _counts(axes, bins, at, 1.0)
    names = [canvas.shorten(each, max(4, 105 * stride // len(bins))) for each in bins["label"]]
    axes.set_xticks(at[::stride], names[::stride], **canvas.PLAIN)


def _ratios(axes: Axes, bins: pd.DataFrame, curve: pd.DataFrame) -> None:
    """Draw each bin at its median value, since the outer ones may reach far beyond most events."""
    expected = bins["expected"].where(bins["expected"] > 0)
    middle = np.searchsorted(curve["expected"], bins["expected"].cumsum() - bins["expected"] / 2)
    at = curve["value"].to_numpy()[middle.clip(max=len(curve) - 1)]
    axes.fill_between(at, bins["lower"] / expected, bins["upper"] / expected, color=_BAND, lw=0, label="95%")
    axes.axhline(1, color=canvas.BLUE, lw=1)
    axes.plot(at, bins["observed"] / expected, color=canvas.INK, lw=0.8)
    _points(axes, bins, at, (bins["observed"] / expected).to_numpy())


def _points(axes: Axes, frame: pd.DataFrame, at: np.ndarray, values: np.ndarray) -> None:
    inside, size = (
        frame["observed"].between(frame["lower"], frame["upper"]).to_numpy(),
        5 if len(at) <= 60 else 2.5,
    )
    for which, colour, label in ((inside, canvas.INK, "Observed"), (~inside, canvas.ACCENT, "Outside")):
        if which.any():
            axes.plot(at[which], values[which], "o", color=colour, ms=size, mew=0, label=label, zorder=4)


def _label(axes: Axes, across: str, up: str) -> None:
    axes.set_xlabel(across, color=canvas.INK, size=9.5, **canvas.PLAIN)
    axes.set_ylabel(up, color=canvas.INK, size=9.5)
    axes.yaxis.set(major_locator=MaxNLocator(5), major_formatter=lambda value, _: number(round(value, 9), 4))
    canvas.tidy(axes, "y")


def _legend(axes: Axes) -> None:
    style = {"frameon": False, "borderaxespad": 0, "fontsize": 8.5, "columnspacing": 1, "handletextpad": 0.4}
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, **style)
