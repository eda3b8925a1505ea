"""The rules of docs/architecture.md that can be read off the source."""

import ast
import re

import pytest
from helpers import ROOT

PACKAGE = ROOT / "src" / "sensched"
# Each may import only from the lines above its own.
LAYERS = [
    ["checks", "atomic", "gc_tuning", "jit", "version"],
    ["heavy_imports", "limits"],
    ["targets"],
    ["problem"],
    ["scheduling", "readers"],
    ["analysis"],
    ["agents"],
    ["triggers"],
    ["settings"],
    ["storage"],
    ["deploy", "training", "gym"],
    ["report"],
    ["tasks"],
    ["commands"],
    ["compat"],
    ["__init__", "__main__"],
    ["extensions"],
]
HEIGHTS = {name: height for height, layer in enumerate(LAYERS) for name in layer}
# The one door through which an old file is brought up to date.
DOORS = {("storage/versions.py", "sensched.compat.formats")}


def imports(path):
    """All that a file imports, inside functions too."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module == "sensched":
            yield from (f"sensched.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


IMPORTS = [
    (path.relative_to(PACKAGE).as_posix(), module)
    for path in PACKAGE.rglob("*.py")
    for module in imports(path)
]


def package_of(file):
    return file.partition("/")[0].removesuffix(".py")


def test_imports_run_one_way():
    # compat/__init__.py imports nothing of ours, so any layer may point old programs to it.
    ours = [(file, module) for file, module in IMPORTS if re.match(r"sensched\.(?!compat$)", module)]
    upward = [
        (file, module)
        for file, module in ours
        if module.split(".")[1] != package_of(file)
        and HEIGHTS[module.split(".")[1]] >= HEIGHTS[package_of(file)]
    ]
    assert len(ours) > 300
    assert set(upward) == DOORS


@pytest.mark.parametrize(
    ("library", "packages"),
    [
        ("torch", {"agents", "training"}),
        ("lightning", {"agents", "training"}),
        ("matplotlib", {"report"}),
        ("hydra", {"commands"}),
        ("gymnasium", {"gym"}),
        ("paho", {"deploy"}),
    ],
)
def test_a_heavy_library_stays_in_its_packages(library, packages):
    users = {package_of(file) for file, module in IMPORTS if module.split(".")[0] == library}
    assert users - {"compat"} == packages


def test_the_extensions_that_ship_use_only_the_public_interface():
    used = {module for file, module in IMPORTS if package_of(file) == "extensions" and "sensched" in module}
    assert used == {"sensched"}


def test_no_two_files_of_a_folder_differ_by_a_plural_alone():
    files = set(PACKAGE.rglob("*.py"))
    assert [path for path in files if path.with_stem(f"{path.stem}s") in files] == []
