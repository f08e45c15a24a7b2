"""Input that could be ignored, changed or misread without a word."""

import errno
import fcntl
import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import matplotlib
import numpy as np
import pytest

import agents
import experts
import pass_env
from agents.sb3 import PassVecEnv
from experts.runs.run_folder import locked
from pass_env import Frame, InputError, Real, Scenario, evaluate, load_scenario, register_objective, rollout
from pass_env.files.atomic import write_bytes
from pass_env.files.positions import given_positions
from pass_env.frames.frame import preinstalled
from pass_env.objectives import delay, objective_of
from pass_env.pictures.plotting import new_figure, pdf
from pass_env.support.interrupts import never_swallowed, watched
from pass_env.traces import read_trace
from tests.helpers import ROOT, drops, python
from tests.problems import ONE_LINK, battery, qos, weather

HOLD = experts.make("hold")


@pytest.mark.filterwarnings("ignore:.*outside what it was trained on")
@pytest.mark.parametrize(
    "name", ["search", "elementwise", "pso:iterations=1", "planner", "aim", "match", "pretrained:default"]
)
def test_a_traced_channel_is_refused_and_the_models_own_is_not(name):
    scenario = Scenario(objective="sum_rate")
    users = drops(scenario, 1)
    x = preinstalled(scenario)[None]
    policy = agents.load(name, scenario) if name.startswith("pre") else experts.make(name, scenario)
    modelled = pass_env.gains(scenario, Frame(users, x), x)
    assert policy.decide(Frame(users, x, channel=modelled)).x.shape == x.shape
    with pytest.raises(InputError, match="the frame's channel is another"):
        policy.decide(Frame(users, x, channel=modelled[..., ::-1]))


def test_unsorted_positions_are_sorted_with_their_amplitudes():
    scenario = load_scenario("free")
    rng = np.random.default_rng(0)
    users = drops(scenario, 1)[0]
    x = rng.uniform(1, 39, (3, 4))
    split = rng.uniform(0.1, 1, (3, 4))
    split /= np.linalg.norm(split, axis=1, keepdims=True)

    class Unsorted(experts.Expert):
        def decide(self, frames):
            return experts.Decision(x[None], split[None])

    found = Unsorted(scenario).solve(users)
    frame = Frame(users, preinstalled(scenario))
    assert found.power_w == pytest.approx(evaluate(scenario, frame, x, split).power_w, rel=1e-2)
    np.testing.assert_allclose(found.antenna_x_m, np.sort(x), atol=1e-5)


def test_complex_decisions_are_refused():
    scenario = Scenario()
    frame = Frame(drops(scenario, 1), preinstalled(scenario))
    x = preinstalled(scenario)
    for call in (
        lambda one: evaluate(scenario, frame, x, one),
        lambda one: pass_env.encode_action(scenario, x, x, one),
    ):
        with pytest.raises(InputError, match="real numbers"):
            call(np.full((3, 4), 0.5j))


@pytest.mark.parametrize("usual", [0, False])
def test_inputs_keep_their_values_where_the_trial_draw_was_whole(usual):
    trial = np.random.default_rng(0).random()

    def inputs(scenario, rng):
        return {"rare": [usual if rng.random() == trial else 0.3] * 2, "index": [1, 0]}

    register_objective("rare", lambda p: p.inputs["rare"] + np.array([0, 10])[p.inputs["index"]], inputs=inputs)
    assert rollout({"objective": "rare", "episode_frames": 2}, HOLD, 1)["value"].tolist() == [10.3, 0.3]


@pytest.mark.parametrize("row", ["#DIV/0!,-5.5", "#N/A;#N/A", "#WERT!\t3", "NaN NaN", "####,2"])
def test_a_broken_first_row_is_an_error_for_line_1(tmp_path, row):
    (tmp_path / "users.csv").write_text(f"{row}\n20,5\n30,1\n")
    with pytest.raises(InputError, match="line 1: x is"):
        given_positions(tmp_path / "users.csv", Scenario())


@pytest.mark.parametrize("text", ["8,-3,\n20,5,,\n", "# 1,2\n#note, 3\n8;-3;\n20;5;\n"])
def test_trailing_separators_and_comments(tmp_path, text):
    (tmp_path / "users.csv").write_text(text)
    assert given_positions(tmp_path / "users.csv", Scenario(n_users=2)).tolist() == [[8, -3], [20, 5]]


@pytest.mark.parametrize("day", ["2022-08-15", "2022/8/5"])
def test_stamps_without_leading_zeros(tmp_path, day):
    (tmp_path / "t.csv").write_text(f"time,user,x,y\n{day} 9:59:58.968,a,1,1\n{day} 10:00:08.968,a,11,1\n")
    users = rollout({"trace": tmp_path / "t.csv", "n_users": 1, "episode_frames": 3}, HOLD, 0)["users_xy_m"]
    assert read_trace(Scenario(trace=tmp_path / "t.csv")) and np.diff(users[:, 0, 0]) == pytest.approx([1, 1])


def test_an_environment_and_an_expert_follow_a_new_registration():
    register_objective("cell", lambda p: p.radiation[:, 0, 0])
    env = gym.make("PASS-v0", objective="cell")
    expert = experts.make("fixed", env)
    _ = env.reset(seed=0)
    register_objective("cell", lambda p: 2 * p.radiation[:, 0, 1])
    with pytest.warns(UserWarning, match="'cell' has been registered again"):
        assert env.step(np.zeros(24))[1] == pytest.approx(1.0)
    assert expert.solve(drops(Scenario(), 1)[0]).value == pytest.approx(2)
    register_objective("cell", lambda p: p.variables["a"], variables={"a": Real(0, 1)})
    with pytest.raises(InputError, match="make a new environment"):
        env.reset()


@pytest.mark.parametrize("slip", [lambda gain: gain[:, 0] / gain.max(), lambda gain: gain[:, 0] + gain.sum()])
def test_rows_that_depend_on_each_other_are_refused(slip):
    register_objective("slip", lambda p: slip(np.abs(p.channel[:, 0])))
    pass_env.register_channel("slip", lambda links: links.gains / np.linalg.norm(links.gains))
    for values in ({"objective": "slip"}, {"channel_model": "slip"}):
        env = gym.make_vec("PASS-v0", 8, **values)
        with pytest.raises(InputError, match=r"alone, but .* in a batch.*axis="):
            env.reset(seed=0)
            env.step(np.zeros((8, 24)))


def test_the_rows_are_checked_once_and_noise_is_no_slip():
    calls = []
    rng = np.random.default_rng(0)
    register_objective("noisy", lambda p: calls.append(len(p)) or rng.random(len(p)))
    env = gym.make_vec("PASS-v0", 8, objective="noisy")
    env.reset(seed=0)
    for _ in range(3):
        env.step(np.zeros((8, 24)))
    assert calls == [8, 1, 1, 1, 1, 8, 8]


def test_a_constraint_is_judged_for_walking_users_as_for_standing_ones():
    def spend(p):
        rate = np.log2(1 + p.variables["watts"] * np.abs(p.channel[:, 0, 0]) ** 2 / p.noise_w[0])
        return {"value": p.variables["watts"], "margin": rate - 5}

    register_objective(
        "spend", spend, "W", False, variables={"watts": Real(0, 10)}, constraints=["margin"], outage_value=10
    )
    values = {"objective": "spend", "n_waveguides": 1, "n_users": 1, "n_antennas": 2, "instants_per_frame": 2}
    scenario = Scenario(**values, initial_x_m=[1, 39])
    users = np.array([[4.0, 1]])
    velocity = np.array([[1.0, 0]])
    x = preinstalled(scenario)
    found = experts.make("hold", scenario).solve(users, velocity_mps=velocity)
    watts = np.linspace(0, 10, 20_001)
    believed = evaluate(scenario, Frame(users, x, velocity), x, np.full((1, 2), 0.5**0.5), {"watts": watts})
    assert found.status == "ok" and found.value == pytest.approx(watts[~believed.outage].min(), abs=1e-3)


def test_noma_stays_under_the_capacity_for_users_of_equal_snr(tmp_path):
    page = (ROOT / "docs/extending.md").read_text("utf-8")
    exec(page[page.index("def noma_with_floor") : page.index("shares = {")], manual := {"np": np})
    script = (ROOT / "examples/06_noma.py").read_text("utf-8")
    exec(script[script.index("def shared") : script.index("def brute_force")], example := {"np": np})
    scenario = Scenario(objective="tied", n_waveguides=1, n_users=2)
    frame = Frame(np.array([[16.0, 3], [16, -3]]), preinstalled(scenario))
    x = preinstalled(scenario)
    capacity = np.log2(1 + 1e10 * np.abs(pass_env.channel(scenario, frame, x, x * 0 + 0.5)[0, 0]) ** 2)
    for function in (manual["noma_with_floor"], lambda p: example["shared"](p, 0, True), qos):
        register_objective("tied", function, variables={"shares": pass_env.Shares("K")})
        assert evaluate(scenario, frame, x, x * 0 + 0.5, {"shares": [0.5, 0.5]}).value == pytest.approx(capacity)


def test_a_copy_of_delay_is_planned_as_delay_is(tmp_path):
    (tmp_path / "mine.py").write_text((ROOT / "pass_env/objectives/delay.py").read_text("utf-8"), "utf-8")
    hall = load_scenario("warehouse", episode_frames=5)
    ours, copy = (
        rollout(hall.replace(objective=name), experts.make("planner"), 0)["actions"]
        for name in ("delay", f"{tmp_path / 'mine.py'}:delay")
    )
    np.testing.assert_array_equal(ours, copy)
    register_objective("steady", delay.delay, inputs=lambda scenario, rng: {"arrivals": rng.poisson(0.5, (5, 12))})
    steady = hall.replace(objective="steady")
    assert delay.traffic_of(objective_of(steady), steady) == pytest.approx((1 - np.exp(-0.5), 1.27), rel=0.03)
    for name, traffic in {"warehouse": (0.1, 8), "warehouse_large": (0.11, 8)}.items():
        assert delay.traffic_of(objective_of(load_scenario(name)), load_scenario(name)) == traffic


def test_paused_robots_stand():
    aisles = Scenario(mobility="aisles", instants_per_frame=2)
    users = drops(aisles, 1)[0]
    walked, standing = (experts.make("search", one).solve(users).power_w for one in (aisles, Scenario()))
    assert walked == pytest.approx(standing, rel=0.02)


def test_a_batch_whose_episodes_end_apart_takes_a_new_scenario():
    register_objective("quits", lambda p: {"value": p.budget_w, "over": p.users_xy_m[:, 0, 0] < 10}, ends="over")
    env = PassVecEnv("PASS-v0", 4, objective="quits", mobility="independent")
    env.seed(0)
    env.reset()
    env.env_method("set_scenario", power_budget_dbm=30)
    rewards = [env.step(np.zeros((4, 24)))[1] for _ in range(8)]
    assert rewards[0] == pytest.approx(0.1) and rewards[-1] == pytest.approx(1)


def test_declared_bounds_reach_the_space_and_are_held():
    declared = {"variables": {"share": Real(0, 1)}, "state": {"store": 1.0}, "inputs": weather}
    register_objective("bounded", battery, **declared, bounds={"store": (0, 2), "gained": (0, 1)})
    env = gym.wrappers.RescaleObservation(
        gym.make("PASS-v0", objective="bounded", **ONE_LINK), np.float32(0), np.float32(1)
    )
    env.reset(seed=0)
    assert env.step(np.zeros(3))[0][-3] == pytest.approx(0.25)
    register_objective("bounded", battery, **declared, bounds={"store": (0.9, 2)})
    with pytest.raises(InputError, match=r"bounds 'store' by 0.9 and 2, but it has values from 0.5"):
        rollout(ONE_LINK | {"objective": "bounded"}, experts.make("constant:control=raw"), 0)
    for bounds, cause in [({"stor": (0, 1)}, "'stor' in its bounds"), ({"store": (2, 0)}, "low < high")]:
        with pytest.raises(InputError, match=cause):
            register_objective("bounded", battery, **declared, bounds=bounds)
            gym.make("PASS-v0", objective="bounded")


@pytest.mark.parametrize("more", [{}, {"instants_per_frame": 2}])
def test_a_constraint_with_no_entries_holds(more):
    register_objective("vacuous", lambda p: {"value": p.budget_w, "gaps": np.empty((len(p), 0))}, constraints="gaps")
    episode = rollout({"objective": "vacuous", "episode_frames": 1} | more, experts.make("fixed:effort=0.1"), 0)
    assert episode["value"] == pytest.approx(0.1) and not episode["outage"].any()


def test_a_metric_must_keep_its_width():
    register_objective(
        "widening", lambda p: {"value": p.budget_w, "wide": np.ones((len(p), int(p.users_xy_m[0, 0, 0])))}
    )
    with pytest.raises(InputError, match="'wide' has the shapes"):
        rollout({"objective": "widening", "mobility": "independent"}, HOLD, 0)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_a_batch_over_the_processs_memory_limit():
    code = """if True:
        import gymnasium as gym, pass_env, psutil, resource
        pass_env.evaluate
        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 400_000_000, -1))
        try:
            gym.make_vec("PASS-v0", 60_000)
        except pass_env.InputError as error:
            print(error)
    """
    assert "GB are free. Lower num_envs" in python(code)


def test_other_spaces_are_refused_in_one_sentence():
    with pytest.raises(InputError, match="from 96 observed and 24 acted values to 236 and 24") as raised:
        gym.make("PASS-v0").unwrapped.set_scenario(n_users=8)
    assert len(str(raised.value)) < 150


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS])
def test_a_file_system_without_locks_warns_and_leaves_no_lock(tmp_path, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    with pytest.warns(UserWarning, match="has no locks"), locked(tmp_path):
        assert not list(tmp_path.iterdir())


def test_a_file_is_on_the_disk_before_it_gets_its_name(tmp_path, monkeypatch):
    seen = []
    monkeypatch.setattr(os, "fsync", lambda file: seen.append((os.fstat(file).st_size, (tmp_path / "a").exists())))
    write_bytes(tmp_path / "a", b"123")
    assert seen == [(3, False)]


def test_threads_leave_matplotlib_alone_and_write_no_type_3_font():
    def drawn(i):
        figure, (axes,) = new_figure()
        axes.set_title(str(i))
        return pdf(figure)

    before = matplotlib.rcParams["pdf.fonttype"]
    with ThreadPoolExecutor(4) as pool:
        assert not any(b"/Type3" in data for data in pool.map(drawn, range(12)))
    assert matplotlib.rcParams["pdf.fonttype"] == before


@pytest.fixture
def interruptible():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    yield
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_that_a_library_drops_still_stops(interruptible):
    def dropping():
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            return

    with pytest.raises(KeyboardInterrupt):
        never_swallowed(dropping)


def test_ctrl_c_is_seen_behind_a_handler_that_tells_nobody(interruptible):
    def solver():
        threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()
        time.sleep(0.5)
        return "solved"

    signal.signal(signal.SIGINT, lambda *_: None)
    assert watched(solver) == ("solved", True) and watched(lambda: 1) == (1, False)
