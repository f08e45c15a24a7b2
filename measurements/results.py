"""Compare policies on the source paper's problem, real channels and real pedestrians. What is finished is kept."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO

import agents
import experts
from agents.comparison import compare
from agents.evaluation.table import table_of
from agents.studies import study
from experts.jobs import Workers
from measurements.one_agent import untrained
from measurements.pages import DOCS, publish, table
from measurements.training import SEEDS, stock_ppo
from pass_env import Scenario, decode_action, decode_observation, evaluate, load_scenario
from pass_env.files.atomic import write_bytes
from pass_env.frames.frame import flattened
from pass_env.frames.scenes import links_at, scenes_of
from pass_env.objectives.registry import system_of
from pass_env.support.errors import OutsideTrainingWarning


class Results:
    def __init__(self, folder: Path, jobs: int) -> None:
        self.folder = folder
        self.workers = Workers(jobs)

    def show(self, block: str, scenario: Scenario, episodes: int, names: str, others: dict[str, Any]) -> None:
        policies = {f"`{name}`": name for name in names.split()} | others
        run: dict[str, Any] = {"episodes": episodes, "reference": "`search`", "workers": self.workers}
        header, rows, _ = table_of(compare(policies, self.folder / block, scenario, **run).summary)
        columns = next(i for i, title in enumerate(header) if title.startswith("vs ")) + 1
        publish(block, table(header[:columns], (row[:columns] for row in rows)))

    def source(self) -> None:
        scenario = load_scenario()
        env = gym.make("PASS-v0", control="aim")
        names = "hold fixed equal_power:method=search admm bcd search mimo mimo:antennas=12,at=centre match aim"
        learners = {
            "PPO on `aim`, untrained": [agents.load(PPO("MlpPolicy", env, seed=seed), scenario) for seed in SEEDS],
            "PPO on `aim`": [stock_ppo(self.folder, "aim", seed) for seed in SEEDS],
            "PPO on `raw`, one seed": stock_ppo(self.folder, "raw", 0),
            "`pretrained:default`": "pretrained:default",
        }
        self.show("source", scenario, 20, names, learners)

    def pedestrians(self, trace: Path) -> None:
        scenario = load_scenario("walking", trace=trace, width_m=20)
        names = "hold search travel planner pretrained:gnn"
        self.show("pedestrians", scenario, 6, names, {"`gnn`, untrained": untrained(scenario)})

    def factory(self) -> None:
        scenario = load_scenario("factory", mobility="independent", episode_frames=10)
        names = "hold match aim search privileged pretrained:factory pretrained:gnn"
        self.show("factory", scenario, 200, names, {"`gnn`, untrained": untrained(scenario)})
        publish("believed", believed_beams(scenario))
        for picture in study("robustness", self.folder / "robustness", workers=self.workers):
            write_bytes(DOCS / "figures" / picture.name, picture.read_bytes())


def believed_beams(scenario: Scenario) -> str:
    """The SINR that `search` would get if its beamformers, too, were computed on the channel estimate."""
    env = gym.make("PASS-v0", config=scenario)
    expert = experts.make("search", scenario)
    levels = []
    system = system_of(scenario)
    for seed in range(1000):
        obs = env.reset(seed=seed)[0]
        truth = flattened(scenario, env.unwrapped.true_frame())[0]
        x, split = decode_action(scenario, truth.antenna_x_m[0], expert.predict(obs)[0])
        beams = evaluate(scenario, decode_observation(scenario, obs), x, split).beamformers
        links = links_at(system, scenes_of(system, truth), np.zeros(1, int), x[None])[0]
        gains = np.abs((links * split).sum(axis=-1) @ beams) ** 2
        levels += list(np.diag(gains) / (gains.sum(axis=1) - np.diag(gains) + 1))
    median = 10 * np.log10(np.median(levels))
    met = np.mean(np.array(levels) >= system.targets[0])
    return (
        f"With beams computed on the estimate, `search` gives a median SINR of {median:.1f} dB for its target of "
        f"{scenario.sinr_db:g} dB, and {met:.0%} of users meet the target (1000 drops)."
    )


def main() -> None:
    parser = argparse.ArgumentParser("python -m measurements.results", description=__doc__)
    parser.add_argument("--trace", type=Path, help="The ETH pedestrians' file. Without it, that table stays.")
    parser.add_argument("--out", type=Path, default=Path("runs/results"))
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    warnings.simplefilter("ignore", OutsideTrainingWarning)
    results = Results(args.out, args.jobs)
    results.source()
    results.factory()
    if args.trace:
        results.pedestrians(args.trace)


if __name__ == "__main__":
    main()
