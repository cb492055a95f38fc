"""Drawing a study, and the other values that models need, from the tables."""

from collections.abc import Iterable, Mapping
from typing import Any
from weakref import WeakKeyDictionary

from geostpp.data import assembly
from geostpp.data.areas import Areas
from geostpp.data.covariates import Covariate
from geostpp.data.crs import geometry_to_km
from geostpp.data.study import Study
from geostpp.data.window import Window
from geostpp.database.core import Core
from geostpp.errors import require_choice
from geostpp.geometry.mesh import Mesh
from geostpp.store import fingerprints, inputs, loading
from geostpp.store.covariates import StoredCovariates, covariate_origins
from geostpp.units import Date

_DRAWN_FROM: WeakKeyDictionary[Study, dict[str, Any]] = WeakKeyDictionary()
"""The fingerprints of each study's events and window, which may change before it is fitted."""


class Studies(Core):
    def study(
        self,
        *,
        events: str,
        window: str,
        start: Date | None = None,
        end: Date | None = None,
        where: str | None = None,
        unobserved: Iterable[Any] = (),
    ) -> Study:
        """Return the events of a window and period, with every raster and series as a covariate.

        Parameters
        ----------
        events, window
            Names of imports. Areas serve as a window too, joined into one. The boundary counts as inside.
        start, end
            The first day, and the first day left out. By default, the ends of the record.
        where
            A SQL condition on the table of events, such as ``"cause = 'lightning'"``.
        unobserved
            Years, and (start, end) pairs, during which nothing was recorded.
        """
        gaps = assembly.unobserved_intervals(unobserved)
        with self._store.reading() as con:
            record = inputs.find_input(con, events, "events")
            region = inputs.find_input(con, window, "window", "areas")
            outline, notes = loading.load_outline(con, region)
            found, inside = loading.load_events(self._store, record, outline, where)
            span = assembly.span_of(loading.record_dates(con, record, where))
            crs = self._store.crs
            in_km = Window(geometry_to_km(outline, crs))
            covariates = self._covariates(in_km)
            period = assembly.study_period(span, start, end, gaps)
            seen = self._fingerprint([record.name], start=period.start, end=period.end, where=where)
            seen |= self._fingerprint([region.name])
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
        _DRAWN_FROM[study] = seen
        return study

    def _drawn_from(self, study: Study) -> dict[str, Any]:
        """Return the fingerprints of a study's events and window."""
        names = [study.source[key] for key in ("events", "window") if key in study.source]
        return dict(_DRAWN_FROM.get(study) or self._fingerprint(names))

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

    def _input_of(self, covariate: str) -> str:
        """Return the name of the raster or series that holds a covariate."""
        with self._store.reading() as con:
            origins = covariate_origins(con)
        return origins[require_choice("covariate", covariate, origins)].input
