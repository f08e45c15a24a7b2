"""Training runs: `train` takes a recipe to a run folder."""

from agents.training.start import train

__all__ = ["train"]
