"""`search` on function objectives, in this tree and in the last release. Run alone, it times cases on request."""

import json
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import experts
import pass_env

# Each case's fields on `snapshot`, and its drops. Slow cases have few, since the release takes seconds for each.
FUNCTIONS = {"secrecy": ({}, 12), "uplink": ({}, 16), "tdma": ({}, 48), "noma": ({"n_waveguides": 1}, 48)}
CASES: dict[str, tuple[dict[str, Any], int]] = {
    f"`{name}`": ({"objective": name} | fields, drops) for name, (fields, drops) in FUNCTIONS.items()
}
CASES["a cheap channel model"] = ({"objective": "sum_rate", "channel_model": "cheap"}, 2)
CASES["320 on-off antennas"] = (
    {"objective": "sum_rate", "movement": "none", "radiation_model": "on_off", "n_antennas": 320},
    2,
)
_SEED = 77


def _cheap(links: Any) -> Any:
    return links.gains * np.exp(-0.01 * links.distance_m)


def _answers(requests: Any) -> Iterator[tuple[float, float]]:
    """For each case and drop, the seconds and the value."""
    pass_env.register_channel("cheap", _cheap)
    searches = {}
    for name, drop in map(json.loads, requests):
        scenario = pass_env.load_scenario("snapshot", **CASES[name][0])
        users = np.random.default_rng([_SEED, drop]).uniform((0, -20), (40, 20), (3, 2))
        if name not in searches:
            searches[name] = experts.make("search", scenario)
            searches[name].solve(users)  # which compiles
        began = time.perf_counter()
        value = searches[name].solve(users).value
        yield time.perf_counter() - began, float(value)


if __name__ == "__main__":
    for answer in _answers(sys.stdin):
        print(json.dumps(answer), flush=True)
