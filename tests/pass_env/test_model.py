"""The plain model, against the references, finite differences and the compiled kernels."""

import json

import gymnasium as gym
import jax
import numpy as np
import pytest
import torch
from hypothesis import example, given, settings
from hypothesis import strategies as st

import pass_env
from pass_env import Frame, InputError, Scenario, beamforming, model
from pass_env.frames.frame import preinstalled
from pass_env.frames.scenes import noise_amplitudes, scenes_of
from pass_env.objectives import physics_of
from pass_env.physics.belief import scene_at
from pass_env.physics.channel import fill_candidate_links, polar
from pass_env.physics.path_gains import peak_amplitudes, total_path_gains
from tests.helpers import DATA, drops, python
from tests.strategies import scenarios

jax.config.update("jax_enable_x64", True)
LIBRARIES = {"numpy": np.asarray, "torch": torch.tensor, "jax": jax.numpy.asarray}
FACTORY = pass_env.load_scenario("factory")
NOISE_W = 1e-11
any_library = pytest.mark.parametrize("array", LIBRARIES.values(), ids=LIBRARIES)


def reference_frames(name, array):
    for case in json.loads((DATA / f"{name}.json").read_text()):
        scenario = Scenario(**case["scenario"])
        start = preinstalled(scenario)
        moves, amplitudes = np.clip(case["action"], -1, 1).reshape(2, *start.shape)
        x, split = model.legal(scenario, start, array(start + scenario.reach_m * moves), array((amplitudes + 1) / 2))
        H = model.channel(scenario, array(np.array(case["users"])), x, split)
        assert type(H) is type(array(start))
        yield case, scenario, np.asarray(H), float(model.motion_energy_j(scenario, start, x))


@any_library
def test_the_reference_channels(array):
    for case, _, H, _ in reference_frames("objectives", array):
        np.testing.assert_allclose(H, np.add(case["channel_re"], np.multiply(1j, case["channel_im"])), rtol=1e-6)


@pytest.mark.parametrize("array", [np.asarray, torch.tensor, pytest.param(jax.numpy.asarray, marks=pytest.mark.slow)])
def test_the_reference_powers_with_loss_and_obstacles(array):
    for case, scenario, H, energy_j in reference_frames("losses", array):
        beams = beamforming.least_power(
            H, 10 ** (np.array(scenario.noise_dbm) / 10 - 3), 10 ** (np.array(scenario.sinr_db) / 10)
        )
        assert np.sum(np.abs(beams) ** 2) == pytest.approx(case["transmit_power_w"] or np.nan, rel=1e-6, nan_ok=True)
        assert energy_j == pytest.approx(case["motion_energy_j"], rel=1e-6)


@settings(max_examples=120)
@given(scenarios())
def test_the_plain_and_the_compiled_model_agree(drawn):
    scenario, rng = drawn
    start = preinstalled(scenario)
    users = drops(scenario, 1, rng)[0]
    system = physics_of(scenario)
    for _ in range(3):  # later moves start from antennas that have crowded together
        moves, amplitudes = rng.uniform(-1.2, 1.2, (2, *start.shape))
        x, split = pass_env.decode_action(scenario, start, np.ravel([moves, amplitudes]))
        plain = model.legal(scenario, start, start + scenario.reaches_m * moves, (amplitudes + 1) / 2)
        np.testing.assert_allclose(plain, (x, split), atol=1e-9)
        frame = Frame(users, start)
        before = start
        start = x
    scored = pass_env.evaluate(scenario, Frame(users, before, channel_seed=5), x, split)
    assert model.motion_energy_j(scenario, before, x) == pytest.approx(scored.motion_energy_j)
    gains = model.gains(scenario, users, x)
    np.testing.assert_allclose(pass_env.gains(scenario, frame, x), gains, rtol=1e-8)
    np.testing.assert_allclose(
        pass_env.channel(scenario, frame, x, split), model.channel(scenario, users, x, split), rtol=1e-7
    )

    # The other ways in which kernels take the law: for candidates, in polar form, and without phases.
    scene = scene_at(scenes_of(system, Frame(users[None], before[None])), 0)
    links = gains / noise_amplitudes(system)[..., None]
    fill_candidate_links(system, scene, len(x) - 1, 0, x[-1], out := np.empty((2, *links[:, -1].shape)))
    np.testing.assert_allclose(out[0] + 1j * out[1], links[:, -1], rtol=1e-8)
    r, _, phase, _ = polar(system, scene, 0, len(x) - 1, 0, x[-1, 0])
    assert system.gains[0] * np.exp(-1j * phase) / r == pytest.approx(links[0, -1, 0], rel=1e-8)
    assert (np.abs(links) <= peak_amplitudes(system, users, before).swapaxes(0, 1) * (1 + 1e-9)).all()
    power = np.abs(gains) ** 2
    if scenario.rician_k_db is not None:
        power += np.abs(model.gains(scenario, users, x, scatter=np.ones(gains.shape)) - gains) ** 2
        bare = Scenario(**scenario.model_dump(exclude_unset=True) | BARE)
        truth = Frame(users, before, channel_seed=5)
        direct = model.gains(bare, users, x)
        z = (pass_env.gains(bare, truth, x) - direct) / (
            model.gains(bare, users, x, scatter=np.ones(gains.shape)) - direct
        )
        clear = scenario.replace(blockage_per_m=0, blockage_per_m2=0)
        np.testing.assert_allclose(pass_env.gains(clear, truth, x), model.gains(clear, users, x, scatter=z), rtol=1e-6)
    np.testing.assert_allclose(
        total_path_gains(system, x[None], users)[0] * (scenario.wavelength_m / 4 / np.pi) ** 2, power.sum(axis=(1, 2))
    )


BARE = {"rician_k_db": 0, "obstacles": None, "waveguide_loss_db_per_m": 0, "boxes": None}
BARE |= {"blockage_per_m": 0, "blockage_per_m2": 0}


@any_library
def test_it_gives_the_environments_channel_and_sinr(array):
    env = gym.make("PASSRate-v0", config="factory", rician_k_db=None)
    env.reset(seed=3)
    frame = env.unwrapped.true_frame()
    info = env.step(np.random.default_rng(0).uniform(-1, 1, 24))[4]
    scenario = env.unwrapped.scenario
    decision = (info["antenna_x_m"], info["radiation"])
    H = model.channel(scenario, *map(array, (info["users_xy_m"], *decision)))
    found = model.sinr(H, pass_env.evaluate(scenario, frame, *decision).beamformers, NOISE_W)
    np.testing.assert_allclose(np.asarray(found), 10 ** (info["sinr_db"] / 10), rtol=1e-6, atol=1e-12)


def rate_of(wish, beams, phases="true"):
    """Through every function, with two antennas that are pushed apart and one that is cut to its reach."""
    scenario = FACTORY.replace(initial_x_m=(8, 8.006, 24, 32))
    x, split = model.legal(
        scenario,
        preinstalled(scenario),
        wish[0] / 100 + (torch.tensor if torch.is_tensor(wish) else np.array)(preinstalled(scenario)),
        wish[1],
    )
    H = model.channel(scenario, drops(scenario, 1)[0], x, split, phases)
    left_w = 1 - model.motion_energy_j(scenario, preinstalled(scenario), x)
    return (model.sinr(H, beams(H, NOISE_W, left_w), NOISE_W) ** 0.5).sum()


def gradient_of(function, point, library):
    if library == "jax":
        return np.asarray(jax.jit(jax.grad(function))(jax.numpy.asarray(point)))
    return torch.autograd.functional.jacobian(function, torch.tensor(point)).numpy()


@pytest.mark.parametrize("library", ["torch", "jax"])
@pytest.mark.parametrize("beams", [model.mrt, model.zero_forcing, lambda *given: model.wmmse(*given, iterations=2)])
def test_gradients_match_finite_differences(library, beams):
    wish = np.random.default_rng(1).uniform(0.1, 0.9, (2, 3, 4))
    wish[0, 0, :3] = 0.5, -0.3, 20
    steps = 1e-5 * np.eye(wish.size).reshape(-1, *wish.shape)
    differences = [(rate_of(wish + step, beams) - rate_of(wish - step, beams)) / 2e-5 for step in steps]
    found = gradient_of(lambda point: rate_of(point, beams), wish, library).ravel()
    np.testing.assert_allclose(found, differences, atol=1e-5 * np.abs(differences).max())


@pytest.mark.parametrize("library", ["torch", "jax"])
def test_held_phases_keep_the_values_and_leave_only_the_slope_of_the_sizes(library):
    users = drops(FACTORY, 1)[0]
    x = preinstalled(FACTORY)
    gains = model.gains(FACTORY, users, x)
    np.testing.assert_allclose(
        np.asarray(model.gains(FACTORY, users, LIBRARIES[library](x), "held")), gains, rtol=1e-10
    )
    slopes = (np.abs(model.gains(FACTORY, users, x + 1e-5)) - np.abs(model.gains(FACTORY, users, x - 1e-5))) / 2e-5
    found = gradient_of(lambda point: model.gains(FACTORY, users, point, "held").real.sum(), x, library)
    np.testing.assert_allclose(found, (slopes * np.cos(np.angle(gains))).sum(axis=0), rtol=1e-5)


def test_a_waveguide_that_is_off_has_finite_gradients():
    wish = np.full((2, 3, 4), 0.5)
    wish[1, 0] = 0
    for beams in (model.mrt, model.wmmse):
        assert np.isfinite(gradient_of(lambda point, beams=beams: rate_of(point, beams), wish, "torch")).all()


@any_library
@pytest.mark.parametrize("users", [2, 3, 5])
def test_the_beamformers_are_the_compiled_ones(array, users):
    rng = np.random.default_rng(users)
    H = rng.normal(size=(20, users, 3, 2)) @ [1, 1j]
    noise_w = rng.uniform(0.5, 2, users)
    power_w = rng.uniform(0.1, 30, 20)
    for name in ("mrt", "zero_forcing"):
        plain = np.asarray(getattr(model, name)(array(H), noise_w, array(power_w)))
        np.testing.assert_allclose(plain, getattr(beamforming, name)(H, noise_w, power_w), atol=1e-7)


def rates(H, beams, weights=1):
    return np.sum(weights * np.log2(1 + beamforming.sinr(H, beams, 1)), axis=-1)


@pytest.mark.parametrize("weights", [None, [3, 1, 0.5], [0, 1, 2]])
def test_wmmse_climbs_to_where_the_compiled_one_ends(weights):
    H = np.random.default_rng(0).normal(size=(200, 3, 3, 2)) @ [1, 1j]
    weighed = np.array(weights or 1.0)
    climb = [rates(H, model.wmmse(H, 1, 10, weighed, iterations=count), weighed) for count in (0, 1, 2, 5, 400)]
    beams = beamforming.wmmse(H, 1, 10, weights)
    assert (np.diff(climb, axis=0) > -1e-9).all() and np.sum(np.abs(beams) ** 2, axis=(1, 2)) == pytest.approx(10)
    lead = rates(H, beams, weighed) - climb[-1]
    assert lead.min() > -1e-2 and abs(np.median(lead)) < 1e-3


def test_weights_on_parallel_channels_give_weighted_water_filling():
    H = np.diag([1.0, 2, 0.5])
    weights = np.array([3, 1, 0.2])
    level = (10 + 1 + 0.25) / 4  # the third user is left out
    np.testing.assert_allclose(
        np.sum(np.abs(beamforming.wmmse(H, 1, 10, weights)) ** 2, axis=0), [3 * level - 1, level - 0.25, 0], atol=2e-2
    )
    for wrong in ([1, 1], [1, -1, 1], np.ones((3, 1))):
        with pytest.raises(InputError, match="weights"):
            beamforming.wmmse(H, 1, 10, wrong)


def test_float32_is_widened_and_the_device_is_kept():
    users = torch.tensor(drops(FACTORY, 5), dtype=torch.float32)
    x = torch.tensor(preinstalled(FACTORY), dtype=torch.float32)
    np.testing.assert_allclose(model.gains(FACTORY, users, x), model.gains(FACTORY, users.double().numpy(), x.numpy()))
    H = model.channel(FACTORY, users.to("meta"), *model.legal(FACTORY, x.numpy(), x.to("meta"), np.ones((3, 4))))
    assert model.sinr(H, model.wmmse(H, NOISE_W, 0.1), NOISE_W).device.type == "meta"


def test_mistakes_are_named():
    users = drops(FACTORY, 2)
    x = preinstalled(FACTORY)
    for cause, call in [
        (r"users_xy_m must have shape \(..., 3, 2\)", lambda: model.gains(FACTORY, users[:, :2], x)),
        ("do not broadcast", lambda: model.channel(FACTORY, users, x, np.ones((5, 3, 4)))),
        ("Did you mean 'held'", lambda: model.gains(FACTORY, users, x, "hold")),
        ("rician_k_db", lambda: model.gains(Scenario(), users, x, scatter=np.ones((3, 3, 4)))),
        ("channel_model", lambda: model.gains(Scenario(channel_model="mine"), users, x)),
        ("different libraries", lambda: model.gains(FACTORY, torch.tensor(users), jax.numpy.asarray(x))),
        ("noise_w must have shape", lambda: model.mrt(np.eye(3), np.ones((3, 1)), 1)),
        ("over 512 sets", lambda: model.zero_forcing(np.ones((20, 4)), 1, 1)),
    ]:
        with pytest.raises(InputError, match=cause):
            call()
    with jax.enable_x64(False), pytest.raises(InputError, match="jax_enable_x64"):
        model.gains(FACTORY, users, jax.numpy.asarray(x))


def test_it_needs_no_numba_and_the_package_no_torch():
    loaded = "print(*(name in sys.modules for name in ('numba', 'torch', 'jax')))"
    code = "import sys, pass_env.model; pass_env.model.gains(pass_env.Scenario(), [[1, 2]] * 3, [[1, 2, 3, 4]] * 3)"
    code += f"; {loaded}"
    assert python(f"{code}; pass_env.traces.read_trace, pass_env.evaluate; {loaded}").split() == ["False"] * 3 + [
        "True",
        "False",
        "False",
    ]


@pytest.mark.parametrize("library", [np.asarray, torch.tensor])
def test_in_phase_makes_the_shortest_moves_that_align_every_ray(library):
    hardware = {"waveguide_x_m": [[0, 40], [30, 10], [5, 6]], "user_height_m": [0, 1.5, 0], "n_antennas": 3}
    scenario = pass_env.Scenario(**hardware)
    rng = np.random.default_rng(0)
    users = rng.uniform((0, -20), (40, 20), (50, 3, 2))
    low, high = scenario.spans_m.T
    x = np.stack(np.broadcast_arrays(low, rng.uniform(low + 0.03, high - 0.03, (50, 3)), high), axis=-1)
    found = np.asarray(model.in_phase(scenario, library(users[:, 1]), library(x), user=1))
    assert np.abs(np.angle(model.gains(scenario, users, found)[:, 1])).max() < 1e-6
    assert (found >= low[:, None]).all() and (found <= high[:, None]).all()
    on_the_way = x + (found - x) * np.linspace(0, 1, 50)[:, None, None, None]
    turned = np.abs(np.ptp(np.unwrap(np.angle(model.gains(scenario, users, on_the_way)[:, :, 1]), axis=0), axis=0))
    assert turned[..., 1].max() <= np.pi + 1e-6 and np.pi < turned.max() < 2 * np.pi
    with pytest.raises(InputError, match="user must be"):
        model.in_phase(scenario, users[:, 1], x, user=3)


@pytest.mark.parametrize("array", [np.asarray, torch.tensor])
@settings(max_examples=100)
@given(st.integers(1, 4), st.integers(1, 4), st.integers(0, 2**32), st.sets(st.sampled_from(["off", "deaf", "twin"])))
@example(users=4, columns=4, seed=0, faults={"off"})
def test_every_beam_function_is_its_compiled_twin_on_singular_channels_too(array, users, columns, seed, faults):
    rng = np.random.default_rng(seed)
    H = rng.integers(1, 9, (6, users, columns, 2)) * rng.choice([-1, 1], (6, users, columns, 2)) @ [1, 1j]
    H[::2, :, rng.integers(columns)] *= "off" not in faults  # every other channel stays sound
    H[::2, rng.integers(users)] *= "deaf" not in faults
    if "twin" in faults:
        H[::2, -1] = 2 * H[::2, 0]
    noise_w = rng.uniform(0.5, 2, users)
    power_w = rng.uniform(0.1, 30, 6)
    for name in ("mrt", "zero_forcing"):
        plain = getattr(model, name)(array(H), noise_w, power_w)
        compiled = getattr(beamforming, name)(H, noise_w, power_w)
        np.testing.assert_allclose(np.asarray(plain), compiled, atol=1e-6)
        expected = beamforming.sinr(H, compiled, noise_w)
        np.testing.assert_allclose(np.asarray(model.sinr(array(H), plain, noise_w)), expected, rtol=1e-6, atol=1e-6)
    # The plain WMMSE makes the first of the compiled one's two runs.
    plain = np.asarray(model.wmmse(array(H), 1, power_w, iterations=30))
    assert np.all(rates(H, plain) <= rates(H, beamforming.wmmse(H, 1, power_w)) + 1e-2)
    assert np.all(rates(H, plain) >= rates(H, np.asarray(model.wmmse(array(H), 1, power_w, iterations=0))) - 1e-9)


@pytest.mark.parametrize("library", ["torch", "jax"])
def test_zero_forcing_has_true_gradients_where_a_waveguide_is_off(library):
    H = np.random.default_rng(0).normal(size=(3, 3, 2))

    def rate(parts):
        channel = (parts[..., 0] + 1j * parts[..., 1]) * (torch.tensor if torch.is_tensor(parts) else np.array)(
            [0, 1, 1]
        )
        return (model.sinr(channel, model.zero_forcing(channel, 1, 10), 1) + 1).prod()

    differences = [(rate(H + step) - rate(H - step)) / 2e-6 for step in 1e-6 * np.eye(18).reshape(-1, 3, 3, 2)]
    np.testing.assert_allclose(gradient_of(rate, H, library).ravel(), differences, rtol=1e-5, atol=1e-5)


@any_library
def test_complex_amplitudes_are_refused(array):
    x = preinstalled(FACTORY)
    with pytest.raises(InputError, match="radiation must be an array of real numbers"):
        model.channel(FACTORY, drops(FACTORY, 1), x, array(np.full((3, 4), 0.5j)))
