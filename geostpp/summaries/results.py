"""A summary function and a test, as they are printed and stored."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from geostpp.data.result import ResultInCRS
from geostpp.data.study import Study
from geostpp.data.window import Window
from geostpp.instants import date_text
from geostpp.records import Fields, record

CURVE_COLUMNS = (
    *("r_km", "lag_days", "estimate", "theory", "lower", "upper"),
    *("mean", "pointwise_lower", "pointwise_upper", "p_value"),
)
_PRINTED_ROWS = 24


def plain_field_names(fields: Fields) -> Fields:
    """Upgrade a stored finding whose fields all began with an underscore."""
    return {name.removeprefix("_"): value for name, value in fields.items()}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Finding(ResultInCRS):
    """What was found in a study, which is described and not kept.

    ``curves`` holds columns of the view ``summaries``, if there is a curve. ``about`` may hold the curve's
    ``statistic`` and ``label``, the ``title``, the ``weights`` and ``null`` in words, ``replicates``,
    ``level`` and ``seed``.
    """

    window: Window
    about: dict[str, Any]
    curves: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, study: Study, about: dict[str, Any], **fields: Any) -> Self:
        facts = {
            "start": date_text(study.period.start),
            "end": date_text(study.period.end),
            "events": len(study.events),
            "area_km2": study.window.area,
        }
        notes = tuple(dict.fromkeys([*study.notes, *fields.pop("notes", ())]))
        return cls(window=study.window, wkt=study.crs, about=facts | about, notes=notes, **fields)

    def backdrop(self) -> Window:
        return self.window

    def details(self) -> dict[str, Any]:
        return dict(self.about)

    def curve_table(self) -> pd.DataFrame:
        frame = pd.DataFrame(self.curves).reindex(columns=list(CURVE_COLUMNS))
        return frame.assign(statistic=self.curves.get("statistic", self.about.get("statistic")))

    def heading(self) -> list[str]:
        about = self.about
        lines = [f"{about['title']}: {about['events']:,} events, {about['start']} to {about['end']}"]
        if about.get("null"):
            replicates = f"{about['replicates']:,} replicates, seed {about['seed']}"
            lines.append(f"Null hypothesis: {about['null']} ({replicates})")
        if about.get("weights"):
            lines.append(f"Weighted by {about['weights']}")
        return lines if self.converged else [*lines, "The fit DID NOT CONVERGE."]


@record("summary", upgrades=[plain_field_names])
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Summary(Finding):
    """A summary function at each distance and lag. :meth:`table` gives its rows."""

    kind: ClassVar[str] = "summary"

    def __repr__(self) -> str:
        frame = self.curve_table()[list(self.curves)].dropna(axis="columns", how="all")
        shown = frame.iloc[
            np.unique(np.linspace(0, len(frame) - 1, _PRINTED_ROWS).round().astype(int))
            if len(frame) > 2 * _PRINTED_ROWS
            else slice(None)
        ]
        more = [f"({len(shown)} of {len(frame):,} rows)"] if len(shown) < len(frame) else []
        return "\n".join([*self.heading(), _text(shown), *more, *self.notes])

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"summaries": self.curve_table()}


@record("test", upgrades=[plain_field_names])
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Test(Finding):
    """The outcome of a test. :meth:`table` gives its statistics, and ``table("summaries")`` any envelope."""

    _public = ("p_value",)
    kind: ClassVar[str] = "test"
    __test__: ClassVar[bool] = False  # or pytest would collect it

    rows: tuple[tuple[str, float, float], ...]
    """Each statistic's name, value and p-value, the main one first."""
    simulated: np.ndarray | None = None
    """The replicates' curves (replicates, points)."""
    views: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    """The columns of any further views."""

    @property
    def p_value(self) -> float:
        """The p-value of the main statistic: for an envelope, that of the extreme rank length."""
        return self.rows[0][2]

    def __repr__(self) -> str:
        return "\n".join([*self.heading(), _text(self.table()), *self.departures(), *self.notes])

    def tables(self) -> dict[str, pd.DataFrame]:
        tests = pd.DataFrame(list(self.rows), columns=["statistic", "value", "p_value"])
        curves = {"summaries": self.curve_table()} if self.curves else {}
        return {"tests": tests, **curves, **{view: pd.DataFrame(each) for view, each in self.views.items()}}

    def details(self) -> dict[str, Any]:
        return {**self.about, "findings": self.departures()}

    def departures(self) -> list[str]:
        """Say where the curve leaves its global envelope."""
        curves = self.curves
        if "lower" not in curves:
            return []
        band = f"the {100 * self.about['level']:g}% global envelope"
        sides = {"above": curves["estimate"] > curves["upper"], "below": curves["estimate"] < curves["lower"]}
        lines = []
        for side, outside in sides.items():
            if outside.any():
                spans = _span(curves["r_km"][outside], "km"), _span(curves["lag_days"][outside], "days")
                where = " and ".join(filter(None, spans))
                lines.append(
                    f"The estimate is {side} {band} at {outside.sum():,} of {len(outside):,} points"
                    + (f" ({where})." if where else ".")
                )
        return lines or [f"The estimate stays inside {band}."]


def replicate_columns(values: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
    """Return the columns of the view ``test_replicates``, from each statistic's value in every replicate."""
    arrays = [np.asarray(each, float) for each in values.values()]
    return {
        "statistic": np.repeat(np.array(list(values), dtype=object), [len(each) for each in arrays]),
        "replicate": np.concatenate([np.arange(1, len(each) + 1) for each in arrays]),
        "value": np.concatenate(arrays),
    }


def _span(values: np.ndarray, unit: str) -> str:
    if np.isnan(values).all():
        return ""
    return " to ".join(dict.fromkeys(f"{each:.4g}" for each in (values.min(), values.max()))) + f" {unit}"


def _text(frame: pd.DataFrame) -> str:
    text = frame.to_string(index=False, na_rep="", float_format="{:.6g}".format)
    return "\n".join(line.rstrip() for line in text.splitlines())
