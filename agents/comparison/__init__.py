"""Compare policies on the same seeds, and report the result."""

from agents.comparison.run import Comparison, compare

__all__ = ["Comparison", "compare"]
