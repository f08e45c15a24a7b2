"""Rank any policy on a frozen suite of tasks."""

from agents.benchmark.exporting import export
from agents.benchmark.results import Ranking
from agents.benchmark.run import benchmark

__all__ = ["Ranking", "benchmark", "export"]
