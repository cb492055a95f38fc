import numpy as np
import pytest

from geostpp.data.period import Period, record_span, year_fraction
from geostpp.errors import InputError
from geostpp.instants import boundary, date_text


def dates(values):
    return [date_text(each) for each in values]


def test_gaps_merge_and_are_half_open():
    period = Period(0, 10, ((2, 3),)).without([(-5, 1), (3, 4), (3.5, 3.75), (9, 20), (30, 40)])
    assert period.gaps == ((0, 1), (2, 4), (9, 10)) and period.duration == 6
    assert np.flatnonzero(period.contains(np.arange(11))).tolist() == [1, 4, 5, 6, 7, 8]
    assert period.observed([-9, 1.5, 2, 8], [99, 5, 4, 12]).tolist() == [6, 1.5, 0, 1]


@pytest.mark.parametrize(
    ("step", "first", "count", "following"),
    [
        ("year", "1969-01-01", 2, ["1971-01-01", "1972-01-01"]),
        ("month", "1969-12-01", 4, ["1970-04-01", "1970-05-01"]),
        ("week", "1969-12-16", 12, ["1970-03-10", "1970-03-17"]),
        ("day", "1969-12-20", 80, ["1970-03-10", "1970-03-11"]),
    ],
)
def test_steps_cover_the_period(step, first, count, following):
    period = Period(boundary("1969-12-20"), boundary("1970-03-10"))
    edges = period.steps(step)
    assert (date_text(edges[0]), len(edges) - 1) == (first, count)
    assert dates(period.next_steps(step, 1)) == following
    t = np.arange(period.start, period.end, 0.25)
    assert np.array_equal(period.step_index(step, t), np.searchsorted(edges, t, side="right") - 1)


def test_refusals():
    with pytest.raises(InputError, match="must precede"):
        Period(5, 5)
    with pytest.raises(InputError, match="did you mean 'month'"):
        Period(0, 5).steps("monthly")
    with pytest.raises(InputError, match="longer step"):
        Period(0, 50_000).steps("day")


def test_year_fraction_allows_for_leap_years():
    moments = [
        boundary(each) for each in ("2020-01-01", "2020-07-02", "2021-07-02T12:00", "1900-07-02T12:00")
    ]
    assert year_fraction(moments).tolist() == [0, 0.5, 0.5, 0.5]


@pytest.mark.parametrize(("stop", "end"), [("2021-12-29", "2022-01-01"), ("2021-06-12", "2021-06-13")])
def test_a_record_that_stops_in_june_is_a_part_year(stop, end):
    t = np.append(np.arange(boundary("2019-01-04"), boundary(stop), 10), boundary(stop)) + 0.5
    assert dates(record_span(t)) == ["2019-01-01", end]
