"""The specification of the recommended model."""

from dataclasses import dataclass

from geostpp.models.specification import Model, formula_option, step_option
from geostpp.records import record


@record("recommended")
@dataclass(frozen=True, kw_only=True)
class Recommended(Model):
    """The model for forecasts: a layered Cox process blended with kernel maps, with nothing to tune.

    The Cox process has a persistent fine field, an effect for cells in which events recur, a field that
    drifts from year to year, seasons, and an effect for good and bad periods.
    """

    family = "recommended"
    title = "recommended model"
    estimator = "geostpp.models.recommended.estimation:estimate"

    formula: str = formula_option(
        "Terms of the log intensity, such as 'elevation + landuse'. Seasons are added unless it has them."
    )
    step: str = step_option()
