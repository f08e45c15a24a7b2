"""Record an expert's demonstrations."""

from pathlib import Path
from typing import Any

from experts.base import Options
from experts.binding import follow_wrappers
from experts.demos import (
    RECORDED,
    Demonstrations,
    dataset_files,
    dataset_id,
    dataset_names,
    write_dataset,
    write_namespace,
)
from experts.jobs import LOCAL, Progress, Workers, silent
from experts.nearest import Nearest, on_control, refuse_lost_moves
from experts.registry import make
from experts.runs.episode_store import EpisodeStore
from experts.runs.identity import agree, code_identity, decider_identity, decides_differently, identity, is_blind
from experts.runs.play import Play
from experts.runs.run_folder import read_record, remove, run_folder
from pass_env import Policy, scenario_of
from pass_env.controls.graph.control import GraphControl
from pass_env.envs.rollout import checked_policy, fitted, is_maker, made
from pass_env.envs.stacks import control_keyword, own_copy
from pass_env.scenario.family import family_of
from pass_env.scenario.seeds import episode_seeds

__all__ = ["collect"]


def collect(
    expert: str | Policy,
    env: Any,
    out: str | Path,
    episodes: int = 200,
    seed: int = 0,
    workers: Workers = LOCAL,
    force: bool = False,
    progress: Progress = silent,
) -> Demonstrations:
    """Record an expert's demonstrations as a Minari dataset. The same call continues an interrupted one.

    Args:
        expert: Its name, with any options, as in `search:effort=4`; or any policy, such as a loaded agent.
        env: An environment, a family, or a scenario as a preset name, TOML path, dict or `Scenario`. Wrappers are
            played too. A family is recorded on the graph control. There and on the travel control, an expert of raw
            actions is recorded as the nearest actions of that control.
        out: The run's folder.
        episodes: How many to record.
        seed: Picks a block of seeds that no test or training uses.
        workers: Where the episodes are played.
        force: Whether to replace another run's results in `out`.
        progress: Called with a stage's name, the work done and the total.

    Returns:
        The `Demonstrations`.
    """
    is_bare_family = family_of(env) and not hasattr(env, "unwrapped")
    out = Path(out)
    world = own_copy(env, GraphControl if is_bare_family else None, trace_part="training")
    name = (
        expert
        if isinstance(expert, str)
        else getattr(expert if is_maker(expert) else type(expert), "__name__", "policy").lower()
    )
    source = (
        make(expert, world)
        if isinstance(expert, str)
        else checked_policy(made(expert, world) if is_maker(expert) else expert)
    )
    follow_wrappers(source, world)
    policy = fitted(on_control(source, world), world)
    seeds = episode_seeds("demonstration", seed, episodes)
    settings = identity(world) | {"expert": name, "seed": seed, "first_episode_seed": seeds[0], "episodes": episodes}
    settings |= {"policy": decider_identity(source)} | control_keyword(world)
    if isinstance(policy, Nearest):
        refuse_lost_moves(policy, world, seeds)
    with run_folder(out, "collect", settings, dataset_names(name), force, _leftovers(out)):
        store = EpisodeStore(out / ".episodes", is_blind(settings))
        play = Play(world, policy, RECORDED, seeds[0])
        if len(dataset_files(out, name)) == 2:
            dataset = Demonstrations(out / dataset_id(name)).dataset
            for i, episode_seed in enumerate(seeds if store.is_blind else seeds[:1]):
                if not agree({"actions": dataset[i].actions, "rewards": dataset[i].rewards}, play(episode_seed)):
                    raise decides_differently(out, f"the dataset's episode {i}" if i else "the dataset's first episode")
        else:
            options = getattr(source, "options", None)
            about = {"expert": name, "expert_options": options.model_dump() if isinstance(options, Options) else {}}
            about |= code_identity(scenario_of(world))
            write_dataset(out, world, about, seeds, store.in_order(play, seeds, workers, progress))
        write_namespace(out)
        remove(out, store.files())
    return Demonstrations(out / dataset_id(name))


def _leftovers(out: Path) -> list[Path]:
    """Return the stored episodes in a folder, and the dataset of any `collect` that it records."""
    record = read_record(out) or {}
    dataset = dataset_files(out, record["settings"]["expert"]) if record.get("command") == "collect" else []
    return [*dataset, *EpisodeStore(out / ".episodes").files()]
