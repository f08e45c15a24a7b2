"""Which control a model was trained on, told from its spaces."""

from contextlib import suppress
from typing import Any

from gymnasium import spaces

from pass_env import Control, InputError, Scenario
from pass_env.controls import Raw, all_controls, control_named
from pass_env.controls.extended import control_for, kind_of
from pass_env.controls.graph.layout import LAYOUT_TAG
from pass_env.controls.team.control import ContinuousTeam, ContinuousTeamV1, Team, TeamV1
from pass_env.envs.common import CONTROL_TAG

OWN_POLICY = (
    "Give compare the environment with that wrapper, or a policy of your own that applies it, as file.py:Policy."
)


def control_of_model(model: Any, scenario: Scenario, name: str) -> type[Control]:
    """Return the control with the model's spaces. Other spaces mean another size, or a wrapper that is not here."""
    seen = model.observation_space
    acted = model.action_space
    if hasattr(seen, LAYOUT_TAG):
        raise InputError(
            f"{name} plays control='graph' without agents.sb3.GraphPolicy. Give compare a class of your own that calls "
            "its predict, and the environment with that control."
        )
    if not isinstance(seen, spaces.Box):
        raise InputError(f"{name} observes a {type(seen).__name__}, so it was trained behind an observation wrapper.")
    for team in (Team, ContinuousTeam, TeamV1, ContinuousTeamV1):  # other libraries' wrappers may have dropped the tags
        if (seen, acted) == team.agent_spaces():
            return team
    tag = getattr(seen, CONTROL_TAG, None)  # two controls may have the same spaces
    controls = [control_for(control_named(tag), scenario)] if tag else _possible(scenario)
    if controls[0].has_agents:
        raise InputError(
            f"{name} does not have one antenna's spaces. It was trained on all rows of control='team' at once, or "
            "behind a wrapper. Train it on agents.sb3.TeamVecEnv or pass_env.parallel_env."
        )
    for control in controls:
        observations = control.observation_space
        actions = control.action_space
        if (acted.shape, type(acted)) != (actions.shape, type(actions)) or seen.shape != observations.shape:
            continue
        if acted != actions:
            raise InputError(
                f"{name} acts in {acted}, not {actions}, so it was trained behind an action wrapper. {OWN_POLICY}"
            )
        # Pilots and a channel model widen the gains' bounds, and a model may move between such scenarios and others.
        variants = (
            {"pilot_error_db": db, "channel_model": model} for db, model in ((None, None), (0, None), (0, "any"))
        )
        if all(
            seen != control_for(kind_of(control), scenario.replace(**changes)).observation_space for changes in variants
        ):
            raise InputError(
                f"{name} has other observation bounds than this scenario gives, so it was trained behind an "
                f"observation wrapper, such as NormalizeObservation. {OWN_POLICY}"
            )
        return kind_of(control)
    raise InputError(f"{name} {_misfit(seen, acted, controls, scenario)}")


def _possible(scenario: Scenario) -> list[Control]:
    controls = []
    for kind in (candidate for candidate in all_controls() if not candidate.pads):
        with suppress(InputError):  # it does not serve this scenario
            controls.append(control_for(kind, scenario))
    return controls or [control_for(Raw, scenario)]


def _misfit(seen: spaces.Box, acted: spaces.Space, controls: list[Control], scenario: Scenario) -> str:
    """Return in words why a model's spaces fit none of the controls."""
    for size in (
        control.observation_space.high.size for control in controls if control.action_space.shape == acted.shape
    ):
        stack, rest = divmod(seen.high.size, size)
        if stack > 1 and not rest:
            return (
                f"sees {stack} observations at once, so it was trained on a frame stack (VecFrameStack). {OWN_POLICY}"
            )
        if seen.high.size == size + 1:
            return f"observes one value too many: a wrapper added it, such as the time. {OWN_POLICY}"
    needed = ", or ".join(
        f"{(control.observation_space.shape, control.action_space.shape)} for {control.name}" for control in controls
    )
    return (
        f"has observation and action shapes {(seen.shape, acted.shape)}, but n_waveguides = {scenario.n_waveguides}, "
        f"n_antennas = {scenario.n_antennas} and n_users = {scenario.n_users} need {needed}. "
        "It was trained on other sizes, on another environment or behind a wrapper."
    )
