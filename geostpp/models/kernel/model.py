"""The specification of the kernel map."""

from dataclasses import dataclass

from geostpp.models.specification import Model, distance_option, step_option
from geostpp.records import record
from geostpp.units import Distance


@record("kernel")
@dataclass(frozen=True, kw_only=True)
class Kernel(Model):
    """A kernel map of past events: the baseline for forecasts.

    The Gaussian kernel estimate is edge-corrected, mixed with 1% uniform, and runs at the average rate.
    """

    family = "kernel"
    title = "kernel map"
    estimator = "geostpp.models.kernel.fit:estimate"

    bandwidth: Distance | None = distance_option(
        "The kernel's standard deviation, such as 5km. By default the one with the best information gain "
        "when each of the last three steps is forecast from all before it."
    )
    step: str = step_option("The length of those steps, and of the periods to forecast.")
    cell: Distance | None = distance_option(
        "The side of the cells on which bandwidths are scored. By default a round size that gives about 800."
    )
