"""Train every agent, compare every policy, and fill in docs/results.md. An interrupted run continues."""

import argparse
import csv
from pathlib import Path
from typing import Any

import torch

from agents.comparison import compare
from agents.comparison.table import table_of
from agents.scorer.network import ScorerNetwork
from agents.scorer.policy import ScorerAgent
from agents.training.recipes import load_recipe
from benchmarks.pages import DOCS, machine, publish, table
from benchmarks.roster import AGENTS, SEEDS, train_all
from experts.jobs import Workers
from pass_env import load_scenario

PAGE = "results.md"
EXPERTS = ["hold", "random", "search", "lookahead", "admm", "bcd", "equal_power", "transmit_only", "mimo", "bound"]
SIZES = [(3, 4, 3), (2, 4, 2), (3, 2, 3), (3, 8, 3), (4, 4, 2), (4, 4, 4), (6, 8, 5), (8, 8, 8)]
ERRORS_MM = [0, 0.3, 1, 3, 10, 100]


class Results:
    def __init__(self, folder: Path, jobs: int) -> None:
        self.folder, self.workers = folder, Workers(jobs)
        self.sources: dict[str, Any] = {name: name for name in EXPERTS}
        self.sources |= {name: [folder / "agents" / f"{name}-{seed}" for seed in SEEDS] for name in AGENTS}

    def _compare(self, name: str, policies: dict[str, Any], scenario: Any, episodes: int) -> dict[str, Any]:
        return compare(policies, self.folder / name, scenario, episodes=episodes, workers=self.workers).summary

    def _figures(self, name: str, policies: list[str], **values: Any) -> dict[str, Any]:
        """A smaller comparison: 20 episodes of 20 fresh drops."""
        scenario = load_scenario(mobility="independent", episode_frames=20, **values)
        return self._compare(name, {key: self.sources[key] for key in policies}, scenario, 20)["policies"]

    def scenario(self, name: str, config: Any, episodes: int, **extra: Any) -> None:
        header, rows, notes = table_of(self._compare(name, self.sources | extra, config, episodes))
        notes = [f"- {note}" for note in notes if "training seeds" not in note]
        publish(PAGE, name, "\n\n".join([table(header, rows), "\n".join(notes)]))

    def training(self) -> None:
        rows = []
        for name in AGENTS:
            curves = [list(csv.DictReader((run / "curve.csv").read_text().splitlines())) for run in self.sources[name]]
            best = ", ".join(f"{min(float(row['power_dbm']) for row in curve):.2f}" for curve in curves)
            rows.append([name, curves[0][-1]["steps"], f"{max(float(c[-1]['seconds']) for c in curves):.0f}", best])
        publish(PAGE, "training", table(["agent", "steps", "longest run, s", "validation power by seed, dBm"], rows))

    def transfer(self) -> None:
        rows, learners = [], ["dagger", "ppo", "hold"]
        cases = {f"{m}, {n}, {k}": {"n_waveguides": m, "n_antennas": n, "n_users": k} for m, n, k in SIZES}
        cases["3, 4, 3 at 13.8 dB"] = {"sinr_db": 13.8}
        cases["3, 4, 5 at 0 dB"] = {"n_users": 5, "sinr_db": 0}
        for i, (label, values) in enumerate(cases.items()):
            found = self._figures(f"transfer-{i}", ["search", *learners], **values)
            cells = [f"{found[name]['difference_db']:+.2f} ({found[name]['outage_rate']:.1%})" for name in learners]
            rows.append([label, f"{found['search']['power_dbm']:.2f} ({found['search']['outage_rate']:.1%})", *cells])
        publish(PAGE, "transfer", table(["M, N, K", "search, dBm", *(f"{name}, dB" for name in learners)], rows))

    def position_error(self) -> None:
        names = ["hold", "search", "lookahead", "admm", "bcd", "bc", "dagger", "ppo", "ppo_flat", "sac"]
        columns = [self._figures(f"error-{mm}", names, position_error_m=mm / 1000) for mm in ERRORS_MM]
        rows = [
            [name, *(f"{c[name]['power_dbm']:.2f} ({c[name]['outage_rate']:.1%})" for c in columns)] for name in names
        ]
        publish(PAGE, "error", table(["policy", *(f"{mm} mm" for mm in ERRORS_MM)], rows))


def untrained(seed: int) -> ScorerAgent:
    torch.manual_seed(seed)
    return ScorerAgent(None, ScorerNetwork().tensors(), load_recipe("bc").model_dump()["rounds"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trace", type=Path, default=DOCS.parent / "tests" / "data" / "three_walkers.csv")
    parser.add_argument("--out", type=Path, default=Path("runs/results"))
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    train_all(args.out / "agents", args.jobs)
    results = Results(args.out, args.jobs)
    publish(PAGE, "machine", f"{machine()} The trace is `{args.trace.name}`.")
    results.training()
    results.scenario("default", None, 20, untrained=[untrained(seed) for seed in SEEDS])
    results.scenario("discrete", "discrete", 20)
    results.scenario("hotspot", "hotspot", 6)
    results.scenario("trace", {"trace": args.trace}, 20)
    results.transfer()
    results.position_error()


if __name__ == "__main__":
    main()
