import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from geostpp.data.areas import Areas
from geostpp.data.window import Window
from geostpp.errors import GeostppWarning, InputError
from geostpp.forecasting import predictive
from geostpp.forecasting.forecast import forecast
from geostpp.forecasting.predictive import count_quantile
from geostpp.geometry.grid import default_cell
from tests.forecasting.toy import WINDOW, Toy, mass, toy_study

FIT = Toy().fit(toy_study())
DRAWS = 40_000


def areas(**outlines):
    return Areas(np.array(list(outlines), dtype=object), np.array(list(outlines.values()), dtype=object))


def test_cells_are_aligned_clipped_and_hold_the_exact_mean():
    risk = forecast(FIT, cell="2000 m", draws=20).table()
    corner = np.floor(risk.bounds[["minx", "miny"]].to_numpy() / 2 + 1e-9) * 2
    squares = shapely.box(*corner.T, *(corner + 2).T)
    assert_allclose(risk.area_km2, shapely.area(shapely.intersection(squares, WINDOW)))
    assert_allclose(risk.area_km2.sum(), WINDOW.area)
    assert_allclose(risk.expected, mass(risk.geom.to_numpy()))
    assert_allclose(risk.intensity, risk.expected / risk.area_km2)


def test_cell_probabilities_and_quantiles_are_those_of_the_gamma_mixture():
    risk = forecast(FIT, cell=2, draws=DRAWS, threshold=0.8, seed=1).table()
    level = stats.gamma(4, scale=risk.intensity / 4)
    error = 4 * 0.5 / np.sqrt(DRAWS)  # four standard errors of a mean of values from 0 to 1
    assert_allclose(risk.p_any, 1 - (1 + risk.expected / 4) ** -4, atol=error)
    assert_allclose(risk.p_exceed, level.sf(0.8), atol=error)
    for column, probability in (("intensity_q05", 0.05), ("intensity_q50", 0.5), ("intensity_q95", 0.95)):
        assert_allclose(level.cdf(risk[column]), probability, atol=error)
    assert_allclose(risk.intensity_sd, level.std(), rtol=0.02)


def test_the_total_is_negative_binomial():
    total = forecast(FIT, cell=5, draws=DRAWS, level=0.8, seed=2).table("total_risk").iloc[0]
    count = stats.nbinom(4, 4 / (4 + mass(WINDOW)))
    assert_allclose(total.expected, mass(WINDOW))
    assert_allclose([total.lower, total.upper], count.ppf([0.1, 0.9]), atol=1)


@pytest.mark.parametrize("probability", [0.005, 0.05, 0.5, 0.95, 0.9999])
def test_count_quantiles_of_a_known_mean_are_poisson(probability):
    means = np.array([1e-9, 0.04, 0.7, 12.5, 900.0, 3e6])
    assert_array_equal(count_quantile(means[:, None], probability), stats.poisson.ppf(probability, means))


def test_areas_are_cut_by_the_window_may_overlap_and_add_up():
    west = shapely.Polygon([(-5, -5), (7, -5), (2, 15), (-5, 15)])
    given = areas(
        west=west,
        east=shapely.box(-5, -5, 15, 15) - west,
        disc=shapely.Point(4, 3).buffer(1.7),
        speck=shapely.box(1.1, 1.1, 1.2, 1.2),
        abroad=shapely.box(50, 50, 60, 60),
    )
    result = forecast(FIT, cell=2, areas=given, draws=DRAWS, seed=3)
    table = result.table("area_risk").set_index("area_id")
    assert list(table.index) == ["west", "east", "disc", "speck"]
    assert "1 of 5 areas lie outside" in result.notes[0]
    assert_allclose(table.expected, mass(shapely.intersection(given.geometries[:4], WINDOW)))
    assert_allclose(table.expected[["west", "east"]].sum(), result.table("total_risk").expected[0])
    assert_allclose(table.p_any, 1 - (1 + table.expected / 4) ** -4, atol=2 / np.sqrt(DRAWS))


def test_the_size_of_chunks_changes_nothing(monkeypatch):
    options = {"cell": 5, "draws": 50, "seed": 4, "areas": areas(disc=shapely.Point(4, 3).buffer(2))}
    whole = forecast(FIT, **options)
    monkeypatch.setattr(predictive, "_CHUNK_VALUES", 1)
    pieces = forecast(FIT, **options)
    for view in ("risk", "area_risk"):
        pd.testing.assert_frame_equal(*(each.table(view).drop(columns="geom") for each in (whole, pieces)))


def test_a_recorded_seed_gives_the_same_forecast():
    first = forecast(FIT, cell=5)
    assert first.table().equals(forecast(FIT, cell=5, seed=first.seed).table())
    assert not first.table().equals(forecast(FIT, cell=5, seed=first.seed + 1).table())


@pytest.mark.parametrize(
    ("end", "options", "edges"),
    [
        ("2004", {"periods": 2}, ["2004-01-01", "2005-01-01", "2006-01-01"]),
        ("2003-06-15", {}, ["2004-01-01", "2005-01-01"]),
        ("2003-06-15", {"step": "month"}, ["2003-07-01", "2003-08-01"]),
        ("2003-06-15", {"step": "week"}, ["2003-06-15", "2003-06-22"]),
        ("2003-06-15", {"start": "2003-06-15"}, ["2003-06-15", "2004-06-15"]),
    ],
)
def test_periods_follow_the_study(end, options, edges):
    total = forecast(Toy().fit(toy_study(end=end)), cell=5, draws=20, **options).table("total_risk")
    edges = pd.to_datetime(edges)
    assert [*total.period_start, total.period_end.iloc[-1]] == list(edges)
    assert_allclose(total.expected, mass(WINDOW, days=(edges[1:] - edges[:-1]).days.to_numpy()))


def test_defaults_suit_the_window():
    assert default_cell(Window(shapely.box(0, 0, 400, 198))) == 2
    assert_allclose(forecast(FIT, cell=5, draws=20).threshold, 2 * mass(WINDOW) / WINDOW.area)


def test_a_forecast_says_that_its_fit_did_not_converge():
    with pytest.warns(GeostppWarning, match="did not converge"):
        result = forecast(Toy(converges=False).fit(toy_study()), cell=5)
    assert not result.converged
    assert "DID NOT CONVERGE" in repr(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cell": "1 m"}, "too large for memory"),
        ({"cell": "10 m", "periods": 100}, "rows and the limit is"),
        ({"cell": "2"}, "needs a number and a unit"),
        ({"periods": 0}, "periods must be"),
        ({"periods": 9000, "cell": 5}, "beyond the calendar"),
        ({"step": "years"}, "did you mean 'year'"),
        ({"level": 90}, "between 0 and 1"),
        ({"threshold": -1}, "threshold must be"),
        ({"start": "2002-01-01"}, "overlap the fitted period"),
        ({"areas": areas(abroad=shapely.box(50, 50, 60, 60))}, "none of the areas"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        forecast(FIT, **options)
