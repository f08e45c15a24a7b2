"""Problems whose beams or phases are variables, and a check for local optima."""

import numpy as np
from scipy.optimize import minimize

from measurements import joint
from measurements.joint import rates, scaled
from pass_env import (
    Beams,
    Frame,
    Objective,
    Phases,
    Shares,
    decode_action,
    decode_variables,
    encode_action,
    evaluate,
    load_scenario,
    register_objective,
)
from pass_env.frames.frame import preinstalled
from pass_env.objectives import objective_of


def beam_rates(p):
    return rates(p.channel / np.sqrt(p.noise_w)[:, None], p.variables["w"])[0]


def least_power(p, target_db=24.0):
    sent_j = p.scenario.sending_s * np.sum(np.abs(p.variables["w"]) ** 2, axis=(1, 2))
    spare = beam_rates(p) - np.log2(1 + 10 ** (target_db / 10))
    return {"value": (sent_j + p.motion_energy_j) / p.scenario.frame_s, "spare": spare}


def through_surface(p):
    """The direct path, and each of 64 reflected ones, to one user. The surface is an 8 by 8 square on a wall."""
    element = (np.indices((8, 8)).reshape(2, -1).T - 3.5) * p.scenario.wavelength_m / 2
    points = np.column_stack([10 + element[:, 0], np.full(64, 4.0), 1.5 + element[:, 1]])
    users = np.pad(p.users_xy_m, [(0, 0), (0, 0), (0, 1)])
    turns = np.linalg.norm(points - users, axis=2) / p.scenario.wavelength_m
    scale = np.sqrt(p.budget_w / p.noise_w)
    return 0.05 * scale * p.channel[:, 0, 0], 0.002 * scale[:, None] * p.channel_to(points)[..., 0] * np.exp(
        -2j * np.pi * turns
    )


def surface(p):
    direct, reflected = through_surface(p)
    return np.log2(1 + np.abs(direct + np.sum(reflected * np.exp(1j * p.variables["phases"]), axis=1)) ** 2)


def surface_optimum(p):
    direct, reflected = through_surface(p)
    return np.log2(1 + (np.abs(direct) + np.abs(reflected).sum(axis=1)) ** 2)


def split_rates(gains, powers):
    """Rate splitting on one waveguide: the common rate (B,) and the private ones (B, K), for powers (B, 1 + K)."""
    private = powers[:, 1:].sum(axis=1, keepdims=True)
    common = np.log2(1 + gains * powers[:, :1] / (gains * private + 1)).min(axis=1)
    return common, np.log2(1 + gains * powers[:, 1:] / (gains * (private - powers[:, 1:]) + 1))


def splitting(p, floor=1.5):
    common, private = split_rates(np.abs(scaled(p)[..., 0]) ** 2, p.variables["powers"])
    each = private + common[:, None] * p.variables["common"]
    return {"value": each.sum(axis=1), "spare": each - floor}


OBJECTIVES = joint.OBJECTIVES | {
    "min_rate": Objective(lambda p: rates(scaled(p), p.variables["w"])[0].min(axis=1), variables=joint.EVERY_ENTRY),
    "conjugate": Objective(
        lambda p: rates(scaled(p).conj(), p.variables["w"])[0].sum(axis=1), variables=joint.EVERY_ENTRY
    ),
    "surface": Objective(surface, variables={"phases": Phases(64)}),
    "surface_optimum": Objective(surface_optimum),
    "splitting": Objective(splitting, variables={"powers": Shares(3), "common": Shares("K")}, constraints=["spare"]),
    "beams_sum_rate": Objective(lambda p: beam_rates(p).sum(axis=1), variables={"w": Beams()}),
    "beams_min_rate": Objective(lambda p: beam_rates(p).min(axis=1), variables={"w": Beams()}),
    "beams_power": Objective(
        least_power, maximise=False, variables={"w": Beams()}, constraints=["spare"], outage_value=100
    ),
}


def posed(name, config="snapshot", **fields):
    register_objective(f"joint_{name}", OBJECTIVES[name])
    return load_scenario(config, **fields, objective=f"joint_{name}")


def further_gain(scenario, users, solution):
    """The part of a solution's value that SciPy's L-BFGS-B still gains, over the raw action and the public names."""
    start = preinstalled(scenario)
    sign = -1 if objective_of(scenario).maximise else 1
    action = encode_action(scenario, start, solution.antenna_x_m, solution.radiation, solution.variables).astype(float)
    units = np.where(np.arange(len(action)) < start.size, 1e-3 / scenario.reach_m, 1.0)  # millimetres for the moves

    def loss_and_slope(point):
        steps = 1e-5 * np.vstack([np.zeros(len(point)), np.eye(len(point)), -np.eye(len(point))])
        actions = action + units * (point + steps)
        variables = decode_variables(scenario, actions) if solution.variables else {}
        values = evaluate(scenario, Frame(users, start), *decode_action(scenario, start, actions), variables).value
        losses = sign * values / abs(solution.value)
        return losses[0], np.subtract(*losses[1:].reshape(2, -1)) / 2e-5

    options = {"ftol": 1e-12, "gtol": 1e-9, "maxiter": 200}
    lowest = minimize(loss_and_slope, np.zeros(len(action)), jac=True, method="L-BFGS-B", options=options).fun
    return max(sign - lowest, 0)
