"""The templates in ``adapters``, filled so that users' text stays text."""

import base64
import hashlib
from functools import cache
from typing import Any

import jinja2
from markupsafe import Markup

from geostpp.plots.bundle import area_label
from geostpp.resources import resource_folder
from geostpp.wording import chance, number, printable


def render(template: str, /, **values: Any) -> str:
    return _environment().get_template(template).render(values)


def script(*names: str) -> tuple[Markup, str]:
    """Join scripts into one, and return it with the hash by which a page's security policy admits it."""
    sources = [resource_folder("adapters").joinpath(name).read_text(encoding="utf-8") for name in names]
    text = "\n".join(['"use strict";', *sources])
    return Markup(text), base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()


@cache
def _environment() -> jinja2.Environment:
    folder = resource_folder("adapters")
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: folder.joinpath(name).read_text(encoding="utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_legal,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, chance=chance, area=area_label)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def _legal(value: Any) -> Any:
    """Escaping does not deal with control characters, and one of them makes a whole XML file unreadable."""
    return printable(value) if type(value) is str and not value.isprintable() else value
