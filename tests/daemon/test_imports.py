"""The daemon uses the library only by the public names of its packages."""

import ast
from importlib import import_module
from pathlib import Path

import pytest

import online_submod_daemon

DAEMON = Path(online_submod_daemon.__file__).parent


def is_library(module):
    return module.split(".")[0] == "online_submod"


def is_package(module):
    return module.count(".") <= 1 and hasattr(import_module(module), "__path__")


def private_names(source):
    nodes, used, modules = list(ast.walk(ast.parse(source))), set(), {}
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and is_library(node.module or ""):
            used |= {(node.module, alias.name) for alias in node.names}
        elif isinstance(node, ast.Import):
            modules |= {a.asname or a.name: a.name for a in node.names if is_library(a.name)}
    for node in nodes:
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) in modules:
            used.add((modules[ast.unparse(node.value)], node.attr))
    return {module for module in modules.values() if not is_package(module)} | {
        f"{module}.{name}"
        for module, name in used
        if not (is_package(module) and name in getattr(import_module(module), "__all__", ()))
    }


def test_the_daemon_imports_only_public_names():
    found = {path: private_names(path.read_text()) for path in DAEMON.rglob("*.py")}
    assert len(found) > 50
    assert {path: names for path, names in found.items() if names} == {}


@pytest.mark.parametrize(
    "source",
    [
        "from online_submod.privacy.ledger import Ledger",
        "from online_submod.privacy import ledger",
        "import online_submod.errors",
        "import online_submod as osm\nosm.catalog.table.Table",
    ],
)
def test_each_way_around_the_rule_is_seen(source):
    assert private_names(source)
