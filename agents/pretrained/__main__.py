"""Train the shipped agents again, into runs/pretrained. Name some to train only those."""

import sys
from pathlib import Path

from agents.networks.checkpoint import Checkpoint
from agents.networks.origin import STARTED_FROM
from agents.pretrained import checkpoint_of
from agents.pretrained.training import CHAINS, train_agent

OUT = Path("runs/pretrained")

for name in sys.argv[1:] or CHAINS:
    checkpoint_of(name)
    run = train_agent(name, OUT / name, progress=lambda *state: print(*state, flush=True))
    checkpoint = Checkpoint.load(run)
    checkpoint.about.pop(STARTED_FROM, None)  # the chain as a whole starts from nothing
    checkpoint.save(OUT / f"{name}.safetensors")
    print(f"Wrote {OUT / name}.safetensors. To ship it, copy it over {checkpoint_of(name)}.")
