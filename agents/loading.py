"""Turn anything trained into a policy for PASS-v0."""

from pathlib import Path
from typing import Any

from agents.checkpoint import BEST, Checkpoint
from agents.scorer.policy import ScorerAgent
from pass_env import InputError, Policy, Scenario, scenario_of

_SIZES = ("n_waveguides", "n_antennas", "n_users")


def load(path: str | Path, env: Any = None, vecnormalize: str | Path | None = None) -> Policy:
    """A run folder, checkpoint or SB3 zip as a policy for `env`; by default, for the scenario it trained in.

    An SB3 zip and its `VecNormalize` file are pickles, which can run code: load only those you trust.
    Statistics saved beside the zip as `vecnormalize.pkl` or `<name>_vecnormalize.pkl` are found unasked.
    """
    path = model_file(Path(path))
    if path.suffix == ".zip":
        from agents.sb3.zips import load_zip  # torch is slow to import, and our own agent runs without it

        return load_zip(path, scenario_of(env), None if vecnormalize is None else Path(vecnormalize))
    if vecnormalize is not None:
        raise InputError(f"vecnormalize applies to SB3 zip files, and {path} is not one.")
    checkpoint = Checkpoint.load(path)
    try:
        return policy_of(checkpoint, scenario_of(checkpoint.about["scenario"] if env is None else env))
    except (KeyError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is not a usable pass-gym checkpoint ({error!r}).") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def model_file(path: Path) -> Path:
    """The file behind a run folder, or behind an SB3 model's name without its `.zip`."""
    if path.is_dir():
        return path / BEST  # never a zip found there: a pickle is opened only when the user names it
    zipped = Path(f"{path}.zip")
    return zipped if zipped.is_file() and not path.exists() else path


def policy_of(checkpoint: Checkpoint, scenario: Scenario) -> Policy:
    about = checkpoint.about
    if about["kind"] == "scorer":
        return ScorerAgent(scenario, checkpoint.tensors, about["rounds"])
    if about["kind"] not in ("ppo", "sac"):
        raise InputError(f"its kind, {about['kind']!r}, is not one that this pass-gym knows.")
    if about["env"] == "PASS-v0":
        changed = [name for name in _SIZES if about["scenario"][name] != getattr(scenario, name)]
        if changed:
            raise InputError(f"this agent fits only its own sizes: {mismatch(changed, about['scenario'], scenario)}.")
    from agents.sb3.policies import rebuilt

    return rebuilt(checkpoint, scenario)


def mismatch(fields: list[str], stored: dict[str, Any], scenario: Scenario) -> str:
    return "; ".join(f"it has {name} = {stored[name]}, the scenario {getattr(scenario, name)}" for name in fields)
