"""The specification of the inhomogeneous Poisson process."""

from dataclasses import dataclass

from geostpp.models.specification import Model, formula_option
from geostpp.records import record


@record("poisson")
@dataclass(frozen=True, kw_only=True)
class Poisson(Model):
    """A Poisson process whose log intensity, per km² per day, is linear in a formula's terms."""

    family = "poisson"
    title = "Poisson process"
    estimator = "geostpp.models.poisson.fit:estimate"

    formula: str = formula_option()
