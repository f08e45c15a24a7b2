"""How each shipped agent is trained: a chain of recipes, each of which goes on from the result of the last."""

from pathlib import Path
from typing import Any, NamedTuple

from agents.training import train
from experts.jobs import Progress, silent
from pass_env import Scenario, load_scenario


class Chain(NamedTuple):
    """The runs that make one shipped agent."""

    scenario: Scenario | None  # None where the recipes name their own tasks
    recipes: tuple[str, ...]  # each begins with its method's name
    first_options: dict[str, Any] | None = None  # changes to the first recipe


CHAINS = {
    "gnn": Chain(None, ("gnn_pretrained_halls", "gnn_pretrained", "gnn_pretrained_rewards")),
    "default": Chain(load_scenario(), ("dagger_mixed", "es_mixed")),
    "hotspot": Chain(load_scenario("hotspot"), ("dagger_hotspot", "es_hotspot"), {"rounds": 7, "balanced": True}),
    # Fine-tuning gains nothing under scatter.
    "factory": Chain(load_scenario("factory", mobility="independent", episode_frames=10), ("dagger_factory",)),
}


def train_agent(name: str, out: Path, seed: int = 0, progress: Progress = silent) -> Path:
    """Train into a folder of `out` for each recipe, continuing what is there, and return the last run."""
    chain = CHAINS[name]
    run = None
    for recipe in chain.recipes:
        method = recipe.partition("_")[0]
        options = None if run else chain.first_options
        run = train(
            method,
            out / recipe,
            chain.scenario,
            init=run,
            recipe=recipe,
            options=options,
            seed=seed,
            resume=True,
            progress=progress,
        )
    return out / chain.recipes[-1]
