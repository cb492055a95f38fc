"""The trace plot of the chains that chose a simulation's run length."""

from matplotlib.figure import Figure

from geostpp.plots import canvas
from geostpp.plots.wording import Shown


def trace_chart(result: Shown, table: str, heading: bool = True) -> Figure:
    """Chart the number of events in each trial chain, and mark the run length."""
    frame = result.tables[table]
    figure = canvas.blank(8.0, 4.0 + canvas.HEADING_INCHES * heading)
    axes = canvas.add_axes(figure, 0.9, 0.6, 6.8, 3.0)
    for index, (_, chain) in enumerate(frame.groupby("chain")):
        colour, start = (canvas.ACCENT, "a crowded") if index % 2 else (canvas.INK, "an empty")
        label = f"From {start} start" if index < 2 else None
        axes.plot(chain["step"], chain["events"], color=colour, lw=0.8, alpha=0.8, label=label)
    axes.axvline(frame["step"][frame["burn_in"]].max(), color=canvas.MUTED, ls=":", label="Run length")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.set_xlabel("Step", color=canvas.INK, size=9)
    axes.set_ylabel("Events", color=canvas.INK, size=9)
    canvas.tidy(axes, "y")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize=9)
    if heading:
        canvas.add_heading(figure, result, "Events along the trial chains")
    return figure
