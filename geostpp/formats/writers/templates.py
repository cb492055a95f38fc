"""The templates in ``adapters``, filled so that users' text stays text."""

from functools import cache
from importlib.resources import files
from typing import Any

import jinja2

from geostpp.plots.wording import chance, number, printable


def render(template: str, /, **values: Any) -> str:
    return _environment().get_template(template).render(values)


@cache
def _environment() -> jinja2.Environment:
    folder = files("geostpp.adapters")
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: folder.joinpath(name).read_text(encoding="utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_legal,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, chance=chance)
    return environment


def _legal(value: Any) -> Any:
    """Escaping does not deal with control characters, and one of them makes a whole XML file unreadable."""
    return printable(value) if type(value) is str and not value.isprintable() else value
