"""Where an agent's weights come from, which every report must say."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from agents import pretrained
from agents.networks.experience import scenarios_met
from experts.runs.provenance import file_digest
from experts.runs.run_folder import read_record
from pass_env import InputError, Scenario
from pass_env.scenario.paths import trace_digest

STARTED_FROM = "started_from"


class Origin(NamedTuple):
    """What an agent's weights began as, and what they have seen."""

    started_from: Sequence[str] = ()  # the agents that its training went on from, the earliest first
    has_learned: bool = True  # false if its weights are those that its training began with
    scenarios: Sequence[Scenario] = ()  # that it trained in

    @classmethod
    def of(cls, about: Mapping[str, Any]) -> "Origin":
        """Read a checkpoint's header."""
        return cls(about.get(STARTED_FROM, ()), about.get("steps") != 0, scenarios_met(about))

    def refuse_seen_frames(self, name: str, scenario: Scenario) -> None:
        """Refuse to test on the held-out part of a trace from which the agent held nothing out."""
        if not scenario.trace or scenario.trace_part != "test":
            return
        whole = [trained for trained in self.scenarios if trained.trace_part != "training"]
        seen = [trained.trace_sha256 or trace_digest(trained.trace) for trained in whole if trained.trace]
        if trace_digest(scenario.trace) in seen:
            raise InputError(
                f"{name!r} was trained on the test part of this trace too. Train it with trace_part = 'training', or "
                "test on another file. To test on frames that it has seen, set trace_part = 'all'."
            )


def start_name(init: str | Path) -> str:
    """Return what reports call a starting agent. An absolute path would give the user's folders away."""
    return Path(init).name if Path(init).is_absolute() else Path(init).as_posix()


def recorded_start(folder: Path) -> list[str]:
    """Return any start that a run's record shows by its digest, for a checkpoint that does not name one."""
    if not (digest := (read_record(folder) or {}).get("settings", {}).get("init_sha256")):
        return []
    shipped = {file_digest(pretrained.checkpoint_of(name)): pretrained.PREFIX + name for name in pretrained.ABOUT}
    return [shipped.get(digest, "another agent")]


def marks_of(origins: Sequence[Origin]) -> dict[str, Any]:
    """Return the keys of a result for a method's training seeds. One that learned nothing marks the method."""
    marks: dict[str, Any] = {}
    if starts := list(dict.fromkeys(name for origin in origins for name in origin.started_from)):
        marks[STARTED_FROM] = starts
    for origin in origins:
        if not origin.has_learned:
            marks["unchanged" if origin.started_from else "untrained"] = True
    return marks
