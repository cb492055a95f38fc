"""Kernel estimates of the intensity at the events themselves, as weights for summary functions."""

from dataclasses import dataclass

import numpy as np

from geostpp.data.study import Study
from geostpp.errors import require_choice
from geostpp.numerics.threads import few_threads
from geostpp.summaries.bandwidth import choose, parse
from geostpp.summaries.base import Intensity, Margin
from geostpp.summaries.margins import InSpace, InTime, Projection
from geostpp.units import Distance, Duration, days, kilometres


def kernel_weights(
    *, bandwidth: Distance | None = None, time_bandwidth: Duration | None = None, adaptive: bool = False
) -> Intensity:
    """Return a leave-one-out, edge-corrected Gaussian estimator of the intensity at a study's events.

    In space and time together it is the product of the two margins over the number of events.

    Parameters
    ----------
    bandwidth, time_bandwidth
        The kernel's standard deviation in km and in days, or a rule: ``"cvl"`` (the default),
        ``"likelihood"`` or ``"scott"``. A rule chooses again for every study.
    adaptive
        Narrow the kernels where events are dense and widen them where they are sparse.
    """
    return KernelWeights(
        parse(bandwidth, "bandwidth", kilometres), parse(time_bandwidth, "time_bandwidth", days), adaptive
    )


@dataclass(frozen=True)
class KernelWeights:
    bandwidth: float | str
    time_bandwidth: float | str
    adaptive: bool

    def __call__(self, study: Study, margin: Margin) -> np.ndarray:
        require_choice("margin", margin, ("space", "time", "both"))
        count = len(study.events)
        if count < 2:  # no other event to estimate from
            return np.zeros(count)
        if margin == "space":
            return self._at_events(InSpace(study), self.bandwidth)
        if margin == "time":
            return self._at_events(InTime(study), self.time_bandwidth)
        return self(study, "space") * self(study, "time") / count

    def _at_events(self, events: Projection, option: float | str) -> np.ndarray:
        with few_threads():
            return events.leave_one_out(events.bandwidths(choose(events, option).value, self.adaptive))
