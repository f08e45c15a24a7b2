import multiprocessing

import gymnasium as gym
import numpy as np
import pytest
import torch

import agents
import experts
from agents.networks.checkpoint import Checkpoint
from agents.networks.scorer import inference
from agents.networks.scorer.network import ScorerNetwork
from agents.networks.scorer.policy import ScorerAgent
from pass_env import Scenario
from pass_env.compiled.threads import thread_count
from pass_env.controls.per_antenna.draft import new_view
from tests.helpers import played

SHORT = Scenario(episode_frames=10)


@pytest.mark.parametrize("seed", range(10))
def test_compiled_and_torch_networks_agree(seed):
    torch.manual_seed(seed)
    network = ScorerNetwork()
    rng = np.random.default_rng(seed)
    agent = ScorerAgent(None, network.tensors(), 1)
    view = new_view(agent.system, inference.CANDIDATES)
    surroundings = rng.normal(0, 20, (3, 5)).astype(np.float32)
    view.features[:] = rng.uniform(-1, 1, view.features.shape)
    view.context[:] = rng.uniform(-1, 1, 5)
    scores, angles = (
        out[0].detach() for out in network(torch.tensor(view.features[None]), torch.tensor(view.context[None]))
    )
    work = np.empty((3, inference.HIDDEN * inference.CANDIDATES), np.float32)
    best, amplitude = inference._pick(agent.weights, view, *work)
    assert (best, amplitude) == (scores.argmax(), pytest.approx(angles[best].sin().item(), abs=1e-5))
    assert (
        inference._travel(agent.weights, surroundings, work)
        == network.travel(torch.tensor(surroundings[None])).argmax()
    )


def test_the_quality_is_in_the_weights(cloned):
    torch.manual_seed(0)
    untrained = ScorerAgent(SHORT, ScorerNetwork().tensors(), Checkpoint.load(cloned).about["rounds"])
    blank, learned, expert = (played(SHORT, p, 30) for p in (untrained, agents.load(cloned), experts.make("search")))
    assert learned < expert + 0.6 and blank > learned + 3


@pytest.mark.parametrize(
    "values", [{"n_waveguides": 5, "n_antennas": 6, "n_users": 4}, {"n_users": 1}, {"grid_step_m": 0.01}]
)
def test_one_checkpoint_runs_for_other_sizes(cloned, values):
    scenario = SHORT.replace(**values)
    assert (
        played(scenario, agents.load(cloned, scenario), 10)
        < played(scenario, experts.make("search", scenario), 10) + 1.5
    )


def answer(policy, obs, queue):
    queue.put((thread_count(), policy.predict(obs)[0]))


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_batches_in_a_worker_neither_hang_nor_spread(cloned, method, monkeypatch):
    monkeypatch.delenv("PASS_GYM_THREADS", raising=False)
    obs = gym.make_vec("PASS-v0", 16).reset(seed=0)[0]
    context = multiprocessing.get_context(method)
    for policy in (agents.load(cloned, "default"), experts.make("search", "default")):
        expected = policy.predict(obs)[0]
        queue = context.Queue()
        worker = context.Process(target=answer, args=(policy, obs, queue), daemon=True)
        worker.start()
        threads, actions = queue.get(timeout=120)
        assert threads == 1 and np.array_equal(actions, expected)
