"""The summary functions by name."""

from importlib import import_module
from typing import NamedTuple

from geostpp.summaries.base import Statistic


class Entry(NamedTuple):
    module: str
    name: str
    title: str


STATISTICS = {
    "k": Entry("pairs", "K", "K function"),
    "l": Entry("pairs", "L", "L function"),
    "pcf": Entry("pairs", "PairCorrelation", "Pair correlation"),
    "g": Entry("nearest", "G", "Nearest-neighbour function"),
    "f": Entry("nearest", "F", "Empty-space function"),
    "j": Entry("nearest", "J", "J function"),
    "acf": Entry("counts", "Autocorrelation", "Autocorrelation of counts"),
}
"""Where each class lives. A module is imported only when its statistic is asked for."""


def statistic_class(kind: str) -> type[Statistic]:
    """Return the class of a statistic in the registry."""
    entry = STATISTICS[kind]
    return getattr(import_module(f"geostpp.summaries.{entry.module}"), entry.name)


def describe(statistic: Statistic) -> dict[str, str]:
    """Return a statistic's name in the views, its title and its axis label."""
    name = type(statistic).__name__
    known = ((kind, entry.title) for kind, entry in STATISTICS.items() if entry.name == name)
    kind, title = next(known, (name.lower(), name))
    return {"statistic": kind, "title": title, "label": statistic.label}
