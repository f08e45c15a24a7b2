"""Run the README's example of the aim control, after checking that the packages in use are the oldest ones, as pinned.

Old numbas take minutes to compile the aim control and `search`. So without --learning, PPO trains briefly on the raw
action, and `hold` stands in for `search`.
"""

import importlib
import io
import re
import sys
from contextlib import redirect_stdout
from pathlib import Path

import torch
from packaging.version import Version

from pass_env import Scenario, model

pins = Path(sys.argv[1]).read_text().split()
for name, _, wanted in (pin.partition("==") for pin in pins):
    found = importlib.import_module(name.replace("-", "_")).__version__
    assert Version(found) == Version(wanted), f"{name} is {found}, not {wanted}"

readme = Path(__file__).parents[1].joinpath("README.md").read_text("utf-8")
example = next(block for block in re.findall(r"```python\n(.*?)```", readme, re.DOTALL) if '"aim"' in block)
is_learning = "--learning" in sys.argv
brief = re.sub(r"learn\(\w+\)", "learn(2048)", example).replace('"aim"', '"raw"').replace('"search"', '"hold"')
with redirect_stdout(io.StringIO()) as printed:
    exec(example if is_learning else brief, {})
learned_w, optimized_w = (float(line.split()[0]) for line in printed.getvalue().splitlines())
if is_learning:
    assert optimized_w < 0.3 and learned_w < 1, printed.getvalue()
else:
    assert 1 < optimized_w < 30 and 1 < learned_w < 30, printed.getvalue()  # holding still takes about 9 W

x = torch.tensor([[5.0, 15, 25, 35]] * 3, requires_grad=True)
H = model.channel(Scenario(), torch.tensor([[7.0, -5], [26, 2], [19, 12]]), x, torch.full((3, 4), 0.5))
model.sinr(H, model.wmmse(H, 1e-11, 0.1, iterations=2), 1e-11).sum().backward()
assert x.grad.isfinite().all() and x.grad.any(), x.grad
print(f"The example gives {learned_w} and {optimized_w} W on {', '.join(pins)}.")
