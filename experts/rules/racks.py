"""A hall's lines of sight, from its boxes: racks that lie across the waveguides, with aisles between them."""

import numpy as np

from pass_env import Scenario
from pass_env.mobility.aisles import aisles_of
from pass_env.support.arrays import Array


class Racks:
    """The floor plan. A user beyond the racks' ends is in a lane, and is seen only through an aisle's mouth."""

    def __init__(self, scenario: Scenario) -> None:
        boxes = np.array(scenario.boxes)
        self.walls_m = aisles_of(scenario)
        self.middles_m = self.walls_m.mean(axis=1)
        self.ends_m = boxes[:, 2].min(), boxes[:, 3].max()
        self.lanes_m = (np.array(self.ends_m) + scenario.user_region_m[2:]) / 2
        # The part of a ray, from the antenna on, that is above the racks.
        floor_m = np.min(scenario.user_height_m)
        rise = (boxes[:, 4].max() - floor_m) / (np.min(scenario.waveguide_height_m) - floor_m)
        self.above = float(1 - np.clip(rise, 1e-3, 1))

    def beyond_m(self, y: Array) -> Array:
        """Return how far users at `y` are beyond the racks' ends; 0 between them."""
        return np.abs(y - np.clip(y, *self.ends_m))

    def mouth_share(self, y: Array, waveguide_y: Array) -> Array:
        """Return the part of the way from an antenna to a user in a lane at which the ray leaves the racks."""
        across_m = np.maximum(np.abs(y - waveguide_y), 1e-9)
        return np.clip(1 - self.beyond_m(y) / across_m, 0, 1 - 1e-9)


def seen_through(low: Array, high: Array, user_x: Array, share: Array | float) -> tuple[Array, Array]:
    """Return the ends of the x from which the ray to a user is between `low` and `high`, at that `share` of its way."""
    return (low - share * user_x) / (1 - share), (high - share * user_x) / (1 - share)
