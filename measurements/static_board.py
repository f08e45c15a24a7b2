"""Enter optimizers and networks on the static suite, and fill in its leaderboard. What is finished is kept."""

import argparse
import re
import warnings
from pathlib import Path
from typing import Any

from agents.benchmark import Ranking, benchmark
from agents.benchmark.plots import plot_of
from agents.benchmark.results import RESULTS, summary_of
from agents.benchmark.static import StaticTask
from agents.benchmark.suite import STATIC, load_suite
from agents.benchmark.tables import time_text
from agents.training import train
from measurements.one_agent import untrained
from measurements.pages import DOCS, publish, publish_picture, table
from measurements.static_suite import solved
from pass_env import load_scenario
from pass_env.files.atomic import write_json
from pass_env.support.errors import OutsideTrainingWarning

_SHIPPED = ["search:effort=0.1", "search:effort=0.25", "search", "search:effort=2", "elementwise", "pso", "admm", "bcd"]
_SHIPPED += ["match", "match:step=graph", "pretrained:gnn"]
_SLOW = ("elementwise", "pso")  # they are entered as the solutions files from which the suite was made
_FRAMES = 100_000
_TASKS_IN_A_TABLE = 5


def _trained(task: StaticTask, folder: Path, recipe: str) -> Path:
    """On drops that are drawn as the task's were, from training seeds."""
    options = {"steps": _FRAMES, "eval_every": _FRAMES // 4, "eval_episodes": 32}
    scenario = task.drops.scenario.replace(mobility="independent")
    return train(
        "gnn",
        folder / f"{recipe}-{task.name}",
        scenario,
        init="pretrained:gnn",
        recipe=recipe,
        options=options,
        resume=True,
    )


def entries(folder: Path, solutions: Path) -> dict[str, Any]:
    tasks = load_suite(STATIC)
    files = {method: {name: str(solved(name, method, solutions)) for name in tasks} for method in _SLOW}
    return {name: files.get(name, name) for name in _SHIPPED} | {
        "gnn, untrained": untrained(load_scenario("snapshot")),
        "gnn, trained": {name: _trained(task, folder, "gnn") for name, task in tasks.items()},
        "gnn_channel": {name: _trained(task, folder, "gnn_channel") for name, task in tasks.items() if "rate" in name},
    }


def _played(name: str, source: Any, folder: Path) -> dict[str, Any]:
    out = folder / re.sub(r"\W+", "-", name)
    ranking = Ranking.load(out) if (out / RESULTS).exists() else benchmark({name: source}, out, suite=STATIC)
    return ranking.summary["policies"][name]


def _table(summary: dict[str, Any], names: list[str]) -> str:
    def cell(own: dict[str, Any]) -> str:
        if "gap" not in own:
            return ""
        time = time_text(own["seconds"]).replace(" ", "\u00a0")
        return f"{own['gap']:z.2f}\u00a0±{own['gap_ci'][1] - own['gap']:.2f} ({time})"

    tasks = [summary["tasks"][name] for name in names]
    rows = [[f"`{label}`", *(cell(one["tasks"][name]) for name in names)] for label, one in summary["policies"].items()]
    rows = [row for row in rows if any(row[1:])]
    rows.append(["best known", *(f"{task['best']:.2f} {task['unit']}" for task in tasks)])
    rows.append(["bound", *(f"{task['bound']:.2f}" if "bound" in task else "" for task in tasks)])
    return table(["policy", *(f"`{name}`, {task['gap_unit']}" for name, task in zip(names, tasks, strict=True))], rows)


def main() -> None:
    parser = argparse.ArgumentParser("python -m measurements.static_board", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/results/static"))
    parser.add_argument(
        "--solutions", type=Path, default=Path("runs/static"), help="That of measurements.static_suite."
    )
    args = parser.parse_args()
    warnings.simplefilter("ignore", OutsideTrainingWarning)
    found = {name: _played(name, one, args.out) for name, one in entries(args.out / "agents", args.solutions).items()}
    summary = summary_of(STATIC, load_suite(STATIC), found)
    for part in (*summary["tasks"].values(), *(task for entry in found.values() for task in entry["tasks"].values())):
        for key in ("best_values", "values", "margins"):  # each drop's figures are too many for the manual
            part.pop(key, None)
    write_json(DOCS / "leaderboard-static.json", summary)
    names = list(summary["tasks"])
    halves = names[:_TASKS_IN_A_TABLE], names[_TASKS_IN_A_TABLE:]
    publish("leaderboard-static", "\n\n".join(_table(summary, half) for half in halves))
    drawn = {name: one for name, one in found.items() if name not in ("match:step=graph", "gnn, untrained")}
    publish_picture("leaderboard-static", plot_of(summary | {"policies": drawn}))


if __name__ == "__main__":
    main()
