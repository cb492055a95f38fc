"""The specification of the exceedance model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from geostpp.errors import InputError
from geostpp.models.specification import Model, formula_option, option
from geostpp.records import record
from geostpp.wording import Captions


@record("exceedance")
@dataclass(frozen=True, kw_only=True)
class Exceedance(Model):
    """The probability that an event's mark exceeds a threshold, by place, season and covariates.

    Give its fit to a forecast as ``size`` to forecast the events above the threshold.
    """

    family = "exceedance"
    title = "exceedance model"
    estimator = "geostpp.models.exceedance.estimation:estimate"
    backtest_options = None

    mark: str = option(help="A numeric column of the events, such as the burnt area.", metavar="COL")
    above: float = option(help="The threshold, in that column's units. An event at it is not above it.")
    formula: str = formula_option("Terms of the log odds, such as 'slope + landuse'.")
    field: bool = option(True, help="Allow a smooth map of the odds. It is kept if the record shows it.")
    season: bool = option(True, help="Allow a smooth yearly cycle, likewise.")
    years: bool = option(
        True, help="Allow the odds to differ from year to year, which widens the intervals of forecasts."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.mark, str) or not self.mark:
            raise InputError(f"mark must name a column of the events, such as 'burnt_ha', got {self.mark!r}")
        above = self.above
        if isinstance(above, bool) or not math.isfinite(above):
            raise InputError(f"above must be a number in the units of {self.mark}, such as 35, got {above!r}")
        object.__setattr__(self, "above", float(above))

    @classmethod
    def captions(cls, details: Mapping[str, Any]) -> Captions:
        scale = "Coefficients act on the logarithm of the odds that an event is above the threshold."
        return Captions(title=cls.title, coefficients=scale, models_threshold=True)

    @property
    def _subject(self) -> str:
        return f"{self.mark} above {self.above:,.10g}"
