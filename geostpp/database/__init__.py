"""The Database: load, compute, save."""

from os import PathLike

from geostpp.data.crs import CRSLike, parse_crs, require_measurable
from geostpp.database.exports import Exports
from geostpp.database.imports import Imports
from geostpp.database.results import Results
from geostpp.database.studies import Studies
from geostpp.errors import InputError
from geostpp.store.connection import Store


class Database(Imports, Studies, Results, Exports):
    """Inputs and results in one DuckDB file. Get one from :func:`connect`.

    The file is locked only while a method reads or writes it, never through a fit.
    """


def connect(path: str | PathLike[str], *, crs: CRSLike | None = None, read_only: bool = False) -> Database:
    """Open a database. A missing one is created by the first import, or at once if ``crs`` is given.

    Parameters
    ----------
    path
        A DuckDB file, or ``":memory:"``.
    crs
        The working CRS, which must be projected. By default the first import settles it.
    read_only
        Refuse every change.
    """
    store = Store(path, read_only=read_only)
    if read_only and not store.exists:
        raise InputError(f"there is no database at {path}; check the path, or create it with an import")
    found = store.crs
    if crs is not None:
        wanted = parse_crs(crs)
        require_measurable(wanted)
        if found is None:
            with store.writing(crs=wanted):
                pass
        elif not found.equals(wanted, ignore_axis_order=True):
            raise InputError(
                f"{path} already works in {found.name}, which cannot become {wanted.name}; "
                "leave the CRS out, or start a new database"
            )
    return Database(store)
