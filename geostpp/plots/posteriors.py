"""Charts of sampled posteriors: the chains' traces, and loadings beside their prior."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from geostpp.plots import canvas
from geostpp.plots.wording import Shown
from geostpp.wording import number

MOST_CHARTS = 36
_WIDTH, _PITCH, _KEY = 9.0, 1.55, 0.4  # inches
_CHAINS = ("#3b6ea5", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#66707a")


def draws_chart(result: Shown, table: str, heading: bool = True) -> Figure:
    """Chart each parameter along each chain, the worst mixed first, with a tick at each divergence."""
    frame, mixing = result.tables[table], result.tables["convergence"].set_index("parameter")
    parts = sorted(frame.groupby("parameter", sort=False), key=lambda each: -mixing["r_hat"][each[0]])
    figure, panels = _grid(len(parts), heading)
    for axes, (name, part) in zip(panels, parts, strict=False):
        for index, (_, chain) in enumerate(part.sort_values("draw").groupby("chain")):
            colour = _CHAINS[index % len(_CHAINS)]
            axes.plot(chain["draw"], chain["value"], color=colour, lw=0.4, alpha=0.7)
        ticks = part["draw"][part["diverged"]]
        axes.plot(ticks, np.zeros(len(ticks)), "|", color=canvas.ACCENT, transform=axes.get_xaxis_transform())
        row = mixing.loc[name]
        figures = f"R-hat {row['r_hat']:.3f}, effective size {row['effective_size']:,.0f}"
        _title(axes, f"{canvas.shorten(name, 46)}\n{figures}", canvas.INK if row["mixed"] else canvas.ACCENT)
    chains = range(min(frame["chain"].nunique(), len(_CHAINS)))
    keys = [Line2D([], [], color=_CHAINS[each], label=f"Chain {each + 1}") for each in chains]
    if frame["diverged"].any():
        keys.append(Line2D([], [], color=canvas.ACCENT, marker="|", ls="", label="Divergence"))
    figure.legend(handles=keys, loc="lower center", ncols=len(keys), frameon=False, fontsize=9)
    if heading:
        canvas.add_heading(figure, result, "Draws along the chains" + _some(len(parts)))
    return figure


def loading_chart(result: Shown, table: str, heading: bool = True) -> Figure:
    """Chart the posterior density of each loading over its prior."""
    parts, grey = result.tables[table].groupby("parameter", sort=False), "#b9c4d0"
    figure, panels = _grid(len(parts), heading)
    for axes, (name, part) in zip(panels, parts, strict=False):
        part = part.sort_values("low")
        edges = [*part["low"], part["high"].iloc[-1]]
        axes.stairs(part["posterior"], edges, fill=True, color=grey)
        axes.stairs(part["prior"], edges, color=canvas.ACCENT, baseline=None)
        _title(axes, canvas.shorten(str(name).removeprefix("loading[").removesuffix("]"), 46), canvas.INK)
    keys = [Patch(fc=grey, label="Posterior density"), Line2D([], [], color=canvas.ACCENT, label="Prior")]
    figure.legend(handles=keys, loc="lower center", ncols=2, frameon=False, fontsize=9)
    if heading:
        canvas.add_heading(figure, result, "Loadings and their prior" + _some(len(parts)))
    return figure


def _some(count: int) -> str:
    return f", {MOST_CHARTS} of {count:,}" if count > MOST_CHARTS else ""


def _grid(count: int, heading: bool) -> tuple[Figure, list[Axes]]:
    count = min(count, MOST_CHARTS)
    columns = 2 if count == 4 else min(count, 3)
    rows, width = math.ceil(count / columns), (_WIDTH - 0.2) / columns
    figure = canvas.blank(_WIDTH, rows * _PITCH + _KEY + canvas.HEADING_INCHES * heading)
    panels = []
    for index in range(count):
        row, column = divmod(index, columns)
        bottom = _KEY + (rows - 1 - row) * _PITCH + 0.25
        axes = canvas.add_axes(figure, 0.7 + column * width, bottom, width - 0.7, _PITCH - 0.67)
        canvas.tidy(axes, "y")
        axes.tick_params(labelsize=7.5)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set(major_locator=MaxNLocator(4), major_formatter=lambda value, _: number(round(value, 12)))
        axes.margins(x=0)
        panels.append(axes)
    return figure, panels


def _title(axes: Axes, text: str, colour: str) -> None:
    axes.set_title(text, size=7.5, color=colour, pad=3, y=1, **canvas.PLAIN)
