import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.special import ndtr

import geostpp as gs
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.window import Window
from geostpp.errors import GeostppWarning, InputError
from geostpp.geometry.grid import square_cells
from geostpp.summaries.intensity import KernelWeights, kernel_intensity
from geostpp.summaries.kernel import KernelSums
from geostpp.summaries.smoothing import Smoother, rasterise

BOXES = np.array([[0, 0, 20, 8], [0, 8, 8, 20]])
ELL = Window(shapely.union_all(shapely.box(*BOXES.T)))
PERIOD = Period(0, 1461, ((365, 730),))
STRETCHES = [(0, 365), (730, 1461)]


def study_of(xy, seed=0, resolution=0.0):
    xy = xy[ELL.contains(xy)]
    t = np.sort(np.random.default_rng(seed).uniform(0, PERIOD.duration, len(xy)))
    return gs.Study(Events(xy, t + 365 * (t >= 365), resolution=resolution), ELL, PERIOD)


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(1)
    return study_of(np.vstack([rng.uniform(0, 20, (200, 2)), rng.normal([5, 4], 1.2, (150, 2))]))


def between(low, high, centre, sd):
    return ndtr((high - centre) / sd) - ndtr((low - centre) / sd)


def in_boxes(boxes, xy, sd):
    west, south, east, north = boxes.T[:, :, None]
    return between(west, east, xy[:, 0], sd) * between(south, north, xy[:, 1], sd)


def kernels(points, sd):
    squares = ((points[:, None] - points) ** 2).sum(axis=2)
    return np.exp(-squares / (2 * sd**2)) / (np.sqrt(2 * np.pi) * sd) ** points.shape[1]


def corrected(xy, sd):
    return kernels(xy, sd) / in_boxes(BOXES, xy, sd).sum(axis=0)


def others(matrix):
    return (matrix * (1 - np.eye(len(matrix)))).sum(axis=1)


def abramson(xy, sd):
    pilot = corrected(xy, sd).sum(axis=1)
    return sd * np.minimum((pilot / np.exp(np.log(pilot).mean())) ** -0.5, 5)


@pytest.mark.parametrize("scale", [0.02, 0.3, 3, 100])
@pytest.mark.parametrize("spread", [0, 1])
def test_fast_sums_match_the_double_sum_even_at_lonely_points(study, scale, spread):
    rng, xy = np.random.default_rng(2), np.vstack([study.events.xy, study.events.xy[:5]])
    sd, heights = scale * np.exp(spread * rng.uniform(-1, 1, len(xy))), rng.uniform(1, 2, len(xy))
    truth = others(kernels(xy, sd) * 2 * np.pi * sd**2 * heights)
    assert_allclose(KernelSums(xy).of_others(sd, heights), truth, rtol=1e-4, atol=1e-290)


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("sd", [0.4, 2, 30])
def test_leave_one_out_matches_the_closed_form(study, sd, adaptive):
    xy = study.events.xy
    truth = others(corrected(xy, abramson(xy, sd) if adaptive else sd))
    # The edge correction is interpolated on a raster, and between bandwidths if they differ.
    assert_allclose(KernelWeights(bandwidth=sd, adaptive=adaptive)(study, "space"), truth, rtol=0.015)


def test_weights_in_time_respect_gaps_and_multiply_with_those_in_space(study):
    t, weights = study.events.t, KernelWeights(bandwidth="2000 m", time_bandwidth="6 w")
    truth = others(kernels(t[:, None], 42) / sum(between(*each, t, 42) for each in STRETCHES))
    assert_allclose(weights(study, "time"), truth, rtol=1e-6)
    assert_allclose(weights(study, "both"), weights(study, "space") * truth / len(t), rtol=1e-6)


@pytest.mark.parametrize(("sd", "adaptive"), [(0.1, False), (1, False), (5, False), (300, False), (1, True)])
def test_a_map_holds_the_integral_of_each_kernel_over_each_cell(study, sd, adaptive):
    xy, table = study.events.xy, kernel_intensity(study, bandwidth=sd, cell=1, adaptive=adaptive).table()
    shares = in_boxes(table.bounds.to_numpy(), xy, abramson(xy, sd) if adaptive else sd)
    truth = (shares / shares.sum(axis=0)).sum(axis=1)
    assert_allclose(table["expected"], truth, rtol=0.01 if adaptive else 1e-4, atol=1e-6)


def test_maps_of_periods_match_the_closed_form_and_skip_an_unobserved_year(study):
    result = kernel_intensity(study, domain="spacetime", bandwidth=2, time_bandwidth=100, cell=2, step="year")
    table, t = result.table(), study.events.t
    assert list(table["period_start"].dt.year.unique()) == [1970, 1972, 1973]
    in_time = np.array([between(*each, t, 100) for each in [(0, 365), (730, 1096), (1096, 1461)]])
    in_space = in_boxes(table.bounds.to_numpy()[: len(table) // 3], study.events.xy, 2)
    truth = (in_time / in_time.sum(axis=0)) @ (in_space / in_space.sum(axis=0)).T
    assert_allclose(table["expected"], truth.ravel(), rtol=1e-4)
    curve = kernel_intensity(study, domain="time", time_bandwidth=100, step="year").table()
    assert_allclose(curve["rate"], truth.sum(axis=1) / [365, 366, 365])
    assert curve["observed"].sum() == len(t)


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("cell", [0.7, 4, 50])
def test_a_bandwidth_below_the_cell_size_keeps_every_event(study, cell, adaptive):
    few = study_of(np.vstack([study.events.xy[:17], [[0, 0], [8, 8], [20, 8]]]))
    values = kernel_intensity(few, bandwidth="10 m", cell=cell, adaptive=adaptive).table()["expected"]
    assert (values >= 0).all()
    assert values.sum() == pytest.approx(20, rel=1e-9)


def test_the_raster_of_a_window_has_the_areas_of_its_clipped_cells():
    ring = shapely.Point(3, 2).buffer(5).difference(shapely.Point(4, 2).buffer(2))
    window = Window(ring.union(shapely.box(9, 9, 9.2, 12)))
    cells, share = square_cells(window, 0.75), rasterise(window, 0.75).share
    assert_allclose(share[cells.row, cells.column] * 0.75**2, cells.area, atol=1e-11)
    assert share.sum() * 0.75**2 == pytest.approx(window.area)


@pytest.mark.parametrize("sd", [0.01, 0.3, 40])
def test_the_smoother_matches_a_dense_matrix_on_signed_masses(sd):
    cells = square_cells(Window(shapely.Polygon([(0, 0), (30, 0.1), (29, 1.3)])), 0.2)
    masses = np.random.default_rng(3).normal(size=len(cells))
    matrix = in_boxes(cells.boxes, (cells.boxes[:, :2] + cells.boxes[:, 2:]) / 2, sd) * cells.area[:, None]
    assert_allclose(Smoother(cells).smooth(masses, sd), matrix / matrix.sum(axis=0) @ masses, atol=1e-9)


def test_each_rule_finds_what_it_is_defined_to(study):
    xy, ladder = study.events.xy, np.geomspace(0.5, 3, 60)
    found = {
        rule: kernel_intensity(study, bandwidth=rule, cell=4).table("bandwidths").query("chosen").iloc[0]
        for rule in ("likelihood", "cvl", "scott")
    }
    scores = [np.log(others(corrected(xy, sd))).sum() - len(xy) for sd in ladder]
    assert found["likelihood"]["bandwidth"] == pytest.approx(ladder[np.argmax(scores)], rel=0.03)
    assert found["likelihood"]["score"] == pytest.approx(max(scores), abs=0.2)
    assert (1 / kernels(xy, found["cvl"]["bandwidth"]).sum(axis=1)).sum() == pytest.approx(ELL.area, rel=3e-3)
    spread = np.sqrt(xy.std(axis=0, ddof=1).prod())
    assert found["scott"]["bandwidth"] == pytest.approx(spread * len(xy) ** (-1 / 6))


def test_repeated_sites_drive_the_likelihood_to_its_limit_but_not_the_default(study):
    repeated = study_of(np.repeat(study.events.xy[:100], 3, axis=0))
    with pytest.warns(GeostppWarning, match="lower limit"):
        assert "lower limit" in kernel_intensity(repeated, bandwidth="likelihood", cell=4).notes[0]
    result = kernel_intensity(repeated, cell=4)
    assert not result.notes
    assert result._in_space.value > np.sqrt(ELL.area / 100) / 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bandwidth": "5"}, "needs a number and a unit"),
        ({"bandwidth": "likelyhood"}, "did you mean 'likelihood'"),
        ({"bandwidth": 0}, "must be positive"),
        ({"bandwidth": 1e-9}, "out of scale"),
        ({"step": "year"}, "no use for step"),
        ({"domain": "time", "step": "decade"}, "unknown step"),
        ({"cell": "1 m"}, "too large"),
    ],
)
def test_bad_options_are_explained(study, options, message):
    with pytest.raises(InputError, match=message):
        kernel_intensity(study, **options)


def test_too_few_events_are_explained():
    with pytest.raises(InputError, match="no events"):
        kernel_intensity(study_of(np.empty((0, 2))))
    with pytest.raises(InputError, match="from 1 event"):
        kernel_intensity(study_of(np.ones((1, 2))))


def test_a_stored_estimate_reloads_and_exports(example, tmp_path):
    import rasterio

    with gs.connect(":memory:", crs=25830) as db:
        db.import_window(example / "boundary.geojson", name="region")
        db.import_events(example / "fires.csv", name="fires", crs=25830)
        study = db.study(events="fires", window="region", start="2006")
        result = db.summary("intensity", study, name="map", domain="spacetime", cell="10 km", step="year")
        assert db.load("map").table().equals(result.table())
        total = db.sql("SELECT sum(expected) FROM kernel_intensity WHERE summary = 'map'").iloc[0, 0]
        assert total == pytest.approx(len(study.events))
        assert sorted(db.sql("SELECT unit FROM bandwidths WHERE chosen")["unit"]) == ["days", "km"]
        for suffix in ("tif", "html"):
            db.export("map", tmp_path / f"map.{suffix}")
    with rasterio.open(tmp_path / "map.tif") as raster:
        assert np.nansum(raster.read([1, 3])) == pytest.approx(total, rel=1e-5)
    assert (tmp_path / "map.html").read_text().count("<img") == 3
