"""Sweep a scenario field over policies, as the paper's figures do."""

from agents.studies.run import study

__all__ = ["study"]
