"""Drawing a study, and the other values that models need, from the tables."""

from collections.abc import Iterable, Mapping
from typing import Any, overload
from weakref import WeakKeyDictionary

import shapely

from geostpp.data import assembly
from geostpp.data.area_study import AreaStudy
from geostpp.data.areas import Areas
from geostpp.data.covariates import Covariate
from geostpp.data.crs import geometry_to_km
from geostpp.data.period import Period
from geostpp.data.rounding import allow_for_rounding
from geostpp.data.study import Study
from geostpp.data.window import Window
from geostpp.database.core import Core
from geostpp.errors import InputError, require_choice
from geostpp.geometry.mesh import Mesh
from geostpp.instants import Date
from geostpp.store import fingerprints, inputs, loading
from geostpp.store.areas import load_area_table
from geostpp.store.covariates import StoredCovariates, covariate_origins
from geostpp.units import Distance

_DRAWN_FROM: WeakKeyDictionary[Study | AreaStudy, dict[str, Any]] = WeakKeyDictionary()
"""The fingerprints of each study's events and window, or areas, which may change before it is fitted."""


class Studies(Core):
    @overload
    def study(self, *, areas: str, where: str | None = None) -> AreaStudy: ...

    @overload
    def study(
        self,
        *,
        events: str,
        window: str,
        start: Date | None = None,
        end: Date | None = None,
        where: str | None = None,
        unobserved: Iterable[Any] = (),
        rounding: Distance = "auto",
    ) -> Study: ...

    def study(
        self,
        *,
        events: str | None = None,
        window: str | None = None,
        areas: str | None = None,
        start: Date | None = None,
        end: Date | None = None,
        where: str | None = None,
        unobserved: Iterable[Any] = (),
        rounding: Distance = "auto",
    ) -> Study | AreaStudy:
        """Return the events of a window and period, or areas, with every raster and series as a covariate.

        Parameters
        ----------
        events, window
            Names of imports. Areas serve as a window too, joined into one. The boundary counts as inside.
        areas
            In place of both, the name of areas that have counts among their columns.
        start, end
            The first day, and the first day left out. By default, the ends of the record.
        where
            A SQL condition on the table of events or areas, such as ``"cause = 'lightning'"``.
        unobserved
            Years, and (start, end) pairs, during which nothing was recorded.
        rounding
            ``"auto"`` looks for a grid to which positions were rounded, and puts each such event at a random
            point of its square. A distance states the side of the squares; ``"none"`` keeps the positions.
        """
        gaps = assembly.unobserved_intervals(unobserved)
        if areas is not None:
            if gaps or rounding != "auto" or any(each is not None for each in (events, window, start, end)):
                raise InputError(
                    "a study of areas has no events, window or dates; give areas= alone, "
                    "after db.count if there are events to count into them"
                )
            return self._area_study(areas, where)
        if events is None or window is None:
            raise InputError("a study needs both events= and window=, or else areas=")
        with self._store.reading() as con:
            record = inputs.find_input(con, events, "events")
            region = inputs.find_input(con, window, "window", "areas")
            outline, notes = loading.load_outline(con, region)
            period = loading.load_period(con, record, where, start, end, gaps)
            found, inside = loading.load_events(self._store, record, outline, where, period)
            crs = self._store.crs
            in_km = Window(geometry_to_km(outline, crs))
            covariates = self._covariates(in_km)
            seen = self._events_seen(record.name, outline, period, where) | self._fingerprint([region.name])
        chosen, more = assembly.select_events(found, inside, in_km, period, repr(record.name))
        source = {
            "events": record.name,
            "window": region.name,
            "start": assembly.moment_text(start),
            "end": assembly.moment_text(end),
            "where": where,
            "unobserved": [[assembly.moment_text(moment) for moment in gap] for gap in gaps],
        }
        study = Study(
            chosen, in_km, period, covariates, (*notes, *more), crs.to_wkt() if crs else None, source
        )
        study = allow_for_rounding(study, rounding)
        source |= {} if rounding == "auto" else {"rounding": str(rounding)}
        _DRAWN_FROM[study] = seen
        return study

    def _area_study(self, areas: str, where: str | None) -> AreaStudy:
        with self._store.reading() as con:
            found, crs = inputs.find_input(con, areas, "areas"), self._store.crs
            polygons, columns = load_area_table(con, found, where)
            in_km = geometry_to_km(polygons.to_numpy(), crs)
            study = AreaStudy(
                polygons.index.to_numpy(object),
                in_km,
                columns,
                self._covariates(Window(shapely.box(*shapely.total_bounds(in_km)))),
                crs=crs.to_wkt() if crs else None,
                source={"areas": found.name, "where": where},
            )
            _DRAWN_FROM[study] = self._fingerprint([found.name], where=where)
        return study

    def _drawn_from(self, study: Study | AreaStudy) -> dict[str, Any]:
        """Return the fingerprints of a study's events and window, or of its areas."""
        names = [study.source[key] for key in ("events", "window", "areas") if key in study.source]
        return dict(_DRAWN_FROM.get(study) or self._fingerprint(names))

    def _narrowed(self, seen: dict[str, Any], kept: AreaStudy) -> dict[str, Any]:
        """Return fingerprints that watch only the columns and rasters which a fit kept of its areas."""
        if not kept.source:
            return seen
        name, seen = kept.source["areas"], dict(seen)
        with self._store.reading() as con:
            origins, then = covariate_origins(con), seen.get(name)
            if then and self._fingerprint([name], **then)[name] == then:
                used = [each for each in then["columns"] if each in ("area_id", "geom", *kept.columns)]
                seen |= self._fingerprint([name], **then | {"columns": used})
            return seen | self._fingerprint(
                origins[each].input for each in kept.covariates if each in origins
            )

    def _covariates(self, window: Window) -> Mapping[str, Covariate]:
        return StoredCovariates(self._store, window)

    def _areas(self, name: str) -> Areas:
        return loading.load_areas(self._store, name)

    def _mesh(self, name: str) -> Mesh:
        return loading.load_mesh(self._store, name)

    def _fingerprint(self, names: Iterable[str], **scope: Any) -> dict[str, Any]:
        """Return a fingerprint of each named input within a scope, or None for one that is gone."""
        with self._store.reading() as con:
            known = inputs.list_inputs(con)
            return {
                name: fingerprints.fingerprint(con, known[name.lower()], scope)
                if name.lower() in known
                else None
                for name in names
            }

    def _events_seen(
        self, name: str, outline: shapely.Geometry, period: Period, where: str | None
    ) -> dict[str, Any]:
        """Return the fingerprint of the events that were read for an outline and a period."""
        box = list(outline.bounds)
        return self._fingerprint([name], start=period.start, end=period.end, where=where, box=box)

    def _input_of(self, covariate: str) -> str:
        """Return the name of the raster or series that holds a covariate."""
        with self._store.reading() as con:
            origins = covariate_origins(con)
        return origins[require_choice("covariate", covariate, origins)].input
