import numpy as np
import pytest
import shapely
from scipy import integrate, stats

import geostpp as gs
from geostpp.cli import main
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.seasons import Seasons
from geostpp.data.window import Window
from geostpp.instants import to_days
from geostpp.models.seasonal_marks.fit import MarkDensity

SEASONS = Seasons.parse("04-01,07-01,10-01")
LOG_MEDIANS = np.array([0.0, 2.0, -1.0])


def rate(t):
    return 1 + 0.8 * np.sin(2 * np.pi * t / 365.25)


def study(size=None, **marks):
    rng = np.random.default_rng(0)
    t = np.sort(rng.uniform(0, 3652, rng.poisson(1.8 * 3652)))
    t = t[rng.random(len(t)) < rate(t) / 1.8]
    drawn = np.exp(rng.normal(LOG_MEDIANS[SEASONS.index(t)], 1))
    columns = {"size": drawn if size is None else size(drawn), **{k: f(drawn) for k, f in marks.items()}}
    events = Events(rng.uniform(0, 50, (len(t), 2)), t, marks=columns)
    return gs.Study(events=events, window=Window(shapely.box(0, 0, 50, 50)), period=Period(0.0, 3652.0))


@pytest.mark.parametrize(("log", "signed"), [(True, False), (False, False), (False, True)])
def test_a_density_has_its_mass_and_draws_follow_it(log, signed):
    rng = np.random.default_rng(1)
    marks = rng.normal(size=200) if signed else np.append(rng.exponential(size=160), np.zeros(40))
    density = MarkDensity.of(marks, log=log, zero=not signed, signed=signed)
    grid = density.grid()
    assert integrate.trapezoid(density.at(grid), grid) == pytest.approx(1 if signed else 0.8, abs=0.002)
    draws = density.draw(40_000, rng)
    np.testing.assert_allclose((draws > grid[:, None]).mean(axis=1), density.above(grid), atol=2 / 200)
    assert signed or draws.min() == 0


def test_each_season_gets_its_own_sizes_and_the_cycle_is_found():
    fit = gs.SeasonalMarks(mark="size", bandwidth=20).fit(study())
    for label, truth in zip(SEASONS.labels, LOG_MEDIANS, strict=True):
        events = fit.parameters.estimate[f"share[{label}]"] * fit.statistics["events"]
        error = np.log(fit.parameters.estimate[f"median[{label}]"]) - truth
        assert abs(error) < 3.5 * np.sqrt(np.pi / 2 / events)
    t = np.arange(365) + 0.5
    found = fit._cycle.at(t)
    assert np.abs(found - rate(t)).mean() < 0.08  # a kernel of 20 days holds about 700 events
    simulated = fit.simulate(2, seed=1).table()
    season = SEASONS.index(to_days(simulated["t"]))
    scores = np.log(simulated["size"]) - LOG_MEDIANS[season]
    assert list(simulated["season"]) == [SEASONS.labels[each] for each in season]
    assert stats.kstest(scores, "norm").statistic < 0.045  # 1.95 √(1/3650 + 1/7300), and the smoothing
    x, y = np.meshgrid(np.arange(50) + 0.5, np.arange(50) + 0.5)
    assert fit.intensity(x, y, "1970-04-02").sum() == pytest.approx(rate(91), rel=3.5 / np.sqrt(700))


def test_classes_have_their_own_marks():
    record = study(kind=lambda size: np.where(size > 5, "large", "small").astype(object))
    simulated = (
        gs.SeasonalMarks(mark="size", classes="kind", bandwidth=20).fit(record).simulate(seed=1).table()
    )
    medians = simulated.groupby("kind")["size"].median()
    assert medians["small"] < 5 < medians["large"]


def test_missing_marks_are_counted():
    record = study(size=lambda size: np.where(np.arange(len(size)) < 7, np.nan, size))
    with pytest.warns(gs.GeostppWarning, match="7 events with no 'size'"):
        fit = gs.SeasonalMarks(mark="size", bandwidth=20).fit(record)
    assert fit.statistics["events"] == len(record.events)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mark": "sise"}, "size"),
        ({"mark": "one"}, "constant"),
        ({"mark": "text"}, "holds text"),
        ({"mark": "size", "classes": "size"}, "fewer seasons or classes"),
        ({"mark": "size", "seasons": "summer"}, "month-day"),
    ],
)
def test_bad_input_is_explained(options, message):
    record = study(one=np.ones_like, text=lambda size: size.astype(str).astype(object))
    with pytest.raises(gs.InputError, match=message):
        gs.SeasonalMarks(**options).fit(record)


def test_the_command_stores_a_fit_that_simulates_marks(example, tmp_path):
    path = tmp_path / "fires.duckdb"
    with gs.connect(path) as db:
        db.import_events(example / "fires.csv", name="fires", crs=25830)
        db.import_window(example / "boundary.geojson", name="region")
    command = (
        "--name sizes --events fires --window region --start 2006-01-01 --mark burnt_ha --bandwidth 20km"
    )
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["fit", "seasonal-marks", str(path), *command.split()])
    with gs.connect(path) as db:
        db.simulate("sizes", name="again", seed=1)
        db.export("sizes", tmp_path / "sizes.html")
        median = "SELECT median(marks['burnt_ha']) FROM simulated_events"
        truth = "SELECT quantile_cont(burnt_ha, [0.4, 0.6]) FROM fires WHERE year(t) >= 2006"
        low, high = db.sql(truth).iloc[0, 0]
        assert low <= db.sql(median).iloc[0, 0] <= high
    assert "Jul to Sep" in (tmp_path / "sizes.html").read_text()
