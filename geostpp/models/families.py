"""Every family of models, by the name that commands and SQL scripts give it. Each loads on first use."""

from importlib import import_module
from typing import Any

from geostpp.errors import require_choice

FAMILIES = {
    "recommended": ("recommended.model", "Recommended"),
    "kernel": ("kernel", "Kernel"),
    "lgcp": ("lgcp.model", "LGCP"),
    "poisson": ("poisson", "Poisson"),
    "shot-noise": ("shot_noise.model", "ShotNoise"),
    "geyer": ("geyer.model", "Geyer"),
    "cluster": ("cluster.model", "Cluster"),
    "exceedance": ("size.model", "Exceedance"),
    "seasonal-marks": ("seasonal_marks.model", "SeasonalMarks"),
    "marks": ("marks.model", "Marks"),
    "areal": ("areal.model", "Areal"),
}
FORECASTERS: dict[str, dict[str, Any]] = {
    "recommended": {},
    "kernel": {},
    "lgcp": {},
    "poisson": {},
    "shot-noise": {"bootstrap": 0},
    "geyer": {"saturations": [1, 2], "max_scales": 2, "bootstrap": 0},
    "cluster": {"bootstrap": 0},
}
"""The families that a back-test takes by name, with the settings that keep its many fits quick."""


def model_class(family: object) -> Any:
    """Return the specification of a family."""
    module, name = FAMILIES[require_choice("model", _spelled(family), FAMILIES)]
    return getattr(import_module(f"geostpp.models.{module}"), name)


def forecasters(families: list[str], *, formula: str, step: str) -> dict[str, Any]:
    """Return a model of each family for a back-test, with the formula and the step if it takes them."""
    models = {}
    for each in families:
        family = require_choice("model", _spelled(each), FORECASTERS)
        model, shared = model_class(family), {"formula": formula, "step": step}
        taken = {name: value for name, value in shared.items() if name in model.__dataclass_fields__}
        models[family] = model(**taken, **FORECASTERS[family])
    return models


def _spelled(family: object) -> str:
    return str(family).strip().lower().replace("_", "-")
