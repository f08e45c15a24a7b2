"""Controls by name."""

from collections.abc import Mapping
from typing import Any

from pass_env.controls.aim.control import Aim
from pass_env.controls.base import Control
from pass_env.controls.dispatch import Dispatch
from pass_env.controls.graph.control import GraphControl, GraphControlV1
from pass_env.controls.per_antenna.control import PerAntenna
from pass_env.controls.raw import Raw
from pass_env.controls.team.control import ContinuousTeam, ContinuousTeamV1, Team, TeamV1
from pass_env.controls.travel import Travel
from pass_env.support.errors import InputError, unknown

_CONTROLS: dict[str, type[Control]] = {
    control.name: control for control in (Raw, Aim, PerAntenna, Travel, Dispatch, GraphControl, Team, ContinuousTeam)
}
_FIRST_VERSIONS: dict[str, type[Control]] = {kind.name: kind for kind in (GraphControlV1, TeamV1, ContinuousTeamV1)}
VERSION_KEY = "control_version"  # in a checkpoint or dataset; one without it is of version 1
_RESERVED = (Raw.name, PerAntenna.name)  # the environments' ids stand for these


def register_control(name: str, control: type[Control]) -> None:
    """Make `control=name` steer by a class of your own, in environments, recipes and checkpoints.

    Args:
        name: Any name but "raw" or "per_antenna". Registering a name replaces what it stood for, in this process.
        control: A subclass of `Control`.
    """
    if name in _RESERVED or not (isinstance(control, type) and issubclass(control, Control)):
        raise InputError(
            f"register_control takes a subclass of Control, under a name other than {', '.join(_RESERVED)}."
        )
    _CONTROLS[name] = type(control.__name__, (control,), {"name": name, "__reduce__": _by_value})


def _by_value(self: Control) -> tuple:
    """Pickle a control so that unpickling registers it again, and a worker process knows it too."""
    return _blank, (self.name, type(self).__base__), vars(self)


def _blank(name: str, control: type[Control]) -> Control:
    if name not in _CONTROLS or _CONTROLS[name].__base__ is not control:
        register_control(name, control)
    return object.__new__(_CONTROLS[name])


def all_controls() -> list[type[Control]]:
    return list(_CONTROLS.values())


def control_named(control: Any = "raw", env: str = "PASS-v0") -> type[Control]:
    """Return the class behind the name `control`. An `env` id that stands for one control needs no name."""
    for kind in _CONTROLS.values():
        if env != Raw.env_id and kind.env_id == env:
            if control != Raw.name:
                raise unknown(f"control for {env}", control, [Raw.name])
            return kind
    known = _FIRST_VERSIONS | _CONTROLS
    if not isinstance(control, str) or control not in known:
        raise unknown("control", control, _CONTROLS)
    return known[control]


def in_version(kind: type[Control], stored: Mapping[str, Any]) -> type[Control]:
    """Return a control in the version that a checkpoint's or a dataset's header names."""
    version = stored.get(VERSION_KEY, 1)
    if version not in range(1, kind.version + 1):
        raise InputError(f"It has version {version} of control={kind.name!r}, which needs a newer pass-gym.")
    return kind if version == kind.version else _FIRST_VERSIONS.get(f"{kind.name}_v{version}", kind)


def recorded_name(header: Mapping[str, Any]) -> str:
    """Return today's name for a dataset's control. It may be a user's, which need not be registered to be read."""
    name = header["control"]
    return stored_control(header).name if f"{name}_v1" in _FIRST_VERSIONS else name


def stored_control(header: Mapping[str, Any]) -> type[Control]:
    """Return the control that a checkpoint's or a dataset's header names."""
    return in_version(control_named(header.get("control", "raw"), header.get("env", "PASS-v0")), header)
