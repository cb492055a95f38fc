"""The chart of a cluster model's curves against their estimates from the record."""

import numpy as np
from matplotlib.figure import Figure

from geostpp.plots import canvas
from geostpp.plots.projections import projections_chart
from geostpp.plots.wording import Shown

_PANELS = (
    ("pair_correlation", None, "Pairs on one day", "Times as many as by chance"),
    ("close_pairs", None, "Nearby pairs, days apart", "Times as many as by chance"),
    ("autocorrelation", None, "Daily counts", "Autocorrelation"),
    ("k", 0, "K within a day", "L − r (km)"),
    ("k", 1, "K between a day and the next", "L − r (km)"),
    ("margin_k", None, "K of all days together", "L − r (km)"),
)


def fit_curves_chart(result: Shown, table: str, heading: bool = True) -> Figure:
    """Chart each curve in a panel. K is shown as L − r, which is zero for a Poisson process."""
    if result.details.get("family") == "cluster":
        return projections_chart(result, table, heading)
    frame = result.tables[table]
    figure = canvas.blank(10.0, 6.0 + canvas.HEADING_INCHES * heading)
    for index, (curve, lag, title, label) in enumerate(_PANELS):
        axes = canvas.add_axes(figure, 0.8 + 3.25 * (index % 3), 3.4 - 2.8 * (index // 3), 2.45, 1.95)
        part = frame[(frame["curve"] == curve) & (lag is None or frame["lag_days"] == lag)]
        by_lag, is_k = part["r_km"].isna().all(), curve.endswith("k")
        x, y = (
            part["lag_days" if by_lag else "r_km"].to_numpy(float),
            part[["estimate", "theory"]].to_numpy(float),
        )
        if is_k:
            y = np.sqrt(y / np.pi) - x[:, None]
        axes.axhline(float("pair" in curve), color=canvas.MUTED, ls=":", lw=1.1, label="No clusters")
        axes.plot(x, y[:, 0], "-" if is_k else "o", color=canvas.INK, ms=3, lw=1.3, label="Observed")
        axes.plot(x, y[:, 1], color=canvas.ACCENT, lw=1.5, label="Fitted")
        axes.set_title(title, loc="left", size=9.5, color=canvas.INK, pad=4)
        axes.set_xlabel("Lag (days)" if by_lag else "Distance (km)", color=canvas.INK, size=9)
        axes.set_ylabel(label, color=canvas.INK, size=9)
        canvas.tidy(axes, "y")
        if not index:
            axes.legend(loc="lower left", bbox_to_anchor=(-0.25, 1.13), ncols=3, frameon=False, fontsize=9)
    if heading:
        canvas.add_heading(figure, result, "Observed and fitted clustering")
    return figure
