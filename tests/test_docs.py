"""The manual's code runs as written, and its links lead somewhere.

Each page runs from top to bottom in a folder of its own, which holds ``examples`` and the database that
docs/README.md builds. A block after the line ``<!-- not run: REASON -->`` is only parsed.
"""

import os
import re
import shlex
import shutil
from contextlib import chdir
from pathlib import Path
from string import Template
from typing import NamedTuple

import pytest
import typer

import geostpp as gs
from geostpp.cli import app, main, register_commands

ROOT = Path(__file__).parents[1]
INDEX = "docs/README.md"
PAGES = ["README.md", *sorted(page.relative_to(ROOT).as_posix() for page in ROOT.glob("docs/**/*.md"))]
FENCE = re.compile(r"^(<!-- not run: .+ -->\n)?```(.*)\n((?s:.*?))^```$", re.MULTILINE)

pytestmark = pytest.mark.filterwarnings("ignore::geostpp.GeostppWarning")


class Block(NamedTuple):
    language: str
    code: str
    line: int
    runs: bool


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page):
    text = read(page)
    found = (
        Block(each[2], each[3], text.count("\n", 0, each.start(3)) + 1, runs=not each[1])
        for each in FENCE.finditer(text)
    )
    return [block for block in found if block.language != "text"]


def commands(script):
    """The words of each command of a shell script, which may set and use variables but no more."""
    variables = {"GEOSTPP_FIELD_DATA": os.path.realpath(os.environ.get("GEOSTPP_FIELD_DATA", ""))}
    for line in script.replace("\\\n", " ").splitlines():
        words = shlex.split(Template(line).substitute(variables), comments=True)
        if len(words) == 1 and "=" in words[0]:
            variables.update([words[0].split("=", 1)])
        elif words:
            yield words


def compiled(page, block):
    return compile("\n" * (block.line - 1) + block.code, ROOT / page, "exec")


def run(page, block, names):
    if block.language == "python":
        exec(compiled(page, block), names)
    elif block.language == "sql":
        with gs.connect("fires.duckdb") as db:
            db.sql(block.code)
    else:
        for program, *words in commands(block.code):
            assert program == "geostpp", f"{page}:{block.line}: mark this block as not run"
            with pytest.raises(SystemExit) as stop:
                main(words)
            assert not stop.value.code, f"{page}:{block.line}: geostpp {shlex.join(words)}"


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    """A folder in which the index's commands have been run."""
    folder = tmp_path_factory.mktemp("manual")
    shutil.copytree(ROOT / "examples", folder / "examples")
    with chdir(folder):
        for block in blocks(INDEX):
            run(INDEX, block, {})
    return folder


@pytest.mark.manual
@pytest.mark.parametrize(
    "page", [page for page in PAGES if page != INDEX and any(b.runs for b in blocks(page))]
)
def test_the_code_of_a_page_runs(page, prepared, tmp_path, monkeypatch, request):
    monkeypatch.chdir(shutil.copytree(prepared, tmp_path / "clone"))
    names = {}
    if page != "README.md":
        run(INDEX, next(block for block in blocks(INDEX) if block.language == "python"), names)
    for block in blocks(page):
        if block.runs:
            if "GEOSTPP_FIELD_DATA" in block.code:
                request.getfixturevalue("field_data")
            run(page, block, names)


@pytest.fixture(scope="module")
def every_command():
    register_commands()
    return typer.main.get_command(app)


@pytest.mark.parametrize("page", PAGES)
def test_every_block_parses_and_its_commands_have_those_options(page, every_command):
    assert 2 * len(FENCE.findall(read(page))) == read(page).count("```")
    for block in blocks(page):
        assert block.language in ("sh", "python", "sql"), f"{page}:{block.line}: name the language, or text"
        if block.language == "python":
            compiled(page, block)
        for program, *words in commands(block.code) if block.language == "sh" else ():
            if program == "geostpp":
                command = every_command
                while hasattr(command, "commands"):
                    command = command.commands[words.pop(0)]
                command.make_context(command.name, words)


def anchors(path):
    headings = re.findall(r"(?m)^#+ (.*)", FENCE.sub("", read(path)))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    for link in re.findall(r"\]\(([^)\s]+)\)", FENCE.sub("", read(page))):
        path, _, anchor = link.partition("#")
        yield ((ROOT / page).parent / path).resolve() if path else ROOT / page, anchor


@pytest.mark.parametrize("page", PAGES)
def test_links_and_paths_lead_somewhere(page):
    assert [path for path, _ in links(page) if not path.exists()] == []
    assert [anchor for path, anchor in links(page) if anchor and anchor not in anchors(path)] == []
    folders = "adapters|benchmarks|docs|examples|geostpp|sql|studies|tests"
    paths = re.findall(rf"[` ]((?:{folders})/[\w/.*-]*[\w*])", read(page))
    assert [path for path in paths if not list(ROOT.glob(path))] == []


def test_the_index_lists_every_page():
    assert {ROOT / page for page in PAGES if page not in ("README.md", INDEX)} <= dict(links(INDEX)).keys()


@pytest.mark.parametrize("page", [page for page in PAGES if page.startswith("docs/methods/")])
def test_a_method_has_its_formula_assumptions_and_source(page):
    assert {"method", "assumptions-and-limits", "source-and-departures"} <= anchors(page)
