"""Parameters are read by their roles, whatever their names."""

import warnings
from dataclasses import replace

import pytest

from geostpp.data.parameters import Parameter
from geostpp.models.lgcp.model import LGCP
from geostpp.models.readings import READERS, read_parameters
from tests.models.lgcp_records import HEIGHT, lattice, simulated, years


@pytest.mark.parametrize("name", ["sd", "rho", "range_km"])
def test_a_covariate_may_bear_the_name_of_a_hyperparameter(name):
    def readings(covariate):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model = LGCP(formula=covariate, mesh=lattice(5), inference="mode")
            fit = model.fit(replace(study, covariates={covariate: HEIGHT}))
        return fit.readings(fit.details())

    study = simulated(lattice(5), years(2), 1)
    slope, *field = readings("height")
    assert [each.subject for each in field] == ["Size of hot spots", "Strength of hot spots", "Persistence"]
    assert readings(name) == [slope._replace(subject=slope.subject.replace("height", name)), *field]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ((0.9968, 0.98, 0.9996), "is 0.997 (95% interval 0.98 to 0.9996)"),
        ((0.85, 0.81, 0.999999), "is 0.85 (95% interval 0.81 to over 0.9999)"),
        ((-0.9968, -0.999999, 0.1), "is −0.997 (95% interval under −0.9999 to 0.1)"),
    ],
)
def test_a_correlation_is_never_rounded_to_one(values, words):
    row = Parameter("rho", values[0], 0.01, *values[1:], role="field_autocorrelation")
    assert words in read_parameters([row], {}, READERS)[0].text
