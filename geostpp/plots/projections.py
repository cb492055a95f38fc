"""The chart of the three cluster models against the pair correlations of a record's two projections."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from geostpp.plots import canvas
from geostpp.plots.wording import Shown
from geostpp.wording import number

_PANELS = (
    ("space", "r_km", "dividing_km", "Places, whatever their times", "Distance (km)"),
    ("time", "lag_days", "dividing_days", "Times, whatever their places", "Lag (days)"),
)
_MODELS = {
    "hierarchical": ("Hierarchical", canvas.ACCENT, "-"),
    "neyman-scott": ("Neyman-Scott", canvas.BLUE, "--"),
    "lgcp": ("Log-Gaussian Cox", "#c98a00", "-."),
}


def projections_chart(result: Shown, table: str, heading: bool = True) -> Figure:
    """Chart each projection on logarithmic axes, which show both levels, with the small scale shaded."""
    frame = result.tables[table]
    figure = canvas.blank(10.0, 4.4 + canvas.HEADING_INCHES * heading)
    for index, (margin, column, divide, title, label) in enumerate(_PANELS):
        axes = canvas.add_axes(figure, 0.85 + 4.8 * index, 0.6, 4.05, 3.05)
        own = frame[frame["curve"] == f"{margin}:{result.details['structure']}"]
        x, observed = own[[column, "estimate"]].to_numpy(float).T
        observed = np.where(observed > 0, observed, np.nan)
        axes.plot(x, observed, "o", color=canvas.INK, ms=3, mew=0, label="Observed", zorder=3)
        for structure, (name, colour, style) in _MODELS.items():
            part = frame[frame["curve"] == f"{margin}:{structure}"]
            chosen = structure == result.details["structure"]
            name, width = name + " (this fit)" * chosen, 2.0 if chosen else 1.3
            axes.plot(part[column], part["theory"], style, color=colour, lw=width, label=name)
        axes.axhline(1, color=canvas.MUTED, ls=":", lw=1.1, label="No clusters")
        axes.set(xscale="log", yscale="log")
        if tau := result.details.get(divide):
            left, right = axes.get_xlim()
            axes.axvspan(left, tau, color=canvas.RULE, alpha=0.6, lw=0, label="Small scale", zorder=0)
            axes.set_xlim(left, right)
        for axis in (axes.xaxis, axes.yaxis):
            decades = np.ptp(np.log10(axis.get_view_interval()))
            subs = (1,) if decades > 3 else (1, 2, 5) if decades > 1 else (1, 1.2, 1.5, 2, 3, 5, 7)
            axis.set_major_locator(LogLocator(subs=subs))
            axis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
            axis.set_minor_formatter(NullFormatter())
        axes.set_title(title, loc="left", size=9.5, color=canvas.INK, pad=4)
        axes.set_xlabel(label, color=canvas.INK, size=9)
        axes.set_ylabel("Pairs, as a multiple of chance", color=canvas.INK, size=9)
        canvas.tidy(axes, "y")
        canvas.space_labels(axes)
        axes.tick_params(which="minor", left=False)
        if not index:
            axes.legend(loc="lower left", bbox_to_anchor=(-0.16, 1.08), ncols=6, frameon=False, fontsize=9)
    if heading:
        canvas.add_heading(figure, result, "Observed and fitted clustering")
    return figure
