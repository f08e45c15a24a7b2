"""Play everything that ships on the benchmark, and fill in docs/benchmark.md. Entries that are finished are kept."""

from pathlib import Path
from typing import Any

from agents.benchmark import Ranking, benchmark
from agents.benchmark.plot import plot_of
from agents.benchmark.results import RESULTS, summary_of, table_of
from agents.benchmark.suite import LATEST, load_suite
from benchmarks.pages import DOCS, machine, publish, publish_picture, table
from benchmarks.training import TRAVEL, runs_of
from experts.runs.jobs import Workers
from pass_env.files.atomic import write_json

PAGE = "benchmark.md"
EXPERTS = ["hold", "random", "fixed", "search", "lookahead", "planner", "planner:forecast=true", "privileged", "aim"]
EXPERTS += ["travel", "elementwise", "equal_power:method=search", "transmit_only:method=search", "admm", "bcd"]
EXPERTS += ["pso", "mimo", "mimo:antennas=12,at=centre", "pretrained", "tracker"]
EXPERTS += ["constant", "tuned:constant", "tuned:rule", "tuned:search"]


def entries(agents: Path) -> dict[str, Any]:
    learners = {name: {task: runs_of(agents, f"{name.lower()}_{task}") for task in TRAVEL} for name in ("PPO", "SAC")}
    return {name: name for name in EXPERTS} | learners


def played(name: str, source: Any, folder: Path, workers: Workers) -> dict[str, Any]:
    out = folder / name.replace(":", "-")
    ranking = Ranking.load(out) if (out / RESULTS).exists() else benchmark({name: source}, out, workers=workers)
    return ranking.summary["policies"][name]


def leaderboard(folder: Path, agents: Path, workers: Workers) -> None:
    publish_board({name: played(name, source, folder, workers) for name, source in entries(agents).items()})


def publish_board(found: dict[str, Any]) -> None:
    summary = summary_of(LATEST, load_suite(), found)
    header, rows, _ = table_of(summary)
    publish(PAGE, "machine", machine())
    publish(PAGE, "leaderboard", table(header, ([f"`{name}`", *cells] for name, *cells in rows)))
    write_json(DOCS / "leaderboard.json", summary)
    # Those far behind would leave no room to tell the others apart.
    near = {name: one for name, one in summary["policies"].items() if (one["iqm"] or 0) > 95 and not one["privileged"]}
    publish_picture("leaderboard", plot_of(summary | {"policies": near}))
