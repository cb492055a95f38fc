"""What every ``geostpp fit`` command shares: the database, the name, the study and the storing."""

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperGroup

from geostpp.cli import options
from geostpp.cli.app import app
from geostpp.cli.terminal import show

if TYPE_CHECKING:
    from geostpp.models.base import Model

Specify = Callable[..., "Model"]


class _RecommendedFirst(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        return sorted(self.commands, key=lambda name: (name != "recommended", name))


fit = typer.Typer(cls=_RecommendedFirst, no_args_is_help=True, help="Fit a model and store the fit.")
app.add_typer(fit, name="fit")

Formula = Annotated[
    str, typer.Option(metavar="F", help="Terms of the log intensity, such as 'elevation + landuse'.")
]
_UnusedSeed = Annotated[
    int | None, typer.Option("--seed", metavar="S", help="Has no effect: this fit draws no random numbers.")
]


def family(command: str) -> Callable[[Specify], Specify]:
    """Register ``geostpp fit COMMAND`` from a function that takes a model's options and returns the model."""

    def register(specify: Specify) -> Specify:
        own = inspect.signature(specify).parameters

        def run(
            database: options.DatabasePath,
            name: options.Name,
            events: options.Events,
            window: options.Window,
            start: options.Start = None,
            end: options.End = None,
            where: options.Where = None,
            unobserved: options.Unobserved = None,
            rounding: options.Rounding = None,
            seed: _UnusedSeed = None,
            replace: options.Replace = False,
            **settings: Any,
        ) -> None:
            model = specify(**settings, **({"seed": seed} if "seed" in own else {}))
            with options.open_database(database) as db:
                study = options.open_study(db, events, window, start, end, where, unobserved, rounding)
                fitted = db.fit(model, study, name=name, replace=replace)
            show(fitted)

        *first, seed, replace, _ = inspect.signature(run).parameters.values()
        merged = {each.name: each for each in (*first, *own.values())}
        listed = [*merged.values(), *(each for each in (seed, replace) if each.name not in merged)]
        signature = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in listed])
        run.__signature__ = signature  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in listed}
        fit.command(command, help=specify.__doc__)(run)
        return specify

    return register
