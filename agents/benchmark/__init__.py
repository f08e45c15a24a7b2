"""Rank any policy on a frozen suite of tasks."""

from agents.benchmark.results import Ranking
from agents.benchmark.run import benchmark
from agents.benchmark.static.suite import export

__all__ = ["Ranking", "benchmark", "export"]
