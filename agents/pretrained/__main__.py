"""Train the shipped agents again, and put them in place of the present ones."""

from pathlib import Path

from agents.policies.checkpoint import Checkpoint
from agents.pretrained import ABOUT, checkpoint_of
from agents.pretrained.training import train_agent

for name in ABOUT:
    run = train_agent(name, Path("runs/pretrained") / name, progress=lambda *state: print(*state, flush=True))
    Checkpoint.load(run).save(checkpoint_of(name))
    print(f"Wrote {checkpoint_of(name)}")
