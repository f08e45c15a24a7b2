"""`control="dispatch"`: the policy ranks the users that each antenna could go to, and a fixed step drives there."""

from pass_env.controls.dispatch.control import Dispatch

__all__ = ["Dispatch"]
