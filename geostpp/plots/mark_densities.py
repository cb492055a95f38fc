"""The chart of a mark's distribution in each season or class."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from geostpp.plots import canvas
from geostpp.plots.wording import Shown
from geostpp.wording import number

_MOST_PARTS = 10


def density_chart(result: Shown, table: str, heading: bool = True) -> Figure:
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
        axes.set_xlabel(mark, color=canvas.INK, size=9, **canvas.PLAIN)
        axes.set_ylabel(label, color=canvas.INK, size=9)
        canvas.tidy(axes, "y")
        canvas.space_labels(axes)
    legend = right.legend(loc="lower left", bbox_to_anchor=(-1.4, 1.02), ncols=4, frameon=False, fontsize=9)
    for text in legend.get_texts():
        text.set(**canvas.PLAIN)
    if heading:
        some = f", the first {_MOST_PARTS} of {len(parts)} parts" * (len(parts) > _MOST_PARTS)
        canvas.add_heading(figure, result, f"Distribution of {mark}{some}")
    return figure
