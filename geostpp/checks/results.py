"""Residuals and checks as stored results."""

import textwrap
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from geostpp.data.result import Columns, Result, ResultInCRS, name_the_crs
from geostpp.data.verdicts import Verdict
from geostpp.data.window import Window
from geostpp.errors import plural
from geostpp.geometry.grid import square_cells
from geostpp.instants import to_datetimes
from geostpp.models.contract import Fit
from geostpp.records import record

PLACE_VIEWS = {
    "area_residuals": ("area_id", "area"),
    "mesh_residuals": ("voronoi_id", "Voronoi cell"),
    "residuals": ("cell_id", "cell"),
}
"""The column that numbers the places of each view, and what one is called."""


@record("residual_map")
@dataclass(frozen=True, eq=False)
class ResidualMap:
    """Columns (periods, places) over the ``spans`` (periods, 2). Square cells need no ids or outlines."""

    spans: np.ndarray
    columns: Columns
    ids: np.ndarray | None = None
    outlines: np.ndarray | None = None


@record("residuals", upgrades=[name_the_crs])
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Residuals(ResultInCRS):
    """Observed against expected counts in space, in time and by covariate. Read them with :meth:`table`."""

    kind: ClassVar[str] = "residuals"

    window: Window
    _maps: dict[str, ResidualMap]
    _charts: dict[str, Columns]
    _settings: dict[str, Any]

    def __repr__(self) -> str:
        lines = [f"residuals{'' if self.converged else ' (OF A FIT THAT DID NOT CONVERGE)'}"]
        for view, each in self._maps.items():
            periods, places = each.columns["raw"].shape
            pearson = each.columns["pearson"][np.isfinite(each.columns["pearson"])]
            line = plural(places, PLACE_VIEWS[view][1])
            line += f" of {self._settings['cell_km']:g} km" if view == "residuals" else ""
            line += f" in {periods:,} periods" if periods > 1 else ""
            line += (
                f": {each.columns['observed'].sum():,} events, {each.columns['expected'].sum():,.1f} expected"
            )
            if len(pearson):
                line += (
                    f"; Pearson residuals have a mean square of {np.mean(pearson**2):.2f} "
                    f"and {np.mean(np.abs(pearson) <= 3):.1%} lie within ±3"
                )
            lines.append(line)
        for name, part in pd.DataFrame(self._charts["binned_residuals"]).groupby("against", sort=False):
            shown = part[["label", "observed", "expected", "pearson"]].rename(columns={"label": name})
            lines += ["", shown.to_string(index=False, na_rep="", float_format="{:z,.1f}".format)]
        return "\n".join([*lines, *self.notes])

    def backdrop(self) -> Window:
        return self.window

    def tables(self) -> dict[str, pd.DataFrame]:
        charts = {view: pd.DataFrame(columns) for view, columns in self._charts.items()}
        tables = {view: self._mapped(view) for view in self._maps} | {
            view: frame for view, frame in charts.items() if len(frame)
        }
        return {self._settings["view"]: tables[self._settings["view"]], **tables}

    def _mapped(self, view: str) -> pd.DataFrame:
        each = self._maps[view]
        ids, outlines = each.ids, each.outlines
        if ids is None or outlines is None:
            outlines = square_cells(self.window, self._settings["cell_km"]).geometries
            ids = np.arange(1, len(outlines) + 1)
        start, end = np.repeat(to_datetimes(each.spans), len(ids), axis=0).T
        return pd.DataFrame(
            {
                "period_start": start,
                "period_end": end,
                PLACE_VIEWS[view][0]: np.tile(ids, len(each.spans)),
                "geom": np.tile(outlines, len(each.spans)),
                "area_km2": np.tile([outline.area for outline in outlines], len(each.spans)),
                **{name: values.ravel() for name, values in each.columns.items()},
            }
        )

    def details(self) -> dict[str, Any]:
        return {name: value for name, value in self._settings.items() if name != "view"}


@record("check")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Check(Result):
    """A verdict on each check of a fit, with the evidence. ``report`` is the path of the page written."""

    _public = ("report",)
    kind: ClassVar[str] = "check"

    report: str | None = None
    _verdicts: Columns
    _residuals: Residuals
    _curves: Columns
    _tests: tuple[tuple[str, float, float], ...]
    _about: dict[str, Any]

    def __repr__(self) -> str:
        return _verdict_lines(self, self._verdicts)

    @property
    def crs_wkt(self) -> str | None:
        return self._residuals.crs_wkt

    def tables(self) -> dict[str, pd.DataFrame]:
        more = {
            "check_envelopes": pd.DataFrame(self._curves),
            "tests": pd.DataFrame(list(self._tests), columns=["statistic", "value", "p_value"]),
        }
        tables = {"checks": pd.DataFrame(self._verdicts), "residuals": None, **self._residuals.tables()}
        return tables | {view: frame for view, frame in more.items() if len(frame)}

    def details(self) -> dict[str, Any]:
        return {**self._residuals.details(), **self._about}


@record("verdicts", upgrades=[name_the_crs])
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Verdicts(ResultInCRS):
    """The check of a fit that has no intensity, and so no maps of residuals or envelopes."""

    _public = ("report",)
    kind: ClassVar[str] = "check"

    report: str | None = None
    _verdicts: Columns
    _seed: int

    @classmethod
    def _of(cls, fit: Fit, rows: list[Verdict], note: str, seed: int) -> Self:
        columns = zip(Verdict._fields, zip(*rows, strict=True), strict=True)
        found = {name: np.array(each, float if name == "p_value" else object) for name, each in columns}
        return cls(_verdicts=found, wkt=fit.study.crs, _seed=seed, converged=fit.converged, notes=(note,))

    def __repr__(self) -> str:
        return _verdict_lines(self, self._verdicts)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"checks": pd.DataFrame(self._verdicts)}

    def details(self) -> dict[str, Any]:
        return {"seed": self._seed}


def _verdict_lines(check: Result, verdicts: Columns) -> str:
    """Return a check as it is printed."""
    lines = [] if check.converged else ["THE FIT DID NOT CONVERGE"]
    rows = pd.DataFrame(verdicts)
    width = rows["subject"].str.len().max()
    for row in rows.itertuples():
        p = "" if np.isnan(row.p_value) else "p < 0.001" if row.p_value < 1e-3 else f"p = {row.p_value:.3f}"
        p = row.finding if row.verdict == "skipped" else p
        lines.append(f"{row.verdict:9}{row.subject:{width}}  {p}".rstrip())
    for number, advice in enumerate(rows["advice"].dropna().unique()):
        lines += ["", "To try next:"] * (number == 0)
        lines.append(textwrap.fill(advice, 100, initial_indent="- ", subsequent_indent="  "))
    return "\n".join([*lines, *check.notes])
