"""Print lower bounds in pyproject.toml as pins: those of the packages that are named, or else all of them."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path(__file__).parents[1].joinpath("pyproject.toml").read_text("utf-8"))["project"]
for requirement in sum(project["optional-dependencies"].values(), project["dependencies"]):
    found = re.match(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement)
    if found and (found[1] in sys.argv or len(sys.argv) == 1):
        print(f"{found[1]}=={found[2]}")
