"""The estimate of one parameter, with its interval and its role in the model."""

from typing import NamedTuple

Z_95 = 1.959963984540054
"""The half width of a central 95% normal interval, in standard deviations."""


class Parameter(NamedTuple):
    """One row of the ``parameters`` view. The interval holds 95%; NaN is a value that does not exist.

    ``role`` says what the parameter is, such as ``"coefficient"`` or ``"field_sd"``. It picks the plain
    reading in a report, which the name cannot: a user's covariate may be called ``sd`` too.
    """

    parameter: str
    estimate: float
    sd: float
    lower: float
    upper: float
    note: str | None = None
    role: str = "coefficient"
