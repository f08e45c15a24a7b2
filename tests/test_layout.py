import ast

import pytest

from tests.helpers import ROOT

BARRED = {
    "pass_env": {"experts", "agents", "pass_cli", "torch", "cvxpy"},
    "pass_env/physics": {"gymnasium"},
    "experts": {"agents", "pass_cli", "torch"},
    "agents": {"pass_cli"},
}


def imports(folder):
    nodes = [node for path in (ROOT / folder).rglob("*.py") for node in ast.walk(ast.parse(path.read_text("utf-8")))]
    plain = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    return plain | {node.module for node in nodes if isinstance(node, ast.ImportFrom)}


@pytest.mark.parametrize("folder", BARRED)
def test_imports_go_one_way(folder):
    found = {name.partition(".")[0] for name in imports(folder)}
    assert "numpy" in found and not found & BARRED[folder]


@pytest.mark.parametrize("folder", ["experts/admm", "experts/bcd", "agents/scorer"])
def test_nothing_else_borrows_the_search(folder):
    assert not [name for name in imports(folder) if name.startswith(("experts.search", "experts.registry"))]
