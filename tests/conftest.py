import os
from pathlib import Path

import pytest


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
