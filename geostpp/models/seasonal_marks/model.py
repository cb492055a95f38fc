"""The specification of the seasonal mark model, equation (31) of Chang and Schoenberg (2010)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from geostpp.data.seasons import Seasons
from geostpp.data.study import Study
from geostpp.errors import InputError, plural, warn
from geostpp.models.kernel import Kernel
from geostpp.models.seasonal_marks.cycle import COARSEST, Cycle, finest
from geostpp.models.seasonal_marks.density import MarkDensity
from geostpp.models.seasonal_marks.fit import Part, SeasonalMarksFit
from geostpp.models.specification import Model, distance_option, duration_option, option, step_option
from geostpp.records import record
from geostpp.summaries.separability.axes import choose_scale
from geostpp.summaries.separability.variables import Variable, variable
from geostpp.units import Distance, Duration, days

_SEASONS = "04-01,07-01,10-01"
_LEAST_MARKS = 5


@record("seasonal_marks")
@dataclass(frozen=True, kw_only=True)
class SeasonalMarks(Model):
    """A kernel map times a yearly cycle, with a kernel density of the mark for each season or class."""

    family = "seasonal-marks"
    title = "seasonal mark model"
    backtest_options = None

    mark: str = option(help="A numeric column of the events, such as the burnt area.", metavar="COL")
    seasons: str | Sequence[str] | None = option(
        None,
        help=f"The first day of each season. By default {_SEASONS}, or no seasons if there are classes.",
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
            object.__setattr__(self, "seasons", str(Seasons.parse(self.seasons)))

    def estimate(self, study: Study) -> SeasonalMarksFit:
        """Smooth the places, the dates, and the marks of each season and class."""
        events = study.events
        mark = variable(study, f"mark:{self.mark}")
        known = mark.at_events[np.isfinite(mark.at_events)]
        if mark.labels is not None:
            raise InputError(f"the mark {self.mark!r} holds text; name a numeric one, or give it as classes")
        if len(np.unique(known)) < 2:
            raise InputError(f"the mark {self.mark!r} is constant or missing in this study; name another")
        classes = None if self.classes is None else variable(study, f"mark:{self.classes}")
        seasons = None if self.seasons is None and classes else Seasons.parse(self.seasons or _SEASONS)
        if seasons is not None and events.resolution > COARSEST:
            raise InputError("the events' times do not tell the season; give classes and no seasons")
        log, zero = choose_scale(self.mark, known, known.min(), self.log)
        parts = []
        for label, season, kind, members in _groups(events.t, seasons, classes):
            marks = mark.at_events[members & np.isfinite(mark.at_events)]
            if len(marks) < _LEAST_MARKS:
                raise InputError(
                    f"{label} has {plural(len(marks), 'event')} with a value of {self.mark!r}, and a density "
                    f"needs {_LEAST_MARKS}; use fewer seasons or classes"
                )
            density = MarkDensity.of(marks, log=log, zero=zero, signed=bool(known.min() < 0))
            parts.append(Part(label, season, kind, int(members.sum()), density))
        space = Kernel(bandwidth=self.bandwidth, step=self.step).fit(study)
        notes = space.notes
        if lacking := len(events) - sum(len(part.density.marks) for part in parts):
            columns = " or ".join(repr(each) for each in (self.mark, self.classes) if each)
            notes += (warn(f"{plural(lacking, 'event')} with no {columns}: used for the rate alone"),)
        width = None if self.time_bandwidth is None else days(self.time_bandwidth, "time_bandwidth")
        cycle = Cycle.of(study, width)
        if width is None and np.isclose(cycle.bandwidth, finest(study)):
            cause = "events may pile up on certain dates; give a time bandwidth to smooth over them"
            notes += (warn(f"the yearly cycle's bandwidth is the least that was tried: {cause}"),)
        return SeasonalMarksFit(
            model=self,
            study=space.study,
            statistics=space.statistics,
            notes=notes,
            _space=space,
            _cycle=cycle,
            _seasons=seasons,
            _parts=tuple(parts),
        )


def _groups(
    t: np.ndarray, seasons: Seasons | None, classes: Variable | None
) -> Iterator[tuple[str, int, str | float | None, np.ndarray]]:
    """Yield the label, season, class and events of each part. A class may be absent from a season."""
    for season, name in enumerate([""] if seasons is None else seasons.labels):
        within = np.ones(len(t), bool) if seasons is None else seasons.index(t) == season
        codes = np.empty(0) if classes is None else np.unique(classes.at_events[within])
        codes = codes[np.isfinite(codes)]
        if classes is None or not len(codes):
            yield name or "the study", season, None, within & (classes is None)
            continue
        for code in map(float, codes):
            label = f"{code:g}" if classes.labels is None else classes.labels[code]
            kind = code if classes.labels is None else label
            yield ", ".join(filter(None, [name, label])), season, kind, within & (classes.at_events == code)
