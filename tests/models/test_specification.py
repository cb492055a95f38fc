"""What follows from the declaration of an option."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pytest

from geostpp.errors import InputError
from geostpp.models.specification import Model, option


@dataclass(frozen=True, kw_only=True)
class Declared(Model):
    penalty: float = option(1.0, help="A number.")
    knots: "int | None" = option(None, help="A count.")
    robust: bool = option(False, help="A flag.")
    terms: Sequence[str] = option((), help="A list.", repeated=True)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"penalty": "abc"}, "penalty must be a number, got 'abc'"),
        ({"penalty": None}, "penalty must be a number"),
        ({"knots": 2.5}, "knots must be a whole number"),
        ({"robust": "false"}, "robust must be True or False"),
    ],
)
def test_a_value_of_the_wrong_type_is_refused_by_name(given, message):
    with pytest.raises(InputError, match=message):
        Declared(**given)


def test_numpy_scalars_serve_and_a_lone_text_is_a_list_of_one():
    model = Declared(penalty=np.float32(2), knots=np.int64(3), robust=np.True_, terms="slope")
    assert model.settings() == {"penalty": 2, "knots": 3, "robust": True, "terms": ("slope",)}
