"""`pretrained:gnn` beside its rivals, and its speed. It fills in docs/results.md."""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

import agents
import experts
from agents.comparison import compare
from agents.networks.gnn.module import Gnn
from agents.networks.playing import agent_of
from measurements.pages import DOCS, Row, publish, table, target
from measurements.release import RELEASE, Tree, released
from measurements.timing import Job, one_by_one, seconds
from pass_env import Family, Scenario, load_family, load_scenario
from pass_env.controls.graph.control import GraphControl
from pass_env.objectives import objective_of
from pass_env.scenario.family import example_of
from pass_env.scenario.shipped import halls
from pass_env.support.errors import OutsideTrainingWarning

AGENT = "pretrained:gnn"
FIRST_SEED = 950_000
PARKED = "parked:group=1,spread=0.343,stagger=0.814,pull=0,"  # as suite 3 tunes it for `corridors`
PARKED += "pace=0.398,creep=1.71,near_m=0.306,retreat_mps=0.0819"
_FIRST_EPISODE = "import agents, pass_env; pass_env.rollout('warehouse', agents.load('pretrained:{}'), 0)"


class Case(NamedTuple):
    source: Scenario | Family
    episodes: int
    optimizer: str
    rules: tuple[str, ...]  # of which the best is shown


def over_racks(rng: np.random.Generator) -> dict[str, Any]:
    """Draw one of `halls`, but with each antenna over the middle of a rack at first."""
    hall = halls(rng)
    middles = np.array(hall["boxes"])[:, :2].mean(axis=1)
    return hall | {"initial_x_m": rng.choice(middles, (hall["n_waveguides"], 1)).round(3).tolist()}


def cases() -> dict[str, Case]:
    gathering = "match:step=graph"
    still = "constant:control=graph"
    return {
        "`default`": Case(load_scenario(), 20, "search", (still, gathering, "aim")),
        "`corridor`": Case(load_scenario("corridor"), 16, "planner", (gathering, "travel")),
        "`rooms`": Case(load_family("rooms", episode_frames=2), 64, "search", (gathering,)),
        "`halls` with antennas that start over racks": Case(
            Family("warehouse", "measurements.one_agent:over_racks"), 96, "planner", ("intercept",)
        ),
        "`corridors`": Case(load_family("corridors"), 16, "planner", (PARKED, "travel")),
    }


def untrained(scenario: Scenario) -> Any:
    import torch

    torch.manual_seed(0)
    checkpoint = Gnn([GraphControl(scenario).layout]).checkpoint()
    checkpoint.about.update(scenario=scenario.stored(), scenarios=[])
    return agent_of(checkpoint, "untrained", None)


def quality(name: str, case: Case, folder: Path) -> list[str]:
    scenario = example_of(case.source)
    rivals = [case.optimizer, *case.rules, "match"]
    policies = {"untrained": untrained(scenario)} | {one: one for one in (AGENT, *rivals)}
    run = {"episodes": case.episodes, "seed": FIRST_SEED, "reference": case.optimizer}
    found = compare(policies, folder / name.split("`")[1], case.source, **run).summary["policies"]
    objective = objective_of(scenario)
    levels = {label: one[objective.key] for label, one in found.items()}
    rule = min(case.rules, key=lambda one: objective.loss(levels[one]))
    low, high = found[AGENT][objective.named("difference_ci")]
    return [
        f"{name}, {objective.unit}",
        f"{levels['untrained']:.2f}",
        f"{levels['match']:.2f}",
        f"{levels[rule]:.2f} `{rule.partition(':')[0]}`",
        f"**{levels[AGENT]:.2f}**",
        f"{levels[case.optimizer]:.2f} `{case.optimizer}`",
        f"{found[AGENT][objective.named('difference')]:+.2f} [{low:+.2f}, {high:+.2f}]",
    ]


def gnn_speeds(folder: Path, scs_solves: Job, solves: int) -> Iterator[Row]:
    obs = gym.make_vec("PASS-v0", solves, config="warehouse").reset(seed=0)[0]
    own, scs = seconds({"own": one_by_one(agents.load(AGENT, "warehouse").predict, obs), "scs": scs_solves}).values()
    yield target("one decision on `warehouse` ÷ SCS solve", f"{1e6 * own / solves:.0f} µs", own / scs, high=0.2)
    rooms = [load_family("rooms").draw(FIRST_SEED + i) for i in range(8)]
    batches = [gym.make_vec("PASS-v0", 64, config=room).reset(seed=0)[0] for room in rooms]

    def deciding(make: Any) -> Job:
        return one_by_one(lambda pair: pair[0].predict(pair[1]), list(zip(map(make, rooms), batches, strict=True)))

    jobs = {"own": deciding(partial(agents.load, AGENT)), "search": deciding(partial(experts.make, "search"))}
    own, search = seconds(jobs, 1).values()
    yield target("8 × 64 drops of `rooms`, `search` ÷ `gnn`", f"{1e6 * own / 512:.0f} µs a drop", search / own, 50)
    sources = {"gnn": DOCS.parent, "warehouse": released(folder, RELEASE)}
    trees = {name: Tree(source, folder / "gnn-cache") for name, source in sources.items()}
    starts = {name: partial(tree.run_cold, _FIRST_EPISODE.format(name)) for name, tree in trees.items()}
    own, old = seconds(starts, 3).values()
    what = f"empty cache: the first episode, `gnn` ÷ `pretrained:warehouse` in release {RELEASE}"
    yield target(what, f"{own:.0f} and {old:.0f} s", own / old, high=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/results/one_agent"))
    warnings.simplefilter("ignore", OutsideTrainingWarning)
    rows = [quality(name, case, parser.parse_args().out) for name, case in cases().items()]
    header = ["task", "untrained", "`match`", "best hand rule", "`gnn`", "optimizer", "`gnn` less that"]
    publish("pretrained", table(header, rows))


if __name__ == "__main__":
    main()
