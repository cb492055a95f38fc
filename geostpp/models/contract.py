"""What a fit offers to the rest of the library. Forecasts, checks, storage and export rely on nothing else.

Every fit is a :class:`Fit`, and has one of three capabilities, by what it describes:

- :class:`HasIntensity`: how many events occur, where and when. It is forecast, scored and checked alike for
  every family. :class:`geostpp.models.loglinear.HasTrend` adds what log-linear families share.
- :class:`HasMarks`: the marks of events, given where and when they occur. :class:`CanThin` adds what a
  forecast of the large events alone needs.
- :class:`HasAreaCounts`: counts by area.

Places are in kilometres and times in days since 1970.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from geostpp.data.covariates import Covariate, Raster
from geostpp.data.events import Events
from geostpp.data.history import History
from geostpp.data.parameters import Parameter
from geostpp.data.period import Period
from geostpp.data.result import Result
from geostpp.data.study import Study
from geostpp.data.verdicts import Verdict
from geostpp.data.window import Window
from geostpp.design.bases import Factor
from geostpp.design.columns import Trend
from geostpp.errors import InputError, warn
from geostpp.geometry.grid import Cells, clip_grid, default_cell
from geostpp.geometry.mesh import Mesh
from geostpp.instants import Date, date_text, instants
from geostpp.models.plausibility import TimeDependence
from geostpp.models.readings import READERS, Details, Reader, Reading, read_parameters
from geostpp.models.simulation import Simulation, Simulator, sample_by_day, simulate
from geostpp.models.specification import Model
from geostpp.models.tables import fitted_counts, fitted_map
from geostpp.units import unit_km
from geostpp.wording import Captions

IntensityDraws = Callable[[np.ndarray, int], np.ndarray]
"""Joint draws from the predictive distribution of the intensity. From points (n, 2) and the number of a
period, gives (n, draws) events per km² in that period. Column j is the same draw in every call."""

FieldSimulator = Callable[[np.random.Generator], tuple[Events, np.ndarray]]


class Diagnostics(NamedTuple):
    """What a fit has to say of a forecast: notes, figures such as R-hat, and whether its chains converged."""

    notes: list[str]
    figures: dict[str, float]
    converged: bool


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fit(Result):
    """A fitted model, which never changes.

    Its ``study`` is what the model saw: the covariates it uses and no others, and the window and period
    less the parts where one of them is missing.
    """

    _public: ClassVar[tuple[str, ...]] = (
        "model",
        "study",
        "statistics",
        "parameters",
        "intensity",
        "simulate",
    )

    kind: ClassVar[str] = "fit"
    readers: ClassVar[Mapping[str, Reader]] = READERS
    """By a parameter's role, the function that puts it in plain words. A family adds its own roles."""

    model: Model
    study: Study
    statistics: dict[str, float]
    """Figures for the whole fit, such as ``events``, ``log_likelihood``, ``aic``, ``dic`` and ``waic``."""

    @abstractmethod
    def estimates(self) -> list[Parameter]:
        """Return the parameters, each with its role."""

    @abstractmethod
    def simulator(self, period: Period, conditional: bool) -> Simulator:
        """Prepare to simulate events in a period.

        If ``conditional``, whatever is uncertain is drawn from its posterior given the data. Otherwise the
        parameters stay at their estimates and any latent process is drawn afresh.
        """

    @abstractmethod
    def require_intensity(self) -> "HasIntensity":
        """Return the fit if it has an intensity, or else refuse it and say what it can be used for."""

    @property
    def parameters(self) -> pd.DataFrame:
        """Estimates with their standard deviations and 95% intervals, indexed by parameter."""
        table = pd.DataFrame(self.estimates(), columns=Parameter._fields)
        return table.drop(columns="role").set_index("parameter")

    def simulate(
        self, count: int = 1, *, start: Date | None = None, end: Date | None = None, seed: int | None = None
    ) -> Simulation:
        """Simulate records from the fit, given its data.

        Parameters
        ----------
        count : int
            The number of records.
        start, end : date or ISO text, optional
            The period to simulate, which may lie after the study. By default the study's own.
        seed : int, optional
            Drawn and recorded if not given.
        """
        prepare = partial(self.simulator, conditional=True)
        result = simulate(prepare, self.study, self.time_dependence, count, start, end, seed)
        return replace(result, converged=self.converged and result.converged)

    def readings(self, details: Details) -> list[Reading]:
        """Say in plain words what each parameter means."""
        return read_parameters(self.estimates(), details, self.readers)

    @property
    def formula_trend(self) -> Trend | None:
        """The model's formula as fixed to the study, if it has one."""
        return None

    def describe_covariates(self) -> dict[str, dict[str, Any]]:
        """Return each covariate's class labels or standard deviation."""
        return {} if self.formula_trend is None else self.formula_trend.describe(self.study.covariates)

    def formula_factors(self) -> tuple[Factor, ...]:
        """Return the factors of every formula on which forecasts and simulations rest."""
        return () if self.formula_trend is None else self.formula_trend.factors

    @property
    def time_dependence(self) -> TimeDependence:
        """How the mean changes with time, to explain a forecast that is far from the record."""
        clock = {"t"} if "year" in self.study.covariates else {"t", "year"}
        return TimeDependence(
            trends=sorted({each.label for each in self.formula_factors() if each.is_open_ended(clock)}),
            seasonal=any(each.is_seasonal for each in self.formula_factors()),
            recent_step=self.forecast_step if self.follows_recent else None,
        )

    @property
    def follows_recent(self) -> bool:
        """Whether the last steps of the record count for more in a prediction than the earlier ones."""
        return False

    def with_covariates(self, covariates: Mapping[str, Covariate]) -> Self:
        """Return the same fit with other values, for later times, of some of its covariates."""
        return replace(self, study=replace(self.study, covariates={**self.study.covariates, **covariates}))

    def backdrop(self) -> Study | None:
        return self.study

    def captions(self) -> Captions:
        return self.model.captions(self.details())

    @property
    def crs_wkt(self) -> str | None:
        return self.study.crs

    def tables(self) -> dict[str, pd.DataFrame]:
        statistics = pd.DataFrame({"statistic": list(self.statistics), "value": self.statistics.values()})
        return {"parameters": self.parameters.reset_index(), "fit_statistics": statistics}

    def details(self) -> dict[str, Any]:
        period = self.study.period
        return {
            "family": self.model.family,
            "step": self.forecast_step,
            "start": date_text(period.start),
            "end": date_text(period.end),
            "events": len(self.study.events),
            "area_km2": self.study.window.area,
        }

    @property
    def forecast_step(self) -> str:
        """The length of the periods that are forecast unless the user says otherwise."""
        return self.model.shared_option("step") or "year"

    def __repr__(self) -> str:
        state = "" if self.converged else " (DID NOT CONVERGE)"
        table = self.parameters.dropna(axis="columns", how="all").to_string(
            na_rep="", float_format="{:.5g}".format
        )
        heading = f"{self.model.family} fit{state} to {self.study}"
        return "\n".join([heading, table, *self._keys(), *self.notes])

    def _keys(self) -> Iterator[str]:
        """Parameters name a raster's classes by their codes, so give the key to each."""
        for name, about in self.describe_covariates().items():
            labels, baseline = about.get("labels") or {}, about.get("baseline")
            if baseline in labels:
                key = ", ".join(f"{code} {label}" for code, label in labels.items() if code != baseline)
                yield f"{name}: {key}; each against {baseline} {labels[baseline]}"

    def _evaluate(
        self, function: Callable[..., np.ndarray], x: ArrayLike, y: ArrayLike, t: Any
    ) -> np.ndarray:
        """Apply a function of points and instants to a user's arguments; NaN outside the window."""
        try:
            x, y, t = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float), instants(t))
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"x, y and t must be numbers and times of matching lengths: {error}") from None
        xy, t = np.column_stack([x.ravel(), y.ravel()]), t.ravel()
        inside = self.study.window.contains(xy) & np.isfinite(t)
        values = np.full(len(t), np.nan)
        if inside.any():
            values[inside] = function(xy[inside], t[inside])
        elif (unit := unit_km(self.study.crs)) != 1 and self.study.window.contains(xy * unit).any():
            warn(f"x and y are in kilometres, and no point is in the window; multiply both by {unit:.10g}")
        return values.reshape(x.shape)


class HasIntensity(Fit):
    """A fitted point process, with mean intensity λ(u, t) in events per km² per day.

    The intensity, its integral, the predictive draws and the simulator describe one process.
    ``tests/test_contract.py`` holds every family to that. A family writes the four abstract methods and
    ``estimates``; its simulator, tables and details follow from those.
    """

    dependent_events: ClassVar[bool] = False
    """Whether events depend on one another even given the fitted intensity, so counts are not Poisson."""
    long_range_dependence: ClassVar[bool] = False
    """Whether that dependence spans many cells, so that no test may take the cells as independent."""
    papangelou: ClassVar[bool] = False
    """Whether λ within the study is the Papangelou conditional intensity, given all the other events."""
    pools_cells: ClassVar[bool] = False
    """Whether covariates' effects come from counts in cells, and so not from where events lie within them."""

    @abstractmethod
    def intensity_at(self, xy: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Return λ(u, t) at points (n, 2) of the window, each at its own instant."""

    @abstractmethod
    def integrated_intensity(self, xy: np.ndarray, period: Period) -> np.ndarray:
        """Return ∫ λ(u, t) dt over a period, fitted or later: events per km² at points of the window."""

    @abstractmethod
    def grid_lines(self) -> tuple[np.ndarray, np.ndarray]:
        """Return increasing x and y lines over the window, between which the intensity is as good as flat."""

    @abstractmethod
    def predictive_draws(self, edges: np.ndarray, draws: int, rng: np.random.Generator) -> IntensityDraws:
        """Draw the integrated intensity jointly over the periods between edges, given the data."""

    def intensity(self, x: ArrayLike, y: ArrayLike, t: Any) -> np.ndarray:
        """Return the expected events per km² per day.

        Parameters
        ----------
        x, y : array_like
            Coordinates in the working CRS, in kilometres.
        t : array_like
            Dates, datetimes or ISO text; a bare date means noon. The three arguments broadcast.

        Returns
        -------
        numpy.ndarray
            NaN outside the window and where a covariate has no value.
        """
        return self._evaluate(self.intensity_at, x, y, t)

    def require_intensity(self) -> Self:
        return self

    def simulator(self, period: Period, conditional: bool) -> Simulator:
        """Simulate a Cox process driven by a predictive draw; unconditionally, a Poisson process.

        λ is taken as flat within a day. A family with a latent field or dependent events overrides this.
        """
        cells, edges = self.cells, np.union1d(period.edges, period.steps(self.forecast_step)[1:-1])
        steps = {k: Period(*edges[k : k + 2]) for k in np.flatnonzero(period.contains(edges[:-1])).tolist()}

        def sample(rng: np.random.Generator) -> Events:
            draw, parts = self.predictive_draws(edges, 1, rng) if conditional else None, []
            for k, step in steps.items():
                mean = draw(cells.xy, k)[:, 0] if draw else self.integrated_intensity(cells.xy, step)
                parts.append(sample_by_day(cells, mean * cells.area, step, self.intensity_at, rng))
            return Events(np.vstack([each.xy for each in parts]), np.hstack([each.t for each in parts]))

        return sample

    @cached_property
    def cells(self) -> Cells:
        """The quadrature cells: the window cut by the grid lines."""
        return clip_grid(self.study.window, *self.grid_lines())

    def expected_counts(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the edges of steps that cover the study, and the events expected in each."""
        period, cells = self.study.period, self.cells
        edges = period.steps(self.forecast_step)
        counts = [
            self.integrated_intensity(cells.xy, Period(*span).without(period.gaps)) @ cells.area
            if period.observed(*span)
            else 0.0
            for span in pairwise(edges.clip(period.start, period.end).tolist())
        ]
        return edges, np.array(counts)

    @cached_property
    def _fitted_map(self) -> pd.DataFrame:
        return fitted_map(self.study, self.grid_lines(), self.integrated_intensity)

    def tables(self) -> dict[str, pd.DataFrame]:
        counts = fitted_counts(self.study, *self.expected_counts())
        return {**super().tables(), "fitted": counts, "fitted_intensity": self._fitted_map}

    def details(self) -> dict[str, Any]:
        details = {**super().details(), "cell_km": default_cell(self.study.window)}
        if self.formula_trend is not None:
            details |= {
                "formula": self.model.shared_option("formula"),
                "covariates": self.describe_covariates(),
            }
        return details

    @property
    def field_mesh(self) -> Mesh | None:
        """The mesh of the fit's latent field, if it has one."""
        return None

    @property
    def static_intensity(self) -> Raster | None:
        """λ as a raster, if it is one that never changes in time."""
        return None

    @property
    def history_days(self) -> int:
        """The days of record before a forecast from which the fit learns without being fitted again."""
        return 0

    @property
    def follows_recent(self) -> bool:
        return bool(self.history_days)

    def condition_on(self, history: History) -> Self:
        """Return the same fit, with its forecasts conditioned on other recent events than its study's."""
        return self

    def forecast_diagnostics(self, start: float) -> Diagnostics:
        """Report on the draws that were last made for a forecast from ``start``."""
        return Diagnostics([], {}, True)

    def counted_events(self, events: Events) -> Events:
        """Return those of some events that the intensity is of: all, unless the process is thinned."""
        return events


class ParentField(NamedTuple):
    """A Gaussian field Z(u, t), one in space plus one in time, each with covariance σ² exp(-r/φ)."""

    sigma2_space: float
    phi_km: float
    sigma2_time: float
    phi_days: float


class HasParentField(HasIntensity):
    """A Cox process whose parents have a log intensity Z, on which the marks of its events may depend too."""

    @abstractmethod
    def parent_field(self) -> ParentField | None:
        """Return the covariance of Z, or None if the parents are Poisson."""

    @abstractmethod
    def field_at_events(self, window: Window, period: Period) -> tuple[float, float]:
        """Return the mean and standard deviation, over records, of the mean of Z at a record's events."""

    @abstractmethod
    def field_simulator(self, period: Period, conditional: bool) -> FieldSimulator:
        """Prepare to simulate as :meth:`simulator` does, and to return Z at each event too."""


class LacksIntensity(Fit):
    """A fit that does not say how many events occur. It has no forecast, and brings its own checks."""

    def intensity(self, *_: Any, **__: Any) -> Any:
        """Refuse, and say what the fit can be used for."""
        return self.require_intensity()

    @abstractmethod
    def verdicts(self, seed: int) -> tuple[list[Verdict], str]:
        """Return the verdicts of its checks, and a note on how far to trust them."""


class HasMarks(LacksIntensity):
    """A fitted distribution of the marks of events, given their places and times."""


class CanThin(HasMarks):
    """A fit of marks that picks out some events, such as the large ones, and so can thin any process."""

    @property
    @abstractmethod
    def subject(self) -> str:
        """What the events that it picks have, as in "burnt_ha above 35"."""

    @abstractmethod
    def picked(self, events: Events) -> Events:
        """Return those of some events that are known to be of that kind."""

    @abstractmethod
    def picked_details(self) -> dict[str, Any]:
        """Describe those events, for the details of a forecast of them."""

    @abstractmethod
    def thin(self, whole: HasIntensity) -> "IsThinned":
        """Return the process of those events, on the ground that both fits cover."""


def require_size(size: object) -> CanThin:
    """Return what was given as a forecast's ``size``, if it can thin a process."""
    if not isinstance(size, CanThin):
        found = f"a {size.model.family} fit" if isinstance(size, Fit) else repr(size)
        raise InputError(f"size must be an exceedance fit, got {found}; make one with geostpp fit exceedance")
    return size


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class IsThinned(HasIntensity):
    """The events of a ``whole`` process that a fit of ``size`` picks. It is made afresh, and never stored."""

    whole: HasIntensity
    size: CanThin

    def measured_study(self) -> Study:
        """Return the study less the times that the fit of size did not see."""
        unseen = np.array([-np.inf, *self.size.study.period.edges, np.inf]).reshape(-1, 2)
        return replace(self.study, period=self.study.period.without(map(tuple, unseen)))


class HasAreaCounts(LacksIntensity):
    """A fitted distribution of counts by area. Its study is an ``AreaStudy``."""

    def backdrop(self) -> None:
        return None


class HasOwnComparison(Fit):
    """A fit that is not compared by fitting its model's ``reductions`` and reading off AIC, DIC or WAIC."""

    @abstractmethod
    def compare(self, structures: Any = None) -> Result:
        """Return the comparison. Only a fit of counts by area is given ``structures``."""
