"""The help and the manners of the command line."""

import shlex
import subprocess
import sys

import pytest
import typer

from geostpp.cli import app, main, register_commands
from geostpp.cli.help import EXAMPLES


@pytest.fixture
def run(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit):
            main(list(map(str, arguments)))
        return "".join(capsys.readouterr())

    return run


@pytest.mark.parametrize("group", ["", "fit", "import"])
def test_no_summary_of_a_command_is_cut_short(run, group):
    assert "..." not in run(*group.split(), "--help").partition("Commands:")[2]


@pytest.mark.parametrize("path", EXAMPLES)
def test_each_example_as_printed_is_a_valid_command(run, path):
    register_commands()
    root = typer.main.get_command(app)
    printed = run(*path.split(), "--help").partition("For example:")[2].replace("\\\n", " ")
    lines = [words for line in printed.splitlines() if (words := shlex.split(line, comments=True))]
    assert len(lines) == sum(not line.startswith("#") for line in EXAMPLES[path])
    for _, *words in lines:
        command = root
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        command.make_context("geostpp", words)  # raises on an unknown or missing option


def test_a_database_before_the_kind_is_put_right(run, tmp_path):
    (path := tmp_path / "a.duckdb").touch()
    assert f"geostpp test knox {path}" in run("test", path, "knox", "--name", "k")


def test_a_note_follows_its_warning_only_where_the_warning_went_elsewhere():
    script = (
        "from geostpp.cli.terminal import plain_warnings, show\n"
        "from geostpp.errors import warn\n"
        "with plain_warnings(): show(f'a fit\\n{warn(\"left out 2\")}')"
    )
    together, apart = (
        subprocess.run([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=to, text=True).stdout
        for to in (subprocess.STDOUT, subprocess.DEVNULL)
    )
    assert together == "warning: left out 2\na fit\n"
    assert apart == "a fit\nleft out 2\n"
