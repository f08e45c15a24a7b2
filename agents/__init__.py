"""Learned policies: training, checkpoints, and their comparison with the experts."""

from agents.loading import load

__all__ = ["load"]
