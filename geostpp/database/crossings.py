"""The Database's crossings of lines and areas by simulated tracks."""

from typing import TYPE_CHECKING, Any, cast

from geostpp.data.result import Result
from geostpp.database.results import Results
from geostpp.database.stored import STORED
from geostpp.errors import InputError, warn
from geostpp.models.simulation import Simulation
from geostpp.store import features as stored_features
from geostpp.store import results

if TYPE_CHECKING:
    from geostpp.forecasting.crossings import Crossings


class TrackCrossings(Results):
    def crossings(
        self, simulation: str | Simulation, *, name: str, features: str, replace: bool = False
    ) -> "Crossings":
        """Find the chance that a track crosses each line or area, into the view ``crossings``.

        Parameters
        ----------
        simulation
            The name of a stored simulation whose events have tracks, or what :meth:`simulate` returned.
            The chances are for its period, and are the more precise the more records it has.
        name
            The name of the result.
        features
            The name of imported lines or areas.
        replace
            Replace crossings of this name.
        """
        from geostpp.forecasting.crossings import crossings

        with self._store.reading():
            results.require_free(self._store, name, "crossings", replace)
            parent = results.find(self._store, self._simulation_name(simulation), "simulation")
            ids, shapes = stored_features.load_features(self._store, features)
            inputs = self._studies._fingerprint([features])
            if reason := self._staleness(parent):
                warn(f"{reason}; simulate again")
            if isinstance(simulation, str):
                simulation = cast(Simulation, results.load(self._store, simulation)[1])
            fit: Any = parent.parent and results.load(self._store, parent.parent)[1]
        if not isinstance(simulation, Simulation):
            raise InputError(
                f"{parent.name!r} holds counts by area, and no tracks; simulate from a marks fit"
            )
        result = crossings(simulation, ids, shapes, fit.study.window if fit else None)
        self._save(name, result, {"features": features}, inputs, parent, replace)
        return result

    def _simulation_name(self, simulation: str | Simulation) -> str:
        if isinstance(simulation, str):
            return simulation
        then = STORED.get(simulation) if isinstance(simulation, Result) else None
        now = then and results.entries(self._store).get(then.name)
        if then is None or now is None or now.digest != then.digest:
            raise InputError(
                "crossings need a simulation that is stored in this database, or its name; "
                "make one with db.simulate"
            )
        return then.name
