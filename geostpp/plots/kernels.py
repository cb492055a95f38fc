"""Charts of a kernel estimate: its rate over time, and the search for its bandwidths."""

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from geostpp.plots import canvas
from geostpp.plots.wording import Shown
from geostpp.wording import number

_WIDTH = 9.0
_SCORES = {"likelihood": "Leave-one-out log likelihood", "cvl": "Sum of 1 / intensity, over its target"}


def rate_chart(result: Shown, table: str, heading: bool = True) -> Figure:
    """Chart the smoothed rate over the observed one. Both break off where nothing was recorded."""
    figure = canvas.blank(_WIDTH, 3.1 + canvas.HEADING_INCHES * heading)
    axes = canvas.add_axes(figure, 0.8, 0.45, _WIDTH - 1.05, 2.3)
    frame = result.tables[table].sort_values("period_start")
    stretches = (frame["period_start"] != frame["period_end"].shift()).cumsum()
    for _, part in frame.groupby(stretches):
        edges = date2num([*part["period_start"], part["period_end"].iloc[-1]])
        bars = axes.stairs(part["observed"] / part["days"], edges, fill=True, color="#b9c4d0")
        style = "o-" if len(frame) <= 60 else "-"
        (line,) = axes.plot((edges[:-1] + edges[1:]) / 2, part["rate"], style, color=canvas.ACCENT, ms=4.5)
    locator = AutoDateLocator()
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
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


def bandwidth_chart(result: Shown, table: str, heading: bool = True) -> Figure:
    """Chart the score of each bandwidth that was tried, in one panel for each margin."""
    margins = result.tables[table].groupby("margin")
    figure = canvas.blank(_WIDTH, 3.5 + canvas.HEADING_INCHES * heading)
    width = _WIDTH / len(margins)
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
