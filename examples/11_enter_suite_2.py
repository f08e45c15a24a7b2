"""A new algorithm, entered on the two warehouses of suite 2. The best simple policy scores 0, and the planner 100."""

import shutil
import sys

import numpy as np
from scipy.optimize import linear_sum_assignment

import experts
from agents.benchmark import benchmark
from experts.jobs import Workers

QUICK = "--quick" in sys.argv


class Matching(experts.Expert):
    """Match antennas to aisles for the largest sum of backlog over distance, and drive to the aisle's near edge."""

    def decide(self, frames):
        aisles, x = np.arange(3, self.scenario.area_m, 6), frames.antenna_x_m.copy()
        queues = frames.state["backlog"] + frames.inputs["arrivals"]
        in_aisle = abs(frames.users_xy_m[..., :1] - aisles) < 1.5  # (B, K, aisles)
        worths = np.sqrt(np.sum(queues[..., None] * in_aisle, axis=1))[:, None] / (8 + abs(x - aisles))
        for own, worth in zip(x, worths, strict=True):
            antennas, goals = linear_sum_assignment(worth, maximize=True)
            own[antennas, 0] = own[antennas, 0].clip(aisles[goals] - 1.2, aisles[goals] + 1.2)
        return experts.Decision(x, np.ones_like(x))  # the environment cuts each move to the reach


experts.register("matching", Matching)
ranking = benchmark(
    ["matching", "pretrained"],
    "runs/matching",
    suite=2,
    tasks=["warehouse", "warehouse_large"],  # the rule needs queues; an entry for the leaderboard plays every task
    episodes=4 if QUICK else None,
    workers=Workers(1 if QUICK else 2),
    force=True,
)
print(ranking)
shutil.copy(ranking.folder / "benchmark.png", "11_enter_suite_2.png")
