"""The ways to steer the antennas. Each is one object, which maps to and from the raw observation and action."""

from pass_env.controls.base import Control
from pass_env.controls.registry import control_named, register_control

__all__ = ["Control", "control_named", "register_control"]
