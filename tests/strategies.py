"""Random scenarios for property tests."""

import numpy as np
from hypothesis import strategies as st

from pass_env import Scenario


@st.composite
def scenarios(draw):
    """Every field that a gain or a legal decision depends on."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))

    def maybe(value):
        return value if draw(st.booleans()) else None

    m = draw(st.integers(1, 4))
    n = draw(st.integers(1, 6))
    k = draw(st.integers(1, 4))
    area, width = rng.uniform(10, 60, 2)
    spans = np.sort(rng.uniform((0, 0.6 * area), (0.3 * area, area), (m, 2)))
    places = draw(st.sampled_from([{}, {"layout": "segments"}, {"waveguide_x_m": rng.permuted(spans, axis=1)}]))
    most = {"max_active": maybe(int(rng.integers(n)) + 1)}
    share = {"radiated_share": rng.uniform(0.05, 0.9)}
    radiation = draw(st.sampled_from(["free", "equal", "on_off", "proportional"]))
    corners = rng.uniform((0, -width / 2), (area, width / 2), (3, 2))
    boxes = [
        (x, x + rng.uniform(0.2, 9), y, y + rng.uniform(0.2, 9), *rng.uniform((1, 0), (9, 30))) for x, y in corners
    ]
    values = (
        places
        | {"on_off": most, "proportional": share}.get(radiation, {})
        | {
            "radiation_model": radiation,
            "movement": draw(st.sampled_from(["motor", "free", "none"])),
            "waveguide_height_m": maybe(rng.uniform(2, 8, m)),
            "user_height_m": maybe(rng.uniform(0, 1.9, k)),
            "boxes": maybe(boxes),
            "shadowed_scatter": maybe(True),
            "blockage_per_m": maybe(rng.uniform(0, 0.05)),
            "blockage_per_m2": maybe(rng.uniform(0, 0.002)),
            "area_m": area,
            "width_m": width,
            "height_m": rng.uniform(2, 8),
            "waveguide_y_m": maybe(rng.uniform(-width / 2, width / 2, m)),
            "carrier_hz": rng.uniform(3e9, 6e10),
            "n_eff": rng.uniform(1, 2),
            "noise_dbm": maybe(rng.uniform(-90, -70, k)),
            "motor_speed_mps": draw(st.sampled_from([1.0, 30.0, 90.0])),
            "motor_power_w": rng.uniform(0.01, 1),
            "min_spacing_m": maybe(rng.uniform(0.01, area / (4 * n + 4))),
            "grid_step_m": maybe(rng.uniform(0.01, 0.1)),
            "waveguide_loss_db_per_m": maybe(rng.uniform(0, 0.5)),
            "obstacles": maybe(rng.uniform((0, -width / 2, 1, 1, 0), (area, width / 2, 6, 9, 30), (5, 5))),
            "rician_k_db": maybe(rng.uniform(-5, 20)),
        }
    )
    return Scenario(
        n_waveguides=m, n_antennas=n, n_users=k, **{key: one for key, one in values.items() if one is not None}
    ), rng


@st.composite
def problems(draw):
    """A short episode of any such hardware, with any users, knowledge and objective. Some links may be dead."""
    scenario, _ = draw(scenarios())
    objective = draw(st.sampled_from(["power", "sum_rate", "min_rate", "tdma", "uplink", "secrecy", "delay"]))
    mobility = draw(st.sampled_from(["waypoint", "static", "gauss_markov", "independent"]))
    values = {
        "objective": objective,
        "mobility": mobility,
        "episode_frames": 2,
        "instants_per_frame": None if mobility == "independent" else draw(st.sampled_from([None, 1, 3])),
        "overdraft": "free" if objective == "power" else draw(st.sampled_from(["free", "cut"])),
        "power_budget_dbm": draw(st.sampled_from([-20, 20, 50])),
        "pilot_error_db": draw(st.sampled_from([None, -20, 0])),
        "position_error_m": draw(st.sampled_from([0, 0.01, 1])),
        "blockage_per_m": draw(st.sampled_from([scenario.blockage_per_m, 0.02, 3])),
    }
    if scenario.boxes and draw(st.booleans()):
        values["boxes"] = [(0, scenario.area_m, y0, y1, 9, 300) for _, _, y0, y1, *_ in scenario.boxes]
    return scenario.replace(**values)
