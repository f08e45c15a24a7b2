import gymnasium as gym
import numpy as np
import pytest

import pass_env
from pass_env import InputError, Scenario
from pass_env.mobility import model_of
from tests.helpers import ROOT, WALKERS

ETH = ROOT.parent / "shared" / "traces"


def paths(seed=0, **values):
    scenario = Scenario(**values)
    return model_of(scenario)(scenario, np.random.default_rng(seed), None)


def trace_file(folder, rows):
    (folder / "trace.csv").write_text("time,user,x,y\n" + "".join(f"{t},{u},{x},{y}\n" for t, u, x, y in rows))
    return folder / "trace.csv"


@pytest.mark.parametrize("name", ["static", "independent", "waypoint", "gauss_markov"])
def test_users_keep_to_their_region_and_speed(name):
    xy, velocity = paths(mobility=name, user_region_m=(30, 40, -5, 15), episode_frames=2000, transmit_time_s=0.4)
    assert np.all((xy >= (30, -5)) & (xy <= (40, 15)))
    speeds = np.linalg.norm(np.diff(xy, axis=0), axis=2) / 0.5
    if name == "static":
        assert not speeds.any()
    elif name == "independent":
        np.testing.assert_allclose(xy.std(axis=(0, 1)), np.array([10, 20]) / 12**0.5, rtol=0.05)
    else:
        assert speeds.max() <= 1.5 + 1e-9 and 0.8 < speeds.mean() < 1.1
        assert np.median(np.abs(np.diff(xy, axis=0) / 0.5 - velocity[1:])) < 1e-9


def test_a_model_of_ones_own():
    pass_env.register_mobility("line", lambda scenario, rng, start: np.arange(3.0)[:, None, None] + np.ones((3, 2)))
    env = gym.make("PASS-v0", mobility="line", episode_frames=2)
    env.reset()
    frame = pass_env.decode_observation(env.unwrapped.scenario, env.step(np.zeros(24, np.float32))[0])
    np.testing.assert_allclose([frame.users_xy_m, 2 * frame.velocity_mps], 2, atol=1e-5)
    with pytest.raises(InputError, match=r"'line'.*shape"):
        gym.make("PASS-v0", mobility="line").reset()


def test_a_trace_is_resampled_to_the_frame_length():
    xy, _ = paths(trace=WALKERS, transmit_time_s=0.15, episode_frames=24)
    np.testing.assert_allclose(xy[:, 0], np.linspace((6.5, 12.25), (14, 10.75), 25))


def test_an_ended_track_gives_way_to_the_next(tmp_path):
    rows = [(0, "a", 1, 0), (1, "a", 2, 0), (0, "b", 10, 0), (5, "b", 15, 0), (4, "c", 20, 0), (5, "c", 21, 0)]
    xy, velocity = paths(trace=trace_file(tmp_path, rows), n_users=2, episode_frames=5)
    assert xy[..., 0].T.tolist() == [[1, 2, 20, 21, 1, 2], [10, 11, 12, 13, 14, 15]]
    assert np.abs(velocity).max() == 1


def test_a_scene_is_centred_or_refused(tmp_path):
    path = trace_file(tmp_path, [(0, "a", 100, 200), (1, "a", 160, 210)])
    with pytest.raises(InputError, match=r"trace_scale=0\.66"):
        paths(trace=path, n_users=1)
    assert paths(trace=path, n_users=1, trace_scale=0.5, episode_frames=1).xy_m[:, 0].tolist() == [[5, -2.5], [35, 2.5]]
    with pytest.raises(InputError, match="too few users"):
        paths(trace=path, trace_scale=0.5)


@pytest.mark.parametrize("row", ["{0}\t7.0\t{1}\t3", "  {0:e}  7.0e+00  {1}  0  3  9  9  9"])
@pytest.mark.parametrize("stride", [6, 10])
def test_eth_layouts_are_sampled_every_four_tenths(tmp_path, row, stride):
    (tmp_path / "eth.txt").write_text("\n".join(row.format(780 + stride * i, 1 + i) for i in range(6)))
    xy, _ = paths(trace=tmp_path / "eth.txt", n_users=1, episode_frames=2)
    np.testing.assert_allclose(xy[:, 0], [[1, 3], [3.5, 3], [6, 3]])


@pytest.mark.skipif(not ETH.is_dir(), reason="the ETH recordings are not distributed with the project")
@pytest.mark.parametrize("name", ["eth_obsmat.txt", "eth_4col.txt"])
def test_real_pedestrians(name):
    xy, velocity = paths(0, trace=ETH / name)
    other = paths(1, trace=ETH / name)
    assert np.abs(xy - (20, 0)).max() < 12 and not np.array_equal(xy, other.xy_m)
    assert 0.8 < np.median(np.linalg.norm(velocity, axis=2)) < 2.6


@pytest.mark.parametrize("frame_s", [1, 0.5])
def test_gauss_markov_speeds_have_the_stated_correlation_per_second(frame_s):
    velocity = paths(mobility="gauss_markov", episode_frames=20_000, transmit_time_s=frame_s - 0.1).velocity_mps
    speeds = np.linalg.norm(velocity, axis=2)
    lag = round(1 / frame_s)
    assert np.corrcoef(speeds[lag:].ravel(), speeds[:-lag].ravel())[0, 1] == pytest.approx(0.85, abs=0.015)
