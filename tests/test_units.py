import datetime

import numpy as np
import pytest

from geostpp.errors import InputError
from geostpp.instants import boundary, date_text, instants, to_datetimes, to_days
from geostpp.units import days, kilometres


@pytest.mark.parametrize(
    ("value", "km"), [(2, 2), ("500 m", 0.5), (" 2KM ", 2), ("1e3 metres", 1), ("5280 feet", 1.609344)]
)
def test_distances(value, km):
    assert kilometres(value) == pytest.approx(km)


@pytest.mark.parametrize(
    ("value", "expected"), [(3, 3), ("12 h", 0.5), ("2 weeks", 14), ("90min", 1 / 16), ("1y", 365.25)]
)
def test_durations(value, expected):
    assert days(value) == pytest.approx(expected)


@pytest.mark.parametrize("value", ["2", "2 d", "km", "1,5 km", -1, 0, np.nan, np.inf, None])
def test_bad_distances_are_refused_by_name(value):
    with pytest.raises(InputError, match="cell"):
        kilometres(value, "cell")


def test_zero_is_allowed_on_request_and_m_is_no_duration():
    assert days("0 d", zero=True) == 0
    with pytest.raises(InputError, match="the units are"):
        days("1 m")


@pytest.mark.parametrize(
    "value",
    [
        "1971",
        1971,
        "1971-01",
        "1971-01-01",
        "1971-01-01T02:00+02:00",
        datetime.date(1971, 1, 1),
        np.datetime64("1971"),
    ],
)
def test_a_boundary_is_the_first_moment(value):
    assert boundary(value) == 365


@pytest.mark.parametrize(
    "value", ["01/02/2020", "2021-02-29", "2020-13", "", None, 3.5, np.datetime64("NaT", "D")]
)
def test_bad_dates_are_refused(value):
    with pytest.raises(InputError, match="is not a date"):
        boundary(value)


def test_a_bare_date_is_noon():
    assert instants(["1970-01-02", "1970-01-02T00:00", "1970-01-02 06:00"]).tolist() == [1.5, 1, 1.25]
    assert (
        instants(datetime.date(1970, 1, 2)) == instants(np.datetime64("1970-01-02")) == instants(1.5) == 1.5
    )


def test_whole_seconds_come_back_whole():
    moments = np.random.default_rng(0).integers(-4e9, 4e9, 1000).astype("datetime64[s]")
    assert np.array_equal(to_datetimes(to_days(moments)), moments)
    assert (date_text(-1), date_text(0.25)) == ("1969-12-31", "1970-01-01T06:00")
