import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from geostpp.data.covariates import Raster, Series
from geostpp.data.period import Period
from geostpp.errors import InputError
from geostpp.forecasting.forecast import forecast
from geostpp.forecasting.future_covariates import analogues, extend
from geostpp.instants import boundary, instants, to_days
from tests.forecasting.toy import WINDOW, Toy, mass, toy_study

NOWHERE = np.zeros((1, 2))


def dates_as_values(start, end):
    days = pd.date_range(start, end, inclusive="left")
    return Series(days.strftime("%Y%m%d").to_numpy(float), to_days(days)[:, None] + [0, 1])


def yearly(first):
    edges = [boundary(str(year)) for year in range(2001, 2002 + len(first))]
    return np.column_stack([edges[:-1], edges[1:]])


def span(start, end):
    return Period(boundary(start), boundary(end))


def test_a_covariate_with_no_future_is_named_and_climatology_offered():
    fit = Toy().fit(toy_study({"heat": dates_as_values("2001", "2004-03-01")}))
    with pytest.raises(InputError, match=r"'heat' are missing from 2004-03-01.*--climatology"):
        forecast(fit, cell=5)


@pytest.mark.parametrize("as_raster", [False, True])
def test_climatology_is_a_mixture_over_the_recorded_years(as_raster):
    heat = np.array([0.01, 0.1, 1.0])
    stack = Raster(heat.reshape(3, 1, 1), 0, 10, 10, 10, yearly(heat))
    fit = Toy(shape=1e12).fit(toy_study({"heat": stack if as_raster else Series(heat, yearly(heat))}))
    result = forecast(fit, cell=5, climatology=True, draws=30)
    risk = result.table()
    means = np.outer(mass(risk.geom.to_numpy()), heat)
    assert_allclose(risk.expected, means.mean(axis=1))
    assert_allclose(risk.p_any, 1 - np.exp(-means).mean(axis=1), rtol=1e-5)
    assert "3 recorded years from 2001 to 2003" in result.notes[0]


def test_known_future_values_need_no_climatology():
    heat = np.array([1.0, 1.0, 1.0, 5.0])
    result = forecast(Toy().fit(toy_study({"heat": Series(heat, yearly(heat))})), cell=5, climatology=True)
    assert_allclose(result.table().expected.sum(), 5 * mass(WINDOW))
    assert not result.notes


def test_analogues_keep_known_values_and_match_calendar_dates():
    completions, years = analogues(
        {"heat": dates_as_values("2001", "2004-02-01")}, span("2004", "2006"), True
    )
    assert years == [2001, 2002, 2003]
    t = instants(["2002-05-05", "2004-01-31", "2004-02-29", "2004-03-01", "2004-12-31", "2005-03-01"])
    expected = [20020505, 20040131, 20030228, 20030301, 20031231, 20010301]
    assert_array_equal(completions[2]["heat"].sample(NOWHERE, t), expected)


def test_a_gap_in_an_analogue_year_is_filled_from_the_next():
    heat = dates_as_values("2001", "2004")
    heat.values[heat.values == 20010704] = np.nan
    completions, _ = analogues({"heat": heat}, span("2004-07", "2004-08"), True)
    t = instants(["2004-07-03", "2004-07-04"])
    assert_array_equal(completions[0]["heat"].sample(NOWHERE, t), [20010703, 20020704])


def test_dates_never_recorded_have_no_climatology():
    with pytest.raises(InputError, match="no climatology"):
        analogues({"heat": dates_as_values("2003-01", "2003-04")}, span("2004-07", "2004-08"), True)


def test_later_imports_change_only_the_time_after_the_study():
    fitted = Raster(np.ones((3, 2, 2)), 0, 2, 1, 1, yearly(range(3)))
    current = Raster(np.arange(36.0).reshape(4, 3, 3), -1, 2, 1, 1, yearly(range(4)))
    joined = extend(fitted, current, boundary("2004"), "heat")
    assert_array_equal(joined.values[:3], 1)
    assert_array_equal(joined.values[3], current.values[3, :2, 1:])
