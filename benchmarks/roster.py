"""Train every agent of the results page. Finished runs are kept, and unfinished ones resumed."""

from pathlib import Path
from typing import Any

from joblib import Parallel, delayed

from agents.training import train
from experts.collect import collect

SEEDS = (0, 1, 2)
AGENTS: dict[str, dict[str, Any]] = {
    "bc": {"method": "bc"},
    "dagger": {"method": "dagger"},
    "dagger_hotspot": {"method": "dagger", "recipe": "dagger_hotspot", "env": "hotspot"},
    "ppo": {"method": "ppo"},
    "ppo_flat": {"method": "ppo", "recipe": "ppo_flat"},
    "sac": {"method": "sac"},
    "ppo_finetune": {"method": "ppo"},
}


def _train(folder: Path, name: str, seed: int) -> None:
    inputs = {}
    if name == "bc":
        inputs["demos"] = collect("search", None, folder / f"demos-{seed}", seed=seed).path
    if name == "ppo_finetune":
        inputs["init"] = folder / f"bc-{seed}"
    train(out=folder / f"{name}-{seed}", seed=seed, resume=True, **AGENTS[name], **inputs)
    print(f"trained {name}, seed {seed}", flush=True)


def train_all(folder: Path, jobs: int) -> None:
    for names in (list(AGENTS)[:-1], ["ppo_finetune"]):  # fine-tuning starts from the cloned agents
        Parallel(jobs)(delayed(_train)(folder, name, seed) for name in names for seed in SEEDS)
