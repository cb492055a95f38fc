"""A study of areas: polygons with counts and other columns, for records that have no positions."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from geostpp.data.covariates import Covariate
from geostpp.data.study import Study
from geostpp.errors import InputError, plural, require_choice
from geostpp.records import record


@record("area_study")
@dataclass(frozen=True, eq=False, repr=False)
class AreaStudy:
    """Areas with text ids, polygons in kilometres and the other columns of their table.

    Get one from :meth:`Database.study` or :meth:`AreaStudy.from_frame`. A column holds floats with NaN for
    a missing value, or text with None. ``covariates``, ``crs`` and ``source`` are as in :class:`Study`.
    """

    ids: np.ndarray
    geometries: np.ndarray
    columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    covariates: Mapping[str, Covariate] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    crs: str | None = None
    source: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_frame(
        cls,
        areas: Any,
        *,
        id: str | None = None,
        covariates: Mapping[str, Any] | None = None,
        crs: Any = None,
    ) -> "AreaStudy":
        """Build a study of areas with no database.

        Parameters
        ----------
        areas
            A GeoDataFrame of polygons, with the counts and any covariates as columns.
        id
            The column that tells the areas apart. By default ``area_id``, or else the index.
        covariates
            Rasters by name, as for :meth:`Study.from_frames`. A model sees their mean over each area.
        crs
            The CRS of whatever carries none. If there is none at all, coordinates are kilometres.
        """
        from geostpp.data.frames import area_study_fields  # geopandas is slow to load

        return cls(**area_study_fields(areas, id, covariates, crs))

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"<AreaStudy: {plural(len(self), 'area')} with {', '.join(self.columns) or 'no columns'}>"


def numeric_column(study: AreaStudy, name: str) -> np.ndarray:
    """Return a column that must hold numbers."""
    values = study.columns[require_choice("column", name, study.columns)]
    if values.dtype != object:
        return np.asarray(values, dtype=float)
    numbers = np.full(len(values), np.nan)
    for k, value in enumerate(values):
        try:
            numbers[k] = np.nan if value is None else float(value)
        except ValueError:
            raise InputError(
                f"the column {name!r} must hold numbers, but has {value!r} for area {study.ids[k]!r}; "
                "correct it, or leave it empty if it is unknown"
            ) from None
    return numbers


def population_at_risk(study: AreaStudy, name: str) -> np.ndarray:
    """Return a column of people, or of whatever else is at risk."""
    people = numeric_column(study, name)
    if len(bad := np.flatnonzero(~(np.isfinite(people) & (people >= 0)))):
        found = "is missing" if np.isnan(people[bad[0]]) else f"is {people[bad[0]]:g}"
        raise InputError(
            f"the population {name!r} {found} for area {study.ids[bad[0]]!r}; "
            "give every area a number of 0 or more"
        )
    if not people.any():
        raise InputError(f"the population {name!r} is 0 in every area; name another column")
    return people


def keep_columns(study: AreaStudy, names: Iterable[str]) -> AreaStudy:
    """Return the study with only these columns and covariates, loaded and so fit to be stored."""
    names = list(names)
    return replace(
        study,
        columns={name: study.columns[name] for name in names if name in study.columns},
        covariates={
            n: study.covariates[n] for n in names if n not in study.columns and n in study.covariates
        },
    )


def expected_counts(counts: np.ndarray, population: np.ndarray) -> np.ndarray:
    """Return each area's count at the overall rate, which is that of the areas whose count is known."""
    known = ~np.isnan(counts)
    if not (exposed := population[known].sum()) > 0:
        raise InputError("no area has both a count and a population, so there is no rate to expect")
    return population * (counts[known].sum() / exposed)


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


def require_area_study(study: object) -> AreaStudy:
    """Return the argument of a fit if it is a study of areas."""
    if not isinstance(study, AreaStudy):
        raise InputError(
            f"an areal model is fitted to counts by area, got a {type(study).__name__}; "
            "use db.study(areas=...), after db.count if the record is one of events"
        )
    return study
