import numpy as np
import pytest

from geostpp.plots.bundle import period_text
from geostpp.plots.themes import classify
from geostpp.wording import chance, number

NORMAL = np.random.default_rng(0).normal(size=20_000)


@pytest.mark.parametrize(
    "values",
    [
        np.exp(3 * NORMAL - 9),
        1 + 0.001 * NORMAL,
        np.exp(-200 * NORMAL**2),
        np.where(NORMAL > 2.8, NORMAL, 0),
        np.where(NORMAL > 3.5, 2.0, 1.0),
        np.array([0.0, 1.0]),
        NORMAL,
        -np.exp(NORMAL),
    ],
)
def test_classes_hold_every_value_and_tell_high_from_low(values):
    classes = classify(np.append(values, np.nan), "YlOrRd", factor=100)
    assert (np.diff(classes.edges) > 0).all()
    assert classes.edges[0] <= values.min() and values.max() <= classes.edges[-1]
    assert len(set(classes.labels)) == len(set(classes.colours)) == len(classes.edges) - 1 <= 8
    low, high, missing = classes.index(np.array([values.min(), values.max(), np.nan]))
    assert missing == -1 < low < high


@pytest.mark.parametrize("spread", [0.1, 0.5, 1, 2])
def test_skewed_risk_fills_many_classes(spread):
    values = np.exp(spread * NORMAL)
    counts = np.bincount(classify(values, "YlOrRd").index(values))
    assert len(counts) >= 6 and counts.min() > 0 and counts.max() < len(values) / 2


@pytest.mark.parametrize(("value", "label"), [(0.0, "0"), (0.25, "25"), (np.nan, "no value")])
def test_a_flat_map_has_one_class(value, label):
    assert classify(np.full(5, value), "YlOrRd", factor=100).labels == (label,)


def test_numbers_are_rounded_for_reading():
    values = (1234.5, 0.012345, -2.5, 100.0, 0.9996, np.nan, 1e-9)
    assert [number(each) for each in values] == ["1,234", "0.0123", "−2.5", "100", "1", "–", "1e-09"]
    assert [chance(each) for each in (1.0, 0.256, 0.0)] == ["over 99%", "26%", "under 0.1%"]


@pytest.mark.parametrize(
    ("start", "end", "name"),
    [
        ("2007-01-01", "2008-01-01", "2007"),
        ("1998-01-01", "2007-01-01", "1998 to 2006"),
        ("2007-07-01", "2008-07-01", "July 2007 to June 2008"),
        ("2007-12-01", "2008-01-01", "December 2007"),
        ("2007-01-01", "2007-01-02", "1 January 2007"),
        ("2007-01-01", "2007-01-01T06:00", "2007-01-01 00:00 to 2007-01-01 06:00"),
    ],
)
def test_a_period_is_named_by_what_it_includes(start, end, name):
    assert period_text(start, end) == name
