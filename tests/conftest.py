import os
from pathlib import Path

import pytest

from geostpp.store import comments


@pytest.fixture(scope="session", autouse=True)
def describe_schema():
    """Comments are most of the cost of a new database, so only the tests that call this get them."""
    real = comments.describe_schema
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(comments, "describe_schema", lambda con: None)
        yield lambda own_patch: own_patch.setattr(comments, "describe_schema", real)


@pytest.fixture(scope="session")
def example():
    """The folder of the Castilla-La Mancha record."""
    return Path(__file__).parents[1] / "examples" / "data" / "castilla-la-mancha"


@pytest.fixture(scope="session")
def field_data():
    """The folder of real records that the project may not hold."""
    folder = os.environ.get("GEOSTPP_FIELD_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("GEOSTPP_FIELD_DATA does not name the folder of field records")
    return Path(folder).resolve()
