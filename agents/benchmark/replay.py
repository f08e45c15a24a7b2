"""Check an entry: its stored actions must give its stored results, in an environment that it never saw."""

from typing import Any

from agents.evaluation.contest import Contest
from experts.runs.episode_store import EpisodeStore
from experts.runs.identity import agree
from experts.runs.play import Play
from pass_env import Family, InputError, Scenario, rollout
from pass_env.envs.stacks import control_of, own_copy
from pass_env.support.arrays import Array

_RESULTS = ("value", "power_w", "rate_bps_hz", "outage", "motion_energy_j")


class _Recording:
    """A policy that plays stored actions. It repeats the last if the episode goes on, and the lengths then differ."""

    def __init__(self, actions: Array) -> None:
        self.actions = actions

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, int]:
        step = state or 0
        return self.actions[min(step, len(self.actions) - 1)], step + 1


def keep_actions(contest: Contest) -> None:
    """Have every played episode store its actions."""
    for _, _, play in _plays(contest):
        play.keep += ("actions",)


def check_replays(contest: Contest, store: EpisodeStore, task: str, source: Scenario | Family, seeds: range) -> None:
    """Refuse an entry whose stored actions give other results in a new environment."""
    for name, index, play in _plays(contest):
        env = own_copy(source, control_of(play.env))
        for seed in seeds:
            stored = store.read(index, seed)
            replayed = rollout(env, _Recording(stored["actions"]), seed)
            if not agree(stored, {key: replayed[key] for key in _RESULTS if key in replayed}):
                raise InputError(
                    f"The entry {name!r} is refused: on {task}, its actions give other results in a new environment "
                    f"(seed {seed}). A policy must not change the environment that it plays."
                )


def _plays(contest: Contest) -> list[tuple[str, int, Play]]:
    """Return each `Play` with its entry's name and its index in the store."""
    return [
        (name, index, work)
        for name, method in contest.methods.items()
        for index, work in zip(contest.indices[name], method.works, strict=True)
        if isinstance(work, Play)
    ]
