"""Record an expert's demonstrations."""

import shutil
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from experts.base import FramePolicy
from experts.demos import RECORDED, Demonstrations, dataset_id, write_dataset, write_namespace
from experts.episode_store import EpisodeStore
from experts.identity import agree, decides_differently, identity
from experts.jobs import LOCAL, Progress, Workers, silent
from experts.registry import make
from pass_env import Policy, rollout
from pass_env.config import scenario_of
from pass_env.envs.single import PassEnv
from pass_env.files.run_folder import prepare_folder, read_record
from pass_env.rollout import Episode
from pass_env.seeds import episode_seeds


@dataclass
class Play:
    """The work of playing one episode. `statuses` lists how the policy's solver fared, if it keeps count."""

    env: PassEnv
    policy: Policy
    keep: tuple[str, ...]  # the arrays worth storing

    def __call__(self, seed: int) -> Episode:
        counter = self.policy.statuses if isinstance(self.policy, FramePolicy) else Counter[str]()
        counter.clear()
        episode = rollout(self.env, self.policy, seed)
        episode["statuses"] = np.array(sorted(counter.elements()), dtype=np.str_)
        return {key: episode[key] for key in self.keep if key in episode}


def collect(
    expert: str,
    env: Any,
    out: str | Path,
    episodes: int = 200,
    seed: int = 0,
    workers: Workers = LOCAL,
    force: bool = False,
    progress: Progress = silent,
) -> Demonstrations:
    """Write a Minari dataset under `out`. The same call continues an interrupted one."""
    out, world = Path(out), PassEnv(scenario_of(env))
    policy, seeds = make(expert, world), episode_seeds("demonstration", seed, episodes)
    settings = identity(world) | {"expert": expert, "seed": seed, "first_episode_seed": seeds[0], "episodes": episodes}
    earlier = (read_record(out) or {}).get("settings", {}).get("expert", expert)
    prepare_folder(out, "collect", settings, [dataset_id(earlier), dataset_id(expert), ".episodes"], force)
    store = EpisodeStore(out / ".episodes")
    play = Play(world, policy, RECORDED)
    if (out / dataset_id(expert)).is_dir():
        first = Demonstrations(out / dataset_id(expert)).dataset[0]
        if not agree({"actions": first.actions, "rewards": first.rewards}, play(seeds[0])):
            raise decides_differently(out, "the dataset's first episode")
    else:
        store.complete([play], seeds, workers, progress)
        options = {"expert": expert, "expert_options": policy.options.model_dump()}
        write_dataset(out, world, options, seeds, (store.read(0, one) for one in seeds))
    write_namespace(out)
    shutil.rmtree(store.folder, ignore_errors=True)
    return Demonstrations(out / dataset_id(expert))
