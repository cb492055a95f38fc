"""Charts of scores and back-tests."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy import stats

from geostpp.plots import canvas
from geostpp.plots.bundle import Bundle, by_period
from geostpp.wording import number

_PITCH = 3.15
_COLOURS = (canvas.ACCENT, canvas.BLUE, "#e69f00", "#009e73", "#8e5ea2", "#56b4e9")
_GREY = "#7d8791"
_GUIDE = {"color": canvas.INK, "lw": 0.7, "ls": "--"}

Panel = Callable[[Axes, Bundle], None]


def history_chart(result: Bundle, table: str, heading: bool) -> Figure:
    """Chart each period's information gain, and its total against the forecast."""
    return _panels(result, [_gains, _totals], heading and "Each period against its forecast")


def curves_chart(result: Bundle, table: str, heading: bool) -> Figure:
    """Chart how well the forecasts rank places, and whether their chances and intervals hold."""
    return _panels(result, [_capture, _roc, _reliability, _pit], heading and "Ranking and calibration")


def backtest_chart(result: Bundle, table: str, heading: bool) -> Figure:
    """Chart the periods one by one, and then the curves."""
    return _panels(
        result,
        [_gains, _totals, _capture, _roc, _reliability, _pit],
        heading and "Forecasts of the last periods",
    )


def _panels(result: Bundle, panels: list[Panel], title: str | bool) -> Figure:
    colours, rows = _colours(result), len(panels) // 2
    top = _PITCH * rows + 0.1 + 0.25 * -(-len(colours) // 4)
    height = top + canvas.HEADING_INCHES * bool(title)
    figure = canvas.blank(canvas.WIDTH, height)
    for index, panel in enumerate(panels):
        left, bottom = 0.85 + 4.45 * (index % 2), 0.6 + _PITCH * (rows - 1 - index // 2)
        axes = canvas.add_axes(figure, left, bottom, 3.45, 2.15)
        panel(axes, result)
        canvas.tidy(axes, "y")
    handles = [Line2D([], [], color=colour, lw=5) for colour in colours.values()]
    labels = [" " + canvas.shorten(model, 22) for model in colours]  # a leading underscore would hide one
    legend = figure.legend(
        handles, labels, loc="upper center", bbox_to_anchor=(0.5, top / height), ncols=4, frameon=False
    )
    for text in legend.get_texts():
        text.set(size=9.5, **canvas.PLAIN)
    if title:
        canvas.add_heading(figure, result, str(title))
    return figure


def _colours(result: Bundle) -> dict[str, str]:
    models, baseline = result.tables["period_scores"]["model"].unique(), result.details.get("baseline")
    others = [model for model in models if model != baseline]
    return {m: _GREY if m == baseline else _COLOURS[others.index(m) % len(_COLOURS)] for m in models}


def _label(axes: Axes, title: str, x: str, y: str) -> None:
    axes.set_title(title, loc="left", size=10.5, weight="bold", color=canvas.INK)
    canvas.label(axes, x, y)


def _side_by_side(result: Bundle, frame: pd.DataFrame) -> list[tuple[pd.DataFrame, np.ndarray, float, str]]:
    """Return each model's rows with their places along the axis, the room each has, and their colour."""
    colours = _colours(result)
    room = 0.7 / len(colours)
    parts = [frame[frame["model"] == model] for model in colours]
    return [
        (part, np.arange(len(part)) - 0.35 + (index + 0.5) * room, room, colour)
        for index, (part, colour) in enumerate(zip(parts, colours.values(), strict=True))
    ]


def _name_periods(axes: Axes, frame: pd.DataFrame) -> None:
    periods = by_period(frame)
    names = [name if len(name) < 16 else f"{part['period_start'].iloc[0]:%Y-%m-%d}" for name, part in periods]
    stride = 1 + len(names) * (max(map(len, names)) + 2) // 52
    axes.set_xticks(range(0, len(names), stride), names[::stride])
    axes.set_xlim(-0.6, len(names) - 0.4)


def _gains(axes: Axes, result: Bundle) -> None:
    frame = result.tables["period_scores"].query("metric == 'information_gain'")
    for part, x, room, colour in _side_by_side(result, frame):
        finite = np.isfinite(part["value"])
        axes.bar(x, part["value"].where(finite), 0.92 * room, color=colour)
        for place in x[part["value"] == -np.inf]:
            axes.text(place, 0, "−∞", ha="center", va="bottom", color=colour)
    axes.axhline(0, color=canvas.INK, lw=0.8)
    _name_periods(axes, frame)
    _label(axes, "Where: gain over a uniform map", "Higher is better", "Nats per event")


def _totals(axes: Axes, result: Bundle) -> None:
    frame = result.tables["score_counts"].query("place == 'total'")
    parts = _side_by_side(result, frame)
    for part, x, _, colour in parts:
        axes.vlines(x, part["lower"], part["upper"], color=colour, lw=2)
        axes.plot(x, part["expected"], "o", color=colour, ms=4.5)
    observed = parts[0][0]["observed"]
    x = np.arange(len(observed))
    axes.hlines(observed, x - 0.4, x + 0.4, color=canvas.INK, lw=1.6, clip_on=False)
    axes.set_ylim(bottom=0)
    axes.yaxis.set(major_locator=MaxNLocator(5, integer=True), major_formatter=lambda y, _: number(y))
    _name_periods(axes, frame)
    key = f"Black: observed. Coloured: expected, with {100 * result.details['level']:g}% interval"
    _label(axes, "How many: the total", key, "Events")


def _curve(result: Bundle, name: str) -> pd.DataFrame:
    frame = result.tables["score_curves"]
    return frame[frame["curve"] == name]


def _square(axes: Axes, result: Bundle, name: str, style: str = "-") -> None:
    frame = _curve(result, name)
    top = min(1.1 * frame[["x", "y"]].max(axis=None), 1) if len(frame) else 1
    axes.plot([0, top], [0, top], **_GUIDE)  # type: ignore[arg-type]
    for part, _, _, colour in _side_by_side(result, frame):
        axes.plot(part["x"], part["y"], style, color=colour, lw=1.5, ms=3.5, clip_on=False)
    if frame.empty:
        axes.text(0.05, 0.85, "Does not exist for these counts", size=9, color=canvas.MUTED)
    axes.set(xlim=(0, top), ylim=(0, top))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set(major_locator=MaxNLocator(5, steps=[1, 2, 5]), major_formatter=PercentFormatter(1))


def _capture(axes: Axes, result: Bundle) -> None:
    _square(axes, result, "capture")
    axes.axvline(0.1, color=canvas.MUTED, lw=0.7, ls=":")
    _label(
        axes, "Events in the riskiest places", "Share of the area, from the riskiest down", "Share of events"
    )


def _roc(axes: Axes, result: Bundle) -> None:
    _square(axes, result, "roc")
    _label(axes, "ROC curve", "Quiet cells flagged", "Cells with events flagged")


def _reliability(axes: Axes, result: Bundle) -> None:
    _square(axes, result, "reliability", "o-")
    _label(axes, "Reliability", "Forecast chance of an event in a cell", "Such cells that had one")


def _pit(axes: Axes, result: Bundle) -> None:
    frame = _curve(result, "block_pit")
    for part, x, room, colour in _side_by_side(result, frame):
        axes.bar((x + 0.5) / len(part), part["y"], room / len(part), color=colour)
    cases, bins = int(part["cases"].sum()), len(part)
    low, high = stats.binom.ppf([0.025, 0.975], cases, 1 / bins) / cases
    axes.axhspan(low, high, color="#eceef1", zorder=0)
    axes.axhline(1 / bins, **_GUIDE)  # type: ignore[arg-type]
    axes.set_xlim(0, 1)
    axes.yaxis.set(major_locator=MaxNLocator(5, steps=[1, 2, 5]), major_formatter=PercentFormatter(1, 0))
    title = f"PIT in blocks of {number(result.details['block_km'])} km"
    _label(axes, title, "Where a count falls in its forecast; level is good", "Share of counts")
