"""Sweep a scenario field over policies, as the paper's figures do."""

from agents.studies.run import study
from agents.studies.stored import figure

__all__ = ["figure", "study"]
