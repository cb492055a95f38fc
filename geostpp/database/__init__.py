"""The Database: load, compute, save."""

from os import PathLike

import pandas as pd

from geostpp.data.crs import CRSLike
from geostpp.database.checks import Checks
from geostpp.database.counts import Counts
from geostpp.database.covariates import CovariateImports
from geostpp.database.crossings import TrackCrossings
from geostpp.database.exports import Exports
from geostpp.database.graphs import Graphs
from geostpp.database.imports import Imports
from geostpp.database.results import Results
from geostpp.database.scores import Scores
from geostpp.database.scripts import Scripts
from geostpp.database.studies import Studies
from geostpp.database.summaries import Summaries
from geostpp.database.tracks import TrackImports
from geostpp.errors import InputError
from geostpp.store import fingerprints, inputs, results
from geostpp.store.connection import Connection, Store
from geostpp.store.names import quote


class Database(
    Imports,
    CovariateImports,
    TrackImports,
    Counts,
    Graphs,
    Studies,
    Summaries,
    Checks,
    Scores,
    TrackCrossings,
    Results,
    Exports,
    Scripts,
):
    """Inputs and results in one DuckDB file. Get one from :func:`connect`.

    The file is locked only while a method reads or writes it, never through a fit.
    """

    def info(self) -> pd.DataFrame:
        """List the inputs and results, with the columns ``name, kind, rows, description``."""
        with self._store.reading() as con:
            rows = []
            for each in inputs.list_inputs(con).values():
                remarks = [inputs.describe(con, each), fingerprints.stale_counts(con, each)]
                description = "; ".join(filter(None, remarks))
                rows.append((each.name, each.kind, inputs.count_rows(con, each), description))
            for entry in results.entries(self._store).values():
                count = con.execute(
                    f"SELECT count(*) FROM _geostpp.{quote(entry.views[0])} WHERE result = ?", [entry.name]
                ).fetchall()[0][0]
                remarks = [
                    entry.specification.get("family") or (entry.parent and f"from {entry.parent}"),
                    None if entry.converged else "did not converge",
                    self._staleness(entry),
                ]
                rows.append((entry.name, entry.kind, count, "; ".join(filter(None, remarks))))
        return pd.DataFrame(rows, columns=["name", "kind", "rows", "description"])


def connect(
    path: str | PathLike[str] | Connection, *, crs: CRSLike | None = None, read_only: bool = False
) -> Database:
    """Open a database. A missing one is created by the first import, or at once if ``crs`` is given.

    Parameters
    ----------
    path
        A DuckDB file, ``":memory:"``, or a DuckDB connection of your own. That stays open and keeps its
        settings, and a transaction that you have begun on it is yours to commit.
    crs
        The working CRS, which must be projected. By default the first import settles it.
    read_only
        Refuse every change.
    """
    store = Store(path, read_only=read_only)
    if read_only and not store.exists:
        raise InputError(f"there is no database at {path}; check the path, or create it with an import")
    db = Database(store)
    if crs is not None:
        db._work_in(crs)
    elif store.exists:
        with store.lent(write=False):  # a file that cannot be used is refused at once
            pass
    return db
