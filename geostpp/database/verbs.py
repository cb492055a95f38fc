"""The methods that a SQL script may call, with studies and models spelled out as plain arguments."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from geostpp.errors import InputError, require_choice, suggestion
from geostpp.models import families
from geostpp.store.scripts import PREFIX

VERBS = (
    *("init", "import_events", "import_window", "import_areas", "import_raster", "import_series"),
    *("import_tracks", "import_lines", "import_mesh", "count", "neighbours", "summary", "test", "fit"),
    *("compare", "residuals", "check", "simulate", "crossings", "forecast", "score", "backtest"),
    *("export", "drop", "info"),
)
CREATING = tuple(verb for verb in VERBS if verb.startswith(("init", "import")))

_STUDY = ("events", "window", "start", "end", "where", "unobserved")
_MORE = {
    "summary": _STUDY,
    "test": _STUDY,
    "fit": (*_STUDY, "areas"),
    "backtest": (*_STUDY, "formula"),
}
"""What stands in for the study that a method takes."""


def argument_names(db: Any, verb: str, given: Sequence[str | None]) -> list[str]:
    """Return the name of each argument of a call, or refuse the call if that needs none of their values."""
    require_choice("procedure", PREFIX + verb, [PREFIX + each for each in VERBS])
    parameters = dict(inspect.signature(_method(db, verb)).parameters)
    parameters.pop("study", None)
    leading = [name for name, each in parameters.items() if each.kind is each.POSITIONAL_OR_KEYWORD]
    count = given.count(None)
    if count > len(leading) or any(given[:count]):
        first = f"only {' and '.join(leading)} may go without a name, and first" if leading else "name each"
        raise InputError(f"{PREFIX}{verb} takes arguments written as name := value; {first}")
    names = [name or leading[place] for place, name in enumerate(given)]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"the argument {repeated[0]!r} is given twice")
    if verb != "fit" and all(each.kind is not each.VAR_KEYWORD for each in parameters.values()):
        _require_known(names, [*parameters, *_MORE.get(verb, ())], PREFIX + verb)
    if verb == "test":
        del parameters["subject"]
    _require_given(names, parameters, PREFIX + verb)
    return names


def call(db: Any, verb: str, arguments: dict[str, Any]) -> Any:
    """Run a method of the database."""
    arguments = dict(arguments)
    described = {name: arguments.pop(name) for name in _MORE.get(verb, ()) if name in arguments}
    stored = arguments.get("subject" if verb == "test" else "models")
    if isinstance(stored, str) and verb in ("test", "backtest"):
        if described:
            raise InputError(
                f"{stored!r} is taken for a stored fit, which brings its own study and model; leave out "
                + ", ".join(described)
                + f", or list families as [{stored!r}]" * (verb == "backtest")
            )
    elif verb in _MORE:
        if verb == "fit":
            own: dict[str, Any] = {
                name: arguments.pop(name) for name in ("name", "replace") if name in arguments
            }
            arguments = {"model": _model(arguments.pop("model"), arguments, verb), **own}
        elif verb == "backtest":
            shared = {"formula": described.pop("formula", "1"), "step": arguments.get("step") or "year"}
            arguments["models"] = families.forecasters(arguments["models"], **shared)
        arguments["subject" if verb == "test" else "study"] = db.study(**described)
    return _method(db, verb)(**arguments)


def _method(db: Any, verb: str) -> Callable[..., Any]:
    return db._work_in if verb == "init" else getattr(db, verb)


def _model(family: str, settings: dict[str, Any], verb: str) -> Any:
    model = families.model_class(family)
    parameters, what = dict(inspect.signature(model).parameters), f"the model {family!r}"
    _require_known(list(settings), [*parameters, "name", *_MORE[verb], "replace"], what)
    _require_given(list(settings), parameters, what)
    return model(**settings)


def _require_known(names: list[str], known: list[str], what: str) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"{what} has no argument {name!r}; {suggestion(name, known)}")


def _require_given(names: list[str], parameters: dict[str, inspect.Parameter], what: str) -> None:
    for name, each in parameters.items():
        if each.default is each.empty and each.kind is not each.VAR_KEYWORD and name not in names:
            raise InputError(f"{what} needs the argument {name!r}; add {name} := ...")
