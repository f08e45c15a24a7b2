"""Train the shipped agents again, and put them in place of the present ones. Name some to train only those."""

import sys
from pathlib import Path

from agents.policies.checkpoint import Checkpoint
from agents.pretrained import ABOUT, checkpoint_of
from agents.pretrained.training import train_agent

for name in sys.argv[1:] or sorted(ABOUT, key="gnn".__eq__):  # gnn comes last, since others teach it
    checkpoint_of(name)
    run = train_agent(name, Path("runs/pretrained") / name, progress=lambda *state: print(*state, flush=True))
    Checkpoint.load(run).save(checkpoint_of(name))
    print(f"Wrote {checkpoint_of(name)}")
