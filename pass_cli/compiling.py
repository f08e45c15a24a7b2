"""Fill the kernel cache ahead of time, by using every feature once."""

import itertools
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

import agents
import experts
import pass_env
from agents.loading import policy_of
from agents.networks.checkpoint import Checkpoint
from experts import needs
from experts.baselines.array import AntennaArray, MimoOptions
from experts.baselines.mimo import serve_by_array
from experts.controlled import ControlAgent
from experts.jobs import Progress, Workers, run_tasks, silent
from pass_env import Scenario, load_scenario
from pass_env.controls import Raw
from pass_env.controls.aim import Aim
from pass_env.controls.per_antenna.control import PerAntenna
from pass_env.controls.travel import Travel
from pass_env.envs.rollout import Episode
from pass_env.frames.frame import preinstalled
from pass_env.objectives import physics_of
from pass_env.support.errors import OutsideTrainingWarning

_USERS = np.array([[7.0, -5.0], [26.0, 2.0], [19.0, 12.0]])
_CHEAP = {"pso": "pso:iterations=1", "admm": "admm:starts=1", "bcd": "bcd:starts=1"}


def compile_all(workers: Workers = Workers(-1), progress: Progress = silent) -> None:  # noqa: B008
    """Compile every kernel for ideal and real channels, and for power and rates. Sizes need no code of their own."""
    scenarios = [
        load_scenario(config, objective=objective, episode_frames=1)
        for objective, config in itertools.product(("power", "sum_rate"), ("default", "factory"))
    ]
    works = [partial(_use, feature, scenario) for feature in _FEATURES for scenario in scenarios]
    progress("compiling", 0, len(works))
    for done, _ in enumerate(run_tasks(works, [(index, 0) for index in range(len(works))], workers), 1):
        progress("compiling", done, len(works))


def _use(feature: Callable[[Scenario], Any], scenario: Scenario, seed: int) -> Episode:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OutsideTrainingWarning)  # nobody reads these agents' decisions
        feature(scenario)
    return {}


def _environments(scenario: Scenario) -> None:
    for control in (Raw, Aim, PerAntenna, Travel):
        env = gym.make("PASS-v0", config=scenario, control=control.name)
        env.reset(seed=0)
        env.step(env.action_space.sample())


def _experts(names: tuple[str, ...], scenario: Scenario) -> None:
    for name in names:
        if needs.meets(scenario, *needs.OF_OPTIMIZER.get(name, ())):
            expert = experts.make(_CHEAP.get(name, name), scenario)
            expert.solve(_USERS)
            expert.predict(pass_env.encode_observation(scenario, pass_env.Frame(_USERS, preinstalled(scenario))))


def _scorer(scenario: Scenario) -> None:
    from agents.networks.scorer.examples import make_examples  # torch is slow to import
    from agents.training.shaping import path_loss_gain_db

    for case in (scenario, scenario.replace(motor_speed_mps=400)):
        obs = pass_env.encode_observation(case, pass_env.Frame(_USERS, preinstalled(case)))[None]
        make_examples(case, obs, agents.load("pretrained:default", case).predict(obs)[0], balanced=True)
    path_loss_gain_db(physics_of(scenario), _USERS, *[preinstalled(scenario)[None]] * 2)


def _walking(scenario: Scenario) -> None:
    walked = scenario.replace(instants_per_frame=2)
    experts.make("elementwise", walked, sweeps=1).solve(_USERS)
    experts.make("search", walked).solve(_USERS, velocity_mps=np.ones_like(_USERS))


def _networks(scenario: Scenario) -> None:
    """Use an MLP under each control, and a user's own per-antenna model."""
    for control in (Aim(scenario), PerAntenna(scenario)):
        shape = spaces.flatdim(control.action_space), control.observation_space.shape[0]
        about = {"kind": "ppo", "net_arch": [], "activation": "relu", "scenario": scenario.stored(), **control.stored()}
        tensors = {"action_net.weight": np.zeros(shape, np.float32), "action_net.bias": np.zeros(shape[0], np.float32)}
        agent: Any = policy_of(Checkpoint(about, tensors), scenario)
        for policy in (agent, ControlAgent(scenario, type(control), agent.policy)):
            policy.solve(_USERS)


def _functions(scenario: Scenario) -> None:
    if not needs.meets(scenario, needs.TARGETS):  # a function objective shares the rates' kernels
        for name in ("search", "elementwise"):
            experts.make(name, scenario.replace(objective="tdma")).solve(_USERS)
        pass_env.beamforming.wmmse(np.eye(2), 1, 1)


def _switches(scenario: Scenario) -> None:
    _experts(("search", "elementwise"), scenario.replace(radiation_model="on_off"))


def _queues(scenario: Scenario) -> None:
    if not needs.meets(scenario, needs.TARGETS):
        hall = load_scenario("warehouse", episode_frames=1, **{} if scenario.obstacles else {"boxes": None})
        for name in ("dispatch", "planner"):
            pass_env.rollout(hall, experts.make(name, hall), 0)


def _graphs(scenario: Scenario) -> None:
    """Use the graph network with phases to line up, and with more users than lone antennas can serve."""
    for case in (scenario, scenario.replace(n_antennas=1, n_users=4, initial_x_m=None, sinr_db=0, noise_dbm=-80)):
        agent: Any = agents.load("pretrained:gnn", case)
        pass_env.rollout(case, agent, 0)


def _teams(scenario: Scenario) -> None:
    env = pass_env.parallel_env(scenario)
    env.reset(seed=0)
    env.step(dict.fromkeys(env.agents, 0))


def _own_channel(scenario: Scenario) -> None:
    pass_env.register_channel("compiled ahead", lambda links: links.gains + 0 * links.noise)
    _environments(custom := scenario.replace(channel_model="compiled ahead"))
    _experts(("planner:effort=0.01",), custom)


def _reports(scenario: Scenario) -> None:
    for case in (scenario, scenario.replace(objective="ofdma")):
        serve_by_array(AntennaArray(case, MimoOptions()), np.reshape(_USERS, (1, 1, -1, 2)).astype(float), 0)
    gym.make("PASS-v0", config=scenario).unwrapped.simulator.true_frames()  # type: ignore[attr-defined]


# The slowest come first, so that the workers finish together.
_FEATURES: list[Callable[[Scenario], Any]] = [
    _environments,
    partial(_experts, ("hold", "search", "planner", "aim", "match", "pso")),
    *(partial(_experts, (name,)) for name in ("admm", "bcd", "elementwise")),
    _graphs,
    _teams,
    _scorer,
    _walking,
    _networks,
    _functions,
    _switches,
    _queues,
    _own_channel,
    _reports,
]
