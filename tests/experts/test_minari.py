import gymnasium as gym
import minari
import numpy as np
import pytest
from minari.namespace import get_namespace_metadata

from agents.training import train
from experts.collect import collect
from experts.demos import Demonstrations
from pass_env import InputError, Scenario

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:minari")


@pytest.fixture(autouse=True)
def store(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))


def layout(info):
    return {key: (type(value), np.shape(value)) for key, value in info.items()}


@pytest.mark.parametrize(("env_id", "more"), [("PASS-v0", {}), ("PASSPerAntenna-v0", {"full_info": True})])
def test_minaris_collector_records_infos(tmp_path, env_id, more):
    plain = gym.make(env_id, **more)
    after_reset = plain.reset(seed=0, options={"minari_autoseed": False})[1]
    after_step = plain.step(plain.action_space.sample())[4]
    assert layout(after_reset) == layout(after_step) and after_reset["power_w"] == 0
    pytest.importorskip("jax", reason="Minari's collector needs minari[create], which is large")
    env = minari.DataCollector(gym.make(env_id, episode_frames=2, **more), record_infos=True)
    spent = [0.0]
    env.reset(seed=3, options={"minari_autoseed": False})
    for _ in range(env.spec.max_episode_steps):
        spent.append(env.step(env.action_space.sample())[4]["power_w"])
    assert env.create_dataset("mine-v0")[0].infos["power_w"].tolist() == spent and np.count_nonzero(spent) == 2
    if more:
        with pytest.raises(InputError, match="dataset of PASSPerAntenna-v0"):
            Demonstrations(tmp_path / "mine-v0")
    else:
        assert Demonstrations(tmp_path / "mine-v0").about["seeds"] == [3]


def test_combined_datasets_can_be_trained_on(tmp_path):
    scenario = Scenario(episode_frames=3, sinr_db=20)
    parts = [collect(name, scenario, tmp_path / name, 2, seed) for seed, name in enumerate(("search", "hold"))]
    minari.combine_datasets([part.dataset for part in parts], "both-v0")
    both = Demonstrations(tmp_path / "both-v0")
    assert both.scenario == scenario and len(both) == 4
    np.testing.assert_array_equal(both[2][1], parts[1][0][1])
    run = train("bc", tmp_path / "bc", demos=both.path, options={"steps": 5, "eval_episodes": 1})
    assert len((run / "curve.csv").read_text().splitlines()) == 3


def test_the_namespace_is_described(tmp_path):
    collect("hold", {"episode_frames": 1}, tmp_path, 1)
    assert "pass-gym" in get_namespace_metadata("pass")["description"]
