"""The ends of a record: how they are guessed, and what is said of the guess."""

import numpy as np
import pandas as pd
import pytest
import shapely

import geostpp as gs

pytestmark = pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")


def summers(first=2015, last=2022):
    """An event every other day from May to October."""
    years = [pd.date_range(f"{y}-05-01", f"{y}-10-20", freq="2D") for y in range(first, last + 1)]
    return [str(day.date()) for year in years for day in year]


def study(dates, **options):
    events = pd.DataFrame({"x": 0.5, "y": 0.5, "time": dates})
    return gs.Study.from_frames(events, shapely.box(0, 0, 1, 1), **options)


def test_whole_summers_are_whole_years_and_nothing_is_said():
    found = study(summers())
    assert (str(found.period), found.notes) == ("2015-01-01 to 2023-01-01", ())


@pytest.mark.parametrize("first", [2015, 2021])
def test_a_summer_that_stops_on_the_first_of_august_ends_there(first):
    dates = [*(day for day in summers(first) if day < "2022-07-31"), "2022-07-31"]
    found = study(dates)
    assert str(found.period) == f"{first}-01-01 to 2022-08-01"
    assert "last event is on 2022-07-31" in found.notes[0] and "--end 2023-01-01" in found.notes[0]
    assert study(dates, end="2022-08-01").notes == ()
    assert "stops on 2022-08-01" in study(dates, end="2023-01-01").notes[0]


def test_a_summer_that_starts_in_august_starts_there():
    found = study([day for day in summers(2020) if day >= "2020-08-01"])
    assert str(found.period) == "2020-08-01 to 2023-01-01"
    assert "--start 2020-01-01" in found.notes[0]


def test_an_end_moved_over_dates_that_other_years_use_is_said():
    months = [f"{year}-{month:02}-15" for year in range(2019, 2023) for month in (1, 9, 10, 11, 12)]
    found = study(np.repeat(months[:-3], 3))
    assert str(found.period) == "2019-01-01 to 2023-01-01"
    assert "--end 2022-09-16" in found.notes[0]


@pytest.mark.parametrize(
    "strays",
    [["1900-01-01"], ["1969-12-31"] * 40, ["2099-01-01"], ["9999-12-31"], ["1900-01-01", "1970-01-01"]],
    ids=lambda strays: strays[-1],
)
def test_stray_dates_are_left_out_and_named(strays):
    found = study([*strays, *summers()])
    assert str(found.period) == "2015-01-01 to 2023-01-01"
    assert len(found.events) == len(summers())
    (note,) = found.notes
    assert "(event_id 1" in note and strays[0] in note


def test_a_stray_date_is_kept_on_request_and_the_advice_covers_the_whole_gap():
    found = study(["1970-01-01", *summers()], start="1970-01-01")
    assert len(found.events) == len(summers()) + 1
    assert "--unobserved 1971-01-01/2015-01-01" in found.notes[0]
    assert "(event_id 1) with --start 2015-01-01" in found.notes[0]


def test_a_season_before_a_break_is_no_stray():
    assert str(study([*summers(1990, 1990), *summers(2000)]).period) == "1990-01-01 to 2023-01-01"


def test_a_short_campaign_of_many_events_is_no_stray():
    campaign = [f"2005-07-0{day}" for day in range(1, 6)] * 8
    assert len(study([*campaign, *summers()]).events) == len(summers()) + 40


@pytest.mark.parametrize(
    ("stop", "stray", "end"),
    [
        ("2022-08", "2022-12-30", "2022-07-31"),
        ("2023", "2023-12-12", "2023-01-01"),
        ("2023", "2023-08-12", "2023-01-01"),
    ],
)
def test_a_lone_date_past_a_silent_season_is_a_stray(stop, stray, end):
    dates = [stray, *(day for day in summers() if day < stop)]
    found = study(dates)
    assert str(found.period) == f"2015-01-01 to {end}"
    assert f"(event_id 1) dated {stray}" in found.notes[0] and f"to {stray})" in found.notes[0]
    assert "(event_id 1) with --end" in study(dates, end=f"{stray}T13:00").notes[-1]


@pytest.mark.parametrize(("digits", "gap"), [(10, "2019-06-01/2019-10-02"), (7, "2019-06-01/2019-10-01")])
def test_a_missing_season_is_named_until_it_is_marked(digits, gap):
    dates = [day[:digits] for day in summers() if not "2019-06" < day < "2019-10"]
    (note,) = study(dates).notes
    assert f"--unobserved {gap}" in note
    assert study(dates, unobserved=gap).notes == ()


def test_chance_silences_are_not_named():
    rng = np.random.default_rng(0)
    for count in (60, 300, 1500) * 10:
        days = 365.25 * rng.integers(40, 46, count) + rng.normal(200, 40, count)
        assert not any("no event from" in note for note in study(days).notes)


def test_rare_events_are_no_strays():
    days = np.random.default_rng(0).uniform(0, 36_500, (20, 15))
    assert all(len(study(each).events) == 15 for each in days)
