"""Stock SB3 on the team control: its scores on suite 3, and the time that it takes. Finished runs are kept."""

import argparse
import csv
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import torch
from stable_baselines3 import PPO

from agents.benchmark import Ranking, benchmark
from agents.benchmark.results import RESULTS
from agents.comparison import compare
from agents.networks.checkpoint import CURVE
from agents.sb3 import TeamVecEnv
from agents.training import train
from experts.jobs import Workers
from measurements.learners import TRAINED_ON
from measurements.one_agent import FIRST_SEED, PARKED
from measurements.pages import Row, kept, publish, score_cell, table
from measurements.training import SEEDS
from pass_env.objectives.registry import stored_objective
from pass_env.scenario.seeds import episode_seeds

SNIPPET_ROWS = 3_000_000
TIMED = ("halls", "racks")


def trained(method: str, folder: Path, source: str, seed: int, steps: int | None = None) -> Path:
    """Return a run of `train` with the team's recipe, and train it first if it is not finished."""
    out = folder / f"team-{method}-{source}-{steps or 'all'}-{seed}"
    options = {"control": "team"} | ({"steps": steps} if steps else {})
    return train(method, out, source, seed=seed, resume=True, options=options)


def by_snippet(folder: Path, family: str, seed: int) -> Path:
    """Return the zip of SB3's PPO with its default network, and the settings of the README's first example."""
    path = folder / f"team-snippet-{family}-{seed}.zip"

    def learn() -> float:
        torch.set_num_threads(1)
        rows = TeamVecEnv(96, family=family)
        model = PPO(
            "MlpPolicy", rows, n_steps=16, batch_size=2048, n_epochs=2, gamma=0.87, learning_rate=2e-3, seed=seed
        )
        rows.seed(episode_seeds("training", seed, 1)[0])
        began = time.perf_counter()
        model.learn(SNIPPET_ROWS).save(path)
        return time.perf_counter() - began

    kept(path.with_suffix(".json"), learn)
    return path


TRAINERS = {
    "PPO": partial(trained, "ppo"),
    "PPO, `--steps 1500000`": partial(trained, "ppo", steps=1_500_000),
    "PPO, as in the README": by_snippet,
    "DQN": partial(trained, "dqn"),
    "SAC": partial(trained, "sac"),
}


def entry_of(folder: Path, name: str) -> dict[str, list[Path]]:
    """Return the runs that play each task of suite 3."""
    return {task: [TRAINERS[name](folder, family, seed) for seed in SEEDS] for task, family in TRAINED_ON.items()}


def untrained(folder: Path) -> Path:
    """Return PPO's network as it is before any training, with its learning rate too small to change a weight."""
    options = {"control": "team", "steps": 1, "learning_rate": 1e-30, "eval_episodes": 1, "n_envs": 1}
    return train("ppo", folder / "team-untrained", "halls", resume=True, options=options)


def _seconds(run: Path) -> float:
    if run.is_dir():
        return float(list(csv.DictReader((run / CURVE).read_text("utf-8").splitlines()))[-1]["seconds"])
    return float(run.with_suffix(".json").read_text("utf-8"))


def _suite_row(folder: Path, name: str, workers: Workers) -> Row:
    entry = entry_of(folder / "agents", name) if name in TRAINERS else untrained(folder / "agents")
    out = folder / ("team-" + "".join(filter(str.isalnum, name.lower())))
    ranking = Ranking.load(out) if (out / RESULTS).exists() else benchmark({"team": entry}, out, workers=workers)
    scores = [score_cell(task, "score") for task in ranking.summary["policies"]["team"]["tasks"].values()]
    times = [f"{np.median([*map(_seconds, entry[task])]):.0f}" if isinstance(entry, dict) else "" for task in TIMED]
    return [name, *scores, *times]


def _corridor_row(folder: Path, source: str, rule: str, workers: Workers) -> Row:
    """Compare PPO with the best hand rule and with `planner`, on the same episodes."""
    runs = [trained("ppo", folder / "agents", source, seed) for seed in SEEDS[: 3 if source == "corridor" else 1]]
    policies = {"team": runs, "rule": rule, "planner": "planner"}
    run = {"episodes": 48, "seed": FIRST_SEED, "reference": "rule", "workers": workers}
    result = compare(policies, folder / f"team-{source}", source, **run)
    objective = stored_objective(result.summary)
    found = result.summary["policies"]
    low, high = found["team"][objective.named("difference_ci")]
    team, by_rule, planned = (f"{found[name][objective.key]:.2f}" for name in policies)
    lead = f"{found['team'][objective.named('difference')]:+.2f} [{low:+.2f}, {high:+.2f}]"
    return [
        f"`{source}`, {objective.unit}",
        str(len(runs)),
        team,
        f"{by_rule} `{rule.partition(':')[0]}`",
        lead,
        planned,
    ]


def main() -> None:
    parser = argparse.ArgumentParser("python -m measurements.team", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/results/leaderboard"))
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    workers = Workers(args.jobs)
    warnings.simplefilter("ignore")
    header = ["algorithm", *(f"`{task}`" for task in TRAINED_ON), *(f"training on `{task}`, s" for task in TIMED)]
    publish("team", table(header, [_suite_row(args.out, name, workers) for name in (*TRAINERS, "untrained")]))
    header = ["task", "training seeds", "PPO", "best hand rule", "PPO less that", "`planner`"]
    rules = {"corridor": "travel", "corridors": PARKED}
    publish("team-corridors", table(header, [_corridor_row(args.out, *pair, workers) for pair in rules.items()]))


if __name__ == "__main__":
    main()
