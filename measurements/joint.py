"""Four problems whose beams or factors are variables. It uses only released names, so the last release can run it."""

import json
import sys
import time
from pathlib import Path

import numpy as np

import experts
from pass_env import Complex, Objective, Placement, Scenario, load_scenario, register_objective

_FILE = Path(__file__).parents[1] / "tests" / "data" / "joint.json"  # drops, and their best known values
CASES = {case["problem"]: case for case in json.loads(_FILE.read_text("utf-8"))}


def scaled(p: Placement) -> np.ndarray:
    """Return the channel on which beams of unit norm send the whole budget, in units of the noise."""
    return p.channel * np.sqrt(p.budget_w[:, None] / p.noise_w)[..., None]


def rates(h: np.ndarray, beams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rate of each beam at its own user (B, J), and at every user (B, K, J)."""
    powers = np.abs(h @ beams) ** 2
    total = powers.sum(axis=2, keepdims=True) + 1
    every = np.log2(total / (total - powers))
    return np.diagonal(every, axis1=1, axis2=2), every


def sum_rate(p: Placement) -> np.ndarray:
    return rates(scaled(p), p.variables["w"])[0].sum(axis=1)


def noise(p: Placement) -> np.ndarray:
    """Return the first user's secrecy rate against the second. The second beam is artificial noise."""
    every = rates(scaled(p), p.variables["w"])[1]
    return every[:, 0, 0] - every[:, 1, 0]


def secure(p: Placement) -> np.ndarray:
    """Return the sum of two users' secrecy rates against the third."""
    own, every = rates(scaled(p), p.variables["w"])
    return (own[:, :2] - every[:, 2, :2]).clip(0).sum(axis=1)


def aircomp(p: Placement) -> np.ndarray:
    """Return the least mean squared error of the users' sum, computed over the air."""
    arriving = scaled(p) * p.variables["b"][..., None]
    return np.linalg.inv(np.eye(arriving.shape[1]) + arriving @ arriving.conj().mT).sum(axis=(1, 2)).real


EVERY_ENTRY = {"w": Complex(("M", "K"), norm=1)}
OBJECTIVES = {
    "sum_rate": Objective(sum_rate, variables=EVERY_ENTRY),
    "noise": Objective(noise, variables={"w": Complex(("M", 2), norm=1)}),
    "secure": Objective(secure, variables=EVERY_ENTRY),
    "aircomp": Objective(aircomp, maximise=False, variables={"b": Complex("K")}),
}


def scenario_for(problem: str, objective: Objective | None = None) -> Scenario:
    """Return a problem's scenario, with its own objective or another."""
    register_objective(f"joint_{problem}", objective or OBJECTIVES[problem])
    return load_scenario("snapshot", **CASES[problem]["scenario"], objective=f"joint_{problem}")


def timed(name: str, scenario: Scenario, users: list) -> tuple[float, float]:
    """Return the seconds that an expert takes for one drop, and its value."""
    expert = experts.make(name, scenario)
    began = time.perf_counter()
    value = expert.solve(users).value
    return time.perf_counter() - began, value


if __name__ == "__main__":
    for request in sys.stdin:
        problem, drop = json.loads(request)
        print(json.dumps(timed("search", scenario_for(problem), CASES[problem]["users"][drop])), flush=True)
