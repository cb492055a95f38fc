"""The command line."""

import atexit
import gc
import os
import pkgutil
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from geostpp.cli.app import app
from geostpp.cli.terminal import plain_warnings, progress_bars, tell, write_any_text
from geostpp.errors import GeostppError


def register_commands() -> None:
    """Import every module of this package; each adds its commands to the application."""
    for module in pkgutil.iter_modules(__path__):
        import_module(f"{__name__}.{module.name}")


def main(args: Sequence[str] | None = None) -> None:
    """Run a command and exit. A failure is one message on standard error."""
    atexit.register(gc.freeze)  # a last collection of all that was loaded would take a fifth of a second
    write_any_text()
    register_commands()
    try:
        with plain_warnings(), progress_bars():
            app(args, prog_name="geostpp")
    except GeostppError as error:
        _fail(str(error))
    except BrokenPipeError:  # the reader, such as `head`, has what it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename and error.strerror else str(error))
    except MemoryError:
        _fail("out of memory; use larger cells, a coarser mesh or a shorter period")
    except KeyboardInterrupt:
        _fail("interrupted", 130)
    except SystemExit as stop:
        if stop.code == 130:  # how typer passes on Ctrl-C
            _fail("interrupted", 130)
        raise


def _fail(message: str, status: int = 1) -> NoReturn:
    tell("error", message)
    sys.exit(status)
