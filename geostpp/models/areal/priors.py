"""Priors of the areal model's scalar parameters."""

import math
from dataclasses import dataclass

from geostpp.errors import InputError, require_choice

LOADING_PRIORS = ("lognormal", "halfnormal", "gamma")


@dataclass(frozen=True, kw_only=True)
class Priors:
    """The defaults are those of Albert-Green (2016, sections 5.2.2 and 5.3.1).

    Parameters
    ----------
    loading
        The family of a loading over ``loading_scale``: log-normal(0, 1), half-normal(0, 1) or
        gamma(``loading_shape``, 1).
    coefficient_sd
        Thresholds, intercepts and coefficients are normal about zero with this standard deviation.
    precision_shape, precision_rate
        The gamma prior of the precision of each outcome's unstructured effects.
    """

    loading: str = "lognormal"
    loading_scale: float = 1.0
    loading_shape: float = 1.0
    coefficient_sd: float = 1.0
    precision_shape: float = 1.0
    precision_rate: float = 1.0

    def __post_init__(self) -> None:
        require_choice("prior for the loadings", self.loading, LOADING_PRIORS)
        for name, value in vars(self).items():
            if name != "loading" and not (isinstance(value, int | float) and 0 < value < math.inf):
                raise InputError(f"the prior's {name} must be a positive number, got {value!r}")
