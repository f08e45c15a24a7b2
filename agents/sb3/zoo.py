"""RL Zoo's run folders: `ENV.zip`, other models, and a folder `ENV` with the settings and statistics."""

import re
from pathlib import Path

from agents.sb3.interfaces import OWN_POLICY
from pass_env import InputError

_LEAVES_DECISIONS_ALONE = re.compile("Monitor|Reward|Record|ClipAction|CheckNan|TimeLimit")


def settings_folder(run: Path) -> Path | None:
    return next((path.parent for path in run.glob("*/args.yml") if path.with_name("config.yml").is_file()), None)


def check_settings(path: Path) -> None:
    """Refuse a model of a run that used wrappers. The settings are read as text, since their YAML can run code."""
    if folder := settings_folder(path.parent):
        text = (folder / "config.yml").read_text(encoding="utf-8", errors="replace")
        # A setting runs up to the next one, in a plain mapping or in the list of pairs that RL Zoo writes.
        for key, body in re.findall(r"(?s)\b((?:vec_)?env_wrapper)\b(.*?)(?=\n  - - |\n\w|\Z)", text):
            for wrapper in re.findall(r"(?:[A-Za-z_]\w*\.)+([A-Z]\w+)", body):
                if not _LEAVES_DECISIONS_ALONE.search(wrapper):
                    raise InputError(f"{path} was trained with RL Zoo's {key} {wrapper}. {OWN_POLICY}")
