"""The specification of a model of marks, and the steps of its fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geostpp.data.study import Study
from geostpp.design import expressions
from geostpp.design.variables import Variables, restrict
from geostpp.errors import InputError, plural, warn
from geostpp.models.cluster.process import ClusterProcess
from geostpp.models.cluster.simulation import field_height
from geostpp.models.contract import Fit
from geostpp.models.marks import columns, plan
from geostpp.models.marks.design import Basis, Design
from geostpp.models.marks.fit import MarksFit
from geostpp.models.marks.formula import DIRECTION, Terms, split_target
from geostpp.models.marks.hurdle import Hurdle
from geostpp.models.marks.inputs import Inputs, Values, select
from geostpp.models.marks.part import HURDLE, Part
from geostpp.models.specification import Model, option, seed_option
from geostpp.numerics.replicates import resolve_seed
from geostpp.numerics.threads import few_threads
from geostpp.records import record

Formulas = str | Sequence[str] | Mapping[str, str]

_FEWEST = 5
_NEARLY_ALL = 0.95
_BASIS_SHARES = (1.0, 0.25)
"""A scale's default bases are those of a location in a smaller record, since events say less about it."""


@record("marks")
@dataclass(frozen=True, kw_only=True)
class Marks(Model):
    """A hurdle, a direction and log-normal marks, with locations and scales smooth in space and time.

    With no part named, it fits the duration, speed and direction of imported tracks. Otherwise it fits the
    parts named and no others.
    """

    family = "marks"
    title = "model of marks"
    backtest_options = None

    mark: str | Sequence[str] = option(
        (),
        help="Positive columns, each taken as log-normal. A later one may depend on an earlier one.",
        metavar="COL",
        repeated=True,
    )
    direction: str | None = option(
        None, help="A column of angles clockwise from north, taken as von Mises.", metavar="COL"
    )
    angle_unit: str | None = option(
        None,
        help="That column's unit. By default degrees, and values that look like radians are refused.",
        choices=tuple(columns.TURN),
    )
    hurdle: str | None = option(
        None,
        help="A column that is true, or positive, for the events that have the other marks.",
        metavar="COL",
    )
    formula: Formulas = option(
        (),
        help="Terms of the location: those of any formula, other columns, cos(direction), and smooths such "
        "as s(space), s(elevation, k=8) and te(space, time). 'speed ~ ...' is for one part. By default they "
        "suit the number of events.",
        metavar="F",
        repeated=True,
    )
    scale_formula: Formulas = option((), help="Terms of the log scale, alike.", metavar="F", repeated=True)
    cluster: "str | Fit | None" = option(
        None,
        help="A cluster fit. The hurdle shares its field, and simulations draw its events.",
        metavar="FIT",
        refers_to="fit",
    )
    seed: int | None = seed_option(
        "For the residuals. Drawn and recorded if not given; the estimates do not depend on it."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "mark", _texts("mark", self.mark, "'burnt_ha'"))
        for name in ("formula", "scale_formula"):
            if isinstance(given := getattr(self, name), Mapping):
                given = [f"{expressions.written(str(part))} ~ {terms}" for part, terms in given.items()]
            object.__setattr__(self, name, _texts(name, given, "'s(space) + elevation'"))
            for text in getattr(self, name):
                Terms.parse(split_target(text)[1])
        for name in ("direction", "hurdle"):
            if not isinstance(getattr(self, name), str | None) or getattr(self, name) == "":
                raise InputError(f"{name} must name a column of the events, got {getattr(self, name)!r}")

    def estimate(self, study: Study) -> MarksFit:
        """Estimate each part from the events that have its values."""
        process = self._process(study)
        parts, notes = plan.choose_parts(self, study.events)
        given = [
            plan.assign(tuple(each), parts, k) for k, each in enumerate((self.formula, self.scale_formula))
        ]
        names = [name for each in given for terms in each.values() for name in terms.variables]
        inputs = Inputs.resolve([*names, *[DIRECTION] * (DIRECTION in parts)], study, parts.get(DIRECTION))
        study = restrict(study, Variables(inputs.sampled, study.covariates, inputs.origin).covariates)
        responses, more = plan.responses(parts, study.events, self.angle_unit)
        notes, events = [*study.notes, *notes, *more], study.events
        turn = columns.TURN[self.angle_unit or "degrees"]
        values = inputs.observed(study, parts.get(DIRECTION), turn)
        fitted = []
        with few_threads():
            for response in responses:
                terms = [
                    each.get(response.name)
                    or plan.default_terms(response, k, DIRECTION in parts, study.period.duration)
                    for k, each in enumerate(given[: 1 if response.name == HURDLE else 2])
                ]
                optional = [response.name not in each for each in given]
                fitted.append(_fit_part(response, terms, optional, values, inputs, study, process, notes))
        statistics: dict[str, float] = {"events": len(events)}
        for prefix, some in [("", fitted), *((f"{each.name}: ", [each]) for each in fitted if fitted[1:])]:
            statistics |= {f"{prefix}events": len(some[0].rows)} if prefix else {}
            statistics[f"{prefix}log_likelihood"] = sum(each.result.log_likelihood for each in some)
            statistics[f"{prefix}effective_parameters"] = sum(each.edf for each in some)
            statistics[f"{prefix}aic"] = sum(each.result.aic for each in some)
        if isinstance(self.cluster, Fit):
            # These too must be brought up to date before a later period is simulated.
            study = replace(study, covariates={**self.cluster.study.covariates, **study.covariates})
            if not self.cluster.converged:
                notes.append(warn("the cluster fit did not converge; do not rely on simulations"))
            notes += _without_hurdle(fitted[0], study, self.cluster.study)
        return MarksFit(
            model=self,
            study=study,
            statistics=statistics,
            converged=all(each.result.converged for each in fitted),
            notes=tuple(notes),
            _parts=tuple(fitted),
            _inputs=inputs,
            _turn=turn,
            _seed=resolve_seed(self.seed),
        )

    def _process(self, study: Study) -> ClusterProcess | None:
        cluster: Any = self.cluster
        if cluster is None:
            return None
        if isinstance(cluster, str):
            raise InputError(f"the name {cluster!r} means a stored fit; use db.fit, or give the fit itself")
        if not isinstance(cluster, Fit) or cluster.model.family != "cluster":
            found = f"{cluster.model.family} fit" if isinstance(cluster, Fit) else type(cluster).__name__
            raise InputError(
                f"cluster must be a cluster fit, got a {found}; make one with `geostpp fit cluster`"
            )
        if not cluster.study.window.contains(study.events.xy).mean() > 0.5:
            raise InputError("most events lie outside the cluster fit's window; fit both to the same window")
        return vars(cluster)["process"]


def _fit_part(
    response: plan.Response,
    terms: list[Terms],
    optional: list[bool],
    values: Values,
    inputs: Inputs,
    study: Study,
    process: ClusterProcess | None,
    notes: list[str],
) -> Part:
    """Fit a part, adding to ``notes``. An ``optional`` smooth is left out if the events cannot bear it."""
    name, column, y = response
    known = np.isfinite(y)
    for variable in dict.fromkeys(variable for each in terms for variable in each.variables):
        if (missing := known & np.isnan(values[variable])).any():
            count = f"{plural(int(missing.sum()), 'event')} ({study.events.name_some(missing)})"
            notes.append(warn(f"{variable} is missing for {count}, which the part for {column} leaves out"))
            known &= ~missing
    rows = np.flatnonzero(known)
    if len(rows) < _FEWEST:
        raise InputError(
            f"{column} and its terms are known for {plural(len(rows), 'event')}, and a part needs at least "
            f"{_FEWEST}; use a longer record, or name the other parts alone"
        )
    values, kinds, designs = select(values, rows), inputs.kinds(study.covariates), []
    for predictor, each in enumerate(terms):
        bases = []
        for term in each.smooths:
            if classes := [v for v in term.variables if v in kinds and kinds[v].categorical]:
                raise InputError(
                    f"{classes[0]} holds classes, which cannot be smoothed; write it without s()"
                )
            try:
                bases.append(Basis.learn(term, values, study.period, _BASIS_SHARES[predictor]))
            except InputError as error:
                if not optional[predictor]:
                    raise InputError(f"{column}: {error}") from None
                notes.append(
                    f"{column} does without {term.label}, since its events are too much alike in that"
                )
        designs.append(Design.of(each, tuple(bases), values, kinds))
        if idle := [term for term, reason in designs[-1].linear.reported.items() if reason]:
            notes.append(
                warn(f"constant, or implied by other terms: {', '.join(idle)}; left out of {column}")
            )
    height = None
    if name == HURDLE and process is not None and process.has_field:
        height = field_height(process, study.window, study.period)
    part = Part.fit(name, column, rows, y[rows], tuple(designs), values, process, height)
    if isinstance(part.result, Hurdle):
        notes += part.result.notes
    if not part.result.converged:
        notes.append(warn(f"the part for {column} did not converge; do not rely on it, and try fewer terms"))
    return part


def _without_hurdle(first: Part, study: Study, cells: Study) -> list[str]:
    """Warn if simulations will give every cell a track, though many of the cluster fit's have none."""
    if first.name != DIRECTION:
        return []
    count = int((study.period.contains(cells.events.t) & study.window.contains(cells.events.xy)).sum())
    if len(first.rows) >= _NEARLY_ALL * count:
        return []
    return [
        warn(
            f"only {len(first.rows):,} of the cluster fit's {count:,} events have a direction here, but "
            "without a hurdle every simulated one will, so crossings will be too many; fit all the events "
            "with --hurdle tracked (hurdle='tracked' in Python), or fit the clusters to the tracked ones"
        )
    ]


def _texts(what: str, given: Any, example: str) -> tuple[str, ...]:
    texts = () if given is None else (given,) if isinstance(given, str) else given
    if not isinstance(texts, list | tuple) or not all(isinstance(each, str) and each for each in texts):
        raise InputError(f"{what} must be text such as {example}, or a list of such, got {given!r}")
    return tuple(texts)
