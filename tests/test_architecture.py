"""The rules of docs/architecture.md that are about names, which import-linter cannot see."""

import ast
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import geostpp as gs
from geostpp.models.families import FAMILIES

ROOT = Path(gs.__file__).parent
FOLDERS = {home.split(".")[2].partition(":")[0]: family for family, home in FAMILIES.items()}
OF_LIBRARIES = {"_asdict", "_fields", "_make", "_replace", "_repr_png_"}


def package_of(parts):
    """Each family is a package, and so is each other folder of ``geostpp``."""
    return ".".join(parts[: 2 if parts[0] == "models" and parts[1:2] and parts[1] in FOLDERS else 1])


NODES = [
    (
        package_of(path.relative_to(ROOT).with_suffix("").parts),
        f"{path.relative_to(ROOT)}:{node.lineno}",
        node,
    )
    for path in sorted(ROOT.rglob("*.py"))
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
    if hasattr(node, "lineno")
]


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def is_own(node):
    return ast.unparse(node) in ("self", "cls", "super()")


def test_no_package_reads_the_private_members_of_another():
    defined = defaultdict(set)
    for package, _, node in NODES:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined[node.name].add(package)
        elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
            defined[node.id if isinstance(node, ast.Name) else node.attr].add(package)
    read = [
        f"{place} {node.attr}"
        for package, place, node in NODES
        if isinstance(node, ast.Attribute) and is_private(node.attr) and not is_own(node.value)
        if package not in defined[node.attr] and node.attr not in OF_LIBRARIES
    ]
    sniffed = [
        f"{place} {node.args[1].value}"
        for _, place, node in NODES
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr")
        if isinstance(node.args[1], ast.Constant) and is_private(node.args[1].value)
    ]
    imported = [
        f"{place} {name.name}"
        for package, place, node in NODES
        if isinstance(node, ast.ImportFrom) and node.module.startswith("geostpp.")
        for name in node.names
        if any(map(is_private, parts := [*node.module.split(".")[1:], name.name]))
        if package_of(parts) != package
    ]
    assert read + sniffed + imported == []


def test_nothing_outside_a_family_tests_for_it():
    homes = {node.name: package for package, _, node in NODES if isinstance(node, ast.ClassDef)}
    found = []
    for package, place, node in NODES:
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass"):
            names = {each.id for each in ast.walk(node.args[1]) if isinstance(each, ast.Name)}
            found += [place for name in names if "." in homes.get(name, "") and homes[name] != package]
        elif isinstance(node, ast.Compare) and "family" in ast.unparse(node.left) and "." not in package:
            texts = {each.value for each in ast.walk(node) if isinstance(each, ast.Constant)}
            found += [place for _ in texts & set(FAMILIES)]
    assert found == []


def test_a_class_name_means_one_thing():
    places = defaultdict(list)
    for _, place, node in NODES:
        if isinstance(node, ast.ClassDef):
            places[node.name].append(place)
    assert {name: each for name, each in places.items() if len(each) > 1} == {}


def test_options_are_declared_without_numpy():
    code = "import sys, geostpp.models.families as f; [*map(f.model_class, f.FAMILIES)]; print(*sys.modules)"
    assert "numpy" not in subprocess.check_output([sys.executable, "-c", code], text=True).split()
