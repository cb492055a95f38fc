"""The methods that a SQL script may call, with studies and models spelled out as plain arguments."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from geostpp.database import areas, checks, fits, forecasts, imports, results, studies
from geostpp.errors import InputError, require_choice, suggestion
from geostpp.models import families
from geostpp.store.connection import Store
from geostpp.store.scripts import PREFIX

_FUNCTIONS: tuple[Callable[..., Any], ...] = (
    *(imports.init, imports.import_events, imports.import_window, imports.import_areas),
    *(imports.import_raster, imports.import_series, imports.import_tracks, imports.import_lines),
    *(imports.import_mesh, areas.count, areas.neighbours, checks.summary, checks.test, fits.fit),
    *(fits.compare, checks.residuals, checks.check, fits.simulate, fits.crossings, forecasts.forecast),
    *(forecasts.score, forecasts.backtest, results.export, results.drop, results.info),
)
VERBS = {function.__name__: function for function in _FUNCTIONS}
CREATING = tuple(verb for verb in VERBS if verb.startswith(("init", "import")))

_STUDY = tuple(name for name in inspect.signature(studies.study).parameters if name not in ("store", "areas"))
_MORE = {
    "summary": _STUDY,
    "test": _STUDY,
    "fit": (*_STUDY, "areas"),
    "backtest": (*_STUDY, "formula"),
}
"""What stands in for the study that a method takes."""
_FIT_AS = {"test": "subject", "backtest": "models"}
"""The parameter of the method that takes the stored ``fit`` of a call."""


def argument_names(verb: str, given: Sequence[str | None]) -> list[str]:
    """Return the name of each argument of a call, or refuse the call if that needs none of their values."""
    require_choice("procedure", PREFIX + verb, [PREFIX + each for each in VERBS])
    parameters, leading = _parameters(verb)
    count = given.count(None)
    if count > len(leading) or any(given[:count]):
        first = f"only {' and '.join(leading)} may go without a name, and first" if leading else "name each"
        raise InputError(f"write arguments as name := value; {first}, as in {usage(verb)}")
    names = [name or leading[place] for place, name in enumerate(given)]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"the argument {repeated[0]!r} is given twice")
    if verb != "fit" and all(each.kind is not each.VAR_KEYWORD for each in parameters.values()):
        _require_known(names, [*parameters, *_MORE.get(verb, ())], PREFIX + verb)
    if missing := [name for name in _required(parameters) if name not in names]:
        raise InputError(f"{PREFIX}{verb} needs the argument {missing[0]!r}, as in {usage(verb)}")
    return names


def usage(verb: str) -> str:
    """Return a call with the arguments that it must have, and a list of the others."""
    parameters, leading = _parameters(verb)
    needed = _required(parameters)
    named = [name for name, each in parameters.items() if each.kind is not each.VAR_KEYWORD]
    others = [name for name in (*_MORE.get(verb, ()), *named) if name not in needed]
    others += ["the options of the model"] if verb == "fit" else []
    others += ["the options of the kind"] if len(named) < len(parameters) else []
    written = ", ".join(name if name in leading else f"{name} := ..." for name in needed)
    return f"CALL {PREFIX}{verb}({written})" + (f", which also takes {', '.join(others)}" if others else "")


def call(store: Store, verb: str, arguments: dict[str, Any]) -> Any:
    """Run a method of the database."""
    arguments = dict(arguments)
    described = {name: arguments.pop(name) for name in _MORE.get(verb, ()) if name in arguments}
    if verb in _FIT_AS and (fit := arguments.pop("fit", None)) is not None:
        if not isinstance(fit, str):
            raise InputError(f"fit must be the name of a stored fit, got {fit!r}; write {usage(verb)}")
        if extra := [*described, *(["models"] if "models" in arguments else [])]:
            raise InputError(
                f"{fit!r} is taken for a stored fit, which brings its own study and model; leave out "
                + ", ".join(extra)
                + ", or list families in its place, as models := ['lgcp']" * (verb == "backtest")
            )
        arguments[_FIT_AS[verb]] = fit
    elif verb in _MORE:
        if verb == "fit":
            own: dict[str, Any] = {
                name: arguments.pop(name) for name in ("name", "replace") if name in arguments
            }
            arguments = {"model": _model(arguments.pop("model"), arguments, verb), **own}
        elif verb == "backtest":
            shared = {"formula": described.pop("formula", "1"), "step": arguments.get("step") or "year"}
            models = arguments.get("models") or ["recommended", "kernel"]
            listed = models.split(",") if isinstance(models, str) else models
            arguments["models"] = families.forecasters(listed, **shared)
        arguments["subject" if verb == "test" else "study"] = studies.study(store, **described)
    return VERBS[verb](store, **arguments)


def _parameters(verb: str) -> tuple[dict[str, inspect.Parameter], list[str]]:
    """Return the parameters of a call, less its study, and those that may go without a name."""
    parameters = dict(inspect.signature(VERBS[verb]).parameters)
    del parameters["store"]
    parameters.pop("study", None)
    if verb in _FIT_AS:
        either = parameters.pop(_FIT_AS[verb]).replace(default=None)
        parameters["fit"] = either
        if verb == "backtest":
            parameters["models"] = either.replace(kind=either.KEYWORD_ONLY)
    return parameters, [name for name, each in parameters.items() if each.kind is each.POSITIONAL_OR_KEYWORD]


def _model(family: str, settings: dict[str, Any], verb: str) -> Any:
    model = families.model_class(family)
    parameters, what = dict(inspect.signature(model).parameters), f"the model {family!r}"
    _require_known(list(settings), [*parameters, "name", *_MORE[verb], "replace"], what)
    if missing := [name for name in _required(parameters) if name not in settings]:
        raise InputError(f"{what} needs the argument {missing[0]!r}; add {missing[0]} := ...")
    return model(**settings)


def _require_known(names: list[str], known: list[str], what: str) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"{what} has no argument {name!r}; {suggestion(name, known)}")


def _required(parameters: dict[str, inspect.Parameter]) -> list[str]:
    return [
        name
        for name, each in parameters.items()
        if each.default is each.empty and each.kind is not each.VAR_KEYWORD
    ]
