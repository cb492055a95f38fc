"""Scores of a forecast, and back-tests of models."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from geostpp.data.result import Result
from geostpp.errors import plural
from geostpp.records import record

Columns = dict[str, np.ndarray]

_NUMBERS = {
    "top_10_share": "share of events in the riskiest 10% of the area",
    "log_score": "log score of counts in cells (lower is better)",
    "crps": "CRPS of counts in cells (lower is better)",
    "brier": "Brier score (lower is better)",
    "roc_area": "area under the ROC curve",
}


def columns_of(frame: pd.DataFrame) -> Columns:
    """Return a table as the arrays that a record can hold."""
    return {
        str(name): each.to_numpy() if each.dtype.kind in "fiM" else each.to_numpy(object, na_value=None)
        for name, each in frame.items()
    }


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class _Scored(Result):
    _rows: dict[str, Columns]
    _about: dict[str, Any]
    _wkt: str | None

    @property
    def crs_wkt(self) -> str | None:
        return self._wkt

    def tables(self) -> dict[str, pd.DataFrame]:
        return {view: pd.DataFrame(columns) for view, columns in self._rows.items()}

    def details(self) -> dict[str, Any]:
        return dict(self._about)

    def _heading(self, what: str) -> str:
        state = "" if self.converged else " (FROM A FIT THAT DID NOT CONVERGE)"
        about = self._about
        return (
            f"{what}{state} on {plural(about['periods'], about['step'])} from {about['period_start']} to "
            f"{about['period_end']}, in cells of {about['cell_km']:g} km "
            f"and blocks of {about['block_km']:g} km"
        )


@record("score")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Score(_Scored):
    """A forecast set against the events that came. Read it with :meth:`table`."""

    kind: ClassVar[str] = "score"

    def __repr__(self) -> str:
        value = self.table().set_index("metric")["value"]
        lines = {
            "events": f"{value['observed']:,.0f} observed, {value['expected']:,.1f} expected",
            "information gain over a uniform map": f"{_figure(value['information_gain'])} nats per event",
            "  over the kernel map": _versus(value, "kernel"),
        }
        if self._about["against"]:
            lines[f"  over {self._about['against']!r}"] = _versus(value, "other")
        lines |= {
            label: _figure(value[metric], ".1%" if metric == "top_10_share" else ".4g")
            for metric, label in _NUMBERS.items()
        }
        for place, rows in self.table("score_counts").groupby("place", sort=False):
            inside = rows["observed"].between(rows["lower"], rows["upper"]).sum()
            label = f"{place}s inside their {100 * self._about['level']:g}% interval"
            lines[label] = f"{inside:,} of {len(rows):,}"
        width = max(map(len, lines))
        body = (f"{label:<{width}}  {text}" for label, text in lines.items())
        return "\n".join([self._heading("scores"), *body, *self.notes])


@record("backtest")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Backtest(_Scored):
    """Models side by side, each step forecast from all before it. Read it with :meth:`table`."""

    kind: ClassVar[str] = "backtest"

    def __repr__(self) -> str:
        steps, level = self._about["periods"], f"{100 * self._about['level']:g}%"
        rows = {}
        for model, part in self.table().groupby("model", sort=False):
            value = part.set_index("metric")["value"]
            baseline = model == self._about["baseline"]
            rows[model] = {
                "gain": _figure(value["information_gain"]),
                "over kernel": "" if baseline else _figure(value["information_gain_over_kernel"], "+z.3f"),
                "p": "" if baseline else _figure(value["information_gain_over_kernel_p"], ".2g"),
                "top 10%": _figure(value["top_10_share"], ".1%"),
                "log score": _figure(value["log_score"], ".4g"),
                "CRPS": _figure(value["crps"], ".4g"),
                "ROC": _figure(value["roc_area"]),
                "blocks": _figure(value["block_pit_coverage"], ".0%"),
                "totals": f"{value['total_coverage'] * steps:.0f} of {steps}",
            }
        key = (
            "gain: nats per event over a uniform map; top 10%: events in the riskiest tenth of the area;\n"
            f"blocks: PIT values in the central {level}; totals: inside their {level} interval"
        )
        table = pd.DataFrame.from_dict(rows, orient="index").to_string()
        return "\n".join([self._heading("back-test"), table, key, *self.notes])


def _figure(value: float, form: str = "z.3f") -> str:
    return "-" if np.isnan(value) else format(value, form)


def _versus(value: pd.Series, rival: str) -> str:
    ends = ("", "_lower", "_upper", "_p")
    mean, lower, upper, p = (value[f"information_gain_over_{rival}{end}"] for end in ends)
    test = "" if np.isnan(p) else f" (95% interval {lower:+.3f} to {upper:+.3f}, p = {p:.2g})"
    return _figure(mean, "+z.3f") + test
