"""A fit of a model of marks: its readings, likelihood-ratio tests, predictions, views and simulations."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from geostpp import progress
from geostpp.data.covariates import Covariate
from geostpp.data.events import Events
from geostpp.data.parameters import Parameter
from geostpp.data.period import Period
from geostpp.data.verdicts import Verdict
from geostpp.design.bases import DIRECTION, TIME, Factor
from geostpp.design.columns import AdditiveDesign
from geostpp.design.variables import INSTANT, PLACE, Values, known_intervals, select
from geostpp.errors import InputError, require_choice, warn
from geostpp.geometry.grid import square_cells
from geostpp.instants import instants, to_datetimes
from geostpp.models.comparison import Comparison, name_the_criteria
from geostpp.models.contract import Fit, HasMarks, HasOwnComparison, HasParentField, ParentField
from geostpp.models.marks.formulas import DURATION, HURDLE, LENGTH, SPEED, MarkVariables, parse_formula
from geostpp.models.marks.hurdle import Hurdle
from geostpp.models.marks.model import Marks
from geostpp.models.marks.part import PREDICTORS, MarkPart, partial_effects
from geostpp.models.marks.residuals import check_residuals, dependence
from geostpp.models.readings import UNCLEAR, Details, Reader, Reading, read_parameters
from geostpp.models.simulation import Simulator
from geostpp.numerics.gam import PenalizedFit, likelihood_ratio
from geostpp.numerics.replicates import stream
from geostpp.numerics.threads import few_threads
from geostpp.records import record
from geostpp.units import round_size
from geostpp.wording import number

_COMPASS = {
    "cos(direction)": "Heading north rather than south",
    "sin(direction)": "Heading east rather than west",
}


def _coefficient(row: Parameter, rows: list[Parameter], details: Details) -> Reading | None:
    """Read a coefficient that has a meaning by itself: not one of a curve or of an interaction."""
    term = row.parameter
    if math.isnan(row.estimate) or "[" in term or ":" in term:
        return None
    if term in _COMPASS:
        return _effect(row, 2.0, _COMPASS[term], details)
    if term.isidentifier() and details["uses"].count(term) > 1:
        subject = f"{details['part']}{' scale' * details['scale']}: {term}"
        return Reading(subject, "It enters the model more than once, so no single figure gives its effect.")
    if set(term) & set("=<>"):
        return _effect(row, 1.0, term, details)
    step = round_size(details["spreads"][term])
    return _effect(row, step, f"{term} higher by {number(step)}", details)


def _loading(row: Parameter, rows: list[Parameter], details: Details) -> Reading:
    return _effect(row, 1.0, "Where the log intensity of storms is higher by 1", details)


def _effect(row: Parameter, step: float, subject: str, details: Details) -> Reading:
    part, scale = details["part"], details["scale"]
    sizes = [step * each for each in (row.estimate, row.lower, row.upper)]
    if part == "hurdle":
        text = "The probit of passing the hurdle changes by {}"
    elif part == "direction" and not scale:
        text = "The mean direction turns {}° clockwise"
    else:
        what = (
            "median" if not scale else "concentration" if part == "direction" else "spread of the logarithm"
        )
        text, sizes = f"The {what} is multiplied by {{}}", [math.exp(min(each, 700)) for each in sizes]
    text = text.format(number(sizes[0]))
    if not math.isnan(row.lower):
        text += f" (95% interval {number(sizes[1])} to {number(sizes[2])})"
    unclear = UNCLEAR * (row.lower <= 0 <= row.upper)
    return Reading(f"{part}: {subject}", f"{text}.{unclear}")


MARK_READERS: dict[str, Reader] = {"coefficient": _coefficient, "field_loading": _loading}
"""Their details are one predictor's: ``part``, whether it is the ``scale``, ``uses`` and ``spreads``."""


@record("marks_comparison", upgrades=[name_the_criteria])
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class MarksComparison(Comparison):
    """``_ratios`` holds each dropped term's likelihood ratio, degrees of freedom and p-value."""

    _ratios: np.ndarray

    def __repr__(self) -> str:
        table = pd.DataFrame(self._ratios, index=self.dropped[1:], columns=["likelihood ratio", "df", "p"])
        table.insert(0, "aic change", self.values[1:, 0] - self.values[0, 0])
        text = table.to_string(float_format="{:.1f}".format, formatters={"p": "{:.2g}".format})
        reading = f"The full model has AIC {self.values[0, 0]:.1f}; a positive change speaks for the term."
        return "\n".join([text, reading, *self.notes])

    def tables(self) -> dict[str, pd.DataFrame]:
        rows = [
            row
            for term, (ratio, df, p) in zip(self.dropped[1:], self._ratios, strict=True)
            for row in ((term, ratio, p), (f"{term}, degrees of freedom", df, np.nan))
        ]
        return super().tables() | {"tests": pd.DataFrame(rows, columns=["statistic", "value", "p_value"])}

    def details(self) -> dict[str, Any]:
        return super().details() | {"title": "Likelihood-ratio tests"}


def compare_terms(
    fit: Fit,
    parts: Sequence[MarkPart],
    values: Values,
    kinds: Mapping[str, Covariate],
    parents: ParentField | None,
) -> MarksComparison:
    """Refit one part at a time without each of its terms, on the same events and with the same bases."""
    jobs = [
        (part, predictor, term, rest)
        for part in parts
        for predictor, design in enumerate(part.designs)
        for term, rest in design.formula.reductions().items()
    ]
    rows: dict[str, tuple[float, tuple[float, float, float], bool]] = {}
    if isinstance(hurdle := parts[0].result, Hurdle) and hurdle.loading is not None:
        ratio, p = hurdle.field_test()
        rows[parts[0].label(0, "field")] = ratio - 2, (ratio, 1.0, p), True
    if not jobs and not rows:
        raise InputError("the fit has no term to drop; compare a fit whose formulas have terms")
    with few_threads():
        for part, predictor, term, rest in progress.track(jobs, "Dropping terms"):
            own, designs = select(values, part.rows), list(part.designs)
            designs[predictor] = AdditiveDesign.learn(
                parse_formula(rest), designs[predictor].bases, own, kinds
            )
            less = MarkPart.fit(part.name, part.column, part.rows, part.y, tuple(designs), own, parents)
            change = less.result.aic - part.result.aic
            rows[part.label(predictor, term)] = change, _test(less, part), bool(less.result.converged)
    changes, ratios, converged = zip(*rows.values(), strict=True)
    return MarksComparison(
        dropped=(None, *rows),
        criteria=("aic",),
        values=fit.statistics["aic"] + np.array([0.0, *changes])[:, None],
        each_converged=(bool(fit.converged), *converged),
        wkt=fit.study.crs,
        converged=bool(fit.converged) and all(converged),
        notes=tuple(warn(f"the fit without {term} did not converge") for term in rows if not rows[term][2]),
        _ratios=np.array(ratios),
    )


def _test(smaller: MarkPart, larger: MarkPart) -> tuple[float, float, float]:
    """A linear term counts its columns, however the smoothness of the other terms adjusts to its loss."""
    df = sum(each.linear.free for each in larger.designs) - sum(each.linear.free for each in smaller.designs)
    if not df and isinstance(smaller.result, PenalizedFit) and isinstance(larger.result, PenalizedFit):
        return likelihood_ratio(smaller.result, larger.result)
    ratio = max(2 * (larger.result.log_likelihood - smaller.result.log_likelihood), 0.0)
    return ratio, df, float(chdtrc(df, ratio)) if df else 1.0


_CELLS = 2500
_UNITS = {HURDLE: ("probit",), DIRECTION: ("direction (degrees)", "log concentration")}


@record("marks_fit")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class MarksFit(HasMarks, HasOwnComparison):
    """The parts in the order in which they are drawn. ``_turn`` is a full turn in the directions' unit."""

    readers = MARK_READERS
    _public = ("predict",)

    model: Marks
    _parts: tuple[MarkPart, ...]
    _inputs: MarkVariables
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
        if len(smooths := self._smooth_terms()):
            lines.append(smooths.to_string(index=False, float_format="{:.2f}".format))
        rows = {each.name: (len(each.rows), each.result.edf, each.result.aic) for each in self._parts}
        totals = pd.DataFrame.from_dict(rows, orient="index", columns=["events", "edf", "AIC"])
        return "\n".join([*lines, totals.to_string(float_format="{:.1f}".format), *self.notes])

    @property
    def _cluster(self) -> HasParentField | None:
        return self.model.cluster if isinstance(self.model.cluster, HasParentField) else None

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

    def _predictors(self) -> list[tuple[MarkPart, int, AdditiveDesign]]:
        """Return each part with the number and the design of its location, and then of its scale."""
        return [(part, k, design) for part in self._parts for k, design in enumerate(part.designs)]

    def _formulas(self) -> list[str]:
        return [
            f"{part.name}{' scale' * k} ~ {design}"
            for part, k, design in self._predictors()
            if not k or str(design) != "1"
        ]

    def estimates(self) -> list[Parameter]:
        return [
            row._replace(parameter=part.label(k, row.parameter))
            for part, k, _ in self._predictors()
            for row in part.parameters(k)
        ]

    def readings(self, details: Details) -> list[Reading]:
        found = []
        for part, k, design in self._predictors():
            about = {"part": part.name, "scale": k, "uses": design.uses(), "spreads": design.linear.spread}
            found += read_parameters(part.parameters(k), about, self.readers)
        return found

    def tables(self) -> dict[str, pd.DataFrame]:
        return super().tables() | self._own_tables

    @cached_property
    def _own_tables(self) -> dict[str, pd.DataFrame]:
        """The views of the smooths, their partial effects and the residuals, if they have rows."""
        events, window = self.study.events, self.study.window
        cells = square_cells(window, self._cell_km)
        ids = np.arange(1, len(events) + 1) if events.ids is None else events.ids
        maps: list[pd.DataFrame] = []
        curves, residuals, dependences = [], [], []
        with few_threads():
            for index, part in enumerate(self._parts):
                values = select(self._values, part.rows)
                for basis, term in part.smooths():
                    for frame in partial_effects(part, basis, term, values, cells):
                        if "geom" in frame:
                            maps.append(frame.assign(slice=len(maps) + 1))
                        else:
                            curves.append(frame)
                fitted, residual = part.residuals(values, stream(self._seed, 0, index))
                xy, t = values[PLACE], values[INSTANT]
                unit = self._turn / 360 if part.name == DIRECTION else 1
                rows = {
                    "part": part.name,
                    "event_id": ids[part.rows],
                    "t": to_datetimes(t),
                    "geom": shapely.points(xy),
                }
                found = {"observed": part.y * unit, "fitted": fitted * unit, "residual": residual}
                residuals.append(pd.DataFrame(rows | found))
                left = dependence(residual, xy, t, events.resolution, self._seed)
                left.insert(0, "part", part.name)
                dependences.append(left)
        smooths = self._smooth_terms()
        views = {
            "smooth_terms": [smooths] if len(smooths) else [],
            "effect_maps": maps,
            "effect_curves": curves,
            "quantile_residuals": residuals,
            "residual_dependence": dependences,
        }
        return {view: pd.concat(frames, ignore_index=True) for view, frames in views.items() if frames}

    def _smooth_terms(self) -> pd.DataFrame:
        rows = [
            (part.name, PREDICTORS[term.parameter], term.name, term.stop - term.start, term.edf)
            for part in self._parts
            for _, term in part.smooths()
        ]
        return pd.DataFrame(rows, columns=["part", "predictor", "term", "coefficients", "edf"])

    @property
    def _cell_km(self) -> float:
        return round_size(math.sqrt(self.study.window.area / _CELLS))

    def details(self) -> dict[str, Any]:
        units = {part.name: _UNITS.get(part.name, ("log median", "log sdlog")) for part in self._parts}
        return {
            **super().details(),
            "formula": "; ".join(self._formulas()),
            "seed": self._seed,
            "cell_km": self._cell_km,
            "effect_units": {name: dict(zip(PREDICTORS, each, strict=False)) for name, each in units.items()},
            "spreads": {
                part.label(k, term): sd
                for part, k, design in self._predictors()
                for term, sd in design.linear.spread.items()
            },
        }

    def formula_factors(self) -> tuple[Factor, ...]:
        own = [each for _, _, design in self._predictors() for each in design.linear.factors]
        return (*own, *(() if self._cluster is None else self._cluster.formula_factors()))

    def compare(self, structures: Any = None) -> MarksComparison:
        parents = None if self._cluster is None else self._cluster.parent_field()
        return compare_terms(
            self, self._parts, self._values, self._inputs.kinds(self.study.covariates), parents
        )

    def with_covariates(self, covariates: Mapping[str, Covariate]) -> Self:
        fit = super().with_covariates(covariates)
        if self._cluster is None:
            return fit
        own = {name: each for name, each in covariates.items() if name in self._cluster.study.covariates}
        return replace(fit, model=replace(self.model, cluster=self._cluster.with_covariates(own)))

    def simulator(self, period: Period, conditional: bool) -> Simulator:
        return MarkSimulator(self, period, conditional)

    def verdicts(self, seed: int) -> tuple[list[Verdict], str]:
        return check_residuals(self._own_tables["quantile_residuals"])

    def require_intensity(self) -> NoReturn:
        raise InputError(
            "a marks fit describes the marks of events, not how many occur; use a model of the events, such "
            "as a cluster fit. This fit's own residuals are stored with it: read the views "
            "quantile_residuals and residual_dependence, or check it"
        )


class MarkSimulator:
    """Draws events from the cluster fit, or takes the observed ones; then each part given those before it."""

    def __init__(self, fit: MarksFit, period: Period, conditional: bool) -> None:
        self._fit, self._period, study = fit, period, fit.study
        self._draw_events = (
            None if fit._cluster is None else fit._cluster.field_simulator(period, conditional)
        )
        if (
            self._draw_events is None
            and not study.period.start <= period.start < period.end <= study.period.end
        ):
            raise InputError(
                f"without a cluster fit, marks are drawn at the observed events of {study.period}; to "
                "simulate another period, fit the marks again with --cluster FIT (cluster= in Python)"
            )
        for name in fit._inputs.sampled if self._draw_events else ():
            if name in study.covariates and (covariate := study.covariates[name]).times is not None:
                known = period.observed(*known_intervals(covariate).T).sum()
                if known < period.duration * (1 - 1e-6):
                    raise InputError(f"{name!r} lacks values in {period}; import its values for that time")
        self._seen = {
            part.name: [design.matrix(select(fit._values, part.rows)) for design in part.designs]
            for part in fit._parts
        }

    def __call__(self, rng: np.random.Generator) -> Events:
        fit, observed = self._fit, self._fit.study.events
        if self._draw_events is None:
            rows = np.flatnonzero(self._period.contains(observed.t))
            events, field = Events(observed.xy[rows], observed.t[rows]), None
        else:
            events, field = self._draw_events(rng)
            rows = rng.integers(len(observed), size=len(events))  # lend the columns that no part describes
        marks = {column: observed.marks[column][rows] for column in fit._unmodelled}
        values = fit._inputs.at(fit.study.covariates, events.xy, events.t, {})
        values |= {name: fit._values[name][rows] for name in fit._inputs.marks}
        values[TIME] = self._replayed_times(events.t, rng)
        passed, heading, failed = np.ones(len(events), bool), None, None
        for part in fit._parts:
            drawn = np.full(len(events), 0.0 if part.column == failed else np.nan)
            if passed.any():
                drawn[passed] = part.draw(select(values, passed), self._seen[part.name], field, rng)
            marks[part.column] = drawn
            if part.name == HURDLE:
                passed, failed = drawn == 1, part.column
            elif part.name == DIRECTION:
                marks[part.column], heading = drawn * fit._turn / 360, np.radians(drawn)
                drawn = heading
            values |= fit._inputs.read({part.column: drawn})
        sizes = {part.name.lower(): marks[part.column] for part in fit._parts}
        if LENGTH not in sizes and {DURATION, SPEED} <= sizes.keys():
            marks[LENGTH] = sizes[LENGTH] = sizes[DURATION] * sizes[SPEED]
        if heading is not None and LENGTH in sizes:
            start, angle = events.xy[passed], heading[passed]
            end = start + sizes[LENGTH][passed, None] * np.column_stack([np.sin(angle), np.cos(angle)])
            marks["track"] = np.full(len(events), None)
            marks["track"][passed] = shapely.linestrings(np.stack([start, end], axis=1))
        return replace(events, marks=marks)

    def _replayed_times(self, t: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the times at which smooths of time are read.

        They cannot be extrapolated, and their mean would understate how records differ. So outside the study
        a record replays them from a random event on, round the end, in time that follows the events' pace.
        """
        study = self._fit.study
        shares = ((t - study.period.start) / (study.period.end - study.period.start) + rng.random()) % 1
        replayed = np.interp(shares, np.linspace(0, 1, len(study.events)), study.events.t)
        return np.where((t < study.period.start) | (t > study.period.end), replayed, t)
