"""Kernels are cached even where the installation and the home folder cannot be written."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import geostpp

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the folders are those of Linux")

KERNEL = """
from geostpp.numerics.compiled import compiled

@compiled()
def double(x):
    return 2 * x
"""
SCRIPT = "from kernel import double; assert double(21) == 42; print(len(double.stats.cache_misses))"


@pytest.fixture
def compilations(tmp_path):
    """Run a kernel in a new process. A file in a folder's place stops root too, as permissions would not."""
    (tmp_path / "kernel.py").write_text(KERNEL)
    for name in ("__pycache__", "no-home"):
        (tmp_path / name).touch()
    for name in ("home", "tmp"):
        (tmp_path / name).mkdir()

    def run(home):
        path = os.pathsep.join(map(str, (tmp_path, Path(geostpp.__file__).parents[1])))
        settings = {"HOME": str(tmp_path / home), "TMPDIR": str(tmp_path / "tmp"), "PYTHONPATH": path}
        return int(subprocess.check_output([sys.executable, "-B", "-c", SCRIPT], env=settings))

    return run


@pytest.mark.parametrize(("home", "cache"), [("home", "home"), ("no-home", "tmp")])
@pytest.mark.slow
def test_a_second_run_compiles_nothing(home, cache, compilations, tmp_path):
    assert [compilations(home), compilations(home)] == [1, 0]
    assert {path.relative_to(tmp_path).parts[0] for path in tmp_path.rglob("*.nbi")} == {cache}


@pytest.mark.slow
def test_an_upgrade_that_renames_a_class_compiles_again(compilations, tmp_path):
    """pip leaves the cache of the version that it replaces."""
    for name in ("Old", "New"):
        source = KERNEL.replace("def double(x):", "def inner(given):\n    x = given.x")
        source += f"{name} = __import__('collections').namedtuple('{name}', 'x')\n"
        source += f"double = lambda x: inner({name}(x))\ndouble.stats = inner.stats\n"
        (tmp_path / "kernel.py").write_text(source)
        assert compilations("home") == 1
    assert compilations("home") == 0


def test_a_folder_that_others_may_write_is_no_cache(compilations, tmp_path):
    (folder := tmp_path / "tmp" / f"geostpp-kernels-{os.getuid()}").mkdir()
    folder.chmod(0o777)
    assert compilations("no-home") == 1
    assert not list(folder.iterdir())


def test_every_kernel_is_compiled_the_one_way():
    sources = Path(geostpp.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if "njit" in path.read_text(encoding="utf-8")] == ["compiled.py"]
