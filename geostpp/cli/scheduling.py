"""The option --scheduler, which every command that runs replicates takes."""

from collections.abc import Callable
from functools import cache, partial
from typing import Annotated, Any

import typer

REPLICATING = (
    *("riskmap", "summary", "test", "check", "compare"),
    *("forecast", "backtest", "crossings", "simulate", "sql"),
)


def add_scheduler(command: Any) -> None:
    """Give the option to a command, or to each command of a group."""
    if hasattr(command, "commands"):
        for each in command.commands.values():
            add_scheduler(each)
        return
    command.params.append(_option())
    command.invoke = partial(_invoke, command.invoke)


@cache
def _option() -> Any:
    """Typer makes options only from signatures, so this one is taken from a command that is never run."""
    words = "Run replicates on the Dask cluster at this address, such as tcp://host:8786."
    declared = typer.Option("--scheduler", metavar="ADDRESS", envvar="GEOSTPP_SCHEDULER", help=words)
    carrier = typer.Typer(add_completion=False)

    @carrier.command()
    def carry(scheduler: Annotated[str | None, declared] = None) -> None: ...

    return typer.main.get_command(carrier).params[0]


def _invoke(invoke: Callable[[Any], Any], context: Any) -> Any:
    if (address := context.params.pop("scheduler")) is None:
        return invoke(context)
    import geostpp

    with geostpp.scheduler(address):
        return invoke(context)
