"""What every model family offers. Forecasts, storage, export and the command line rely on nothing else."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from geostpp.data.area_study import AreaStudy
from geostpp.data.covariates import Covariate
from geostpp.data.events import Events
from geostpp.data.history import History
from geostpp.data.period import Period
from geostpp.data.result import Result, unit_km
from geostpp.data.study import Study
from geostpp.errors import InputError, warn
from geostpp.geometry.mesh import Mesh
from geostpp.models.simulation import Simulation, simulate
from geostpp.units import Date, date_text, instants

if TYPE_CHECKING:
    from geostpp.models.trend.factors import Factor

Scenarios = Callable[[np.ndarray, int], np.ndarray]
"""Joint draws of the intensity. From points (n, 2) and the number of a period, gives (n, draws) events per
km² in that period. Column j is the same draw in every call."""

Simulator = Callable[[np.random.Generator], Events]


class Parameter(NamedTuple):
    """One row of the ``parameters`` view. The interval holds 95%; NaN is a value that does not exist."""

    parameter: str
    estimate: float
    sd: float
    lower: float
    upper: float
    note: str | None = None


def require_study(study: object) -> Study:
    """Return the argument of a fit if it is a study."""
    if isinstance(study, AreaStudy):
        raise InputError(
            "this needs events with positions, and the study holds counts by area; "
            "fit geostpp.Areal, or use db.study(events=..., window=...)"
        )
    if not isinstance(study, Study):
        raise InputError(f"a model is fitted to a Study, got {type(study).__name__}; make one with db.study")
    return study


def step_edges(study: Study, step: str) -> np.ndarray:
    """Return the edges of the steps that cover a study, if its times are fine enough for them."""
    edges = study.period.steps(step)
    if study.events.resolution > 1.1 * np.diff(edges).max():
        raise InputError(
            f"the events' times are known only to {study.events.resolution:.3g} days, "
            f"which is too coarse for steps of a {step}; use a longer step"
        )
    return edges


class Model(ABC):
    """A frozen specification."""

    family: ClassVar[str]

    @abstractmethod
    def fit(self, study: Study) -> "Fit":
        """Estimate the model from a study."""

    def _reductions(self) -> dict[str, "Model"]:
        """Return the models that each lack one term of this one, keyed by that term."""
        return {}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fit(Result):
    """An immutable result.

    Its ``study`` is what the model saw: the covariates it uses and no others, and the window and period
    less the parts where one of them is missing. Methods with a leading underscore serve the rest of
    geostpp and are not public.
    """

    kind: ClassVar[str] = "fit"
    _dependent: ClassVar[bool] = False
    """Whether events depend on one another even given the fitted intensity, so counts are not Poisson."""
    _far_reaching: ClassVar[bool] = False
    """Whether that dependence spans many cells, so that no test may take the cells as independent."""
    _pools_cells: ClassVar[bool] = False
    """Whether covariates' effects come from counts in cells, and so not from where events lie within them."""
    _needs_no_rate: ClassVar[tuple[str, ...]] = ("comparison",)
    """The kinds of result that can be made from the fit even if it says nothing of how many events occur."""

    model: Model
    study: Study
    statistics: dict[str, float]
    """Figures for the whole fit, such as ``events``, ``log_likelihood``, ``aic``, ``dic`` and ``waic``."""

    @property
    def parameters(self) -> pd.DataFrame:
        """Estimates with their standard deviations and 95% intervals, indexed by parameter."""
        return pd.DataFrame(self._parameters(), columns=Parameter._fields).set_index("parameter")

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
        return self._evaluate(self._intensity, x, y, t)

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
        return simulate(self, count, start, end, seed)

    def __repr__(self) -> str:
        state = "" if self.converged else " (DID NOT CONVERGE)"
        table = self.parameters.dropna(axis="columns", how="all").to_string(
            na_rep="", float_format="{:.5g}".format
        )
        heading = f"{self.model.family} fit{state} to {self.study}"
        return "\n".join([heading, table, *self._keys(), *self.notes])

    def _described(self) -> dict[str, dict[str, Any]]:
        """Return each covariate's class labels or standard deviation."""
        return {}

    def _keys(self) -> Iterator[str]:
        """Parameters name a raster's classes by their codes, so give the key to each."""
        for name, about in self._described().items():
            labels, baseline = about.get("labels") or {}, about.get("baseline")
            if baseline in labels:
                key = ", ".join(f"{code} {label}" for code, label in labels.items() if code != baseline)
                yield f"{name}: {key}; each against {baseline} {labels[baseline]}"

    @property
    def _crs(self) -> str | None:
        return self.study.crs

    def _tables(self) -> dict[str, pd.DataFrame]:
        statistics = pd.DataFrame({"statistic": list(self.statistics), "value": self.statistics.values()})
        return {"parameters": self.parameters.reset_index(), "fit_statistics": statistics}

    def _details(self) -> dict[str, Any]:
        period = self.study.period
        return {
            "family": self.model.family,
            "step": self._step,
            "start": date_text(period.start),
            "end": date_text(period.end),
            "events": len(self.study.events),
            "area_km2": self.study.window.area,
        }

    @property
    def _step(self) -> str:
        """The length of the periods that are forecast unless the user says otherwise."""
        return "year"

    @property
    def _mesh(self) -> Mesh | None:
        """The mesh of the fit's field, if it has one."""
        return None

    @property
    def _recall(self) -> int:
        """The days of record before a forecast from which the fit learns without being fitted again."""
        return 0

    @property
    def _follows_recent(self) -> bool:
        """Whether the last steps of the record count for more in a forecast than the earlier ones."""
        return bool(self._recall)

    def _factors(self) -> "tuple[Factor, ...]":
        """Return the factors of every formula on which forecasts and simulations rest."""
        return ()

    def _time_terms(self) -> list[str]:
        """Return the labels of the factors that go on changing with time."""
        clock = {"t"} if "year" in self.study.covariates else {"t", "year"}
        return sorted({each.label for each in self._factors() if each.is_open_ended(clock)})

    def _given(self, history: History) -> Self:
        """Return the same fit, with its forecasts conditioned on other recent events than its study's."""
        return self

    def _conditioning(self, start: float) -> tuple[list[str], dict[str, float], bool]:
        """Return notes and figures on the conditioning of a forecast, and whether that converged."""
        return [], {}, True

    def _require_rate(self) -> None:
        """Refuse a fit that does not say how many events occur."""

    def _with_covariates(self, covariates: Mapping[str, Covariate]) -> Self:
        """Return the same fit with other values, for later times, of some of its covariates."""
        return replace(self, study=replace(self.study, covariates={**self.study.covariates, **covariates}))

    @abstractmethod
    def _parameters(self) -> list[Parameter]: ...

    @abstractmethod
    def _intensity(self, xy: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Return the mean intensity at points of the window."""

    @abstractmethod
    def _grid_lines(self) -> tuple[np.ndarray, np.ndarray]:
        """Return increasing x and y lines over the window, between which the intensity is as good as flat."""

    @abstractmethod
    def _density(self, xy: np.ndarray, period: Period) -> np.ndarray:
        """Return the mean events per km² at points of the window during a period, fitted or later."""

    @abstractmethod
    def _scenarios(self, edges: np.ndarray, draws: int, rng: np.random.Generator) -> Scenarios:
        """Draw the intensity jointly over the periods between consecutive edges, given the data."""

    @abstractmethod
    def _simulator(self, period: Period, conditional: bool) -> Simulator:
        """Prepare to simulate events in a period.

        If ``conditional``, whatever is uncertain is drawn from its posterior given the data. Otherwise the
        parameters stay at their estimates and any latent process is drawn afresh.
        """
