"""An areal fit beside fits of other structures to the same counts."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from geostpp import progress
from geostpp.data.result import Result
from geostpp.errors import GeostppWarning, InputError, warn
from geostpp.models.areal.model import Areal
from geostpp.models.areal.structure import STRUCTURES, Declaration
from geostpp.records import record

if TYPE_CHECKING:
    from geostpp.models.areal.fit import ArealFit

Structures = str | Sequence[str] | Mapping[str, str | Declaration]
"""Names of structures, or declarations under names of the user's own."""

_FIGURES = ("dic", "pd", "dic_median", "pd_median", "waic", "pd_waic")
_READING = "Lower is better. A WAIC difference under twice its standard error tells little."


@record("areal_comparison")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class StructureComparison(Result):
    """Information criteria of several structures, the fit's own first. Read them with :meth:`table`."""

    kind: ClassVar[str] = "comparison"

    _columns: dict[str, np.ndarray]
    _wkt: str | None

    def __repr__(self) -> str:
        table = self.table().to_string(
            index=False, float_format="{:.1f}".format, formatters={"r_hat": "{:.3f}".format}
        )
        return "\n".join([table, _READING, *self.notes])

    @property
    def crs_wkt(self) -> str | None:
        return self._wkt

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"structure_comparisons": pd.DataFrame(self._columns)}

    def details(self) -> dict[str, Any]:
        return {"structures": self._columns["structure"].tolist()}


def compare_structures(fit: "ArealFit", structures: Structures | None) -> StructureComparison:
    """Refit with each structure. By default those are all the named ones, and each term is dropped too."""
    rivals, notes = _rivals(fit.model, structures)
    rows, pointwise, rivalries = [_row(fit.model._label, fit)], [fit._waic], [fit._rivalry]
    for label, model in progress.track(rivals.items(), "Comparing structures"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GeostppWarning)  # the table says how each went
            other = fit._refit(model)
        rows.append(_row(label, other))
        pointwise.append(other._waic)
        rivalries.append(other._rivalry)
    table = pd.DataFrame(rows)
    excess = np.array(pointwise) - pointwise[int(table["waic"].argmin())]
    table.insert(7, "waic_difference", excess.sum(axis=1))
    table.insert(8, "waic_difference_se", excess.std(axis=1) * np.sqrt(excess.shape[1]))
    notes += [
        warn(f"the fit of {row['structure']} did not converge; {rivalry or 'fit again with more draws'}")
        for row, rivalry in zip(rows, rivalries, strict=True)
        if not row["converged"]
    ]
    return StructureComparison(
        _columns={str(name): column.to_numpy() for name, column in table.items()},
        _wkt=fit.study.crs,
        converged=bool(table["converged"].all()),
        notes=tuple(notes),
    )


def _rivals(model: Areal, structures: Structures | None) -> tuple[dict[str, Any], list[str]]:
    """Return the models to fit, less those that coincide, as several do for one outcome or one part."""
    given = STRUCTURES if structures is None else structures
    if isinstance(given, str):
        given = [each.strip() for each in given.split(",")]
    if not isinstance(given, Mapping):
        if not isinstance(given, Sequence) or not all(isinstance(each, str) for each in given):
            raise InputError(
                "structures must be names such as ['J3', 'S1'], or declarations under names of your own, "
                f"as in {{'mine': {{'shared': ['count']}}}}; got {structures!r}"
            )
        given = {name: name for name in given}
    for label, declared in given.items():
        if not isinstance(label, str) or not isinstance(declared, str | Mapping):
            raise InputError(
                f"each declaration to compare needs a name of its own, as in {{'mine': {dict(given)!r}}}"
            )
    seen, notes = {model._structure.links: model._label}, []
    rivals: dict[str, Any] = {}
    for label, declared in given.items():
        rival = replace(model, structure=declared)
        if (same := seen.setdefault(rival._structure.links, label)) != label:
            notes.append(f"{label} is the same model as {same} here")
        elif label != model._label:
            rivals[label] = rival
        elif rival._structure.links != model._structure.links:
            raise InputError(f"{label!r} names the fit's own structure; give the other one another name")
    if structures is None:
        rivals |= {f"{model._label} without {term}": each for term, each in model.reductions().items()}
    if not rivals:
        raise InputError(f"there is nothing to compare with {model._label}; name another structure")
    return rivals, notes


def _row(label: str, fit: "ArealFit") -> dict[str, Any]:
    return {
        "structure": label,
        **{name: fit.statistics[name] for name in (*_FIGURES, "r_hat")},
        "divergences": int(fit.statistics["divergences"]),
        "converged": fit.converged,
    }
