"""Learned policies: training, checkpoints, and their comparison with the experts."""

from agents.loading import load
from agents.networks.kinds import register_network

__all__ = ["load", "register_network"]
