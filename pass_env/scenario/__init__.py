"""The scenario: its fields, its files, its limits and its seeds."""

from pass_env.scenario.fields import Columns, Scenario

__all__ = ["Columns", "Scenario"]
