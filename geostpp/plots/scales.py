"""Charts of a Geyer fit: the γ of its scales, and the search that chose them."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from geostpp.plots import canvas
from geostpp.plots.wording import Shown
from geostpp.wording import number

_BEST = 12


def gamma_chart(result: Shown, table: str, heading: bool = True) -> Figure:
    """Chart each scale's γ and its interval on a log axis, about the 1 of no interaction."""
    frame = result.tables[table].tail(len(result.details["scales"]))
    height, y = max(0.5 * len(frame), 1.2), np.arange(len(frame))
    figure = canvas.blank(9.0, height + 0.9 + canvas.HEADING_INCHES * heading)
    axes = canvas.add_axes(figure, 3.3, 0.65, 5.4, height)
    estimate, lower, upper = np.log(frame[["estimate", "lower", "upper"]].to_numpy(float).clip(1e-3, 1e6)).T
    axes.hlines(y, lower, upper, color=canvas.BLUE)
    axes.plot(estimate, y, "o", color=canvas.BLUE, ms=5)
    axes.axvline(0, color=canvas.INK, lw=0.8)
    axes.set_yticks(y, frame["parameter"] + ": " + frame["note"])
    axes.set_ylim(len(frame) - 0.5, -0.5)
    ticks = {float(f"{each:.2g}") for each in np.exp(np.linspace(*axes.get_xlim(), 8)[1:-1])}
    ticks = {1.0, *(each for each in ticks if abs(np.log(each)) > np.ptp(axes.get_xlim()) / 14)}
    axes.set_xticks(np.log(sorted(ticks)), map(number, sorted(ticks)))
    axes.set_xlabel("γ and its 95% interval: events inhibit below 1 and attract above", color=canvas.INK)
    canvas.tidy(axes, "x")
    if heading:
        canvas.add_heading(figure, result, "Interaction at each scale")
    return figure


def search_chart(result: Shown, table: str, heading: bool = True) -> Figure:
    """Chart every candidate's AIC by its number of scales, and the cylinders of the best."""
    frame = result.tables[table]
    frame = frame[frame["converged"] | (frame["candidate"] == 1)]
    fits = frame.drop_duplicates("candidate")
    excess = fits["aic"] - fits["aic"].min()
    figure = canvas.blank(10.0, 4.0 + canvas.HEADING_INCHES * heading)
    left, right = canvas.add_axes(figure, 0.9, 0.6, 3.7, 3.0), canvas.add_axes(figure, 5.6, 0.6, 4.1, 3.0)
    offset = (fits["candidate"] * 0.618 % 1 - 0.5) * 0.5 * (fits["scales"] > 0)
    left.plot(fits["scales"] + offset, excess, "o", color=canvas.BLUE, ms=3, alpha=0.4, mew=0)
    best = excess.groupby(fits["scales"]).min()
    left.plot(best.index, best, "o-", color=canvas.ACCENT, ms=5, lw=1.2)
    if excess.max() > 200:
        left.set_yscale("symlog", linthresh=10)
        left.set_ylim(bottom=-1)
    left.yaxis.set_major_formatter(lambda y, _: number(y))
    left.xaxis.set_major_locator(MaxNLocator(integer=True))
    left.set(xlabel="Scales", ylabel="AIC above the best")
    left.set_title("Every candidate", loc="left", size=9.5, color=canvas.INK)
    for rank, part in reversed(list(frame[frame["candidate"] <= _BEST].groupby("candidate"))):
        colour, size = (canvas.ACCENT, 6) if rank == 1 else ("#b9c4d0", 4)
        right.plot(part["r_km"], part["lag_days"], "o-", color=colour, ms=size, lw=1.2)
    right.set(xlabel="Distance (km)", ylabel="Lag (days)")
    right.set_title(
        f"The scales of the best, in red, and the next {_BEST - 1}", loc="left", size=9.5, color=canvas.INK
    )
    for axes in (left, right):
        canvas.tidy(axes, "y")
    if heading:
        canvas.add_heading(figure, result, "The search for scales")
    return figure
