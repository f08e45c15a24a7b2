"""Run every example from a wheel outside the checkout, and draw the manual's figures with it."""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from fnmatch import fnmatch
from pathlib import Path

from measurements.pages import DOCS, table, target
from pass_env.files.atomic import write_bytes

_LOOK = "figure.figsize: 5.4, 3.6\nfigure.constrained_layout.use: True\nsavefig.dpi: 130\n"
_LOOK += "axes.grid: True\ngrid.alpha: 0.25\naxes.axisbelow: True\nlegend.fontsize: small\nbackend: Agg\n"


def main() -> None:
    parser = argparse.ArgumentParser("python -m measurements.gallery", description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"], help="Such as '04*'.")
    patterns = parser.parse_args().patterns
    rows = []
    with tempfile.TemporaryDirectory() as name:
        site = Path(name) / "site"
        work = Path(name) / "work"
        install = ["-m", "pip", "install", "--quiet", "--no-deps", "--target", site, DOCS.parent]  # it builds the wheel
        subprocess.run([sys.executable, *map(str, install)], check=True)
        shutil.copytree(DOCS.parent / "examples", work)
        (work / "matplotlibrc").write_text(_LOOK)

        def run(*arguments: str) -> str:
            own = os.environ | {"PYTHONPATH": str(site), "PYTHONUTF8": "1"}
            return subprocess.check_output([sys.executable, *arguments], cwd=work, env=own, encoding="utf-8")

        assert run("-c", "import pass_env; print(pass_env.__file__)").startswith(str(site))
        for script in sorted({one for pattern in patterns for one in work.glob(f"{pattern}.py")}):
            run(script.name, "--quick")  # which warms the cache
            began = time.perf_counter()
            print(run(script.name), flush=True)
            rows.append(target(f"`{script.name}`, s", "", time.perf_counter() - began, high=120))
            write_bytes(DOCS / "figures" / f"{script.stem}.png", script.with_suffix(".png").read_bytes())
        if any(fnmatch("own-problem", pattern) for pattern in patterns):
            blocks = re.findall(r"(?s)```python\n(.*?)```", (DOCS / "own-problem.md").read_text("utf-8"))
            print(run("-c", "\n".join(blocks)))
            write_bytes(DOCS / "figures" / "own-problem.png", (work / "runs/multicast_study/power.png").read_bytes())
    print("\n", table(["check", "measured", "value", "target", "met"], rows))


if __name__ == "__main__":
    main()
