"""What `train gnn` makes of problems that it has not met, beside its rivals. It fills in docs/results.md.

Finished runs and scores in the folder are kept, so several processes may share out the problems.
"""

import argparse
import re
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import agents
import experts
import pass_env
from agents.loading import policy_of
from agents.networks.gnn.module import Gnn
from agents.training import train
from experts import Decision
from experts.rules.match import Match
from measurements.pages import DOCS, kept, publish, table
from measurements.training import seconds_of
from pass_env import Frame, Scenario, load_scenario, model
from pass_env.controls.graph.control import GraphControl
from pass_env.envs.rollout import batch_steps
from pass_env.objectives import delay, objective_of
from pass_env.support.errors import OutsideTrainingWarning
from pass_env.support.units import to_watts

SEEDS = (0, 1, 2)
FIRST_TEST = 910_000
FIRST_TUNING = 920_000
DROPS = 40
EPISODES = 64
MANUALS_EPISODES = range(20)
ALONE = ("secrecy", "battery")  # which also train without siblings
_DIALS = [{"fairness": a, "avoid": b} for a in (-1, -0.5, 0, 0.5, 1) for b in (-0.5, 0, 0.5, 1)]
_MARGIN = 1.001  # over the floor, for an action's rounding
_LINK = {"n_waveguides": 1, "n_antennas": 1, "n_users": 1, "movement": "none"}
STATIC = {name: {"objective": name} for name in ("tdma", "uplink", "secrecy")}
STATIC |= {name: {"objective": name, "n_waveguides": 1} for name in ("multicast", "qos")}


class FlooredMatch(Match):
    """With NOMA's usual shares: each weaker user gets just 1 bit/s/Hz, and the strongest gets what is left."""

    def decide(self, frames: Frame) -> Decision:
        scenario = self.scenario
        decision = super().decide(frames)
        channel = model.channel(scenario, frames.users_xy_m, decision.x, decision.split)[..., 0]
        snr = np.abs(channel) ** 2 * to_watts(scenario.power_budget_dbm) / to_watts(scenario.noise_dbm)
        shares = np.zeros_like(snr)
        left = np.ones(len(snr))
        drops = np.arange(len(snr))
        *weaker, strongest = snr.argsort(axis=1).T
        for user in weaker:
            shares[drops, user] = np.minimum((left + 1 / snr[drops, user]) / 2 * _MARGIN, left)
            left -= shares[drops, user]
        shares[drops, strongest] = left
        return replace(decision, variables={"shares": shares})


def register() -> None:
    """The manual's own objectives, and `delay` with smaller and more frequent bursts of a Poisson size."""
    page = "".join((DOCS / name).read_text("utf-8") for name in ("own-problem.md", "extending.md"))
    names = {"np": np, "pass_env": pass_env}
    for name in ("multicast", "noma_with_floor", "battery", "weather"):
        exec(re.search(rf"(?s)def {name}\(.*?\n\n\n", page)[0], names)
    pass_env.register_objective("multicast", names["multicast"])
    shares = {"shares": pass_env.Shares("K")}
    share = {"share": pass_env.Real(0, 1)}
    pass_env.register_objective("qos", names["noma_with_floor"], variables=shares, constraints=["margin"])
    pass_env.register_objective(
        "battery", names["battery"], variables=share, state={"store": 1.0}, inputs=names["weather"]
    )
    pass_env.register_objective("steady", delay.delay, inputs=_steady)


def _steady(scenario: Scenario, rng: np.random.Generator) -> dict[str, np.ndarray]:
    shape = scenario.episode_frames, scenario.n_users
    return {"arrivals": (rng.random(shape) < 0.3) * rng.poisson(8 / 3, shape)}


def scenario_for(name: str) -> Scenario:
    if name in STATIC:
        return load_scenario("snapshot", **STATIC[name])
    return load_scenario(objective=name, **_LINK) if name == "battery" else load_scenario("warehouse", objective=name)


def mean_of(scenario: Scenario, policy: Any, first: int = FIRST_TEST) -> float:
    is_static = scenario.mobility == "independent"
    played = scenario.replace(episode_frames=1) if is_static else scenario
    if isinstance(policy, str):
        policy = (experts.make if policy.partition(":")[0] in experts.names() else agents.load)(policy, played)
    seeds = range(first, first + (DROPS if is_static else EPISODES))
    steps = batch_steps(played, policy, MANUALS_EPISODES if scenario.objective == "battery" else seeds)
    return float(np.mean([objective_of(played).value(info) for *_, info in steps]))


def untrained(scenario: Scenario, seed: int) -> Any:
    import torch

    torch.manual_seed(seed)
    return policy_of(Gnn([GraphControl(scenario).layout]).checkpoint(), scenario)


def rivals(name: str, folder: Path) -> dict[str, Any]:
    scenario = scenario_for(name)
    found = {"untrained": float(np.mean([mean_of(scenario, untrained(scenario, seed)) for seed in SEEDS]))}
    if name not in STATIC:
        return found | ({"rule": mean_of(scenario, "dispatch")} if name == "steady" else {})
    rules = [(FlooredMatch if name == "qos" else Match)(scenario, step="graph", **dials) for dials in _DIALS]
    rule = max(rules, key=lambda one: mean_of(scenario, one, FIRST_TUNING))
    found |= {"rule": mean_of(scenario, rule), "match": mean_of(scenario, "match")}
    found |= {"ppo": mean_of(scenario, str(train("ppo", folder / f"{name}-ppo", scenario, resume=True)))}
    for key, case in {"": scenario, "+1": scenario.replace(n_users=scenario.n_users + 1)}.items():
        found |= {f"{one}{key}": mean_of(case, one) for one in ("hold", "search")}
    return found


def learned(name: str, folder: Path, seed: int, siblings: int = 8) -> dict[str, float]:
    scenario = scenario_for(name)
    out = folder / f"{name}-{seed}-{siblings}"
    train("gnn", out, scenario, init="pretrained:gnn", seed=seed, resume=True, options={"siblings": siblings})
    found = {"value": mean_of(scenario, str(out)), "seconds": seconds_of(out)}
    if name in STATIC:
        found["+1"] = mean_of(scenario.replace(n_users=scenario.n_users + 1), str(out))
    return found


def _row(name: str, others: dict[str, Any], runs: list[dict[str, float]], alone: dict[str, float]) -> list[str]:
    def shown(value: float | None, key: str = "") -> str:
        if value is None or name not in STATIC:
            return "" if value is None else f"{value:.3f}"
        return f"{(value - others['hold' + key]) / (others['search' + key] - others['hold' + key]):.1%}"

    return [
        f"`{name}`",
        f"{others['hold']:.2f}; {others['search']:.2f}" if name in STATIC else "",
        *(shown(others.get(key)) for key in ("untrained", "match", "rule", "ppo")),
        ", ".join(shown(run["value"]) for run in runs),
        ", ".join(shown(run["+1"], "+1") for run in runs if "+1" in run),
        shown(alone.get("value")),
        f"{max(run['seconds'] for run in runs):.0f}",
    ]


def main() -> None:
    names = [*STATIC, "battery", "steady"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=names, help="Measure this one alone. Repeatable.")
    parser.add_argument("--out", type=Path, default=Path("runs/results/any_problem"))
    arguments = parser.parse_args()
    rows = []
    folder = arguments.out
    folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", OutsideTrainingWarning)
    register()
    for name in arguments.only or names:
        others = kept(folder / f"{name}.json", partial(rivals, name, folder))
        runs = [kept(folder / f"{name}-{seed}.json", partial(learned, name, folder, seed)) for seed in SEEDS]
        alone = kept(folder / f"{name}-alone.json", partial(learned, name, folder, 0, 1)) if name in ALONE else {}
        rows.append(_row(name, others, runs, alone))
        print(*rows[-1], sep=" | ", flush=True)
    header = ["objective", "`hold`; `search`", "untrained", "`match`", "tuned rule", "`train ppo`", "`train gnn`"]
    if not arguments.only:
        publish("any_problem", table([*header, "one user more", "no siblings", "training, s"], rows))


if __name__ == "__main__":
    main()
