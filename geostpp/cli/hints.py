"""The rule that a message offers no flag but those of the command in hand."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from geostpp.errors import worded
from geostpp.flags import elsewhere, reworded

_LIKELIEST = ("fit", "import", "forecast")
"""Of several commands with an option, those that a message most likely means."""


def keep_hints_true(root: Any, below: Any = None, path: str = "") -> None:
    """Make every command say whose option it is, when a message names one that it lacks.

    ``below`` limits this to one command or group, at its ``path``.
    """
    for own, command in _leaves(below or root, path):
        wording = partial(reworded, words=partial(_owned_by, root, command, own))
        command.invoke = partial(_invoke, command.invoke, wording)


def _leaves(command: Any, path: str) -> Iterator[tuple[str, Any]]:
    if not hasattr(command, "commands"):
        yield path, command
    for name, each in getattr(command, "commands", {}).items():
        if not each.hidden:
            yield from _leaves(each, f"{path} {name}".strip())


def _takes(command: Any, flag: str) -> bool:
    return any(f"--{flag}" in (*each.opts, *each.secondary_opts) for each in command.params)


def _owned_by(root: Any, command: Any, path: str, flag: str) -> str | None:
    if _takes(command, flag):  # the usual case, which spares making every family's command
        return None
    if not (owners := [name for name, other in _leaves(root, "") if _takes(other, flag)]):
        return None
    for group in (path.split()[0], *_LIKELIEST, owners[0].split()[0]):
        if found := [name for name in owners if name.split()[0] == group]:
            break
    return elsewhere(group if group == "fit" and len(found) > 3 else found[0], flag)


def _invoke(invoke: Callable[[Any], Any], wording: Callable[[str], str], context: Any) -> Any:
    with worded(wording):
        return invoke(context)
