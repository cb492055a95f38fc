"""The look that every figure shares. Nothing here touches matplotlib's global settings."""

import base64
import io
import itertools
import textwrap
import warnings
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from geostpp.plots.bundle import NOT_CONVERGED, Bundle, by_period, origin
from geostpp.wording import printable

INK = "#22272e"
MUTED = "#66707a"
RULE = "#dfe3e8"
ACCENT = "#b3261e"
BLUE = "#3b6ea5"

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Keeps the dollar signs of users' text from being read as mathematics."""

WIDTH = 9.0  # inches
HEADING_INCHES = 0.9


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Notebooks show plain figures only once pyplot has been started."""
        return encode(self, "png", self.dpi)


def blank(width: float, height: float) -> Figure:
    """Return an empty figure of a size in inches."""
    figure = _Figure(figsize=(width, height), dpi=100, facecolor="white")
    FigureCanvasAgg(figure)
    return figure


def encode(figure: Figure, kind: str, dpi: float) -> bytes:
    """Return a figure as the contents of a file."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # one for each letter; the picture shows it
        figure.savefig(buffer, format=kind, dpi=dpi)
    return buffer.getvalue()


def data_uri(figure: Figure, dpi: float) -> str:
    """Return a figure as the source of an image within a page."""
    return "data:image/png;base64," + base64.b64encode(encode(figure, "png", dpi)).decode()


def add_axes(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """Place axes by inches. Fixed layouts draw in half the time of computed ones."""
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up))


def add_heading(figure: Figure, result: Bundle, title: str, caveat: str = "") -> None:
    """Write the title, the result's origin and a failure to converge, or else a caveat, at the top."""
    across, up = figure.get_size_inches()
    lines = [(title, 0.3, 14.0, INK, "bold"), (origin(result), 0.54, 9.0, MUTED, "normal")]
    if not result.converged:
        lines.append((NOT_CONVERGED, 0.77, 10.5, ACCENT, "bold"))
    elif caveat:
        lines.append((caveat, 0.75, 9.0, MUTED, "normal"))
    room = across - 0.5
    for text, down, size, colour, weight in lines:
        text = shorten(text, int(across * 160 / size))
        line = figure.text(
            0.25 / across, 1 - down / up, text, size=size, color=colour, weight=weight, **PLAIN
        )
        while len(text) * size / 72 > room and line.get_window_extent().width > room * figure.dpi:
            line.set_fontsize(size := size * 0.95)


def shorten(text: object, most: int) -> str:
    """Return users' text on one line of at most so many characters."""
    line = printable(text)
    return line if len(line) <= most else line[: most - 1] + "…"


def wrap(text: str, width: int) -> str:
    return textwrap.fill(printable(text), width)


def date_ticks(axes: Axes, **counts: Any) -> None:
    """Label x with dates. ``counts`` are ``minticks`` and ``maxticks``."""
    locator = AutoDateLocator(**counts)
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))


def period_ticks(axes: Axes, frame: pd.DataFrame, middles: np.ndarray) -> None:
    """Name a table's periods at their middles if they are a few calendar years; otherwise show dates."""
    names = [name for name, _ in by_period(frame)] if len(frame) <= 60 else []
    if names and max(map(len, names)) == 4:
        stride = 1 + len(names) // 17
        axes.set_xticks(middles[::stride], names[::stride])
    else:
        date_ticks(axes)


def label(axes: Axes, x: str, y: str) -> None:
    """Name the axes of a small panel."""
    axes.set_xlabel(x, color=INK, size=9, **PLAIN)
    axes.set_ylabel(y, color=INK, size=9, **PLAIN)


def space_labels(axes: Axes) -> None:
    """Keep every second or third tick along x, or fewer, if their labels would touch."""
    low, high = axes.get_xlim()
    ticks = zip(axes.get_xticks(), axes.get_xticklabels(), strict=True)
    shown = [(tick, label.get_window_extent()) for tick, label in ticks if low <= tick <= high]
    for stride in range(1, len(shown)):
        kept = shown[::stride]
        if all(left.x1 + 6 < right.x0 for (_, left), (_, right) in itertools.pairwise(kept)):
            axes.set_xticks([tick for tick, _ in kept])
            return


def tidy(axes: Axes, grid: str) -> None:
    """Leave a chart one baseline and faint grid lines along the axis named."""
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(MUTED)
    axes.tick_params(colors=MUTED, labelcolor=INK, labelsize=9, left=False)
    (axes.xaxis if grid == "x" else axes.yaxis).grid(True, color=RULE, linewidth=0.7)
    axes.set_axisbelow(True)
