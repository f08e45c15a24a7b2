import ast
import graphlib
import re

import pytest

from tests.helpers import ROOT

BARRED = {
    "pass_env": {"experts", "agents", "pass_cli", "torch", "cvxpy"},
    "pass_env/model": {"numba", "gymnasium"},
    "pass_env/physics": {"gymnasium"},
    "pass_env/simulator": {"gymnasium"},
    "experts": {"agents", "pass_cli", "torch"},
    "agents": {"pass_cli"},
}
# From the bottom up. A folder imports only from those before it.
ORDER = "support scenario model compiled physics beamforming objectives frames"
ORDER += " files pictures traces mobility simulator controls envs"


def imports(folder):
    assert (ROOT / folder / "__init__.py").is_file()
    nodes = [node for path in (ROOT / folder).rglob("*.py") for node in ast.walk(ast.parse(path.read_text("utf-8")))]
    plain = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    return plain | {node.module for node in nodes if isinstance(node, ast.ImportFrom)}


@pytest.mark.parametrize("folder", BARRED)
def test_imports_go_one_way(folder):
    found = {name.partition(".")[0] for name in imports(folder)}
    assert "numpy" in found and not found & BARRED[folder]


@pytest.mark.parametrize(
    "folder", ["experts/paper/admm", "experts/paper/bcd", "agents/networks/gnn", "agents/networks/scorer"]
)
def test_nothing_else_borrows_the_search(folder):
    assert not [name for name in imports(folder) if name.startswith(("experts.search", "experts.registry"))]


@pytest.mark.parametrize("folder", ORDER.split())
def test_pass_envs_folders_import_only_from_those_below(folder):
    found = {f"{name}.".split(".")[1] for name in imports(f"pass_env/{folder}") if name.startswith("pass_env")}
    assert found <= {folder, *ORDER.partition(folder)[0].split()}


def test_pass_env_has_no_loose_modules():
    assert {path.name for path in (ROOT / "pass_env").glob("*.py")} == {"__init__.py"}
    assert {path.parent.name for path in (ROOT / "pass_env").glob("*/__init__.py")} == set(ORDER.split())


@pytest.mark.parametrize(
    ("home", "branch"),
    [
        (
            "objectives",
            r"is_rate|\.budget\b|system\.goal\.|goal is |objective(\.name)? [=!]=|[=!]= .(power|\w+_rate).$",
        ),
        ("controls", r"(==|!=| in) \(?.(raw|aim|travel|per_antenna|PASSPerAntenna-v0)\b"),
    ],
)
def test_only_its_own_folder_asks_which_objective_or_control_is_in_use(home, branch):
    assert re.search(branch, "if system.budget or control == 'aim':")
    paths = [
        path for package in ("pass_env", "experts", "agents", "pass_cli") for path in (ROOT / package).rglob("*.py")
    ]
    tests = [
        f"{path.name}: {ast.unparse(node)}"
        for path in paths
        if home not in path.parts
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Compare | ast.Attribute) and re.search(branch, ast.unparse(node))
    ]
    assert tests == []


def test_no_import_goes_round_in_a_circle():
    """Imports inside functions count too."""
    paths = [
        path for package in ("pass_env", "experts", "agents", "pass_cli") for path in (ROOT / package).rglob("*.py")
    ]
    modules = {".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path for path in paths}
    graph = {name: set() for name in modules}
    for name, path in modules.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
                home = getattr(node, "module", alias.name)
                graph[name] |= {f"{home}.{alias.name}" if f"{home}.{alias.name}" in modules else home} & modules.keys()
    assert "agents.sb3.zips" in graph["agents.loading"]
    graphlib.TopologicalSorter(graph).prepare()


def test_what_learns_and_what_judges_stay_apart():
    for folder in ("training", "networks", "sb3"):
        assert not [
            name
            for name in imports(f"agents/{folder}")
            if re.match(r"agents\.(evaluation|comparison|bench|stud)", name)
        ]
    for folder, others in [
        ("benchmark", "comparison|studies"),
        ("studies", "comparison|benchmark"),
        ("comparison", "benchmark|studies"),
    ]:
        assert not [name for name in imports(f"agents/{folder}") if re.match(rf"agents\.({others})", name)]
