"""Where a test's statistic falls among those of its replicates."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from geostpp.plots import canvas
from geostpp.plots.wording import Shown
from geostpp.wording import number

_WIDTH, _BINS = 9.0, 40
_LABELS = {"close_pairs": "Pairs close in both space and time"}


def replicate_chart(result: Shown, table: str, heading: bool = True) -> Figure:
    """Chart a histogram of the replicates of each statistic, with the record's value."""
    parts = list(result.tables[table].groupby("statistic", sort=False)["value"])
    tests = result.tables["tests"].set_index("statistic")
    columns = min(len(parts), 3)
    rows, step, pitch = math.ceil(len(parts) / columns), (_WIDTH - 0.25) / columns, 2.0 + 1.4 * (columns == 1)
    figure = canvas.blank(_WIDTH, rows * pitch + 0.1 + canvas.HEADING_INCHES * heading)
    for index, (name, values) in enumerate(parts):
        row, column = divmod(index, columns)
        axes = canvas.add_axes(
            figure, 0.8 + column * step, 0.6 + (rows - 1 - row) * pitch, step - 0.8, pitch - 0.9
        )
        observed, p_value = tests.loc[name, ["value", "p_value"]]
        _histogram(axes, values.to_numpy(float), observed)
        axes.xaxis.set(
            major_locator=MaxNLocator(9 // columns, integer=name in _LABELS),
            major_formatter=lambda value, _: number(float(f"{value:.9g}"), 3 if columns > 1 else 6),
        )
        title = f"Observed {number(observed)}, p = {number(p_value)}"
        axes.set_title(title, loc="left", size=9, color=canvas.ACCENT, pad=4)
        axes.set_xlabel(_LABELS.get(str(name), str(name).upper()), color=canvas.INK, size=9.5)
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
