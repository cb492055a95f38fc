import json
import warnings
from dataclasses import replace
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose
from scipy import optimize, special

from geostpp.data.covariates import Raster
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.data.window import Window
from geostpp.design.likelihood import set_up
from geostpp.errors import GeostppWarning, InputError
from geostpp.instants import boundary, instants
from geostpp.models.poisson.model import Poisson

BOX = shapely.box(0, 0, 10, 4)


def study_of(xy, t, period, window=BOX, **covariates):
    return Study(Events(np.asarray(xy, float), np.sort(t)), Window(window), period, covariates)


def uniform(count, period=Period(0, 100), window=BOX, **covariates):  # noqa: B008
    rng = np.random.default_rng(0)
    xy = rng.uniform(window.bounds[:2], window.bounds[2:], (count, 2))
    return study_of(xy, rng.uniform(period.start, period.end, count), period, window, **covariates)


def test_castilla_la_mancha_agrees_with_r(example):
    fires = pd.read_csv(example / "fires.csv").sort_values("date")
    outline = geopandas.read_file(example / "boundary.geojson").to_crs(25830).geometry[0]
    covariates = {}
    for name in ("elevation", "slope", "landuse"):
        with rasterio.open(example / f"{name}.tif") as file:
            values, grid = (
                file.read(masked=True).astype(float).filled(np.nan),
                np.array(file.transform) / 1000,
            )
        covariates[name] = Raster(values, grid[2], grid[5], grid[0], -grid[4], categorical=name == "landuse")
    period, window = (
        Period(boundary("1998"), boundary("2008")),
        shapely.transform(outline, lambda m: m / 1000),
    )
    study = study_of(fires[["x", "y"]] / 1000, instants(list(fires.date)), period, window, **covariates)
    with pytest.warns(GeostppWarning, match="no events in landuse=10"):
        fit = Poisson(formula="elevation + slope + landuse").fit(study)
    reference = pd.DataFrame(json.loads((Path(__file__).parents[1] / "reference/poisson.json").read_text())).T
    found = fit.parameters.loc[reference.index]
    assert_allclose((found.estimate - reference.estimate) / reference.se, 0, atol=0.01)
    assert_allclose(found.sd, reference.se, rtol=1e-3)
    empty = fit.parameters.loc["landuse=10"]
    assert fit.converged and empty.note == "no events" and np.isnan(empty.estimate)
    for table in ("fitted", "fitted_intensity"):
        assert fit.tables()[table].expected.sum() == pytest.approx(len(fires))


def test_homogeneous_rate_counts_part_years_and_gaps():
    gap = (boundary("2020"), boundary("2021"))
    period = Period(boundary("2019"), boundary("2021-07-01"), (gap,))
    t = np.concatenate([boundary("2019") + np.arange(30), boundary("2021") + np.arange(20)])
    fit = Poisson().fit(study_of(np.ones((50, 2)), t, period))
    rate = 50 / 40 / (365 + 181)
    assert_allclose(fit.parameters.iloc[0, :2].astype(float), [np.log(rate), 50**-0.5])
    assert fit.statistics["aic"] == pytest.approx(2 - 2 * (50 * np.log(rate) - 50))
    counts = fit.tables()["fitted"]
    assert_allclose(counts[["observed", "expected"]], [[30, rate * 40 * 365], [20, rate * 40 * 181]])
    assert_allclose(fit.intensity([1, 11], 1, "2030-01-01"), [rate, np.nan])


def test_one_event_is_enough():
    assert Poisson().fit(uniform(1)).parameters.sd.iloc[0] == pytest.approx(1)


def test_classes_of_rasters_on_different_grids():
    a = Raster(np.array([[[1.0, 2.0]]]), -3.7, 9, 7, 20, categorical=True)
    b = Raster(np.array([[[1.0], [2.0]]]), -1, 4.7, 12, 3, categorical=True)
    study = uniform(400, a=a, b=b)
    x, y = study.events.xy.T
    counts = np.histogram2d(x, y, [[0, 3.3, 10], [0, 1.7, 4]])[0]
    fit = Poisson(formula="a * b").fit(study)
    assert_allclose(
        fit.intensity([[1], [9]], [1, 3], 5), counts / np.outer([3.3, 6.7], [1.7, 2.3]) / 100, 1e-6
    )
    assert fit.parameters.sd["a=2:b=2"] == pytest.approx(np.sqrt((1 / counts).sum()))


def exponential_slope(values, length):
    """Return the estimate and standard error of b for a density proportional to exp(b v) on (0, length)."""
    b = optimize.brentq(lambda b: length / -np.expm1(-b * length) - 1 / b - values.mean(), 1e-4, 50 / length)
    return b, (len(values) * (b**-2 - (length / 2 / np.sinh(b * length / 2)) ** 2)) ** -0.5


@pytest.mark.parametrize("days", [2.0, 1000.0])
def test_exponential_trends_in_x_and_t(days):
    rng = np.random.default_rng(2)
    x, t = 10 * rng.beta(2, 1, 2000), days * rng.beta(3, 2, 2000)
    xy = np.column_stack([x + 500, rng.uniform(4400, 4404, 2000)])
    study = study_of(xy, t + 9000, Period(9000, 9000 + days), shapely.box(500, 4400, 510, 4404))
    found = Poisson(formula="x + t").fit(study).parameters
    for name, (b, se) in {"x": exponential_slope(x, 10), "t": exponential_slope(t, days)}.items():
        assert found.estimate[name] == pytest.approx(b, abs=0.01 * se)
        assert found.sd[name] == pytest.approx(se, rel=1e-3)


def test_a_daily_cycle_is_a_von_mises_fit():
    rng = np.random.default_rng(3)
    t = rng.integers(1, 399, 3000) + rng.vonmises(2, 3, 3000) / (2 * np.pi)
    fit = Poisson(formula="harmonics(1, '24 h')").fit(study_of(np.ones((3000, 2)), t, Period(0, 400)))
    mean = np.exp(2j * np.pi * t).mean()
    truth = mean / abs(mean) * optimize.brentq(lambda k: special.i1(k) / special.i0(k) - abs(mean), 0.1, 50)
    found = fit.parameters.iloc[1:]
    assert_allclose((found.estimate - [truth.imag, truth.real]) / found.sd, 0, atol=0.01)


def test_a_small_window_far_from_the_origin():
    near, far = (uniform(300, window=shapely.box(k, 9 * k, k + 0.01, 9 * k + 0.01)) for k in (0, 500))
    first, second = (Poisson(formula="x * y").fit(study).parameters for study in (near, far))
    assert_allclose(
        second.loc["x:y", ["estimate", "sd"]].astype(float), first.iloc[3, :2].astype(float), 1e-4
    )


def test_a_very_fine_raster_is_sampled_and_says_so():
    values = np.random.default_rng(0).uniform(size=(1, 400, 1000))
    setup = set_up("z", uniform(50, z=Raster(values, 0, 4, 0.01, 0.01)), np.array([0, 100]), budget=2e4)
    assert len(setup.cells) <= 2e4 and "one cell in 5 × 5" in setup.study.notes[0]
    assert setup.cells.area.sum() == pytest.approx(40)
    assert setup.trend.centre[1] == pytest.approx(values[0, 2::5, 2::5].mean())


def test_rounding_slivers_beside_missing_cells_do_no_harm():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 1, 30, 30))
    b[rng.random(b.shape) < 0.1] = np.nan
    study = uniform(
        300,
        window=shapely.box(500, 4400, 500.9, 4400.9),
        a=Raster(a, 500, 4400.9, 0.03, 0.03),
        b=Raster(b, 500 + 2e-12, 4400.9 - 2e-12, 0.03, 0.03),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GeostppWarning)
        fit = Poisson(formula="a + b").fit(study)
    assert fit.study.window.area == pytest.approx(np.isfinite(b).sum() * 0.03**2)
    assert fit.tables()["fitted_intensity"].expected.sum() == pytest.approx(len(fit.study.events))


def test_only_a_study_is_fitted():
    with pytest.raises(InputError, match="fitted to a Study"):
        Poisson().fit(pd.DataFrame())


def test_coordinates_in_metres_are_warned_of():
    fit = Poisson().fit(replace(uniform(50), crs="EPSG:25830"))
    with pytest.warns(GeostppWarning, match="in kilometres.* by 0.001"):
        assert np.isnan(fit.intensity(5000, 2000, 5))
    with warnings.catch_warnings(action="error"):
        assert np.isnan(fit.intensity(-5000, 2000, 5))
