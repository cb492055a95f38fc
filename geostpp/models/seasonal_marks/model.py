"""The specification of the seasonal mark model."""

from collections.abc import Sequence
from dataclasses import dataclass

from geostpp.models.specification import Model, distance_option, duration_option, option, step_option
from geostpp.records import record
from geostpp.units import Distance, Duration

DEFAULT_SEASONS = "04-01,07-01,10-01"


@record("seasonal_marks")
@dataclass(frozen=True, kw_only=True)
class SeasonalMarks(Model):
    """A kernel map times a yearly cycle, with a kernel density of the mark for each season or class."""

    family = "seasonal-marks"
    title = "seasonal mark model"
    estimator = "geostpp.models.seasonal_marks.fit:estimate"
    backtest_options = None

    mark: str = option(help="A numeric column of the events, such as the burnt area.", metavar="COL")
    seasons: str | Sequence[str] | None = option(
        None,
        help=f"The first day of each season. By default {DEFAULT_SEASONS}, or no seasons if there are "
        "classes.",
        metavar="DAYS",
    )
    classes: str | None = option(
        None, help="A column of classes, each of which gets its own density, in each season.", metavar="COL"
    )
    log: bool | None = option(None, help="Smooth the logarithm of the mark. By default, if it is skewed.")
    bandwidth: Distance | None = distance_option("Of the map. By default the best on the last three steps.")
    time_bandwidth: Duration | None = duration_option(
        "Of the yearly cycle. By default the best on years left out."
    )
    step: str = step_option()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.seasons is not None:
            from geostpp.data.seasons import Seasons  # loads NumPy

            object.__setattr__(self, "seasons", str(Seasons.parse(self.seasons)))
