"""Play everything that ships on the benchmark, and fill in docs/benchmark.md. Entries that are finished are kept."""

from pathlib import Path
from typing import Any

from agents.benchmark import Ranking, benchmark
from agents.benchmark.plot import plot_of
from agents.benchmark.results import RESULTS, summary_of, table_of
from agents.benchmark.suite import load_rivals, load_suite
from benchmarks.pages import DOCS, machine, publish, publish_picture, table
from benchmarks.rivals import QUICK_SEARCH
from benchmarks.training import TRAVEL, runs_of
from experts.runs.jobs import Workers
from pass_env.files.atomic import write_json

EXPERTS = ["hold", "random", "fixed", "search", "lookahead", "planner", "planner:forecast=true", "privileged", "aim"]
EXPERTS += ["travel", "elementwise", "equal_power:method=search", "transmit_only:method=search", "admm", "bcd"]
EXPERTS += ["pso", "mimo", "mimo:antennas=12,at=centre", "pretrained", "tracker"]
EXPERTS += ["constant", "tuned:constant", "tuned:rule", "tuned:search", "match"]


def entries(agents: Path) -> dict[str, Any]:
    learners = {name: {task: runs_of(agents, f"{name.lower()}_{task}") for task in TRAVEL} for name in ("PPO", "SAC")}
    return {name: name for name in EXPERTS} | learners


def hard_entries(agents: Path) -> dict[str, Any]:
    """`search` is left out of the warehouses, where it would take hours to come last."""
    searches = {task: one for task, one in load_rivals(2)["search"].items() if one != QUICK_SEARCH}
    learners = {name: {"warehouse": runs_of(agents, f"{name.lower()}_warehouse")} for name in ("PPO", "SAC", "DAgger")}
    names = [
        "planner:forecast=true",
        "planner",
        "pretrained:gnn",
        "pretrained",
        "tuned:rule",
        "tuned:constant",
        "match",
        "hold",
    ]
    return {name: name for name in names} | learners | {"tuned:search": searches}


def played(name: str, source: Any, folder: Path, workers: Workers, suite: int = 1) -> dict[str, Any]:
    out = folder / name.replace(":", "-")
    is_done = (out / RESULTS).exists()
    ranking = Ranking.load(out) if is_done else benchmark({name: source}, out, suite=suite, workers=workers)
    return ranking.summary["policies"][name]


def leaderboard(folder: Path, agents: Path, workers: Workers) -> None:
    publish_board({name: played(name, source, folder, workers) for name, source in entries(agents).items()})
    hard = hard_entries(agents)
    publish_hard_board({name: played(name, one, folder / "2", workers, 2) for name, one in hard.items()})


def _published(page: str, name: str, suite: int, found: dict[str, Any]) -> dict[str, Any]:
    summary = summary_of(suite, load_suite(suite), found)
    header, rows, _ = table_of(summary)
    publish(page, "machine", machine())
    publish(page, "leaderboard", table(header, ([f"`{name}`", *cells] for name, *cells in rows)))
    write_json(DOCS / f"{name}.json", summary)
    return summary


def publish_board(found: dict[str, Any]) -> None:
    summary = _published("suite-1.md", "leaderboard", 1, found)
    # Those far behind would leave no room to tell the others apart.
    near = {name: one for name, one in summary["policies"].items() if (one["iqm"] or 0) > 95 and not one["privileged"]}
    publish_picture("leaderboard", plot_of(summary | {"policies": near}))


def publish_hard_board(found: dict[str, Any]) -> None:
    summary = _published("benchmark.md", "leaderboard-2", 2, found)
    near = {name: one for name, one in summary["policies"].items() if name != "hold"}
    publish_picture("leaderboard-2", plot_of(summary | {"policies": near}))
