import importlib
import inspect
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
import typer
from nbclient import NotebookClient
from scipy.io import savemat
from typer.testing import CliRunner

from agents.benchmark.suite import load_suite
from agents.studies.labels import AXIS_LABELS
from agents.studies.spec import load_study
from pass_cli.app import app
from pass_env import InputError, Scenario, load_family, load_scenario
from tests.helpers import ROOT, python

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def blocks(name, language):
    return re.findall(rf"(?<!<!-- not run -->\n)```{language}\n(.*?)```", PAGES[name].read_text("utf-8"), re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


LEARNING = ("README.md", "train.md", "own-problem.md")  # the pages that train agents for long


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (name in LEARNING)) for name in PAGES if blocks(name, "python")],
)
def test_the_examples_run(name, tmp_path, monkeypatch):
    printed = python("\n".join(blocks(name, "python")), cwd=tmp_path)
    if name == "README.md":
        assert (
            float(re.search(r"^mine\D+?(-?[\d.]+) \[", printed, re.MULTILINE)[1]) > 90
        )  # both of its PPOs have learned
        assert float(re.search(r"(\S+) W learned", printed)[1]) < 1
    if name == "solutions.md":
        assert "right claims the values that we find" in printed and "cause is a missing wavenumber" in printed
        commands = [line for block in blocks(name, "sh") for line in block.splitlines()]
        shutil.copy(tmp_path / "right.mat", tmp_path / "mine.mat")
        monkeypatch.chdir(tmp_path)
        for line in commands:
            result = CliRunner().invoke(app, shlex.split(line)[1:], catch_exceptions=False)
            assert result.exit_code == 0, result.output
            if "--export" in line:  # in place of MATLAB
                savemat("tasks/rate_3_4_3.mat", dict(np.load(load_suite("static")["rate_3_4_3"].file)))
        assert (tmp_path / "runs" / "ours" / "solutions.mat").exists()


@pytest.mark.parametrize("name", PAGES)
def test_every_command_is_one_that_the_program_takes(name):
    lines = [line for block in blocks(name, "sh") for line in block.splitlines()]
    for words in (shlex.split(line, comments=True) for line in lines if line.startswith("pass-gym")):
        command = typer.main.get_command(app).commands[words[1]]
        assert command.make_context(words[1], words[2:]).params


@pytest.mark.slow
def test_what_works_with_what_is_up_to_date():
    from measurements.compatibility import compatibility

    assert compatibility() in PAGES["results.md"].read_text("utf-8")


def test_no_measured_table_is_empty():
    assert not re.search(r"<!-- (\S+) -->\s*<!-- /\1 -->", PAGES["results.md"].read_text("utf-8"))


def test_the_toml_examples_load(tmp_path):
    (tmp_path / "a.toml").write_text(blocks("configuration.md", "toml")[0])
    (tmp_path / "b.toml").write_text(blocks("commands.md", "toml")[0])
    assert load_scenario(tmp_path / "a.toml").sinr_db == (20, 24)
    (tmp_path / "c.toml").write_text(blocks("configuration.md", "toml")[1])
    assert 60 <= load_family(tmp_path / "c.toml").draw(0).area_m <= 120
    assert load_study(tmp_path / "b.toml").figure[0].policies[1].name == "cloned"


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    targets = re.findall(r"\]\(([^)#]+)", PAGES[name].read_text("utf-8"))
    assert [target for target in targets if not (PAGES[name].parent / target).exists()] == []


@pytest.mark.parametrize("name", PAGES)
def test_anchors_lead_to_headings(name):
    page = PAGES[name]
    links = re.findall(r"\]\(([^)#]*)#([^)]+)\)", page.read_text("utf-8"))
    assert [link for link in links if link[1] not in anchors(page.parent / link[0] if link[0] else page)] == []


def test_the_index_lists_every_page_and_the_citation_has_this_version():
    listed = re.findall(r"^- \[.*?\]\((.*?)\)", PAGES["index.md"].read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(PAGES.keys() - {"README.md", "index.md"})
    version = re.search(r'^version = "(.*)"', (ROOT / "pyproject.toml").read_text("utf-8"), re.MULTILINE)[1]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_every_scenario_field_is_documented():
    text = PAGES["configuration.md"].read_text("utf-8")
    assert AXIS_LABELS.keys() == Scenario.model_fields.keys()
    assert [field for field in Scenario.model_fields if f"`{field}`" not in text] == []


@pytest.mark.slow
def test_the_tutorial_runs_in_a_real_kernel(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    notebook = nbformat.read(ROOT / "docs" / "tutorial.ipynb", 4)
    notebook.cells[1].source += "\nSTEPS, EPISODES = 2048, 2"
    NotebookClient(notebook, timeout=400, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in data for data in shown)
    assert "my PPO" in shown[-1]["text/html"] and shown[-1]["text/html"].count("data:image/png") >= 5


def test_the_tutorial_installs_the_package_only_where_it_is_missing(monkeypatch):
    first = nbformat.read(ROOT / "docs" / "tutorial.ipynb", 4).cells[1].source
    calls = []
    monkeypatch.setattr(subprocess, "run", lambda line, **_: calls.append(line) or subprocess.CompletedProcess(line, 1))
    exec(first, {})
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(RuntimeError, match="Set SOURCE"):
        exec(first, {})
    assert [line[-2:] for line in calls] == [["install", ".."]]


def test_the_api_page_names_every_export():
    text = PAGES["api.md"].read_text("utf-8")
    names = [name for package in PACKAGES.split() for name in importlib.import_module(package).__all__]
    assert [name for name in names if not re.search(rf"`(\w+\.)*{name}\b", text)] == []


PACKAGES = "pass_env experts agents agents.benchmark agents.comparison agents.sb3 agents.studies agents.training"
PACKAGES += " pass_env.traces pass_env.model"
NAMED = """
    experts.collect:collect experts.demos:Demonstrations experts.jobs:Workers experts.base:Decision pass_cli.demo:demo
    agents.evaluation.animation:animate agents.loading:policy_of agents.training.run:Learner pass_env.controls.aim:Aim
    pass_env.envs.single:PassEnv pass_env.envs.vector:PassVectorEnv pass_env.mobility:model_of
"""


def public():
    names = [(package, name) for package in PACKAGES.split() for name in importlib.import_module(package).__all__]
    for module, name in [*names, *(one.split(":") for one in NAMED.split())]:
        if callable(thing := getattr(importlib.import_module(module), name)):
            yield thing
        for key, member in inspect.getmembers(thing, inspect.isroutine) if inspect.isclass(thing) else ():
            if key[0] != "_" and (getattr(member, "__module__", None) or "").startswith(
                ("pass_env", "experts", "agents")
            ):
                yield member


def test_everything_public_documents_its_parameters_and_result():
    lacking = []
    for thing in public():
        text = inspect.getdoc(thing) or ""
        signature = inspect.Signature() if thing is InputError else inspect.signature(thing)
        words = [name for name in signature.parameters if name not in ("self", "cls", "args", "kwargs")]
        words += ["[Rr]eturns?"] * (not inspect.isclass(thing) and signature.return_annotation not in (None, "None"))
        lacking += [(thing.__qualname__, word) for word in [*words, r"\w+"] if not re.search(rf"\b{word}\b", text)]
    assert lacking == []
