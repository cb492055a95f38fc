"""Charts of fits: counts, parameters, comparisons, fitted pair correlations and MCMC traces."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from geostpp.plots import canvas
from geostpp.plots.bundle import Bundle
from geostpp.wording import number, threshold_text


def fitted_chart(result: Bundle, table: str, heading: bool) -> Figure:
    """Chart the observed count of each period against the fitted one."""
    figure = canvas.blank(canvas.WIDTH, 3.1 + canvas.HEADING_INCHES * heading)
    axes = canvas.add_axes(figure, 0.8, 0.45, canvas.WIDTH - 1.05, 2.3)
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
    canvas.period_ticks(axes, frame, middle)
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


def parameter_chart(result: Bundle, table: str, heading: bool) -> Figure:
    """Chart each estimate and its interval in standard deviations, which puts all on one scale."""
    if result.details.get("scales"):
        return gamma_chart(result, table, heading)
    frame = result.tables[table]
    labelled = {
        f"{name}={code}": f"{name}={code} ({label})"
        for name, about in (result.details.get("covariates") or {}).items()
        for code, label in (about.get("labels") or {}).items()
    }
    figure, axes = _named_rows(frame["parameter"].map(lambda name: labelled.get(name, name)), heading)
    sd, y = frame["sd"].where(frame["sd"] > 0), np.arange(len(frame))
    axes.hlines(y, frame["lower"] / sd, frame["upper"] / sd, color=canvas.BLUE)
    axes.plot(frame["estimate"] / sd, y, "o", color=canvas.BLUE, ms=5)
    axes.set_xlabel("Estimate and 95% interval, in standard deviations from zero", color=canvas.INK)
    if heading:
        canvas.add_heading(figure, result, "Parameters")
    return figure


def comparison_chart(result: Bundle, table: str, heading: bool) -> Figure:
    """Chart how each criterion changes when a term is dropped."""
    frame = result.tables[table].dropna(subset="dropped")
    terms = pd.Index(frame["dropped"].unique())
    figure, axes = _named_rows(terms, heading)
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


def structure_chart(result: Bundle, table: str, heading: bool) -> Figure:
    """Chart how far each structure's WAIC is above the best, with twice the standard error of that."""
    frame = result.tables[table].sort_values("waic_difference", kind="stable")
    names = frame["structure"] + np.where(frame["converged"], "", " (did not converge)")
    figure, axes = _named_rows(names, heading)
    y, excess, reach = np.arange(len(frame)), frame["waic_difference"], 2 * frame["waic_difference_se"]
    axes.hlines(y, excess - reach, excess + reach, color=canvas.BLUE)
    axes.plot(excess, y, "o", color=canvas.BLUE, ms=5)
    axes.set_xlabel("WAIC above the best, ± 2 standard errors (lower is better)", color=canvas.INK)
    if heading:
        canvas.add_heading(figure, result, "Structures compared")
    return figure


def _named_rows(names: pd.Series | pd.Index, heading: bool) -> tuple[Figure, Axes]:
    """Lay out a chart with one named row for each item, from the top down, and a line at zero."""
    labels = [canvas.shorten(name, 56) for name in names]
    height = min(max(0.4 * len(labels), 1.2), 40)
    left = 0.4 + 0.08 * max(map(len, labels), default=0)
    figure = canvas.blank(canvas.WIDTH, height + 0.9 + canvas.HEADING_INCHES * heading)
    axes = canvas.add_axes(figure, left, 0.65, canvas.WIDTH - left - 0.3, height)
    axes.set_yticks(range(len(labels)), labels, **canvas.PLAIN)
    axes.set_ylim(max(len(labels), 1) - 0.5, -0.5)
    axes.axvline(0, color=canvas.INK, lw=0.8)
    canvas.tidy(axes, "x")
    return figure, axes


_BEST = 12


def gamma_chart(result: Bundle, table: str, heading: bool) -> Figure:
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


def search_chart(result: Bundle, table: str, heading: bool) -> Figure:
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


def trace_chart(result: Bundle, table: str, heading: bool) -> Figure:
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
    canvas.label(axes, "Step", "Events")
    canvas.tidy(axes, "y")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize=9)
    if heading:
        canvas.add_heading(figure, result, "Events along the trial chains")
    return figure


_CURVES = (
    ("pair_correlation", None, "Pairs on one day", "Times as many as by chance"),
    ("close_pairs", None, "Nearby pairs, days apart", "Times as many as by chance"),
    ("autocorrelation", None, "Daily counts", "Autocorrelation"),
    ("k", 0, "K within a day", "L − r (km)"),
    ("k", 1, "K between a day and the next", "L − r (km)"),
    ("margin_k", None, "K of all days together", "L − r (km)"),
)


def fit_curves_chart(result: Bundle, table: str, heading: bool) -> Figure:
    """Chart each curve in a panel. K is shown as L − r, which is zero for a Poisson process."""
    frame = result.tables[table]
    if frame["curve"].str.startswith("space:").any():
        return projections_chart(result, table, heading)
    figure = canvas.blank(10.0, 6.0 + canvas.HEADING_INCHES * heading)
    for index, (curve, lag, title, label) in enumerate(_CURVES):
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
        canvas.label(axes, "Lag (days)" if by_lag else "Distance (km)", label)
        canvas.tidy(axes, "y")
        if not index:
            axes.legend(loc="lower left", bbox_to_anchor=(-0.25, 1.13), ncols=3, frameon=False, fontsize=9)
    if heading:
        canvas.add_heading(figure, result, "Observed and fitted clustering")
    return figure


_PROJECTIONS = (
    ("space", "r_km", "dividing_km", "Places, whatever their times", "Distance (km)"),
    ("time", "lag_days", "dividing_days", "Times, whatever their places", "Lag (days)"),
)
_MODELS = {
    "hierarchical": ("Hierarchical", canvas.ACCENT, "-"),
    "neyman-scott": ("Neyman-Scott", canvas.BLUE, "--"),
    "lgcp": ("Log-Gaussian Cox", "#c98a00", "-."),
}


def projections_chart(result: Bundle, table: str, heading: bool) -> Figure:
    """Chart each projection on logarithmic axes, which show both levels, with the small scale shaded."""
    frame = result.tables[table]
    figure = canvas.blank(10.0, 4.4 + canvas.HEADING_INCHES * heading)
    for index, (margin, column, divide, title, label) in enumerate(_PROJECTIONS):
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
        canvas.label(axes, label, "Pairs, as a multiple of chance")
        canvas.tidy(axes, "y")
        canvas.space_labels(axes)
        axes.tick_params(which="minor", left=False)
        if not index:
            axes.legend(loc="lower left", bbox_to_anchor=(-0.16, 1.08), ncols=6, frameon=False, fontsize=9)
    if heading:
        canvas.add_heading(figure, result, "Observed and fitted clustering")
    return figure


MOST_CHARTS = 36
_PITCH, _KEY = 1.55, 0.4  # inches
_CHAINS = ("#3b6ea5", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#66707a")


def draws_chart(result: Bundle, table: str, heading: bool) -> Figure:
    """Chart each parameter along each chain, the worst mixed first, with a tick at each divergence."""
    frame, mixing = result.tables[table], result.tables["convergence"].set_index("parameter")
    parts = sorted(frame.groupby("parameter", sort=False), key=lambda each: -mixing["r_hat"][each[0]])
    figure, panels = _small_multiples(len(parts), heading)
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


def loading_chart(result: Bundle, table: str, heading: bool) -> Figure:
    """Chart the posterior density of each loading over its prior."""
    parts, grey = result.tables[table].groupby("parameter", sort=False), "#b9c4d0"
    figure, panels = _small_multiples(len(parts), heading)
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


def _small_multiples(count: int, heading: bool) -> tuple[Figure, list[Axes]]:
    count = min(count, MOST_CHARTS)
    columns = 2 if count == 4 else min(count, 3)
    rows, width = math.ceil(count / columns), (canvas.WIDTH - 0.2) / columns
    figure = canvas.blank(canvas.WIDTH, rows * _PITCH + _KEY + canvas.HEADING_INCHES * heading)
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
