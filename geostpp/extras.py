"""Libraries that only some work needs, and that are installed as extras."""

import importlib
import warnings
from types import ModuleType

from geostpp.errors import GeostppError

_EXTRAS = {
    "nutpie": ("the areal model", "nuts"),
    "arviz": ("the areal model", "nuts"),
    "distributed": ("a scheduler", "dask"),
    "xarray": ("to_xarray", "xarray"),
}


def require_extra(name: str) -> ModuleType:
    """Import a module of an extra, or say how to install it."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", category=FutureWarning, module="arviz"
            )  # news of its next release
            return importlib.import_module(name)
    except ImportError as error:
        user, extra = _EXTRAS[name.partition(".")[0]]
        raise GeostppError(
            f"{user} needs {name}, which could not be imported ({error}); "
            f"install it with: pip install 'geostpp[{extra}]'"
        ) from error
