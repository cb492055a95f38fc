"""A fit of a model of marks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from geostpp.data.covariates import Covariate
from geostpp.data.parameters import Parameter
from geostpp.data.period import Period
from geostpp.data.verdicts import Verdict
from geostpp.design.bases import Factor
from geostpp.errors import InputError, require_choice
from geostpp.instants import instants
from geostpp.models.contract import HasMarks, HasOwnComparison
from geostpp.models.marks import tables
from geostpp.models.marks.checks import check_marks
from geostpp.models.marks.comparison import MarksComparison, compare_terms
from geostpp.models.marks.formula import DIRECTION
from geostpp.models.marks.inputs import Inputs, Values
from geostpp.models.marks.part import HURDLE, PREDICTORS, Part
from geostpp.models.marks.readings import read_mark
from geostpp.models.marks.simulation import MarkSimulator
from geostpp.models.simulation import Simulator
from geostpp.records import record

if TYPE_CHECKING:
    from geostpp.models.marks.model import Marks

_UNITS = {HURDLE: ("probit",), DIRECTION: ("direction (degrees)", "log concentration")}


@record("marks_fit")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class MarksFit(HasMarks, HasOwnComparison):
    """The parts in the order in which they are drawn. ``_turn`` is a full turn in the directions' unit."""

    readers = MappingProxyType({"coefficient": read_mark})
    _public = ("predict",)

    model: "Marks"
    _parts: tuple[Part, ...]
    _inputs: Inputs
    _turn: float
    _seed: int

    def predict(
        self, x: ArrayLike, y: ArrayLike, t: Any, *, given: Mapping[str, Any] | None = None
    ) -> pd.DataFrame:
        """Return the distribution of each mark for events at new places and times.

        Parameters
        ----------
        x, y : array_like
            Coordinates in the working CRS, in kilometres.
        t : array_like
            Dates, datetimes or ISO text; a bare date means noon. Outside the study's period, a smooth of
            time takes its mean.
        given : dict, optional
            By column, the values of marks that formulas use, in the column's unit. One that is itself
            modelled defaults to its mean direction or median. All arguments broadcast.

        Returns
        -------
        pandas.DataFrame
            A row for each event: ``hurdle_probability``; ``direction_mean`` in the column's unit and
            ``direction_kappa``; and each mark's ``_median``, ``_mean`` and ``_sdlog``, given that the hurdle
            is passed. NaN outside the window, where a covariate has no value and for a class never seen.
        """
        given, inputs = dict(given or {}), self._inputs
        texts = {inputs.marks[name] for name in inputs.classes}
        for column in given:
            require_choice("column for `given`", column, dict.fromkeys(inputs.marks.values()))
        if lacking := [each for each in self._unmodelled if each not in given]:
            raise InputError(f"the formulas use the column {lacking[0]!r}; add given={{{lacking[0]!r}: ...}}")
        moments = instants(t)
        try:
            extra = [np.asarray(each, object if name in texts else float) for name, each in given.items()]
            arrays = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float), moments, *extra)
        except (ValueError, TypeError) as error:
            raise InputError(
                f"x, y, t and given must be numbers and times of matching lengths: {error}"
            ) from None
        east, north, moments, *extra = map(np.ravel, arrays)
        xy = np.column_stack([east, north])
        inside = self.study.window.contains(xy) & np.isfinite(moments)
        marks = {name: each[inside] for name, each in zip(given, extra, strict=True)}
        if self._direction in marks:
            marks[self._direction] = marks[self._direction] * (2 * np.pi / self._turn)
        values, found = inputs.at(self.study.covariates, xy[inside], moments[inside], marks), {}
        for part in self._parts:
            eta = part.predict(values)
            if part.name == HURDLE:
                found["hurdle_probability"] = eta[0]
                continue
            if part.name == DIRECTION:
                typical = np.radians(eta[0] % 360)
                own = {"mean": typical * self._turn / (2 * np.pi), "kappa": np.exp(eta[1])}
            else:
                typical, sdlog = np.exp(eta)
                own = {"median": typical, "mean": typical * np.exp(sdlog**2 / 2), "sdlog": sdlog}
            found |= {f"{part.name}_{name}": each for name, each in own.items()}
            values = inputs.read({part.column: typical}) | values
        return pd.DataFrame(found, index=np.flatnonzero(inside)).reindex(range(len(inside)))

    def __repr__(self) -> str:
        head, _, rest = super().__repr__().partition("\n")
        lines = [head, *self._formulas(), rest.removesuffix("\n".join(self.notes)).rstrip("\n")]
        if len(smooths := tables.smooth_terms(self._parts)):
            lines.append(smooths.to_string(index=False, float_format="{:.2f}".format))
        rows = {each.name: (len(each.rows), each.edf, each.result.aic) for each in self._parts}
        totals = pd.DataFrame.from_dict(rows, orient="index", columns=["events", "edf", "AIC"])
        return "\n".join([*lines, totals.to_string(float_format="{:.1f}".format), *self.notes])

    @property
    def _cluster(self) -> Any:
        return self.model.cluster

    @property
    def _direction(self) -> str | None:
        return next((each.column for each in self._parts if each.name == DIRECTION), None)

    @property
    def _unmodelled(self) -> list[str]:
        """The columns that formulas use and no part describes."""
        own = {each.column for each in self._parts if each.name != HURDLE}
        return [column for column in dict.fromkeys(self._inputs.marks.values()) if column not in own]

    @cached_property
    def _values(self) -> Values:
        return self._inputs.observed(self.study, self._direction, self._turn)

    def _formulas(self) -> list[str]:
        return [
            f"{part.name}{' scale' * predictor} ~ {design.terms}"
            for part in self._parts
            for predictor, design in enumerate(part.designs)
            if not predictor or str(design.terms) != "1"
        ]

    def estimates(self) -> list[Parameter]:
        return [row for part in self._parts for row in part.parameters()]

    def tables(self) -> dict[str, pd.DataFrame]:
        return super().tables() | self._own_tables

    @cached_property
    def _own_tables(self) -> dict[str, pd.DataFrame]:
        return tables.of_fit(self)

    def details(self) -> dict[str, Any]:
        units = {part.name: _UNITS.get(part.name, ("log median", "log sdlog")) for part in self._parts}
        return {
            **super().details(),
            "formula": "; ".join(self._formulas()),
            "seed": self._seed,
            "cell_km": tables.cell_size(self.study.window),
            "effect_units": {name: dict(zip(PREDICTORS, each, strict=False)) for name, each in units.items()},
            "spreads": {
                part.label(predictor, term): sd
                for part in self._parts
                for predictor, design in enumerate(part.designs)
                for term, sd in design.linear.spread.items()
            },
        }

    def formula_factors(self) -> tuple[Factor, ...]:
        own = [each for part in self._parts for design in part.designs for each in design.linear.factors]
        return (*own, *(() if self._cluster is None else self._cluster.formula_factors()))

    def compare(self, structures: Any = None) -> MarksComparison:
        return compare_terms(self)

    def with_covariates(self, covariates: Mapping[str, Covariate]) -> Self:
        fit = super().with_covariates(covariates)
        if self._cluster is None:
            return fit
        own = {name: each for name, each in covariates.items() if name in self._cluster.study.covariates}
        return replace(fit, model=replace(self.model, cluster=self._cluster.with_covariates(own)))

    def simulator(self, period: Period, conditional: bool) -> Simulator:
        return MarkSimulator(self, period, conditional)

    def verdicts(self, seed: int) -> tuple[list[Verdict], str]:
        return check_marks(self, seed)

    def require_intensity(self) -> NoReturn:
        raise InputError(
            "a marks fit describes the marks of events, not how many occur; use a model of the events, such "
            "as a cluster fit. This fit's own residuals are stored with it: read the views "
            "quantile_residuals and residual_dependence, or check it"
        )
