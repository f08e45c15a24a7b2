import csv

import gymnasium as gym
import numpy as np
import pytest
import torch
from scipy.stats import norm
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import agents
import experts
import pass_env
from agents.loading import policy_of
from agents.networks import kinds
from agents.networks.checkpoint import Checkpoint
from agents.networks.gnn.distribution import Heads, log_densities, sample_actions
from agents.networks.gnn.module import Gnn
from agents.pretrained import checkpoint_of
from agents.sb3 import GraphPolicy, PassVecEnv
from agents.training import train
from agents.training.graph.pool import Group, tensors_of
from experts.collect import collect
from pass_env import Family, Frame, InputError, encode_observation, load_family, load_scenario
from pass_env.controls.graph.control import GraphControl
from pass_env.objectives import objective_of
from tests.helpers import DATA, FORMER, played, python

TINY = {"steps": 256, "eval_every": 128, "eval_episodes": 2, "n_envs": 16, "frames": 4, "batch_size": 32}
SIZES = Family("snapshot", {"n_users": {"choose": [1, 2]}, "n_antennas": {"choose": [2, 3]}}, episode_frames=4)


def restless(scenario):
    """A network whose every output depends on its inputs."""
    torch.manual_seed(0)
    network = Gnn([GraphControl(scenario).layout])
    for name, weights in network.weights.items():
        if name.endswith(".out"):
            weights.data.normal_(0, 0.05)
    network.weights["paces.out.bias"].data[0] = -9  # or all might stay
    return network


def curve(run):
    return list(csv.DictReader((run / "curve.csv").read_text().splitlines()))


@pytest.fixture(autouse=True)
def own_objectives():
    def shared(p):
        return np.log2(1 + p.variables["shares"] * 1e9 * np.abs(p.channel[..., 0]) ** 2).sum(axis=1)

    def store(p):
        spent = p.variables["part"] * p.state["store"]
        return {"value": np.sqrt(spent), "store": p.state["store"] - spent, "empty": p.variables["part"] > 0.8}

    pass_env.register_objective("shared", shared, variables={"shares": pass_env.Shares("K")})
    pass_env.register_objective(
        "store", store, variables={"part": pass_env.Real(0, 1)}, state={"store": 1.0}, ends="empty"
    )


@pytest.mark.parametrize("values", [{"config": "warehouse"}, {"config": "snapshot", "objective": "shared"}])
def test_shuffling_the_users_shuffles_the_decision_and_padding_changes_nothing(values):
    env = gym.make("PASS-v0", **values)
    env.reset(seed=3)
    for _ in range(12):
        env.step(np.zeros(env.action_space.shape))
    scenario = env.unwrapped.scenario
    frame = env.unwrapped.true_frame()
    agent = policy_of(restless(scenario).checkpoint(), scenario)
    control = GraphControl(scenario)
    order = np.roll(np.arange(scenario.n_users), 1)

    def decided(order, control=control):
        own = [{name: one[order] for name, one in (part or {}).items()} or None for part in (frame.state, frame.inputs)]
        seen = Frame(frame.users_xy_m[order], frame.antenna_x_m, frame.velocity_mps[order], state=own[0], inputs=own[1])
        raw = encode_observation(scenario, seen)[None]
        action = agent.predict(control.observe(raw))[0]
        return control.layout.unpacked(action), control.act(raw, action)[0]

    parts, raw = decided(np.arange(len(order)))
    shuffled, shuffled_raw = decided(order)
    for name, one in parts.items():
        axis = {"serve": 2, "avoid": 2, "variables.shares": 1}.get(name)
        assert np.ptp(one) > 1e-3
        np.testing.assert_allclose(shuffled[name], one.take(order, axis) if axis else one, atol=1e-4)
    size = 2 * frame.antenna_x_m.size
    np.testing.assert_allclose(shuffled_raw[:size], raw[:size], atol=1e-4)
    np.testing.assert_allclose(decided(np.arange(len(order)), GraphControl(scenario, (6, 5, 14)))[1], raw, atol=1e-4)


def test_numpy_and_torch_agree_and_deciding_needs_no_torch():
    scenario = load_scenario("warehouse")
    network = restless(scenario)
    control = GraphControl(scenario)
    graph = Group(control, 4, 1, np.random.default_rng(0)).graph()
    ours = policy_of(network.checkpoint(), scenario)._network(graph)
    theirs = network(tensors_of(graph), control.layout)
    np.testing.assert_allclose(ours[:2], theirs.as_numpy()[:2], atol=1e-5)
    code = "import sys, agents, pass_env; pass_env.rollout({'episode_frames': 2}, agents.load('pretrained:gnn'), 0)"
    assert python(f"{code}; print('torch' in sys.modules)").strip() == "False"


def test_an_antenna_can_go_to_the_very_edge_of_an_aisle():
    scenario = load_scenario("warehouse", n_waveguides=1, waveguide_y_m=[0], initial_x_m=[17], n_users=2)
    network = Gnn([GraphControl(scenario).layout])
    network.weights["edges.out.bias"].data[:] = 20
    agent = policy_of(network.checkpoint(), scenario)
    # The rack begins at 16.25 m. Its top is at nine tenths of the height, and three wavelengths are kept clear.
    assert agent.solve([[15, 0], [45, 0]]).antenna_x_m.item() == pytest.approx(15 + 1.25 / 0.9 - 0.032, abs=0.002)
    assert abs(agent.solve([[51, 0], [45, 0]]).antenna_x_m.item() - 17) <= 2.001


def test_an_older_network_gains_the_new_columns_and_moves_without_deciding_otherwise():
    scenario = load_scenario("warehouse", episode_frames=20)
    older = Checkpoint.load(DATA / "stored" / "gnn-0.5" / "gnn.safetensors")
    grown = Gnn([GraphControl(scenario).layout], older).checkpoint()
    before, after = (pass_env.rollout(scenario, policy_of(one, scenario), 0)["actions"] for one in (older, grown))
    assert "edges.out" in grown.tensors and "watched" in grown.about["features"]["pairs"]
    np.testing.assert_allclose(after, before, atol=1e-4)


@pytest.mark.filterwarnings("ignore")
def test_a_run_can_imitate_its_own_start_and_leaves_torch_as_it_was(tmp_path):
    options = TINY | {"expert": "init", "imitation_steps": 256, "matmul_precision": "medium"}
    run = train("gnn", tmp_path, load_scenario("corridor", episode_frames=8), init="pretrained:gnn", options=options)
    assert "init" not in Checkpoint.load(run).about.get("teachers", {}) and int(curve(run)[-1]["steps"]) >= 256
    assert torch.get_float32_matmul_precision() == "highest"


def test_samples_follow_their_density():
    arrays = (np.array(one, np.float32).reshape(1, 1, 1, 2) for one in ([0, np.log(3)], [-0.5, 0.5], [0.1, 0.2]))
    heads = Heads(*arrays, {})
    moves = sample_actions(heads, {"moves": 1.0}, np.random.default_rng(0), 4000)["moves"]
    assert np.mean(moves < 0) == pytest.approx(0.25, abs=0.025) and moves[moves > 0].std() == pytest.approx(0.2, 0.08)
    found = log_densities(Heads(*map(torch.tensor, heads[:3]), {}), {"moves": torch.tensor(moves)}, {"moves": 1.0})
    expected = 0.25 * norm.pdf(moves, -0.5, 0.1) + 0.75 * norm.pdf(moves, 0.5, 0.2)
    np.testing.assert_allclose(found["moves"].exp(), expected, rtol=1e-3)


def test_siblings_meet_the_same_luck_and_start_each_window_together():
    rng = np.random.default_rng(0)
    group = Group(GraphControl(load_scenario("warehouse")), 4, 2, rng)
    for _ in range(8):
        group.play(rng.uniform(-1, 1, (4, 8)))
    users = group.frames.users_xy_m
    arrivals = group.simulator.ledger.inputs
    assert np.array_equal(users[0], users[1]) and np.array_equal(arrivals[0], arrivals[1])
    assert not np.array_equal(users[0], users[2]) and not np.array_equal(group.raw[0], group.raw[1])
    group.regroup(rng)
    np.testing.assert_array_equal(group.raw[::2], group.raw[1::2])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("source", "inputs", "options"),
    [
        (SIZES, {"init": "none"}, {"expert": "match", "imitation_steps": 64}),
        ({"objective": "store", "episode_frames": 6}, {}, {}),
        (SIZES.replace(objective="sum_rate"), {"recipe": "gnn_channel"}, {}),
    ],
)
def test_a_resumed_run_equals_an_unbroken_one(source, inputs, options, tmp_path):
    def stop(what, done, total):
        if 0 < done < total:
            raise KeyboardInterrupt

    settings = inputs | {"options": TINY | options | {"imitation_envs": 4}}
    with pytest.raises(KeyboardInterrupt):
        train("gnn", tmp_path / "broken", source, progress=stop, **settings)
    runs = [train("gnn", tmp_path / name, source, resume=True, **settings) for name in ("broken", "whole")]
    broken, whole = (torch.load(run / "resume.pt")["learner"]["network"] for run in runs)
    assert all(torch.equal(broken[name], whole[name]) for name in whole) and len(curve(runs[0])) > 2
    about = Checkpoint.load(runs[0]).about
    assert "family" not in about or load_family(about["family"]) == source


def test_rewards_teach_a_variable_its_known_optimum(tmp_path):
    pass_env.register_objective(
        "aimed", lambda p: -((p.variables["x"] - 0.7) ** 2), variables={"x": pass_env.Real(0, 1)}
    )
    scenario = load_scenario(objective="aimed", n_waveguides=1, n_antennas=1, n_users=1, movement="none")
    run = train("gnn", tmp_path, scenario, options=TINY | {"steps": 6400, "eval_every": 6400, "n_envs": 32})
    assert agents.load(run, scenario).solve([[5, 5]]).variables["x"] == pytest.approx(0.7, abs=0.03)


@pytest.mark.filterwarnings("ignore")
def test_other_methods_and_demonstrations_take_a_family(tmp_path):
    demos = collect("match", SIZES, tmp_path / "demos", episodes=2)
    run = train("gnn", tmp_path / "gnn", demos=demos, options=TINY | {"imitation_steps": 24, "steps": 24})
    areas = Family(vary={"area_m": {"low": 20, "high": 60}}, episode_frames=4)
    brief = {"steps": 64, "eval_every": 64, "eval_episodes": 2}
    ppo = train("ppo", tmp_path / "ppo", areas, options=brief | {"n_envs": 2, "sb3.n_steps": 32, "batch_size": 32})
    assert [load_family(Checkpoint.load(one).about["family"]) for one in (run, ppo)] == [SIZES, areas]
    with pytest.raises(InputError, match="only `train gnn` reads"):
        train("bc", tmp_path / "bc", demos=demos)


@pytest.mark.filterwarnings("ignore")
def test_sb3_trains_the_policy_on_a_family_and_it_loads(tmp_path):
    env = PassVecEnv("PASS-v0", 2, family=SIZES, control="graph")
    model = PPO(GraphPolicy, env, n_steps=8, batch_size=16, n_epochs=2, seed=0)
    before = model.policy.checkpoint()._digest()
    model.learn(32).save(tmp_path / "model")
    obs = env.reset()
    for source in (model, tmp_path / "model.zip"):
        agent = agents.load(source, env)
        np.testing.assert_allclose(agent.predict(obs)[0], model.predict(obs, deterministic=True)[0], atol=1e-5)
    assert agent.weights_sha256 != before and agent.training_frames == 32
    assert np.isfinite(played(load_scenario("corridor", episode_frames=2), agents.load(model), 1))


def test_normalised_graphs_are_refused():
    env = VecNormalize(PassVecEnv("PASS-v0", 2, control="graph"))
    with pytest.raises(InputError, match="cannot undo VecNormalize"):
        agents.load("pretrained:gnn", env).predict(env.reset())
    with pytest.raises(InputError, match="norm_obs=False"):
        agents.load(PPO(GraphPolicy, env))


class Pointer(torch.nn.Module):
    def __init__(self, features):
        super().__init__()
        self.goal = features["pairs"].index("goal")
        self.score = torch.nn.Linear(len(features["pairs"]), 1)

    def forward(self, graph):
        chances = self.score(graph["pairs"])[..., 0].softmax(dim=1)
        return {"moves": (chances * graph["pairs"][..., self.goal]).sum(dim=1).reshape(graph["antenna_mask"].shape)}


@pytest.mark.filterwarnings("ignore:No checkpoint")
def test_a_users_network_is_a_kind_once_it_is_registered(tmp_path, monkeypatch):
    monkeypatch.setitem(kinds.KINDS, "pointer", None)
    agents.register_network("pointer", Pointer)
    scenario = load_scenario("snapshot", episode_frames=4)
    run = train("gnn", tmp_path, scenario, options=TINY | {"network": "pointer"})
    assert Checkpoint.load(run).tensors.keys() == {"score.weight", "score.bias"}
    assert len({row["power_dbm"] for row in curve(run)}) == 3 and played(scenario, agents.load(run, scenario), 1) > 0
    del kinds.KINDS["pointer"]
    with pytest.raises(InputError, match="register_network"):
        agents.load(run)


@pytest.mark.parametrize(
    ("inputs", "cause"),
    [
        ({"options": {"imitation_steps": 5}}, "needs --expert or --demos"),
        ({"options": {"expert": "match", "imitation_steps": 0}}, "nothing is learned from the expert"),
        ({"options": {"expert": "init"}}, "there is none"),
        ({"options": {"siblings": 7}}, "multiple of siblings"),
        ({"options": {"network": "scorer"}}, "network"),
        ({"recipe": "gnn_channel"}, "learns the sum rate"),
        ({"recipe": "gnn_pretrained"}, "names its own tasks"),
        ({"init": FORMER["corridor"]}, "as its --expert"),
    ],
)
def test_what_cannot_be_trained_is_refused(inputs, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        train("gnn", tmp_path, "default", **inputs)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("values", "rule"),
    [({"config": "warehouse"}, "dispatch"), ({"config": "walking", "motor_power_w": 0.35}, "travel")],
)
def test_the_pretrained_agent_beats_the_hand_rules(values, rule):
    scenario = load_scenario(**values)
    levels = [played(scenario, policy, 8) for policy in (agents.load("pretrained:gnn", scenario), rule)]
    assert np.diff(objective_of(scenario).loss(np.array(levels))) > 0.4
    assert checkpoint_of("gnn").stat().st_size < 500_000


@pytest.mark.slow
@pytest.mark.parametrize("teacher", ["admm", "bcd"])
def test_it_learns_from_the_papers_optimizers(teacher, tmp_path):
    scenario = load_scenario("free", mobility="independent", episode_frames=10)
    demos = collect(f"{teacher}:starts=2", scenario, tmp_path / "demos", episodes=20)
    options = {"imitation_steps": 900, "steps": 900, "eval_every": 900}
    run = train("gnn", tmp_path / "run", demos=demos, init="none", options=options)
    before, after = curve(run)
    assert float(after["power_dbm"]) < float(before["power_dbm"])
    assert played(scenario, agents.load(run, scenario)) < played(scenario, f"{teacher}:starts=2")


@pytest.mark.slow
@pytest.mark.parametrize(("recipe", "steps"), [("gnn", 60_000), ("gnn_channel", 15_000)])
def test_from_nothing_it_passes_match_on_static_drops(recipe, steps, tmp_path):
    scenario = load_scenario("snapshot", objective="sum_rate", episode_frames=25)
    run = train("gnn", tmp_path, scenario, init="none", recipe=recipe, options={"steps": steps, "eval_every": steps})
    assert played(scenario, agents.load(run, scenario)) > played(scenario, experts.make("match", scenario))
