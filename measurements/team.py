"""Stock SB3 on the team control: its scores on suite 3, and the time that it takes. Finished runs are kept."""

import argparse
import csv
import warnings
from pathlib import Path

from agents.benchmark import Ranking, benchmark
from agents.benchmark.results import RESULTS
from agents.networks.checkpoint import CURVE, Checkpoint
from agents.training import train
from experts.jobs import Workers
from measurements.learners import TRAINED_ON
from measurements.pages import Row, publish, score_cell, table

SEEDS = (0,)
ALGORITHMS = ("PPO", "DQN", "SAC")


def run_of(folder: Path, name: str, family: str, seed: int) -> Path:
    """Return a run's folder, and train it first if it is not finished."""
    out = folder / f"team-{name.lower()}-{family}-{seed}"
    return train(name.lower(), out, family, seed=seed, resume=True, options={"control": "team"})


def entry_of(folder: Path, name: str) -> dict[str, list[Path]]:
    """Return the runs that play each task of suite 3."""
    return {task: [run_of(folder, name, family, seed) for seed in SEEDS] for task, family in TRAINED_ON.items()}


def untrained(folder: Path) -> Path:
    """Return PPO's network as it is before any training, with its learning rate too small to change a weight."""
    options = {"control": "team", "steps": 1, "learning_rate": 1e-30, "eval_episodes": 1, "n_envs": 1}
    with warnings.catch_warnings(action="ignore"):
        return train("ppo", folder / "team-untrained", "halls", resume=True, options=options)


def _cost(run: Path) -> str:
    """Return a run's minutes with validation, and the frames a second that this makes."""
    last = list(csv.DictReader((run / CURVE).read_text("utf-8").splitlines()))[-1]
    about = Checkpoint.load(run).about
    frames = int(last["steps"]) * about["training_frames"] / about["steps"]
    seconds = float(last["seconds"])
    return f"{seconds / 60:.1f} min, {round(frames / seconds, -2):,.0f}"


def _row(folder: Path, name: str, workers: Workers) -> Row:
    entry = entry_of(folder / "agents", name) if name in ALGORITHMS else untrained(folder / "agents")
    out = folder / f"team-{name.lower()}"
    ranking = Ranking.load(out) if (out / RESULTS).exists() else benchmark({name: entry}, out, workers=workers)
    tasks = ranking.summary["policies"][name]["tasks"].values()
    scores = [score_cell(task, "score") for task in tasks]
    costs = [_cost(entry[task][0]) if isinstance(entry, dict) else "" for task in ("halls", "racks")]
    return [name, *scores, *costs]


def main() -> None:
    parser = argparse.ArgumentParser("python -m measurements.team", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/results/leaderboard"))
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    header = ["algorithm", *(f"`{task}`" for task in TRAINED_ON)]
    header += [f"training on `{task}`, and frames a second" for task in ("halls", "racks")]
    with warnings.catch_warnings(action="ignore"):
        publish(
            "team", table(header, [_row(args.out, name, Workers(args.jobs)) for name in (*ALGORITHMS, "untrained")])
        )


if __name__ == "__main__":
    main()
