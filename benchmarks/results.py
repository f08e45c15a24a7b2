"""Train every agent, compare every policy, and fill in docs/results.md and its CSV. An interrupted run continues."""

import argparse
import itertools
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO

import agents
import experts
from agents.benchmark.suite import load_suite
from agents.comparison import compare
from agents.judging.table import table_of
from agents.legacy.traveller.module import TravellerNetwork
from agents.legacy.traveller.policy import TravellerAgent
from agents.networks.scorer.network import ScorerNetwork
from agents.networks.scorer.policy import ScorerAgent
from agents.studies import study
from benchmarks.leaderboard import leaderboard
from benchmarks.pages import DOCS, machine, publish, table
from benchmarks.training import RATE, RECIPES, STOCK, THREE, TRAVEL, effort_of, runs_of, train_all
from benchmarks.warehouse import delays
from experts.runs.jobs import Workers
from pass_env import Scenario, decode_action, decode_observation, evaluate, load_scenario
from pass_env.files.atomic import write_bytes, write_csv
from pass_env.frames.frame import flattened
from pass_env.frames.scenes import links_at, scenes_of
from pass_env.objectives.registry import objective_of, system_of

PAGE = "results.md"
SIZES = [(3, 4, 3), (2, 4, 2), (3, 2, 3), (3, 8, 3), (4, 4, 2), (4, 4, 4), (6, 8, 5), (8, 8, 8)]
DROPS = {"mobility": "independent", "episode_frames": 10}
BASELINES = ["fixed", "elementwise", "pso"]
REFERENCES = ["aim: zero action", "aim: random actions", "aim: untrained", "aim: hand rule"]
RULES = [*REFERENCES, "match"]


class Results:
    def __init__(self, folder: Path, jobs: int) -> None:
        self.folder, self.workers, self.rows = folder, Workers(jobs), list[dict[str, Any]]()
        self.sources: dict[str, Any] = {name: runs_of(folder / "agents", name) for name in RECIPES | STOCK}
        self.sources["dagger_default"] = folder / "agents" / "default-0" / "dagger"

    def compare(
        self, name: str, policies: list[str], scenario: Scenario, episodes: int, **extra: Any
    ) -> dict[str, Any]:
        sources = {key: extra.get(key, self.sources.get(key, key)) for key in policies}
        summary = compare(sources, self.folder / name, scenario, episodes=episodes, workers=self.workers).summary
        objective = objective_of(scenario)
        for policy, one in summary["policies"].items():
            low, high = one[objective.interval_key]
            figures = {"level": one[objective.key], "low": low, "high": high, "median": one[objective.named("median")]}
            figures |= {"vs_search": one[objective.named("difference")]}
            figures |= {key: one[key] for key in ("outage_rate", "transmit_w", "motion_w", "decision_ms")}
            row = {"comparison": name, "policy": policy, "unit": objective.unit}
            self.rows.append(row | {key: value and round(value, 4) for key, value in figures.items()})
        return summary

    def show(self, block: str, summary: dict[str, Any], policies: list[str], training: bool = False) -> None:
        header, rows, _ = table_of(summary)
        columns = next(i for i, title in enumerate(header) if title.startswith("vs ")) + 1
        by_name = dict(zip(summary["policies"], rows, strict=True))
        lines = [by_name[name][:columns] + [self.effort(name)] * training for name in policies]
        publish(PAGE, block, table(header[:columns] + ["training"] * training, lines))

    def effort(self, name: str) -> str:
        if name not in RECIPES | STOCK:
            return ""
        steps, seconds = zip(*map(effort_of, self.sources[name]), strict=True)
        return f"{len(steps)} × {steps[0]:,} steps, {max(seconds):.0f} s"

    def default(self) -> None:
        scenario = load_scenario()
        headline = ["hold", "fixed", "equal_power:method=search", "pso", "elementwise", "admm", "bcd", "search"]
        headline += ["pretrained:default", "ppo", "mimo:antennas=12,at=centre"]
        learners = [
            "ppo",
            "sac",
            "td3",
            "ddpg",
            "stock_ppo",
            "default_ppo",
            "default_sac",
            "ppo_flat",
            "ppo_per_antenna",
        ]
        scorers = ["scorer: untrained", "bc", "dagger_default", "pretrained:default"]
        others = ["random", "equal_power", "transmit_only", "mimo", "bound"]
        extra = references(scenario, "aim") | {"scorer: untrained": [untrained_scorer(seed) for seed in THREE]}
        summary = self.compare("default", headline + RULES + learners + scorers + others, scenario, 20, **extra)
        self.show("learning", summary, RULES + learners + scorers, training=True)

    def hotspot(self) -> None:
        scenario = load_scenario("hotspot")
        names = ["hold", "fixed", "search", *RULES, "ppo", "ppo_hotspot"]
        summary = self.compare("hotspot", names, scenario, 8, **references(scenario, "aim:travel=0.8"))
        self.show("hotspot", summary, names[3:], training=True)

    def travel(self) -> None:
        """What the travel control's fixed step gives, and what each learner adds to it."""
        columns = []
        for config in TRAVEL:
            scenario = load_scenario(config)
            env = gym.make("PASS-v0", config=scenario, control="travel")
            sources = {
                "search": "search",
                "zero action": "travel:rule=zero",
                "random actions": "travel:rule=random",
                "hand rule": "travel",
                "match": "match",
                "PPO, untrained": [agents.load(PPO("MlpPolicy", env, seed=seed), scenario) for seed in THREE],
                "PPO with `gamma=0`": self.sources[f"myopic_{config}"],
                "PPO": self.sources[f"ppo_{config}"],
                "SAC": self.sources[f"sac_{config}"],
                "traveller, untrained": [untrained_traveller(seed, scenario) for seed in THREE],
                "traveller, pretrained": f"pretrained:{config}",
                "planner": "planner",
            }
            rows = table_of(self.compare(config, list(sources), scenario, 20, **sources))[1]
            at = 2 + objective_of(scenario).has_targets
            columns.append([row[at] or row[1].partition(" ")[0] for row in rows])
        runs = {"PPO with `gamma=0`": "myopic", "PPO": "ppo", "SAC": "sac"}
        efforts = [self.effort(f"{runs[name]}_walking") if name in runs else "" for name in sources]
        header = ["policy", "`corridor`, dB", "`walking`, bit/s/Hz", "training on `walking`"]
        publish(PAGE, "travel", table(header, zip(sources, *columns, efforts, strict=True)))

    def pedestrians(self, trace: Path) -> None:
        names = ["hold", "fixed", "search", "travel", "planner", "pretrained:walking", "ppo_walking"]
        scenario = load_scenario("walking", trace=trace, width_m=20)
        self.show("pedestrians", self.compare(f"walking-{trace.stem}", names, scenario, 6), names)

    def factory(self) -> None:
        names = ["hold", "fixed", "search", "admm", "bcd", "privileged", "scorer: untrained", "aim", "match"]
        names += ["pretrained:default", "pretrained:factory", "privileged_clone"]
        scenario = load_scenario("factory", **DROPS)
        blank = {"scorer: untrained": [untrained_scorer(seed, scenario) for seed in THREE]}
        self.show("factory", self.compare("factory", names, scenario, 200, **blank), ["search", *names[-6:]])
        publish(PAGE, "believed", believed_beams(scenario))
        rows, names = [], ["admm", "bcd", "pretrained:default"]
        for error_m in (0, 0.1, 1):
            scenario = load_scenario(position_error_m=error_m, pilot_error_db=-20, **DROPS)
            found = self.compare(f"pilots-{error_m}", ["search", *names], scenario, 20)["policies"]
            rows.append(
                [error_m, f"{found['search']['power_dbm']:.2f}", *(f"{found[n]['difference_db']:+.2f}" for n in names)]
            )
        publish(PAGE, "pilots", table(["position error, m", "search, dBm", *(f"{name}, dB" for name in names)], rows))
        for picture in study("robustness", self.folder / "robustness", workers=self.workers):
            write_bytes(DOCS / "figures" / picture.name, picture.read_bytes())

    def transfer(self) -> None:
        cases = {f"{m}, {n}, {k}": {"n_waveguides": m, "n_antennas": n, "n_users": k} for m, n, k in SIZES}
        cases |= {"3, 4, 3 at 13.8 dB": {"sinr_db": 13.8}, "3, 4, 5 at 0 dB": {"n_users": 5, "sinr_db": 0}}
        rows, names = [], ["pretrained:default", "bc", "match"]
        for i, (label, values) in enumerate(cases.items()):
            found = self.compare(f"transfer-{i}", ["search", *names], load_scenario(**DROPS, **values), 40)["policies"]
            rows.append(
                [label, f"{found['search']['power_dbm']:.2f}", *(f"{found[n]['difference_db']:+.2f}" for n in names)]
            )
        publish(PAGE, "transfer", table(["M, N, K", "search, dBm", *(f"{name}, dB" for name in names)], rows))

    def rates(self, block: str = "rates", configs: tuple[str, ...] = ("default", "free")) -> None:
        columns = []
        for config in configs:
            scenario = RATE[config]
            extra = references(scenario, "aim:travel=1,falloff=0.3" if config == "free" else "aim")
            extra |= {name: self.sources[f"{name}_rate_{config}"] for name in ("stock_ppo", "bc")}
            extra["scorer: untrained"] = [untrained_scorer(seed, scenario) for seed in THREE]
            names = ["hold", "fixed", "search", *RULES, "stock_ppo", "scorer: untrained", "bc"]
            found = self.compare(f"rate-{config}", names, scenario, 10, **extra)["policies"]
            still, best = (found[name][objective_of(scenario).key] for name in ("hold", "search"))
            columns.append(
                [
                    f"{level:.2f} ({(level - still) / (best - still):.0%})"
                    for level in (one[objective_of(scenario).key] for one in found.values())
                ]
            )
        publish(
            PAGE, block, table(["policy", *(f"`{config}`" for config in configs)], zip(names, *columns, strict=True))
        )

    def baselines(self) -> None:
        rows, played = [], [task.scenario for task in load_suite().values()]
        for config in ("default", "linear_sinr", "discrete", "hotspot", "factory", "free"):
            cells = []
            for name in ("power", "sum_rate", "min_rate"):
                # A rate has no target, so linear_sinr's is the default's; and the leaderboard has its own tasks.
                if (config == "linear_sinr" and name != "power") or load_scenario(config, objective=name) in played:
                    cells.append("")
                    continue
                scenario = load_scenario(config, objective=name, **DROPS)
                found = self.compare(f"baselines-{config}-{name}", ["search", *BASELINES], scenario, 4)["policies"]
                key = objective_of(scenario).named("difference")
                cells.append("; ".join(f"{found[baseline][key]:+.2f}" for baseline in BASELINES))
            rows.append([f"`{config}`", *cells])
        publish(PAGE, "baselines", table(["preset", "power, dB", "sum rate, bit/s/Hz", "least rate, bit/s/Hz"], rows))

    def functions(self) -> None:
        self.rates("functions", ("tdma", "uplink"))
        rows = []
        for name, config in itertools.product(("tdma", "noma", "uplink", "secrecy"), ("default", "free")):
            scenario = load_scenario(config, objective=name, n_waveguides=1 if name == "noma" else 3, **DROPS)
            found = self.compare(f"baselines-{config}-{name}", ["search", "hold", *BASELINES], scenario, 2)["policies"]
            gaps = (f"{found[other]['difference']:+.2f}" for other in ("hold", *BASELINES))
            rows.append([f"`{name}`", f"`{config}`", f"{found['search']['value']:.2f}", *gaps])
        publish(PAGE, "function_baselines", table(["objective", "preset", "search", "hold", *BASELINES], rows))

    def others(self, trace: Path) -> None:
        names = ["hold", "fixed", "search", "pretrained:default", "ppo"]
        self.compare("discrete", [*names, "bcd"], load_scenario("discrete"), 10)
        self.compare(f"trace-{trace.stem}", names, load_scenario(trace=trace), 20)


def references(scenario: Scenario, rule: str) -> dict[str, Any]:
    """What the aim control's fixed step gives with nothing learned."""
    env = gym.make("PASS-v0", config=scenario, control="aim")
    untrained = [agents.load(PPO("MlpPolicy", env, seed=seed), scenario) for seed in THREE]
    return dict(zip(REFERENCES, ["aim:rule=zero", "aim:rule=random", untrained, rule], strict=True))


def believed_beams(scenario: Scenario) -> str:
    """The SINR that `search` would get if its beamformers, too, were computed on the channel estimate."""
    env, expert, levels = gym.make("PASS-v0", config=scenario), experts.make("search", scenario), []
    system = system_of(scenario)
    for seed in range(1000):
        obs, truth = env.reset(seed=seed)[0], flattened(scenario, env.unwrapped.true_frame())[0]
        x, split = decode_action(scenario, truth.antenna_x_m[0], expert.predict(obs)[0])
        beams = evaluate(scenario, decode_observation(scenario, obs), x, split).beamformers
        links = links_at(system, scenes_of(system, truth), np.zeros(1, int), x[None])[0]
        gains = np.abs((links * split).sum(axis=-1) @ beams) ** 2
        levels += list(np.diag(gains) / (gains.sum(axis=1) - np.diag(gains) + 1))
    median, met = 10 * np.log10(np.median(levels)), np.mean(np.array(levels) >= system.targets[0])
    return (
        f"With beams computed on the estimate, `search` gives a median SINR of {median:.1f} dB for its target of "
        f"{scenario.sinr_db:g} dB, and {met:.0%} of users meet the target (1000 drops)."
    )


def untrained_scorer(seed: int, scenario: Scenario | None = None) -> ScorerAgent:
    torch.manual_seed(seed)
    return ScorerAgent(scenario, ScorerNetwork(sites=True).tensors(), rounds=7, balanced=True)


def untrained_traveller(seed: int, scenario: Scenario) -> TravellerAgent:
    torch.manual_seed(seed)
    return TravellerAgent(scenario, TravellerNetwork().checkpoint().tensors)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trace", type=Path, default=DOCS.parent / "tests" / "data" / "three_walkers.csv")
    parser.add_argument("--out", type=Path, default=Path("runs/results"))
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    train_all(args.out / "agents", args.jobs)
    results = Results(args.out, args.jobs)
    publish(PAGE, "machine", machine())
    for section in (
        results.default,
        results.hotspot,
        results.travel,
        results.factory,
        results.transfer,
        results.rates,
        results.baselines,
        results.functions,
    ):
        section()
    results.others(args.trace)
    results.pedestrians(args.trace)
    leaderboard(args.out / "leaderboard", args.out / "agents", results.workers)
    delays(args.out / "agents")
    write_csv(DOCS / "results.csv", results.rows)


if __name__ == "__main__":
    main()
