import re
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
import shapely
from matplotlib.colors import to_hex
from matplotlib.text import Text

from geostpp.plots.canvas import add_heading, blank
from geostpp.tables.figures import figure
from tests.writers import bundles


def words(picture):
    picture.canvas.draw()
    return [each.get_text() for each in picture.findobj(Text)]


def colours_at(picture, axes, xy):
    picture.canvas.draw()
    pixels = np.asarray(picture.canvas.buffer_rgba())[::-1] / 255
    return [to_hex(pixels[int(y), int(x)]) for x, y in axes.transData.transform(xy)]


def test_each_cell_has_the_colour_that_the_legend_gives_its_risk():
    bundle = bundles.forecast(bundles.FEET, periods=3)
    picture, risk = figure(bundle), bundle.tables["risk"]
    (legend,) = picture.legends
    assert " ".join(legend.get_title().get_text().split()) == "Expected events per 100 km²"
    ranges = {}
    for swatch, text in zip(legend.get_patches(), legend.get_texts(), strict=True):
        label = text.get_text().replace("up to", "0 to") + " inf"
        ranges[to_hex(swatch.get_facecolor())] = [float(each) for each in re.findall(r"[\d.]+|inf", label)][
            :2
        ]
    for axes, (start, cells) in zip(picture.axes, risk.groupby("period_start"), strict=True):
        assert axes.get_title() == str(start.year)
        cells = cells[cells.area_km2 > 99.99]
        low, high = np.transpose(
            [ranges[each] for each in colours_at(picture, axes, cells.centroid.get_coordinates())]
        )
        assert ((low < 100 * cells.intensity) & (100 * cells.intensity <= high)).all()


def test_the_scale_bar_is_true_in_feet():
    (axes,) = figure(bundles.forecast(bundles.FEET)).axes
    (bar,), (label,) = axes.lines, axes.texts
    assert np.ptp(bar.get_xdata()) * 1200 / 3937 / 1000 == pytest.approx(
        float(label.get_text().removesuffix(" km"))
    )


def test_a_hole_in_the_window_stays_empty():
    bundle = bundles.forecast()
    window = bundle.tables["window"]
    hole = shapely.Point(500_000, 4_380_000).buffer(30_000)
    picture = figure(
        replace(bundle, tables=bundle.tables | {"window": window.assign(geom=window.difference(hole))})
    )
    inside, outside = colours_at(picture, picture.axes[0], [(500_000, 4_380_000), (550_000, 4_380_000)])
    assert inside == "#ffffff" != outside


@pytest.mark.parametrize(
    ("make", "view", "title"),
    [
        (bundles.forecast, None, "Risk, 2007"),
        (bundles.fit, None, "Fitted intensity, 1998 to 2006"),
        (bundles.fit, "field", "Field"),
        (bundles.fit, "fitted", "Observed and fitted events"),
        (bundles.fit, "parameters", "landuse=2 (farm)"),
        (bundles.simulation, None, "Replicate 3: 300 events"),
        (bundles.comparison, None, "What each term adds"),
        (bundles.awkward, "parameters", "The fit did not converge: do not rely on these figures."),
    ],
)
def test_each_result_has_its_picture_and_leaves_the_settings_alone(make, view, title):
    before = repr(matplotlib.rcParams)
    assert title in words(figure(make(), view))
    assert repr(matplotlib.rcParams) == before


def test_a_long_title_stays_whole_and_inside_the_picture():
    title = "Chance of Surface parcourue (m2) above 10,000, 1 January 2000 to 20 June 2022"
    picture = blank(8, 6)
    add_heading(picture, bundles.forecast(bundles.FEET), title)
    assert words(picture)[0] == title
    assert picture.texts[0].get_window_extent().x1 < picture.bbox.x1
