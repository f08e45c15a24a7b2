"""The options that commands share."""

import zlib
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Option

Config = Annotated[str | None, Option(help="Scenario: a preset's name or a TOML file.")]
FamilyName = Annotated[
    str | None, Option("--family", help="Draw each episode from this family: a name or a TOML file.")
]
Sets = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a scenario field. Repeatable.")]
Seed = Annotated[int, Option(min=0, max=2**32 - 1, help="Decides the users and all other randomness.")]
Out = Annotated[Path, Option(help="Folder for the results.")]
OwnOut = Annotated[Path | None, Option("--out", help="Folder for the results.  [default: one for these arguments]")]
Force = Annotated[bool, Option("--force", help="Replace other results in --out.")]
Episodes = Annotated[int, Option(help="Number of episodes.")]
SomeEpisodes = Annotated[int | None, Option("--episodes", help="Number of episodes.  [default: 20]")]
Drops = Annotated[
    str | None,
    Option(metavar="FILE|N", help="In place of episodes: a .mat, .npz, .npy or CSV file, or a number to draw."),
]
DropsOffset = Annotated[str | None, Option("--drops-offset-m", metavar="X,Y", help="Add this to the file's positions.")]
Jobs = Annotated[int, Option(help="Worker processes; -1 for one per core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]


def scenario_from(config: Any, sets: list[str] | None) -> Any:
    from pass_env.scenario.config import load_scenario, scenario_overrides

    return load_scenario(config, **scenario_overrides(sets or []))


def source_from(config: Any, family: Any, sets: list[str] | None) -> Any:
    """Return a family where one is named, and else a scenario."""
    from pass_env.envs.common import given_family
    from pass_env.scenario.config import scenario_overrides

    drawn_from = given_family(config, family)
    return drawn_from.replace(**scenario_overrides(sets or [])) if drawn_from else scenario_from(config, sets)


def drops_from(drops: str | None, offset_m: str | None) -> dict[str, Any]:
    """Return the keywords for drops. A number may be written as 1e6."""
    from pass_env import InputError

    source: Any = drops
    with suppress(ValueError):
        source = drops if drops is None or Path(drops).exists() else float(drops)
    try:
        shift = None if offset_m is None else [float(part) for part in offset_m.strip("[]()").split(",")]
    except ValueError:
        raise InputError(f"--drops-offset-m takes two numbers, as in 10,0, and not {offset_m!r}.") from None
    return {"drops": source, "drops_offset_m": shift}


def workers_from(jobs: int, scheduler: str | None = None) -> Any:
    from experts.jobs import Workers

    return Workers(jobs, scheduler)


def folder_for(command: str, *arguments: object) -> Path:
    """Return a default folder that the same arguments find again, and that other arguments leave alone."""
    return Path("runs") / f"{command}-{zlib.crc32(repr(arguments).encode()):08x}"


def counts_from(texts: list[str] | None) -> dict[str, int]:
    """Return the counts in texts LABEL=N, where N may be written as 3e6. A label may hold an equals sign."""
    from pass_env import InputError

    counts = {}
    for text in texts or ():
        label, _, number = text.rpartition("=")
        try:
            counts[label] = int(float(number)) if float(number).is_integer() else -1
        except ValueError:
            counts[label] = -1
        if not label or counts[label] < 0:
            raise InputError(f"--training-frames takes LABEL=N with a whole number from 0, not {text!r}.")
    return counts
