"""From a study to a fit of marks. The likelihood factorises, so each part is fitted by itself."""

from dataclasses import replace

import numpy as np

from geostpp.data.study import Study
from geostpp.design.bases import DIRECTION, SmoothBasis
from geostpp.design.columns import AdditiveDesign
from geostpp.design.formula import Formula
from geostpp.design.variables import Values, Variables, restrict, select
from geostpp.errors import InputError, plural, warn
from geostpp.models.contract import Fit, HasParentField
from geostpp.models.marks.fit import MarksFit
from geostpp.models.marks.formulas import (
    HURDLE,
    TURN,
    MarkVariables,
    Response,
    assign_formulas,
    choose_parts,
    default_formula,
    read_responses,
)
from geostpp.models.marks.hurdle import Hurdle
from geostpp.models.marks.model import Marks
from geostpp.models.marks.part import MarkPart
from geostpp.numerics.replicates import resolve_seed
from geostpp.numerics.threads import few_threads

_FEWEST = 5
_NEARLY_ALL = 0.95
_BASIS_SHARES = (1.0, 0.25)
"""A scale's default bases are those of a location in a smaller record, since events say less about it."""


def estimate(model: Marks, study: Study) -> MarksFit:
    """Estimate each part from the events that have its values."""
    cluster = _require_cluster(model.cluster, study)
    parts, notes = choose_parts(study.events, model.hurdle, model.direction, model.mark)
    given = [
        assign_formulas(tuple(each), parts, k) for k, each in enumerate((model.formula, model.scale_formula))
    ]
    names = [name for each in given for terms in each.values() for name in terms.variables]
    inputs = MarkVariables.resolve([*names, *[DIRECTION] * (DIRECTION in parts)], study, parts.get(DIRECTION))
    study = restrict(study, Variables(inputs.sampled, study.covariates, inputs.origin).covariates)
    responses, more = read_responses(parts, study.events, model.angle_unit)
    notes, events = [*study.notes, *notes, *more], study.events
    turn = TURN[model.angle_unit or "degrees"]
    values = inputs.observed(study, parts.get(DIRECTION), turn)
    fitted = []
    with few_threads():
        for response in responses:
            terms = [
                each.get(response.name)
                or default_formula(response, k, DIRECTION in parts, study.period.duration)
                for k, each in enumerate(given[: 1 if response.name == HURDLE else 2])
            ]
            optional = [response.name not in each for each in given]
            fitted.append(_fit_part(response, terms, optional, values, inputs, study, cluster, notes))
    statistics: dict[str, float] = {"events": len(events)}
    for prefix, some in [("", fitted), *((f"{each.name}: ", [each]) for each in fitted if fitted[1:])]:
        statistics |= {f"{prefix}events": len(some[0].rows)} if prefix else {}
        statistics[f"{prefix}log_likelihood"] = sum(each.result.log_likelihood for each in some)
        statistics[f"{prefix}effective_parameters"] = sum(each.result.edf for each in some)
        statistics[f"{prefix}aic"] = sum(each.result.aic for each in some)
    if cluster is not None:
        # These too must be brought up to date before a later period is simulated.
        study = replace(study, covariates={**cluster.study.covariates, **study.covariates})
        if not cluster.converged:
            notes.append(warn("the cluster fit did not converge; do not rely on simulations"))
        notes += _without_hurdle(fitted[0], study, cluster.study)
    return MarksFit(
        model=model,
        study=study,
        statistics=statistics,
        converged=all(each.result.converged for each in fitted),
        notes=tuple(notes),
        _parts=tuple(fitted),
        _inputs=inputs,
        _turn=turn,
        _seed=resolve_seed(model.seed),
    )


def _require_cluster(cluster: object, study: Study) -> HasParentField | None:
    if cluster is None:
        return None
    if not isinstance(cluster, HasParentField):
        found = f"{cluster.model.family} fit" if isinstance(cluster, Fit) else type(cluster).__name__
        raise InputError(f"cluster must be a cluster fit, got a {found}; make one with `geostpp fit cluster`")
    if not cluster.study.window.contains(study.events.xy).mean() > 0.5:
        raise InputError("most events lie outside the cluster fit's window; fit both to the same window")
    return cluster


def _fit_part(
    response: Response,
    terms: list[Formula],
    optional: list[bool],
    values: Values,
    inputs: MarkVariables,
    study: Study,
    cluster: HasParentField | None,
    notes: list[str],
) -> MarkPart:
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
                bases.append(SmoothBasis.learn(term, values, study.period, _BASIS_SHARES[predictor]))
            except InputError as error:
                if not optional[predictor]:
                    raise InputError(f"{column}: {error}") from None
                notes.append(
                    f"{column} does without {term.label}, since its events are too much alike in that"
                )
        designs.append(AdditiveDesign.learn(each, bases, values, kinds))
        if idle := [term for term, reason in designs[-1].linear.reported.items() if reason]:
            notes.append(
                warn(f"constant, or implied by other terms: {', '.join(idle)}; left out of {column}")
            )
    parents = height = None
    if name == HURDLE and cluster is not None and (parents := cluster.parent_field()):
        height = cluster.field_at_events(study.window, study.period)
    part = MarkPart.fit(name, column, rows, y[rows], tuple(designs), values, parents, height)
    if isinstance(part.result, Hurdle):
        notes += part.result.notes
    if not part.result.converged:
        notes.append(warn(f"the part for {column} did not converge; do not rely on it, and try fewer terms"))
    return part


def _without_hurdle(first: MarkPart, study: Study, cells: Study) -> list[str]:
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
