"""Every family of models, by the name that commands and SQL give it. Each loads on first use."""

import pkgutil
from collections.abc import Mapping
from typing import Any

from geostpp.errors import require_choice
from geostpp.models.specification import Model
from geostpp.wording import Captions

FAMILIES = {
    "recommended": "geostpp.models.recommended.model:Recommended",
    "kernel": "geostpp.models.kernel.model:Kernel",
    "lgcp": "geostpp.models.lgcp.model:LGCP",
    "poisson": "geostpp.models.poisson.model:Poisson",
    "shot-noise": "geostpp.models.shot_noise.model:ShotNoise",
    "geyer": "geostpp.models.geyer.model:Geyer",
    "cluster": "geostpp.models.cluster.model:Cluster",
    "exceedance": "geostpp.models.exceedance.model:Exceedance",
    "seasonal-marks": "geostpp.models.seasonal_marks.model:SeasonalMarks",
    "marks": "geostpp.models.marks.model:Marks",
    "areal": "geostpp.models.areal.model:Areal",
}
"""A line here gives a family its name in ``geostpp``, its command and its SQL call."""


def model_class(family: object) -> type[Model]:
    """Return the specification of a family."""
    return pkgutil.resolve_name(FAMILIES[require_choice("model", _spelled(family), FAMILIES)])


def stored_captions(details: Mapping[str, Any]) -> Captions:
    """Return the captions of the family that a stored result names, if it names one."""
    if (family := details.get("family")) in FAMILIES:
        return model_class(family).captions(details)
    return Captions(title=f"{family} model" if family else "")


def forecasters(families: list[str], *, formula: str, step: str) -> dict[str, Model]:
    """Return a model of each family for a back-test, with the formula and the step if it shares them."""
    models, shared = {}, {"formula": formula, "step": step}
    for family in map(_spelled, families):
        if family not in FAMILIES or model_class(family).backtest_options is None:
            usable = [each for each in FAMILIES if model_class(each).backtest_options is not None]
            require_choice("model", family, usable)
        model = model_class(family)
        taken = {field.name: shared[field.name] for field, each in model.options() if each.shared}
        models[family] = model(**taken, **(model.backtest_options or {}))
    return models


def _spelled(family: object) -> str:
    return str(family).strip().lower().replace("_", "-")
