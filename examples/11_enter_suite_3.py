"""A new algorithm, entered on the halls of suite 3. The best simple policy scores 0, and the planner 100."""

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
        racks = np.array(self.scenario.boxes)  # each episode has another hall, and makes another expert
        left = racks[:-1, 1]
        right = racks[1:, 0]
        queues = frames.state["backlog"] + frames.inputs["arrivals"]
        user_x = frames.users_xy_m[..., :1]
        in_aisle = (left < user_x) & (user_x < right)  # (B, K, aisles)
        backlogs = np.sum(queues[..., None] * in_aisle, axis=1)
        x = frames.antenna_x_m.copy()
        worths = np.sqrt(backlogs)[:, None] / (8 + abs(x - (left + right) / 2))  # (B, M, aisles)
        for frame_x, worth in zip(x, worths, strict=True):
            antennas, aisles = linear_sum_assignment(worth, maximize=True)
            frame_x[antennas, 0] = frame_x[antennas, 0].clip(left[aisles] + 0.05, right[aisles] - 0.05)
        return experts.Decision(x, np.ones_like(x))  # the environment cuts each move to the reach


experts.register("matching", Matching)
ranking = benchmark(
    ["matching", "pretrained"],
    "runs/matching",
    tasks=["halls", "halls_large"],  # the rule needs queues; an entry for the leaderboard plays every task
    episodes=3 if QUICK else None,
    workers=Workers(1 if QUICK else 2),
    force=True,
)
print(ranking)
shutil.copy(ranking.folder / "benchmark.png", "11_enter_suite_3.png")
