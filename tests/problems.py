"""Problems with variables, constraints and state, as a user would write them."""

import numpy as np

import pass_env
from pass_env import Choice, Phases, Real, Shares

ONE_LINK = {"n_waveguides": 1, "n_antennas": 1, "n_users": 1, "movement": "none"}
SURFACE = np.stack(np.broadcast_arrays(20 + 0.0054 * np.arange(32), 12.0, 2.0), axis=1)


def qos(p, floor=1.0):
    snr = p.budget_w[:, None] * np.abs(p.channel[..., 0]) ** 2 / p.noise_w
    shares = p.variables["shares"]
    rank = snr.argsort(axis=-1, kind="stable").argsort(axis=-1)
    stronger = np.sum(shares[:, None] * (rank[:, None] > rank[..., None]), axis=-1)
    rates = np.log2(1 + shares * snr / (stronger * snr + 1))
    return {"value": rates.sum(axis=-1), "margin": rates - floor, "rates": rates}


def charging(p):
    tau = p.variables["tau"]
    return (1 - tau) * np.log2(1 + tau / (1 - tau) * 1e16 * np.sum(np.abs(p.channel[..., 0]) ** 4, axis=-1))


def paths(p):
    """The direct channel (B,), and that by way of each element (B, 32)."""
    r = np.linalg.norm(SURFACE - np.pad(p.users_xy_m, ((0, 0), (0, 0), (0, 1))), axis=-1)
    return p.channel[:, 0, 0], p.channel_to(SURFACE)[..., 0] * np.exp(-2j * np.pi * r / p.scenario.wavelength_m) / r


def surface(p):
    direct, reflected = paths(p)
    return 20 * np.log10(np.abs(direct + np.sum(reflected * np.exp(1j * p.variables["phases"]), axis=-1)))


def surface_optimum(p):
    direct, reflected = paths(p)
    return 20 * np.log10(np.abs(direct) + np.abs(reflected).sum(axis=-1))


def battery(p):
    store = np.minimum(p.state["store"] + p.inputs["gained"], 2)
    spent = p.variables["share"] * store
    return {"value": np.log2(1 + 10 * spent * p.inputs["fade"]), "store": store - spent}


def weather(scenario, rng):
    frames = np.arange(scenario.episode_frames)
    return {"fade": rng.exponential(size=len(frames)), "gained": (rng.random(len(frames)) < 0.2) & (frames > 0)}


def everything(p):
    """A queue for each user, of whom one is served. The episode ends when the fuel is gone."""
    chosen = np.arange(p.channel.shape[1]) == p.variables["user"][:, None]
    gain = np.sum(np.abs(p.channel) ** 2, axis=-1) / p.noise_w
    served = np.minimum(chosen * np.log2(1 + p.variables["power"][:, None] * gain), p.state["queue"] + p.inputs["new"])
    fuel = p.state["fuel"] - p.variables["power"]
    queue = p.state["queue"] + p.inputs["new"] - served
    found = {"value": served.sum(axis=-1), "queue": queue, "fuel": fuel, "empty": fuel <= 0}
    return found | {"heat": 0.08 - p.variables["power"] - p.motion_energy_j, "served": served, "frames": 0 * fuel + 2}


EVERYTHING = {
    "variables": {"user": Choice("K"), "power": Real(1e-3, 0.1, log=True)},
    "constraints": ["heat"],
    "outage_value": -1.0,
    "state": lambda scenario: {"queue": np.ones(scenario.n_users), "fuel": 0.15},
    "inputs": lambda scenario, rng: {"new": rng.poisson(3, (scenario.episode_frames, scenario.n_users))},
    "ends": "empty",
}
pass_env.register_objective("qos", qos, "bit/s/Hz", variables={"shares": Shares("K")}, constraints=["margin"])
pass_env.register_objective("charging", charging, variables={"tau": Real(0.001, 0.999)})
pass_env.register_objective("surface", surface, variables={"phases": Phases(32)})
pass_env.register_objective("surface_optimum", surface_optimum)
pass_env.register_objective("battery", battery, variables={"share": Real(0, 1)}, state={"store": 1.0}, inputs=weather)
pass_env.register_objective("everything", everything, **EVERYTHING)


def best_battery_policy(frames=100):
    """By dynamic programming on a grid: the share to spend, from the frame's number, the store and the fade."""
    stores = np.linspace(0, 2, 201)
    shares = np.linspace(0, 1, 101)
    fades = -np.log(1 - (np.arange(64) + 0.5) / 64)
    worth = [np.zeros(201)]

    def totals(left, store, fade):
        kept = store * (1 - shares)
        later = worth[left]
        then = 0.8 * np.interp(kept, stores, later) + 0.2 * np.interp(kept + 1, stores, later)
        return np.log2(1 + 10 * store * shares * fade) + then

    for left in range(frames):
        worth.append(totals(left, stores[:, None, None], fades[:, None]).max(axis=2).mean(axis=1))
    return lambda frame, store, fade: shares[totals(frames - 1 - frame, store, fade).argmax()], worth[-1][100] / frames


class IndexRule:
    """For the warehouse: pairs greedily by √queue/(6 m + distance), times 0.6 in a lane, with one antenna an aisle."""

    def __init__(self, scenario):
        self.scenario = scenario

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        frames = pass_env.decode_observation(self.scenario, np.atleast_2d(observation))
        x, y = np.moveaxis(frames.users_xy_m, 2, 0)
        goals = frames.antenna_x_m.copy()
        weights = np.sqrt(frames.state["backlog"] + frames.inputs["arrivals"]) * np.where(np.abs(y) > 5.249, 0.6, 1)
        index = weights[:, None] / (6 + np.abs(x[:, None] - goals))
        rows = np.arange(len(x))
        aisles = x // 6
        for _ in range(goals.shape[1]):
            m, k = np.unravel_index(index.reshape(len(x), -1).argmax(axis=1), index.shape[1:])
            goals[rows, m, 0] = np.where(index[rows, m, k] > 0, x[rows, k], goals[rows, m, 0])
            index[rows, m] = -1
            index = np.where((aisles == aisles[rows, k, None])[:, None], -1, index)
        actions = pass_env.encode_action(self.scenario, frames.antenna_x_m, goals, 1.0)
        return actions.reshape(*np.shape(observation)[:-1], -1), state
