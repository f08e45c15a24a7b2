"""Check that a dataset can teach in a scenario."""

import numpy as np

from experts.binding import mismatch
from experts.demos import Demonstrations
from experts.runs.identity import agree, code_digests, code_identity
from experts.runs.run_folder import differences, edits_in
from pass_env import InputError, Scenario
from pass_env.controls import control_named, stored_control
from pass_env.envs.stacks import own_copy
from pass_env.mobility.registry import synthetic_of
from pass_env.scenario.fields import BESIDE_DECISIONS
from pass_env.scenario.paths import as_written
from pass_env.scenario.stored import restored_scenario, with_paths_of
from pass_env.support.fingerprints import is_comparable


def check_dataset(demos: Demonstrations, scenario: Scenario, reads_graphs: bool) -> None:
    """Refuse a dataset of another control, scenario or function than a learner's. `reads_graphs` holds for `gnn`."""
    control = demos.about.get("control")
    if demos.about.get("family") and not (reads_graphs and control):
        raise InputError(f"{demos.path} holds a family's episodes, which only `train gnn` reads, on control='graph'.")
    if control and not (reads_graphs and control_named(control).pads):
        raise InputError(f"{demos.path} holds actions of control = {control!r}; training needs raw ones.")

    stored = demos.scenario.model_dump(exclude=BESIDE_DECISIONS)
    changed = [name for name, value in stored.items() if as_written(getattr(scenario, name)) != as_written(value)]
    if changed:
        raise InputError(f"The dataset {demos.path} does not fit the scenario: {mismatch(changed, stored, scenario)}.")

    recorded = {key: digest for key, digest in code_identity(scenario).items() if key in demos.about}
    if edits := edits_in(differences({key: demos.about[key] for key in recorded}, recorded)):
        raise InputError(f"{demos.path} was collected with another version of {edits}.")
    is_settled = all(
        is_comparable(demos.about.get(key, digest), digest) for key, digest in code_digests(scenario).items()
    )
    if not is_settled and not _replays(demos, scenario):
        raise InputError(
            f"{demos.path} was collected with another version of your function: its first episode gives other rewards."
        )


def _replays(demos: Demonstrations, scenario: Scenario) -> bool:
    """Return whether the first episode's actions give its rewards, or it cannot be played again to tell."""
    if demos.about.get("wrappers") or demos.about.get("family") or not synthetic_of(demos.scenario):
        return True
    recorded_in = restored_scenario(with_paths_of(scenario, demos.about["scenario"]))
    env = own_copy(recorded_in, stored_control(demos.about))
    env.reset(seed=demos.about["seeds"][0])
    episode = demos.dataset[0]
    rewards = []
    for action in episode.actions:
        _, reward, terminated, truncated, _ = env.step(action)
        rewards.append(reward)
        if terminated or truncated:
            break
    return agree({"rewards": episode.rewards}, {"rewards": np.array(rewards)})
