"""Charts of a fit and of comparisons between fits."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from geostpp.plots import canvas
from geostpp.plots.scales import gamma_chart
from geostpp.plots.wording import Shown, by_period
from geostpp.wording import number, threshold_text

_WIDTH = 9.0


def fitted_chart(result: Shown, table: str, heading: bool = True) -> Figure:
    """Chart the observed count of each period against the fitted one."""
    figure = canvas.blank(_WIDTH, 3.1 + canvas.HEADING_INCHES * heading)
    axes = canvas.add_axes(figure, 0.8, 0.45, _WIDTH - 1.05, 2.3)
    frame = result.tables[table].sort_values("period_start")
    start, end = date2num(frame["period_start"]), date2num(frame["period_end"])
    middle, few, grey = (start + end) / 2, len(frame) <= 60, "#b9c4d0"
    if few:
        axes.bar(middle, frame["observed"], 0.75 * (end - start), color=grey, label="Observed")
    else:
        axes.fill_between(middle, frame["observed"], step="mid", color=grey, lw=0, label="Observed")
    axes.plot(
        middle, frame["expected"], "o-" if few else "-", color=canvas.ACCENT, ms=4.5, lw=1.2, label="Fitted"
    )
    names = [name for name, _ in by_period(frame)] if few else []
    if names and max(map(len, names)) == 4:  # calendar years
        stride = 1 + len(names) // 17
        axes.set_xticks(middle[::stride], names[::stride])
    else:
        locator = AutoDateLocator()
        axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    axes.yaxis.set(major_locator=MaxNLocator(5, integer=True), major_formatter=lambda y, _: number(y))
    axes.set_ylabel("Events", color=canvas.INK)
    axes.set_ylim(bottom=0)
    axes.margins(x=0.01)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0, fontsize=9)
    canvas.tidy(axes, "y")
    if heading:
        canvas.add_heading(
            figure, result, "Observed and fitted events" + threshold_text(result.details, " with ")
        )
    return figure


def parameter_chart(result: Shown, table: str, heading: bool = True) -> Figure:
    """Chart each estimate and its interval in standard deviations, which puts all on one scale."""
    if result.details.get("scales"):
        return gamma_chart(result, table, heading)
    frame = result.tables[table]
    labelled = {
        f"{name}={code}": f"{name}={code} ({label})"
        for name, about in (result.details.get("covariates") or {}).items()
        for code, label in (about.get("labels") or {}).items()
    }
    figure, axes = _rows(frame["parameter"].map(lambda name: labelled.get(name, name)), heading)
    sd, y = frame["sd"].where(frame["sd"] > 0), np.arange(len(frame))
    axes.hlines(y, frame["lower"] / sd, frame["upper"] / sd, color=canvas.BLUE)
    axes.plot(frame["estimate"] / sd, y, "o", color=canvas.BLUE, ms=5)
    axes.set_xlabel("Estimate and 95% interval, in standard deviations from zero", color=canvas.INK)
    if heading:
        canvas.add_heading(figure, result, "Parameters")
    return figure


def comparison_chart(result: Shown, table: str, heading: bool = True) -> Figure:
    """Chart how each criterion changes when a term is dropped."""
    frame = result.tables[table].dropna(subset="dropped")
    terms = pd.Index(frame["dropped"].unique())
    figure, axes = _rows(terms, heading)
    criteria = frame.groupby("criterion", sort=False)
    height, colours = 0.7 / max(len(criteria), 1), (canvas.BLUE, "#e69f00", "#56b4e9", canvas.MUTED)
    for index, (criterion, part) in enumerate(criteria):
        y = terms.get_indexer(part["dropped"]) - 0.35 + (index + 0.5) * height
        bars = axes.barh(
            y, part["difference"], height, color=colours[index % 4], label=str(criterion).upper()
        )
        axes.bar_label(bars, [number(each) for each in part["difference"]], padding=3, size=8)
    axes.margins(x=0.1)
    axes.set_xlabel("Change when the term is dropped (above zero, the term helps)", color=canvas.INK)
    if len(criteria):
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderaxespad=0)
    if heading:
        canvas.add_heading(figure, result, "What each term adds")
    return figure


def structure_chart(result: Shown, table: str, heading: bool = True) -> Figure:
    """Chart how far each structure's WAIC is above the best, with twice the standard error of that."""
    frame = result.tables[table].sort_values("waic_difference", kind="stable")
    names = frame["structure"] + np.where(frame["converged"], "", " (did not converge)")
    figure, axes = _rows(names, heading)
    y, excess, reach = np.arange(len(frame)), frame["waic_difference"], 2 * frame["waic_difference_se"]
    axes.hlines(y, excess - reach, excess + reach, color=canvas.BLUE)
    axes.plot(excess, y, "o", color=canvas.BLUE, ms=5)
    axes.set_xlabel("WAIC above the best, ± 2 standard errors (lower is better)", color=canvas.INK)
    if heading:
        canvas.add_heading(figure, result, "Structures compared")
    return figure


def _rows(names: pd.Series | pd.Index, heading: bool) -> tuple[Figure, Axes]:
    """Lay out a chart with one named row for each item, from the top down, and a line at zero."""
    labels = [canvas.shorten(name, 56) for name in names]
    height = min(max(0.4 * len(labels), 1.2), 40)
    left = 0.4 + 0.08 * max(map(len, labels), default=0)
    figure = canvas.blank(_WIDTH, height + 0.9 + canvas.HEADING_INCHES * heading)
    axes = canvas.add_axes(figure, left, 0.65, _WIDTH - left - 0.3, height)
    axes.set_yticks(range(len(labels)), labels, **canvas.PLAIN)
    axes.set_ylim(max(len(labels), 1) - 0.5, -0.5)
    axes.axvline(0, color=canvas.INK, lw=0.8)
    canvas.tidy(axes, "x")
    return figure, axes
