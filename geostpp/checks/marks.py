"""The checks of a fit to the marks of events: the shape of its residuals, and patterns in them."""

from collections.abc import Iterator

import numpy as np
import shapely
from scipy import stats

from geostpp.checks.results import Verdicts
from geostpp.checks.verdicts import Verdict, judge, skipped
from geostpp.geometry.neighbours import kd_tree
from geostpp.models.marks.fit import MarksFit
from geostpp.models.marks.part import HURDLE
from geostpp.models.size.fit import ExceedanceFit
from geostpp.units import to_days

_NEIGHBOURS, _FEWEST = 5, 20
_SMOOTH = "Add a covariate, or give the smooths of space and time more basis functions."
_NOTE = "the smooth effects were fitted to these same events, so only a pattern finer than they are is found"


def check_marks(fit: MarksFit, seed: int) -> Verdicts:
    rows = []
    for part, found in fit._own_tables["quantile_residuals"].groupby("part", sort=False):
        if part == HURDLE:  # its quantile residuals are mostly their own random part
            residual = (found["observed"] - found["fitted"]).to_numpy()
        else:
            rows.append(_shape(part, residual := found["residual"].to_numpy()))
        xy, t = shapely.get_coordinates(found["geom"]), to_days(found["t"].to_numpy())
        rows += _patterns(part, residual, xy, t, _SMOOTH)
    return Verdicts._of(fit, rows, seed, _NOTE)


def check_exceedance(fit: ExceedanceFit, seed: int) -> Verdicts:
    events = fit.study.events
    values = fit.model._marks(events)
    events, above = events.select(np.isfinite(values)), values[np.isfinite(values)] > fit.model.above
    residual = above - fit._probability(events.xy, events.t)
    advice = "Add a covariate that tells large events from small, such as wind or distance from a road."
    return Verdicts._of(fit, [*_patterns(fit.model.mark, residual, events.xy, events.t, advice)], seed, _NOTE)


def _shape(part: str, residual: np.ndarray) -> Verdict:
    """D'Agostino and Pearson's test, which allows for a fitted location and scale."""
    subject = f"Distribution of {part}"
    if len(residual) < _FEWEST:
        return skipped(subject, "there are too few events")
    shape = f"skewness {stats.skew(residual):.2f}, excess kurtosis {stats.kurtosis(residual):.2f}"
    return judge(
        subject,
        float(stats.normaltest(residual).pvalue),
        f"The quantile residuals are as good as normal ({shape}).",
        f"The quantile residuals are not normal ({shape}), so the chances of extreme values are off.",
        "Look for rounded or capped values, or let the scale vary with scale_formula. For the chance of a "
        "large value, fit an exceedance model, which assumes no shape.",
    )


def _patterns(
    part: str, residual: np.ndarray, xy: np.ndarray, t: np.ndarray, advice: str
) -> Iterator[Verdict]:
    for where, positions in (("space", xy), ("time", t[:, None])):
        yield judge(
            f"Pattern in {where} left in {part}",
            likeness(residual, positions),
            f"Events that are close in {where} have residuals no more alike than chance.",
            f"Events that are close in {where} have like residuals, so the fit's intervals are too narrow.",
            advice,
        )


def likeness(residual: np.ndarray, positions: np.ndarray) -> float:
    """Return the p-value that near neighbours' residuals are alike.

    Independent residuals of mean zero have uncorrelated products, whatever their variances, so the sum of the
    products is scaled by the root of the sum of their squares.
    """
    known = np.isfinite(residual)
    residual, positions = residual[known], positions[known]
    if len(residual) < _FEWEST:
        return np.nan
    near = kd_tree(positions).query(positions, _NEIGHBOURS + 1, return_distance=False)
    pairs = np.column_stack([np.repeat(np.arange(len(near)), near.shape[1]), near.ravel()])
    first, second = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]]), axis=0).T
    products = residual[first] * residual[second]
    return float(stats.norm.sf(products.sum() / np.linalg.norm(products))) if products.any() else np.nan
