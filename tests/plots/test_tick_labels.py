"""Labels along an axis keep clear of one another."""

import itertools

import pytest

from geostpp.plots import canvas


@pytest.mark.parametrize(("inches", "count"), [(9, 7), (3, 4)])
def test_labels_are_thinned_only_as_far_as_they_must_be(inches, count):
    figure = canvas.blank(10, 3)
    axes = canvas.add_axes(figure, 0.5, 0.5, inches, 2)
    axes.set(xscale="log", xlim=(10, 1e7), xticks=[10**power for power in range(1, 8)])
    axes.xaxis.set_major_formatter("{x:,.0f}")
    canvas.space_labels(axes)
    figure.canvas.draw()
    boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
    assert len(boxes) == count
    assert not any(left.overlaps(right) for left, right in itertools.pairwise(boxes))
