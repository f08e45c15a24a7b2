"""What each hardware field costs a batch, and how long `search` takes on the largest systems."""

from collections.abc import Iterator
from typing import Any

import gymnasium as gym

import experts
from measurements.pages import Row, target
from measurements.probe import stepping
from measurements.timing import Job, one_by_one, seconds

_SPOTS = [(x, y) for x in (10, 20, 30) for y in (-7.5, 7.5)]
_CYLINDERS = {"obstacles": [[x, y, 1.5, 3, 20] for x, y in _SPOTS]}
_SCATTER = _CYLINDERS | {"rician_k_db": 10}
# Each field's values, and the scenario without it.
FIELDS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "waveguide_x_m": ({"waveguide_x_m": [[40, 0], [5, 30], [35, 10]]}, {}),
    "layout": ({"layout": "segments"}, {}),
    "waveguide_height_m": ({"waveguide_height_m": [3, 4, 6]}, {}),
    "user_height_m": ({"user_height_m": [0, 1, 1.5]}, {}),
    "initial_x_m": ({"initial_x_m": [[4 + m, 12, 24, 36 - m] for m in range(3)]}, {}),
    "movement = free": ({"movement": "free"}, {}),
    "movement = none": ({"movement": "none"}, {}),
    "radiation_model = equal": ({"radiation_model": "equal"}, {}),
    "radiation_model = on_off": ({"radiation_model": "on_off"}, {}),
    "max_active": ({"radiation_model": "on_off", "max_active": 2}, {}),
    "radiated_share": ({"radiation_model": "proportional", "radiated_share": 0.4}, {}),
    "boxes": ({"boxes": [[x - 1.5, x + 1.5, y - 1.5, y + 1.5, 3, 20] for x, y in _SPOTS]}, _CYLINDERS),
    "shadowed_scatter": (_SCATTER | {"shadowed_scatter": True}, _SCATTER),
    "blockage_per_m": ({"blockage_per_m": 0.01}, {}),
    "blockage_per_m2": ({"blockage_per_m2": 0.0005}, {}),
}
_SEGMENTS = {"layout": "segments", "n_waveguides": 31, "n_antennas": 1, "area_m": 31, "movement": "free"}
_SWITCHES = {"n_waveguides": 1, "n_antennas": 500, "n_users": 1, "movement": "none", "radiation_model": "on_off"}
LARGE = {"31 segments": (_SEGMENTS, 50), "500 on-off antennas": (_SWITCHES, 20)}


def hardware(scs_solves: Job, solves: int) -> Iterator[Row]:
    ratios = {}
    for name, pair in FIELDS.items():
        times = seconds({str(i): stepping(gym.make_vec("PASS-v0", 1024, **pair[i]), 101) for i in (0, 1)}, 21)
        ratios[name] = times["1"] / times["0"]
    for name in sorted(ratios, key=ratios.__getitem__):
        yield target(f"a batch with `{name}` ÷ without", "", ratios[name], 0.7)
    for name, (values, limit) in LARGE.items():
        for objective in ("power", "tdma", "uplink"):
            envs = gym.make_vec("PASS-v0", 5, **values, objective=objective)
            job = one_by_one(experts.make("search", envs).predict, envs.reset(seed=0)[0])
            own, scs = seconds({"own": job, "scs": scs_solves}, 3).values()
            yield target(f"`search` frame ({name}, {objective}) ÷ SCS solve", "", own / 5 / (scs / solves), high=limit)
