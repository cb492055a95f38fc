"""The application on which each module of this package registers its commands."""

from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from geostpp.cli.fit import fit_group
from geostpp.cli.help import add_help
from geostpp.cli.hints import keep_hints_true
from geostpp.cli.scheduling import REPLICATING, add_scheduler

_FIRST = (
    *("riskmap", "init", "import", "info", "summary", "test", "fit", "check", "residuals", "compare"),
    *("forecast", "score", "backtest", "simulate", "export", "sql"),
)


class _InOrderOfUse(TyperGroup):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        for name in REPLICATING:
            add_scheduler(self.commands[name])
        self._finish(self, "")
        self.commands["fit"] = fit_group(self._finish)

    def _finish(self, command: Any, path: str) -> None:
        add_help(command, path)
        keep_hints_true(self, command, path)

    def list_commands(self, ctx: Any) -> list[str]:
        return [*_FIRST, *sorted(set(self.commands) - set(_FIRST))]


app = typer.Typer(
    name="geostpp",
    cls=_InOrderOfUse,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        import geostpp

        typer.echo(f"geostpp {geostpp.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Point-process models, tests and risk maps for events in space and time, kept in one DuckDB file."""
