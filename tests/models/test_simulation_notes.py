"""Simulated records that are unlike the study in size say so."""

import numpy as np

from geostpp.models.simulation import _unlike


def test_a_rare_huge_record_does_not_hide_that_most_are_small():
    counts = np.array([10] * 19 + [1810])  # whose mean is that of the study
    (note,) = _unlike(counts, 100)
    assert "10 to 1,810 events, with a median of 10, against 100" in note


def test_ordinary_variation_and_a_few_records_pass():
    assert not _unlike(np.arange(50, 150), 100)
    assert not _unlike(np.array([10, 10]), 100)
