"""The ways to steer the antennas. Each is one object, which maps to and from the raw observation and action."""

from pass_env.controls.base import Control
from pass_env.controls.raw import Raw
from pass_env.controls.registry import all_controls, control_named, register_control, stored_control

__all__ = ["Control", "Raw", "all_controls", "control_named", "register_control", "stored_control"]
