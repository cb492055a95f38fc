"""A condition that no row of a file meets."""

import pandas as pd
import pytest

import geostpp as gs


@pytest.mark.parametrize(
    ("where", "remedy"),
    [
        (
            "region = 'Blue mountains'",
            r"did you mean 'Blue Mountains'\? choose from Blue Mountains, Cascades",
        ),
        ("\"REGION\"='Alps'", "; choose from Blue Mountains, Cascades"),
        ("x < 0", "check its spelling"),
    ],
)
def test_the_values_of_a_column_are_offered(where, remedy):
    rows = pd.DataFrame({"x": 5e5, "y": 4e6, "date": "2020-01-01", "Region": ["Blue Mountains", "Cascades"]})
    with gs.connect(":memory:") as db, pytest.raises(gs.InputError, match=remedy):
        db.import_events(rows, name="fires", crs=25830, where=where)
