"""The public path of `agents.judging.animation`."""

from agents.judging.animation import animate

__all__ = ["animate"]
