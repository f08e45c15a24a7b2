"""How each shipped agent is trained: DAgger, then evolution strategies on the reward or gradients through the proxy."""

from pathlib import Path
from typing import Any

from agents.training import train
from experts.runs.jobs import Progress, silent
from pass_env import Scenario, load_scenario

_DROPS = {"mobility": "independent", "episode_frames": 10}
# The scenario, DAgger's recipe and changes to it, and the recipe for fine-tuning, which gains nothing under scatter.
PLANS: dict[str, tuple[Scenario, str, dict[str, Any], str | None]] = {
    "default": (load_scenario(), "dagger_mixed", {}, "es_mixed"),
    "hotspot": (load_scenario("hotspot"), "dagger_hotspot", {"rounds": 7, "balanced": True}, "es_hotspot"),
    "factory": (load_scenario("factory", **_DROPS), "dagger_factory", {}, None),
    "corridor": (load_scenario("corridor"), "dagger_travel", {}, "proxy"),
    "walking": (load_scenario("walking"), "dagger_travel", {"frames_per_stage": 4000, "eval_episodes": 64}, "proxy"),
}


def train_agent(name: str, out: Path, seed: int = 0, progress: Progress = silent) -> Path:
    """Train into `out`/dagger and a folder for the fine-tuning, continuing what is there, and return the last run."""
    scenario, cloning, options, tuning = PLANS[name]
    shared: dict[str, Any] = {"seed": seed, "resume": True, "progress": progress}
    cloned = train("dagger", out / "dagger", scenario, recipe=cloning, options=options, **shared)
    if tuning is None:
        return cloned
    method = tuning.partition("_")[0]
    return train(method, out / method, scenario, init=cloned, recipe=tuning, **shared)
