"""Errors and warnings. Each says what was found and what to do."""

import difflib
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")


class GeostppError(Exception):
    """Base of every error that geostpp raises on purpose."""


class InputError(GeostppError, ValueError):
    """The data or an argument cannot be used as given."""


class GeostppWarning(UserWarning):
    """Something about a result that its reader should know."""


_WORDINGS: ContextVar[tuple[Callable[[str], str], ...]] = ContextVar("wordings", default=())


@contextmanager
def worded(wording: Callable[[str], str]) -> Iterator[None]:
    """Put the warnings and errors of a block in the terms of its caller; an inner block goes first."""
    token = _WORDINGS.set((wording, *_WORDINGS.get()))
    try:
        yield
    except GeostppError as error:
        error.args = (wording(str(error)),)
        raise
    finally:
        _WORDINGS.reset(token)


def warn(message: str) -> str:
    """Issue a warning and return its text, so that the caller can keep it among a result's notes."""
    for wording in _WORDINGS.get():
        message = wording(message)
    warnings.warn(message, GeostppWarning, stacklevel=3)
    return message


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return the end of a message about an unknown name: the nearest match and what there is."""
    names = [str(each) for each in known]
    if not names:
        return "there are none"
    close = difflib.get_close_matches(name, names, n=1)
    if close and len(names) == 1:
        return f"did you mean {close[0]!r}?"
    listed = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return (f"did you mean {close[0]!r}? " if close else "") + f"choose from {listed}"


def require_choice(what: str, value: T, choices: Iterable[T]) -> T:
    """Return the value if it is one of the choices."""
    choices = list(choices)
    if value not in choices:
        raise InputError(f"unknown {what} {value!r}; {suggestion(str(value), map(str, choices))}")
    return value


def plural(count: int, noun: str) -> str:
    """Return '1 event' or '2,000 events'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
