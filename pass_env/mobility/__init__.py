"""How users move. A model draws a whole episode's paths at reset, so they cannot depend on actions."""

from pass_env.mobility.paths import Model, Paths
from pass_env.mobility.registry import model_of, register_mobility

__all__ = ["Model", "Paths", "model_of", "register_mobility"]
