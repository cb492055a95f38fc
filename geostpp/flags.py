"""The options that messages name, as in ``--time-format``, and their rewording for the command in hand.

A message is written where its cause is found, with the flags of the command that usually leads there.
"""

import re
from collections.abc import Callable, Mapping

_FLAG = re.compile(
    r"`geostpp [^`]*`|pip install [\w -]*|(?<![\w/\\.'\"-])--(?P<name>[a-z]+(?:-[a-z]+)*)(?![\w-])"
)
"""A flag within a whole command is that command's own, and one in quotes or in a path is the user's text."""


def flags_in(message: str) -> list[str]:
    """Return the flags that a message offers, without their dashes."""
    return [found["name"] for found in _FLAG.finditer(message) if found["name"]]


def reworded(message: str, words: Callable[[str], str | None]) -> str:
    """Replace each flag for which there are other words."""
    return _FLAG.sub(lambda found: (found["name"] and words(found["name"])) or found[0], message)


def elsewhere(command: str, flag: str) -> str:
    """Name an option of another command so that nobody will try it on this one."""
    return f"`geostpp {command}`'s option `{flag}`"


def for_step(message: str, command: str, own: Mapping[str, str]) -> str:
    """Reword what a command says as a step of another, which calls the options that it passes on ``own``."""
    for flag, name in own.items():
        message = message.replace(f"({flag}= in Python)", f"({name.replace('-', '_')}= in Python)")
    for flag in set(flags_in(message)) - set(own):
        message = re.sub(rf" \({flag.replace('-', '_')}=[^()]* in Python\)", "", message)
    return reworded(message, lambda flag: f"--{own[flag]}" if flag in own else elsewhere(command, flag))


def in_sql_terms(message: str) -> str:
    """Turn '--time-format' into 'time_format :=', and '(replace=True in Python)' into its like in SQL."""

    def translated(aside: re.Match[str]) -> str:
        text = re.sub(r"=(?=\s|$)", "=...", aside[1]).replace("=True", "=true")
        return f"({text.replace('=', ' := ')} in SQL)"

    message = re.sub(r"\(([^()]*) in Python\)", translated, message)
    return reworded(message, lambda flag: f"`{flag.replace('-', '_')} :=`")
