"""Demonstrations on disk, as a Minari dataset."""

import json
import re
import shutil
from collections.abc import Iterable
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec, WrapperSpec

from experts.runs.anchors import reference_scores
from experts.runs.identity import flattened
from experts.runs.play import STATE
from pass_env import InputError, Scenario, load_scenario, scenario_of
from pass_env.controls import Raw, control_named
from pass_env.controls.registry import VERSION_KEY, recorded_name
from pass_env.envs.rollout import STEP_OF_FRAME, Episode
from pass_env.envs.single import DiscreteEnv, PassEnv, RateEnv
from pass_env.envs.stacks import control_keyword, control_of, wrapper_names, wrappers_of
from pass_env.files.atomic import check_room, flush, patiently, write_json
from pass_env.frames.actions import action_size
from pass_env.frames.observations import observation_size
from pass_env.objectives import objective_of
from pass_env.scenario.family import family_of
from pass_env.scenario.stored import migrated
from pass_env.support.arrays import Array
from pass_env.support.versions import check_version

FORMAT_VERSION = 5
_STEPS = ("observations", "actions", "rewards")
_INFOS = ("power_w", "transmit_power_w", "motion_energy_j", "outage", "rate_bps_hz", "value")
RECORDED = (*_STEPS, *_INFOS, "terminated", STEP_OF_FRAME, STATE)
_WHOLE_FRAME = {"PASS-v0": PassEnv, "PASSDiscrete-v0": DiscreteEnv, "PASSRate-v0": RateEnv}
_SPARE_BYTES = 2**16  # more than HDF5's own tables take for an episode
_EPISODES_PER_WRITE = 32  # HDF5's cache grows for as long as a file stays open


def dataset_id(expert: str) -> str:
    """Return the id under which `minari.load_dataset` finds it, with MINARI_DATASETS_PATH set to the run folder."""
    return f"pass/{re.sub(r'[^A-Za-z0-9_]', '_', expert.partition(':')[0])}-v0"


def dataset_names(expert: str) -> list[str]:
    """Return the files of its dataset, within the run folder."""
    return [f"{dataset_id(expert)}/data/{name}" for name in ("main_data.hdf5", "metadata.json")]


def dataset_files(out: Path, expert: str) -> list[Path]:
    return [out / name for name in dataset_names(expert) if (out / name).exists()]


def write_dataset(out: Path, env: gym.Env, about: dict[str, Any], seeds: range, episodes: Iterable[Episode]) -> None:
    """Stream episodes into a hidden folder, and move it into place once it is whole."""
    import minari
    from minari.data_collector import EpisodeBuffer
    from minari.dataset.minari_storage import MinariStorage

    name = dataset_id(about["expert"])
    staging = out.absolute() / ".partial-dataset"
    shutil.rmtree(staging, ignore_errors=True)
    staging.mkdir()
    file = staging / "data" / "main_data.hdf5"
    check_room(staging / file.name, 2 * _SPARE_BYTES + 64 * len(seeds))  # HDF5 can crash the process if a write fails
    storage = MinariStorage.new(staging / "data", env.observation_space, env.action_space, _spec_of(env))
    changes: dict[str, Any] = control_keyword(env) | ({"wrappers": names} if (names := wrapper_names(env)) else {})
    changes[VERSION_KEY] = control_of(env).version
    if family := family_of(env):
        changes |= {"scenario": family.base.stored(), "family": family.stored()}
    ours = {"format_version": FORMAT_VERSION, "scenario": scenario_of(env).stored(), "seeds": list(seeds), **changes}
    storage.update_metadata(
        {
            "dataset_id": name,
            "minari_version": minari.__version__,
            "algorithm_name": about["expert"],
            "description": f"Demonstrations by pass-gym's {about['expert']}.",
            "pass_gym": ours | about,
            **reference_scores(env),
        }
    )
    buffers = (EpisodeBuffer(seed=seed, **_fields(episode)) for seed, episode in zip(seeds, episodes, strict=True))
    while chunk := list(islice(buffers, _EPISODES_PER_WRITE)):
        parts = ({"observations": buffer.observations, "actions": buffer.actions, **buffer.infos} for buffer in chunk)
        arrays = [
            *(buffer.rewards for buffer in chunk),
            *(part for fields in parts for part in flattened(fields).values()),
        ]
        check_room(file, int(1.1 * sum(part.nbytes for part in arrays)) + _SPARE_BYTES * len(chunk))
        storage.update_episodes(chunk)
    storage.update_metadata({"dataset_size": storage.get_size()})
    (out / name / "data").mkdir(parents=True, exist_ok=True)
    for part in (file, file.with_name("metadata.json")):  # the last makes it a dataset
        flush(part)
        patiently(out / name / "data" / part.name, partial(part.replace, out / name / "data" / part.name))
    shutil.rmtree(staging)


def _spec_of(env: gym.Env) -> EnvSpec:
    """Return the spec from which Minari rebuilds `env`.

    It holds only the fields that were set, so that `recover_environment(n_waveguides=...)` can override the rest.
    """
    scenario = scenario_of(env)
    played = {"family": family.stored()} if (family := family_of(env)) else {"config": scenario.stored_as_set()}
    env_id = objective_of(scenario).env_id
    kwargs = played | control_keyword(env)
    wrappers = tuple(map(_wrapper_spec, reversed(wrappers_of(env))))
    return EnvSpec(env_id, gym.spec(env_id).entry_point, kwargs=kwargs, additional_wrappers=wrappers)


def _wrapper_spec(wrapper: gym.Wrapper) -> WrapperSpec:
    """Return a wrapper's spec.

    Where JSON cannot hold its arguments they are left out, and Gymnasium then refuses to rebuild it.
    """
    kind = type(wrapper)
    kwargs = getattr(wrapper, "_saved_kwargs", None)
    is_plain = kwargs is not None and all(isinstance(value, str | int | float | None) for value in kwargs.values())
    return WrapperSpec(kind.__name__, f"{kind.__module__}:{kind.__name__}", kwargs if is_plain else None)


def write_namespace(out: Path) -> None:
    """Write the file without which Minari does not list, upload or describe the namespace."""
    if not (path := out / "pass" / "namespace_metadata.json").exists():
        write_json(path, {"description": "Demonstrations for pinching-antenna systems, made with pass-gym."})


def _fields(episode: Episode) -> dict[str, Any]:
    """Return an episode as the fields of Minari's `EpisodeBuffer`."""
    last = np.arange(len(episode["rewards"])) == len(episode["rewards"]) - 1
    # Minari keeps an info for the reset too; nothing has been spent by then.
    infos = {key: np.insert(_by_step(episode, key), 0, 0, axis=0) for key in _INFOS if key in episode}
    frames_played = np.arange(len(last) + 1)
    if STEP_OF_FRAME in episode:
        frames_played = np.searchsorted(episode[STEP_OF_FRAME], frames_played)
    states = {
        key.removeprefix(STATE): values[frames_played] for key, values in episode.items() if key.startswith(STATE)
    }
    return {
        **{key: episode[key] for key in _STEPS},
        "terminations": last & ("terminated" in episode),
        "truncations": last & ("terminated" not in episode),
        "infos": infos | {name.replace("/", "_"): values for name, values in states.items()},
    }


def _by_step(episode: Episode, key: str) -> Array:
    """Return one entry over the frames of each step: the energy's sum, whether any was an outage, or else the mean."""
    if STEP_OF_FRAME not in episode:
        return episode[key]
    values = episode[key]
    steps = episode[STEP_OF_FRAME]
    totals = np.zeros((len(episode["rewards"]), *values.shape[1:]), values.dtype)
    np.add.at(totals, steps, values)
    counts = np.bincount(steps, minlength=len(totals)).clip(1)
    return totals if key in ("motion_energy_j", "outage") else (totals.T / counts).T


class Demonstrations:
    """A dataset from `collect`, or from Minari's own tools. Episodes are read one at a time, as they are asked for.

    `demos[i]` is episode i's observations and actions, with a row for each frame.

    Args:
        path: The folder that `collect` wrote, or a Minari dataset's.
    """

    def __init__(self, path: str | Path) -> None:
        import minari

        self.path = Path(path)
        metadata_files = [*self.path.glob("pass/*/data/metadata.json"), *self.path.glob("data/metadata.json")]
        if len(metadata_files) > 1:
            raise InputError(f"{self.path} holds several datasets. Name one, such as {metadata_files[0].parents[1]}.")
        if not metadata_files:
            unfinished = (self.path / ".episodes").is_dir()
            cause = (
                "collecting was interrupted; run that command again"
                if unfinished
                else "make one with `pass-gym collect`"
            )
            raise InputError(f"{self.path} does not hold a demonstration dataset: {cause}.")
        try:
            metadata = json.loads(metadata_files[0].read_text(encoding="utf-8"))
            about = metadata.get("pass_gym") or self._about_from_spec(metadata)
            check_version(about["format_version"], FORMAT_VERSION, metadata_files[0])
            self.about: dict[str, Any] = migrated(about, about.get("control") if about["format_version"] < 5 else None)
            self.scenario: Scenario = load_scenario(self.about["scenario"])
            # Checked first, because Minari would otherwise run the dataset's own entry point to find the spaces.
            if not {"observation_space", "action_space"} <= metadata.keys():
                raise KeyError("observation_space")
            self.dataset = minari.MinariDataset(metadata_files[0].parent)
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError, AssertionError) as error:
            raise self._damaged(repr(error)) from None
        if "control" in self.about and self.dataset.env_spec:  # so that Minari too rebuilds what was observed
            self.about["control"] = self.dataset.env_spec.kwargs["control"] = recorded_name(self.about)
        self[len(self) - 1]
        if "seeds" not in self.about:
            episodes = self.dataset.storage.get_episode_metadata(range(len(self)))
            self.about["seeds"] = [
                None if episode.get("seed") is None else int(episode["seed"]) for episode in episodes
            ]

    def _about_from_spec(self, metadata: dict[str, Any]) -> dict[str, Any]:
        """Return our metadata for a dataset from `combine_datasets` or `DataCollector`, which keep only the spec."""
        spec = json.loads(metadata.get("env_spec") or "{}")
        if spec.get("id") not in _WHOLE_FRAME:
            raise InputError(
                f"{self.path} is a Minari dataset of {spec.get('id')}, not of {' or '.join(_WHOLE_FRAME)}."
            )
        if wrappers := [
            wrapper["name"] for wrapper in spec["additional_wrappers"] if not wrapper["name"].startswith("Record")
        ]:
            raise InputError(f"{self.path} was recorded behind {wrappers[0]}; training needs the plain environment.")
        if control_named(spec["kwargs"].get("control", Raw.name)) is not Raw:
            raise InputError(
                f"{self.path} holds actions of control = {spec['kwargs']['control']!r}; training needs raw ones."
            )
        if spec["kwargs"].get("family"):
            raise InputError(f"{self.path} was recorded on a family. Record that with `pass-gym collect --family`.")
        keywords = {key: value for key, value in spec["kwargs"].items() if key not in ("render_mode", "control")}
        scenario = _WHOLE_FRAME[spec["id"]].resolve(**keywords)
        if scenario.has_budget and "overdraft" not in scenario.model_fields_set:
            scenario = scenario.replace(overdraft="free")  # a later spec names it wherever it matters
        source = metadata.get("algorithm_name") or " + ".join(metadata.get("combined_datasets", ["unknown"]))
        return {"format_version": 1, "scenario": scenario.stored(), "expert": source}

    def __fspath__(self) -> str:
        return str(self.path)

    def __len__(self) -> int:
        return len(self.dataset)

    def __getitem__(self, index: int) -> tuple[Any, Array]:
        """Return one episode's observations and the expert's actions for them, with a row for each frame."""
        try:
            episode = self.dataset[int(index)]
        except (OSError, ValueError, KeyError, IndexError, RuntimeError, AssertionError) as error:
            raise self._damaged(str(error)) from None
        if isinstance(episode.observations, dict):
            return {name: part[:-1] for name, part in episode.observations.items()}, episode.actions
        observations = episode.observations[:-1]
        actions = episode.actions
        sizes = (observation_size(self.scenario),), (action_size(self.scenario),)
        shapes = observations.shape[1:], actions.shape[1:]
        # A function objective may extend both, and its code is not to be imported here.
        is_longer = not objective_of(self.scenario).is_compiled and shapes[0] >= sizes[0] and shapes[1] >= sizes[1]
        if not ("control" in self.about or shapes == sizes or is_longer) or not np.isfinite(actions).all():
            raise self._damaged(f"episode {index} does not match the recorded scenario")
        return observations, actions

    def _damaged(self, cause: str) -> InputError:
        return InputError(f"The dataset in {self.path} is damaged or cut short ({cause}). Collect it again.")
