"""From residuals and tests to verdicts, findings and advice in plain words."""

import numpy as np
import pandas as pd
from scipy import stats

from geostpp.checks.quadrats import Quadrat
from geostpp.checks.tallies import chi_square
from geostpp.data.verdicts import DOUBTFUL, Verdict, judge
from geostpp.errors import plural
from geostpp.summaries.results import Test


def periods(counts: pd.DataFrame, simulated: float | None = None) -> Verdict:
    """Here and below, ``simulated`` is a p-value from simulations, in place of that for Poisson counts."""
    worst = _worst(counts)
    return judge(
        "Counts by period",
        simulated or chi_square(counts["observed"].to_numpy(), counts["expected"].to_numpy()),
        f"The counts of the {len(counts):,} periods agree with the fit.",
        f"{_outside(counts)} of {len(counts):,} periods are outside their 95% interval. The worst, from "
        f"{worst['period_start']:%Y-%m-%d}, has {_against(worst)}.",
        "Let the rate change in time: add spline(t) or a weather series, or use an LGCP with a step as short "
        "as these periods. If recording stopped for a while, mark that time as unobserved.",
    )


def covariate(
    name: str,
    bins: pd.DataFrame,
    curve: pd.DataFrame | None,
    used: bool,
    excess: float,
    simulated: float | None = None,
) -> Verdict:
    """Test the bins and, for a number, the largest cumulative residual too, allowing for the two tests.

    Counts are taken to have ``excess`` times a Poisson variance, or clusters would make any map look useful.
    """
    p_value = chi_square(bins["observed"].to_numpy() / excess, bins["expected"].to_numpy())
    if curve is not None and np.isfinite(p_value):
        observed, expected = (
            curve[each].to_numpy() / curve[each].iloc[-1] for each in ("observed", "expected")
        )
        largest = stats.kstwo.sf(
            np.abs(observed - expected).max(), round(curve["observed"].iloc[-1] / excess)
        )
        p_value = min(1.0, 2 * min(p_value, float(largest)))
    worst, term = _worst(bins), name if name.isidentifier() else f"`{name}`"
    bad = f"Where {name} is {worst['label']} there are {_against(worst)}."
    if name == "month":
        subject, good = "Season", "The counts of the months agree with the fit."
        bad = f"{_outside(bins)} of {len(bins)} months are off. {worst['label']} has {_against(worst)}."
        advice = (
            "Add harmonics(2) to the formula for the season; if it is there, raise the order or use C(month)."
        )
    elif name in ("x", "y"):
        subject, good = f"Trend along {name}", f"No trend is left along {name}."
        advice = (
            "Add spline(x) + spline(y) to the formula, or let the field of an LGCP take up broad patterns."
        )
    elif used:
        subject, good = f"Covariate {name}", f"No pattern is left along {name}."
        advice = f"Let the effect of {name} " + (
            "depend on another term, as an interaction."
            if curve is None
            else f"bend more: use spline({term}), or raise its df."
        )
    else:
        subject, good = f"Unused covariate {name}", f"There is no clear sign that {name} would help."
        advice = f"Add {term if curve is None else f'spline({term})'} to the formula."
    if excess >= 2:
        counts = "a month's counts in different years" if name == "month" else "counts in cells"
        good = good[:-1] + f", given that {counts} have {excess:.2g} times a Poisson variance."
    return judge(subject, simulated or p_value, good, bad, advice)


def excess_variance(cells: pd.DataFrame) -> float:
    """Return the variance of counts in cells over that of Poisson counts, or 1 if it is less."""
    return max(1.0, float((cells["raw"] ** 2).sum() / cells["expected"].sum()))


def extremes(cells: pd.DataFrame, size: float, advice: str, simulated: float | None = None) -> Verdict:
    """Test the most surprising cell, allowing for the number of cells."""
    observed, expected = cells["observed"].to_numpy(), cells["expected"].to_numpy()
    tail = np.minimum(stats.poisson.cdf(observed, expected), stats.poisson.sf(observed - 1, expected))
    adjusted = np.minimum(2 * len(cells) * tail, 1)
    worst = cells.iloc[int(np.argmin(tail))]
    return judge(
        "Residual map",
        simulated or float(adjusted.min()),
        f"None of the {len(cells):,} cells of {size:g} km is further off than chance allows.",
        f"Of {len(cells):,} cells of {size:g} km, {np.count_nonzero(adjusted <= DOUBTFUL):,} went further "
        f"off than chance allows. The worst, cell {worst['cell_id']}, has {_against(worst)}.",
        advice,
    )


def calibration(histogram: pd.DataFrame, advice: str) -> Verdict:
    observed = histogram["observed"].to_numpy()
    ends = (observed[0] + observed[-1]) / max(observed.sum(), 1)
    wide = ends < 0.2
    return judge(
        "Spread of counts (PIT)",
        chi_square(observed, histogram["expected"].to_numpy()),
        "Counts in cells vary as much as the model predicts.",
        f"Counts in cells vary {'less' if wide else 'more'} than the model predicts: {ends:.0%} fall in the "
        "outer tenths of their predictions, where 20% should.",
        "Events may keep apart, or be thinned in recording; see whether the L function agrees."
        if wide
        else advice,
    )


def quadrats(subject: str, test: Quadrat, advice: str) -> Verdict:
    counts = f"Counts in {test.cells:,} squares of {test.cell_km:g} km"
    return judge(
        subject,
        test.p_value,
        f"{counts} agree with the fit.",
        f"{counts} have {test.statistic / (test.cells - 1):,.1f} times a Poisson variance about the fit.",
        advice,
    )


def clustering(subject: str, test: Test, advice: str) -> Verdict:
    curves, replicates = test.curves, plural(test.about["replicates"], "record")
    above, below = curves["estimate"] > curves["upper"], curves["estimate"] < curves["lower"]
    outside = above if above.sum() >= below.sum() else below
    where = "".join(
        f"{words} {' to '.join(dict.fromkeys(f'{each:.3g}' for each in (at.min(), at.max())))} {unit}"
        for words, at, unit in (
            (", at", curves["r_km"][outside], "km"),
            (" and lags of", curves["lag_days"][outside], "days"),
        )
        if np.isfinite(at).any()
    )
    return judge(
        subject,
        test.p_value,
        f"Events lie as close together as in {replicates} simulated from the model.",
        f"Events are {'more' if outside is above else 'less'} clustered than in {replicates} simulated from "
        f"the model{where}.",
        advice
        if outside is above
        else "The model clusters too much, or events keep apart: try a simpler model.",
    )


def _worst(counts: pd.DataFrame) -> pd.Series:
    return counts.iloc[int(counts["pearson"].abs().fillna(0).to_numpy().argmax())]


def _outside(counts: pd.DataFrame) -> int:
    return int((~counts["observed"].between(counts["lower"], counts["upper"])).sum())


def _against(row: pd.Series) -> str:
    expected = f"{row['expected']:,.0f}" if row["expected"] >= 10 else f"{row['expected']:.2g}"
    return f"{plural(int(row['observed']), 'event')} against {expected} expected"
