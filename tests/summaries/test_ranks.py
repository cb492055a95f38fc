import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from geostpp.summaries import global_envelopes

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "erl.json").read_text())


@pytest.mark.parametrize("case", REFERENCE["cases"])
def test_extreme_rank_length_is_that_of_get(case):
    verdict, lower, upper = global_envelopes.rank_test(
        np.vstack([case["observed"], REFERENCE["simulated"]]), 0.95
    )
    assert verdict.p_value == case["p_value"]
    assert_array_equal([lower, upper], [case["lower"], case["upper"]])


@pytest.mark.parametrize("values", [2, 4, 1000])
def test_of_any_curves_at_most_the_level_are_rejected_however_they_tie(values):
    curves = np.random.default_rng(values).integers(values, size=(40, 3)).astype(float)
    rejected = []
    for first in range(40):
        turned = np.roll(curves, -first, axis=0)
        erl, lower, upper = global_envelopes.rank_test(turned, 0.9)
        integrated, local = global_envelopes.deviation_test(turned, np.ones(3))
        rejected.append(np.array([erl.p_value, integrated.p_value, *local]) <= 0.1)
        assert erl.p_value <= 0.1 or ((lower <= turned[0]) & (turned[0] <= upper)).all()
    counts = np.sum(rejected, axis=0)
    assert (counts <= 4).all() and (values < 1000 or (counts[1:] == 4).all())


def test_equal_curves_are_no_evidence():
    curves = np.full((20, 4), 0.1)
    integrated, local = global_envelopes.deviation_test(curves, np.ones(4))
    assert global_envelopes.rank_test(curves, 0.95)[0].p_value == integrated.p_value == local.min() == 1


def test_deviations_by_hand():
    curves = np.array([[3.0, 0], [0, 0], [0, 6]])  # standard deviations √3 and 2√3
    integrated, local = global_envelopes.deviation_test(curves, np.array([1.0, 2.0]))
    assert_allclose([integrated.value, integrated.p_value, *local], [4 / 3**0.5, 2 / 3, 1 / 3, 1])


def test_the_pointwise_envelope_of_199_lies_at_the_fifth_from_each_end():
    assert_array_equal(global_envelopes.pointwise(np.arange(200.0)[:, None], 0.95), [[5], [195]])


def test_widths_are_the_areas_of_an_uneven_grid():
    r, lag = np.repeat([1.0, 4.0], 2), np.tile([0.0, 7.0], 2)
    assert_array_equal(global_envelopes.widths(r, lag), [7, 7, 21, 21])
    assert_array_equal(global_envelopes.widths(r, lag * np.nan), [1, 1, 3, 3])
