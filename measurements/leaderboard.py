"""Play what ships on suite 3, and fill in its leaderboard. Entries that are finished are kept."""

import argparse
import re
import warnings
from pathlib import Path
from typing import Any

from agents.benchmark import Ranking, benchmark
from agents.benchmark.plots import plot_of
from agents.benchmark.results import RESULTS, summary_of
from agents.benchmark.suite import DEFAULT, load_rivals, load_suite
from agents.benchmark.tables import FRAMES
from agents.evaluation.table import shown
from experts.jobs import Workers
from measurements import learners, team
from measurements.one_agent import untrained
from measurements.pages import DOCS, publish, publish_picture, score_cell, table
from pass_env import load_family
from pass_env.files.atomic import write_json
from pass_env.support.errors import OutsideTrainingWarning

_SHIPPED = ["planner:forecast=true", "planner", "pretrained:gnn"]
_RULES = "intercept and sentry"
_FAR_BEHIND = -150


class Board:
    def __init__(self, folder: Path, workers: Workers) -> None:
        self.folder = folder
        self.workers = workers

    def played(self, name: str, source: Any, **keywords: Any) -> dict[str, Any]:
        """The summary of one entry."""
        out = self.folder / re.sub(r"\W+", "-", name)
        if (out / RESULTS).exists():
            return Ranking.load(out).summary
        return benchmark({name: source}, out, workers=self.workers, **keywords).summary

    def ranked(self, more: dict[str, Any]) -> dict[str, Any]:
        rivals = load_rivals()
        entries: dict[str, Any] = {name: name for name in [*_SHIPPED, *(f"tuned:{one}" for one in rivals)]}
        found = {name: self.played(name, one)["policies"][name] for name, one in (entries | more).items()}
        summary = summary_of(DEFAULT, load_suite(), found)
        write_json(DOCS / "leaderboard-3.json", summary)
        return summary


def family_leaderboard(board: Board, agents: Path) -> None:
    trained = {
        learner: {task: learners.runs_of(agents, learner, family) for task, family in learners.TRAINED_ON.items()}
        for learner in (learners.IMITATION, learners.STOCK)
    }
    rules = {_RULES: {"halls": "intercept", "halls_large": "intercept", "racks": "sentry"}}
    teams = {"PPO, team control": team.entry_of(agents, "PPO")}
    summary = board.ranked({"gnn, untrained": untrained(load_family("halls").draw(0))} | trained | rules | teams)
    fresh = board.played("pretrained:gnn, fresh", "pretrained:gnn", fresh="leaderboard")
    publish("leaderboard-3", compact(summary, fresh))
    near = {name: one for name, one in summary["policies"].items() if (one["mean"] or 0) > _FAR_BEHIND}
    publish_picture("leaderboard-3", plot_of(summary | {"policies": near}))
    publish_picture("learning-3", learners.curves_of(agents))


def compact(*summaries: dict[str, Any]) -> str:
    """A leaderboard that fits a page: each score with half its 95% interval, and then the figure behind it."""

    def row(name: str, one: dict[str, Any]) -> list[str]:
        tasks = [
            f"{score_cell(own, 'score')} ({own['level']:.2f})" if "score" in own else ""
            for own in one["tasks"].values()
        ]
        frames = "" if one.get(FRAMES) is None else f"{one[FRAMES]:,}" * bool(one[FRAMES])
        return [shown(f"`{name}`", one), "" if one["mean"] is None else score_cell(one, "mean"), *tasks, frames]

    units = {
        name: "mean of dBm" if task["average"] == "db" else task["unit"] for name, task in summaries[0]["tasks"].items()
    }
    columns = [f"`{name}`, {unit}" for name, unit in units.items()]
    rows = (row(*pair) for summary in summaries for pair in summary["policies"].items())
    return table(["policy", "mean", *columns, "training frames"], rows)


def main() -> None:
    parser = argparse.ArgumentParser("python -m measurements.leaderboard", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/results/leaderboard"))
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    warnings.simplefilter("ignore", OutsideTrainingWarning)
    family_leaderboard(Board(args.out, Workers(args.jobs)), args.out / "agents")


if __name__ == "__main__":
    main()
