import numpy as np
import pandas as pd
import pytest

from geostpp.data.times import holding_intervals, middles, parse_times
from geostpp.errors import InputError
from geostpp.instants import date_text


def parsed(values, pattern=None):
    return parse_times(pd.Series(values, name="when"), "f.csv", pattern)


@pytest.mark.parametrize(
    ("values", "resolution", "middle"),
    [
        (["2020-02-03"], "day", "2020-02-03T12:00"),
        ([20200203], "day", "2020-02-03T12:00"),
        (pd.to_datetime(["2020-02-03"]), "day", "2020-02-03T12:00"),
        (pd.to_datetime(["2020-02-03"]).tz_localize("Europe/Madrid"), "day", "2020-02-03T12:00"),
        (["03/02/2020", "13/02/2020"], "day", "2020-02-03T12:00"),
        (["2/3/2020", "2/13/2020"], "day", "2020-02-03T12:00"),
        (["2020-02"], "month", "2020-02-15T12:00"),
        ([2020], "year", "2020-07-02"),
        (["2020-02-03T10:30+02:00"], "exact", "2020-02-03T08:30"),
    ],
)
def test_a_time_stands_in_the_middle_of_what_is_known(values, resolution, middle):
    times = parsed(values)
    assert (times.resolution, date_text(middles(times)[0])) == (resolution, middle)


def test_dates_that_leave_day_and_month_open_need_a_format():
    with pytest.raises(InputError, match="--time-format"):
        parsed(["01/02/2020", "03/04/2020"])
    assert parsed(["01/02/20"], "%d/%m/%y").starts[0] == np.datetime64("2020-02-01")


@pytest.mark.parametrize("bad", ["2020-02-30", "soon", "now", "2020", None])
def test_a_bad_time_is_named_by_row_and_column(bad):
    with pytest.raises(InputError, match=r"f\.csv, row 1, column 'when'"):
        parsed(["2020-02-03", bad])


@pytest.mark.parametrize(
    ("frequency", "start", "end"),
    [
        ("D", "2020-01-01", "2020-01-02"),
        ("MS", "2020-01-01", "2020-02-01"),
        ("ME", "2020-01-01", "2020-02-01"),
        ("YS", "2020-01-01", "2021-01-01"),
        ("YE", "2020-01-01", "2021-01-01"),
        ("7D", "2020-01-01", "2020-01-08"),
        ("6h", "2020-01-01", "2020-01-01T06:00"),
    ],
)
def test_a_row_holds_for_its_step_and_not_through_a_gap(frequency, start, end):
    dates = pd.date_range("2020-01-01", periods=9, freq=frequency).delete(1)
    intervals, _ = holding_intervals(parsed(dates))
    assert [date_text(t) for t in intervals[0]] == [start, end]
