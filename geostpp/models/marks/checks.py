"""The checks of a fit of marks: the shape of its residuals, and patterns in them."""

from typing import TYPE_CHECKING

import numpy as np
import shapely
from scipy import stats

from geostpp.data.verdicts import Verdict, judge, skipped
from geostpp.instants import to_days
from geostpp.models.mark_checks import FEWEST, NOTE, pattern_verdicts
from geostpp.models.marks.part import HURDLE

if TYPE_CHECKING:
    from geostpp.models.marks.fit import MarksFit

_SMOOTH = "Add a covariate, or give the smooths of space and time more basis functions."


def check_marks(fit: "MarksFit", seed: int) -> tuple[list[Verdict], str]:
    rows = []
    for part, found in fit._own_tables["quantile_residuals"].groupby("part", sort=False):
        if part == HURDLE:  # its quantile residuals are mostly their own random part
            residual = (found["observed"] - found["fitted"]).to_numpy()
        else:
            rows.append(_shape(part, residual := found["residual"].to_numpy()))
        xy, t = shapely.get_coordinates(found["geom"]), to_days(found["t"].to_numpy())
        rows += pattern_verdicts(part, residual, xy, t, _SMOOTH)
    return rows, NOTE


def _shape(part: str, residual: np.ndarray) -> Verdict:
    """D'Agostino and Pearson's test, which allows for a fitted location and scale."""
    subject = f"Distribution of {part}"
    if len(residual) < FEWEST:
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
