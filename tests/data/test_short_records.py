"""A record of some hours, in a study that runs from midnight to midnight."""

import numpy as np
import pandas as pd
import pytest
import shapely

import geostpp as gs


def notes(hours, **period):
    times = pd.Timestamp("2020-05-01") + pd.to_timedelta(np.linspace(*hours, 49), unit="h")
    with gs.connect(":memory:", crs=25830) as db:
        db.import_events(pd.DataFrame({"x": 5e5, "y": 4.3e6, "time": times}), name="cells", crs=25830)
        db.import_window(shapely.Point(5e5, 4.3e6).buffer(1e4), name="radar", crs=25830)
        return db.study(events="cells", window="radar", **period).notes


def test_hours_without_a_record_are_pointed_out():
    with pytest.warns(gs.GeostppWarning, match="the other 75% of the study .* --start 2020-05-01T03:00"):
        notes((3, 9))


def test_a_study_that_its_record_fills_draws_no_warning():
    assert not notes((3, 9), start="2020-05-01T03:00", end="2020-05-01T09:10")
    assert not notes((1, 23))
