"""How each shipped agent is trained: a recipe, and for most of them further ones that go on from its result."""

from pathlib import Path
from typing import Any

from agents.training import train
from agents.training.recipes import load_recipe
from experts.runs.jobs import Progress, silent
from pass_env import Scenario, load_scenario

_DROPS = {"mobility": "independent", "episode_frames": 10}
_WALKING = {"frames_per_stage": 4000, "eval_episodes": 64}
# The scenario, the first recipe and changes to it, and the recipes for fine-tuning, which gains nothing under scatter.
PLANS: dict[str, tuple[Scenario, str, dict[str, Any], tuple[str, ...]]] = {
    "default": (load_scenario(), "dagger_mixed", {}, ("es_mixed",)),
    "hotspot": (load_scenario("hotspot"), "dagger_hotspot", {"rounds": 7, "balanced": True}, ("es_hotspot",)),
    "factory": (load_scenario("factory", **_DROPS), "dagger_factory", {}, ()),
    "corridor": (load_scenario("corridor"), "dagger_travel", {}, ("proxy",)),
    "walking": (load_scenario("walking"), "dagger_travel", _WALKING, ("proxy",)),
    "walking_mixed": (load_scenario("walking"), "dagger_travel", _WALKING, ("proxy", "proxy_mixed")),
    "warehouse": (load_scenario("warehouse"), "queues_mixed", {}, ()),
}
# Runs that are then resumed up to so many steps, which also raises their learning rate again.
_EXTENDED = {"warehouse": 16_000_000}


def train_agent(name: str, out: Path, seed: int = 0, progress: Progress = silent) -> Path:
    """Train into a folder of `out` for each recipe, continuing what is there, and return the last run."""
    shared: dict[str, Any] = {"seed": seed, "resume": True, "progress": progress}
    if name == "gnn":  # its recipes name their own tasks
        taught = train("gnn", out / "imitation", recipe="gnn_pretrained", **shared)
        rewarded = train("gnn", out / "rewards", init=taught, recipe="gnn_pretrained_rewards", **shared)
        return _with_dear_teacher(out, rewarded, ("racks", "polish"), shared)
    scenario, first, options, tunings = PLANS[name]
    run, folders = None, list[str]()
    for recipe in (first, *tunings):
        method = recipe.partition("_")[0]
        folders.append(recipe if method in folders else method)
        run = train(
            method, out / folders[-1], scenario, init=run, recipe=recipe, options=None if run else options, **shared
        )
    if name in _EXTENDED:
        train(method, out / method, scenario, recipe=first, options={"steps": _EXTENDED[name]}, **shared)
    return out / folders[-1]


def _with_dear_teacher(out: Path, run: str | Path, stages: tuple[str, ...], shared: dict[str, Any]) -> Path:
    """The last runs of `gnn`, in which a traveller that is trained for the dear motor teaches that task."""
    dear = {"motor_power_w": 0.35}
    walking = load_scenario("walking", **dear)
    teacher = train("proxy", out / "teacher", walking, init="pretrained:walking_mixed", recipe="proxy_dear", **shared)
    for stage in stages:
        tasks = load_recipe("gnn", recipe := f"gnn_pretrained_{stage}").model_dump(exclude_defaults=True)["tasks"]
        tasks = [task | {"expert": teacher.as_posix()} if task.get("fields") == dear else task for task in tasks]
        run = train("gnn", out / stage, init=run, recipe=recipe, options={"tasks": tasks}, **shared)
    return Path(run)
