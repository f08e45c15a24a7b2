"""Optimizers as policies, the paper's baselines, a lower bound, and demonstration data."""

from experts.base import Decision, Expert, Solution
from experts.baselines.bound import lower_bound
from experts.baselines.mimo import mimo_power
from experts.drops.solve import solve
from experts.registry import make, names, register

__all__ = ["Decision", "Expert", "Solution", "lower_bound", "make", "mimo_power", "names", "register", "solve"]
