"""Run the README's first example, after checking that the packages in use are the oldest ones, as pinned."""

import importlib
import io
import re
import sys
from contextlib import redirect_stdout
from pathlib import Path

from packaging.version import Version

pins = Path(sys.argv[1]).read_text().split()
for name, _, wanted in (pin.partition("==") for pin in pins):
    found = importlib.import_module(name.replace("-", "_")).__version__
    assert Version(found) == Version(wanted), f"{name} is {found}, not {wanted}"

readme = Path(__file__).parents[1].joinpath("README.md").read_text("utf-8")
with redirect_stdout(io.StringIO()) as printed:
    exec(re.findall(r"```python\n(.*?)```", readme, re.DOTALL)[0], {})
learned_w, optimized_w = (float(line.split()[0]) for line in printed.getvalue().splitlines())
assert optimized_w < 0.3 and learned_w < 1, printed.getvalue()
print(f"The first example gives {learned_w} and {optimized_w} W on {', '.join(pins)}.")
