"""The public names, which are kept for good, and their likeness in Python and on the command line.

``surface.txt`` lists what has been promised. Nothing may leave it, and nothing is public without being on it.
Add new names with ``python -m tests.test_surface``.
"""

import dataclasses
import inspect
import pkgutil
import re
from importlib import import_module
from pathlib import Path

import pytest
import typer

import geostpp as gs
from geostpp.checks.kinds import SUMMARIES, TESTS
from geostpp.cli import app, register_commands
from geostpp.data.result import Result
from geostpp.database import verbs
from geostpp.models.families import FAMILIES, model_class
from geostpp.public import Public
from geostpp.records import RECORDS

PROMISED = Path(__file__).with_name("surface.txt")
MANUAL = " ".join(page.read_text(encoding="utf-8") for page in Path(__file__).parents[1].glob("docs/**/*.md"))
STUDY = {"events", "window", "start", "end", "where", "unobserved", "rounding", "areas"}


def commands():
    def walk(command, path):
        if not hasattr(command, "commands"):
            yield " ".join(path), command
        for name, each in getattr(command, "commands", {}).items():
            if not each.hidden:
                yield from walk(each, [*path, name])

    register_commands()
    return dict(walk(typer.main.get_command(app), []))


def arguments(name, function):
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for place, each in enumerate(parameters):
        default = "" if each.default is each.empty else f"={each.default!r}"
        position = "" if each.kind in (each.KEYWORD_ONLY, each.VAR_KEYWORD) else f"{place}: "
        yield f"{name}({position}{each.name}{default})"


def members(name, cls):
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    for member in cls.public_members() if issubclass(cls, Public) else {*dir(cls), *fields}:
        if not member.startswith("_"):
            yield f"{name}.{member}"
            if inspect.isroutine(value := getattr(cls, member, None)):
                yield from arguments(f"{name}.{member}", value)


def python_names():
    for name in gs.__all__:
        yield f"geostpp.{name}"
        value = getattr(gs, name)
        if inspect.isclass(value) and issubclass(value, BaseException):
            continue
        if value is not gs.Database:
            yield from arguments(f"geostpp.{name}", value)
        if inspect.isclass(value):
            yield from members(f"geostpp.{name}", value)
    for module in pkgutil.walk_packages(gs.__path__, "geostpp."):
        if module.name.split(".")[1] in ("models", "summaries", "forecasting", "checks", "geometry"):
            import_module(module.name)
    shared = set(members("result", Result)) - {"result.kind"}  # each kind of result has its own
    yield from shared
    for tag, (cls, _) in RECORDS.items():
        if issubclass(cls, Result) and cls.__module__.startswith("geostpp."):
            yield from (tag + each[len("result") :] for each in set(members("result", cls)) - shared)
    yield from (f"summary {kind}" for kind in SUMMARIES)
    yield from (f"test {kind}" for kind in TESTS)


def command_names():
    for name, command in commands().items():
        yield f"geostpp {name}"
        places = [each for each in command.params if each.param_type_name == "argument"]
        yield from (f"geostpp {name} {place}: {each.name}" for place, each in enumerate(places))
        for each in (each for each in command.params if each not in places):
            default = "" if each.default is None or each.default is False else f"={each.default}"
            yield from (f"geostpp {name} {flag}{default}" for flag in [*each.opts, *each.secondary_opts])


def sql_names():
    with gs.connect(":memory:", crs=25830) as db:
        ours = "database_name = current_database() AND schema_name = 'main' AND NOT internal"
        columns = db.sql(f"SELECT table_name, column_index, column_name FROM duckdb_columns() WHERE {ours}")
        macros = db.sql(f"SELECT function_name, parameters FROM duckdb_functions() WHERE {ours}")
        for verb in verbs.VERBS:
            parameters, leading = verbs._parameters(verb)
            named = [name for name, each in parameters.items() if each.kind is not each.VAR_KEYWORD]
            yield f"call geostpp_{verb}"
            for name in (*named, *verbs._MORE.get(verb, ())):
                yield f"call geostpp_{verb}({f'{leading.index(name)}: ' if name in leading else ''}{name})"
    yield from (f"view {view}({place}: {name})" for view, place, name in columns.itertuples(index=False))
    for macro, names in macros.itertuples(index=False):
        yield from (f"macro {macro}({place}: {name})" for place, name in enumerate(names))


def surface():
    return {*python_names(), *command_names(), *sql_names()}


def test_what_was_promised_is_kept_and_nothing_else_is_public():
    promised, offered = set(PROMISED.read_text(encoding="utf-8").splitlines()), surface()
    assert sorted(promised - offered) == []
    assert sorted(offered - promised) == []


def flags_of(command):
    """A flag that may be repeated is the singular of its argument in Python."""
    options = [each for each in command.params if each.param_type_name == "option"]
    return {each.opts[0][2:].replace("-", "_"): each for each in options if each.name != "scheduler"}


def assert_alike(command, function, others):
    flags = flags_of(command)
    for name, each in inspect.signature(function).parameters.items():
        if each.kind is each.KEYWORD_ONLY:
            flag = flags.pop(name, None) or flags.pop(name.removesuffix("s"))
            if flag.default is not None and type(each.default) in (str, int, float, bool):
                assert flag.default == each.default, name
    assert set(flags) <= others


@pytest.mark.parametrize("family", FAMILIES)
def test_a_model_has_the_same_options_in_python_and_as_a_command(family):
    assert_alike(commands()[f"fit {family}"], model_class(family), STUDY | {"name", "replace", "seed"})


def test_a_method_has_the_same_options_as_its_command():
    every = commands()
    methods = {name for name in dir(gs.Database) if not name.startswith("_")}
    own = {"close", "crs", "load", "plot", "study", "fit", "summary", "test", "sql"}
    more = {"info": {"format"}, "backtest": STUDY | {"models", "formula", "fit"}}
    for name in methods - own:
        assert_alike(every[name.replace("_", " ")], getattr(gs.Database, name), more.get(name, set()))
    assert_alike(every["riskmap"], gs.riskmap, set())


def test_the_manual_names_every_command_and_model():
    words = [*(f"geostpp {name}" for name in commands()), *gs.__all__]
    assert [each for each in words if not re.search(rf"\b{each}\b", MANUAL)] == []


if __name__ == "__main__":
    kept = PROMISED.read_text(encoding="utf-8").splitlines() if PROMISED.exists() else []
    PROMISED.write_text("\n".join(sorted({*kept, *surface()})) + "\n", encoding="utf-8")
