"""What a run trains on: a scenario, a family, a recipe's mix, or its tasks."""

from agents.training.recipes import CloningRecipe, DaggerRecipe, GraphRecipe, Recipe, Sb3Recipe, Task, scenarios_of
from pass_env import Family, InputError, Scenario, load_family, load_scenario
from pass_env.scenario.family import on_trace_part
from pass_env.scenario.seeds import episode_seeds

_DRAWS = 24  # of a family, for the methods that keep a simulator for each scenario


def sources_of(recipe: Recipe, scenario: Scenario, family: Family | None) -> list[Scenario | Family]:
    """Return the scenarios or families of a recipe's tasks, or the family, or the scenario under the recipe's mix."""
    tasks = getattr(recipe, "tasks", None)
    mix = getattr(recipe, "mix", None)
    if mix and (family or tasks):
        raise InputError(f"A recipe's mix is a finite family, so it cannot go with {'tasks' if tasks else 'a family'}.")
    sources = list(map(_source, tasks)) if tasks else [family] if family else list(scenarios_of(recipe, scenario))
    for source in sources:
        if isinstance(source, Family):
            source.check_draws()
    return sources  # type: ignore[return-value]


def _source(task: Task) -> Scenario | Family:
    if task.config and task.family:
        raise InputError("A task has a config or a family, and not both.")
    source = load_family(task.family, **task.fields) if task.family else load_scenario(task.config, **task.fields)
    return on_trace_part(source, "training")


def with_draws(recipe: Recipe, family: Family | None, seed: int) -> Recipe:
    """Return the recipe of a method that cannot draw as it goes, with some of the family's scenarios as its mix."""
    if not family or isinstance(recipe, GraphRecipe | Sb3Recipe):
        return recipe
    if isinstance(recipe, CloningRecipe) and not isinstance(recipe, DaggerRecipe):
        raise InputError("`train bc` takes no family. Use `train gnn` or `train dagger`.")
    draws = (family.draw(draw_seed) for draw_seed in episode_seeds("training", seed, _DRAWS))
    return recipe.model_copy(update={"mix": [draw.model_dump() for draw in draws]})
