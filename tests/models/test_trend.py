"""Every kind of term against a Poisson regression on the full table of cells and days."""

import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

from geostpp.data.covariates import Raster, Series
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.data.window import Window
from geostpp.design.likelihood import set_up
from geostpp.errors import GeostppWarning, InputError
from geostpp.instants import boundary
from geostpp.models.poisson.model import Poisson

pytestmark = pytest.mark.filterwarnings("error")

START, END = boundary("2003-03-01"), boundary("2005-07-01")
GAP = (boundary("2004-10-01"), boundary("2004-10-20"))
OUTLINE = shapely.Polygon([(0, 0), (6, 0), (6, 2.5), (2.5, 6), (0, 6)], [[(1, 1), (1.5, 1), (1.5, 1.7)]])


@pytest.fixture(scope="module")
def world():
    """A study over a leap year, two part years and a gap, with its table of 1 km cells and days."""
    rng = np.random.default_rng(1)
    days = np.arange(START, END)
    row, column, day = (each.ravel() for each in np.meshgrid(range(6), range(6), range(len(days))))
    z, pop = rng.normal(size=(6, 6)), rng.uniform(1, 3, (6, 6))
    coarse, use = rng.normal(size=(3, 2)), np.arange(36).reshape(6, 6) // 2 % 3 + 1.0
    soil = np.arange(36).reshape(6, 6) // 6 % 2 + 5.0
    temp, sky = rng.normal(size=len(days)), rng.integers(0, 3, len(days)).astype(float)
    effort, green = rng.uniform(1, 2, len(days)), rng.normal(size=(9, 6, 6))
    daily = np.column_stack([days, days + 1])
    spans = START + 100 * np.column_stack([np.arange(9), np.arange(1, 10)])
    covariates = {
        **{name: Raster(v[None], 0, 6, 1, 1) for name, v in {"z": z, "pop": pop, "höhe µ": z}.items()},
        **{name: Raster(v[None], 0, 6, 1, 1, categorical=True) for name, v in [("use", use), ("soil", soil)]},
        "coarse": Raster(coarse[None], 0, 6, 3, 2),
        "green": Raster(green, 0, 6, 1, 1, spans),
        **{name: Series(v, daily) for name, v in {"temp": temp, "effort": effort, "µ": temp}.items()},
        "class": Series(temp, daily),
        "sky": Series(sky, daily, True, {"0": "clear", "1": "cloud", "2": "rain"}),
    }
    pieces = shapely.intersection(shapely.box(column, 5 - row, column + 1, 6 - row)[day == 0], OUTLINE)
    cell = np.cumsum(day == 0) - 1
    dates = pd.to_datetime(days[day], unit="D")
    table = pd.DataFrame(
        {
            "area": shapely.area(pieces)[cell],
            "cell": cell,
            "instant": days[day] + 0.5,
            "t": day + 0.5,
            **{name: v[row, column] for name, v in {"z": z, "pop": pop, "use": use, "soil": soil}.items()},
            **{name: v[day] for name, v in {"temp": temp, "effort": effort, "sky": sky}.items()},
            "coarse": coarse[row // 2, column // 3],
            "green": green[day // 100, row, column],
            "turn": 2 * np.pi * (dates.day_of_year - 0.5) / (365 + dates.is_leap_year),
            "year": dates.year,
            "month": dates.month,
            "weekday": dates.day_of_week + 1,
        }
    )
    table = table[(table.area > 0) & ~table.instant.between(*GAP)]
    d = SimpleNamespace(**{name: table[name].to_numpy() for name in table})
    d.count = rng.poisson(0.1 * d.area * np.exp(0.4 * d.z + 0.3 * d.temp + 0.5 * np.sin(d.turn)))
    d.xy = shapely.get_coordinates(shapely.point_on_surface(pieces[d.cell]))
    picks = np.repeat(np.arange(len(table)), d.count)
    picks = picks[np.argsort(d.instant[picks])]
    events = Events(d.xy[picks], d.instant[picks], resolution=1.0)
    return Study(events, Window(OUTLINE), Period(START, END, (GAP,)), covariates), d


def regress(d, columns, offset=0.0, keep=slice(None)):
    """Return estimates, standard errors, AIC and the intensity of each row, by reweighted least squares."""
    design = np.column_stack([np.broadcast_to(each, len(d.area)) for each in columns]).astype(float)[keep]
    offset, area, count = np.broadcast_to(offset, len(d.area))[keep], d.area[keep], d.count[keep]
    eta = np.full(len(count), np.log(count.sum() / area.sum()))
    for _ in range(9):
        mean = area * np.exp(eta)
        q, r = np.linalg.qr(design * np.sqrt(mean)[:, None])
        beta = np.linalg.solve(r, q.T @ (np.sqrt(mean) * (eta - offset + count / mean - 1)))
        eta = design @ beta + offset
    aic = 2 * len(beta) - 2 * (count @ eta - area @ np.exp(eta))
    return beta, np.linalg.norm(np.linalg.inv(r), axis=1), aic, np.exp(eta)


def assert_matches(fit, truth, extra=0):
    beta, se, aic, _ = truth
    rows = fit.parameters.dropna(subset="estimate")
    assert_allclose((rows.estimate - beta) / se, 0, atol=1e-4)
    assert_allclose(rows.sd, se, rtol=1e-5)
    assert fit.statistics["aic"] == pytest.approx(aic + 2 * extra, abs=1e-6)
    assert fit.converged


def classes(values, skip=1):
    return [values == level for level in np.unique(values)[skip:]]


def waves(angle, order=1):
    return [wave(k * angle) for k in range(1, order + 1) for wave in (np.sin, np.cos)]


def cross(first, second):
    return [a * b for a in first for b in second]


def full(first, second):
    return [1, *first, *second, *cross(first, second)]


def legendre(x):
    u = 2 * (x - x.min()) / np.ptp(x) - 1
    return [u, (3 * u**2 - 1) / 2]


TERMS = {
    "z + coarse + temp + t": lambda d: [1, d.z, d.coarse, d.temp, d.t],
    "use + sky": lambda d: [1, *classes(d.use), *classes(d.sky)],
    "poly(z, 2) + poly(temp)": lambda d: [1, *legendre(d.z), *legendre(d.temp)],
    "z * coarse": lambda d: full([d.z], [d.coarse]),
    "z * temp": lambda d: full([d.z], [d.temp]),
    "z:temp": lambda d: [1, d.z * d.temp],
    "z + z:temp": lambda d: [1, d.z, d.z * d.temp],
    "z * t * pop": lambda d: [1, d.z, d.t, d.pop, d.z * d.t, d.z * d.pop, d.t * d.pop, d.z * d.t * d.pop],
    "use * soil": lambda d: full(classes(d.use), classes(d.soil)),
    "use * sky": lambda d: full(classes(d.use), classes(d.sky)),
    "use * z": lambda d: full(classes(d.use), [d.z]),
    "use / z": lambda d: [1, *classes(d.use), *cross(classes(d.use, 0), [d.z])],
    "harmonics(2)": lambda d: [1, *waves(d.turn, 2)],
    "harmonics(1, period='1 w')": lambda d: [1, *waves(2 * np.pi * d.instant / 7)],
    "z * harmonics(1) + use": lambda d: [
        1,
        d.z,
        *waves(d.turn),
        *classes(d.use),
        *cross([d.z], waves(d.turn)),
    ],
    "green + z + temp": lambda d: [1, d.green, d.z, d.temp],
    "green * temp + z": lambda d: [1, d.green, d.temp, d.z, d.green * d.temp],
    "I(z * t) + exp(z * temp / 9)": lambda d: [1, d.z * d.t, np.exp(d.z * d.temp / 9)],
    "C(month) + C(weekday) + year": lambda d: [1, *classes(d.month), *classes(d.weekday), d.year],
    "z * C(year)": lambda d: full([d.z], classes(d.year)),
    "0 + use + soil + z": lambda d: [*classes(d.use, 0), *classes(d.soil), d.z],
    "pop - 1": lambda d: [d.pop],
    "I(use == 2) + I(temp > 1)": lambda d: [1, d.use == 2, d.temp > 1],
    "np.log(pop) + I((z + 1)^2)": lambda d: [1, np.log(d.pop), (d.z + 1) ** 2],
    "`höhe µ` + abs(µ) + `class` + I(`höhe µ`**2)": lambda d: [1, d.z, abs(d.temp), d.temp, d.z**2],
}


@pytest.mark.parametrize("formula", TERMS)
def test_estimates_errors_aic_and_intensity(world, formula):
    study, d = world
    fit, truth = Poisson(formula=formula).fit(study), regress(d, TERMS[formula](d))
    assert_matches(fit, truth)
    assert_allclose(fit.intensity(*d.xy[::7].T, d.instant[::7]), truth[3][::7], rtol=1e-5)
    _, first = np.unique(d.cell, return_index=True)
    density = np.bincount(d.cell, truth[3])[d.cell[first]]
    assert_allclose(fit.integrated_intensity(d.xy[first], study.period), density, rtol=1e-5)
    assert_allclose(fit.expected, np.bincount(d.year - 2003, truth[3] * d.area), rtol=1e-5)


def test_offsets_in_space_and_time(world):
    study, d = world
    fit = Poisson(formula="z * temp + offset(log(pop)) + offset(log(effort)) + offset(green / 9)").fit(study)
    assert_matches(fit, regress(d, full([d.z], [d.temp]), np.log(d.pop * d.effort) + d.green / 9))


def test_a_spline_spans_the_truncated_power_basis(world):
    study, d = world
    inner = np.unique(d.z[d.count > 0])[1:-1]
    knots = [d.z.min(), *np.quantile(inner, [0.25, 0.5, 0.75]), d.z.max()]
    cubic = [((d.z - k).clip(0) ** 3) / (knots[-1] - k) for k in knots[:-1]]
    _, _, aic, intensity = regress(d, [1, d.z, *(each - cubic[-1] for each in cubic[:-1])])
    fit = Poisson(formula="spline(z, df=4)").fit(study)
    assert fit.statistics["aic"] == pytest.approx(aic, abs=1e-6)
    assert_allclose(fit.intensity(*d.xy.T, d.instant), intensity, rtol=1e-5)


def test_coefficients_bear_their_terms_names(world):
    fit = Poisson(formula="`höhe µ` * sky + log(pop) + abs(µ) + harmonics(1)").fit(world[0])
    assert list(fit.parameters.index) == [
        *("Intercept", "höhe µ", "sky=cloud", "sky=rain", "log(pop)", "abs(µ)"),
        *("harmonics(1)[sin1]", "harmonics(1)[cos1]", "höhe µ:sky=cloud", "höhe µ:sky=rain"),
    ]


def test_aliased_and_constant_columns_are_reported(world):
    study, d = world
    with pytest.warns(GeostppWarning, match="implied by other terms"):
        fit = Poisson(formula="z + I(2 * z + 1) + I(0 * pop + 3) + I(t > 5000) + temp").fit(study)
    assert list(fit.parameters.note.fillna("")) == ["", "", "redundant", "redundant", "redundant", ""]
    assert_matches(fit, regress(d, [1, d.z, d.temp]))


def test_an_interaction_whose_margin_is_aliased(world):
    study, d = world
    with pytest.warns(GeostppWarning, match="implied by other terms"):
        fit = Poisson(formula="I(2 * pop) + pop * effort").fit(study)
    assert_matches(fit, regress(d, [1, 2 * d.pop, d.effort, d.pop * d.effort]))


def without(world, lost):
    study, d = world
    keep = ~np.isin(
        study.events.xy @ [1, 1e3] + study.events.t * 1e5, (d.xy @ [1, 1e3] + d.instant * 1e5)[lost]
    )
    return replace(study, events=study.events.select(keep))


def test_a_month_without_events_has_no_intensity(world):
    d = world[1]
    with pytest.warns(GeostppWarning, match="no events in month=1"):
        fit = Poisson(formula="z + C(month)").fit(without(world, d.month == 1))
    assert_matches(fit, regress(d, [1, d.z, *classes(d.month, 2)], keep=d.month != 1), extra=1)
    assert fit.intensity(3, 3, "2006-01-15") == 0


def test_coefficients_that_run_away_are_named(world):
    d = world[1]
    lost = (d.use == 1) & (d.soil == 5)
    with pytest.warns(GeostppWarning, match="do not bound Intercept, use=2"):
        fit = Poisson(formula="temp + use * soil").fit(without(world, lost))
    others = [(d.use == a) & (d.soil == b) for a in (1, 2, 3) for b in (5, 6)][1:]
    beta, se, _, _ = regress(d, [d.temp, *others], keep=~lost)
    assert not fit.converged and fit.parameters.note["use=2"] == "unbounded"
    assert_allclose(fit.parameters.loc["temp", ["estimate", "sd"]].astype(float), [beta[0], se[0]], rtol=1e-5)


@pytest.mark.parametrize(("scale", "shift"), [(1e9, 0), (1e-9, 0), (1, 1e6)])
@pytest.mark.parametrize(
    "formula", ["z + temp", "z * temp * use", "z * harmonics(1)", "poly(z, 4) + spline(temp)"]
)
def test_units_of_covariates_do_not_matter(world, formula, scale, shift):
    study, d = world
    moved = {
        k: replace(study.covariates[k], values=study.covariates[k].values * scale + shift)
        for k in ("z", "temp")
    }
    plain = Poisson(formula=formula).fit(study)
    fit = Poisson(formula=formula).fit(replace(study, covariates=study.covariates | moved))
    assert fit.statistics["aic"] == pytest.approx(plain.statistics["aic"], abs=1e-5)
    assert_allclose(fit.intensity(*d.xy.T, d.instant), plain.intensity(*d.xy.T, d.instant), rtol=1e-5)
    last, expected = fit.parameters.iloc[-1], plain.parameters.iloc[-1]
    assert last.estimate / last.sd == pytest.approx(expected.estimate / expected.sd, abs=1e-4)


def test_missing_values_leave_events_and_exposure_alike(world):
    study, d = world
    z, temp = study.covariates["z"].values.copy(), study.covariates["temp"].values.copy()
    z[:, :, 0], temp[:30] = np.nan, np.nan
    holed = {
        "z": replace(study.covariates["z"], values=z),
        "temp": replace(study.covariates["temp"], values=temp),
    }
    study, west = replace(study, covariates=study.covariates | holed), d.xy[:, 0] < 1
    with pytest.warns(GeostppWarning) as caught:
        fit = Poisson(formula="z + temp").fit(study)
    assert_matches(fit, regress(d, [1, d.z, d.temp], keep=~west & (d.t > 30)))
    assert [str(each.message) for each in caught] == list(fit.notes)
    assert f"'z' has no value on {600 / OUTLINE.area:.3g}% of the window" in fit.notes[0]
    assert f"{d.count[west].sum()} events (event_id" in fit.notes[0]
    assert f"'temp' has no value for {30 / study.period.duration:.1%} of the period" in fit.notes[1]
    assert np.isnan(fit.intensity([0.5, 3], 3, ["2004-01-01", "2003-03-02"])).all()
    assert Poisson(formula="pop").fit(study).statistics["events"] == d.count.sum()


def test_a_stack_with_a_blank_layer_and_a_hole(world):
    study, d = world
    green = study.covariates["green"].values.copy()
    green[2], green[4, 5, 3] = np.nan, np.nan
    study = replace(study, covariates={"green": replace(study.covariates["green"], values=green)})
    with pytest.warns(GeostppWarning, match="of the period and on .* of the window"):
        fit = Poisson(formula="green").fit(study)
    keep = (d.t // 100 != 2) & (np.floor(d.xy) != [3, 0]).any(axis=1)
    assert_matches(fit, regress(d, [1, d.green], keep=keep))


def test_a_stack_does_not_multiply_the_maps_that_never_change(world):
    maps = set_up("z + use + green", world[0], np.array([START, END])).design.maps
    assert maps.shape[::2] == (9, 5) and list(maps.changing) == [4]


def test_scenarios_scatter_about_the_density_by_the_delta_method(world):
    study, d = world
    fit = Poisson(formula="z * harmonics(1)").fit(study)
    edges, xy = np.array([END, END + 90, END + 200]), d.xy[::4000]
    draws = fit.predictive_draws(edges, 4000, np.random.default_rng(0))(xy, 1)
    later = Period(*edges[1:])
    log_density = np.log(fit.integrated_intensity(xy, later))
    nudged = [replace(fit, coefficients=fit.coefficients + 1e-6 * each) for each in np.eye(6)]
    slopes = np.array([np.log(each.integrated_intensity(xy, later)) - log_density for each in nudged]) / 1e-6
    sd = np.sqrt((slopes * (fit.covariance @ slopes)).sum(axis=0))
    assert_allclose((np.log(draws).mean(axis=1) - log_density) / sd, 0, atol=4 / 4000**0.5)
    assert_allclose(np.log(draws).std(axis=1), sd, rtol=4 / 8000**0.5)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("tmp", "'tmp', which is not an imported raster or a column of a series; did you mean 'temp'"),
        ("season", r"write harmonics\(2\)"),
        ("log(z)", "infinite or undefined"),
        ("I(9**9**9**9)", "infinite or undefined"),
        ("offset(1000 * pop)", r"offset\(log"),
        ("C(t)", "classes and the limit"),
        ("spline(year, 5)", "too few distinct values"),
        ("poly(0 * z)", "values that vary"),
        ("harmonics(1, '1 d')", "faster than the events' times"),
        ("harmonics(1, '1 s')", "too many cycles"),
        ("poly(z, 30):poly(pop, 30)", "more than 500 coefficients"),
        ("0 + I(0 * z)", "zero throughout"),
    ],
)
def test_terms_that_do_not_suit_the_study(world, formula, message):
    with pytest.raises(InputError, match=message), warnings.catch_warnings():
        warnings.simplefilter("ignore", GeostppWarning)
        Poisson(formula=formula).fit(world[0])


def test_covariates_that_miss_the_study(world):
    study = world[0]
    far = replace(study.covariates["z"], west=100)
    late = replace(study.covariates["temp"], times=study.covariates["temp"].times + 5000)
    with pytest.raises(InputError, match="'z' has no value on 100% of the window"):
        Poisson(formula="z").fit(replace(study, covariates={"z": far}))
    with pytest.raises(InputError, match="'temp' has no value for 100%"):
        Poisson(formula="temp").fit(replace(study, covariates={"temp": late}))


@pytest.mark.parametrize(("formula", "message"), [("temp", "climatology"), ("C(year)", "never saw")])
def test_a_future_without_values(world, formula, message):
    with pytest.raises(InputError, match=message):
        Poisson(formula=formula).fit(world[0]).simulate(end="2007")
