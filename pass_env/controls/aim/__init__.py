"""`control="aim"`: a smooth whole-frame action, and the fixed step that turns it into positions and a split."""

from pass_env.controls.aim.control import Aim

__all__ = ["Aim"]
