"""The commands that only look: what ships with pass-gym, and what a trace holds."""

import logging
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pass_cli.options import Config, Force, Sets, folder_for, scenario_from


class _EachOnce(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (line := record.getMessage()) not in self.seen:
            self.seen.add(line)
            print(f"Trace: {line}" if record.name.endswith("trace") else line)


def print_readings() -> None:
    """Have every trace and file of drops say, once, how it was read."""
    for log in map(logging.getLogger, ("pass_env.trace", "pass_env.drops")):
        log.handlers = [_EachOnce()]
        log.setLevel(logging.INFO)


def trace(
    file: Annotated[Path, Argument(help="A trajectory file, in any format that `trace` takes.")],
    config: Config = None,
    sets: Sets = None,
    out: Annotated[Path | None, Option(help="A .png or .pdf file, or a folder for scene.png.")] = None,
    force: Force = False,
) -> None:
    """Say how a trace is read, and plot its scene."""
    from experts.runs.run_folder import run_file
    from pass_env import InputError
    from pass_env.files.atomic import write_bytes
    from pass_env.mobility.replay import LOG, Replay
    from pass_env.pictures.plotting import pdf, png
    from pass_env.traces import read_trace
    from pass_env.traces.summary import draw_scene, facts

    scenario = scenario_from(config, sets).replace(trace=file)
    recording = read_trace(scenario)
    for name, value in facts(recording, scenario.trace_scale).items():
        print(f"{name:<10} {value}")
    LOG.setLevel(logging.WARNING)  # the lines above say it all
    try:
        note = Replay(scenario, recording).coverage(scenario)
    except InputError as error:
        note = f"It cannot be played as it stands. {error}"
    if note:
        print(f"{'note':<10} {note}")
    out = out or folder_for("trace", str(file), config, sets)
    with run_file(out, "scene.png", [".png", ".pdf"], "trace", {"scenario": scenario.stored()}, force) as file:
        write_bytes(file, (pdf if file.suffix.lower() == ".pdf" else png)(draw_scene(recording, scenario.trace_scale)))
    print(f"{'plot':<10} {file.absolute()}")


def list_shipped() -> None:
    """List the presets, families, experts, recipes, studies and pretrained agents."""
    import experts
    from agents import pretrained
    from experts.baselines.array import MimoOptions
    from pass_env.objectives.registry import objective_names
    from pass_env.scenario.config import PRESETS

    def configs(folder: str) -> dict[str, str]:
        paths = sorted((PRESETS / folder).glob("*.toml"))
        return {path.stem: path.read_text("utf-8").partition("\n")[0].lstrip("# ") for path in paths}

    options = {name: ", ".join(type(experts.make(name).options).model_fields) for name in experts.names()}
    options |= {"mimo": f"{', '.join(MimoOptions.model_fields)} (in compare and study)", "bound": "(in compare)"}
    sections = {
        "Presets (--config)": configs("scenarios"),
        "Families (--family)": configs("families"),
        "Objectives (--set objective=NAME, or FILE.py:NAME)": dict.fromkeys(objective_names(), ""),
        "Experts, with their options": options,
        "Recipes (train --recipe)": configs("recipes"),
        "Studies": configs("studies"),
        "Pretrained agents": {pretrained.PREFIX + name: about for name, about in pretrained.ABOUT.items()},
    }
    print(
        "\n\n".join(
            "\n".join([title, *(f"  {k:<25} {v}".rstrip() for k, v in rows.items())])
            for title, rows in sections.items()
        )
    )
