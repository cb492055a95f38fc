from importlib.resources import files

import duckdb
import pytest


@pytest.fixture(scope="session")
def plain():
    """Opens a connection that has the spatial extension and nothing of geostpp's."""

    def connect(path=":memory:", **options):
        con = duckdb.connect(path, **options)
        folder = files("duckdb_extension_spatial") / "extensions" / f"v{duckdb.__version__}"
        con.load_extension(str(folder / "spatial.duckdb_extension"))
        return con

    return connect
