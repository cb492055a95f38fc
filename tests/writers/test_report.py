import math
import re
from dataclasses import replace
from html.parser import HTMLParser

import pandas as pd
import pytest

from geostpp.formats.writers import write
from geostpp.models.readings import change
from tests.writers import bundles
from tests.writers.bundles import read


class Page(HTMLParser):
    def __init__(self, bundle, folder):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(write(bundle, folder / "report.html")[0].read_text(encoding="utf-8"))
        self.text = re.sub(r"\s+", " ", self.text)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data if self.cdata_elem is None else ""  # not of a script or style


def test_a_forecast_report_is_whole_in_one_file(tmp_path):
    page = Page(bundles.forecast(), tmp_path)
    total = bundles.forecast().tables["total_risk"].iloc[0]
    assert len(page.links) == 4 and all(each.startswith("data:image/png;") for each in page.links)
    assert f"{total.expected:,.0f} events expected in 2007" in page.text
    assert f"{total['lower']:,.0f} to {total['upper']:,.0f} likely range, with a 90% chance" in page.text
    risk = bundles.forecast().tables["risk"]
    top = risk.nlargest(1, "intensity").representative_point().to_crs(4326).iloc[0]
    assert f"1 {top.y:.3f}° N {-top.x:.3f}° W" in page.text
    assert not re.search(r"\b(nan|None|converge)\b", page.text)


def test_the_share_of_events_in_the_riskiest_tenth(tmp_path):
    source = bundles.forecast()
    risk = source.tables["risk"].query("area_km2 > 99.99").head(100).copy()
    risk["intensity"] = [9.0] * 10 + [1.0] * 90
    risk["expected"] = risk.intensity * risk.area_km2
    assert "holds 50% of the expected" in Page(replace(source, tables={"risk": risk}), tmp_path).text
    flat = risk.assign(intensity=1.0, expected=100.0, intensity_sd=0.1)
    text = Page(replace(source, tables={"risk": flat}), tmp_path).text
    assert "every place the same risk" in text and "riskiest" not in text


def test_users_text_stays_text_and_a_failed_fit_is_announced_first(tmp_path):
    page = Page(bundles.awkward(), tmp_path)
    assert page.tags.count("script") == 2  # the map's data and its code
    assert page.text.count(bundles.AWKWARD[:-1]) > 5
    assert page.text.index("did not converge") < page.text.index("events expected")


@pytest.mark.parametrize(
    ("bundle", "words"),
    [
        (lambda: bundles.forecast(periods=2), "Risk forecast for 2007 to 2008"),
        (bundles.fit, "Size of hot spots"),
        (bundles.comparison, "1,031"),
        (lambda: replace(bundles.comparison(), tables={"novel": pd.DataFrame({"brier": [0.125]})}), "0.125"),
    ],
)
def test_any_result_has_a_report(tmp_path, bundle, words):
    assert words in Page(bundle(), tmp_path).text


@pytest.mark.parametrize(
    ("ratios", "words"),
    [
        ((0.92, 0.89, 0.95), "8% fewer events (95% interval 5–11%)."),
        ((1.2, 1.1, 1.3), "20% more events (95% interval 10–30%)."),
        ((3, 1.5, 6), "3 times as many events (95% interval 50% more to 6 times as many)."),
        ((1.1, 0.9, 1.3), "10% more events (95% interval 10% fewer to 30% more). The record does not show"),
    ],
)
def test_a_change_in_words(ratios, words):
    assert change(*map(math.log, ratios)).startswith(words)


def test_readings_use_round_steps_and_class_labels():
    readings = dict(read(bundles.PARAMETERS, bundles.forecast().details))
    assert readings["elevation higher by 100"].startswith("8% fewer")  # exp(-0.08) = 0.923
    assert readings["landuse: farm, compared with urban"].startswith("11% more")  # exp(0.1) = 1.105
    assert "No event was recorded" in readings["landuse: park"]
    assert "2.5 times" in readings["Strength of hot spots"]  # exp(0.9) = 2.46
    assert "from one year to the next" in readings["Persistence"]


def test_coefficients_with_no_meaning_alone_are_given_none():
    names = ["a", "b", "a:b", "poly(x, 2)[1]", "poly(x, 2)[2]", "harmonics(1)[sin1]", "harmonics(1)[cos1]"]
    frame = pd.DataFrame(
        {"parameter": names, "estimate": 0.2, "sd": 0.05, "lower": 0.1, "upper": 0.3, "note": None}
    )
    readings = read(frame, {})
    assert [each.subject for each in readings] == ["a", "b", "a with b", "poly(x, 2)", "Season"]
    assert not any("%" in each.text for each in readings[:-1])
    # 0.2 (sin + cos) peaks an eighth into the year and spans 0.4 √2 = log 1.76.
    assert all(
        words in readings[-1].text for words in ("peak, in mid February", "76% more", "low in mid August")
    )


@pytest.mark.parametrize(
    ("name", "subject"),
    [
        ("slope >= 5", "Where slope >= 5"),
        ("slope > 5=1", "slope > 5: class 1, compared with the baseline class"),
        ("spline(slope, df=4)[2]", "spline(slope, df=4)"),
        ("alert=red: high (3)", "alert: red: high (3), compared with green"),
        ("log(slope)", "log(slope) higher by 1"),
        ("t", "Each year later"),
        ("x", "10 km further east"),
    ],
)
def test_each_kind_of_term_is_recognised(name, subject):
    details = {"covariates": {"alert": {"labels": {"0": "green", "1": "red: high (3)"}, "baseline": "green"}}}
    (reading,) = read(bundles.PARAMETERS.iloc[[2]].assign(parameter=name), details)
    assert reading.subject == subject
