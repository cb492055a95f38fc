"""Installed away from the checkout, geostpp makes a risk map with no network and an empty home."""

import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCE = ("pyproject.toml", "README.md", "LICENSE", "geostpp", "sql", "adapters", "examples", "tests")
pytestmark = pytest.mark.slow
NO_SOCKETS = """
import sys

def refuse(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.gethostbyname", "socket.sendto"):
        raise OSError("there is no network")

sys.addaudithook(refuse)
"""


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def without_network():
    """The prefix that runs a command with no network interface, where the system allows it."""
    prefix = ["unshare", "--net"]
    allowed = (
        shutil.which("unshare") and not subprocess.run([*prefix, "true"], capture_output=True).returncode
    )
    return prefix if allowed else []


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A git repository of the files as they are now, committed or not."""
    folder = tmp_path_factory.mktemp("repository")
    for name in SOURCE:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / name, folder)
    git = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    run(*git, "init")
    run(*git, "add", ".")
    run(*git, "commit", "--no-gpg-sign", "-m", "Source")
    return folder


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, repository)  # through an sdist
    return next(folder.glob("*.whl"))


def test_the_wheel_holds_the_whole_package_and_nothing_else(wheel):
    with zipfile.ZipFile(wheel) as archive:
        shipped = {name for name in archive.namelist() if ".dist-info/" not in name}
    homes = {"geostpp": "geostpp", "sql": "geostpp/sql", "adapters": "geostpp/adapters"}
    expected = {
        f"{home}/{path.relative_to(ROOT / folder).as_posix()}"
        for folder, home in homes.items()
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert shipped == expected
    assert not [name for name in shipped if name.endswith((".csv", ".tif", ".geojson"))]


def install(target, venv):
    """Install geostpp alone into a new environment with no sockets. Return its Python and its packages."""
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    python = venv / "bin" / "python"
    packages = Path(run(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip())
    # A path in a .pth file lends the dependencies, but not the .pth file of the editable install.
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    flags = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed", "--no-cache-dir"]
    run(python, "-m", "pip", "install", *flags, target, cwd=venv)
    (packages / "no_sockets.py").write_text(NO_SOCKETS)
    (packages / "no_sockets.pth").write_text("import no_sockets")
    return python, packages


def test_the_python_example_of_the_readme_runs_in_the_clone_after_installing(repository, tmp_path):
    """There Python finds the clone's own package first, which has no sql folder inside it."""
    clone = shutil.copytree(repository, tmp_path / "clone")
    python, _ = install(clone, tmp_path / "venv")
    example = (clone / "README.md").read_text(encoding="utf-8").split("```python")[1].split("```")[0]
    place = {"cwd": clone, "env": {"HOME": str(tmp_path), "PATH": os.environ["PATH"]}}
    printed = run(python, "-c", f"{example}\nprint(gs.__file__)", **place)
    assert printed.splitlines()[-1] == str(clone / "geostpp" / "__init__.py")
    assert (clone / "risk.qgz").exists()


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_riskmap_runs_offline_after_installing(origin, request, repository, example, tmp_path):
    target = request.getfixturevalue("wheel") if origin == "wheel" else f"git+{repository.as_uri()}"
    venv, home = tmp_path / "venv", tmp_path / "home"
    home.mkdir()
    python, packages = install(target, venv)

    header, *fires = (example / "fires.csv").read_text().splitlines()
    (tmp_path / "fires.csv").write_text("\n".join([header, *fires[:1500:5]]))
    place = {"cwd": tmp_path, "env": {"HOME": str(home), "PATH": os.environ["PATH"]}}
    assert run(python, "-c", "import geostpp; print(geostpp.__file__)", **place).startswith(str(packages))
    run(
        *(*without_network(), venv / "bin" / "geostpp", "riskmap", "fires.csv", example / "boundary.geojson"),
        *("--crs", "EPSG:25830", "--cell", "10km", "--out", "risk"),
        **place,
    )
    made = {path.name for path in (tmp_path / "risk").iterdir()}
    assert made >= {"risk.duckdb", "risk.qgz", "risk.gpkg", "risk.tif", "report.html"}
    assert not (home / ".duckdb").exists()
